"""What coordinate descent asks of a penalty, and the penalties that take one coordinate at a time."""

import numpy as np

from libc.math cimport copysign, fabs, isnan

cdef enum:
    TANGENT_STEPS = 50
    EXACT_STEPS = 12
    LARGE_COEFFICIENT = 3  # units of eta per standard deviation


cdef class Penalty:
    """A penalty on the working set, split into blocks of coordinates that are updated together.

    Violations are per `unit`, the standard deviation of a coordinate's column. A coordinate leaves 0 only if its slope
    exceeds the penalty's by more than `noise` units, so that rounding selects nothing. A penalty `couples` if it ties
    coordinates or has curvature off the diagonal. It is `delicate` while its steps need an up-to-date Hessian. One
    that is not `convex` is `linear` while its tangent stands for it.
    """

    def __init__(self, unit, blocks):
        self.unit, self.size, self.blocks, self.convex = unit, len(unit), blocks, True

    cdef void adopt(self, Model model) noexcept nogil:
        """Learn what is needed of a new model's curvature."""

    cdef int observe(self) except -1 nogil:
        """Learn whatever depends on the fit itself, before the optimality conditions are checked there."""
        return 0

    cdef int anchor(self, vector b, vector gradient, Py_ssize_t steps, bint setback) except -1 nogil:
        """Get ready for the Newton step that follows `steps` others at this lam, the last of them perhaps a setback."""
        return 0

    cdef void prepare(self, vector b) noexcept nogil:
        """Learn what the blocks must know of each other, before they are updated or checked."""

    cdef bint is_active(self, Py_ssize_t block, vector b) noexcept nogil:
        return b[block] != 0

    cdef double update(self, Py_ssize_t block, Model model, double* b) noexcept nogil:
        """Lower model plus penalty over one block, and return how far its slope had been from optimal."""

    cdef double block_violation(self, Py_ssize_t block, vector b, vector gradient) noexcept nogil:
        pass

    cdef double violation(self, vector b, vector gradient) noexcept nogil:
        """The largest violation of the optimality conditions, or NaN."""
        cdef double worst = 0
        cdef Py_ssize_t at
        for at in range(self.size):
            if isnan(gradient[at]):
                return gradient[at]
        self.prepare(b)
        for at in range(self.blocks):
            worst = max(worst, self.block_violation(at, b, gradient))
        return worst

    cdef double change(self, vector old, vector new) noexcept nogil:
        """P(new) - P(old), without the cancellation that would hide a tiny step."""

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        pass

    cdef void add_coupling(self, vector b, const Py_ssize_t* position, double* lower, Py_ssize_t stride) noexcept nogil:
        """Add the curvature that `describe` leaves out to a lower triangle, which has coordinate c at position[c]."""


cdef class Separable(Penalty):
    """lam * Σ (l1 |b| + l2 b² / 2), within bounds. Below, x is a coefficient's size |b|."""

    cdef const double[::1] l1, l2, low, high

    def __init__(self, unit, l1, l2, low, high):
        super().__init__(unit, len(unit))
        self.l1, self.l2, self.low, self.high = l1, l2, low, high

    cdef double slope(self, Py_ssize_t c, double x) noexcept nogil:
        return self.lam * (self.l1[c] + self.l2[c] * x)

    cdef double curvature(self, Py_ssize_t c, double x) noexcept nogil:
        return self.lam * self.l2[c]

    cdef double rise(self, Py_ssize_t c, double old, double new) noexcept nogil:
        return (new - old) * self.slope(c, (new + old) / 2)

    cdef double shrink(self, Py_ssize_t c, double h, double pull, double x) noexcept nogil:
        """The size that minimizes h size² / 2 - pull * size + P(size), for a coefficient now of size x."""
        return max(pull - self.lam * self.l1[c], 0) / (h + self.lam * self.l2[c])

    cdef double update(self, Py_ssize_t c, Model model, double* b) noexcept nogil:
        cdef double h = model.diagonal[c], old = b[c], pull = h * old - model.slope(c), new = 0
        if not h > 0:
            return 0
        if fabs(pull) > self.slope(c, 0) + (self.noise * self.unit[c] if self.l1[c] > 0 else 0):
            new = copysign(self.shrink(c, h, fabs(pull), fabs(old)), pull)
        new = min(max(new, self.low[c]), self.high[c])
        if new != old:
            b[c] = new
            model.push(c, new - old, &model.state[0])
        return fabs(new - old) * (h + self.lam * self.l2[c]) / self.unit[c]

    cdef double block_violation(self, Py_ssize_t c, vector b, vector gradient) noexcept nogil:
        cdef double slope = self.slope(c, fabs(b[c]))
        cdef double up = -gradient[c] - (slope if b[c] >= 0 else -slope) if b[c] < self.high[c] else 0
        cdef double down = gradient[c] - (slope if b[c] <= 0 else -slope) if b[c] > self.low[c] else 0
        return max(up, down, 0) / self.unit[c]

    cdef double change(self, vector old, vector new) noexcept nogil:
        cdef double rise = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            if new[c] != old[c]:
                rise += self.rise(c, fabs(old[c]), fabs(new[c]))
        return rise

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.size):
            describe_kink(face, c, b[c], self.slope(c, 0) > 0)
            face.slope[c], face.curvature[c] = sign(b[c]) * self.slope(c, fabs(b[c])), self.curvature(c, fabs(b[c]))
            face.low[c], face.high[c] = max(face.low[c], self.low[c]), min(face.high[c], self.high[c])
            if b[c] == self.low[c] or b[c] == self.high[c]:
                face.leader[c] = -1


