"""Where the loss and its gradient on the working set come from: the rows, or sums over them."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from penreg._compiled.columns cimport Tile
from penreg._compiled.kernels cimport add_scaled, weighted_dot

cdef enum:
    CACHED_VALUES = 65536  # half a megabyte of X
    FEWEST_ROWS = 1024  # shorter pieces of a column defeat the prefetcher


cdef class Source:
    """The mean loss as a function of the working set's coefficients.

    After `evaluate`, `spread` is the root mean square of the scores. `cost` counts the multiplications of one call.
    """

    def __call__(self, const double[::1] b):
        """Return the loss and its gradient."""
        cdef double[::1] gradient = np.empty(b.shape[0])
        cdef double value
        with nogil:
            value = self.evaluate(&b[0], &gradient[0])
        return value, gradient.base

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil:
        pass

    cdef void record(self, Py_ssize_t point, Py_ssize_t lane) noexcept nogil:
        """Keep what is needed to check the columns outside the working set, as the batch's given point."""


cdef class RowSource(Source):
    """The loss of coefficients on the columns `js` of a store, each for one of the outputs (classes).

    One pass over the columns can evaluate several coefficient vectors, each in its own lane. `eta` is the first lane's,
    and `scores` has room for so many recorded `points`.
    """

    def __init__(self, Store store, js, outputs, Loss loss, offset, inverse_share, points=0, cost=0, lanes=1):
        self.store, self.loss, self.offset, self.inverse_share, self.cost = store, loss, offset, inverse_share, cost
        order = np.lexsort((js, outputs))
        self.order, self.js, self.lanes = order, js[order], lanes
        self.bounds = outputs[order].searchsorted(np.arange(len(offset) + 1))
        self.losses, self.spreads = np.empty(lanes), np.empty(lanes)
        self.amounts, self.sums = np.empty((lanes, len(js) + 1)), np.empty((lanes, len(js) + 1))
        self.etas, self.latest_scores = np.empty((lanes, offset.size)), np.empty((lanes, offset.size))
        self.eta = self.etas.base[0].reshape(offset.shape)
        self.kept_scores = self.scores = np.empty((points, offset.size))
        # Rows that are still in the cache after giving eta serve the gradient too, so X is read from memory once.
        splits = store.splits_rows and loss.splits_rows
        self.rows_at_once = max(FEWEST_ROWS, CACHED_VALUES // (len(js) + 2 * lanes) // 8 * 8) if splits else store.n

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil:
        self.evaluate_lanes(1, b, gradient)
        self.spread = self.spreads[0]
        return self.losses[0]

    cdef int evaluate_lanes(self, Py_ssize_t lanes, vector bs, double* gradients) except -1 nogil:
        """Evaluate the rows of `bs`, and leave the results in `losses`, `spreads` and the rows of `gradients`."""
        cdef Py_ssize_t size = self.js.shape[0], start = 0, lane, at
        for lane in range(lanes):
            self.losses[lane], self.spreads[lane] = self.loss.constant, 0
            for at in range(size):
                self.amounts[lane, at], self.sums[lane, at] = bs[lane * size + self.order[at]], 0
        while start < self.store.n:
            self.evaluate_rows(lanes, start, min(start + self.rows_at_once, self.store.n))
            start += self.rows_at_once
        for lane in range(lanes):
            self.spreads[lane] = sqrt(self.spreads[lane] / self.offset.shape[0])
            for at in range(size):
                gradients[lane * size + self.order[at]] = self.sums[lane, at]
        return 0

    cdef int evaluate_rows(self, Py_ssize_t lanes, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        cdef Py_ssize_t n = self.store.n, outputs = self.offset.shape[0], lane, k
        cdef Tile tile = Tile(start, stop, 0, lanes, self.amounts.shape[1], outputs * n, NULL)
        cdef vector scores
        for k in range(outputs):
            for lane in range(lanes):
                memcpy(&self.etas[lane, k * n + start], &self.offset[k, start], (stop - start) * sizeof(double))
            tile.count = self.bounds[k + 1] - self.bounds[k]
            if tile.count:
                tile.js = &self.js[self.bounds[k]]
                self.store.combine(tile, &self.amounts[0, self.bounds[k]], &self.etas[0, k * n])
        for lane in range(lanes):
            self.losses[lane] += self.loss.evaluate(start, stop, &self.etas[lane, 0], &self.latest_scores[lane, 0])
        for k in range(outputs):
            for lane in range(lanes):
                scores = &self.latest_scores[lane, k * n + start]
                self.spreads[lane] += weighted_dot(stop - start, &self.inverse_share[start], scores, scores)
            tile.count = self.bounds[k + 1] - self.bounds[k]
            if tile.count:
                tile.js = &self.js[self.bounds[k]]
                self.store.project(tile, &self.latest_scores[0, k * n], &self.sums[0, self.bounds[k]])
        return 0

    cdef void record(self, Py_ssize_t point, Py_ssize_t lane) noexcept nogil:
        if point < self.kept_scores.shape[0]:
            memcpy(&self.kept_scores[point, 0], &self.latest_scores[lane, 0], self.etas.shape[1] * sizeof(double))


cdef class SumSource(Source):
    """The quadratic value + gradient @ d + d @ hessian @ d / 2, where d = b - origin.

    It is exact for least squares, whose scores' spread follows from the loss. For any other loss, give `spread`.
    """

    cdef const double[:, ::1] hessian
    cdef const double[::1] origin, gradient
    cdef double value
    cdef bint least_squares

    def __init__(self, origin, value, gradient, hessian, spread=None):
        self.origin, self.value, self.gradient, self.hessian = origin, value, gradient, hessian
        self.least_squares, self.spread, self.cost = spread is None, spread or 0.0, hessian.size

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil:
        cdef Py_ssize_t size = self.origin.shape[0], c
        cdef double value = self.value
        memset(gradient, 0, size * sizeof(double))
        for c in range(size):
            if b[c] != self.origin[c]:
                add_scaled(size, b[c] - self.origin[c], &self.hessian[c, 0], gradient)
        for c in range(size):
            value += (b[c] - self.origin[c]) * (self.gradient[c] + gradient[c] / 2)
            gradient[c] += self.gradient[c]
        if self.least_squares:
            self.spread = sqrt(2 * max(value, 0))
        return value
