"""A point of a piecewise-linear problem with its dual, and the removal of the rounding errors that pivots leave.

Every row and slot remembers its side of each kink and its gap to it. Ties are ordinary, so a gap is never left at 0:
it becomes a random number near 1e-150. Floating point carries such gaps at full precision while the point stands
still, which makes them a symbolic perturbation (as in Wolfe's method): pivots cannot cycle, and no answer is changed.
"""

import numpy as np

from libc.math cimport fabs, fmax, fmin, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemv

from penreg._tableau cimport CEILING, FREE, LOOSE, LOWER, UPPER, ZERO, Slot, Tableau, tie_sign

cdef extern from "_kernels.h" nogil:
    """
    KERNEL void add_prices(ptrdiff_t n, double slope, double weight, const double *row, double *sum, double *squares) {
        VECTORIZE(simd)
        for (ptrdiff_t e = 0; e < n; e++) {
            double rate = row[e];
            sum[e] += slope * rate;
            squares[e] += weight * rate * rate;
        }
    }
    """
    void add_prices(Py_ssize_t n, double slope, double weight, const double* row, double* sum, double* squares)

cdef int ONE = 1


cdef class Corner(Tableau):
    """The rows' state. `side` is the sign of eta - target, 0 for an elbow; `dual` is minus the loss's slope.

    Pivots follow only the first `near` rows. `astray` says that another has been found on the wrong side.
    """

    def __init__(self, target, above, below, dual, side, gap, double typical):
        """`typical` is the size of a target, below which rounding errors are not expected to fall."""
        self.target, self.above, self.below, self.dual = target, above, below, dual
        self.side, self.gap, self.rate = side, gap, np.zeros(len(target))
        self.tolerance = 1e-12 * np.maximum(above, below).sum()
        self.typical, self.seed = typical, 1

    def attach(self, *arrays):
        Tableau.attach(self, *arrays)
        self.reduced, self.length = np.empty((2, self.width))

    cdef double nudge(self) noexcept nogil:
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's generator
        return 1e-150 * (0.1 + (self.seed >> 11) / 9007199254740992.0)

    cdef void set_side(self, Py_ssize_t i, double side) noexcept nogil:
        cdef double dual = -self.below[i] if side > 0 else self.above[i]
        cdef double change = dual - self.dual[i]
        cdef Py_ssize_t j
        self.side[i], self.dual[i] = side, dual
        for j in range(self.width):
            self.slots[j].pull += change * self.block[i, j]

    cdef void combine(self, int count, bint rates) noexcept nogil:
        """Fill `rate` with the first rows times the slots' values or rates. The ceiling stands for those tied at it."""
        cdef double* out = &self.rate[0]
        cdef Py_ssize_t j
        cdef double factor
        memset(out, 0, count * sizeof(double))
        for j in range(self.width):
            factor = self.slots[j].rate if rates else self.slots[j].value * (tie_sign(&self.slots[j]) == 0)
            if factor != 0:
                daxpy(&count, &factor, &self.block[0, j], &ONE, out, &ONE)

    cdef void price(self) noexcept nogil:
        """The free slots' share of each edge's slope and of its squared length."""
        cdef double* reduced = &self.reduced[0]
        cdef double* length = &self.length[0]
        cdef Slot* slot
        cdef Py_ssize_t f, width = self.width
        cdef double slope
        memset(reduced, 0, width * sizeof(double))
        memset(length, 0, width * sizeof(double))
        for f in range(self.n_free):
            if self.pending >= 0:
                self.exchange(f, self.pending)
            slot = &self.slots[self.free[f]]
            slope = self.lam * (slot.side * slot.l1 + slot.l2 * slot.value) - slot.pull
            add_prices(width, slope, slot.size * slot.size, &self.edges[f, 0], reduced, length)
        self.pending = -1

    cdef void place_held(self) noexcept nogil:
        """Put the held slots exactly on their kinks, the ceiling first."""
        cdef Slot* slot
        cdef Py_ssize_t j
        for j in range(self.width):
            slot = &self.slots[j]
            if slot.hold < LOOSE:
                slot.value = 0 if slot.hold == ZERO else slot.upper if slot.hold == UPPER else slot.lower
                slot.value += tie_sign(slot) * self.slots[CEILING].value

    cdef int settle_point(self) noexcept nogil:
        """Refine the point until the elbows are exact, and measure all gaps afresh. Count the sides that were wrong."""
        cdef double* eta = &self.rate[0]
        cdef Py_ssize_t e, f, i, j, _
        cdef double miss, level = self.typical + 1e-6 * self.longest_move
        cdef int wrong = 0
        self.place_held()
        for _ in range(2):
            self.combine(self.near, False)
            for e in range(self.width):
                i = self.owner[e]
                self.form[e] = self.target[i] - eta[i] if 0 <= i < self.n else 0
            for f in range(self.n_free):
                self.slots[self.free[f]].value += ddot(&self.width, &self.edges[f, 0], &ONE, &self.form[0], &ONE)
        self.combine(self.n, False)
        for j in range(self.width):
            level += self.slots[j].size * fabs(self.slots[j].value)
        for i in range(self.n):
            miss = self.side[i] * (eta[i] - self.target[i])
            if self.side[i] and self.settle_gap(&self.gap[i], miss, self.rounding * (level + fabs(self.target[i]))):
                self.set_side(i, -self.side[i])
                wrong += i < self.near
                self.astray |= i >= self.near
        for j in range(self.width):
            wrong += self.settle_slot(&self.slots[j], level)
        return wrong

    cdef double slot_noise(self, Slot* slot, double level) noexcept nogil:
        """The rounding error of a slot's value, if that of eta is in proportion to `level`."""
        cdef double squares = 0
        cdef Py_ssize_t e
        if slot.hold != FREE:
            return 8 * self.rounding * level / slot.size * (slot.hold == LOOSE)
        for e in range(self.width):
            if 0 <= self.owner[e] < self.n:
                squares += self.edges[slot.place, e] * self.edges[slot.place, e]
        return 8 * self.rounding * level / slot.size * (1 + fmin(sqrt(squares) * slot.size, 1e4))

    cdef int settle_slot(self, Slot* slot, double level) noexcept nogil:
        """Measure a slot's gaps, and put it exactly on a kink that it misses by rounding alone."""
        cdef double reach = slot.capped * self.slots[CEILING].value
        cdef double upper = slot.upper + reach, lower = slot.lower - reach
        cdef double noise = self.slot_noise(slot, level), shift = noise
        if self.lam * slot.l2 > 0:  # a shift that the ridge term notices would be undone by the next step
            shift = fmin(noise, 0.1 * self.tolerance * slot.size / (self.lam * slot.l2))
        if -(noise if slot.l1 else shift) <= slot.side * slot.value <= shift:
            slot.value = 0
        if slot.value >= upper - shift or tie_sign(slot) > 0:
            slot.value = upper
        if slot.value <= lower + shift or tie_sign(slot) < 0:
            slot.value = lower
        self.settle_gap(&slot.gap[<int>UPPER], upper - slot.value, 0)
        self.settle_gap(&slot.gap[<int>LOWER], slot.value - lower, 0)
        if self.settle_gap(&slot.gap[<int>ZERO], slot.side * slot.value, 0):
            slot.side = -slot.side
            return 1
        return 0

    cdef bint settle_gap(self, double* gap, double found, double noise) noexcept nogil:
        """Store a measured gap, and say if it is negative. One within the noise keeps its perturbation."""
        if fabs(found) > noise:
            gap[0] = fabs(found)
        elif not 0 < gap[0] <= fmax(noise, 1e-100):
            gap[0] = self.nudge()
        return found < -noise

    cdef void settle_dual(self) noexcept nogil:
        """Give the elbows the duals that leave no slope along the free slots, and measure the pulls afresh."""
        cdef double one = 1, zero = 0
        cdef Py_ssize_t e
        for e in range(self.width):
            if 0 <= self.owner[e] < self.n:
                self.dual[self.owner[e]] += self.reduced[e]
        dgemv("T", &self.n, &self.width, &one, &self.block[0, 0], &self.n, &self.dual[0], &ONE, &zero,
              &self.form[0], &ONE)
        for e in range(self.width):
            self.slots[e].pull = self.form[e]
        self.price()
