from penreg._compiled.cholesky cimport Cholesky
from penreg._compiled.kernels cimport vector


cdef class Model:
    cdef readonly Py_ssize_t size
    cdef readonly double sweep_cost, price
    cdef public double waste, scale
    cdef readonly bint is_exact
    cdef double[::1] diagonal, base, state

    cdef void reset(self, vector gradient) noexcept nogil
    cdef double slope(self, Py_ssize_t c) noexcept nogil
    cdef double entry(self, Py_ssize_t c, Py_ssize_t other) noexcept nogil
    cdef void push(self, Py_ssize_t c, double amount, double* state) noexcept nogil
    cdef double inner(self, vector step, vector step_state, vector state) noexcept nogil
    cdef double change(self, vector step, vector step_state) noexcept nogil
    cdef void slopes(self, double* out) noexcept nogil
    cdef void find_state(self, vector step, double* state) noexcept nogil
    cdef void gradient(self, double* out) noexcept nogil
    cdef void find_drift(self, vector step_state, double* turn) noexcept nogil
    cdef void learn(self, vector step, double bend) noexcept nogil


cdef class Gram(Model):
    cdef object hessian
    cdef const double[:, :] doubles
    cdef const float[:, :] singles
    cdef readonly Cholesky factor
