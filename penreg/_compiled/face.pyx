"""Newton's method on the face of the penalty that coordinate descent has found: the cure for a crawl."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memmove, memset

from penreg._compiled.penalties cimport sign

cdef double BLAS3_GAIN = 6  # how much faster a multiplication runs within a matrix product than within a sweep


cdef class FaceSolver:
    """Minimizes a Gram model plus the penalty over `face`, which the caller keeps up to date."""

    def __init__(self, Gram model, Penalty penalty):
        self.model, self.factor, self.penalty = model, model.factor, penalty
        self.pull, self.direction, self.row = np.empty((3, model.size))

    cdef bint is_stale(self, Py_ssize_t c) noexcept nogil:
        """Whether a member must leave the factor. Curvature that is only a little off still gives a good step."""
        cdef double curvature = self.face.curvature[c]
        return self.face.leader[c] != c or fabs(self.factor.added[c] - curvature) > 0.2 * fabs(curvature)

    cdef double cost(self) noexcept nogil:
        """Bring the factor's members within the face, and return the multiplications that `solve` would then take."""
        cdef Py_ssize_t c, at, free = 0, stale = 0
        for c in range(self.model.size):
            free += self.face.leader[c] == c
        for at in range(self.factor.size):
            stale += self.is_stale(self.factor.member[at])
        if self.penalty.couples or stale * 3 * BLAS3_GAIN > free + 100:
            self.factor.clear()
        for at in range(self.factor.size - 1, -1, -1):
            if self.is_stale(self.factor.member[at]):
                self.factor.remove(at)
        cdef double size = free, kept = self.factor.size
        return size * (self.model.size + 2 * size) + (size * size * size - kept * kept * kept) / (6 * BLAS3_GAIN)

    cdef void fill_row(self, Py_ssize_t at, Py_ssize_t stop, vector b) noexcept nogil:
        """Write the entries of member `at`, up to `stop`. A leader's column is the signed sum of those tied to it."""
        cdef Py_ssize_t c = self.factor.member[at], size = self.model.size, other
        cdef const Py_ssize_t* leader = self.face.leader
        cdef double* row = &self.row[0]
        memset(row, 0, size * sizeof(double))
        self.model.push(c, 1, row)
        if self.penalty.couples:
            for other in range(size):
                if other != c and leader[other] == c:
                    self.model.push(other, sign(b[other]) * sign(b[c]), row)
            for other in range(size):
                if other != leader[other] >= 0:
                    row[leader[other]] += sign(b[other]) * sign(b[leader[other]]) * row[other]
        for other in range(self.factor.size):
            self.factor.lower[at, other] = row[self.factor.member[other]]
        for other in range(at, stop):
            self.factor.lower[other, at] = row[self.factor.member[other]]
        self.factor.added[c] = self.face.curvature[c]
        self.factor.lower[at, at] += self.face.curvature[c]

    cdef bint factorize(self, vector b) except -1 nogil:
        """Take the face's other coordinates into the factor. This fails where a concave penalty leaves no minimum."""
        cdef Py_ssize_t c, at, stop
        cdef bint concave
        while self.factor.damping < 1e-3:
            stop, concave = self.factor.size, False
            for c in range(self.model.size):
                concave |= self.face.leader[c] == c and self.face.curvature[c] < 0
                if self.face.leader[c] == c and self.factor.position[c] < 0 and self.model.diagonal[c] > 0:
                    self.factor.member[stop], self.factor.position[c] = c, stop
                    stop += 1
            if stop == self.factor.size:
                return stop > 0
            self.factor.reserve(stop)
            for at in range(self.factor.size, stop):
                self.fill_row(at, stop, b)
            self.penalty.add_coupling(b, &self.factor.position[0], &self.factor.lower[0, 0], self.factor.lower.shape[0])
            if self.factor.extend(stop - self.factor.size):
                return True
            if concave:
                return False
            self.factor.damping = max(100 * self.factor.damping, 0 if self.model.is_exact else 1e-6)
            self.factor.clear()
        return False

    cdef bint solve(self, vector b, double* out) except -1 nogil:
        """Write the face's minimizer to `out`. A coordinate that meets its edge stays there, and the rest go on."""
        cdef double* pull = &self.pull[0]
        cdef double* direction = &self.direction[0]
        cdef Py_ssize_t c, at, leader, blocker = 0
        cdef double length, edge
        if not self.factorize(b):
            return False
        memcpy(out, b, self.model.size * sizeof(double))
        for at in range(self.factor.size):
            pull[at] = 0
        for c in range(self.model.size):
            leader = self.face.leader[c]
            if leader >= 0 and self.factor.position[leader] >= 0:
                edge = 1 if leader == c else sign(b[c]) * sign(b[leader])
                pull[self.factor.position[leader]] -= edge * (self.model.slope(c) + self.face.slope[c])
        while blocker >= 0 and self.factor.size:
            memcpy(direction, pull, self.factor.size * sizeof(double))
            self.factor.solve(direction)
            length, blocker = 1, -1
            for at in range(self.factor.size):
                c = self.factor.member[at]
                edge = self.face.high[c] if direction[at] > 0 else self.face.low[c]
                if fabs(edge - out[c]) < length * fabs(direction[at]):
                    length, blocker = (edge - out[c]) / direction[at], at
            for at in range(self.factor.size):
                c = self.factor.member[at]
                edge = self.face.high[c] if direction[at] > 0 else self.face.low[c]
                out[c] = edge if at == blocker else out[c] + length * direction[at]
                pull[at] *= 1 - length  # along a Newton step every slope shrinks in proportion
            if blocker >= 0:
                memmove(pull + blocker, pull + blocker + 1, (self.factor.size - blocker - 1) * sizeof(double))
                self.factor.remove(blocker)
        for c in range(self.model.size):
            if c != self.face.leader[c] >= 0:
                out[c] = sign(b[c]) * fabs(out[self.face.leader[c]])
        return True
