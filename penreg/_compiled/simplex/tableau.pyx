"""The edges that leave a corner of a piecewise-linear objective, and how a pivot changes them.

A working set of columns sits in as many slots. As many constraints fix the point: rows held at zero residual (elbows)
and slots held at a kink. Each owns one edge, the direction that raises it by 1 and keeps all the others. Only free
slots move along other owners' edges, so `edges` has one row for each of them: an explicit inverse of the small basis,
and its product with the held columns.

With a ridge term the minimum may lie inside a face. The edges that span the face have no owner. They are kept
orthonormal in the ridge's metric, and all other edges orthogonal to them, so Newton's step on the face is the
steepest one (the conjugate directions of Best and Ritter, and of Goldfarb and Idnani).
"""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport daxpy, ddot

cdef int ONE = 1

SLOT = np.dtype(
    [(name, float) for name in "value l1 l2 lower upper capped size pull side rate".split()]
    + [("gap", float, 3), ("hold", np.intp), ("place", np.intp), ("column", np.intp)],
    align=True,
)


cdef class Tableau:
    """The linear algebra of pivoting, on arrays that the caller owns."""

    def attach(self, block, slots, edges, owner, free, int n_free):
        """Work on these arrays from now on. An edge's owner is a row i, n + j for a slot j, or FACE."""
        self.block, self.slots, self.edges, self.owner, self.free = block, slots, edges, owner, free
        self.n, self.width, self.n_free = len(block), len(slots), n_free
        self.n_face, self.pending = np.count_nonzero(owner == FACE), -1
        self.form, self.mirror = np.empty((2, self.width))

    cdef void add_slot(self, Py_ssize_t j, double factor, double* out) noexcept nogil:
        """Add a multiple of slot j's rates along all edges."""
        cdef Slot* slot = &self.slots[j]
        if slot.hold != FREE:
            out[slot.place] += factor
        elif factor != 0:
            daxpy(&self.width, &factor, &self.edges[slot.place, 0], &ONE, out, &ONE)

    cdef void clear_form(self) noexcept nogil:
        memset(&self.form[0], 0, self.width * sizeof(double))

    cdef void exchange(self, Py_ssize_t f, Py_ssize_t edge) noexcept nogil:
        """In row f, make `edge` raise the linear form whose rates are `form` by 1, and every other edge keep it."""
        cdef double factor = -self.edges[f, edge] / self.form[edge]
        if factor != 0:
            daxpy(&self.width, &factor, &self.form[0], &ONE, &self.edges[f, 0], &ONE)
            self.edges[f, edge] = -factor

    cdef void tie(self, Py_ssize_t j, double sign) noexcept nogil:
        """Add slot j to the ceiling's column (sign 1), or take it out (-1), if it is held at the ceiling."""
        cdef Slot* slot = &self.slots[j]
        cdef double factor = sign * tie_sign(slot)
        if factor != 0:
            daxpy(&self.n, &factor, &self.block[0, j], &ONE, &self.block[0, CEILING], &ONE)
            self.slots[CEILING].pull += factor * slot.pull
            self.slots[CEILING].l1 += sign * slot.l1
            self.slots[CEILING].size = sqrt(self.slots[CEILING].size ** 2 + sign * slot.size ** 2)

    cdef void release(self, Py_ssize_t j) noexcept nogil:
        cdef Slot* slot = &self.slots[j]
        cdef double* row = &self.edges[self.n_free, 0]
        memset(row, 0, self.width * sizeof(double))
        self.add_slot(j, 1, row)
        self.add_slot(CEILING, tie_sign(slot), row)
        self.tie(j, -1)
        slot.hold, slot.place = FREE, self.n_free
        self.free[self.n_free] = j
        self.n_free += 1

    cdef void hold_row(self, Py_ssize_t i, Py_ssize_t edge) noexcept nogil:
        cdef Py_ssize_t j, f
        cdef Sum total
        total.out, total.size, total.count = &self.form[0], self.width, 0
        self.clear_form()
        for j in range(self.width):
            if self.slots[j].hold != FREE:
                self.form[self.slots[j].place] = self.block[i, j]
        for f in range(self.n_free - 1, -1, -1):  # against the order of the pricing, to begin with what is cached
            add_term(&total, self.block[i, self.free[f]], &self.edges[f, 0])
        finish(&total)
        self.take_edge(edge, i)

    cdef void hold_slot(self, Py_ssize_t j, Py_ssize_t hold, Py_ssize_t edge) noexcept nogil:
        cdef Slot* slot = &self.slots[j]
        cdef Py_ssize_t row = slot.place
        self.clear_form()
        self.add_slot(j, 1, &self.form[0])
        slot.hold = hold
        self.add_slot(CEILING, -tie_sign(slot), &self.form[0])
        self.n_free -= 1
        if row != self.n_free:
            memcpy(&self.edges[row, 0], &self.edges[self.n_free, 0], self.width * sizeof(double))
            self.free[row] = self.free[self.n_free]
            self.slots[self.free[row]].place = row
        slot.place = self.take_edge(edge, self.n + j)
        self.tie(j, 1)

    cdef Py_ssize_t take_edge(self, Py_ssize_t edge, Py_ssize_t owner) noexcept nogil:
        """Give the edge just travelled, or one of its face, to the constraint whose rates are `form`."""
        if self.owner[edge] == FACE:
            edge = self.turn_face(&self.form[0])
            self.n_face -= 1
        self.owner[edge], self.pending = owner, edge
        return edge

    cdef void join_face(self, Py_ssize_t edge) noexcept nogil:
        cdef Py_ssize_t f, e
        cdef double length
        self.clear_form()
        for f in range(self.n_free):
            self.add_slot(self.free[f], self.slots[self.free[f]].l2 * self.edges[f, edge], &self.form[0])
        length = sqrt(self.form[edge])
        for e in range(self.width):
            self.form[e] /= length
        for f in range(self.n_free):
            self.exchange(f, edge)
        self.owner[edge] = FACE
        self.n_face += 1

    cdef Py_ssize_t turn_face(self, double* form) noexcept nogil:
        """Reflect the face's edges (Householder) so that `form` changes along one alone, and return that one."""
        cdef Py_ssize_t e, f, chosen = 0
        cdef double* mirror = &self.mirror[0]
        cdef double length, factor
        for e in range(self.width):
            mirror[e] = form[e] if self.owner[e] == FACE else 0
            form[e] -= mirror[e]
            if fabs(mirror[e]) > fabs(mirror[chosen]):
                chosen = e
        length = copysign(sqrt(ddot(&self.width, mirror, &ONE, mirror, &ONE)), mirror[chosen])
        mirror[chosen] += length
        form[chosen] = -length
        for f in range(self.n_free):
            factor = -ddot(&self.width, &self.edges[f, 0], &ONE, mirror, &ONE) / (length * mirror[chosen])
            daxpy(&self.width, &factor, mirror, &ONE, &self.edges[f, 0], &ONE)
        return chosen
