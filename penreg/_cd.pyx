"""Coordinate descent, and the Newton loop around it.

`Descent` minimizes a quadratic model plus a penalty, one block of coordinates at a time. `Newton` makes such models of
the loss, and follows a batch of penalty levels on one working set. What they are built from is in `_compiled`.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

from penreg._compiled.kernels cimport add_difference, add_scaled, centred_dot
from penreg._compiled.models cimport Gram

cdef enum:
    HISTORY = 6  # sweeps that an extrapolation mixes
    FULL_EVERY = 5  # through residuals, the sweeps between these visit the active coordinates only
    CHECKPOINT_WORK = 50_000_000  # multiplications between looks at Ctrl-C
    MOST_STEPS = 1000
    MOST_HALVINGS = 80
    PLAIN_HALVINGS = 30  # a step that needs more came from a curvature of almost 0, and is cut faster
    MOST_IDLE_STEPS = 12  # steps that lower neither the objective nor the violation
    MANY_STEPS = 30  # at one lam, before the model's precision is in doubt
    CHEAP_SWEEPS = 30  # for the cost of one pass over the rows; then a model is worth minimizing more closely
    PATIENCE = 300  # sweeps on one model before it counts as crawling

cdef double FRESH_GAIN = 0.01  # the factor by which a step on a fresh Hessian lowers the violation
cdef double CONCAVE_BLAME = 0.3  # the Hessian's share in a slow step: a concave penalty moves with the fit
cdef double ROUNDING_ALLOWANCE = 32  # a violation of so many times the estimated rounding error still passes


cdef class Descent:
    """Sweeps, hastened by extrapolation and by Cholesky.

    `exact_step(hessian, gradient, b, lam)`, if given, returns the minimizer in their stead. Under a concave penalty
    it takes the steps on the tangent.
    """

    def __init__(self, Penalty penalty, greedy, exact_step, checkpoint):
        cdef Py_ssize_t[::1] leader = np.empty(penalty.size, np.intp)
        cdef double[:, ::1] rows = np.empty((8, penalty.size))
        self.penalty, self.greedy, self.checkpoint = penalty, greedy, checkpoint
        self.exact_step, self.has_exact_step = exact_step, exact_step is not None
        self.face_arrays = leader, rows
        self.face = Face(&leader[0], &rows[0, 0], &rows[1, 0], &rows[2, 0], &rows[3, 0])
        self.gradient, self.candidate, self.step, self.before = rows[4], rows[5], rows[6], rows[7]
        self.results, self.moves = np.empty((2, HISTORY, penalty.size))
        self.move_products = np.empty((HISTORY, HISTORY))

    cdef int adopt(self, Model model) except -1:
        cdef double[:, ::1] states = np.empty((HISTORY + 1, model.state.shape[0]))
        self.result_states, self.step_state = states[:HISTORY], states[HISTORY]
        self.model, self.has_gram = model, isinstance(model, Gram)
        if self.has_gram:
            self.face_solver = FaceSolver(model, self.penalty)
            self.face_solver.face = &self.face
        with nogil:
            self.penalty.adopt(model)
        return 0

    cdef int spend(self, double work) except -1 nogil:
        self.work += work
        if self.work > CHECKPOINT_WORK:
            self.work = 0
            with gil:
                self.checkpoint()
        return 0

    cdef double sweep(self, double* b, bint active_only) noexcept nogil:
        cdef double worst = 0
        cdef Py_ssize_t block
        self.penalty.prepare(b)
        for block in range(self.penalty.blocks):
            if not active_only or self.penalty.is_active(block, b):
                worst = max(worst, self.penalty.update(block, self.model, b))
        return worst

    cdef double greedy_sweep(self, double* b, double tol) noexcept nogil:
        """Update the block with the steepest directional derivative, as many times as there are blocks."""
        cdef double worst = 0, violation
        cdef Py_ssize_t block, steepest = 0, _
        for _ in range(self.penalty.blocks):
            self.model.slopes(&self.gradient[0])
            self.penalty.prepare(b)
            worst = 0
            for block in range(self.penalty.blocks):
                violation = self.penalty.block_violation(block, b, &self.gradient[0])
                if violation > worst:
                    worst, steepest = violation, block
            if worst <= tol:
                break
            if self.penalty.update(steepest, self.model, b) == 0:
                return self.sweep(b, False)
        return worst

    cdef double violation(self, vector b) noexcept nogil:
        self.model.slopes(&self.gradient[0])
        return self.penalty.violation(b, &self.gradient[0])

    cdef bint attempt(self, double* b, double* reached, int halvings) noexcept nogil:
        """Move to `candidate`, kept within the face, or part of the way, if that lowers model plus penalty.

        `step_state` must hold the state of the step from b to `reached`; only the remainder is paid for.
        """
        cdef Py_ssize_t size = self.model.size, state_size = self.step_state.shape[0], c, _
        cdef double* candidate = &self.candidate[0]
        cdef double* step_state = &self.step_state[0]
        cdef double known
        for c in range(size):
            known = reached[c]
            candidate[c] = min(max(candidate[c], self.face.low[c]), self.face.high[c])
            if candidate[c] != known:
                self.model.push(c, candidate[c] - known, step_state)
            self.step[c] = candidate[c] - b[c]
        for _ in range(halvings + 1):
            if self.model.change(&self.step[0], step_state) + self.penalty.change(b, candidate) < 0:
                memcpy(b, candidate, size * sizeof(double))
                add_scaled(state_size, 1, step_state, &self.model.state[0])
                return True
            for c in range(size):
                self.step[c] /= 2
                candidate[c] = b[c] + self.step[c]
            for c in range(state_size):
                step_state[c] /= 2
        return False

    cdef void leap(self, double* b, vector direction, vector direction_state, double length) noexcept nogil:
        """Try b + length * direction."""
        cdef Py_ssize_t state_size = self.step_state.shape[0], c
        cdef double lam = self.penalty.lam
        self.penalty.lam /= self.model.scale
        for c in range(self.model.size):
            self.candidate[c] = b[c] + length * direction[c]
        memset(&self.step_state[0], 0, state_size * sizeof(double))
        add_scaled(state_size, length, direction_state, &self.step_state[0])
        self.penalty.describe(b, &self.face)
        self.attempt(b, &self.candidate[0], 0)
        self.penalty.lam = lam

    cdef void extrapolate(self, double* b) noexcept nogil:
        """Anderson's method: try the mix of the last sweeps' results whose mix of moves is shortest."""
        cdef double products[HISTORY * HISTORY]
        cdef double mix[HISTORY]
        cdef Py_ssize_t size = self.model.size, state_size = self.step_state.shape[0], i, j, c
        cdef Py_ssize_t newest = self.remembered % HISTORY
        cdef int order = min(self.remembered + 1, HISTORY), one = 1, failed
        cdef double whole = 0, share
        cdef double* candidate = &self.candidate[0]
        cdef double* step_state = &self.step_state[0]
        cdef vector state = &self.model.state[0]
        self.remembered += 1
        memcpy(&self.results[newest, 0], b, size * sizeof(double))
        memcpy(&self.result_states[newest, 0], state, state_size * sizeof(double))
        for c in range(size):
            self.moves[newest, c] = (b[c] - self.before[c]) * self.penalty.unit[c]
        for i in range(order):
            share = centred_dot(size, &self.moves[newest, 0], 0, &self.moves[i, 0])
            self.move_products[newest, i] = self.move_products[i, newest] = share
        if order < 2:
            return
        for i in range(order):
            for j in range(order):
                products[i * order + j] = self.move_products[i, j] * (1 + 1e-10 * (i == j))
            mix[i] = 1
        dposv("L", &order, &one, products, &order, mix, &order, &failed)
        for i in range(order):
            whole += mix[i]
        if failed or whole == 0 or not isfinite(whole):
            return
        memcpy(candidate, b, size * sizeof(double))
        memset(step_state, 0, state_size * sizeof(double))
        for i in range(order):
            if i != newest:
                share = mix[i] / whole
                add_difference(size, share, &self.results[i, 0], b, candidate)
                add_difference(state_size, share, &self.result_states[i, 0], state, step_state)
        self.penalty.describe(b, &self.face)
        self.attempt(b, candidate, 0)

    cdef bint finish(self, double* b) except -1 nogil:
        """Solve on the present face, once sweeps have spent as much as that costs. Return whether b moved."""
        cdef Py_ssize_t c, active = 0
        for c in range(self.model.size):
            active += b[c] != 0
        self.face_solver.factor.credit += (active + 20.0) * self.model.size
        self.penalty.describe(b, &self.face)
        if self.face_solver.factor.credit < self.face_solver.cost():
            return False
        self.face_solver.factor.credit = 0
        memset(&self.step_state[0], 0, self.step_state.shape[0] * sizeof(double))
        return self.face_solver.solve(b, &self.candidate[0]) and self.attempt(b, b, 30)

    cdef Py_ssize_t minimize(self, double* b, double tol, Py_ssize_t limit) except -1 nogil:
        """Descend from b until no violation exceeds tol, or for `limit` sweeps. Return the number of sweeps."""
        cdef double lam = self.penalty.lam, noise = self.penalty.noise
        self.penalty.lam, self.penalty.noise = lam / self.model.scale, noise / self.model.scale
        cdef Py_ssize_t sweeps = self.iterate(b, tol / self.model.scale, limit)
        self.penalty.lam, self.penalty.noise = lam, noise
        return sweeps

    cdef Py_ssize_t iterate(self, double* b, double tol, Py_ssize_t limit) except -1 nogil:
        cdef Py_ssize_t sweeps = 0
        cdef double moved, left
        cdef bint active_only = False, is_near
        if self.has_exact_step and (self.penalty.convex or self.penalty.linear):
            self.model.slopes(&self.gradient[0])
            with gil:
                point = np.asarray(<double[:self.model.size]> b)
                hessian = (<Gram?> self.model).hessian
                point[:] = self.exact_step(hessian, np.array(self.gradient), point.copy(), self.penalty.lam)
            return 1
        self.remembered = 0
        while sweeps < limit:
            memcpy(&self.before[0], b, self.model.size * sizeof(double))
            moved = self.greedy_sweep(b, tol) if self.greedy else self.sweep(b, active_only)
            sweeps += 1
            self.spend(self.model.sweep_cost * (10 if self.greedy else 1))
            # A Gram model knows its slopes. For any other, looking costs half a sweep.
            left = self.violation(b) if self.has_gram or moved <= tol else moved
            if not left > tol:
                break
            if moved == 0 and not active_only:
                break
            if sweeps == limit:
                break
            # A Cholesky solve costs about three sweeps, so it does not pay if at this rate those would do.
            is_near = sweeps < HISTORY and left * (left / moved) ** 3 <= tol
            if self.has_gram and not is_near and self.finish(b):
                self.remembered = 0
                continue
            self.extrapolate(b)
            active_only = moved > tol and sweeps % FULL_EVERY and not self.has_gram
        return sweeps


cdef class Newton:
    """Proximal Newton with a line search.

    `refresh(crawling)` returns a model for the source's latest evaluation. It is called only when the present one has
    wasted as much as a new one costs, and never for a `quadratic` loss unless descent crawls. `null_size` is the size
    of the scores without any fit, which enters the estimate of rounding; at 0 it is taken from the start, up to
    `most_null_size`. So does the curvature, up to `most_curvature` per unit.

    The last point was reached by `last_step`, over which the gradient changed by `last_turn`. If it `knows_state`, that
    step was taken on the present model, and has `last_state` there.
    """

    def __init__(self, Source source, Penalty penalty, Descent descent, Model model, refresh, quadratic, null_size):
        cdef double[:, ::1] rows = np.zeros((9, penalty.size))
        self.source, self.penalty, self.descent, self.size = source, penalty, descent, penalty.size
        self.has_model, self.refresh = model is not None, refresh
        self.quadratic, self.null_size = quadratic, null_size
        self.most_curvature, self.most_null_size, self.most_steps = INFINITY, INFINITY, MOST_STEPS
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
            self.null_size = min(self.null_size if self.null_size > 0 else self.source.spread, self.most_null_size)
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
        report[2] = isfinite(self.rounding) and violation <= max(self.goal(), ROUNDING_ALLOWANCE * self.rounding)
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
        cdef double gain = FRESH_GAIN if self.source.cost < CHEAP_SWEEPS * self.model.sweep_cost else FRESH_GAIN / 30
        return 0.9 * self.goal() if self.quadratic else max(0.5 * self.goal(), gain * violation)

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
            self.charge(violation / before, 1 if self.penalty.convex else CONCAVE_BLAME)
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
        cdef Py_ssize_t c, tries
        memcpy(trial, &self.target[0], self.size * sizeof(double))
        for tries in range(halvings + 1):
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
            length /= 2 if tries < PLAIN_HALVINGS else 16
            for c in range(self.size):
                trial[c] = b[c] + length * (self.target[c] - b[c])
        self.loss, self.decrease = self.source.evaluate(b, &self.gradient[0]), 0
        return 0
