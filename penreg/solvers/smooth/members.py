"""Some of a problem's coordinates, and what the solver needs to know of them."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.penalties.forms import Form
from penreg.solvers.problem import Problem

_FEW_VALUES = 1 << 16


class Members:
    """The `coordinates` of a working set, each with its output and its column in `js`."""

    def __init__(self, problem: Problem, coordinates: Array) -> None:
        self.problem, self.coordinates, self.size = problem, coordinates, len(coordinates)
        self.outputs, self.js = problem.coordinates.split(coordinates)
        self.unit = problem.unit[coordinates]
        self.entries = problem.columns.entries(self.js)

    @lazy
    def form(self) -> Form:
        return self.problem.form.take(self.coordinates)

    @property
    def placed(self) -> tuple[Any, Array, Array]:
        """Compiled columns, where in them the members are, and their outputs."""
        return *self.problem.columns.store(self.js), self.outputs

    @lazy
    def _squares(self) -> Array:
        return self.problem.columns.block(self.js).T ** 2 / self.problem.sample.total_weight

    def rescaling(self, eta: Array) -> Array:
        """As the problem's. Where it is small, a call for each class would cost more than the sums."""
        problem = self.problem
        if problem.outputs == 1 or problem.columns.n * self.size > _FEW_VALUES or problem.form.is_rescaled_by_rows:
            return problem.rescaling(eta, self.coordinates)
        return np.einsum("ij,ij->i", self._squares, problem.curvature(eta).diagonal[self.outputs])
