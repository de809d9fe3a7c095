"""Newton steps for several penalty levels at once, so that one pass over the columns serves them all."""

import numpy as np

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy, memmove, memset

from penreg._cd cimport Newton
from penreg._compiled.kernels cimport add_difference, add_scaled
from penreg._compiled.sources cimport RowSource

cdef enum:
    PATIENCE = 100  # sweeps for one step
    MOST_STEPS = 50  # each halves the violation
    LONGEST_STRIDE = 3

cdef double LANE_COST = 0.3  # of a step that has a pass to itself


cdef class BatchedNewton(Newton):
    """The next few points of a convex problem travel together, one in each of the source's lanes.

    In each round new points join at the back, as the model predicts them. All are evaluated, those in front that are
    optimal leave, and the others take a step. No line search is needed, since only optimality lets a point leave. One
    that fails to halve its violation is dropped with all behind it, and if that is the first, `Newton` takes over.
    """

    cdef RowSource rows
    cdef Py_ssize_t count, setbacks
    cdef double[:, ::1] bs, gradients
    cdef double[::1] violations, drift, step

    def __init__(self, RowSource rows, *rest):
        super().__init__(rows, *rest)
        self.rows, self.violations = rows, np.empty(rows.lanes)
        self.bs, self.gradients = np.empty((2, rows.lanes, self.size))
        self.drift, self.step = np.empty((2, self.size))

    cdef int proceed(self) except -1 nogil:
        """Each breakdown doubles the number of points that are solved alone before the next try."""
        cdef Py_ssize_t _
        cdef bint has_time = self.max_sweeps >= MOST_STEPS * PATIENCE
        if has_time and self.point + 1 < self.lams.shape[0] and self.lams[self.point] < self.last_lam < INFINITY:
            self.travel()
            if not self.is_done():
                self.loss = self.source.evaluate(&self.b[0], &self.gradient[0])
                self.setbacks, self.knows_state = 2 * self.setbacks + 1, False
        for _ in range(max(self.setbacks, 1)):
            if not self.is_done():
                Newton.proceed(self)
        return 0

    cdef int travel(self) except -1 nogil:
        """Go on until the last point is solved, or the batch breaks down."""
        cdef Py_ssize_t passed
        self.count = 0
        while not self.is_done():
            if self.count == 0:
                self.set_out()
            self.fill()
            self.rows.evaluate_lanes(self.count, &self.bs[0, 0], &self.gradients[0, 0])
            self.descent.spend(self.count * self.source.cost)
            passed = self.inspect()
            if self.count == 0:
                break
            if self.is_worn() and not self.quadratic and not self.is_done():
                self.renew(False)
            self.count -= passed
            if self.count and not self.is_done():
                memmove(&self.bs[0, 0], &self.bs[passed, 0], self.count * self.size * sizeof(double))
                memmove(&self.gradients[0, 0], &self.gradients[passed, 0], self.count * self.size * sizeof(double))
                memmove(&self.violations[0], &self.violations[passed], self.count * sizeof(double))
                self.correct()
        self.fresh = False
        return 0

    cdef double lam_of(self, Py_ssize_t lane) noexcept nogil:
        """Lane -1 is the last point that has left, and -2 the one before it."""
        if lane >= 0:
            return self.lams[self.point + lane]
        return self.last_lam if lane == -1 else self.last_lam + self.last_fall

    cdef double* b_of(self, Py_ssize_t lane) noexcept nogil:
        return &self.bs[lane, 0] if lane >= 0 else &self.b[0]

    cdef double* state_of_step(self) noexcept nogil:
        self.model.find_state(&self.step[0], &self.last_state[0])
        return &self.last_state[0]

    cdef void set_out(self) noexcept nogil:
        """Bring the model, `step` and `drift` to the last point that has left."""
        memcpy(&self.step[0], &self.last_step[0], self.size * sizeof(double))
        memset(&self.drift[0], 0, self.size * sizeof(double))
        if not self.quadratic and self.point:
            memcpy(&self.drift[0], &self.last_turn[0], self.size * sizeof(double))
            self.model.find_drift(self.state_of_step(), &self.drift[0])
        self.model.reset(&self.gradient[0])

    cdef int fill(self) except -1 nogil:
        """Predict a point for each empty lane. The model, `step` and `drift` stand at the last full one."""
        cdef double* slopes = &self.trial_gradient[0]
        cdef double stride, fall
        cdef Py_ssize_t lane, c
        for lane in range(self.count, min(self.rows.lanes, self.lams.shape[0] - self.point)):
            fall = self.lam_of(lane - 2) - self.lam_of(lane - 1)
            stride = (self.lam_of(lane - 1) - self.lam_of(lane)) / fall if fall > 0 else 0
            stride = stride if stride < LONGEST_STRIDE else 0
            memcpy(self.b_of(lane), self.b_of(lane - 1), self.size * sizeof(double))
            self.model.gradient(slopes)
            self.penalty.lam = self.lam_of(lane)
            self.violations[lane] = self.measure(self.b_of(lane), slopes)
            for c in range(self.size):
                self.drift[c] *= stride
            add_scaled(self.size, 1, &self.drift[0], slopes)
            self.model.reset(slopes)
            self.descent.leap(self.b_of(lane), &self.step[0], self.state_of_step(), stride)
            # A loose tol must not leave the path standing still.
            self.descend(lane, min(self.inner_tol(self.violations[lane]), self.violations[lane] / 4 + self.rounding))
            self.violations[lane] = max(self.violations[lane], 20 * self.goal())  # a near miss is no breakdown
            self.count += 1
        return 0

    cdef int descend(self, Py_ssize_t lane, double tol) except -1 nogil:
        """Minimize the model for a lane, and note the `step` to it from the lane before."""
        self.descent.minimize(self.b_of(lane), tol, PATIENCE)
        self.subtract(self.b_of(lane), self.b_of(lane - 1), &self.step[0])
        return 0

    cdef void subtract(self, const double* first, const double* second, double* out) noexcept nogil:
        memset(out, 0, self.size * sizeof(double))
        add_difference(self.size, 1, first, second, out)

    cdef Py_ssize_t inspect(self) except -1 nogil:
        """Let the optimal points in front leave, and return their number. Drop the lanes from the first that stalls."""
        cdef Py_ssize_t first = self.point, lane
        cdef double violation
        for lane in range(self.count):
            self.source.spread, self.penalty.lam = self.rows.spreads[lane], self.lams[first + lane]
            violation = self.measure(&self.bs[lane, 0], &self.gradients[lane, 0])
            if not (isfinite(self.rows.losses[lane]) and violation <= max(self.goal(), self.violations[lane] / 2)):
                self.count = lane
                break
            if violation > self.goal():
                self.charge(violation / self.violations[lane], LANE_COST)
            elif self.point == first + lane and not self.is_done():
                memcpy(&self.b[0], &self.bs[lane, 0], self.size * sizeof(double))
                memcpy(&self.gradient[0], &self.gradients[lane, 0], self.size * sizeof(double))
                self.loss = self.rows.losses[lane]
                self.accept(violation, lane)
            self.violations[lane] = violation
        return self.point - first

    cdef int correct(self) except -1 nogil:
        """Give each lane a Newton step, and find the `drift` at the back."""
        cdef Py_ssize_t last = self.count - 1, lane
        if not self.quadratic:
            self.subtract(self.b_of(last), self.b_of(last - 1), &self.step[0])
            self.subtract(
                &self.gradients[last, 0], &self.gradients[last - 1, 0] if last else &self.gradient[0], &self.drift[0]
            )
            self.model.find_drift(self.state_of_step(), &self.drift[0])
        for lane in range(self.count):
            self.penalty.lam = self.lam_of(lane)
            self.model.reset(&self.gradients[lane, 0])
            self.descend(lane, self.inner_tol(self.violations[lane]))
        return 0
