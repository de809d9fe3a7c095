"""A point of a piecewise-linear problem with its dual, and the removal of the rounding errors that pivots leave.

Every row and slot remembers its side of each kink and its gap to it. Ties are ordinary, so a gap is never left at 0:
it becomes a random number near 1e-150. Floating point carries such gaps at full precision while the point stands
still, which makes them a symbolic perturbation (as in Wolfe's method): pivots cannot cycle, and no answer is changed.
"""

import numpy as np

from libc.math cimport fabs, fmax, fmin, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport ddot, dgemv

from penreg._compiled.kernels cimport vector
from penreg._compiled.simplex.tableau cimport (
    CEILING, FREE, LOOSE, LOWER, UPPER, ZERO, Slot, Sum, Tableau, add_term, finish, tie_sign
)

cdef extern from "kernels.h" nogil:
    """
    /* Add factor[k] * form to each of four rows, and then the rows' shares to the sums and the squares. */
    KERNEL void update_and_price(
        ptrdiff_t n, double **rows, const double *factor, const double *form, const double *slope, const double *weight,
        double *sum, double *squares
    ) {
        double *r0 = rows[0], *r1 = rows[1], *r2 = rows[2], *r3 = rows[3];
        double f0 = factor[0], f1 = factor[1], f2 = factor[2], f3 = factor[3];
        double s0 = slope[0], s1 = slope[1], s2 = slope[2], s3 = slope[3];
        double w0 = weight[0], w1 = weight[1], w2 = weight[2], w3 = weight[3];
        VECTORIZE(simd)
        for (ptrdiff_t e = 0; e < n; e++) {
            double x = form[e], a = r0[e] + f0 * x, b = r1[e] + f1 * x, c = r2[e] + f2 * x, d = r3[e] + f3 * x;
            r0[e] = a, r1[e] = b, r2[e] = c, r3[e] = d;
            sum[e] += s0 * a + s1 * b + s2 * c + s3 * d;
            squares[e] += w0 * a * a + w1 * b * b + w2 * c * c + w3 * d * d;
        }
    }
    """
    void update_and_price(
        Py_ssize_t n, double** rows, vector factor, vector form, vector slope, vector weight, double* sum,
        double* squares,
    )

cdef int ONE = 1
cdef double MOST_GROWTH = 1e4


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
        self.reduced, self.length, self.blank = np.zeros((3, self.width))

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
        cdef Sum total
        cdef Py_ssize_t j
        cdef double factor
        total.out, total.size, total.count = &self.rate[0], count, 0
        memset(total.out, 0, count * sizeof(double))
        for j in range(self.width):
            factor = self.slots[j].rate if rates else self.slots[j].value * (tie_sign(&self.slots[j]) == 0)
            add_term(&total, factor, &self.block[0, j])
        finish(&total)

    cdef void price(self) noexcept nogil:
        """Make the pending exchange, and find the free slots' share of each edge's slope and of its squared length."""
        cdef double* rows[4]
        cdef double factor[4]
        cdef double slope[4]
        cdef double weight[4]
        cdef double pivot = 1
        cdef Slot* slot
        cdef Py_ssize_t group, f, k
        memset(&self.reduced[0], 0, self.width * sizeof(double))
        memset(&self.length[0], 0, self.width * sizeof(double))
        if self.pending >= 0:
            pivot, self.form[self.pending] = self.form[self.pending], -1
        else:
            self.clear_form()
        for group in range((self.n_free + 3) // 4):
            for k in range(4):
                f = 4 * group + k
                rows[k], factor[k], slope[k], weight[k] = &self.blank[0], 0, 0, 0
                if f < self.n_free:
                    slot, rows[k] = &self.slots[self.free[f]], &self.edges[f, 0]
                    slope[k] = self.lam * (slot.side * slot.l1 + slot.l2 * slot.value) - slot.pull
                    weight[k] = slot.size * slot.size
                    if self.pending >= 0:
                        factor[k], rows[k][self.pending] = -rows[k][self.pending] / pivot, 0
            update_and_price(self.width, rows, factor, &self.form[0], slope, weight, &self.reduced[0], &self.length[0])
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

    cdef double slot_noise(self, Slot* slot, double level, double nearest) noexcept nogil:
        """The rounding error of a slot's value, if that of eta is in proportion to `level`.

        It is worked out only if it could reach the `nearest` kink.
        """
        cdef double squares = 0, least = 8 * self.rounding * level / slot.size
        cdef Py_ssize_t e
        if slot.hold != FREE:
            return least * (slot.hold == LOOSE)
        if nearest > least * (1 + MOST_GROWTH):
            return least
        for e in range(self.width):
            if 0 <= self.owner[e] < self.n:
                squares += self.edges[slot.place, e] * self.edges[slot.place, e]
        return least * (1 + fmin(sqrt(squares) * slot.size, MOST_GROWTH))

    cdef int settle_slot(self, Slot* slot, double level) noexcept nogil:
        """Measure a slot's gaps, and put it exactly on a kink that it misses by rounding alone."""
        cdef double reach = slot.capped * self.slots[CEILING].value
        cdef double upper = slot.upper + reach, lower = slot.lower - reach
        cdef double nearest = min(fabs(slot.value), upper - slot.value, slot.value - lower)
        cdef double noise = self.slot_noise(slot, level, nearest), shift = noise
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
