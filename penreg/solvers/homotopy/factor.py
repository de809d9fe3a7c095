"""The Cholesky factor of H on a set of coordinates that gains and loses one at a time."""

import numpy as np
from scipy.linalg import cholesky, qr_delete
from scipy.linalg.lapack import dpotrs, dtrtrs

from penreg.arrays import Array
from penreg.solvers.homotopy.program import Program

_PIVOT_ROUNDING = 2e-15


class FaceCholesky:
    """RᵀR = H[index, index], kept with the rows H[index]. A change costs O(k²) for R, and never a new factorization."""

    def __init__(self, program: Program, index: Array) -> None:
        self.index = index
        self._norms = program.norms
        self._store = program.hessian.rows(index) if index.size else np.empty((0, len(program.c)))
        self._R = cholesky(self._store[:, index], check_finite=False) if index.size else np.empty((0, 0))

    @property
    def rows(self) -> Array:
        """H[index]."""
        return self._store[: self.index.size]

    def solve(self, right: Array) -> Array:
        """Return H[index, index]⁻¹ right."""
        return dpotrs(self._R, right)[0] if self.index.size else right

    def border(self, row: Array, square: float, norm: float) -> Array | None:
        """Return the column that a vector v would add to R, or None if v depends on the set, to rounding.

        ``row`` is Hv, ``square`` is vᵀHv, and ``norm`` bounds the terms that were summed to make its root.
        """
        above = expansion = row[self.index]
        if self.index.size:
            above = dtrtrs(self._R, above, trans=1)[0]
            expansion = dtrtrs(self._R, above)[0]
        pivot = square - above @ above
        if pivot <= _PIVOT_ROUNDING * (norm + np.abs(expansion) @ self._norms[self.index]) ** 2:
            return None
        return np.append(above, np.sqrt(pivot))

    def add(self, j: int, row: Array) -> bool:
        """Add coordinate j, whose row of H is given, unless it depends on the set."""
        column = self.border(row, row[j], self._norms[j])
        if column is None:
            return False
        k = self.index.size
        R = np.zeros((k + 1, k + 1), order="F")
        R[:k, :k], R[:, k] = self._R, column
        if k == len(self._store):
            self._store = np.concatenate([self._store, np.empty((8 + k // 4, len(row)))])
        self._R, self._store[k], self.index = R, row, np.append(self.index, j)
        return True

    def remove(self, j: int) -> Array:
        """Remove coordinate j by Givens rotations, and return its row of H."""
        k, place = self.index.size, int(np.argmax(self.index == j))
        row = self._store[place].copy()
        self._store[place : k - 1] = self._store[place + 1 : k]
        self._R = np.asfortranarray(qr_delete(np.eye(k), self._R, place, which="col", check_finite=False)[1][:-1])
        self.index = np.delete(self.index, place)
        return row
