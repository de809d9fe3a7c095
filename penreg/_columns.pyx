"""Standardized columns, read straight from the user's dense or sparse matrix."""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport dgemm, dsyrk, sgemm, ssyrk

from ._kernels cimport (
    add_centred4,
    add_row_sums,
    centred_dot4,
    centred_dot4x4,
    column_sums,
    set_single,
    set_weighted,
    total,
)


ctypedef fused real:
    float
    double

cdef enum:
    BAND_ROWS = 2048  # of sixteen vectors, which stay in the cache
    GRAM_ROWS = 384  # about the depth of one block of a BLAS product


cdef class Store:
    """The columns z[j] = factor[j] * (x[j] - centre[j]) for j < p, and a column p of ones."""

    def __init__(self, n, centre, factor):
        self.n, self.p, self.centre, self.factor = n, len(centre), centre, factor

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        """out += Z[:, js] @ amounts, in the rows from start to stop."""

    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        """out += y @ Z[:, js], over the rows from start to stop."""

    def times(self, const Py_ssize_t[::1] js, const double[:, ::1] amounts):
        """Return amounts @ Z[:, js].T."""
        cdef double[:, ::1] out = np.zeros((amounts.shape[0], self.n))
        cdef Py_ssize_t row
        with nogil:
            for row in range(amounts.shape[0] if js.shape[0] else 0):
                self.combine(js.shape[0], &js[0], &amounts[row, 0], 0, self.n, &out[row, 0])
        return out.base

    def products(self, const Py_ssize_t[::1] js, const double[:, ::1] ys):
        """Return ys @ Z[:, js]."""
        cdef double[:, ::1] out = np.zeros((ys.shape[0], js.shape[0]))
        cdef Py_ssize_t row
        with nogil:
            for row in range(ys.shape[0] if js.shape[0] else 0):
                self.project(js.shape[0], &js[0], &ys[row, 0], 0, self.n, &out[row, 0])
        return out.base


