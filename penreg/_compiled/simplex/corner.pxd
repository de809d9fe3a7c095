from penreg._compiled.simplex.tableau cimport Slot, Tableau


cdef class Corner(Tableau):
    cdef double[::1] target, above, below, dual, side, gap, rate, reduced, length
    cdef double[::1] blank  # a row of zeros, to fill up the last group of four
    cdef double lam, tolerance, rounding, typical, longest_move
    cdef unsigned long long seed
    cdef int near
    cdef bint astray

    cdef double nudge(self) noexcept nogil
    cdef void set_side(self, Py_ssize_t i, double side) noexcept nogil
    cdef void combine(self, int count, bint rates) noexcept nogil
    cdef void price(self) noexcept nogil
    cdef void place_held(self) noexcept nogil
    cdef int settle_point(self) noexcept nogil
    cdef double slot_noise(self, Slot* slot, double level, double nearest) noexcept nogil
    cdef int settle_slot(self, Slot* slot, double level) noexcept nogil
    cdef bint settle_gap(self, double* gap, double found, double noise) noexcept nogil
    cdef void settle_dual(self) noexcept nogil


cdef inline bint has_kink(Slot* slot) noexcept nogil:
    """Whether 0 lies between the slot's walls."""
    return slot.capped != 0 or slot.lower < 0 < slot.upper
