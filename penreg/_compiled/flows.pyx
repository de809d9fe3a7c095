"""The optimality conditions of lam * (Σ weight |b[u] - b[v]| + Σ ground |b[u]|), as flows in a network.

Nodes of equal value that edges connect form a cluster. An edge within one can carry a pull of up to lam * weight either
way, and a node at 0 can pass lam * ground to the ground. b is optimal if such flows cancel every node's pull. If they
cannot, a minimum cut says where the cluster has to split (Hoefling, 2010).
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs

from penreg._compiled.penalties cimport sign


@cython.final
cdef class Flows:
    """An edge is two arcs, each the other's `twin`. Those of node u are start[u] : start[u + 1], and lead to `head`.

    Cluster k is member[ends[k] : ends[k + 1]]. A node's `excess` is the upward pull that is left on it, of which the
    ground has `room` for some. A node is `seen` in a search if it holds that search's number, and `cut_off` likewise.
    """

    def __init__(self, unit, ground, tails, heads, weights):
        size, edges = len(unit), len(weights)
        order = np.argsort(np.append(tails, heads), kind="stable")
        self.size, self.unit, self.ground = size, unit, ground
        self.start = np.append(tails, heads)[order].searchsorted(np.arange(size + 1))
        self.head, self.weight = np.append(heads, tails).astype(np.intp)[order], np.tile(weights, 2)[order]
        self.twin = np.roll(order.argsort(), edges)[order]
        self.member, self.ends, self.cluster, self.side = np.zeros((4, size + 1), np.intp)
        self.parent, self.queue, self.seen, self.cut_off = np.zeros((4, size), np.intp)
        self.flow, (self.excess, self.room) = np.zeros(2 * edges), np.zeros((2, size))

    def way_out(self, const double[::1] gradient, double lam):
        """Return +1, -1 or 0 for each node: a direction in which b = 0 can be bettered, if there is one."""
        cdef double[::1] zeros = np.zeros(self.size)
        self.balance(&zeros[0], &gradient[0], max(lam, 1e-200), 0)  # at 0 the ground would seem absent
        return np.array(self.side[: self.size], float)

    cdef void gather(self, vector b, bint by_side) noexcept nogil:
        """Find the clusters, breadth first. `by_side` parts them where `balance` has cut them."""
        cdef Py_ssize_t root, u, v, arc, at = 0, count = 0
        self.clusters = 0
        for u in range(self.size):
            self.cluster[u] = -1
        for root in range(self.size):
            if self.cluster[root] >= 0:
                continue
            self.member[count], self.cluster[root], count = root, self.clusters, count + 1
            while at < count:
                u, at = self.member[at], at + 1
                for arc in range(self.start[u], self.start[u + 1]):
                    v = self.head[arc]
                    if self.cluster[v] < 0 and b[v] == b[u] and not (by_side and self.side[v] != self.side[u]):
                        self.member[count], self.cluster[v], self.parent[v], count = v, self.clusters, arc, count + 1
            self.clusters += 1
            self.ends[self.clusters] = count

    cdef void load(self, vector b, vector gradient, double lam) noexcept nogil:
        """Set each node's `excess` from the loss and the edges that are not tied."""
        cdef Py_ssize_t u, arc
        self.lam = lam
        for u in range(self.size):
            self.room[u] = capacity(self.ground[u], lam) if b[u] == 0 else 0
            self.excess[u] = -gradient[u] - (copysign(capacity(self.ground[u], lam), b[u]) if b[u] != 0 else 0)
            for arc in range(self.start[u], self.start[u + 1]):
                self.flow[arc] = 0
                if b[self.head[arc]] != b[u]:
                    self.excess[u] -= copysign(capacity(self.weight[arc], lam), b[u] - b[self.head[arc]])

    cdef void balance(self, vector b, vector gradient, double lam, double noise) noexcept nogil:
        """Find the best flows, and the `side` to which each node would go: +1, -1 or 0.

        `imbalance` is then the largest pull on a whole cluster, and `strain` the largest within one, both per unit.
        """
        cdef Py_ssize_t k, at, u, way
        cdef double rounding
        self.gather(b, False)
        self.load(b, gradient, lam)
        self.imbalance = self.strain = 0
        for k in range(self.clusters):
            rounding = 4 * DBL_EPSILON * self.centre(k)
            for at in range(self.ends[k + 1] - 1, self.ends[k], -1):  # on a tree, this one pass finds the flows
                u = self.member[at]
                way = <Py_ssize_t> sign(self.excess[u])
                if fabs(self.excess[u]) > self.room[u]:
                    self.carry(self.twin[self.parent[u]], way, fabs(self.excess[u]) - self.room[u])
            for way in range(1, -2, -2):
                for at in range(self.ends[k], self.ends[k + 1]):
                    self.drain(self.member[at], way, rounding + noise * self.unit[self.member[at]])
            for at in range(self.ends[k], self.ends[k + 1]):
                u = self.member[at]
                self.strain = max(self.strain, (fabs(self.excess[u]) - self.room[u] - rounding) / self.unit[u])

    cdef double centre(self, Py_ssize_t k) noexcept nogil:
        """Take out the pull on a cluster as a whole, unless the ground holds it. Return the sum of the pulls' sizes."""
        cdef double total = 0, units = 0, room = 0, sizes = 0
        cdef Py_ssize_t at, u
        for at in range(self.ends[k], self.ends[k + 1]):
            u = self.member[at]
            total, sizes, self.side[u] = total + self.excess[u], sizes + fabs(self.excess[u]), 0
            units, room = units + self.unit[u], room + self.room[u]
        if room == 0:
            self.imbalance = max(self.imbalance, fabs(total) / units)
            for at in range(self.ends[k], self.ends[k + 1]):
                self.excess[self.member[at]] -= total / units * self.unit[self.member[at]]
        return sizes

    cdef double carry(self, Py_ssize_t arc, double way, double amount) noexcept nogil:
        """Move up to `amount` of pull along an arc: upward pull if `way` is 1. Return what it could still take."""
        cdef double most = capacity(self.weight[arc], self.lam), left = most - way * self.flow[arc]
        self.flow[arc] = way * most if amount >= left else self.flow[arc] + way * amount
        self.flow[self.twin[arc]] = -self.flow[arc]
        self.excess[self.head[arc]] += way * min(amount, left)
        self.excess[self.head[self.twin[arc]]] -= way * min(amount, left)
        return max(left - amount, 0)

    cdef Py_ssize_t before(self, Py_ssize_t u) noexcept nogil:
        """The node from which a search has reached u."""
        return self.head[self.twin[self.parent[u]]]

    cdef double spare(self, Py_ssize_t arc, double way) noexcept nogil:
        return capacity(self.weight[arc], self.lam) - way * self.flow[arc]

    cdef bint augment(self, Py_ssize_t source, Py_ssize_t sink, double way) noexcept nogil:
        """Carry what the search's path allows. Return whether that fills an arc, which cuts off the nodes beyond."""
        cdef double surplus = way * self.excess[source] - self.room[source]
        cdef double amount = min(surplus, self.room[sink] - way * self.excess[sink])
        cdef Py_ssize_t u = sink, cut = -1
        while u != source and amount > 0:
            amount, u = min(amount, self.spare(self.parent[u], way)), self.before(u)
        if not amount > 0:
            return False
        u = sink
        while u != source:
            cut, u = u if self.carry(self.parent[u], way, amount) == 0 else cut, self.before(u)
        while cut >= 0 and self.cut_off[cut] != self.searches:
            self.cut_off[sink], sink = self.searches, self.before(sink)
        return cut >= 0

    cdef void drain(self, Py_ssize_t source, Py_ssize_t way, double slack) noexcept nogil:
        """Carry a node's excess to the nearest that have room. If some is left, all that it reaches take its side."""
        cdef Py_ssize_t at, count, u, v, arc
        cdef bint is_blocked
        while self.side[source] == 0 and way * self.excess[source] - self.room[source] > slack:
            self.searches += 1
            self.queue[0], self.seen[source] = source, self.searches
            at, count, is_blocked = 0, 1, False
            while at < count:
                u, at = self.queue[at], at + 1
                if u != source and self.cut_off[self.before(u)] == self.searches:
                    self.cut_off[u] = self.searches
                for arc in range(self.start[u], self.start[u + 1]):
                    v = self.head[arc]
                    if self.cut_off[u] == self.searches:
                        break
                    if self.seen[v] == self.searches or self.cluster[v] != self.cluster[u] or self.side[v]:
                        continue
                    if self.spare(arc, way) > 0:
                        self.queue[count], self.seen[v], self.parent[v], count = v, self.searches, arc, count + 1
                        is_blocked |= self.augment(source, v, way)
                        if way * self.excess[source] - self.room[source] <= slack:
                            return
            for at in range(0 if is_blocked else count):
                self.side[self.queue[at]] = way
