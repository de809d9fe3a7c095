"""Intervals around the columns' pulls, from a copy of the columns in single bytes."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int8_t, int16_t

from penreg._compiled.kernels cimport centred_dot

cdef extern from "kernels.h" nogil:
    """
    KERNEL double round_to_bytes(ptrdiff_t n, const double *x, int8_t *out) {
        double most = 1e-300;
        VECTORIZE(simd reduction(max : most))
        for (ptrdiff_t i = 0; i < n; i++) most = fabs(x[i]) > most ? fabs(x[i]) : most;
        double factor = 127 / most;
        VECTORIZE(simd)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (int8_t)((int)(factor * x[i] + 128.5) - 128);
        return most / 127;
    }

    /* The processor cannot guess which column comes `next`, so it is told. */
    KERNEL double bytes_dot(ptrdiff_t n, const int8_t *x, const int16_t *y, const int8_t *next) {
        double sum = 0;
        for (ptrdiff_t start = 0; start < n; start += 512) { /* more terms could overflow */
            ptrdiff_t stop = start + 512 < n ? start + 512 : n;
            int32_t part = 0;
            for (ptrdiff_t i = start; i < stop; i += 64) PREFETCH(next + i);
            /* Left to itself gcc multiplies and adds in one instruction, which it does not under VECTORIZE. */
            for (ptrdiff_t i = start; i < stop; i++) part += (int16_t)x[i] * y[i];
            sum += part;
        }
        return sum;
    }
    """
    double round_to_bytes(Py_ssize_t n, const double* x, int8_t* out)
    double bytes_dot(Py_ssize_t n, const int8_t* x, const int16_t* y, const int8_t* next)

cdef Py_ssize_t LOOKAHEAD = 16


cdef inline bint leaves(double centre, double radius, double low, double high) noexcept nogil:
    return 1 - ((low <= centre - radius) & (centre + radius <= high))


cdef class Intervals:
    """Column j is steps[j] * levels[j], to within half a step.

    Its product with the dual numbered stamps[j] is centres[j], to within radii[j].
    """

    cdef int8_t[:, ::1] levels
    cdef double[::1] steps, norms, centres, radii
    cdef unsigned char[::1] stamps

    def __init__(self, Py_ssize_t count, Py_ssize_t padded_rows):
        self.levels, self.stamps = np.zeros((count, padded_rows), np.int8), np.zeros(count, np.uint8)
        self.steps, self.norms, self.centres, self.radii = np.zeros((4, count))

    def store(self, const double[::1, :] block, Py_ssize_t first):
        """Round the columns from `first` on."""
        cdef Py_ssize_t j, n = block.shape[0]
        with nogil:
            for j in range(block.shape[1]):
                self.steps[first + j] = round_to_bytes(n, &block[0, j], &self.levels[first + j, 0])
                self.norms[first + j] = sqrt(centred_dot(n, &block[0, j], 0, &block[0, j]))

    def carry_over(self, const double[::1] along, const double[::1] distance, limits):
        """Estimate all pulls of a dual that is within distance[k] of along[k] times dual k. List those in doubt."""
        cdef double[::1] pulls = np.empty(len(self.steps))
        cdef Py_ssize_t[::1] doubtful = np.empty(len(self.steps), np.intp)
        cdef Py_ssize_t j, k, count = 0
        cdef const double[::1] low = limits[0], high = limits[1]
        cdef double radius
        with nogil:
            for j in range(pulls.shape[0]):
                k, doubtful[count] = self.stamps[j], j
                pulls[j] = along[k] * self.centres[j]
                radius = fabs(along[k]) * self.radii[j] + distance[k] * self.norms[j]
                count += leaves(pulls[j], radius, low[j], high[j])
        return pulls.base, doubtful.base[:count]

    def measure(
        self, Py_ssize_t[::1] js, const int16_t[::1] whole, double unit, double error, int stamp, limits,
        double[::1] pulls,
    ):
        """Multiply by `unit * whole`, which is right to `error` steps. Return those of `js` that stay in doubt."""
        cdef Py_ssize_t at, j, count = 0
        cdef const double[::1] low = limits[0], high = limits[1]
        cdef const int8_t* upcoming
        with nogil:
            for at in range(js.shape[0]):
                j, upcoming = js[at], &self.levels[js[min(at + LOOKAHEAD, js.shape[0] - 1)], 0]
                pulls[j] = self.steps[j] * unit * bytes_dot(whole.shape[0], &self.levels[j, 0], &whole[0], upcoming)
                self.centres[j], self.radii[j], self.stamps[j] = pulls[j], self.steps[j] * error, stamp
                js[count] = j
                count += leaves(pulls[j], self.radii[j], low[j], high[j])
        return js.base[:count]
