"""Losses as the engine calls them: compiled for the commonest, and on whole arrays for every other."""

import numpy as np

from libc.math cimport NAN, expm1, log
from libc.string cimport memset

from penreg._compiled.kernels cimport (
    cloglog_rows,
    logistic_rows,
    negative_binomial_rows,
    poisson_rows,
    power_rows,
    probit_rows,
    softmax_rows,
    squared_rows,
)


cdef class Loss:
    """The mean loss, Σ share * loss(y, eta), where the shares are the weights divided by their sum."""

    def __init__(self, y, share, constant=0.0):
        self.y, self.share, self.constant, self.splits_rows = y, share, constant, True

    def __call__(self, const double[::1] eta):
        """Return the loss and its derivatives by eta."""
        cdef double[::1] score = np.empty(eta.shape[0])
        cdef Py_ssize_t n = self.share.shape[0] if self.splits_rows else 0  # the others know their own size
        return self.constant + self.evaluate(Piece(0, n, n), &eta[0], &score[0]), score.base

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        """Return the rows' part of the loss, without `constant`, and write its derivatives by eta to `score`."""


cdef class Squared(Loss):
    """y holds one response after another, as eta does."""

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        cdef Py_ssize_t n = self.share.shape[0], k, at
        cdef double loss = 0
        for k in range(self.y.shape[0] // n):
            at = k * rows.stride
            loss += squared_rows(rows.count, &self.y[k * n + rows.start], &self.share[rows.start], eta + at, score + at)
        return loss


cdef class Logistic(Loss):
    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        return logistic_rows(rows.count, &self.y[rows.start], &self.share[rows.start], eta, score)


cdef class Probit(Loss):
    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        return probit_rows(rows.count, &self.y[rows.start], &self.share[rows.start], eta, score)


cdef class Cloglog(Loss):
    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        return cloglog_rows(rows.count, &self.y[rows.start], &self.share[rows.start], eta, score)


cdef class LogPoisson(Loss):
    cdef const double[::1] log_y

    def __init__(self, y, share):
        super().__init__(y, share)
        self.log_y = np.log(np.where(y > 0, y, 1.0))

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        cdef Py_ssize_t first = rows.start
        return poisson_rows(rows.count, &self.y[first], &self.log_y[first], &self.share[first], eta, score)


cdef class LogPower(Loss):
    """The variance is the mean to a power above 1."""

    cdef const double[::1] least
    cdef double power

    def __init__(self, y, share, power):
        super().__init__(y, share)
        self.power, self.least = power, np.log(y) + 1 if power == 2 else y ** (2 - power) / (2 - power) / (power - 1)

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        return power_rows(
            rows.count, self.power, &self.y[rows.start], &self.least[rows.start], &self.share[rows.start], eta, score
        )


cdef class LogNegativeBinomial(Loss):
    cdef const double[::1] least
    cdef double theta

    def __init__(self, y, share, theta):
        super().__init__(y, share)
        self.theta, self.least = theta, theta * np.log1p(y / theta) + y * np.log1p(theta / np.where(y > 0, y, 1.0))

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        return negative_binomial_rows(
            rows.count, self.theta, &self.y[rows.start], &self.least[rows.start], &self.share[rows.start], eta, score
        )


cdef class Softmax(Loss):
    """y holds one class after another, as eta does."""

    def __init__(self, y, share):
        super().__init__(y, share)
        self.sees_differences = True

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        cdef Py_ssize_t n = self.share.shape[0]
        return softmax_rows(
            rows.count, self.y.shape[0] // n, n, rows.stride, &self.y[rows.start], &self.share[rows.start], eta, score
        )


cdef class CumulativeLogit(Loss):
    """The first output is x b, and the others are the thresholds. y holds each row's level.

    The chance of a level between two thresholds is σ(upper - x b) σ(x b - lower) (1 - exp(lower - upper)). So its loss
    is two logistic ones, and a term that all the level's rows share.
    """

    cdef const Py_ssize_t[::1] level
    cdef const double[::1] has_upper, has_lower, zeros
    cdef double[:, ::1] work
    cdef double[::1] spread, thresholds

    def __init__(self, level, share, levels):
        super().__init__(np.ones(len(level)), share)
        self.level, self.zeros, self.work = level, np.zeros(len(level)), np.empty((4, len(level)))
        self.has_upper, self.has_lower = share * (level < levels - 1), share * (level > 0)
        self.spread, self.thresholds = np.zeros(levels), np.zeros(levels + 1)

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        cdef Py_ssize_t levels = self.spread.shape[0], first = rows.start, i, k
        cdef double* upper = &self.work[0, 0]
        cdef double* lower = &self.work[1, 0]
        cdef double* on_upper = &self.work[2, 0]
        cdef double* on_lower = &self.work[3, 0]
        cdef double loss = 0, gap, push
        for k in range(1, levels):
            self.thresholds[k], self.spread[k] = eta[k * rows.stride], 0
            memset(score + k * rows.stride, 0, rows.count * sizeof(double))
        for i in range(rows.count):
            k = self.level[first + i]
            upper[i], lower[i] = self.thresholds[k + 1] - eta[i], self.thresholds[k] - eta[i]
            self.spread[k] += self.share[first + i]
        loss += logistic_rows(rows.count, &self.y[0], &self.has_upper[first], upper, on_upper)
        loss += logistic_rows(rows.count, &self.zeros[0], &self.has_lower[first], lower, on_lower)
        self.spread[0] = self.spread[levels - 1] = 0
        for k in range(1, levels - 1):
            gap = self.thresholds[k + 1] - self.thresholds[k]
            if not gap > 0:
                return NAN
            loss -= self.spread[k] * log(-expm1(-gap))
            self.spread[k] = 1 / expm1(gap)
        for i in range(rows.count):
            k = self.level[first + i]
            push = self.share[first + i] * self.spread[k]
            score[(k + 1 if k + 1 < levels else 0) * rows.stride + i] = on_upper[i] - push
            score[k * rows.stride + i] = on_lower[i] + push
            score[i] = -on_upper[i] - on_lower[i]
        return loss


cdef class ArrayLoss(Loss):
    """A loss written in NumPy: function(eta) returns the loss and its derivatives, both arrays of `size` in all."""

    cdef object function
    cdef Py_ssize_t size

    def __init__(self, function, size):
        self.function, self.size = function, size

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil:
        with gil:
            with np.errstate(all="ignore"):  # a step too far gives inf or NaN, and the line search takes it back
                value, derivatives = self.function(np.array(<double[:self.size]> <double*> eta))
            np.asarray(<double[:self.size]> score)[:] = derivatives.ravel()
            return value


def running_sums(const double[:, ::1] values, const Py_ssize_t[::1] segment, bint backward):
    """Return the cumulative sums down the rows, starting afresh wherever `segment` changes."""
    cdef double[:, ::1] out = np.array(values)
    cdef Py_ssize_t count = out.shape[0], step, row, previous, column
    with nogil:
        for step in range(1, count):
            row = count - 1 - step if backward else step
            previous = row + 1 if backward else row - 1
            if segment[row] == segment[previous]:
                for column in range(out.shape[1]):
                    out[row, column] += out[previous, column]
    return out.base
