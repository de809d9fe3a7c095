from penreg._compiled.columns cimport Store
from penreg._compiled.kernels cimport vector
from penreg._compiled.losses cimport Loss


cdef class Source:
    cdef readonly double spread, cost

    cdef double evaluate(self, vector b, double* gradient) except? -1 nogil
    cdef void record(self, Py_ssize_t point, Py_ssize_t lane) noexcept nogil


cdef class RowSource(Source):
    cdef Store store
    cdef Loss loss
    cdef const double[:, ::1] offset
    cdef const double[::1] inverse_share
    cdef const Py_ssize_t[::1] js, order, bounds
    cdef double[::1] losses, spreads
    cdef double[:, ::1] amounts, sums, whole_eta
    cdef double[:, :, ::1] etas, piece_scores, latest_scores, kept_scores
    cdef bint is_split, skips_last
    cdef Py_ssize_t lanes, rows_at_once
    cdef readonly object eta, scores

    cdef int evaluate_lanes(self, Py_ssize_t lanes, vector bs, double* gradients) except -1 nogil
    cdef int evaluate_rows(self, Py_ssize_t lanes, Py_ssize_t start, Py_ssize_t stop) except -1 nogil
