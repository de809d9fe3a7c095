"""Standardized columns, read from the codes of factors."""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset

from penreg._compiled.columns cimport Store, Tile
from penreg._compiled.kernels cimport add_from_lanes, move_lanes, set_lanes, total, vector

cdef enum:
    LANES = 4
    BAND = 512  # rows, whose lanes stay in the fastest cache


cdef object aligned(Py_ssize_t size):
    """Room that starts on a line of the cache."""
    spare = np.empty(size + 7)
    return spare[-spare.ctypes.data // 8 % 8 :][:size]


cdef inline Py_ssize_t bands_in(Py_ssize_t rows) noexcept nogil:
    return (rows + BAND - 1) // BAND


cdef class Coded(Store):
    """Columns of a `CodedMatrix`, of which the `dense` store has those that are not coded.

    Four vectors go side by side, so that one look at a row's code serves them all. `table` has their entries for each
    column, and `band` those for each of a few rows. That is scratch, so a store serves one thread.
    """

    cdef Store dense
    cdef const int32_t[:, :] codes
    cdef const double[:, :] values
    cdef const double[::1] shift
    cdef const Py_ssize_t[::1] source  # a column's block, or the number of blocks plus its place in `dense`
    cdef const Py_ssize_t[::1] column_of  # each of those in `dense`
    cdef Py_ssize_t[::1] is_used, dense_js
    cdef double[::1] table, band, dense_part

    def __init__(self, X, Store dense, centre, factor):
        super().__init__(X.shape[0], centre, factor)
        source, column_of = np.append(X.blocks, len(X.codes) + len(X.dense_js)), X.dense_js
        self.factor, self.shift = np.append(factor, 0.0), np.append(-centre * factor, 1.0)  # the ones are all shift
        source[column_of] = len(X.codes) + np.arange(len(column_of))
        self.factor.base[column_of], self.shift.base[column_of] = 1, 0
        self.dense, self.codes, self.values, self.source, self.column_of = dense, X.codes, X.values, source, column_of
        self.is_used, self.dense_js = np.empty((2, len(X.codes) + len(column_of) + 1), np.intp)
        self.table, self.band = aligned(LANES * (self.p + 1)), aligned(LANES * BAND)
        self.dense_part = np.empty(LANES * len(column_of) + 1)
        self.splits_rows, self.fewest_rows = True, 8 * self.p  # each tile fills the table anew

    cdef Tile sort_out(self, Tile tile) noexcept nogil:
        """Note which blocks the tile needs, and return the tile of its dense columns."""
        cdef Py_ssize_t at, count = 0
        memset(&self.is_used[0], 0, self.is_used.shape[0] * sizeof(Py_ssize_t))
        for at in range(tile.count):
            self.is_used[self.source[tile.js[at]]] = True
        for at in range(self.column_of.shape[0]):
            if self.is_used[self.codes.shape[0] + at]:
                self.dense_js[count] = at
                count += 1
        return Tile(tile.start, tile.stop, count, 0, count, tile.long_stride, &self.dense_js[0])

    cdef void move(self, bint to_table, Py_ssize_t start, Py_ssize_t rows, Py_ssize_t width) noexcept nogil:
        """Add `band` to `table`, or the other way round, through the codes of the blocks in use."""
        cdef const int32_t* codes[3]
        cdef vector values = NULL
        cdef Py_ssize_t block, count = 0
        for block in range(self.codes.shape[0]):
            if self.is_used[block]:
                codes[count] = &self.codes[block, start]
                values = &self.values[block, start] if block < self.values.shape[0] else NULL
                count += 1
            if count and (count == 3 or values or block == self.codes.shape[0] - 1):
                move_lanes(to_table, rows, width, count, codes, values, &self.band[0], &self.table[0])
                count = 0

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil:
        cdef Tile dense = self.sort_out(tile)
        cdef double shifts[LANES]
        cdef double shift
        cdef double* table = &self.table[0]
        cdef double* band = &self.band[0]
        cdef Py_ssize_t first, width, part, start, rows, at, j, k
        for first in range(0, tile.depth, 4):
            dense.depth = min(<Py_ssize_t> LANES, tile.depth - first)
            width = LANES if dense.depth > 1 else 1
            memset(table, 0, width * (self.p + 1) * sizeof(double))
            for k in range(dense.depth):
                shift = 0
                for at in range(tile.count):
                    j = tile.js[at]
                    table[j * width + k] += amounts[at] * self.factor[j]
                    shift += amounts[at] * self.shift[j]
                shifts[k] = shift
                for at in range(dense.count):
                    self.dense_part[k * dense.count + at] = table[self.column_of[dense.js[at]] * width + k]
                amounts += tile.short_stride
            self.dense.combine(dense, &self.dense_part[0], out)
            for part in range(bands_in(tile.stop - tile.start)):
                start = tile.start + part * BAND
                rows = min(<Py_ssize_t> BAND, tile.stop - start)
                memset(band, 0, width * rows * sizeof(double))
                self.move(False, start, rows, width)
                add_from_lanes(rows, dense.depth, band, shifts, out + part * BAND, tile.long_stride)
            out += dense.depth * tile.long_stride

    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil:
        cdef Tile dense = self.sort_out(tile)
        cdef double whole
        cdef double* table = &self.table[0]
        cdef double* band = &self.band[0]
        cdef Py_ssize_t first, width, part, start, rows, at, j, k
        for first in range(0, tile.depth, 4):
            dense.depth = min(<Py_ssize_t> LANES, tile.depth - first)
            width = LANES if dense.depth > 1 else 1
            memset(table, 0, width * (self.p + 1) * sizeof(double))
            memset(&self.dense_part[0], 0, dense.depth * dense.count * sizeof(double))
            self.dense.project(dense, ys, &self.dense_part[0])
            for part in range(bands_in(tile.stop - tile.start)):
                start = tile.start + part * BAND
                rows = min(<Py_ssize_t> BAND, tile.stop - start)
                set_lanes(rows, dense.depth, ys + part * BAND, tile.long_stride, band)
                self.move(True, start, rows, width)
            for k in range(dense.depth):
                for at in range(dense.count):
                    table[self.column_of[dense.js[at]] * width + k] = self.dense_part[k * dense.count + at]
                whole = total(tile.stop - tile.start, ys)
                for at in range(tile.count):
                    j = tile.js[at]
                    out[at] += table[j * width + k] * self.factor[j] + self.shift[j] * whole
                ys, out = ys + tile.long_stride, out + tile.short_stride


cdef class Mixed(Store):
    """The columns of `plain` that are its `sources`, times the sparse `mixing`, which has a row for each of them."""

    cdef Store plain
    cdef const Py_ssize_t[::1] sources, ends, rows
    cdef const double[::1] shares
    cdef double[:, ::1] parts

    def __init__(self, Store plain, sources, mixing):
        super().__init__(plain.n, plain.centre, plain.factor)
        self.plain, self.sources, self.shares = plain, sources, mixing.data
        self.ends, self.rows = mixing.indptr.astype(np.intp), mixing.indices.astype(np.intp)
        self.parts = np.empty((LANES, len(sources)))
        self.splits_rows, self.fewest_rows = True, plain.fewest_rows + 4 * mixing.nnz

    cdef Tile plain_tile(self, Tile tile, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t count = self.sources.shape[0], depth = min(<Py_ssize_t> LANES, tile.depth - first)
        memset(&self.parts[0, 0], 0, depth * count * sizeof(double))
        return Tile(tile.start, tile.stop, count, depth, count, tile.long_stride, &self.sources[0])

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil:
        cdef Tile plain
        cdef Py_ssize_t first, k, at, entry
        cdef double amount
        for first in range(0, tile.depth, 4):
            plain = self.plain_tile(tile, first)
            for k in range(plain.depth):
                for at in range(tile.count):
                    amount = amounts[(first + k) * tile.short_stride + at]
                    for entry in range(self.ends[tile.js[at]], self.ends[tile.js[at] + 1]):
                        self.parts[k, self.rows[entry]] += amount * self.shares[entry]
            self.plain.combine(plain, &self.parts[0, 0], out + first * tile.long_stride)

    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil:
        cdef Tile plain
        cdef Py_ssize_t first, k, at, entry
        cdef double product
        for first in range(0, tile.depth, 4):
            plain = self.plain_tile(tile, first)
            self.plain.project(plain, ys + first * tile.long_stride, &self.parts[0, 0])
            for k in range(plain.depth):
                for at in range(tile.count):
                    product = 0
                    for entry in range(self.ends[tile.js[at]], self.ends[tile.js[at] + 1]):
                        product += self.parts[k, self.rows[entry]] * self.shares[entry]
                    out[(first + k) * tile.short_stride + at] += product


def cross_tabulate(
    const int32_t[:, :] codes,
    const double[:, :] values,
    Py_ssize_t block,
    const Py_ssize_t[::1] others,
    const int32_t[::1] places,
    const double[::1] w,
    double[:, ::1] table,
):
    """Add the weighted products of one block's columns with those of `others` to `table`, at the columns' `places`."""
    cdef double* lines[BAND]
    cdef double weights[BAND]
    cdef const int32_t* code
    cdef Py_ssize_t part, start, rows, at, i
    with nogil:
        for part in range(bands_in(w.shape[0])):
            start = part * BAND
            rows = min(<Py_ssize_t> BAND, w.shape[0] - start)
            for i in range(rows):
                lines[i] = &table[places[codes[block, start + i]], 0]
                weights[i] = w[start + i] * (values[block, start + i] if block < values.shape[0] else 1)
            for at in range(others.shape[0]):
                code = &codes[others[at], start]
                if others[at] < values.shape[0]:
                    for i in range(rows):
                        lines[i][places[code[i]]] += weights[i] * values[others[at], start + i]
                else:
                    for i in range(rows):
                        lines[i][places[code[i]]] += weights[i]
