from ._kernels cimport vector


cdef class Source:
    cdef readonly double spread, cost

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil
    cdef void record(self, Py_ssize_t point) noexcept nogil
