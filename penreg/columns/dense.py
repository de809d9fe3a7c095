"""Columns of a dense array, in either order."""

from typing import Any

import numpy as np

from penreg._compiled.columns import Dense, dense_sums, gather
from penreg._compiled.models import DenseResidual
from penreg.arrays import Array, Matrix
from penreg.columns.base import CHUNK_VALUES, Columns, Mixes
from penreg.lazy import lazy
from penreg.parallel import checkpoint

_MOST_VECTORS = 24  # for more, BLAS repays the time that it takes to pack X
_FEWEST_CHUNK_ROWS = 384
_WORK_BETWEEN_CHECKPOINTS = 1 << 33


class DenseColumns(Columns):
    """In Fortran order, or some rows of such an array. The kernels read them in place."""

    longest_batch = 20
    largest_gram = 6000
    is_costly_to_pass = has_lanes = uses_blas = True

    def take(self, rows: Array) -> Matrix:
        return np.take(self.X.T, rows, axis=1).T

    def spread(self, rows: Array, n: int) -> Matrix:
        out = np.zeros((n, self.p), order="F")
        out[rows] = self.X
        return out

    def blend(self, other: Matrix, share: float) -> Matrix:
        return np.asfortranarray((1 - share) * self.X + share * other)

    def by_rows(self, js: Array) -> Matrix:
        return self.X[:, js]

    def sums_about(self, share: Array, centre: Array) -> tuple[Array, Array]:
        return dense_sums(self.X if self.X.flags.forc else np.asfortranarray(self.X), share, centre)

    def _typical_row(self, share: Array) -> Array:
        return np.array(self.X[share.argmax()])

    @lazy
    def _compiled(self) -> Any:
        return Dense(self.X, self.centre, 1 / self.scale)

    def store(self, js: Array) -> tuple[Any, Array]:
        return self._compiled, js

    def residual_model(self, js: Array, *rest: Array) -> Any:
        return DenseResidual(*self.store(js), *rest)

    def entries(self, js: Array) -> int:
        return self.n * len(js)

    def _values(self, js: Array, rows: Array | slice) -> Array:
        return self.X.T[js[:, None], rows].T

    def block(self, js: Array, rows: Array | slice = slice(None)) -> Array:
        if not isinstance(rows, slice):
            return super().block(js, rows)
        start, stop, _ = rows.indices(self.n)
        store, places = self.store(np.asarray(js, np.intp))
        out = np.empty((stop - start, len(js)), order="F")
        if out.size:
            store.fill(places, start, np.ones(self.n), out)
        return out

    def times(self, js: Array, amounts: Array, rows: Array | None = None) -> Array:
        if rows is None:
            return super().times(js, amounts)
        parts = np.array_split(rows, 1 + min(len(rows) * len(js) // CHUNK_VALUES, len(rows) // _FEWEST_CHUNK_ROWS))
        return np.hstack([amounts @ self.block(js, part).T for part in parts])

    def _prefers_blas(self, vectors: Array) -> bool:
        return len(vectors) > _MOST_VECTORS

    def products(self, vectors: Array, js: Array | None = None) -> Array:
        if js is not None or not self._prefers_blas(vectors):
            return super().products(vectors, js)
        vectors = np.ascontiguousarray(vectors)
        out = np.empty((len(vectors), self.p + 1))
        out[:, -1] = vectors.sum(axis=1)
        out[:, :-1] = vectors @ self.X
        out[:, :-1] -= out[:, -1:] * self.centre
        out[:, :-1] /= self.scale
        return out

    def precise_products(self, vectors: Array) -> Array:
        out = self.products(vectors)
        if self._prefers_blas(vectors) and len(far := np.flatnonzero(np.abs(self.centre) > 1e3 * self.sd)):
            out[:, far] = self.products(vectors, far)
        return out

    def _fill_gram(self, js: Array, weights: Array, known: int, out: Array) -> None:
        store, places = self.store(js)
        out[:], root = 0, np.sqrt(weights)
        step = max(_FEWEST_CHUNK_ROWS, _WORK_BETWEEN_CHECKPOINTS // max(out.size, 1))
        for start in range(0, self.n if out.size else 0, step):
            checkpoint()
            store.add_gram(places, root, start, min(start + step, self.n), out)

    def unweighted_gram(self) -> Array | None:
        """BLAS reads X itself, if its own products keep enough digits to be centred afterwards."""
        if not (np.abs(self.mean) <= 10 * self.sd).all():
            return None
        out = np.zeros((self.p + 1, self.p + 1))
        step = _WORK_BETWEEN_CHECKPOINTS // out.size + _FEWEST_CHUNK_ROWS
        for start in range(0, self.n, step):
            checkpoint()
            out[:-1, :-1] += self.X[start : start + step].T @ self.X[start : start + step]
        out[:-1, :-1] = (out[:-1, :-1] / self.n - np.outer(self.mean, self.mean)) / np.outer(self.scale, self.scale)
        means = np.append((self.mean - self.centre) / self.scale, 1)
        return out + np.outer(means, means)

    def mixed(self, mixes: Mixes, weights: Array) -> Columns:
        X = self.block(np.arange(self.p))
        for js, matrix in mixes:
            X[:, js] = X[:, js] @ matrix
        return DenseColumns.measured(X, np.zeros(self.p), weights)


class RowMajorColumns(DenseColumns):
    """In C order, as wide data often come. The columns that are needed are gathered, and BLAS makes whole passes."""

    def store(self, js: Array) -> tuple[Any, Array]:
        real = np.unique(js[js < self.p])
        copies = np.empty((self.n, max(len(real), 1)), order="F")
        gather(self.X, real, copies, 0)
        return Dense(copies[:, : len(real)], self.centre[real], 1 / self.scale[real]), real.searchsorted(js)

    def holding(self) -> Columns:
        return _HoldingColumns(self.X, *self.standardization)

    def _prefers_blas(self, vectors: Array) -> bool:
        return True


class _HoldingColumns(RowMajorColumns):
    """They keep what they have gathered, since a few columns cost most of a pass over X."""

    _copies: Array
    _held: Array  # the columns that are in `_copies`
    _places: Array  # where each column is there, or -1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._make_room(0)

    def store(self, js: Array) -> tuple[Any, Array]:
        real = js[js < self.p]
        new = np.unique(real[self._places[real] < 0])
        if len(self._held) + len(new) > self._copies.shape[1]:
            new = np.unique(real)
            self._make_room(min(max(2 * len(new) + 64, self._copies.shape[1]), self.p))
        known, held = len(self._held), np.append(self._held, new)
        gather(self.X, new, self._copies, known)
        self._held, self._places[new], self._places[-1] = held, np.arange(known, len(held)), len(held)
        return Dense(self._copies[:, : len(held)], self.centre[held], 1 / self.scale[held]), self._places[js]

    def _make_room(self, columns: int) -> None:
        """Start afresh in new memory, so that the stores that were handed out stay valid."""
        self._held, self._places, self._copies = np.empty(0, np.intp), np.full(self.p + 1, -1), np.empty((0, 0))
        self._copies = np.empty((self.n, max(columns, 1)), order="F")
