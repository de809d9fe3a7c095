from ._kernels cimport vector


cdef class Store:
    cdef readonly Py_ssize_t n, p
    cdef readonly bint splits_rows
    cdef const double[::1] centre, factor

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* js, vector amounts, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil
    cdef void project(
        self, Py_ssize_t count, const Py_ssize_t* js, vector y, Py_ssize_t start, Py_ssize_t stop, double* out
    ) noexcept nogil
