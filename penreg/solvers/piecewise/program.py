"""The problem that lad, quantile regression and support vector machines share, on plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.lazy import lazy

BLOCK_ENTRIES = 2**20


@dataclass(frozen=True)
class Loss:
    """Σ above·(target − η)₊ + below·(η − target)₊."""

    target: Array
    above: Array
    below: Array

    @lazy
    def typical(self) -> float:
        """The median size of the targets that count and are not 0."""
        sizes = np.abs(self.target[(self.target != 0) & (self.above + self.below > 0)])
        return float(np.median(sizes)) if len(sizes) else 0.0

    def value(self, eta: Array) -> float:
        return float(self._rows(self.target - eta).sum())

    def change(self, eta: Array, step: Array) -> float:
        """The loss at `eta + step` less that at `eta`, without the cancellation that a far outlier would cause."""
        residual = np.clip(self.target - eta, -np.abs(step), np.abs(step))
        return float(np.sum(self._rows(residual - step) - self._rows(residual)))

    def _rows(self, residual: Array) -> Array:
        return np.maximum(self.above * residual, -self.below * residual)


@dataclass(frozen=True)
class Norm:
    """Σ l1·|b| + Σ l2·b²/2 + linf·max |b[capped]|, within bounds. Equal bounds of 0 exclude a column.

    Capped columns have no bounds and no l2.
    """

    l1: Array
    l2: Array
    lower: Array
    upper: Array
    capped: Array
    linf: float = 0.0

    @property
    def origin(self) -> Array:
        """The coefficients nearest to 0 that the bounds allow."""
        return np.clip(0.0, self.lower, self.upper)

    def ceiling(self, coef: Array) -> float:
        return float(np.abs(coef[self.capped]).max(initial=0.0))

    def change(self, old: Array, new: Array) -> float:
        """How much the polyhedral terms grow from one vector of coefficients to another."""
        return float(self.l1 @ (np.abs(new) - np.abs(old))) + self.linf * (self.ceiling(new) - self.ceiling(old))


@dataclass(frozen=True)
class Minimum:
    """A solution with its proof: `dual` is minus the loss's slope in each row, and `pull` is dual @ Z.

    Where a pull is proved to meet its optimality condition at this lam and norm, an estimate that does so may stand in.
    """

    lam: float
    coef: Array
    eta: Array
    dual: Array
    pull: Array
    optimality: float


def blocks(columns: Columns, indices: Array) -> Iterator[tuple[Array, Array]]:
    """Yield (indices, their columns) in pieces of bounded size."""
    step = max(1, BLOCK_ENTRIES // columns.n)
    for first in range(0, len(indices), step):
        yield indices[first : first + step], columns.block(indices[first : first + step])


def predictors(columns: Columns, coefs: Array) -> Array:
    """Z @ b for each row b of `coefs`."""
    etas, used = np.zeros((len(coefs), columns.n)), np.flatnonzero(coefs.any(axis=0))
    step = max(1, BLOCK_ENTRIES // columns.n)  # data in C order is copied, so take a little at a time
    for first in range(0, len(used), step):
        etas += columns.times(used[first : first + step], coefs[:, used[first : first + step]])
    return etas
