"""The Newton loop around coordinate descent, along a batch of penalty levels on one working set."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.string cimport memcpy, memset

from penreg._compiled.kernels cimport add_scaled
from penreg._compiled.penalties cimport Face

cdef enum:
    MOST_STEPS = 1000
    MOST_HALVINGS = 60
    MOST_IDLE_STEPS = 12  # steps that lower neither the objective nor the violation
    MANY_STEPS = 30  # at one lam, before the model's precision is in doubt
    PATIENCE = 300  # sweeps on one model before it counts as crawling

cdef double FRESH_GAIN = 0.01  # the factor by which a step on a fresh Hessian lowers the violation
cdef double ROUNDING_ALLOWANCE = 32  # a violation of so many times the estimated rounding error still passes


cdef class Newton:
    """Proximal Newton with a line search.

    `refresh(crawling)` returns a model for the source's latest evaluation. It is called only when the present one has
    wasted as much as a new one costs, and never for a `quadratic` loss unless descent crawls. `null_size` is the size
    of the scores without any fit, which enters the estimate of rounding; at 0 it is taken from the start. So does the
    curvature, up to `most_curvature` per unit.

    The last point was reached by `last_step`, over which the gradient changed by `last_turn`. If it `knows_state`, that
    step was taken on the present model, and has `last_state` there.
    """

    def __init__(self, Source source, Penalty penalty, Descent descent, Model model, refresh, quadratic, null_size):
        cdef double[:, ::1] rows = np.zeros((9, penalty.size))
        self.source, self.penalty, self.descent, self.size = source, penalty, descent, penalty.size
        self.has_model, self.refresh = model is not None, refresh
        self.quadratic, self.null_size = quadratic, null_size
        self.most_curvature, self.most_steps = INFINITY, MOST_STEPS
        self.b, self.gradient, self.target = rows[0], rows[1], rows[2]
        self.trial, self.trial_gradient = rows[3], rows[4]
        self.last_b, self.last_gradient, self.last_step, self.last_turn = rows[5], rows[6], rows[7], rows[8]
        if self.has_model:
            self.adopt(model)

    cdef int adopt(self, Model model) except -1:
        self.model, self.last_state, self.knows_state = model, np.empty(model.state.shape[0]), False
        return self.descent.adopt(model)

    def follow(
        self, const double[::1] lams, start, last_step, double last_lam, double last_fall, tol, max_sweeps, floor
    ):
        """Solve at each of `lams` in turn, up to one whose loss is at most `floor`, or a concave one that fails.

        `start` solved `last_lam`, and was reached by `last_step` when lam fell by `last_fall`. Returns a row of
        coefficients for each lam, and a row that holds loss, optimality, whether it converged, the violation that
        would have passed, and the size that optimality is relative to.
        """
        self.coefficients, self.report = np.empty((lams.shape[0], self.size)), np.empty((lams.shape[0], 5))
        np.asarray(self.b)[:], np.asarray(self.last_b)[:], np.asarray(self.last_step)[:] = start, start, last_step
        self.lams, self.point, self.last_lam, self.last_fall, self.lowest_loss = lams, 0, last_lam, last_fall, floor
        self.tol, self.max_sweeps, self.knows_state, self.enough = tol, max_sweeps, False, INFINITY
        with nogil:
            self.loss = self.source.evaluate(&self.b[0], &self.gradient[0])
            memcpy(&self.last_gradient[0], &self.gradient[0], self.size * sizeof(double))
            self.null_size = self.null_size if self.null_size > 0 else self.source.spread
            if not self.has_model:
                self.renew(False)
            while not self.is_done():
                self.proceed()
        return self.coefficients.base[: self.point], self.report.base[: self.point]

    cdef bint is_done(self) noexcept nogil:
        if self.point == self.lams.shape[0] or self.point == 0:
            return self.point == self.lams.shape[0]
        return not self.loss > self.lowest_loss or not (self.penalty.convex or self.report[self.point - 1, 2])

    cdef int proceed(self) except -1 nogil:
        """Solve the next point at least."""
        cdef double lam = self.lams[self.point]
        self.accept(self.settle(lam, (self.last_lam - lam) / self.last_fall if self.last_fall > 0 else 0), 0)
        return 0

    cdef void accept(self, double violation, Py_ssize_t lane) noexcept nogil:
        """Report b, which was measured last and evaluated in the given lane, as the next point."""
        cdef double* report = &self.report[self.point, 0]
        cdef double lam = self.lams[self.point]
        cdef bint again = lam == self.last_lam  # then this step only corrects the last one
        cdef Py_ssize_t c
        for c in range(self.size):
            self.last_step[c] = self.b[c] - self.last_b[c] + again * self.last_step[c]
            self.last_turn[c] = self.gradient[c] - self.last_gradient[c]
            self.last_b[c] = self.coefficients[self.point, c] = self.b[c]
            self.last_gradient[c] = self.gradient[c]
        report[0], report[1], report[3], report[4] = self.loss, violation / self.reference, self.goal(), self.reference
        report[2] = violation <= max(self.goal(), ROUNDING_ALLOWANCE * self.rounding)
        self.source.record(self.point, lane)
        self.last_lam, self.last_fall = lam, self.last_fall if again else self.last_lam - lam
        self.point, self.knows_state = self.point + 1, self.knows_state and not again

    cdef int renew(self, bint crawling) except -1 nogil:
        with gil:
            self.model = self.descent.model = self.descent.face_solver = None  # so that two never take up memory
            self.adopt(self.refresh(crawling))
        self.has_model = self.fresh = True
        return 0

    cdef double measure(self, vector b, vector gradient) except? -1 nogil:
        """Return the violation at b, and estimate how much of it rounding alone could cause."""
        cdef double size = self.null_size + self.source.spread, squares = 0, term, unit
        cdef Py_ssize_t c
        for c in range(self.size):
            unit = self.penalty.unit[c]
            term = min(self.model.diagonal[c] / unit, self.most_curvature * unit) * b[c]
            squares += term * term
        self.penalty.noise = self.rounding = 4 * DBL_EPSILON * (size + 2 * sqrt(squares))
        self.reference = max(self.source.spread, ROUNDING_ALLOWANCE * self.rounding / 1e-6, 1e-300)
        self.penalty.observe()
        return self.penalty.violation(b, gradient)

    cdef double goal(self) noexcept nogil:
        return max(min(self.tol * self.reference, self.enough), 2 * self.rounding)

    cdef double inner_tol(self, double violation) noexcept nogil:
        """How closely to minimize the model, in a step from the given violation."""
        if self.penalty.delicate:
            return max(1e-5 * violation, self.rounding)
        return 0.9 * self.goal() if self.quadratic else max(0.5 * self.goal(), FRESH_GAIN * violation)

    cdef void charge(self, double gain, double cost) noexcept nogil:
        """Blame the model for a step that lowered the violation by the factor `gain`, at so many passes' `cost`."""
        self.model.waste += cost * min(max(1 - log(gain) / log(FRESH_GAIN), 0), 2)

    cdef double settle(self, double lam, double stride) except? -1 nogil:
        """Take Newton steps at one lam, and return the violation that is left.

        The first step expects the path to go on for `stride` times its last one.
        """
        cdef Py_ssize_t steps = 0, idle = 0, sweeps_left = self.max_sweeps, sweeps
        cdef double violation, before, best = INFINITY, length
        cdef bint cautious = False, swung = False, escalated = False, predicted, stuck, crawling
        self.penalty.lam = lam
        violation = self.measure(&self.b[0], &self.gradient[0])
        if stride > 0:  # a loose tol must not leave the path standing still, to catch up in costly jumps
            self.enough = max(violation / 2, ROUNDING_ALLOWANCE * self.rounding)
        predicted = 0 < stride < 3 and violation > self.goal()
        if predicted and self.penalty.delicate:
            violation = self.go_on(stride, violation)
        if predicted:
            self.predict(stride)
        self.knows_state = True
        while violation > self.goal() and sweeps_left > 0 and steps < self.most_steps and idle < MOST_IDLE_STEPS:
            self.penalty.anchor(&self.b[0], &self.gradient[0], steps, cautious or swung)
            memcpy(&self.target[0], &self.b[0], self.size * sizeof(double))
            predicted &= not self.penalty.delicate
            if self.penalty.delicate:
                self.renew(False)
            if predicted:
                self.descent.leap(&self.target[0], &self.last_step[0], &self.last_state[0], stride)
            else:
                self.model.reset(&self.gradient[0])
            sweeps = self.descent.minimize(&self.target[0], self.inner_tol(violation), min(sweeps_left, PATIENCE))
            if not steps:
                memset(&self.last_state[0], 0, self.last_state.shape[0] * sizeof(double))
            sweeps_left, steps = sweeps_left - sweeps, steps + 1
            length = self.search_line(0 if predicted else MOST_HALVINGS)
            if self.knows_state:
                add_scaled(self.last_state.shape[0], length, &self.model.state[0], &self.last_state[0])
            if length == 1 and self.penalty.convex and not (predicted or self.quadratic):
                self.model.learn(&self.target[0], self.bend)
            before, violation = violation, self.measure(&self.b[0], &self.gradient[0])
            if violation <= self.goal():
                break
            stuck = length == 0 and not predicted and (self.fresh or self.quadratic)
            crawling = not (self.model.is_exact or escalated) and (stuck or sweeps == PATIENCE or steps == MANY_STEPS)
            if stuck and not crawling:
                if cautious or self.penalty.convex:
                    break
                cautious = True  # a concave model can point uphill; its tangent cannot
            elif length > 0:
                self.fresh = cautious = False
            idle = idle + 1 if violation >= best and self.decrease <= self.loss_noise() else 0
            best = min(best, violation)
            swung = violation > before and not (predicted or self.quadratic)
            self.charge(violation / before, 1)
            if crawling:
                self.renew(True)
                escalated = True
            elif not (self.quadratic or self.fresh) and (length < 1 and not predicted or self.is_worn()):
                self.renew(False)
            predicted = False
        self.fresh, self.knows_state = self.fresh and not steps, self.knows_state and steps > 0
        self.enough = INFINITY
        return violation

    cdef bint is_worn(self) noexcept nogil:
        return self.model.waste >= self.model.price

    cdef void predict(self, double stride) noexcept nogil:
        """Reset the model, adding the error that its Hessian made on the last step, which it will make again."""
        memcpy(&self.trial_gradient[0], &self.gradient[0], self.size * sizeof(double))
        if not self.knows_state:
            self.model.find_state(&self.last_step[0], &self.last_state[0])
        elif not self.quadratic:
            self.model.find_drift(&self.last_state[0], &self.last_turn[0])
            add_scaled(self.size, stride, &self.last_turn[0], &self.trial_gradient[0])
        self.model.reset(&self.trial_gradient[0])

    cdef double go_on(self, double stride, double violation) except? -1 nogil:
        """Repeat the last step, within the face, if that lowers the violation. Return the violation that is left."""
        cdef Face* face = &self.descent.face
        cdef double loss, reached
        cdef Py_ssize_t c
        self.penalty.describe(&self.b[0], face)
        for c in range(self.size):
            self.trial[c] = min(max(self.b[c] + stride * self.last_step[c], face.low[c]), face.high[c])
        loss = self.source.evaluate(&self.trial[0], &self.trial_gradient[0])
        reached = self.measure(&self.trial[0], &self.trial_gradient[0]) if isfinite(loss) else INFINITY
        if reached < violation:
            memcpy(&self.b[0], &self.trial[0], self.size * sizeof(double))
            memcpy(&self.gradient[0], &self.trial_gradient[0], self.size * sizeof(double))
            self.loss = loss
            return reached
        self.source.evaluate(&self.b[0], &self.gradient[0])
        return self.measure(&self.b[0], &self.gradient[0])

    cdef double loss_noise(self) noexcept nogil:
        cdef double size = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            size += fabs(self.b[c]) * self.penalty.unit[c]
        return 1e-12 * fabs(self.loss) + 4 * self.rounding * size

    cdef double search_line(self, int halvings) except -1 nogil:
        """Move b toward `target` as far as lowers the objective enough (Armijo's rule), and return how far.

        After a move, `target` holds the step, and `bend` its product with the gradient's change.
        """
        cdef vector b = &self.b[0]
        cdef double* trial = &self.trial[0]
        cdef double length = 1, noise = self.loss_noise(), loss, rise, before, after, penalty_rise
        # A concave penalty can repay a long step only at its far end, which no fraction of the first slope promises.
        cdef double enough = 0.1 if self.penalty.convex else 0
        cdef Py_ssize_t c, _
        memcpy(trial, &self.target[0], self.size * sizeof(double))
        for _ in range(halvings + 1):
            loss = self.source.evaluate(trial, &self.trial_gradient[0])
            self.descent.spend(self.source.cost)
            before = after = 0
            for c in range(self.size):
                before += self.gradient[c] * (trial[c] - b[c])
                after += self.trial_gradient[c] * (trial[c] - b[c])
            if before == 0 and after == 0 and loss == self.loss and self.penalty.change(b, trial) == 0:
                break
            # Near the minimum two losses differ by rounding alone, but the slopes at both ends still tell the rise.
            rise = (before + after) / 2
            if not fabs(loss - self.loss - rise) <= noise + 1e-14 * self.null_size:
                rise = loss - self.loss
            penalty_rise = self.penalty.change(b, trial)
            if isfinite(loss + after) and rise + penalty_rise < enough * min(before + penalty_rise, 0):
                for c in range(self.size):
                    self.target[c] = trial[c] - b[c]
                self.bend = after - before
                memcpy(&self.b[0], trial, self.size * sizeof(double))
                memcpy(&self.gradient[0], &self.trial_gradient[0], self.size * sizeof(double))
                self.loss, self.decrease = loss, -(rise + penalty_rise)
                return length
            length /= 2
            for c in range(self.size):
                trial[c] = b[c] + length * (self.target[c] - b[c])
        self.loss, self.decrease = self.source.evaluate(b, &self.gradient[0]), 0
        return 0
