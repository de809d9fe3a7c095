"""Columns of a canonical CSC array."""

from typing import Any

import numpy as np
from scipy import sparse

from penreg._compiled.models import SparseResidual
from penreg._compiled.sparse import Sparse, sparse_sums
from penreg.arrays import Array, Matrix
from penreg.columns.base import Columns, Mixes, mixing_matrix
from penreg.lazy import lazy


class SparseColumns(Columns):
    longest_batch = 8
    largest_gram = 2000
    is_costly_to_pass = has_lanes = uses_blas = False

    def take(self, rows: Array) -> Matrix:
        return self.X[rows].sorted_indices()

    def spread(self, rows: Array, n: int) -> Matrix:
        positions = rows[self.X.indices].astype(self.X.indices.dtype)
        return sparse.csc_array((self.X.data, positions, self.X.indptr), shape=(n, self.p))

    def blend(self, other: Matrix, share: float) -> Matrix:
        return sparse.csc_array((1 - share) * self.X + share * other).sorted_indices()

    def by_rows(self, js: Array) -> Matrix:
        return self.X[:, js].tocsr()

    def nonzeros(self, js: Array, rows: Array) -> sparse.csc_array:
        return self.X[:, js][rows].tocsc()

    def sums_about(self, share: Array, centre: Array) -> tuple[Array, Array]:
        return sparse_sums(self.X, share, centre)

    def _typical_row(self, share: Array) -> Array:
        return np.zeros(self.p)

    @lazy
    def _precise(self) -> tuple[Matrix, Array]:
        """X and its centres, once each full column with a huge mean is centred outright, which keeps its digits."""
        full = np.diff(self.X.indptr) == self.n
        moved = np.where(full & (np.abs(self.centre) > 100 * self.sd), self.centre, 0)
        if not moved.any():
            return self.X, self.centre
        values = self.X.data - np.repeat(moved, np.diff(self.X.indptr))
        return sparse.csc_array((values, self.X.indices, self.X.indptr), self.X.shape), self.centre - moved

    @lazy
    def _compiled(self) -> Any:
        return Sparse(*self._precise, 1 / self.scale)

    def store(self, js: Array) -> tuple[Any, Array]:
        return self._compiled, js

    def residual_model(self, js: Array, *rest: Array) -> Any:
        return SparseResidual(*self.store(js), *rest)

    def entries(self, js: Array) -> int:
        real = js[js < self.p]
        return int((self.X.indptr[real + 1] - self.X.indptr[real]).sum()) + len(js)

    def _values(self, js: Array, rows: Array | slice) -> Array:
        return self.X[:, js][rows].toarray()

    def _fill_gram(self, js: Array, weights: Array, known: int, out: Array) -> None:
        X, centre = self._precise
        is_real = js < self.p
        real = js[is_real]
        placing = (1 / self.scale[real], (np.arange(len(real)), np.flatnonzero(is_real)))
        stored = X[:, real] @ sparse.csc_array(placing, shape=(len(real), len(js)))
        shift = np.append(-centre / self.scale, 1.0)[js]
        sums = weights @ stored
        gram = (stored[:, known:].T @ (sparse.diags_array(weights) @ stored)).toarray(order="C")
        gram += np.outer(sums[known:] + weights.sum() * shift[known:], shift) + np.outer(shift[known:], sums)
        out[:] = gram

    def mixed(self, mixes: Mixes, weights: Array) -> Columns:
        (X, centre), mixing = self._precise, sparse.diags_array(1 / self.scale) @ mixing_matrix(mixes, self.p)
        return self.measured(sparse.csc_array(X @ mixing).sorted_indices(), centre @ mixing, weights)
