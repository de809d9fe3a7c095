from ._kernels cimport vector


cdef class Store:
    cdef readonly Py_ssize_t n, p
    cdef readonly bint splits_rows
    cdef const double[::1] centre, factor
    cdef double[::1] shift

    cdef double dot(self, Py_ssize_t j, vector y) noexcept nogil
    cdef void add(self, Py_ssize_t j, double amount, vector w, double* out) noexcept nogil
    cdef double cross(self, Py_ssize_t j, Py_ssize_t other, vector w) noexcept nogil
    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil
    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil
