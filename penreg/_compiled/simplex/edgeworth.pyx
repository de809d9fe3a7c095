"""Edgeworth's coordinate descent: each step moves one coefficient to a weighted median (Wu and Lange, section 3)."""

import numpy as np

from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_blas cimport daxpy, ddot

from penreg._compiled.simplex.kinks cimport Kink, Stop, descend
from penreg._compiled.simplex.tableau cimport Slot

cdef int ONE = 1


cdef class Edgeworth:
    """Coordinate steps on the slots' values, which change in place with the residuals. They may stall at a corner."""

    cdef const double[::1, :] block
    cdef const double[::1] above, below
    cdef double[::1] residual, scores
    cdef Py_ssize_t[::1] elbows
    cdef Slot[::1] slots
    cdef unsigned char[::1] kinks
    cdef double lam, flat
    cdef int n, n_elbows

    def __init__(self, block, slots, residual, above, below, double lam):
        self.block, self.slots, self.residual, self.above, self.below = block, slots, residual, above, below
        self.n, self.lam = len(residual), lam
        self.flat = 1e-9 * np.maximum(above, below).sum()
        self.kinks = np.empty((self.n + 2) * sizeof(Kink), np.uint8)
        self.scores, self.elbows = np.empty(self.n), np.empty(self.n, np.intp)
        self.score()

    def cycle(self):
        """Step along each coordinate in turn. Return whether any moved."""
        cdef Py_ssize_t j
        cdef bint moved = False
        with nogil:
            for j in range(self.slots.shape[0]):
                moved |= self.step(j)
        return moved

    def greedy(self):
        """Step along the coordinate of the steepest directional derivative. Return whether it moved."""
        cdef Py_ssize_t j, best = 0
        cdef double up, down, steepest = 0
        cdef bint moved
        with nogil:
            for j in range(self.slots.shape[0]):
                up, down = self.slopes(j)
                if min(up, down) < steepest * self.slots[j].size:
                    best, steepest = j, min(up, down) / self.slots[j].size
            moved = self.step(best)
        return moved

    cdef void score(self) noexcept nogil:
        """Find the loss's slope in each row, and list the rows at their kinks, which have none."""
        cdef Py_ssize_t i
        self.n_elbows = 0
        for i in range(self.n):
            self.scores[i] = self.below[i] * (self.residual[i] < 0) - self.above[i] * (self.residual[i] > 0)
            self.elbows[self.n_elbows] = i
            self.n_elbows += self.residual[i] == 0

    cdef (double, double) slopes(self, Py_ssize_t j) noexcept nogil:
        """The forward and backward directional derivatives."""
        cdef Slot* slot = &self.slots[j]
        cdef double z, smooth = self.lam * slot.l2 * slot.value, up = 0, down = 0, l1 = self.lam * slot.l1
        cdef Py_ssize_t i, k
        smooth += ddot(&self.n, <double*>&self.block[0, j], &ONE, &self.scores[0], &ONE)
        for k in range(self.n_elbows):
            i = self.elbows[k]
            z = self.block[i, j]
            up += max(z * self.below[i], -z * self.above[i])
            down += max(-z * self.below[i], z * self.above[i])
        up += smooth + (l1 if slot.value >= 0 else -l1)
        down += -smooth + (l1 if slot.value <= 0 else -l1)
        return up if slot.value < slot.upper else INFINITY, down if slot.value > slot.lower else INFINITY

    cdef bint step(self, Py_ssize_t j) noexcept nogil:
        cdef Slot* slot = &self.slots[j]
        cdef Kink* kinks = <Kink*>&self.kinks[0]
        cdef Py_ssize_t i, count = 1, at_wall = self.n, at_zero = self.n + 1
        cdef double up, down, sign, rate, wall, change
        cdef Stop stop
        up, down = self.slopes(j)
        if min(up, down) >= -self.flat * slot.size:
            return False
        sign, wall = (1.0, slot.upper) if up < down else (-1.0, slot.lower)
        kinks[0] = Kink(fabs(wall - slot.value), INFINITY, at_wall)
        if sign * slot.value < 0:
            kinks[1] = Kink(fabs(slot.value), 2 * self.lam * slot.l1, at_zero)
            count += 1
        for i in range(self.n):
            rate = sign * self.block[i, j]
            kinks[count] = Kink(self.residual[i] / rate, fabs(rate) * (self.above[i] + self.below[i]), i)
            count += rate * self.residual[i] > 0
        stop = descend(kinks, count, min(up, down), self.lam * slot.l2, 0.5 * self.flat * slot.size)
        if not stop.step < INFINITY:
            return False
        change = -sign * stop.step
        daxpy(&self.n, &change, <double*>&self.block[0, j], &ONE, &self.residual[0], &ONE)
        slot.value = wall if stop.term == at_wall else slot.value - change
        if 0 <= stop.term < self.n:
            self.residual[stop.term] = 0
        self.score()
        return True
