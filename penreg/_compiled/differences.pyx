"""Penalties on differences, along which no one coordinate can move: a network's, and any other by way of Python."""

from functools import partial

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy, memset

from penreg._compiled.flows cimport Flows, capacity
from penreg._compiled.kernels cimport add_scaled, vector
from penreg._compiled.merging cimport MergingSolver
from penreg._compiled.models cimport Gram, Model
from penreg._compiled.penalties cimport Face, Penalty, describe_kink, sign

cdef enum:
    MOVES  # the block that moves whole clusters
    SPLITS  # and the one that moves their parts


cdef inline double rise(double most, double old, double new, double step) noexcept nogil:
    """Of most * |x|. The `step` between the two keeps the digits that their difference would lose."""
    if old == 0 and new == 0:
        return 0
    return most * (sign(old) * step if old * new > 0 else fabs(new) - fabs(old))


cdef class Network(Penalty):
    """lam * (Σ weight |b[u] - b[v]| + Σ ground |b[u]|). Descent moves sets of equal coefficients, so ties are exact."""

    cdef Flows flows
    cdef MergingSolver solver
    cdef double[::1] slopes, step, candidate, state
    cdef double credit  # the work that sweeps have spent since the last Newton step

    def __init__(self, Flows flows):
        super().__init__(flows.unit, 2)
        self.flows = flows
        self.slopes, self.step, self.candidate = np.zeros((3, self.size))

    cdef void adopt(self, Model model) noexcept nogil:
        with gil:
            self.solver, self.state = MergingSolver(self.flows, model), np.empty(model.state.shape[0])

    cdef bint is_active(self, Py_ssize_t block, vector b) noexcept nogil:
        return block == MOVES

    cdef double update(self, Py_ssize_t block, Model model, double* b) noexcept nogil:
        cdef double moved = 0
        cdef Py_ssize_t k
        if block == SPLITS:
            model.slopes(&self.slopes[0])
            self.flows.balance(b, &self.slopes[0], self.lam, self.noise)
        self.flows.gather(b, block == SPLITS)
        for k in range(self.flows.clusters):
            if block == MOVES or self.flows.side[self.flows.member[self.flows.ends[k]]]:
                moved = max(moved, self.move(k, model, b))
        self.credit += 20 * (self.flows.head.shape[0] + self.size)
        if block == MOVES:
            self.finish(model, b)
        return moved

    cdef double move(self, Py_ssize_t k, Model model, double* b) noexcept nogil:
        """Take a cluster to its best value, and return how steeply it fell at first, per unit."""
        cdef Py_ssize_t first = self.flows.ends[k], stop = self.flows.ends[k + 1], u = self.flows.member[first], at, arc
        cdef double value = b[u], slope = 0, held = 0, units = 0, least = 0, gap, h, new
        for at in range(first, stop):
            u = self.flows.member[at]
            units, least = units + self.unit[u], least + model.diagonal[u]
            if value == 0:
                held += capacity(self.flows.ground[u], self.lam)
            else:
                slope += copysign(capacity(self.flows.ground[u], self.lam), value)
            for arc in range(self.flows.start[u], self.flows.start[u + 1]):
                if self.flows.cluster[self.flows.head[arc]] != k:
                    gap = value - b[self.flows.head[arc]]
                    if gap == 0:
                        held += capacity(self.flows.weight[arc], self.lam)
                    else:
                        slope += copysign(capacity(self.flows.weight[arc], self.lam), gap)
        for at in range(first, stop):
            slope += model.slope(self.flows.member[at])
        if not (fabs(slope) - held > self.noise * units and least > 0):
            return 0
        self.credit += (stop - first + 1) * model.sweep_cost / self.size
        if stop - first == 1:
            b[u] = self.slide(k, b, -sign(slope), fabs(slope) - held, least)
            model.push(u, b[u] - value, &model.state[0])
            return (fabs(slope) - held) / units
        memset(&self.state[0], 0, self.state.shape[0] * sizeof(double))
        memset(&self.step[0], 0, self.size * sizeof(double))
        for at in range(first, stop):
            self.step[self.flows.member[at]] = 1
            model.push(self.flows.member[at], 1, &self.state[0])
        h = max(model.inner(&self.step[0], &self.state[0], &self.state[0]), least * (1e-13 if model.is_exact else 1e-7))
        new = self.slide(k, b, -sign(slope), fabs(slope) - held, h)
        for at in range(first, stop):
            b[self.flows.member[at]] = new
        add_scaled(self.state.shape[0], new - value, &self.state[0], &model.state[0])
        return (fabs(slope) - held) / units

    cdef double slide(self, Py_ssize_t k, vector b, double way, double fall, double h) noexcept nogil:
        """Where a cluster stops, if the objective begins to `fall` at this rate. Each kink that it passes slows it."""
        cdef double value = b[self.flows.member[self.flows.ends[k]]], kink, jump, other, weight
        cdef Py_ssize_t at, u, arc
        while fall > 0:
            kink, jump = way * INFINITY, 0
            for at in range(self.flows.ends[k], self.flows.ends[k + 1]):
                u = self.flows.member[at]
                for arc in range(self.flows.start[u] - 1, self.flows.start[u + 1]):
                    if arc < self.flows.start[u]:
                        other, weight = 0, self.flows.ground[u]
                    elif self.flows.cluster[self.flows.head[arc]] != k:
                        other, weight = b[self.flows.head[arc]], self.flows.weight[arc]
                    else:
                        continue
                    if weight > 0 and way * value < way * other <= way * kink:
                        kink, jump = other, 2 * capacity(weight, self.lam) + (jump if other == kink else 0)
            if fall < h * fabs(kink - value) or jump == 0:
                return value + way * fall / h
            fall, value = fall - h * fabs(kink - value) - jump, kink
        return value

    cdef void finish(self, Model model, double* b) noexcept nogil:
        """Take a Newton step on the clusters, once sweeps have spent as much as that costs."""
        cdef Py_ssize_t u
        self.flows.gather(b, False)
        if self.credit < self.solver.cost(b):
            return
        self.credit = 0
        for u in range(self.size):
            self.slopes[u] = model.slope(u) if self.solver.place[self.flows.cluster[u]] < self.solver.count else 0
        self.flows.load(b, &self.slopes[0], self.lam)
        if not self.solver.solve(b, &self.candidate[0]):
            return
        for u in range(self.size):
            self.step[u] = self.candidate[u] - b[u]
        model.find_state(&self.step[0], &self.state[0])
        if model.change(&self.step[0], &self.state[0]) + self.change(b, &self.candidate[0]) < 0:
            memcpy(b, &self.candidate[0], self.size * sizeof(double))
            add_scaled(self.state.shape[0], 1, &self.state[0], &model.state[0])

    cdef double block_violation(self, Py_ssize_t block, vector b, vector gradient) noexcept nogil:
        """They are asked for in order."""
        if block == MOVES:
            self.flows.balance(b, gradient, self.lam, self.noise)
        return self.flows.imbalance if block == MOVES else self.flows.strain

    cdef double change(self, vector old, vector new) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t u, v, arc
        for u in range(self.size):
            total += rise(capacity(self.flows.ground[u], self.lam), old[u], new[u], new[u] - old[u])
            for arc in range(self.flows.start[u], self.flows.start[u + 1]):
                v = self.flows.head[arc]
                if u < v:
                    total += rise(
                        capacity(self.flows.weight[arc], self.lam),
                        old[u] - old[v],
                        new[u] - new[v],
                        (new[u] - old[u]) - (new[v] - old[v]),
                    )
        return total

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        """Extrapolation keeps the signs. The face's Newton step is this class's own."""
        cdef Py_ssize_t u
        for u in range(self.size):
            describe_kink(face, u, b[u], self.flows.ground[u] > 0)
            face.leader[u] = -1


