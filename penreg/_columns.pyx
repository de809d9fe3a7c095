"""Standardized columns, read straight from the user's dense or sparse matrix."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from ._kernels cimport (
    add_centred4,
    add_row_sums,
    add_weighted,
    centred_dot,
    centred_dot4,
    column_sums,
    set_weighted,
    total,
)


cdef class Store:
    """The columns z[j] = factor[j] * (x[j] - centre[j]) for j < p, and a column p of ones.

    Each is split as z[j] = stored part + shift[j], where the stored part is as sparse as x[j]. `dot`, `add` and `cross`
    work on the stored part alone, and `combine` and `project` on the whole column, for the rows from start to stop.
    """

    def __init__(self, n, centre, factor):
        self.n, self.p, self.centre, self.factor = n, len(centre), centre, factor
        self.shift = np.zeros(self.p + 1)
        self.shift[self.p] = 1

    cdef double dot(self, Py_ssize_t j, vector y) noexcept nogil:
        pass

    cdef void add(self, Py_ssize_t j, double amount, vector w, double* out) noexcept nogil:
        """out += amount * w * column."""

    cdef double cross(self, Py_ssize_t j, Py_ssize_t other, vector w) noexcept nogil:
        """The weighted product of two columns."""

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        """out += Z[:, js] @ amounts."""

    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil:
        """out += y @ Z[:, js]."""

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
        cdef Py_ssize_t count = js.shape[0], width = 32 if self.splits_rows else count, first = 0, row
        cdef double[:, ::1] out = np.zeros((ys.shape[0], count))
        with nogil:
            while first < count:  # a few columns at a time stay in the cache for all of ys
                for row in range(ys.shape[0]):
                    self.project(min(width, count - first), &js[first], &ys[row, 0], 0, self.n, &out[row, first])
                first += width
        return out.base

    def squares(self, const Py_ssize_t[::1] js, const double[::1] w):
        """Return w @ Z[:, js] ** 2."""
        cdef double[::1] out = np.empty(js.shape[0])
        cdef double shift, weight = total(self.n, &w[0])
        cdef Py_ssize_t at
        with nogil:
            for at in range(js.shape[0]):
                shift = self.shift[js[at]]
                out[at] = self.cross(js[at], js[at], &w[0])
                if shift != 0:
                    out[at] += shift * (2 * self.dot(js[at], &w[0]) + shift * weight)
        return out.base


cdef class Dense(Store):
    """Columns of a matrix in Fortran order. They are centred as they are read, so their shift is 0."""

    cdef const double[::1, :] X

    def __init__(self, X, centre, factor):
        super().__init__(X.shape[0], centre, factor)
        self.X, self.splits_rows = X if X.size else np.empty((self.n, 1), order="F"), True

    cdef double dot(self, Py_ssize_t j, vector y) noexcept nogil:
        return self.factor[j] * centred_dot(self.n, &self.X[0, j], self.centre[j], y) if j < self.p else 0

    cdef void add(self, Py_ssize_t j, double amount, vector w, double* out) noexcept nogil:
        if j < self.p:
            add_weighted(self.n, &self.X[0, j], self.centre[j], amount * self.factor[j], w, out)

    cdef double cross(self, Py_ssize_t j, Py_ssize_t other, vector w) noexcept nogil:
        cdef double part[512]
        cdef double result = 0
        cdef Py_ssize_t start = 0, rows
        if j == self.p or other == self.p:
            return 0
        while start < self.n:
            rows = min(512, self.n - start)
            set_weighted(rows, &self.X[start, j], self.centre[j], self.factor[j], w + start, part)
            result += centred_dot(rows, &self.X[start, other], self.centre[other], part)
            start += rows
        return result * self.factor[other]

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

    def fill(self, const Py_ssize_t[::1] js, Py_ssize_t start, const double[::1] w, double[::1, :] out):
        """Write w * Z[:, js] to `out`, for as many rows from `start` as it has."""
        cdef Py_ssize_t at, i, j, rows = out.shape[0]
        with nogil:
            for at in range(js.shape[0]):
                j = js[at]
                if j < self.p:
                    set_weighted(rows, &self.X[start, j], self.centre[j], self.factor[j], &w[start], &out[0, at])
                else:
                    for i in range(rows):
                        out[i, at] = w[start + i]


cdef class Sparse(Store):
    """Columns of a CSC matrix with sorted rows. `combine` and `project` take all rows at once."""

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

    cdef void add(self, Py_ssize_t j, double amount, vector w, double* out) noexcept nogil:
        cdef int64_t at
        amount *= self.factor[j]
        for at in range(self.ends[j], self.ends[j + 1]):
            out[self.rows[at]] += amount * self.values[at] * w[self.rows[at]]

    cdef double cross(self, Py_ssize_t j, Py_ssize_t other, vector w) noexcept nogil:
        cdef double result = 0
        cdef int64_t at, match = self.ends[other], end = self.ends[other + 1]
        for at in range(self.ends[j], self.ends[j + 1]):
            while match < end and self.rows[match] < self.rows[at]:
                match += 1
            if match < end and self.rows[match] == self.rows[at]:
                result += self.values[at] * self.values[match] * w[self.rows[at]]
        return result * self.factor[j] * self.factor[other]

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
