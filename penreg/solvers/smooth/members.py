"""Some of a problem's coordinates, and what the solver needs to know of them."""

from typing import Any

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.penalties.forms import Form
from penreg.solvers.problem import Problem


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
