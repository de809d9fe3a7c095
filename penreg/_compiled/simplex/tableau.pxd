from penreg._compiled.kernels cimport add_centred4, add_scaled, vector


cpdef enum Hold:
    ZERO  # at the kink of the L1 term
    UPPER  # at a wall: a bound, or the ceiling of the L-infinity term
    LOWER
    LOOSE  # where a start left it, at no kink
    FREE  # moved by the edges

cpdef enum:
    CEILING = 0  # the slot of max |b|, whose column is the signed sum of the columns tied at it
    FACE = -1  # the owner of an edge that leaves no kink


cdef struct Slot:
    double value
    double l1
    double l2
    double lower
    double upper
    double capped  # 1 if the walls move with the ceiling, else 0
    double size  # the root mean square of the column
    double pull  # the column times the dual
    double side  # the sign of the value, which stays meaningful at 0
    double rate  # the change of the value along the current edge
    double gap[3]  # the distances to ZERO, UPPER and LOWER
    Py_ssize_t hold
    Py_ssize_t place  # its row of the tableau if free, else its edge
    Py_ssize_t column


cdef struct Sum:  # adds multiples of vectors to `out`, four at a time, which spares most of its loads and stores
    double* out
    Py_ssize_t size
    Py_ssize_t count
    vector terms[4]
    double factors[4]


cdef class Tableau:
    cdef readonly int width, n_free
    cdef int n, n_face
    cdef Py_ssize_t pending  # the edge whose exchange is left to the pricing, which reads every row anyway; or -1
    cdef double[::1, :] block
    cdef Slot[::1] slots
    cdef double[:, ::1] edges
    cdef Py_ssize_t[::1] owner, free
    cdef double[::1] form, mirror

    cdef void add_slot(self, Py_ssize_t j, double factor, double* out) noexcept nogil
    cdef void clear_form(self) noexcept nogil
    cdef void exchange(self, Py_ssize_t f, Py_ssize_t edge) noexcept nogil
    cdef void tie(self, Py_ssize_t j, double sign) noexcept nogil
    cdef void release(self, Py_ssize_t j) noexcept nogil
    cdef void hold_row(self, Py_ssize_t i, Py_ssize_t edge) noexcept nogil
    cdef void hold_slot(self, Py_ssize_t j, Py_ssize_t hold, Py_ssize_t edge) noexcept nogil
    cdef Py_ssize_t take_edge(self, Py_ssize_t edge, Py_ssize_t owner) noexcept nogil
    cdef void join_face(self, Py_ssize_t edge) noexcept nogil
    cdef Py_ssize_t turn_face(self, double* form) noexcept nogil


cdef inline double tie_sign(Slot* slot) noexcept nogil:
    """+1 or -1 for a coefficient tied at plus or minus the ceiling, else 0."""
    return slot.capped * (<double>(slot.hold == UPPER) - <double>(slot.hold == LOWER))


cdef inline void add_term(Sum* total, double factor, vector term) noexcept nogil:
    cdef double[4] centres = [0, 0, 0, 0]
    total.terms[total.count], total.factors[total.count] = term, factor
    total.count += factor != 0
    if total.count == 4:
        add_centred4(total.size, total.terms, centres, total.factors, total.out)
        total.count = 0


cdef inline void finish(Sum* total) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(total.count):
        add_scaled(total.size, total.factors[k], total.terms[k], total.out)
