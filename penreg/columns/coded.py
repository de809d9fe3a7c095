"""Columns of a `CodedMatrix`. A pass costs n for each factor, however many levels it has."""

from typing import Any

import numpy as np
from scipy import sparse

from penreg._compiled.coded import Coded, Mixed, cross_tabulate
from penreg.arrays import Array, Matrix
from penreg.columns.base import Columns, Mixes, mixing_matrix
from penreg.columns.codes import CodedMatrix
from penreg.columns.dense import DenseColumns
from penreg.columns.sparse import SparseColumns
from penreg.lazy import lazy
from penreg.parallel import checkpoint

_FEW_DENSE = 16


class CodedColumns(Columns):
    X: CodedMatrix

    longest_batch = 8
    largest_gram = 6000
    has_lanes = True
    is_costly_to_pass = uses_blas = False

    @lazy
    def _dense(self) -> DenseColumns:
        parts = (part[self.X.dense_js] for part in self.standardization)
        return DenseColumns(self.X.dense, *parts)

    @lazy
    def _sparse(self) -> Columns:
        """For what visits one column at a time, which codes cannot do cheaply."""
        return SparseColumns(self.X.csc, *self.standardization)

    @lazy
    def _blocks(self) -> Array:
        return np.append(self.X.blocks, -1)

    def _used(self, js: Array) -> Array:
        blocks = np.unique(self._blocks[js])
        return blocks[blocks >= 0]

    def take(self, rows: Array) -> Matrix:
        return self.X[rows]

    def spread(self, rows: Array, n: int) -> Matrix:
        codes, values = np.full((len(self.X.codes), n), self.p, np.int32), np.zeros((len(self.X.values), n))
        codes[:, rows], values[:, rows] = self.X.codes, self.X.values
        return CodedMatrix(self._dense.spread(rows, n), codes, values, self.X.blocks)

    def blend(self, other: Matrix, share: float) -> Matrix:
        return self._sparse.blend(other.csc, share)

    def by_rows(self, js: Array) -> Matrix:
        return self.X.columns(js)

    def nonzeros(self, js: Array, rows: Array) -> sparse.csc_array | None:
        return self._sparse.nonzeros(js, rows)

    def _tally(self, block: int, weights: Array) -> Array:
        """The sum of `weights` over the rows in which each of a block's columns is the nonzero one."""
        return np.bincount(self.X.codes[block], weights, self.p + 1)[:-1]

    def sums_about(self, share: Array, centre: Array) -> tuple[Array, Array]:
        X, (first, second, held) = self.X, np.zeros((3, self.p))
        for block, codes in enumerate(X.codes):
            held += (own := self._tally(block, share))
            if block < len(X.values):
                deviations = X.values[block] - np.append(centre, 0)[codes]
                first += self._tally(block, share * deviations)
                second += self._tally(block, share * deviations**2)
            else:
                first, second = first + own * (1 - centre), second + own * (1 - centre) ** 2
            # Where a column has every row, what is left of the weight is rounding alone, and would make it vary.
            if own[fullest := own.argmax()] > 0.999 and not share[codes != fullest].any():
                held[fullest] = share.sum()
        rest = share.sum() - held
        first, second = first - rest * centre, second + rest * centre**2
        first[X.dense_js], second[X.dense_js] = self._dense.sums_about(share, centre[X.dense_js])
        return first, second

    def _typical_row(self, share: Array) -> Array:
        row = np.zeros(self.p)
        row[self.X.dense_js] = self.X.dense[share.argmax()]
        return row

    def store(self, js: Array) -> tuple[Any, Array]:
        return Coded(self.X, self._dense.store(js)[0], self.centre, 1 / self.scale), js  # each has scratch of its own

    def residual_model(self, js: Array, *rest: Array) -> Any:
        return self._sparse.residual_model(js, *rest)

    def entries(self, js: Array) -> int:
        return self.n * (len(self._used(js)) + int(np.count_nonzero(self._blocks[js] < 0)))

    def gram_cost(self, js: Array, itemsize: int) -> float:
        return self.entries(js) ** 2 / self.n / 2

    def _values(self, js: Array, rows: Array | slice) -> Array:
        distinct, places = np.unique(js, return_inverse=True)
        return self.X[rows].columns(distinct).toarray()[:, places]

    def squares(self, js: Array, weights: Array) -> Array:
        is_coded, out = self._blocks[js] >= 0, np.empty(len(js))
        out[~is_coded] = self._dense.squares(self.X.dense_js.searchsorted(js[~is_coded]), weights)
        raw = sum((self._tally(b, weights * self.X.entries_of(b) ** 2) for b in self._used(js)), np.zeros(self.p))
        js = js[is_coded]
        shift, sums = -self.centre[js] / self.scale[js], self.products(weights[None], js)[0]
        out[is_coded] = np.maximum(raw[js] / self.scale[js] ** 2 + shift * (2 * sums - weights.sum() * shift), 0)
        return out

    def _fill_gram(self, js: Array, weights: Array, known: int, out: Array) -> None:
        coded, dense = np.unique(js[self._blocks[js] >= 0]), np.unique(js[self._blocks[js] < 0])
        both, size, weights = np.append(coded, dense), len(coded), np.ascontiguousarray(weights)
        gram = np.empty((len(both), len(both)))
        gram[:size, :size] = self._coded_gram(coded, weights)
        own, (store, _) = self.X.dense_js.searchsorted(dense), self._dense.store(dense)
        is_few = len(own) <= _FEW_DENSE  # then the products with the codes may as well bring those among them
        if not is_few:
            gram[size:, size:] = self._dense.gram(own, weights)
        vectors, others = np.empty((4, self.n)), both if is_few else coded
        for at in range(0, len(own), 4):
            checkpoint()
            store.fill(some := own[at : at + 4], 0, weights, vectors[: len(some)].T)
            gram[size + at : size + at + 4, : len(others)] = self.products(vectors[: len(some)], others)
        gram[:size, size:] = gram[size:, :size].T
        places = np.empty(self.p + 1, np.intp)
        places[both] = np.arange(len(gram))
        out[:] = gram.take(places[js[known:]], 0).take(places[js], 1)

    def _coded_gram(self, js: Array, weights: Array) -> Array:
        """A weighted cross-tabulation for each pair of blocks, which is standardized afterwards."""
        places, table = np.full(self.p + 1, len(js), np.int32), np.zeros((len(js) + 1, len(js) + 1))
        places[js], used = np.arange(len(js)), self._used(js)
        for at, block in enumerate(used):
            checkpoint()
            others = used[: at + (block < len(self.X.values))]  # an indicator is its own square
            cross_tabulate(self.X.codes, self.X.values, block, others, places, weights, table)
        gram, scale, whole = table[:-1, :-1], self.scale[js], weights.sum()
        shift, sums = -self.centre[js] / scale, self.products(weights[None], js)[0]
        squares = np.where(self._blocks[js] < len(self.X.values), gram.diagonal(), (sums - shift * whole) * scale)
        np.fill_diagonal(gram, squares / 2)
        gram /= scale
        gram /= scale[:, None]
        gram += np.outer(shift, sums - whole * shift / 2)
        return gram + gram.T

    def mixed(self, mixes: Mixes, weights: Array) -> Columns:
        return _MixedColumns(self, mixes, weights)


