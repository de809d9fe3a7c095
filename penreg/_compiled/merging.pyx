"""Newton's method on the values of a network's clusters, which merge where they meet: the cure for a crawl."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from penreg._compiled.kernels cimport add_scaled
from penreg._compiled.models cimport Gram

cdef enum:
    MOST_MERGES = 100  # on one factor

cdef double BLAS3_GAIN = 6  # how much faster a multiplication runs within a matrix product than within a sweep


cdef class MergingSolver:
    """Minimizes a model plus the penalty over the clusters of `flows`, whose `excess` holds the pulls.

    The `count` clusters that can move each have a `place`. Those that the ground holds share the place `count`. Places
    that have merged have one `root`.
    """

    def __init__(self, Flows flows, Model model):
        self.flows, self.model, self.has_gram = flows, model, isinstance(model, Gram)
        self.place, self.first, self.root = np.empty((3, flows.size + 1), np.intp)
        self.border = np.empty((flows.head.shape[0] // 2 + flows.size, 2), np.intp)
        self.value, self.direction = np.empty((2, flows.size + 1))
        self.state, self.factor = np.empty(model.state.shape[0]), np.empty((0, 0))

    cdef double cost(self, vector b) noexcept nogil:
        """Give the clusters their places, and return the multiplications that `solve` would take."""
        cdef Py_ssize_t k, at, moving = 0
        cdef bint is_held
        self.count = 0
        for k in range(self.flows.clusters):
            is_held = False
            for at in range(self.flows.ends[k], self.flows.ends[k + 1]):
                is_held |= b[self.flows.member[at]] == 0 and self.flows.ground[self.flows.member[at]] > 0
            self.place[k] = -1 if is_held else self.count
            if not is_held:
                self.first[self.count], self.count = k, self.count + 1
                moving += self.flows.ends[k + 1] - self.flows.ends[k]
        for k in range(self.flows.clusters):
            self.place[k] = self.count if self.place[k] < 0 else self.place[k]
        cdef double size = self.count, products = 0 if self.has_gram else size * size * self.state.shape[0] / 2
        return 2 * moving * self.model.sweep_cost / self.model.size + products + size * size * size / (6 * BLAS3_GAIN)

    cdef void fill(self, double damping) noexcept nogil:
        """Write the clusters' Hessian, and the pulls on them as `direction`."""
        cdef Py_ssize_t i, j, at, u
        cdef double diagonal, entry
        cdef double* state
        for i in range(self.count):
            state = &self.state[0] if self.has_gram else &self.states[i, 0]
            memset(state, 0, self.state.shape[0] * sizeof(double))
            self.direction[i] = diagonal = 0
            for at in range(self.flows.ends[self.first[i]], self.flows.ends[self.first[i] + 1]):
                u = self.flows.member[at]
                self.model.push(u, 1, state)
                self.direction[i] += self.flows.excess[u]
                diagonal += self.model.diagonal[u]
            for j in range(i + 1):
                entry = 0 if self.has_gram else self.model.inner(NULL, state, &self.states[j, 0])
                for at in range(self.flows.ends[self.first[j]], self.flows.ends[self.first[j] + self.has_gram]):
                    entry += state[self.flows.member[at]]
                self.factor[i, j] = entry
            self.factor[i, i] += damping * diagonal if diagonal > 0 else 1

    cdef bint solve(self, vector b, double* out) noexcept nogil:
        """Write the minimizer to `out`. With damping, a singular Hessian gives a long step along its null space."""
        cdef int count = self.count, stride, failed = 1
        cdef double damping = 1e-13 if self.model.is_exact else 1e-7
        cdef Py_ssize_t u
        if count > self.factor.shape[0]:
            with gil:
                room = min(count + count // 4 + 32, self.flows.size)
                self.factor, self.turns = np.empty((room, room)), np.empty((MOST_MERGES, room + 1))
                self.states = np.empty((0 if self.has_gram else room, self.state.shape[0]))
        stride = self.factor.shape[0]
        while count and failed and damping < 1e-2:
            self.fill(damping)
            dpotrf("U", &count, &self.factor[0, 0], &stride, &failed)
            damping *= 100
        if failed:
            return False
        for u in range(count + 1):
            self.root[u] = u
            self.value[u] = b[self.flows.member[self.flows.ends[self.first[u]]]] if u < count else 0
        self.divide(&self.direction[0])
        self.list_borders()
        self.travel()
        for u in range(self.flows.size):
            out[u] = self.value[self.root[self.place[self.flows.cluster[u]]]]
        return True

    cdef void divide(self, double* x) noexcept nogil:
        """By the Hessian. The ground does not move."""
        cdef int count = self.count, stride = self.factor.shape[0], one = 1, failed
        dpotrs("U", &count, &one, &self.factor[0, 0], &stride, x, &stride, &failed)
        x[count] = 0

    cdef void list_borders(self) noexcept nogil:
        """The pairs of places with a kink between them, the lower one first."""
        cdef Py_ssize_t u, arc, own, other
        self.borders = 0
        for u in range(self.flows.size):
            own = self.place[self.flows.cluster[u]]
            for arc in range(self.flows.start[u], self.flows.start[u + 1]):
                other = self.place[self.flows.cluster[self.flows.head[arc]]]
                if self.value[own] < self.value[other]:
                    self.border[self.borders, 0], self.border[self.borders, 1] = own, other
                    self.borders += 1
            if self.flows.ground[u] > 0 and self.value[own] != 0:
                self.border[self.borders, self.value[own] > 0] = own
                self.border[self.borders, self.value[own] < 0] = self.count
                self.borders += 1

    cdef void travel(self) noexcept nogil:
        """Follow `direction` to its end. Places that meet on the way merge, and the rest go on."""
        cdef Py_ssize_t merges, at, low, high, blocker
        cdef double length, closing
        for merges in range(MOST_MERGES):
            length, blocker = 1, -1
            for at in range(self.borders):
                low, high = self.root[self.border[at, 0]], self.root[self.border[at, 1]]
                closing = self.direction[low] - self.direction[high]
                if closing > 0 and self.value[high] - self.value[low] < length * closing:
                    length, blocker = max(self.value[high] - self.value[low], 0) / closing, at
            for at in range(self.count):
                self.value[at] += length * self.direction[at]
                self.direction[at] *= 1 - length
            if blocker < 0:
                return
            if not self.merge(merges, self.root[self.border[blocker, 0]], self.root[self.border[blocker, 1]]):
                return

    cdef bint merge(self, Py_ssize_t merges, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
        """Turn `direction` so that two places stay together. The earlier `turns` make that a new Newton step."""
        cdef double* turn = &self.turns[merges, 0]
        cdef Py_ssize_t at, kept = max(low, high), gone = min(low, high)
        cdef double size, closing = self.direction[low] - self.direction[high]
        memset(turn, 0, (self.count + 1) * sizeof(double))
        turn[low], turn[high] = 1, -1
        self.divide(turn)
        for at in range(merges):
            add_scaled(self.count, self.turns[at, high] - self.turns[at, low], &self.turns[at, 0], turn)
        for at in range(self.count):
            self.root[at] = kept if self.root[at] == gone else self.root[at]
        if not turn[low] > turn[high]:
            return False
        size = sqrt(turn[low] - turn[high])
        for at in range(self.count):
            turn[at] /= size
        add_scaled(self.count, -closing / size, turn, &self.direction[0])
        return True
