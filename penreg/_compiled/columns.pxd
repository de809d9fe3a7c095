from penreg._compiled.kernels cimport vector


cdef struct Tile:
    # The rows from start to stop of the columns js[:count], which meet `depth` vectors at once. Each vector has a
    # short part, with an entry for each of these columns, and a long part, with an entry for each of these rows.
    Py_ssize_t start, stop, count, depth, short_stride, long_stride
    const Py_ssize_t* js


cdef class Store:
    cdef readonly Py_ssize_t n, p, fewest_rows
    cdef readonly bint splits_rows
    cdef const double[::1] centre, factor

    cdef void combine(self, Tile tile, vector amounts, double* out) noexcept nogil
    cdef void project(self, Tile tile, vector ys, double* out) noexcept nogil
