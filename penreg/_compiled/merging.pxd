from penreg._compiled.flows cimport Flows
from penreg._compiled.kernels cimport vector
from penreg._compiled.models cimport Model


cdef class MergingSolver:
    cdef Flows flows
    cdef Model model
    cdef bint has_gram
    cdef Py_ssize_t count, borders
    cdef Py_ssize_t[::1] place, first, root
    cdef Py_ssize_t[:, ::1] border
    cdef double[::1] value, direction, state
    cdef double[:, ::1] factor, turns, states

    cdef double cost(self, vector b) noexcept nogil
    cdef void fill(self, double damping) noexcept nogil
    cdef bint solve(self, vector b, double* out) noexcept nogil
    cdef void divide(self, double* x) noexcept nogil
    cdef void list_borders(self) noexcept nogil
    cdef void travel(self) noexcept nogil
    cdef bint merge(self, Py_ssize_t merges, Py_ssize_t low, Py_ssize_t high) noexcept nogil
