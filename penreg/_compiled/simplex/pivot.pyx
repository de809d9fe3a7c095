"""Descent along edges to the exact minimum of a piecewise-linear loss with a polyhedral or ridge penalty.

Each pivot takes the steepest edge and follows it across kinks for as long as the objective falls, as in Barrodale
and Roberts's simplex method. Any corner is a valid start, so lam and the penalty may change between runs.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmax, sqrt

from penreg._compiled.simplex.corner cimport Corner, has_kink
from penreg._compiled.simplex.kinks cimport Kink, Stop, descend
from penreg._compiled.simplex.tableau cimport CEILING, FACE, FREE, LOOSE, LOWER, UPPER, ZERO, Slot, tie_sign


cpdef enum Outcome:
    OPTIMAL
    PAUSED  # the caller may handle interrupts, and run again
    DRIFTED  # the edges no longer keep the elbows, and need refining
    ASTRAY  # the rows beyond the near ones matter
    STUCK

cdef double WORK_PER_RUN = 2e8  # multiplications: about a tenth of a second
cdef double ROUNDING = 2e-15, MOST_ROUNDING = 1e-10
cdef int PIVOTS_PER_SETTLING = 128


cdef struct Ray:
    Py_ssize_t edge  # -1 if no edge descends
    double sign
    double slope
    double length
    double curvature
    double drift  # how fast the elbows move, which should be not at all
    bint curved  # whether the ridge term changes along it, whatever lam


cdef class Simplex(Corner):
    """The pivots. A kink's term is its row i, or n + 3j + hold for slot j."""

    cdef unsigned char[::1] kinks
    cdef readonly long long pivots
    cdef bint moved

    def attach(self, *arrays):
        Corner.attach(self, *arrays)
        self.kinks = np.empty((self.n + 3 * self.width) * sizeof(Kink), np.uint8)
        self.moved = True

    def begin(self, double lam):
        """Set lam for the runs that follow."""
        self.lam, self.rounding, self.pivots = lam, ROUNDING, 0

    def run(self, int near):
        """Pivot for a moment among the first `near` rows, which include the elbows, and return an Outcome."""
        cdef Outcome outcome
        self.near, self.astray = near, False
        with nogil:
            outcome = self.pivot_to_minimum()
        return outcome

    cdef Outcome pivot_to_minimum(self) noexcept nogil:
        cdef double work = 0
        cdef bint settled = True
        cdef Ray ray
        self.price()
        self.settle()
        while work < WORK_PER_RUN:
            work += (self.near + 4.0 * self.width) * (self.n_free + 40)
            ray = self.steepest()
            if ray.edge < 0:
                if settled:
                    self.settle_dual()
                    return OPTIMAL
                self.settle()
                settled = True
                continue
            if self.astray:
                return ASTRAY
            self.aim(&ray)
            if not self.travel(&ray):
                self.price()
                self.settle()
                return ASTRAY if self.near < self.n else STUCK
            self.pivots += 1
            self.moved, settled = True, False
            self.price()
            if ray.drift > 1e-11 * ray.length:
                return DRIFTED
            if self.pivots % PIVOTS_PER_SETTLING == 0:
                work += 4.0 * self.n * self.width
                self.settle()
        return PAUSED

    cdef void settle(self) noexcept nogil:
        if self.moved:
            # Sides that keep turning out wrong are noise, of a basis too ill-conditioned for the present allowance.
            if self.settle_point() and self.pivots and self.rounding < MOST_ROUNDING:
                self.rounding *= 2
            self.price()
        self.moved = False
        self.settle_dual()

    cdef Ray steepest(self) noexcept nogil:
        """Newton's direction on the face until its minimum is reached, then the steepest edge that leaves a kink."""
        cdef Ray ray = Ray(-1, 0, 0, 0, 0, 0, False)
        cdef double up, down, slope, length, best = self.tolerance * self.tolerance
        cdef Py_ssize_t e, i
        cdef Slot* slot
        for e in range(self.width if self.n_face else 0):
            if self.owner[e] == FACE and self.reduced[e] * self.reduced[e] > best * self.length[e]:
                i = self.turn_face(&self.reduced[0])
                return Ray(i, -1 if self.reduced[i] > 0 else 1, -fabs(self.reduced[i]), 0, 0, 0, False)
        for e in range(self.width):
            i, slope, length = self.owner[e], self.reduced[e], self.length[e]
            if i == FACE:
                continue
            if i < self.n:
                up, down = slope + (self.dual[i] + self.below[i]), (self.above[i] - self.dual[i]) - slope
            else:
                slot = &self.slots[i - self.n]
                if slot.lower == slot.upper and not slot.capped:
                    continue
                slope += self.lam * slot.l2 * slot.value - slot.pull
                length += slot.size * slot.size
                up = self.lam * slot.l1 * (1 if slot.hold == ZERO else slot.side) + slope
                down = self.lam * slot.l1 * (1 if slot.hold == ZERO else -slot.side) - slope
                up, down = INFINITY if slot.hold == UPPER else up, INFINITY if slot.hold == LOWER else down
                if slot.hold == LOOSE and slot.capped:  # first of all: held, it could not stop a falling ceiling
                    return Ray(e, 1 if up < down else -1, min(up, down), 0, 0, 0, False)
            slope = min(up, down)
            if slope < 0 and slope * slope > best * length:
                best = slope * slope / length
                ray.edge, ray.sign, ray.slope = e, 1 if up < down else -1, slope
        return ray

    cdef void aim(self, Ray* ray) noexcept nogil:
        """Find the rates of all slots and rows along a ray, and its length, curvature and drift."""
        cdef Py_ssize_t j, e, i
        cdef Slot* slot
        cdef double square, curved = 0
        for j in range(self.width):
            slot = &self.slots[j]
            if slot.hold == FREE:
                slot.rate = ray.sign * self.edges[slot.place, ray.edge]
            else:
                slot.rate = ray.sign * (slot.place == ray.edge)
        self.combine(self.near, True)
        for j in range(self.width):
            slot = &self.slots[j]
            square = slot.size * slot.size * slot.rate * slot.rate
            ray.length += square
            curved += square * (slot.l2 > 0)
            ray.curvature += self.lam * slot.l2 * slot.rate * slot.rate
            slot.rate += tie_sign(slot) * self.slots[CEILING].rate
        ray.curved = curved > 1e-22 * ray.length
        ray.curvature *= ray.curved
        ray.length = sqrt(ray.length)
        for e in range(self.width):
            i = self.owner[e]
            if 0 <= i < self.n:
                ray.drift = fmax(ray.drift, fabs(self.rate[i] - ray.sign * (e == ray.edge)))

    cdef void closing_rates(self, Slot* slot, double* closing) noexcept nogil:
        cdef double reach = slot.capped * self.slots[CEILING].rate
        closing[<int>ZERO] = -slot.side * slot.rate
        closing[<int>UPPER] = slot.rate - reach
        closing[<int>LOWER] = -slot.rate - reach

    cdef Py_ssize_t list_kinks(self, Ray* ray, Kink* kinks) noexcept nogil:
        """List the kinks ahead, and turn the rows' rates into the rates at which their gaps close."""
        cdef double noise = fmax(5e-14 * ray.length, 4 * ray.drift), rate
        cdef double closing[3]
        cdef Py_ssize_t i, j, hold, count = 0
        cdef Slot* slot
        for i in range(self.near):
            rate = -self.side[i] * self.rate[i]
            self.rate[i] = rate if fabs(rate) > noise else 0
            kinks[count] = Kink(self.gap[i] / rate, rate * (self.above[i] + self.below[i]), i)
            count += rate > noise
        for j in range(self.width):
            slot = &self.slots[j]
            if slot.hold != FREE and slot.place != ray.edge:
                continue
            self.closing_rates(slot, closing)
            i, rate = self.n + 3 * j, closing[<int>ZERO]
            if has_kink(slot) and rate * slot.size > noise:
                kinks[count] = Kink(slot.gap[<int>ZERO] / rate, 2 * self.lam * slot.l1 * rate, i + ZERO)
                count += 1
            for hold in range(UPPER, LOWER + 1):
                # A wall stops the ray however slowly it nears, so noise must not pass for a rate.
                if closing[hold] * slot.size > 1e-10 * ray.length and slot.gap[hold] < INFINITY:
                    kinks[count] = Kink(slot.gap[hold] / closing[hold], INFINITY, i + hold)
                    count += 1
        return count

    cdef bint travel(self, Ray* ray) noexcept nogil:
        """Go to the lowest point of a ray and pivot there. False if it has none, or none among the near rows."""
        cdef Kink* kinks = <Kink*>&self.kinks[0]
        cdef Py_ssize_t k, term, count, owner = self.owner[ray.edge]
        cdef double flat = 0.5 * self.tolerance * ray.length
        cdef Stop stop
        if owner >= self.n and self.slots[owner - self.n].hold == ZERO:
            self.slots[owner - self.n].side = ray.sign
        elif 0 <= owner < self.n:
            self.set_side(owner, ray.sign)
        count = self.list_kinks(ray, kinks)
        # A ray counts as falling by at least twice `flat`, so that a kink whose rate is noise does not stop it.
        stop = descend(kinks, count, min(ray.slope, -2 * flat), ray.curvature, flat)
        if not stop.step < INFINITY or (self.near < self.n and 4 * stop.passed > self.near):
            if 0 <= owner < self.n:
                self.side[owner] = 0
            return False
        self.longest_move = fmax(self.longest_move, stop.step * ray.length)
        for k in range(count - stop.passed, count):
            term = kinks[k].term
            if term < self.n:
                self.set_side(term, -self.side[term])
                self.gap[term], self.rate[term] = -self.gap[term], -self.rate[term]
            else:
                term = (term - self.n) // 3
                self.slots[term].side *= -1
                self.slots[term].gap[<int>ZERO] *= -1
        self.advance(stop.step)
        if owner >= self.n:
            self.release(owner - self.n)
        if owner != FACE and ray.curved and (self.n_face or stop.term < 0):
            self.join_face(ray.edge)
        if stop.term >= 0:
            self.hold_term(stop.term, ray.edge)
        return True

    cdef void advance(self, double step) noexcept nogil:
        cdef double closing[3]
        cdef Py_ssize_t i, j, hold
        cdef Slot* slot
        for i in range(self.near):
            self.gap[i] -= step * self.rate[i]
            if self.gap[i] <= 0 and self.side[i]:
                self.gap[i] = self.nudge()
        for j in range(self.width):
            slot = &self.slots[j]
            if slot.rate != 0 or slot.capped:
                slot.value += step * slot.rate
                self.closing_rates(slot, closing)
                for hold in range(3):
                    slot.gap[hold] -= step * closing[hold]
                    if slot.gap[hold] <= 0:
                        slot.gap[hold] = self.nudge()

    cdef void hold_term(self, Py_ssize_t term, Py_ssize_t edge) noexcept nogil:
        cdef Py_ssize_t j = (term - self.n) // 3, hold = (term - self.n) % 3
        if term < self.n:
            self.side[term] = self.gap[term] = 0
            self.hold_row(term, edge)
            return
        self.slots[j].gap[hold] = 0
        self.hold_slot(j, hold, edge)
        if tie_sign(&self.slots[j]):
            self.slots[j].side = tie_sign(&self.slots[j])