cdef class Concave(Separable):
    """A slope of t = lam * l1 until v x = flat * t, which then falls in a straight line to 0 at v x = reach * t.

    `rescale()` returns v at the present fit; without it v = 1. A `linear` step replaces the penalty by its tangent,
    which lies above it, so the step cannot climb. Without rescaling such steps choose the local minimum, and exact
    ones only finish it. With rescaling they take over where exact ones falter, along tangents that `relax` chooses.
    """

    cdef double flat, reach, large
    cdef object rescale, relax
    cdef const double[::1] v
    cdef readonly double[::1] tangent
    cdef public bint tangents_first
    cdef bint rescaled, can_relax

    def __init__(self, unit, l1, low, high, flat, reach, rescale, relax):
        super().__init__(unit, l1, np.zeros(len(unit)), low, high)
        self.flat, self.reach, self.convex = flat, reach, False
        self.rescale, self.rescaled = rescale, rescale is not None
        self.tangents_first = not self.rescaled
        self.relax, self.can_relax = relax, relax is not None
        self.large = LARGE_COEFFICIENT * relax.unit if self.can_relax else 0
        self.v, self.tangent = np.ones(self.size), np.empty(self.size)

    cdef int observe(self) except -1 nogil:
        self.linear = False
        if self.rescaled:
            with gil:
                self.v = self.rescale()
        return 0

    cdef bint is_stiff(self, vector b) noexcept nogil:
        """Whether v has collapsed so far under a large coefficient that the fit itself is what holds it back."""
        cdef Py_ssize_t c
        for c in range(self.size):
            if fabs(b[c]) * self.unit[c] > self.large:
                if self.v[c] * fabs(b[c]) < 2 * self.reach * self.lam * self.l1[c]:
                    return True
        return False

    cdef int anchor(self, vector b, vector gradient, Py_ssize_t steps, bint setback) except -1 nogil:
        cdef bint restart = not (self.delicate and steps > 0)
        cdef Py_ssize_t c
        for c in range(self.size):
            self.tangent[c] = self.slope(c, fabs(b[c]))
        self.delicate = self.can_relax and (not restart or setback or steps >= EXACT_STEPS or self.is_stiff(b))
        if self.delicate:
            with gil:
                point = np.asarray(<double[:self.size]> <double*> b)
                slopes = np.asarray(<double[:self.size]> <double*> gradient)
                self.tangent = self.relax(point, slopes, np.array(self.tangent), np.asarray(self.v), self.lam, restart)
        self.linear = self.delicate or setback or (self.tangents_first and steps < TANGENT_STEPS)
        return 0

    cdef double slope(self, Py_ssize_t c, double x) noexcept nogil:
        cdef double t = self.lam * self.l1[c]
        if self.linear:
            return self.tangent[c]
        return min(t, max(self.reach * t - self.v[c] * x, 0) / (self.reach - self.flat))

    cdef double curvature(self, Py_ssize_t c, double x) noexcept nogil:
        cdef double t = self.lam * self.l1[c]
        cdef bint falling = not self.linear and self.flat * t < self.v[c] * x < self.reach * t
        return -self.v[c] / (self.reach - self.flat) if falling else 0

    cdef double rise(self, Py_ssize_t c, double old, double new) noexcept nogil:
        # The midpoint rule is exact on each straight piece of the slope.
        cdef double t = self.lam * self.l1[c] / max(self.v[c], 1e-300), low = min(old, new), high = max(old, new)
        cdef double first = min(max(self.flat * t, low), high), second = min(max(self.reach * t, low), high)
        return sign(new - old) * (
            Separable.rise(self, c, low, first)
            + Separable.rise(self, c, first, second)
            + Separable.rise(self, c, second, high)
        )

    cdef double shrink(self, Py_ssize_t c, double h, double pull, double x) noexcept nogil:
        cdef double t = self.lam * self.l1[c], v = self.v[c], span = self.reach - self.flat
        if self.linear or h * span <= 1.01 * v:  # not convex even along this coordinate: follow the tangent
            return max(pull - self.slope(c, x), 0) / h
        if v * (pull - t) <= h * self.flat * t:
            return max(pull - t, 0) / h
        if v * pull >= h * self.reach * t:
            return pull / h
        return (pull - self.reach * t / span) / (h - v / span)
