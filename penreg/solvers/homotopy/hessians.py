"""Two ways to hold the matrix H of a quadratic program."""

from typing import Protocol

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns

_LARGEST_STORED = 2000


class HessianRows(Protocol):
    """A symmetric positive semidefinite matrix."""

    diagonal: Array

    def rows(self, index: Array) -> Array: ...

    def times(self, b: Array) -> Array: ...


class Stored:
    """The whole matrix."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self.diagonal = matrix, matrix.diagonal()

    def rows(self, index: Array) -> Array:
        return self._matrix[index]

    def times(self, b: Array) -> Array:
        return self._matrix @ b


class OnDemand:
    """Zᵀ diag(share) Z, of which a row or a product costs one pass over X."""

    def __init__(self, columns: Columns, share: Array) -> None:
        self._columns, self._share, self.diagonal = columns, share, columns.length**2

    def rows(self, index: Array) -> Array:
        return self._columns.precise_products(self._columns.block(index).T * self._share)

    def times(self, b: Array) -> Array:
        used = np.flatnonzero(b)
        if not used.size:
            return np.zeros_like(b)
        return self._columns.precise_products(self._columns.times(used, b[None, used]) * self._share)[0]


def gram_matrix(columns: Columns, share: Array) -> HessianRows:
    """The columns' Gram matrix, which is stored if that is small or most columns will enter anyway."""
    if columns.p <= min(max(columns.n, 200), _LARGEST_STORED):
        return Stored(columns.gram(np.arange(columns.p + 1), share))
    return OnDemand(columns, share)