cdef class Delegated(Penalty):
    """A penalty whose `solver` minimizes the whole of a Gram model, and measures violations and changes.

    The descent's calls cannot raise, so a `failure` such as Ctrl-C waits for the next `observe`.
    """

    cdef object solver, failure

    def __init__(self, unit, solver):
        super().__init__(unit, 1)
        self.solver = solver

    cdef object ask(self, method, vector first, vector second, otherwise):
        try:
            arrays = np.array(<double[:self.size]> <double*> first), np.array(<double[:self.size]> <double*> second)
            return otherwise if self.failure else method(*arrays, self.lam)
        except BaseException as failure:
            self.failure = failure
            return otherwise

    cdef int observe(self) except -1 nogil:
        with gil:
            if self.failure:
                raise self.failure
        return 0

    cdef double update(self, Py_ssize_t block, Model model, double* b) noexcept nogil:
        cdef double[::1] values
        cdef Py_ssize_t c
        with gil:
            values = np.empty(self.size)
            model.slopes(&values[0])
            minimize = partial(self.solver.minimize, (<Gram> model).hessian)
            values = self.ask(minimize, b, &values[0], np.array(<double[:self.size]> b))
            for c in range(self.size):
                model.push(c, values[c] - b[c], &model.state[0])
                b[c] = values[c]
        return 0  # nothing is left for another sweep

    cdef double block_violation(self, Py_ssize_t block, vector b, vector gradient) noexcept nogil:
        with gil:
            return self.ask(self.solver.violation, b, gradient, INFINITY)

    cdef double change(self, vector old, vector new) noexcept nogil:
        with gil:
            return self.ask(self.solver.change, old, new, INFINITY)

    cdef void describe(self, vector b, Face* face) noexcept nogil:
        """Nothing but the solver may move b."""
        cdef Py_ssize_t c
        for c in range(self.size):
            face.leader[c], face.low[c], face.high[c] = -1, b[c], b[c]
