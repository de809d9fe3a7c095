"""The sum of the sizes, plus the largest step from each class to the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.penalties.forms.base import Form
from penreg.penalties.forms.differences import Differences


@dataclass(frozen=True, eq=False)
class ClassSteps(Form):
    """Σ l1 |b| + linf Σ max |b[output + 1, column] - b[output, column]|, each maximum over the penalized columns."""

    l1: Array
    is_slope: Array
    output: Array
    column: Array
    linf: float

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        return lam * (self.l1 + self.linf * self.penalized)

    def estimated(self, b: Array) -> Array:
        return (b != 0) | ~(self.is_slope | self.excluded)

    def _repeats(self, b: Array) -> Array:
        """A mask of the penalized coordinates of each class that has merged with the one before it."""
        table = np.zeros((self.output.max(initial=0) + 1, self.column.max(initial=0) + 1))
        table[self.output, self.column] = b * self.penalized
        return np.append(False, (table[1:] == table[:-1]).all(axis=1))[self.output] & self.penalized

    def ties(self, b: Array) -> Array:
        return np.array([np.count_nonzero(one[self._repeats(one) & self.is_slope]) for one in b], int)

    def walls(self, b: Array) -> Form | None:
        later, identity = np.flatnonzero(self._repeats(b)), sparse.eye_array(len(b), format="csr")
        if not (len(later) and self.linf):
            return None
        rows = identity[later] - identity[later - self.column.max() - 1]
        return Differences.of(self.excluded, rows, np.full(len(later), np.inf), np.ones(len(b)))