cdef class Dense(Store):
    """Columns of a matrix in Fortran order."""

    cdef const double[::1, :] X

    def __init__(self, X, centre, factor):
        super().__init__(X.shape[0], centre, factor)
        self.X, self.splits_rows = X if X.size else np.empty((self.n, 1), order="F"), True

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        cdef vector x[4]
        cdef double centre[4]
        cdef double factor[4]
        cdef Py_ssize_t at, i, j, held = 0
        for at in range(count):
            j = js[at]
            if j == self.p:
                for i in range(start, stop):
                    out[i] += amounts[at]
            elif amounts[at] != 0:
                x[held], centre[held], factor[held] = &self.X[start, j], self.centre[j], amounts[at] * self.factor[j]
                held += 1
            if held == 4 or (held and at == count - 1):
                for i in range(held, 4):
                    x[i], centre[i], factor[i] = x[0], centre[0], 0
                add_centred4(stop - start, x, centre, factor, out + start)
                held = 0

    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        cdef vector x[4]
        cdef double centre[4]
        cdef double sums[4]
        cdef Py_ssize_t owner[4]
        cdef Py_ssize_t at, i, j, held = 0
        for at in range(count):
            j = js[at]
            if j == self.p:
                out[at] += total(stop - start, y + start)
            else:
                x[held], centre[held], owner[held] = &self.X[start, j], self.centre[j], at
                held += 1
            if held == 4 or (held and at == count - 1):
                for i in range(held, 4):
                    x[i], centre[i] = x[0], centre[0]
                centred_dot4(stop - start, x, centre, y + start, sums)
                for i in range(held):
                    out[owner[i]] += sums[i] * self.factor[js[owner[i]]]
                held = 0

    def products(self, js, const double[:, ::1] ys):
        """Read the columns from memory once for all of ys. For so few vectors BLAS would spend longer on packing X."""
        if ys.shape[0] == 1:
            return super().products(js, ys)
        cdef const Py_ssize_t[::1] wanted = js, places = np.flatnonzero(js < self.p)
        cdef double[:, ::1] out = np.zeros((ys.shape[0], len(js)))
        cdef Py_ssize_t count = places.shape[0], depth = ys.shape[0], band, start, first, row, i, k, at
        cdef vector x[4]
        cdef vector y[4]
        cdef double centre[4]
        cdef double sums[16]
        with nogil:
            for band in range((self.n + BAND_ROWS - 1) // BAND_ROWS):
                start = band * BAND_ROWS
                for first in range(0, count, 4):
                    for i in range(4):  # a short block repeats its last column or vector
                        at = wanted[places[min(first + i, count - 1)]]
                        x[i], centre[i] = &self.X[start, at], self.centre[at]
                    for row in range(0, depth, 4):
                        for k in range(4):
                            y[k] = &ys[min(row + k, depth - 1), start]
                        centred_dot4x4(min(BAND_ROWS, self.n - start), x, centre, y, sums)
                        for k in range(min(4, depth - row)):
                            for i in range(min(4, count - first)):
                                at = places[first + i]
                                out[row + k, at] += sums[4 * k + i] * self.factor[wanted[at]]
        if count < len(js):
            out.base[:, js == self.p] = np.sum(ys, axis=1, keepdims=True)
        return out.base

    def squares(self, const Py_ssize_t[::1] js, const double[::1] w):
        """Return w @ Z[:, js] ** 2."""
        cdef double[::1] out = np.empty(js.shape[0])
        cdef double unused
        cdef Py_ssize_t at, j
        with nogil:
            for at in range(js.shape[0]):
                j = js[at]
                if j == self.p:
                    out[at] = total(self.n, &w[0])
                else:
                    column_sums(self.n, &self.X[0, j], self.centre[j], &w[0], &unused, &out[at])
                    out[at] *= self.factor[j] * self.factor[j]
        return out.base

    cdef void write(
        self, Py_ssize_t j, Py_ssize_t start, Py_ssize_t rows, double size, vector w, real* out
    ) noexcept nogil:
        """out = size * w * Z[:, j], for the given rows."""
        cdef Py_ssize_t i
        if j == self.p:
            for i in range(rows):
                out[i] = <real> (size * w[start + i])
        elif real is float:
            set_single(rows, &self.X[start, j], self.centre[j], size * self.factor[j], w + start, out)
        else:
            set_weighted(rows, &self.X[start, j], self.centre[j], size * self.factor[j], w + start, out)

    def fill(self, const Py_ssize_t[::1] js, Py_ssize_t start, const double[::1] w, double[::1, :] out):
        """Write w * Z[:, js] to `out`, for as many rows from `start` as it has."""
        cdef Py_ssize_t at
        with nogil:
            for at in range(js.shape[0]):
                self.write(js[at], start, out.shape[0], 1, &w[0], &out[0, at])

    def pack(self, const Py_ssize_t[::1] js, const Py_ssize_t[::1] outputs, const double[:, ::1] w, double[::1] size):
        """Return the rows size * w[outputs] * Z[:, js].T, in single precision."""
        cdef float[:, ::1] out = np.empty((js.shape[0], self.n), np.float32)
        cdef Py_ssize_t at
        with nogil:
            for at in range(js.shape[0]):
                self.write(js[at], 0, self.n, size[at], &w[outputs[at], 0], &out[at, 0])
        return out.base

    def add_gram(
        self, const Py_ssize_t[::1] js, const double[::1] w, Py_ssize_t start, Py_ssize_t stop, real[:, :] out
    ):
        """Add the last rows of AᵀA to `out`, whose own rows are contiguous, for A = (w * Z[:, js])[start:stop]."""
        cdef int new = out.shape[0], known = js.shape[0] - new, rows, depth = min(GRAM_ROWS, stop - start)
        cdef int stride = max(out.strides[0] // <Py_ssize_t> sizeof(real), js.shape[0])
        cdef real[:, ::1] part = np.empty((js.shape[0], depth), np.float32 if real is float else float)
        cdef real one = 1
        cdef Py_ssize_t at, other
        with nogil:
            while start < stop:
                rows = min(depth, stop - start)
                for at in range(js.shape[0]):
                    self.write(js[at], start, rows, 1, &w[0], &part[at, 0])
                if real is float:
                    ssyrk("U", "T", &new, &rows, &one, &part[known, 0], &depth, &one, &out[0, known], &stride)
                    sgemm(
                        "T", "N", &known, &new, &rows, &one, &part[0, 0], &depth, &part[known, 0], &depth,
                        &one, &out[0, 0], &stride,
                    )
                else:
                    dsyrk("U", "T", &new, &rows, &one, &part[known, 0], &depth, &one, &out[0, known], &stride)
                    dgemm(
                        "T", "N", &known, &new, &rows, &one, &part[0, 0], &depth, &part[known, 0], &depth,
                        &one, &out[0, 0], &stride,
                    )
                start += rows
            for start in range(0, new, 16):  # mirror the triangle a band at a time, for the cache's sake
                for at in range(start, new):
                    for other in range(start, min(start + 16, at)):
                        out[other, known + at] = out[at, known + other]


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

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        cdef double amount, shift = 0
        cdef Py_ssize_t column, i
        cdef int64_t at
        for column in range(count):
            if amounts[column] != 0:
                amount = amounts[column] * self.factor[js[column]]
                shift += amounts[column] * self.shift[js[column]]
                for at in range(self.ends[js[column]], self.ends[js[column] + 1]):
                    out[self.rows[at]] += amount * self.values[at]
        for i in range(self.n):
            out[i] += shift

    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        cdef double whole = total(self.n, y)
        cdef Py_ssize_t column
        for column in range(count):
            out[column] += self.dot(js[column], y) + self.shift[js[column]] * whole


def dense_sums(X, const double[::1] w, const double[::1] centre):
    """Return the weighted sums of X - centre and of its square, in one pass over X in either order."""
    cdef Py_ssize_t n = X.shape[0], p = X.shape[1], at
    cdef double[::1] sums = np.zeros(p), squares = np.zeros(p)
    cdef const double[::1] flat = X.ravel("K")
    cdef bint by_column = X.flags.f_contiguous
    with nogil:
        for at in range(p if by_column else n):
            if by_column:
                column_sums(n, &flat[at * n], centre[at], &w[0], &sums[at], &squares[at])
            else:
                add_row_sums(p, &flat[at * p], &centre[0], w[at], &sums[0], &squares[0])
    return sums.base, squares.base


def sparse_sums(X, const double[::1] w, const double[::1] centre):
    """As `dense_sums`, for a CSC matrix."""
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


def gather(const double[:, ::1] X, const Py_ssize_t[::1] js):
    """Return X[:, js] in Fortran order. Eight rows at a time fill whole cache lines of the result."""
    cdef double[::1, :] out = np.empty((X.shape[0], max(js.shape[0], 1)), order="F")
    cdef Py_ssize_t start = 0, at, i
    with nogil:
        while start < X.shape[0]:
            for at in range(js.shape[0]):
                for i in range(start, min(start + 8, X.shape[0])):
                    out[i, at] = X[i, js[at]]
            start += 8
    return out.base[:, : js.shape[0]]
