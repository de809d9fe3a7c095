"""Standardized columns, read straight from the user's sparse matrix."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from penreg._compiled.columns cimport Store, Tile
from penreg._compiled.kernels cimport add_constant, sparse_dot8, total, vector


cdef class Sparse(Store):
    """Columns of a CSC matrix, each as its stored entries plus a `shift`. They take all rows at once."""

    cdef readonly double[::1] shift
    cdef const double[::1] values
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] ends

    def __init__(self, X, centre, factor):
        super().__init__(X.shape[0], centre, factor)
        self.values, self.rows = X.data, X.indices.astype(np.int32, copy=False)
        self.ends = np.append(X.indptr, X.nnz).astype(np.int64)  # column p stores nothing
        self.shift = np.append(-centre * factor, 1.0)
        self.factor = np.append(factor, 0.0)

    cdef double dot(self, Py_ssize_t j, vector y) noexcept nogil:
        cdef double even = 0, odd = 0
        cdef int64_t at = self.ends[j], end = self.ends[j + 1]
        while at + 1 < end:
            even += self.values[at] * y[self.rows[at]]
            odd += self.values[at + 1] * y[self.rows[at + 1]]
            at += 2
        if at < end:
            even += self.values[at] * y[self.rows[at]]
        return (even + odd) * self.factor[j]

    def products(self, const Py_ssize_t[::1] js, ys):
        """Eight vectors side by side cost little more than one, since an entry's row is then one line of the cache."""
        if len(ys) == 1 or not self.values.shape[0]:
            return super().products(js, ys)
        spare = np.zeros(8 * self.n + 7)
        cdef double[:, ::1] table = spare[-spare.ctypes.data // 8 % 8 :][: 8 * self.n].reshape(self.n, 8)
        cdef double[:, ::1] out = np.empty((len(ys), js.shape[0]))
        cdef const double[::1] wholes = np.sum(ys, axis=1)
        cdef double sums[8]
        cdef Py_ssize_t first, depth, column, j, k
        cdef int64_t at
        for first in range(0, len(ys), 8):
            depth = min(8, len(ys) - first)
            table.base[:, :depth] = ys[first : first + depth].T
            with nogil:
                for column in range(js.shape[0]):
                    j = js[column]
                    at = self.ends[j]
                    sparse_dot8(self.ends[j + 1] - at, &self.values[0] + at, &self.rows[0] + at, &table[0, 0], sums)
                    for k in range(depth):
                        out[first + k, column] = sums[k] * self.factor[j] + self.shift[j] * wholes[first + k]
        return out.base

    def squares(self, const Py_ssize_t[::1] js, const double[::1] w):
        """Return w @ Z[:, js] ** 2."""
        cdef double[::1] out = np.empty(js.shape[0])
        cdef double shift, value, whole = total(self.n, &w[0])
        cdef Py_ssize_t column
        cdef int64_t at
        with nogil:
            for column in range(js.shape[0]):
                shift = self.shift[js[column]]
                out[column] = shift * shift * whole
                for at in range(self.ends[js[column]], self.ends[js[column] + 1]):
                    value = self.values[at] * self.factor[js[column]]
                    out[column] += w[self.rows[at]] * value * (value + 2 * shift)
        return out.base

    def pack(self, const Py_ssize_t[::1] js, const Py_ssize_t[::1] outputs, const double[:, ::1] w, double[::1] size):
        """Return the stored entries of size * w[outputs] * Z[:, js].T as values in single precision, rows and ends."""
        lengths = np.diff(self.ends)[js]
        cdef int64_t[::1] ends = np.append(0, lengths.cumsum())
        cdef float[::1] values = np.empty(lengths.sum() + 1, np.float32)
        cdef int32_t[::1] rows = np.empty(values.shape[0], np.int32)
        cdef Py_ssize_t column, j
        cdef int64_t at, to = 0
        cdef double factor
        with nogil:
            for column in range(js.shape[0]):
                j = js[column]
                factor = size[column] * self.factor[j]
                for at in range(self.ends[j], self.ends[j + 1]):
                    rows[to] = self.rows[at]
                    values[to] = <float> (factor * self.values[at] * w[outputs[column], rows[to]])
                    to += 1
        return values.base, rows.base, ends.base

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil:
        cdef double amount, shift
        cdef Py_ssize_t column, j, _
        cdef int64_t at
        for _ in range(tile.depth):
            shift = 0
            for column in range(tile.count):
                if amounts[column] != 0:
                    j = tile.js[column]
                    amount = amounts[column] * self.factor[j]
                    shift += amounts[column] * self.shift[j]
                    for at in range(self.ends[j], self.ends[j + 1]):
                        out[self.rows[at]] += amount * self.values[at]
            add_constant(self.n, shift, out)
            amounts, out = amounts + tile.short_stride, out + tile.long_stride

    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil:
        cdef double whole
        cdef Py_ssize_t column, _
        for _ in range(tile.depth):
            whole = total(self.n, ys)
            for column in range(tile.count):
                out[column] += self.dot(tile.js[column], ys) + self.shift[tile.js[column]] * whole
            ys, out = ys + tile.long_stride, out + tile.short_stride


def sparse_sums(X, const double[::1] w, const double[::1] centre):
    """Return the weighted sums of X - centre and of its square."""
    cdef const double[::1] values = X.data
    cdef const int32_t[::1] rows = X.indices.astype(np.int32, copy=False)
    cdef const int64_t[::1] ends = X.indptr.astype(np.int64, copy=False)
    cdef double[::1] sums = np.zeros(X.shape[1]), squares = np.zeros(X.shape[1])
    cdef Py_ssize_t j, unseen, counted = np.count_nonzero(w)
    cdef double deviation, weight, rest, whole = total(w.shape[0], &w[0])
    cdef int64_t at
    with nogil:
        for j in range(sums.shape[0]):
            rest, unseen = whole, counted
            for at in range(ends[j], ends[j + 1]):
                weight, deviation = w[rows[at]], values[at] - centre[j]
                sums[j] += weight * deviation
                squares[j] += weight * deviation * deviation
                rest -= weight
                unseen -= weight > 0
            if unseen:  # else `rest` is rounding alone, which would make a constant column vary
                sums[j] -= rest * centre[j]
                squares[j] += rest * centre[j] * centre[j]
    return sums.base, squares.base
