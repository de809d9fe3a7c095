"""The quadratic model of the loss that coordinate descent works on, kept as a Gram matrix or through residuals."""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from penreg._compiled.kernels cimport add_scaled, add_single, centred_dot, single_dot, singles_dot


cdef class Model:
    """base @ d + d @ H @ d / 2, for a step d from the point where the loss had the gradient `base`.

    `state` is linear in d and gives any slope cheaply. So states can be added and extrapolated as steps are.

    Much of H's ageing is a common factor: the loss's curvature is now about `scale` times H. So that H and its factor
    can stay as they are, `base` is divided by it, and so is the lam of a convex penalty.

    `sweep_cost` counts the multiplications of one pass. `price` is what a fresh H costs, in Newton steps, and `waste`
    how many of those this H has cost by growing stale. A model `is_exact` if it has all of H in double precision.
    """

    def __init__(self, diagonal, state_size, sweep_cost, price):
        self.size, self.diagonal, self.sweep_cost, self.price = len(diagonal), diagonal, sweep_cost, price
        self.base, self.state, self.scale = np.zeros(self.size), np.zeros(state_size), 1.0

    cdef void reset(self, vector gradient) noexcept nogil:
        memset(&self.base[0], 0, self.size * sizeof(double))
        add_scaled(self.size, 1 / self.scale, gradient, &self.base[0])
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
        return rise + centred_dot(self.size, &self.base[0], 0, step)

    cdef void slopes(self, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.size):
            out[c] = self.slope(c)

    cdef void find_state(self, vector step, double* state) noexcept nogil:
        cdef Py_ssize_t c
        memset(state, 0, self.state.shape[0] * sizeof(double))
        for c in range(self.size):
            if step[c] != 0:
                self.push(c, step[c], state)

    cdef void gradient(self, double* out) noexcept nogil:
        """The loss's gradient, as the model has it."""
        cdef Py_ssize_t c
        self.slopes(out)
        for c in range(self.size):
            out[c] *= self.scale

    cdef void find_drift(self, vector step_state, double* turn) noexcept nogil:
        """Take from the gradient's `turn` over a step what the model foresees. The model must then be reset."""
        self.reset(turn)
        add_scaled(self.state.shape[0], -1, step_state, &self.state[0])
        self.gradient(turn)

    cdef void learn(self, vector step, double bend) noexcept nogil:
        """Match `scale` to the loss, which had the curvature `bend` along the step to the present state."""
        cdef double scale = bend / self.inner(step, &self.state[0], &self.state[0])
        if self.scale / 2 < scale < 2 * self.scale and 0.25 < scale < 4:
            self.scale = scale


cdef class Gram(Model):
    """H itself, in contiguous rows, with H @ d as the state. A step costs the working set's size, and not n."""

    def __init__(self, hessian, Cholesky factor, price):
        super().__init__(hessian.diagonal().astype(float), len(hessian), hessian.size, price)
        self.hessian, self.factor, self.is_exact = hessian, factor, hessian.dtype == float
        if self.is_exact:
            self.doubles = hessian
        else:
            self.singles = hessian

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        return self.base[c] + self.state[c]

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        return self.doubles[c, other] if self.is_exact else self.singles[c, other]

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        if self.is_exact:
            add_scaled(self.size, amount, &self.doubles[c, 0], state)
        else:
            add_single(self.size, amount, &self.singles[c, 0], state)

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        return centred_dot(self.size, step, 0, state)

    cdef void slopes(self, double* out) noexcept nogil:
        memcpy(out, &self.base[0], self.size * sizeof(double))
        add_scaled(self.size, 1, &self.state[0], out)


cdef class Residual(Model):
    """H = AᵀA for each output, with A = √h Z, and A @ d as the state. A step costs the column's stored entries.

    A is packed in single precision, each column divided by `length` so that it neither overflows nor vanishes.
    """

    cdef Py_ssize_t n
    cdef const Py_ssize_t[::1] outputs
    cdef const double[::1] length
    cdef object root

    def __init__(self, outputs, h, unit, state_size, sweep_cost):
        super().__init__(np.empty(len(unit)), state_size, sweep_cost, 1.0)
        self.n, self.outputs, self.root = h.shape[1], outputs, np.sqrt(h)
        self.length = unit * np.sqrt(np.maximum(h.sum(axis=1), 1e-300))[outputs]

    cdef void measure_diagonal(self) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.size):
            self.diagonal[c] = self.entry(c, c)


