from penreg._compiled.kernels cimport vector
from penreg._compiled.models cimport Model


cdef struct Face:
    # The piece of a penalty around b on which it is smooth. Coordinate c stays within low[c] and high[c] there, and the
    # penalty has the given slope and curvature along it. leader[c] is c if it moves freely, another coordinate if
    # their sizes are tied, and -1 if it is fixed.
    Py_ssize_t* leader
    double* slope
    double* curvature
    double* low
    double* high


cdef class Penalty:
    cdef Py_ssize_t size, blocks
    cdef double lam, noise
    cdef const double[::1] unit
    cdef bint convex, couples, delicate, linear

    cdef void adopt(self, Model model) noexcept nogil
    cdef int observe(self) except -1 nogil
    cdef int anchor(self, vector b, vector gradient, Py_ssize_t steps, bint setback) except -1 nogil
    cdef bint is_active(self, Py_ssize_t block, vector b) noexcept nogil
    cdef double update(self, Py_ssize_t block, Model model, double* b) noexcept nogil
    cdef double block_violation(self, Py_ssize_t block, vector b, vector gradient) noexcept nogil
    cdef void prepare(self, vector b) noexcept nogil
    cdef double violation(self, vector b, vector gradient) noexcept nogil
    cdef double change(self, vector old, vector new) noexcept nogil
    cdef void describe(self, vector b, Face* face) noexcept nogil
    cdef void add_coupling(self, vector b, const Py_ssize_t* position, double* lower, Py_ssize_t stride) noexcept nogil


cdef inline double sign(double x) noexcept nogil:
    return <double> (x > 0) - <double> (x < 0)


cdef inline void describe_kink(Face* face, Py_ssize_t c, double x, bint kinked) noexcept nogil:
    """Let coordinate c move, but not through 0 if the penalty has a kink there."""
    cdef double far = 1e308
    face.leader[c] = -1 if kinked and x == 0 else c
    face.low[c] = 0 if kinked and x >= 0 else -far
    face.high[c] = 0 if kinked and x <= 0 else far
