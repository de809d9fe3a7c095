from penreg._compiled.kernels cimport vector


cdef struct Piece:
    # So many rows from `start` on. Their eta and scores come without the rows before, with outputs `stride` apart.
    Py_ssize_t start, count, stride


cdef class Loss:
    cdef readonly bint splits_rows
    cdef bint sees_differences  # between the outputs alone, so that a row's scores sum to 0
    cdef readonly double constant
    cdef const double[::1] y, share

    cdef double evaluate(self, Piece rows, vector eta, double* score) except? -1 nogil
