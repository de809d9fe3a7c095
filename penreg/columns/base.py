"""The standardized design matrix, which is never formed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from penreg._compiled.columns import Dense, gather
from penreg._compiled.sparse import Sparse
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.sample import Array, Matrix, Sample

_CHUNK_VALUES = 1 << 18  # two megabytes of standardized rows at a time
_MOST_VECTORS = 24  # for more, BLAS repays the time that it takes to pack X
_FEWEST_CHUNK_ROWS = 384
_WORK_BETWEEN_CHECKPOINTS = 1 << 33


class Columns:
    """The columns z[j] = (x[j] - centre[j]) / scale[j] for j < p, and a last column p of ones.

    `unit` is each one's standard deviation, and `length` its root mean square; both are 1 for a constant column.
    """

    def __init__(self, X: Matrix, centre: Array, scale: Array, mean: Array, sd: Array) -> None:
        self.X, self.centre, self.scale, self.mean, self.sd = X, centre, scale, mean, sd
        self.n, self.p = X.shape
        self.is_dense = isinstance(X, np.ndarray)
        self.is_by_column = self.is_dense and X.flags.f_contiguous
        self.unit = np.ones(self.p + 1)
        np.divide(sd, scale, out=self.unit[:-1], where=sd > 0)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_whole_store"}

    @lazy
    def length(self) -> Array:
        return np.hypot(self.unit, np.append((self.mean - self.centre) / self.scale, 0))

    @lazy
    def _sparse(self) -> tuple[Matrix, Array]:
        """X and its centres, once each full column with a huge mean is centred outright, which keeps its digits."""
        full = np.diff(self.X.indptr) == self.n
        moved = np.where(full & (np.abs(self.centre) > 100 * self.sd), self.centre, 0)
        if not moved.any():
            return self.X, self.centre
        values = self.X.data - np.repeat(moved, np.diff(self.X.indptr))
        return sparse.csc_array((values, self.X.indices, self.X.indptr), self.X.shape), self.centre - moved

    @lazy
    def _whole_store(self) -> Any:
        return Dense(self.X, self.centre, 1 / self.scale) if self.is_dense else Sparse(*self._sparse, 1 / self.scale)

    def store(self, js: Array) -> tuple[Any, Array]:
        """Return compiled columns that include `js`, and where in them `js` are. Only C order needs a copy."""
        if self.is_by_column or not self.is_dense:
            return self._whole_store, js
        real = np.unique(js[js < self.p])
        copies = np.empty((self.n, max(len(real), 1)), order="F")
        gather(self.X, real, copies, 0)
        return Dense(copies[:, : len(real)], self.centre[real], 1 / self.scale[real]), real.searchsorted(js)

    def holding(self) -> "Columns":
        """These columns, for one solver's own use."""
        if self.is_by_column or not self.is_dense:
            return self
        return HoldingColumns(self.X, self.centre, self.scale, self.mean, self.sd)

    def entries(self, js: Array) -> int:
        """How many numbers the columns `js` store."""
        if self.is_dense:
            return self.n * len(js)
        real = js[js < self.p]
        return int((self.X.indptr[real + 1] - self.X.indptr[real]).sum()) + len(js)

    def block(self, js: Array, rows: Array | slice = slice(None)) -> Array:
        """Return Z[rows][:, js] as a dense array in Fortran order."""
        js = np.asarray(js, np.intp)
        if self.is_dense and isinstance(rows, slice):
            start, stop, _ = rows.indices(self.n)
            store, places = self.store(js)
            out = np.empty((stop - start, len(js)), order="F")
            if out.size:
                store.fill(places, start, np.ones(self.n), out)
            return out
        is_real = js < self.p
        real = js[is_real]
        values = self.X.T[real[:, None], rows].T if self.is_dense else self.X[:, real][rows].toarray()
        out = np.ones((len(values), len(js)), order="F")
        out[:, is_real] = (values - self.centre[real]) / self.scale[real]
        return out

    def times(self, js: Array, amounts: Array, rows: Array | None = None) -> Array:
        """Return amounts @ Z[rows][:, js].T, for a matrix of amounts."""
        if rows is not None and self.is_dense:
            parts = np.array_split(rows, 1 + min(len(rows) * len(js) // _CHUNK_VALUES, len(rows) // _FEWEST_CHUNK_ROWS))
            return np.hstack([amounts @ self.block(js, part).T for part in parts])
        store, places = self.store(js)
        amounts = np.ascontiguousarray(amounts)
        if rows is None:
            return store.times(places, amounts)
        parts = np.array_split(amounts, 1 + len(amounts) * self.n // _CHUNK_VALUES)
        return np.vstack([store.times(places, part)[:, rows] for part in parts])

    def products(self, vectors: Array, js: Array | None = None) -> Array:
        """Return vectors @ Z[:, js]. Without `js` it is one pass over X, in which a huge mean may cost digits."""
        vectors = np.ascontiguousarray(vectors)
        if js is None and not self._prefers_blas(vectors):
            js = np.arange(self.p + 1)
        if js is not None:
            store, places = self.store(js)
            return store.products(places, vectors)
        out = np.empty((len(vectors), self.p + 1))
        out[:, -1] = vectors.sum(axis=1)
        out[:, :-1] = vectors @ self.X
        out[:, :-1] -= out[:, -1:] * self.centre
        out[:, :-1] /= self.scale
        return out

    def _prefers_blas(self, vectors: Array) -> bool:
        return self.is_dense and (not self.is_by_column or len(vectors) > _MOST_VECTORS)

    def precise_products(self, vectors: Array) -> Array:
        """As `products` over all columns, with those of a huge mean computed again."""
        out = self.products(vectors)
        if self._prefers_blas(vectors) and len(far := np.flatnonzero(np.abs(self.centre) > 1e3 * self.sd)):
            out[:, far] = self.products(vectors, far)
        return out

    def squares(self, js: Array, weights: Array) -> Array:
        """Return weights @ Z[:, js] ** 2."""
        store, places = self.store(js)
        return store.squares(places, np.ascontiguousarray(weights))

    def gram(self, js: Array, weights: Array, known: int = 0, out: Array | None = None) -> Array:
        """Return Z[:, js].T @ diag(weights) @ Z[:, js] without its first `known` rows, in the precision of `out`."""
        out = np.empty((len(js) - known, len(js))) if out is None else out
        if not self.is_dense:
            out[:] = self._sparse_gram(js, weights, known)
            return out
        store, places = self.store(js)
        out[:], root = 0, np.sqrt(weights)
        step = max(_FEWEST_CHUNK_ROWS, _WORK_BETWEEN_CHECKPOINTS // max(out.size, 1))
        for start in range(0, self.n if out.size else 0, step):
            checkpoint()
            store.add_gram(places, root, start, min(start + step, self.n), out)
        return out

    def is_plain(self) -> bool:
        """Whether X's own products keep enough digits to be centred afterwards."""
        return self.is_dense and bool((np.abs(self.mean) <= 10 * self.sd).all())

    def unweighted_gram(self) -> Array:
        """Return Z.T @ Z / n for rows of equal weight. BLAS reads X itself, which saves standardizing it in pieces."""
        out = np.zeros((self.p + 1, self.p + 1))
        step = _WORK_BETWEEN_CHECKPOINTS // out.size + _FEWEST_CHUNK_ROWS
        for start in range(0, self.n, step):
            checkpoint()
            out[:-1, :-1] += self.X[start : start + step].T @ self.X[start : start + step]
        out[:-1, :-1] = (out[:-1, :-1] / self.n - np.outer(self.mean, self.mean)) / np.outer(self.scale, self.scale)
        means = np.append((self.mean - self.centre) / self.scale, 1)
        return out + np.outer(means, means)

    def _sparse_gram(self, js: Array, weights: Array, known: int) -> Array:
        X, centre = self._sparse
        is_real = js < self.p
        real = js[is_real]
        placing = (1 / self.scale[real], (np.arange(len(real)), np.flatnonzero(is_real)))
        stored = X[:, real] @ sparse.csc_array(placing, shape=(len(real), len(js)))
        shift = np.append(-centre / self.scale, 1.0)[js]
        sums = weights @ stored
        out: Array = (stored[:, known:].T @ (sparse.diags_array(weights) @ stored)).toarray(order="C")
        out += np.outer(sums[known:] + weights.sum() * shift[known:], shift) + np.outer(shift[known:], sums)
        return out

    def stretched(self, factors: Array) -> "Columns":
        """The columns whose coefficients are `factors` times these columns' coefficients."""
        return Columns(self.X, self.centre, self.scale * factors, self.mean, self.sd)

    def mixed(self, mixes: Sequence[tuple[Array, Array]], share: Array) -> "Columns":
        """A copy in which each (js, matrix) replaces Z[:, js] by Z[:, js] @ matrix. Sparse columns stay sparse."""
        if self.is_dense:
            X, centre = self.block(np.arange(self.p)), np.zeros(self.p)
            for js, matrix in mixes:
                X[:, js] = X[:, js] @ matrix
        else:
            mixing = sparse.diags_array(1 / self.scale) @ self.mixing_matrix(mixes, self.p)
            X, centre = sparse.csc_array(self._sparse[0] @ mixing).sorted_indices(), self._sparse[1] @ mixing
        return Columns(X, centre, np.ones(self.p), *Sample(X, share, share).moments)

    @staticmethod
    def mixing_matrix(mixes: Sequence[tuple[Array, Array]], size: int) -> sparse.csc_array:
        """The identity, with each (js, matrix) in place of its block."""
        plain = np.setdiff1d(np.arange(size), np.concatenate([js for js, _ in mixes]))
        rows = np.concatenate([plain, *(js.repeat(len(js)) for js, _ in mixes)])
        columns = np.concatenate([plain, *(np.tile(js, len(js)) for js, _ in mixes)])
        values = np.concatenate([np.ones(len(plain)), *(matrix.ravel() for _, matrix in mixes)])
        return sparse.csc_array((values, (rows, columns)), shape=(size, size))


class HoldingColumns(Columns):
    """Columns in C order that keep what they have gathered, since a few columns cost most of a pass over X."""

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
