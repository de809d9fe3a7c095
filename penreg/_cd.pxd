from penreg._compiled.face cimport FaceSolver
from penreg._compiled.kernels cimport vector
from penreg._compiled.models cimport Model
from penreg._compiled.penalties cimport Face, Penalty
from penreg._compiled.sources cimport Source


cdef class Descent:
    cdef Model model
    cdef Penalty penalty
    cdef FaceSolver face_solver
    cdef Face face
    cdef object checkpoint, exact_step, face_arrays
    cdef bint greedy, has_exact_step, has_gram
    cdef double work
    cdef double[::1] gradient, candidate, step, step_state
    cdef double[::1] before
    cdef double[:, ::1] results, result_states, moves, move_products
    cdef Py_ssize_t remembered

    cdef int adopt(self, Model model) except -1
    cdef int spend(self, double work) except -1 nogil
    cdef double sweep(self, double* b, bint active_only) noexcept nogil
    cdef double greedy_sweep(self, double* b, double tol) noexcept nogil
    cdef double violation(self, vector b) noexcept nogil
    cdef bint attempt(self, double* b, double* reached, int halvings) noexcept nogil
    cdef void leap(self, double* b, vector direction, vector direction_state, double length) noexcept nogil
    cdef void extrapolate(self, double* b) noexcept nogil
    cdef bint finish(self, double* b) except -1 nogil
    cdef Py_ssize_t minimize(self, double* b, double tol, Py_ssize_t limit) except -1 nogil
    cdef Py_ssize_t iterate(self, double* b, double tol, Py_ssize_t limit) except -1 nogil


cdef class Newton:
    cdef Source source
    cdef Penalty penalty
    cdef Descent descent
    cdef Model model
    cdef object refresh
    cdef bint quadratic, has_model, fresh, knows_state
    cdef Py_ssize_t size, max_sweeps, point
    cdef readonly double null_size
    cdef public double most_curvature, most_null_size
    cdef public Py_ssize_t most_steps
    cdef double tol, enough, loss, rounding, reference, decrease, bend, last_lam, last_fall, lowest_loss
    cdef const double[::1] lams
    cdef double[::1] b, gradient, target, trial, trial_gradient
    cdef double[::1] last_b, last_gradient, last_step, last_turn, last_state
    cdef double[:, ::1] coefficients, report

    cdef int adopt(self, Model model) except -1
    cdef bint is_done(self) noexcept nogil
    cdef int proceed(self) except -1 nogil
    cdef void accept(self, double violation, Py_ssize_t lane) noexcept nogil
    cdef int renew(self, bint crawling) except -1 nogil
    cdef double measure(self, vector b, vector gradient) except? -1 nogil
    cdef double goal(self) noexcept nogil
    cdef double inner_tol(self, double violation) noexcept nogil
    cdef void charge(self, double gain, double cost) noexcept nogil
    cdef double settle(self, double lam, double stride) except? -1 nogil
    cdef bint is_worn(self) noexcept nogil
    cdef void predict(self, double stride) noexcept nogil
    cdef double go_on(self, double stride, double violation) except? -1 nogil
    cdef double loss_noise(self) noexcept nogil
    cdef double search_line(self, int halvings) except -1 nogil
