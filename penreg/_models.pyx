"""The quadratic model of the loss that coordinate descent works on, kept as a Gram matrix or through residuals."""

import numpy as np

from libc.string cimport memcpy, memset

from ._columns cimport Store
from ._kernels cimport add_scaled, total, weighted_dot


cdef class Model:
    """base @ d + d @ H @ d / 2, for a step d from the point where the loss had the gradient `base`.

    `state` is linear in d and gives any slope cheaply. So states can be added and extrapolated as steps are.

    `sweep_cost` counts the multiplications of one pass. `price` is what a fresh H costs, in Newton steps, and `waste`
    how many of those this H has cost by growing stale.
    """

    def __init__(self, diagonal, state_size, sweep_cost, price):
        self.size, self.diagonal, self.sweep_cost, self.price = len(diagonal), diagonal, sweep_cost, price
        self.base, self.state = np.zeros(self.size), np.zeros(state_size)

    cdef void reset(self, vector gradient) noexcept nogil:
        memcpy(&self.base[0], gradient, self.size * sizeof(double))
        memset(&self.state[0], 0, self.state.shape[0] * sizeof(double))

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        """The model's derivative by coordinate c, at the present state."""

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        """H[c, other]."""

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        """Add to `state` the effect of moving coordinate c."""

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        """step @ H @ d, for the d that has the given state."""

    cdef double change(self, vector step, vector step_state) noexcept nogil:
        """How much the model would rise by a further step."""
        cdef double rise = self.inner(step, step_state, &self.state[0]) + self.inner(step, step_state, step_state) / 2
        cdef Py_ssize_t c
        for c in range(self.size):
            rise += self.base[c] * step[c]
        return rise

    cdef void slopes(self, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.size):
            out[c] = self.slope(c)


cdef class Gram(Model):
    """H itself, with H @ d as the state. A step costs the working set's size, whatever the number of rows."""

    def __init__(self, hessian, Factor factor, price):
        super().__init__(hessian.diagonal().copy(), len(hessian), hessian.size, price)
        self.hessian, self.factor = hessian, factor

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        return self.base[c] + self.state[c]

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        return self.hessian[c, other]

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        add_scaled(self.size, amount, &self.hessian[c, 0], state)

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        cdef double result = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            result += step[c] * state[c]
        return result

    cdef void slopes(self, double* out) noexcept nogil:
        memcpy(out, &self.base[0], self.size * sizeof(double))
        add_scaled(self.size, 1, &self.state[0], out)


cdef class Residual(Model):
    """H = Z.T @ diag(h) @ Z for each output, never formed. A step costs the column's stored entries.

    With Z @ d = stored part + shift, an output's state is h * stored part, then the sum of that, then the shift.
    """

    cdef Store store
    cdef const Py_ssize_t[::1] js, outputs
    cdef const double[:, ::1] h, inverse_h
    cdef double[::1] h_sum, h_dot

    def __init__(self, Store store, js, outputs, h, sweep_cost):
        cdef Py_ssize_t c, k
        cdef double shift
        super().__init__(np.empty(len(js)), h.size + 2 * len(h), sweep_cost, 0.5)
        self.store, self.js, self.outputs, self.h = store, js, outputs, h
        self.inverse_h = np.divide(1, h, out=np.zeros_like(h), where=h > 1e-300)
        self.h_sum, self.h_dot = np.empty(len(h)), np.empty(self.size)
        with nogil:
            for k in range(self.h.shape[0]):
                self.h_sum[k] = total(store.n, &self.h[k, 0])
            for c in range(self.size):
                k, shift = self.outputs[c], store.shift[self.js[c]]
                self.h_dot[c] = store.dot(self.js[c], &self.h[k, 0])
                self.diagonal[c] = store.cross(self.js[c], self.js[c], &self.h[k, 0])
                self.diagonal[c] += shift * (2 * self.h_dot[c] + shift * self.h_sum[k])

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t n = self.store.n, j = self.js[c], k = self.outputs[c]
        cdef vector part = &self.state[k * (n + 2)]
        cdef double shift = part[n + 1], whole = part[n] + shift * self.h_sum[k]
        return self.base[c] + self.store.dot(j, part) + shift * self.h_dot[c] + self.store.shift[j] * whole

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[c]
        cdef double shift = self.store.shift[self.js[c]], other_shift = self.store.shift[self.js[other]]
        if k != self.outputs[other]:
            return 0
        return (
            self.store.cross(self.js[c], self.js[other], &self.h[k, 0])
            + shift * self.h_dot[other]
            + other_shift * (self.h_dot[c] + shift * self.h_sum[k])
        )

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        cdef Py_ssize_t n = self.store.n, j = self.js[c], k = self.outputs[c]
        cdef double* part = state + k * (n + 2)
        self.store.add(j, amount, &self.h[k, 0], part)
        part[n] += amount * self.h_dot[c]
        part[n + 1] += amount * self.store.shift[j]

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        cdef Py_ssize_t n = self.store.n, k
        cdef double result = 0
        cdef vector first, second
        for k in range(self.h.shape[0]):
            first, second = step_state + k * (n + 2), state + k * (n + 2)
            result += weighted_dot(n, &self.inverse_h[k, 0], first, second)
            result += first[n] * second[n + 1] + first[n + 1] * (second[n] + second[n + 1] * self.h_sum[k])
        return result
