from penreg._compiled.kernels cimport vector


cdef class Loss:
    cdef readonly bint splits_rows
    cdef readonly double constant
    cdef const double[::1] y, share

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t stop, vector eta, double* score) except? -1 nogil
