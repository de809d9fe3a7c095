cdef class Cholesky:
    cdef readonly Py_ssize_t size
    cdef double[::1, :] lower
    cdef Py_ssize_t[::1] member, position
    cdef double[::1] added, spare
    cdef double damping, credit

    cdef int reserve(self, Py_ssize_t size) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef bint extend(self, Py_ssize_t count) noexcept nogil
    cdef void remove(self, Py_ssize_t at) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