cdef class DenseResidual(Residual):
    """Outputs with the same h share each column's row of `packed`."""

    cdef const float[:, ::1] packed
    cdef const Py_ssize_t[::1] row

    def __init__(self, store, js, outputs, h, unit):
        super().__init__(outputs, h, unit, h.size, 2 * len(js) * h.shape[1])
        own = self.row = np.arange(len(js))
        if len(h) > 1 and (h == h[0]).all():
            own, self.row = np.unique(js, return_index=True, return_inverse=True)[1:]
        self.packed = store.pack(js[own], outputs[own], self.root, np.reciprocal(self.length)[own])
        with nogil:
            self.measure_diagonal()

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        cdef vector part = &self.state[self.outputs[c] * self.n]
        return self.base[c] + self.length[c] * single_dot(self.n, &self.packed[self.row[c], 0], part)

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        if self.outputs[c] != self.outputs[other]:
            return 0
        cdef double product = singles_dot(self.n, &self.packed[self.row[c], 0], &self.packed[self.row[other], 0])
        return self.length[c] * self.length[other] * product

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        add_single(self.n, amount * self.length[c], &self.packed[self.row[c], 0], state + self.outputs[c] * self.n)

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        return centred_dot(self.state.shape[0], step_state, 0, state)


cdef class SparseResidual(Residual):
    """A column of A is its stored entries plus shift * √h.

    So an output's state is the stored part of A @ d, then that part's product with √h, and then the shift of A @ d.
    """

    cdef const float[::1] values
    cdef const int32_t[::1] rows
    cdef const int64_t[::1] ends
    cdef double[::1] shift, h_sum, overlap

    def __init__(self, store, js, outputs, h, unit):
        cdef const double[:, ::1] root
        cdef Py_ssize_t c
        super().__init__(outputs, h, unit, h.size + 2 * len(h), 0)
        self.values, self.rows, self.ends = store.pack(js, outputs, self.root, np.reciprocal(self.length))
        self.shift, self.h_sum, self.overlap = np.asarray(store.shift)[js], h.sum(axis=1), np.empty(self.size)
        root, self.sweep_cost = self.root, 8 * (self.values.shape[0] + self.size)
        with nogil:
            for c in range(self.size):
                self.overlap[c] = self.stored_dot(c, &root[self.outputs[c], 0])
            self.measure_diagonal()

    cdef inline double stored_dot(self, Py_ssize_t c, vector y) noexcept nogil:
        cdef const float* values = &self.values[0]
        cdef const int32_t* rows = &self.rows[0]
        cdef int64_t at = self.ends[c], end = self.ends[c + 1]
        cdef double even = 0, odd = 0
        while at + 1 < end:
            even += values[at] * y[rows[at]]
            odd += values[at + 1] * y[rows[at + 1]]
            at += 2
        if at < end:
            even += values[at] * y[rows[at]]
        return (even + odd) * self.length[c]

    cdef double slope(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t n = self.n, k = self.outputs[c]
        cdef vector part = &self.state[k * (n + 2)]
        cdef double shift = part[n + 1], whole = part[n] + shift * self.h_sum[k]
        return self.base[c] + self.stored_dot(c, part) + shift * self.overlap[c] + self.shift[c] * whole

    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil:
        cdef int64_t at, match = self.ends[other], end = self.ends[other + 1]
        cdef double stored = 0, h_sum = self.h_sum[self.outputs[c]]
        if self.outputs[c] != self.outputs[other]:
            return 0
        for at in range(self.ends[c], self.ends[c + 1]):
            while match < end and self.rows[match] < self.rows[at]:
                match += 1
            if match < end and self.rows[match] == self.rows[at]:
                stored += <double> self.values[at] * self.values[match]
        stored *= self.length[c] * self.length[other]
        stored += self.shift[c] * self.overlap[other]
        return stored + self.shift[other] * (self.overlap[c] + self.shift[c] * h_sum)

    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil:
        cdef double* part = state + self.outputs[c] * (self.n + 2)
        cdef const float* values = &self.values[0]
        cdef const int32_t* rows = &self.rows[0]
        cdef double factor = amount * self.length[c]
        cdef int64_t at
        for at in range(self.ends[c], self.ends[c + 1]):
            part[rows[at]] += factor * values[at]
        part[self.n] += amount * self.overlap[c]
        part[self.n + 1] += amount * self.shift[c]

    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil:
        cdef Py_ssize_t n = self.n, k
        cdef double result = 0
        cdef vector first, second
        for k in range(self.h_sum.shape[0]):
            first, second = step_state + k * (n + 2), state + k * (n + 2)
            result += centred_dot(n, first, 0, second)
            result += first[n] * second[n + 1] + first[n + 1] * (second[n] + second[n + 1] * self.h_sum[k])
        return result
