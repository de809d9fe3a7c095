"""A Cholesky factor that follows the active set as coordinates come and go."""

import numpy as np

from libc.math cimport hypot
from libc.string cimport memcpy, memmove
from scipy.linalg.cython_blas cimport drot, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf


cdef class Cholesky:
    """The lower factor of a symmetric matrix whose rows stand for `size` of the working set's coordinates.

    Row i stands for the coordinate member[i], and position[c] is the row of coordinate c, or -1. added[c] is the
    penalty's curvature that went onto its diagonal. The diagonal is also raised by the fraction `damping`, so that a
    singular matrix gives a long step along its null space. `credit` is the work that sweeps have spent since the
    factor was last used.
    """

    def __init__(self, Py_ssize_t coordinates):
        self.lower, self.damping = np.empty((1, 1), order="F"), 1e-14
        self.member, self.position = np.empty(coordinates, np.intp), np.full(coordinates, -1, np.intp)
        self.added, self.spare = np.empty((2, coordinates))

    def restarted(self, Py_ssize_t coordinates):
        """Return an empty factor that takes over this one's memory."""
        cdef Cholesky new = Cholesky(coordinates)
        new.lower = self.lower
        return new

    def renumbered(self, const Py_ssize_t[::1] destination, Py_ssize_t coordinates):
        """Return this factor for a working set in which coordinate c has become destination[c], or is gone at -1."""
        cdef Cholesky new = self.restarted(coordinates)
        cdef Py_ssize_t at, c
        with nogil:
            for at in range(self.size - 1, -1, -1):
                if destination[self.member[at]] < 0:
                    self.remove(at)
            for at in range(self.size):
                c = new.member[at] = destination[self.member[at]]
                new.position[c], new.added[c] = at, self.added[self.member[at]]
        new.size, new.damping, new.credit = self.size, self.damping, self.credit
        return new

    cdef int reserve(self, Py_ssize_t size) except -1 nogil:
        """Make room for `size` members, and some more."""
        if size > self.lower.shape[0]:
            with gil:
                room = min(size + size // 4 + 64, self.member.shape[0])
                lower = np.empty((room, room), order="F")
                lower[: self.size, : self.size] = self.lower.base[: self.size, : self.size]
                self.lower = lower
        return 0

    cdef void clear(self) noexcept nogil:
        while self.size:
            self.size -= 1
            self.position[self.member[self.size]] = -1

    cdef bint extend(self, Py_ssize_t count) noexcept nogil:
        """Take in the next `count` members, whose rows of the matrix stand in `lower`, if it stays definite."""
        cdef int old = self.size, new = count, stride = self.lower.shape[0], failed
        cdef double one = 1, minus_one = -1
        cdef double* side = &self.lower[old, 0]
        cdef double* corner = &self.lower[old, old]
        cdef Py_ssize_t at
        for at in range(old, old + new):
            self.lower[at, at] *= 1 + self.damping
        if old:
            dtrsm("R", "L", "T", "N", &new, &old, &one, &self.lower[0, 0], &stride, side, &stride)
            dsyrk("L", "N", &new, &old, &minus_one, side, &stride, &one, corner, &stride)
        dpotrf("L", &new, corner, &stride, &failed)
        for at in range(old, old + new):
            self.position[self.member[at]] = -1 if failed else at
        if not failed:
            self.size += new
        return not failed

    cdef void remove(self, Py_ssize_t at) noexcept nogil:
        """Drop row and column `at`, rotating what its column held into the columns after it."""
        cdef Py_ssize_t last = self.size - 1, column
        cdef double* spilled = &self.spare[0]
        cdef double length, cosine, sine
        cdef int rows, one = 1
        self.position[self.member[at]] = -1
        self.size = last
        if at == last:
            return
        memcpy(spilled + at, &self.lower[at + 1, at], (last - at) * sizeof(double))
        for column in range(at):
            memmove(&self.lower[at, column], &self.lower[at + 1, column], (last - at) * sizeof(double))
        for column in range(at, last):
            rows = last - column
            memcpy(&self.lower[column, column], &self.lower[column + 1, column + 1], rows * sizeof(double))
            length = hypot(self.lower[column, column], spilled[column])
            cosine, sine = self.lower[column, column] / length, spilled[column] / length
            drot(&rows, &self.lower[column, column], &one, spilled + column, &one, &cosine, &sine)
            self.member[column] = self.member[column + 1]
            self.position[self.member[column]] = column

    cdef void solve(self, double* x) noexcept nogil:
        cdef int size = self.size, stride = self.lower.shape[0], one = 1
        dtrsv("L", "N", "N", &size, &self.lower[0, 0], &stride, x, &one)
        dtrsv("L", "T", "N", &size, &self.lower[0, 0], &stride, x, &one)
