"""A design matrix whose factors are held as codes, and not as indicators."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.limits import check_size


@dataclass(frozen=True, eq=False)
class CodedMatrix:
    """A block is a set of columns of which at most one is nonzero in any row: a factor's, perhaps times a number.

    `codes` has a row for each block, with the column that is nonzero in each row of the matrix, or p if none is. That
    entry is 1, or in the first blocks what `values` has. `blocks` gives each column's block, or -1 if it is in `dense`.
    """

    dense: Array
    codes: Array
    values: Array
    blocks: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), len(self.blocks)

    @property
    def size(self) -> int:
        """As for a sparse array, the number of entries that are stored."""
        return self.dense.size + self.codes.size

    @lazy
    def dense_js(self) -> Array:
        return np.flatnonzero(self.blocks < 0)

    def entries_of(self, block: int) -> Array:
        return self.values[block] if block < len(self.values) else np.broadcast_to(1.0, len(self.dense))

    def __getitem__(self, rows: Array | slice) -> Self:
        parts = self.dense.T, self.codes, self.values
        dense, codes, values = (part[:, rows] if isinstance(rows, slice) else part.take(rows, 1) for part in parts)
        return replace(self, dense=dense.T, codes=codes, values=values)

    def columns(self, js: Array) -> "CodedMatrix":
        """The columns `js`, which do not repeat."""
        places = np.full(len(self.blocks) + 1, len(js), np.int32)
        places[js], blocks = np.arange(len(js)), self.blocks[js]
        used = np.unique(blocks[blocks >= 0])
        dense = self.dense.T[self.dense_js.searchsorted(js[blocks < 0])].T
        values = self.values[used[used < len(self.values)]]
        return CodedMatrix(dense, places[self.codes[used]], values, np.where(blocks < 0, -1, used.searchsorted(blocks)))

    def beside(self, more: Array) -> "CodedMatrix":
        """With further dense columns at the end."""
        p, blocks = len(self.blocks), np.append(self.blocks, np.full(more.shape[1], -1))
        codes = np.where(self.codes == p, np.int32(len(blocks)), self.codes)
        return CodedMatrix(np.vstack([self.dense.T, more.T]).T, codes, self.values, blocks)

    def __matmul__(self, other: Array) -> Array:
        out, padded = self.dense @ other[self.dense_js], np.concatenate([other, np.zeros((1, *other.shape[1:]))])
        for block, codes in enumerate(self.codes):
            out += (padded[codes].T * self.entries_of(block)).T
        return out

    def toarray(self) -> Array:
        check_size(*self.shape, "the factors' dummy columns, which this step needs in full")
        n, p = self.shape
        out = np.zeros((n, p + 1), order="F")
        out[:, self.dense_js] = self.dense
        for block, codes in enumerate(self.codes):
            out[np.arange(n), codes] = self.entries_of(block)
        return out[:, :p]

    @lazy
    def csc(self) -> sparse.csc_array:
        n, p = self.shape
        js = np.vstack([self.codes, np.broadcast_to(self.dense_js[:, None], self.dense.T.shape)], dtype=np.int32)
        values = np.vstack([*map(self.entries_of, range(len(self.codes))), self.dense.T])
        rows, kept = np.broadcast_to(np.arange(n, dtype=np.int32), js.shape), (js < p) & (values != 0)
        return sparse.csc_array((values[kept], (rows[kept], js[kept])), shape=(n, p)).sorted_indices()
