"""The Newton loop around coordinate descent, along a batch of penalty levels on one working set."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.string cimport memcpy

from ._descent cimport Descent
from ._kernels cimport vector
from ._models cimport Model
from ._penalties cimport Penalty
from ._sources cimport Source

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
    of the scores without any fit, which enters the estimate of rounding; at 0 it is taken from the start.
    """

    cdef Source source
    cdef Penalty penalty
    cdef Descent descent
    cdef Model model
    cdef object refresh
    cdef bint quadratic, has_model, fresh, refreshed, converged
    cdef Py_ssize_t size, max_sweeps
    cdef readonly double null_size
    cdef double tol, enough, loss, rounding, reference, optimality, decrease
    cdef double[::1] b, gradient, target, trial, trial_gradient, last_step, last_turn

    def __init__(self, Source source, Penalty penalty, Descent descent, Model model, refresh, quadratic, null_size):
        cdef double[:, ::1] rows = np.zeros((7, penalty.size))
        self.source, self.penalty, self.descent, self.size = source, penalty, descent, penalty.size
        self.model, self.has_model, self.refresh = model, model is not None, refresh
        self.quadratic, self.null_size = quadratic, null_size
        self.b, self.gradient, self.target = rows[0], rows[1], rows[2]
        self.trial, self.trial_gradient, self.last_step, self.last_turn = rows[3], rows[4], rows[5], rows[6]
        if self.has_model:
            descent.adopt(model)

    def follow(
        self, const double[::1] lams, start, last_step, double last_lam, double last_fall, tol, max_sweeps, floor
    ):
        """Solve at each of `lams` in turn, stopping after one whose loss is at most `floor`.

        `start` solved `last_lam`, and was reached by `last_step` when lam fell by `last_fall`. Returns a row of
        coefficients for each lam, and a row that holds loss, optimality, whether it converged, the violation that
        would have passed, and the size that optimality is relative to.
        """
        cdef double[:, ::1] coefficients = np.empty((lams.shape[0], self.size)), report = np.empty((lams.shape[0], 5))
        cdef double lowest_loss = floor
        cdef Py_ssize_t point = 0, c
        cdef bint again
        np.asarray(self.b)[:], np.asarray(self.last_step)[:] = start, last_step
        self.tol, self.max_sweeps, self.refreshed = tol, max_sweeps, True
        with nogil:
            self.loss = self.source.evaluate(&self.b[0], &self.gradient[0])
            self.null_size = self.null_size if self.null_size > 0 else self.source.spread
            if not self.has_model:
                self.renew(False)
            while point < lams.shape[0] and (point == 0 or self.loss > lowest_loss):
                again = lams[point] == last_lam  # then this step only corrects the last one
                for c in range(self.size):
                    coefficients[point, c] = self.b[c] - again * self.last_step[c]
                self.settle(lams[point], (last_lam - lams[point]) / last_fall if last_fall > 0 else 0)
                for c in range(self.size):
                    self.last_step[c], coefficients[point, c] = self.b[c] - coefficients[point, c], self.b[c]
                report[point, 0], report[point, 1], report[point, 2] = self.loss, self.optimality, self.converged
                report[point, 3], report[point, 4] = self.goal(), self.reference
                self.source.record(point)
                last_lam, last_fall = lams[point], last_fall if again else last_lam - lams[point]
                point += 1
        return coefficients.base[:point], report.base[:point]

    cdef int renew(self, bint crawling) except -1 nogil:
        with gil:
            self.model = self.refresh(crawling)
            self.descent.adopt(self.model)
        self.has_model = self.fresh = self.refreshed = True
        return 0

    cdef double measure(self) except? -1 nogil:
        """Return the violation at b, and estimate how much of it rounding alone could cause."""
        cdef double size = self.null_size + self.source.spread, squares = 0, term
        cdef Py_ssize_t c
        for c in range(self.size):
            term = self.model.diagonal[c] * self.b[c] / self.penalty.unit[c]
            squares += term * term
        self.penalty.noise = self.rounding = 4 * DBL_EPSILON * (size + 2 * sqrt(squares))
        self.reference = max(self.source.spread, ROUNDING_ALLOWANCE * self.rounding / 1e-6, 1e-300)
        self.penalty.observe()
        return self.penalty.violation(&self.b[0], &self.gradient[0])

    cdef double goal(self) noexcept nogil:
        return max(min(self.tol * self.reference, self.enough), 2 * self.rounding)

    cdef int settle(self, double lam, double stride) except -1 nogil:
        """Take Newton steps at one lam. The first expects the path to go on for `stride` times its last step."""
        cdef Py_ssize_t steps = 0, idle = 0, sweeps_left = self.max_sweeps, sweeps, c
        cdef double violation, before, best = INFINITY, length, inner_tol
        cdef bint cautious = False, swung = False, escalated = False, predicted, stuck, crawling
        self.penalty.lam = lam
        violation = self.measure()
        self.enough = INFINITY
        if stride > 0:  # a loose tol must not leave the path standing still, to catch up in costly jumps
            self.enough = max(violation / 2, ROUNDING_ALLOWANCE * self.rounding)
        predicted = 0 < stride < 3 and violation > self.goal()
        if predicted:
            self.predict(stride)
        self.refreshed = False
        for c in range(self.size):
            self.last_turn[c] = self.gradient[c]
        while violation > self.goal() and sweeps_left > 0 and steps < MOST_STEPS and idle < MOST_IDLE_STEPS:
            self.penalty.anchor(&self.b[0], &self.gradient[0], steps, cautious or swung)
            memcpy(&self.target[0], &self.b[0], self.size * sizeof(double))
            predicted &= not self.penalty.delicate
            if self.penalty.delicate and not self.fresh:
                self.renew(False)
            if predicted:
                self.descent.leap(&self.target[0], &self.last_step[0], stride)
            else:
                self.model.reset(&self.gradient[0])
            inner_tol = 0.9 * self.goal() if self.quadratic else max(0.5 * self.goal(), FRESH_GAIN * violation)
            if self.penalty.delicate:
                inner_tol = max(1e-5 * violation, self.rounding)
            sweeps = self.descent.minimize(&self.target[0], inner_tol, min(sweeps_left, PATIENCE))
            sweeps_left, steps = sweeps_left - sweeps, steps + 1
            length = self.search_line(0 if predicted else MOST_HALVINGS)
            before, violation = violation, self.measure()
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
            self.model.waste += min(max(1 - log(violation / before) / log(FRESH_GAIN), 0), 2)
            if crawling:
                self.renew(True)
                escalated = True
            elif not (self.quadratic or self.fresh) and (length < 1 and not predicted or self.is_worn()):
                self.renew(False)
            predicted = False
        if steps:
            self.fresh = False
        for c in range(self.size):
            self.last_turn[c] = self.gradient[c] - self.last_turn[c]
        self.enough = INFINITY
        self.optimality = violation / self.reference
        self.converged = violation <= max(self.goal(), ROUNDING_ALLOWANCE * self.rounding)
        return 0

    cdef bint is_worn(self) noexcept nogil:
        return self.model.waste >= self.model.price

    cdef void predict(self, double stride) noexcept nogil:
        """Reset the model, adding the error that its Hessian made on the last step, which it will make again."""
        cdef Py_ssize_t c
        self.model.reset(&self.gradient[0])
        if self.quadratic or self.refreshed:
            return
        for c in range(self.size):
            if self.last_step[c] != 0:
                self.model.push(c, self.last_step[c], &self.model.state[0])
        self.model.slopes(&self.trial_gradient[0])
        for c in range(self.size):
            self.trial_gradient[c] = self.gradient[c] + stride * (
                self.last_turn[c] - (self.trial_gradient[c] - self.gradient[c])
            )
        self.model.reset(&self.trial_gradient[0])

    cdef double loss_noise(self) noexcept nogil:
        cdef double size = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            size += fabs(self.b[c]) * self.penalty.unit[c]
        return 1e-12 * fabs(self.loss) + 4 * self.rounding * size

    cdef double search_line(self, int halvings) except -1 nogil:
        """Move b toward `target` as far as lowers the objective enough (Armijo's rule), and return how far."""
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
                memcpy(&self.b[0], trial, self.size * sizeof(double))
                memcpy(&self.gradient[0], &self.trial_gradient[0], self.size * sizeof(double))
                self.loss, self.decrease = loss, -(rise + penalty_rise)
                return length
            length /= 2
            for c in range(self.size):
                trial[c] = b[c] + length * (self.target[c] - b[c])
        self.loss, self.decrease = self.source.evaluate(b, &self.gradient[0]), 0
        return 0
