"""The largest entries of a matrix product that is too large to be worth forming."""

import numpy as np

from libc.string cimport memset

from penreg._compiled.kernels cimport add_scaled, raise_to_size

cdef enum:
    WIDTH = 256  # columns at a time, which stay in the nearest cache


def largest_products(const double[:, :, ::1] left, const double[:, ::1] right):
    """Return abs(left @ right).max(axis=0)."""
    cdef double[:, ::1] out = np.zeros((left.shape[1], right.shape[1]))
    cdef double row[WIDTH]
    cdef Py_ssize_t start = 0, width, i, j, k
    with nogil:
        while start < right.shape[1]:
            width = min(WIDTH, right.shape[1] - start)
            for i in range(left.shape[0]):
                for j in range(left.shape[1]):
                    memset(row, 0, width * sizeof(double))
                    for k in range(right.shape[0]):
                        if left[i, j, k] != 0:
                            add_scaled(width, left[i, j, k], &right[k, start], row)
                    raise_to_size(width, row, &out[j, start])
            start += width
    return out.base
