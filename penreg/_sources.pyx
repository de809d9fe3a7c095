"""Where the loss and its gradient on the working set come from: the rows, or sums over them."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from ._columns cimport Store
from ._kernels cimport add_scaled, weighted_dot
from ._losses cimport Loss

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

    cdef void record(self, Py_ssize_t point) noexcept nogil:
        """Keep what is needed to check the columns outside the working set, as the batch's given point."""


cdef class Rows(Source):
    """The loss of coefficients on the columns `js` of a store, each for one of the outputs (classes)."""

    cdef Store store
    cdef Loss loss
    cdef const double[:, ::1] offset
    cdef const double[::1] inverse_share
    cdef const Py_ssize_t[::1] js, order, bounds
    cdef double[::1] amounts, sums
    cdef double[:, ::1] eta_view, score, scores_view
    cdef Py_ssize_t rows_at_once
    cdef readonly object eta, scores

    def __init__(self, Store store, js, outputs, Loss loss, offset, inverse_share, points, cost):
        self.store, self.loss, self.offset, self.inverse_share, self.cost = store, loss, offset, inverse_share, cost
        order = np.lexsort((js, outputs))
        self.order, self.js = order, js[order]
        self.bounds = outputs[order].searchsorted(np.arange(len(offset) + 1))
        self.amounts, self.sums = np.empty(len(js) + 1), np.empty(len(js) + 1)
        self.eta_view = self.eta = np.empty(offset.shape)
        self.score = np.empty(offset.shape)
        self.scores_view = self.scores = np.empty((points, offset.size))
        # Rows that are still in the cache after giving eta serve the gradient too, so X is read from memory once.
        splits = store.splits_rows and loss.splits_rows
        self.rows_at_once = max(FEWEST_ROWS, CACHED_VALUES // max(len(js), 1)) if splits else store.n

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil:
        cdef Py_ssize_t n = self.store.n, outputs = self.offset.shape[0], size = self.js.shape[0]
        cdef Py_ssize_t start = 0, stop, k, at, first, count
        cdef double value = self.loss.constant, squares = 0
        for at in range(size):
            self.amounts[at], self.sums[at] = b[self.order[at]], 0
        while start < n:
            stop = min(start + self.rows_at_once, n)
            for k in range(outputs):
                first, count = self.bounds[k], self.bounds[k + 1] - self.bounds[k]
                memcpy(&self.eta_view[k, start], &self.offset[k, start], (stop - start) * sizeof(double))
                if count:
                    self.store.combine(count, &self.js[first], &self.amounts[first], start, stop, &self.eta_view[k, 0])
            value += self.loss.evaluate(start, stop, &self.eta_view[0, 0], &self.score[0, 0])
            for k in range(outputs):
                first, count = self.bounds[k], self.bounds[k + 1] - self.bounds[k]
                if count:
                    self.store.project(count, &self.js[first], &self.score[k, 0], start, stop, &self.sums[first])
                squares += weighted_dot(
                    stop - start, &self.inverse_share[start], &self.score[k, start], &self.score[k, start]
                )
            start = stop
        for at in range(size):
            gradient[self.order[at]] = self.sums[at]
        self.spread = sqrt(squares / outputs)
        return value

    cdef void record(self, Py_ssize_t point) noexcept nogil:
        if point < self.scores_view.shape[0]:
            memcpy(&self.scores_view[point, 0], &self.score[0, 0], self.scores_view.shape[1] * sizeof(double))


cdef class Sums(Source):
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
