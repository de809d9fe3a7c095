"""Penalties that join coordinates through a norm: the groups' Euclidean norms, and the largest size of all."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from penreg._compiled.kernels cimport add_scaled, vector
from penreg._compiled.models cimport Model
from penreg._compiled.penalties cimport Face, Penalty, describe_kink, sign

cdef enum:
    BLOCK_STEPS = 4  # steps within a group, which are cheap beside reading its columns
    LARGEST_BLOCK = 256  # a larger group keeps no curvature of its own

cdef double ROUND = 1 + 1e-5  # single precision leaves an orthonormal group this far from it


cdef inline double soft(double x, double threshold) noexcept nogil:
    return copysign(max(fabs(x) - threshold, 0), x)


cdef class Grouped(Penalty):
    """lam * (Σ l1 |b| + Σ weight[g] ‖b[g]‖), where group g holds the coordinates member[ends[g] : ends[g + 1]]."""

    cdef const double[::1] l1, weight
    cdef const Py_ssize_t[::1] member, ends, block_start
    cdef double[::1] blocks_h, bound, slope, pull, fresh
    cdef unsigned char[::1] is_round

    def __init__(self, unit, l1, weight, member, ends):
        super().__init__(unit, len(weight))
        self.l1, self.weight, self.member, self.ends, self.couples = l1, weight, member, ends, True
        sizes = np.diff(ends)
        self.block_start = starts = np.append(0, np.cumsum(np.where(sizes <= LARGEST_BLOCK, sizes**2, 0)))
        self.blocks_h = np.empty(starts[len(sizes)] + 1)
        self.bound, self.slope, self.pull, self.fresh = np.empty((4, self.size))
        self.is_round = np.zeros(len(sizes), np.uint8)

    cdef void adopt(self, Model model) noexcept nogil:
        """Keep each group's block of H, and a diagonal `bound` that lies above it by Gershgorin's theorem.

        A block `is_round` if it is a multiple of the identity. Then one step, in closed form, minimizes it.
        """
        cdef Py_ssize_t g, first, size, row, column
        cdef double entry, ratio
        cdef double* block
        for g in range(self.blocks):
            first, size = self.ends[g], self.ends[g + 1] - self.ends[g]
            block = &self.blocks_h[self.block_start[g]]
            for row in range(size):
                self.bound[first + row] = entry = max(model.diagonal[self.member[first + row]], 1e-300)
                if size <= LARGEST_BLOCK:
                    block[row * size + row] = entry
                for column in range(row):
                    entry = model.entry(self.member[first + row], self.member[first + column])
                    ratio = self.unit[self.member[first + row]] / self.unit[self.member[first + column]]
                    self.bound[first + row] += fabs(entry) * ratio
                    self.bound[first + column] += fabs(entry) / ratio
                    if size <= LARGEST_BLOCK:
                        block[row * size + column] = block[column * size + row] = entry
            self.is_round[g] = True
            for row in range(first, first + size):
                entry = model.diagonal[self.member[row]]
                self.is_round[g] &= self.bound[row] <= ROUND * entry and self.bound[first] <= ROUND * entry
                self.is_round[g] &= self.bound[row] <= ROUND * self.bound[first]
            for row in range(first, first + size * self.is_round[g]):
                self.bound[row] = self.bound[first]

    cdef double norm(self, Py_ssize_t g, vector b) noexcept nogil:
        cdef double squares = 0
        cdef Py_ssize_t at
        for at in range(self.ends[g], self.ends[g + 1]):
            squares += b[self.member[at]] * b[self.member[at]]
        return sqrt(squares)

    cdef bint is_active(self, Py_ssize_t g, vector b) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.ends[g], self.ends[g + 1]):
            if b[self.member[at]] != 0:
                return True
        return False

    # The penalty on one group, as a function of its norm

    cdef double threshold(self, Py_ssize_t g, double norm) noexcept nogil:
        """The slope."""
        return self.lam * self.weight[g]

    cdef double bend(self, Py_ssize_t g, double norm) noexcept nogil:
        return 0

    cdef double rise(self, Py_ssize_t g, double norm, double growth) noexcept nogil:
        return self.lam * self.weight[g] * growth

    cdef double step_threshold(self, Py_ssize_t g, vector b) noexcept nogil:
        """The slope with which to `shrink` the present `pull`."""
        return self.lam * self.weight[g]

    cdef void shrink(self, Py_ssize_t g, double threshold) noexcept nogil:
        """Set `fresh` to the minimizer of Σ (bound x² / 2 - pull x) + threshold ‖x‖ over the group.

        It is pull * r / (bound * r + threshold), where its norm r solves Σ (pull / (bound * r + threshold))² = 1.
        That sum to the power -1/2 is concave in r, and linear for equal bounds, so Newton's method from 0 is quick.
        """
        cdef Py_ssize_t first = self.ends[g], stop = self.ends[g + 1], at, _
        cdef double r = 0, step, squares, fall, inverse, term
        if self.is_round[g] and threshold > 0:
            squares = 0
            for at in range(first, stop):
                squares += self.pull[at] * self.pull[at]
            r = sqrt(squares) - threshold
            term = r / ((r + threshold) * self.bound[first]) if r > self.noise * self.unit[self.member[first]] else 0
            for at in range(first, stop):
                self.fresh[at] = term * self.pull[at]
            return
        for _ in range(50 if threshold > 0 else 0):
            squares = fall = 0
            for at in range(first, stop):
                inverse = 1 / (self.bound[at] * r + threshold)
                term = self.pull[at] * inverse * self.pull[at] * inverse
                squares += term
                fall += term * self.bound[at] * inverse
            if r == 0 and (sqrt(squares) - 1) * threshold <= self.noise * self.unit[self.member[first]]:
                break
            step = (sqrt(squares) - 1) * squares / fall
            r += step
            if step <= 1e-8 * r:
                break
        for at in range(first, stop):
            self.fresh[at] = self.pull[at] * r / (self.bound[at] * r + threshold) if threshold > 0 else (
                self.pull[at] / self.bound[at]
            )

    cdef double update(self, Py_ssize_t g, Model model, double* b) noexcept nogil:
        cdef Py_ssize_t first = self.ends[g], size = self.ends[g + 1] - first, at, c, step
        cdef vector block = &self.blocks_h[self.block_start[g]]
        cdef double start[LARGEST_BLOCK]
        cdef double moved = 0
        cdef bint kept = size <= LARGEST_BLOCK and not self.is_round[g]
        for at in range(first, first + size):
            self.slope[at] = model.slope(self.member[at])
            if kept:
                start[at - first] = b[self.member[at]]
        for step in range(BLOCK_STEPS if kept else 1):
            for at in range(first, first + size):
                c = self.member[at]
                self.pull[at] = soft(self.bound[at] * b[c] - self.slope[at], self.lam * self.l1[c])
            self.shrink(g, self.step_threshold(g, b))
            for at in range(first, first + size):
                c = self.member[at]
                if self.fresh[at] == b[c]:
                    continue
                if step == 0:
                    moved = max(moved, fabs(self.fresh[at] - b[c]) * self.bound[at] / self.unit[c])
                if kept:
                    add_scaled(size, self.fresh[at] - b[c], block + (at - first) * size, &self.slope[first])
                else:
                    model.push(c, self.fresh[at] - b[c], &model.state[0])
                b[c] = self.fresh[at]
            if moved == 0:
                return 0
        for at in range(size if kept else 0):
            c = self.member[first + at]
            if b[c] != start[at]:
                model.push(c, b[c] - start[at], &model.state[0])
        return moved

    cdef double block_violation(self, Py_ssize_t g, vector b, vector gradient) noexcept nogil:
        cdef double norm = self.norm(g, b), threshold = self.threshold(g, norm), worst = 0, squares = 0, rest
        cdef Py_ssize_t at, c
        for at in range(self.ends[g], self.ends[g + 1]):
            c = self.member[at]
            if b[c] == 0:
                rest = soft(gradient[c], self.lam * self.l1[c])
            else:
                rest = gradient[c] + sign(b[c]) * self.lam * self.l1[c] + threshold * b[c] / norm
            worst, squares = max(worst, fabs(rest) / self.unit[c]), squares + rest * rest
        if norm > 0 or squares == 0:
            return worst
        return worst * max(1 - threshold / sqrt(squares), 0)

    cdef double change(self, vector old, vector new) noexcept nogil:
        cdef double rise = 0, squares, norm
        cdef Py_ssize_t g, at, c
        for g in range(self.blocks):
            squares = 0
            for at in range(self.ends[g], self.ends[g + 1]):
                c = self.member[at]
                rise += self.lam * self.l1[c] * (fabs(new[c]) - fabs(old[c]))
                squares += (new[c] - old[c]) * (new[c] + old[c])
            if squares != 0:
                norm = self.norm(g, old)
                rise += self.rise(g, norm, squares / (self.norm(g, new) + norm))
        return rise

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        """A group's largest coordinate keeps its sign, so that a step that takes the group through 0 ends there."""
        cdef Py_ssize_t g, at, c, largest
        cdef double norm, threshold, bend, pull
        for g in range(self.blocks):
            norm, largest = self.norm(g, b), self.member[self.ends[g]]
            threshold, bend = self.threshold(g, norm), self.bend(g, norm)
            pull = threshold / norm if norm > 0 else 0
            for at in range(self.ends[g], self.ends[g + 1]):
                largest = self.member[at] if fabs(b[self.member[at]]) > fabs(b[largest]) else largest
            for at in range(self.ends[g], self.ends[g + 1]):
                c = self.member[at]
                describe_kink(face, c, b[c], threshold > 0 and (norm == 0 or c == largest) or self.lam * self.l1[c] > 0)
                face.curvature[c], face.slope[c] = bend, sign(b[c]) * self.lam * self.l1[c] + pull * b[c]

    cdef void add_coupling(self, vector b, const Py_ssize_t* position, double* lower, Py_ssize_t stride) noexcept nogil:
        """The curvature of ‖b‖ is (I - u uᵀ) / ‖b‖, with u = b / ‖b‖. `describe` has put the bend all round."""
        cdef Py_ssize_t g, row, column, c, other
        cdef double norm, across
        for g in range(self.blocks):
            norm = self.norm(g, b)
            across = self.threshold(g, norm) / norm - self.bend(g, norm)
            for row in range(self.ends[g], self.ends[g + 1] if norm > 0 else 0):
                for column in range(self.ends[g], self.ends[g + 1]):
                    c, other = self.member[row], self.member[column]
                    if position[c] >= position[other] >= 0:
                        lower[position[c] + stride * position[other]] += (
                            across * ((c == other) - b[c] / norm * (b[other] / norm))
                        )


