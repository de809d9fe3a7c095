"""The sum of the sizes, plus the largest step from each class to the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.penalties.forms.base import Form


@dataclass(frozen=True, eq=False)
class ClassSteps(Form):
    """Σ l1 |b| + linf Σ max |b[output + 1, column] - b[output, column]|, each maximum over the penalized columns."""

    l1: Array
    output: Array
    column: Array
    linf: float

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        return lam * (self.l1 + self.linf * self.penalized)

    def ties(self, b: Array) -> Array:
        """A class that has merged with the one before it adds no parameter."""
        tables = np.zeros((len(b), self.output.max(initial=0) + 1, self.column.max(initial=0) + 1))
        tables[:, self.output, self.column] = b * self.penalized
        is_merged = (tables[:, 1:] == tables[:, :-1]).all(axis=2)
        return (np.count_nonzero(tables[:, 1:], axis=2) * is_merged).sum(axis=1)
