"""Standardized columns, read straight from the user's dense matrix."""

import numpy as np

from scipy.linalg.cython_blas cimport dgemm, dsyrk, sgemm, ssyrk

from penreg._compiled.kernels cimport (
    add_centred4,
    add_centred4x4,
    add_constant,
    add_row_sums,
    centred_dot4,
    centred_dot4x4,
    column_sums,
    dot4x3,
    set_single,
    set_weighted,
    singles_dot4x3,
    total,
)


ctypedef fused real:
    float
    double

cdef enum:
    BAND_ROWS = 2048  # of sixteen vectors, which stay in the cache
    GRAM_BYTES = 3072  # of a column: about the depth of one block of a BLAS product
    NARROW = 128  # columns, which BLAS would take longer to pack than to multiply


cdef class Store:
    """The columns z[j] = factor[j] * (x[j] - centre[j]) for j < p, and a column p of ones.

    One that `splits_rows` takes a tile of some of the rows, which repays its set-up from `fewest_rows` on.
    """

    def __init__(self, n, centre, factor):
        self.n, self.p, self.centre, self.factor = n, len(centre), centre, factor

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil:
        """out += amounts @ Z.T, on the tile."""

    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil:
        """out += ys @ Z, on the tile."""

    def times(self, const Py_ssize_t[::1] js, const double[:, ::1] amounts):
        """Return amounts @ Z[:, js].T."""
        cdef double[:, ::1] out = np.zeros((amounts.shape[0], self.n))
        cdef Tile tile = Tile(0, 0, js.shape[0], amounts.shape[0], js.shape[0], self.n, NULL)
        with nogil:
            while tile.count and tile.depth and next_band(self, &tile):
                tile.js = &js[0]
                self.combine(tile, &amounts[0, 0], &out[0, tile.start])
        return out.base

    def products(self, const Py_ssize_t[::1] js, const double[:, ::1] ys):
        """Return ys @ Z[:, js]. For a few vectors, BLAS would spend longer on packing X."""
        cdef double[:, ::1] out = np.zeros((ys.shape[0], js.shape[0]))
        cdef Tile tile = Tile(0, 0, js.shape[0], ys.shape[0], js.shape[0], self.n, NULL)
        with nogil:
            while tile.count and tile.depth and next_band(self, &tile):
                tile.js = &js[0]
                self.project(tile, &ys[0, tile.start], &out[0, 0])
        return out.base


cdef inline bint next_band(Store store, Tile* tile) noexcept nogil:
    tile.start = tile.stop
    tile.stop = store.n
    if store.splits_rows and tile.depth > 1:
        tile.stop = min(tile.start + max(BAND_ROWS, store.fewest_rows), store.n)
    return tile.start < tile.stop


cdef struct Quartet:
    # Columns that a kernel reads together. If fewer than four are held, the first stands in for the others.
    Py_ssize_t held
    Py_ssize_t at[4]
    vector x[4]
    double centre[4]
    double factor[4]


cdef void combine_quartet(Quartet* four, Tile* tile, vector amounts, double* out) noexcept nogil:
    cdef double factors[16]
    cdef double* outs[4]
    cdef Py_ssize_t first = 0, depth, i, k
    while first < tile.depth:
        depth = min(4, tile.depth - first)
        for k in range(depth):
            outs[k] = out + (first + k) * tile.long_stride
            for i in range(4):
                factors[4 * k + i] = four.factor[i] * amounts[(first + k) * tile.short_stride + four.at[i]]
        if depth > 1:
            for k in range(depth, 4):  # add nothing to the first again
                outs[k] = outs[0]
                for i in range(4):
                    factors[4 * k + i] = 0
            add_centred4x4(tile.stop - tile.start, four.x, four.centre, factors, outs)
        else:
            add_centred4(tile.stop - tile.start, four.x, four.centre, factors, outs[0])
        first += depth


cdef void project_quartet(Quartet* four, Tile* tile, vector ys, double* out) noexcept nogil:
    cdef double sums[16]
    cdef vector y[4]
    cdef Py_ssize_t first = 0, depth, i, k
    while first < tile.depth:
        depth = min(4, tile.depth - first)
        for k in range(4):
            y[k] = ys + (first + min(k, depth - 1)) * tile.long_stride
        if depth > 1:
            centred_dot4x4(tile.stop - tile.start, four.x, four.centre, y, sums)
        else:
            centred_dot4(tile.stop - tile.start, four.x, four.centre, y[0], sums)
        for k in range(depth):
            for i in range(four.held):
                out[(first + k) * tile.short_stride + four.at[i]] += sums[4 * k + i] * four.factor[i]
        first += depth


