"""Where the loss and its gradient on the working set come from: the rows, or sums over them."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from penreg._compiled.columns cimport Tile
from penreg._compiled.kernels cimport add_scaled, weighted_dot
from penreg._compiled.losses cimport Piece

cdef enum:
    CACHED_VALUES = 65536  # half a megabyte of X
    FEWEST_ROWS = 1048  # shorter pieces of a column defeat the prefetcher, and a power of two the cache


cdef class Source:
    """The mean loss as a function of the working set's coefficients.

    After `evaluate`, `spread` is the root mean square of the scores. `cost` counts the multiplications of one call.
    """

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
        # Rows that are still in the cache after giving eta serve the gradient too, so X is read from memory once.
        cached = max(FEWEST_ROWS, store.fewest_rows, CACHED_VALUES // (len(js) + 2 * lanes * len(offset)) // 8 * 8)
        self.rows_at_once = min(cached, store.n) if store.splits_rows and loss.splits_rows else store.n
        self.etas, self.piece_scores = np.empty((2, lanes, len(offset), self.rows_at_once))
        self.is_split = self.rows_at_once < store.n
        # Where all classes have the same columns, the last one's products follow from the others'.
        self.skips_last = self.is_split and loss.sees_differences and np.array_equal(
            js[order], np.tile(js[outputs == 0], len(offset))
        ) and np.ptp(np.diff(self.bounds)) == 0
        self.whole_eta = self.eta = np.empty(offset.shape) if self.is_split else np.asarray(self.etas[0])
        self.kept_scores = self.scores = np.empty((points, *offset.shape))
        self.latest_scores = self.piece_scores
        if self.is_split:
            self.latest_scores = np.empty((lanes * (points > 0), *offset.shape))

    def at_each(self, const double[:, ::1] bs):
        """Return the loss, its gradient and the spread at each row of `bs`."""
        cdef double[:, ::1] gradients = np.empty_like(bs)
        cdef double[::1] losses = np.empty(len(bs)), spreads = np.empty(len(bs))
        cdef Py_ssize_t at
        with nogil:
            for at in range(bs.shape[0]):
                if at % self.lanes == 0:
                    self.evaluate_lanes(min(self.lanes, bs.shape[0] - at), &bs[at, 0], &gradients[at, 0])
                losses[at], spreads[at] = self.losses[at % self.lanes], self.spreads[at % self.lanes]
        return losses.base, gradients.base, spreads.base

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil:
        self.evaluate_lanes(1, b, gradient)
        self.spread = self.spreads[0]
        return self.losses[0]

    cdef int evaluate_lanes(self, Py_ssize_t lanes, vector bs, double* gradients) except -1 nogil:
        """Evaluate the rows of `bs`, and leave the results in `losses`, `spreads` and the rows of `gradients`."""
        cdef Py_ssize_t size = self.js.shape[0], start = 0, lane, at
        cdef Py_ssize_t width = self.bounds[1], last = size - width if self.skips_last else 0
        for lane in range(lanes):
            self.losses[lane], self.spreads[lane] = self.loss.constant, 0
            for at in range(size):
                self.amounts[lane, at], self.sums[lane, at] = bs[lane * size + self.order[at]], 0
            for at in range(last):
                self.amounts[lane, at] -= self.amounts[lane, last + at % width]
        while start < self.store.n:
            self.evaluate_rows(lanes, start, min(start + self.rows_at_once, self.store.n))
            start += self.rows_at_once
        for lane in range(lanes):
            self.spreads[lane] = sqrt(self.spreads[lane] / self.offset.shape[0])
            for at in range(last):
                self.sums[lane, last + at % width] -= self.sums[lane, at]
            for at in range(size):
                gradients[lane * size + self.order[at]] = self.sums[lane, at]
        return 0

    cdef int evaluate_rows(self, Py_ssize_t lanes, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        cdef Py_ssize_t outputs = self.offset.shape[0], size = (stop - start) * sizeof(double), lane, k
        cdef Tile tile = Tile(start, stop, 0, lanes, self.amounts.shape[1], outputs * self.rows_at_once, NULL)
        cdef Piece rows = Piece(start, stop - start, self.rows_at_once)
        cdef vector scores
        for k in range(outputs):
            for lane in range(lanes):
                memcpy(&self.etas[lane, k, 0], &self.offset[k, start], size)
            tile.count = self.bounds[k + 1] - self.bounds[k]
            if tile.count and k < outputs - self.skips_last:
                tile.js = &self.js[self.bounds[k]]
                self.store.combine(tile, &self.amounts[0, self.bounds[k]], &self.etas[0, k, 0])
            if self.is_split:
                memcpy(&self.whole_eta[k, start], &self.etas[0, k, 0], size)
        for lane in range(lanes):
            self.losses[lane] += self.loss.evaluate(rows, &self.etas[lane, 0, 0], &self.piece_scores[lane, 0, 0])
        for k in range(outputs):
            for lane in range(lanes):
                scores = &self.piece_scores[lane, k, 0]
                self.spreads[lane] += weighted_dot(rows.count, &self.inverse_share[start], scores, scores)
                if self.is_split and self.kept_scores.shape[0]:
                    memcpy(&self.latest_scores[lane, k, start], scores, size)
            tile.count = self.bounds[k + 1] - self.bounds[k]
            if tile.count and k < outputs - self.skips_last:
                tile.js = &self.js[self.bounds[k]]
                self.store.project(tile, &self.piece_scores[0, k, 0], &self.sums[0, self.bounds[k]])
        return 0

    cdef void record(self, Py_ssize_t point, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t size = self.offset.shape[0] * self.store.n * sizeof(double)
        if point < self.kept_scores.shape[0]:
            memcpy(&self.kept_scores[point, 0, 0], &self.latest_scores[lane, 0, 0], size)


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