cdef class ConcaveGroups(Grouped):
    """A slope of t = lam * weight until v ‖b‖ = flat * t, which then falls in a straight line to 0 at reach * t.

    `rescale()` returns v at the present fit. After a setback, a `linear` step takes the tangent, and so cannot climb.
    """

    cdef double flat, reach, v
    cdef object rescale
    cdef double[::1] tangent

    def __init__(self, unit, weight, member, ends, flat, reach, rescale):
        super().__init__(unit, np.zeros(len(unit)), weight, member, ends)
        self.flat, self.reach, self.rescale, self.convex = flat, reach, rescale, False
        self.tangent = np.empty(len(weight))

    cdef void adopt(self, Model model) noexcept nogil:
        """Bounds that are nearly equal, as an orthonormal group's are for least squares, become one."""
        cdef Py_ssize_t g, at
        cdef double least, most
        Grouped.adopt(self, model)
        for g in range(self.blocks):
            least = most = self.bound[self.ends[g]]
            for at in range(self.ends[g], self.ends[g + 1]):
                least, most = min(least, self.bound[at]), max(most, self.bound[at])
            for at in range(self.ends[g], self.ends[g + 1] if least > 0.9 * most else 0):
                self.bound[at] = most

    cdef int observe(self) except -1 nogil:
        self.linear = False
        with gil:
            self.v = self.rescale()[0]
        return 0

    cdef int anchor(self, vector b, vector gradient, Py_ssize_t steps, bint setback) except -1 nogil:
        cdef Py_ssize_t g
        for g in range(self.blocks):
            self.tangent[g] = self.threshold(g, self.norm(g, b))
        self.linear = setback
        return 0

    cdef double threshold(self, Py_ssize_t g, double norm) noexcept nogil:
        cdef double t = self.lam * self.weight[g]
        if self.linear:
            return self.tangent[g]
        return min(t, max(self.reach * t - self.v * norm, 0) / (self.reach - self.flat))

    cdef double bend(self, Py_ssize_t g, double norm) noexcept nogil:
        cdef double t = self.lam * self.weight[g]
        cdef bint falling = not self.linear and self.flat * t < self.v * norm < self.reach * t
        return -self.v / (self.reach - self.flat) if falling else 0

    cdef double rise(self, Py_ssize_t g, double norm, double growth) noexcept nogil:
        # The midpoint rule is exact on each straight piece of the slope.
        cdef double t = self.lam * self.weight[g] / max(self.v, 1e-300), low = min(growth, 0), high = max(growth, 0)
        cdef double first = min(max(self.flat * t - norm, low), high)
        cdef double second = min(max(self.reach * t - norm, low), high)
        return sign(growth) * (
            (first - low) * self.threshold(g, norm + (low + first) / 2)
            + (second - first) * self.threshold(g, norm + (first + second) / 2)
            + (high - second) * self.threshold(g, norm + (second + high) / 2)
        )

    cdef double step_threshold(self, Py_ssize_t g, vector b) noexcept nogil:
        """That at the block's own minimum, if it is round and convex. Otherwise the tangent's."""
        cdef double h = self.bound[self.ends[g]], t = self.lam * self.weight[g], span = self.reach - self.flat
        cdef double pull = 0
        cdef bint is_exact = h * span > 1.01 * self.v
        cdef Py_ssize_t at
        for at in range(self.ends[g], self.ends[g + 1]):
            pull, is_exact = pull + self.pull[at] * self.pull[at], is_exact and self.bound[at] == h
        if not is_exact:
            return self.threshold(g, self.norm(g, b))
        return self.threshold(g, max((sqrt(pull) - self.reach * t / span) / (h - self.v / span), 0))