class _MixedColumns(CodedColumns):
    """A mix of indicators is dense, so it is the coefficients and the products that are mixed."""

    def __init__(self, plain: CodedColumns, mixes: Mixes, weights: Array) -> None:
        self.X, self.n, self.p, self.centre, self.scale = plain.X, plain.n, plain.p, np.zeros(plain.p), np.ones(plain.p)
        self._plain, self._mixes, self._share = plain, mixes, weights / weights.sum()
        self._mixing = mixing_matrix(mixes, self.p + 1)

    @lazy
    def mean(self) -> Array:  # type: ignore[override]
        return self.products(self._share[None])[0, :-1]

    @lazy
    def sd(self) -> Array:  # type: ignore[override]
        return np.sqrt(np.maximum(self.squares(self.every, self._share)[:-1] - self.mean**2, 0))

    @lazy
    def _sparse(self) -> Columns:
        return SparseColumns(self.X.csc, *self._plain.standardization).mixed(self._mixes, self._share)

    def _sources(self, js: Array) -> Array:
        """The plain columns that these are made of."""
        return np.union1d(self._mixing[:, js].indices, js).astype(np.intp)

    def store(self, js: Array) -> tuple[Any, Array]:
        sources = self._sources(js)
        return Mixed(*self._plain.store(sources), self._mixing[sources]), js

    def entries(self, js: Array) -> int:
        return self._plain.entries(self._sources(js))

    def _values(self, js: Array, rows: Array | slice) -> Array:
        sources = self._sources(js)
        return self._plain.block(sources, rows) @ self._mixing[sources][:, js]

    def squares(self, js: Array, weights: Array) -> Array:
        return self.gram(js, weights).diagonal().copy()

    def _fill_gram(self, js: Array, weights: Array, known: int, out: Array) -> None:
        mixing = self._mixing[sources := self._sources(js)][:, js].toarray()
        out[:] = mixing[:, known:].T @ self._plain.gram(sources, weights) @ mixing
