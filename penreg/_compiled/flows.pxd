cimport cython
from libc.math cimport INFINITY

from penreg._compiled.kernels cimport vector


@cython.final
cdef class Flows:
    cdef Py_ssize_t size, clusters, searches
    cdef const Py_ssize_t[::1] start, head, twin
    cdef const double[::1] weight, ground, unit
    cdef Py_ssize_t[::1] member, ends, cluster, side, parent, queue, seen, cut_off
    cdef double[::1] flow, excess, room
    cdef double lam, imbalance, strain

    cdef void gather(self, vector b, bint by_side) noexcept nogil
    cdef void load(self, vector b, vector gradient, double lam) noexcept nogil
    cdef void balance(self, vector b, vector gradient, double lam, double noise) noexcept nogil
    cdef double centre(self, Py_ssize_t cluster) noexcept nogil
    cdef double carry(self, Py_ssize_t arc, double way, double amount) noexcept nogil
    cdef Py_ssize_t before(self, Py_ssize_t u) noexcept nogil
    cdef double spare(self, Py_ssize_t arc, double way) noexcept nogil
    cdef bint augment(self, Py_ssize_t source, Py_ssize_t sink, double way) noexcept nogil
    cdef void drain(self, Py_ssize_t source, Py_ssize_t way, double slack) noexcept nogil


cdef inline double capacity(double weight, double lam) noexcept nogil:
    """An infinite weight is a tie that holds at any lam."""
    return weight if weight == INFINITY else lam * weight