cdef class Capped(Penalty):
    """lam * (l1 ‖b‖₁ + linf ‖b‖∞) over the `penalized` coordinates.

    Each coordinate moves within ±cap, the largest size. A last block moves the cap, and with it every coordinate that
    is tied to it. Where neither kind of move helps, the optimality conditions hold.
    """

    cdef const unsigned char[::1] penalized
    cdef double l1, linf, cap
    cdef double[::1] direction, direction_state

    def __init__(self, unit, penalized, l1, linf, state_size):
        super().__init__(unit, len(unit) + 1)
        self.penalized, self.l1, self.linf, self.couples = penalized.view(np.uint8), l1, linf, True
        self.direction, self.direction_state = np.empty(self.size), np.empty(max(state_size, self.size))

    cdef double largest(self, vector b) noexcept nogil:
        cdef double cap = 0
        cdef Py_ssize_t c
        for c in range(self.size):
            if self.penalized[c]:
                cap = max(cap, fabs(b[c]))
        return cap

    cdef void prepare(self, vector b) noexcept nogil:
        self.cap = self.largest(b)

    cdef bint is_active(self, Py_ssize_t block, vector b) noexcept nogil:
        return block == self.size or b[block] != 0

    cdef double update(self, Py_ssize_t c, Model model, double* b) noexcept nogil:
        if c == self.size:
            return self.move_cap(model, b)
        cdef double h = model.diagonal[c], old = b[c], pull = h * old - model.slope(c), new = pull / h
        if not h > 0:
            return 0
        if self.penalized[c]:
            new = soft(pull, self.lam * self.l1) / h
            if fabs(new) * h <= self.noise * self.unit[c]:
                new = 0
            elif (self.cap - fabs(new)) * h <= self.noise * self.unit[c]:
                new = sign(new) * self.cap
        if new != old:
            b[c] = new
            model.push(c, new - old, &model.state[0])
        return fabs(new - old) * h / self.unit[c]

    cdef double outward(self, double x, double slope) noexcept nogil:
        """The direction in which a coefficient follows the cap, or 0. At a cap of 0, the way it is pulled."""
        if self.cap > 0:
            return sign(x) if fabs(x) == self.cap else 0
        return -sign(soft(slope, self.lam * self.l1))

    cdef double move_cap(self, Model model, double* b) noexcept nogil:
        cdef double* state = &self.direction_state[0]
        cdef double* direction = &self.direction[0]
        cdef double slope = self.lam * self.linf, runner_up = 0, unit = 0, own, h, cap
        cdef Py_ssize_t c
        self.prepare(b)
        memset(state, 0, model.state.shape[0] * sizeof(double))
        for c in range(self.size):
            direction[c] = 0
            if self.penalized[c] and fabs(b[c]) < self.cap:
                runner_up = max(runner_up, fabs(b[c]))
            elif self.penalized[c]:
                own = model.slope(c)
                direction[c] = self.outward(b[c], own)
                if direction[c] != 0:
                    slope, unit = slope + direction[c] * own + self.lam * self.l1, max(unit, self.unit[c])
                    model.push(c, direction[c], state)
        if unit == 0 or (self.cap == 0 and slope >= -self.noise * unit):
            return 0
        h = model.inner(direction, state, state)
        cap = max(self.cap - slope / h, runner_up) if h > 0 else runner_up
        for c in range(self.size):
            if direction[c] != 0:
                b[c] = direction[c] * cap
        add_scaled(model.state.shape[0], cap - self.cap, state, &model.state[0])
        self.cap = cap
        return fabs(slope) / unit

    cdef double block_violation(self, Py_ssize_t c, vector b, vector gradient) noexcept nogil:
        if c == self.size:
            return self.cap_violation(b, gradient)
        cdef double inward = sign(b[c]) * gradient[c] + self.lam * self.l1
        if not self.penalized[c]:
            return fabs(gradient[c]) / self.unit[c]
        if fabs(b[c]) == self.cap:
            return max(inward, 0) / self.unit[c] if self.cap > 0 else 0
        return fabs(inward if b[c] != 0 else soft(gradient[c], self.lam * self.l1)) / self.unit[c]

    cdef double cap_violation(self, vector b, vector gradient) noexcept nogil:
        cdef double slope = self.lam * self.linf, unit = 0, direction
        cdef Py_ssize_t c
        for c in range(self.size):
            direction = self.outward(b[c], gradient[c]) if self.penalized[c] else 0
            if direction != 0:
                slope, unit = slope + direction * gradient[c] + self.lam * self.l1, max(unit, self.unit[c])
        return (fabs(slope) if self.cap > 0 else max(-slope, 0)) / unit if unit > 0 else 0

    cdef double change(self, vector old, vector new) noexcept nogil:
        cdef double rise = self.linf * (self.largest(new) - self.largest(old))
        cdef Py_ssize_t c
        for c in range(self.size):
            if self.penalized[c]:
                rise += self.l1 * (fabs(new[c]) - fabs(old[c]))
        return self.lam * rise

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        cdef Py_ssize_t c, leader = -1
        self.prepare(b)
        for c in range(self.size):
            describe_kink(face, c, b[c], self.penalized[c] and (self.l1 > 0 or fabs(b[c]) == self.cap))
            face.slope[c], face.curvature[c] = sign(b[c]) * self.lam * self.l1 * self.penalized[c], 0
            if self.penalized[c] and fabs(b[c]) == self.cap > 0:
                if leader < 0:
                    leader = c
                    face.slope[c] += sign(b[c]) * self.lam * self.linf
                face.leader[c] = leader
