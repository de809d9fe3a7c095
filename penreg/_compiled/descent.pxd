from penreg._compiled.face cimport FaceSolver
from penreg._compiled.kernels cimport vector
from penreg._compiled.models cimport Model
from penreg._compiled.penalties cimport Face, Penalty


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
