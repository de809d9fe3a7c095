from penreg._compiled.cholesky cimport Cholesky
from penreg._compiled.kernels cimport vector
from penreg._compiled.models cimport Gram
from penreg._compiled.penalties cimport Face, Penalty


cdef class FaceSolver:
    cdef Gram model
    cdef Cholesky factor
    cdef Penalty penalty
    cdef Face* face
    cdef double[::1] pull, direction, row

    cdef bint is_stale(self, Py_ssize_t c) noexcept nogil
    cdef double cost(self) noexcept nogil
    cdef void fill_row(self, Py_ssize_t at, Py_ssize_t stop, vector b) noexcept nogil
    cdef bint factorize(self, vector b) except -1 nogil
    cdef bint solve(self, vector b, double* out) except -1 nogil