cdef void add_narrow_gram(Py_ssize_t rows, real[:, ::1] part, real[:, :] out) noexcept nogil:
    """Add the last rows of part @ part.T to `out`, as far as the diagonal."""
    cdef Py_ssize_t size = part.shape[0], known = size - out.shape[0], first, second, i, k
    cdef const real* x[4]
    cdef const real* y[3]
    cdef real sums[12]
    for second in range(known, size, 3):
        for k in range(3):
            y[k] = &part[min(second + k, size - 1), 0]
        for first in range(0, min(second + 3, size), 4):
            for i in range(4):
                x[i] = &part[min(first + i, size - 1), 0]
            if real is float:
                singles_dot4x3(rows, x, y, sums)
            else:
                dot4x3(rows, x, y, sums)
            for k in range(min(3, size - second)):
                for i in range(min(4, size - first)):
                    out[second + k - known, first + i] += sums[4 * k + i]


cdef class Dense(Store):
    """Contiguous columns. They are read four at a time, once for all the vectors."""

    cdef const double[:, :] X

    def __init__(self, X, centre, factor):
        super().__init__(X.shape[0], centre, factor)
        self.X, self.splits_rows = X if X.size else np.empty((self.n, 1), order="F"), True

    cdef inline void hold(self, Quartet* four, Tile* tile, Py_ssize_t at) noexcept nogil:
        cdef Py_ssize_t i, j = tile.js[at]
        for i in range(four.held, four.held + 1 if four.held else 4):
            four.at[i], four.x[i], four.centre[i], four.factor[i] = at, &self.X[tile.start, j], self.centre[j], 0
        four.factor[four.held] = self.factor[j]
        four.held += 1

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil:
        cdef Quartet four
        cdef Py_ssize_t at, k
        cdef double amount
        four.held = 0
        for at in range(tile.count):
            for k in range(tile.depth):
                amount = amounts[k * tile.short_stride + at]
                if tile.js[at] == self.p:
                    add_constant(tile.stop - tile.start, amount, out + k * tile.long_stride)
                elif amount != 0:
                    self.hold(&four, &tile, at)
                    break
            if four.held == 4 or (four.held and at == tile.count - 1):
                combine_quartet(&four, &tile, amounts, out)
                four.held = 0

    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil:
        cdef Quartet four
        cdef Py_ssize_t at, k
        four.held = 0
        for at in range(tile.count):
            if tile.js[at] == self.p:
                for k in range(tile.depth):
                    out[k * tile.short_stride + at] += total(tile.stop - tile.start, ys + k * tile.long_stride)
            else:
                self.hold(&four, &tile, at)
            if four.held == 4 or (four.held and at == tile.count - 1):
                project_quartet(&four, &tile, ys, out)
                four.held = 0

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
        cdef int new = out.shape[0], known = js.shape[0] - new
        cdef int rows, depth = min(GRAM_BYTES // <int> sizeof(real), stop - start)
        cdef int stride = max(out.strides[0] // <Py_ssize_t> sizeof(real), js.shape[0])
        cdef real[:, ::1] part = np.empty((js.shape[0], depth), np.float32 if real is float else float)
        cdef real one = 1
        cdef Py_ssize_t at, other
        with nogil:
            while start < stop:
                rows = min(depth, stop - start)
                for at in range(js.shape[0]):
                    self.write(js[at], start, rows, 1, &w[0], &part[at, 0])
                if js.shape[0] <= NARROW:
                    add_narrow_gram(rows, part, out)
                elif real is float:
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


def gather(const double[:, ::1] X, const Py_ssize_t[::1] js, double[::1, :] out, Py_ssize_t first):
    """Copy X[:, js] to the columns of `out` from `first` on. Eight rows at a time fill whole cache lines there."""
    cdef Py_ssize_t start = 0, at, i
    with nogil:
        while start < X.shape[0]:
            for at in range(js.shape[0]):
                for i in range(start, min(start + 8, X.shape[0])):
                    out[i, first + at] = X[i, js[at]]
            start += 8
