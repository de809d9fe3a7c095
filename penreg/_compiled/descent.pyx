"""Coordinate descent on a quadratic model plus a penalty, hastened by extrapolation and by Cholesky."""

import numpy as np

from libc.math cimport isfinite
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

from penreg._compiled.kernels cimport add_difference, add_scaled, centred_dot
from penreg._compiled.models cimport Gram

cdef enum:
    HISTORY = 6  # sweeps that an extrapolation mixes
    FULL_EVERY = 5  # through residuals, the sweeps between these visit the active coordinates only
    CHECKPOINT_WORK = 50_000_000  # multiplications between looks at Ctrl-C


cdef class Descent:
    """The inner solver. `exact_step(hessian, gradient, b, lam)`, if given, returns the minimizer in its stead."""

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
        if self.has_exact_step:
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
