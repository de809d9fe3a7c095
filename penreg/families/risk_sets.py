"""Sums over the rows at risk at each event, in O(n) after one sort."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from penreg._compiled.losses import running_sums
from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.limits import check_size

_WIDEST_RANGE = 300  # of η within a stratum, beyond which the latest risk sets would underflow
_MOST_CANCELLED = 1e4  # how far the risk that a running sum has taken in may exceed what is left in it


class RiskSets:
    """The events of a survival response, in order of stratum and time. A moment is a time with events in a stratum.

    Under Efron's rule, the l-th of m tied events sees the rows at risk less l/m of each tied row, and carries their
    mean weight. Under Breslow's it sees them all.
    """

    def __init__(self, y: Array, weights: Array, efron: bool) -> None:
        start, stop, status, stratum, *copy_weights = y.T
        self.weights, self.strata = weights, stratum.astype(np.intp)
        self.observed = weights * status

        # A key orders the pairs (stratum, time), so that one search serves all strata.
        times = np.unique(stop)
        base = self.strata * (len(times) + 1)
        stop_key, start_key = base + times.searchsorted(stop, "right"), base + times.searchsorted(start, "right")
        self.rows = np.flatnonzero(self.observed > 0)
        self.rows = self.rows[stop_key[self.rows].argsort(kind="stable")]
        copies = np.ones(len(y), np.intp)
        if efron and copy_weights:
            copies[self.rows] = np.rint(weights[self.rows] / copy_weights[0][self.rows]).clip(1)
            check_size(int(copies[self.rows].sum()), 16, "the events that freq_weights repeats, under Efron's ties")
            self.rows = self.rows.repeat(copies[self.rows])
        keys, first, self.moment, ties = np.unique(
            stop_key[self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.times, self.moment_strata = stop[self.rows[first]], self.strata[self.rows[first]]
        self.event_weights = (np.bincount(self.moment, (weights / copies)[self.rows]) / ties)[self.moment]
        self.fraction = efron * (np.arange(len(self.rows)) - first[self.moment]) / ties[self.moment]

        # Going back in time, a row comes in at the last moment up to its stop, and leaves at the last up to its start.
        lowest = keys.searchsorted(base)
        enters, leaves = keys.searchsorted(stop_key, "right") - 1, keys.searchsorted(start_key, "right") - 1
        self.ever_at_risk = ever = (enters > leaves) & (weights > 0)
        self.earliest, self.latest, is_late = np.maximum(leaves + 1, lowest), enters, ever & (leaves >= lowest)
        self.has_late_entries = bool(is_late.any())
        self.entries = self._indicator(enters, ever)
        self.changes = self.entries - self._indicator(leaves, is_late)
        self.gather = sparse.csr_array(
            (np.ones(len(self.rows)), (self.moment, np.arange(len(self.rows)))), shape=(len(keys), len(self.rows))
        )
        self.changes_by_row = self.changes.T.tocsr()

        # The events that Efron's rule touches, which are often few, and a matrix that sums them by moment.
        self.tied = np.flatnonzero(efron & (ties[self.moment] > 1))
        shared, self.tie = np.unique(self.moment[self.tied], return_inverse=True)
        places = self.tie, np.arange(len(self.tied))
        self.by_tie = sparse.csr_array((np.ones(len(self.tied)), places), shape=(len(shared), len(self.tied)))
        self.tied_share = 1 / copies[self.rows[self.tied], None]  # of its row's risk

    def _indicator(self, moments: Array, mask: Array) -> sparse.csr_array:
        rows = np.flatnonzero(mask)
        return sparse.csr_array((np.ones(len(rows)), (moments[rows], rows)), shape=(len(self.times), len(mask)))

    @lazy
    def tree(self) -> tuple[Array, Array, Array]:
        """The nodes of a binary tree over the moments that cover each row's time at risk, and each moment's ancestors.

        The first two results pair nodes with rows. Node k has the children 2k and 2k + 1, and the leaves come last.
        """
        height, rows = len(self.times).bit_length(), np.flatnonzero(self.ever_at_risk)
        left, right, pairs = self.earliest[rows] + 2**height, self.latest[rows] + 1 + 2**height, []
        for _ in range(height + 1):
            for node, is_odd in ((left, left % 2 == 1), (right - 1, right % 2 == 1)):
                pairs.append(np.array([node, rows])[:, is_odd & (left < right)])
            left, right = (left + 1) // 2, right // 2
        nodes, covered = np.hstack(pairs)
        return nodes, covered, (np.arange(len(self.times))[:, None] + 2**height) >> np.arange(height + 1)

    def risks(self, eta: Array) -> "Risks":
        """Running sums, or a tree at log n times the cost where they lose digits, as to late entrants of high risk."""
        running = _RunningRisks(self, eta)
        return running if running.is_accurate() else _TreeRisks(self, eta)


class Risks(ABC):
    """Each row's risk, weight * exp(η), in a unit that suits each moment. `centred` is an event's η in its own unit."""

    def __init__(self, sets: RiskSets, centred: Array) -> None:
        self.sets, self.centred, self.risk = sets, centred, (sets.weights * np.exp(centred))[:, None]

    @abstractmethod
    def _by_moment(self, values: Array) -> Array:
        """Sum risk * values over the rows at risk at each moment."""

    @abstractmethod
    def _by_row(self, values: Array) -> Array:
        """The transpose of `_by_moment`."""

    def at_risk(self, values: Array) -> Array:
        """Sum risk * values over the rows that each event sees, for each column of `values`."""
        sets = self.sets
        sums = self._by_moment(values)[sets.moment]
        if len(rows := sets.rows[sets.tied]):
            of_ties = sets.by_tie @ (sets.tied_share * self.risk[rows] * values[rows])
            sums[sets.tied] -= sets.fraction[sets.tied, None] * of_ties[sets.tie]
        return sums

    def exposure(self, values: Array) -> Array:
        """The transpose of `at_risk`: each row's risk, times the sum of `values` over the events that see it."""
        sets = self.sets
        sums = self._by_row(sets.gather @ values)
        if len(rows := sets.rows[sets.tied]):
            sums[rows] -= self.risk[rows] * (sets.by_tie @ (sets.fraction[:, None] * values)[sets.tied])[sets.tie]
        return sums


class _RunningRisks(Risks):
    """Going back in time, add the rows that come in and take away those that leave. The unit is the stratum's top."""

    def __init__(self, sets: RiskSets, eta: Array) -> None:
        ever, highest = sets.ever_at_risk, np.full(sets.strata.max() + 1, -1e300)
        np.maximum.at(highest, sets.strata[ever], eta[ever])
        super().__init__(sets, np.where(ever, eta - highest[sets.strata], 0))

    def is_accurate(self) -> bool:
        sets = self.sets
        if self.centred.min() < -_WIDEST_RANGE:
            return False
        if not sets.has_late_entries:
            return True
        taken_in, left = (self._running(changes @ self.risk, True) for changes in (sets.entries, sets.changes))
        return not (taken_in > _MOST_CANCELLED * left).any()

    def _by_moment(self, values: Array) -> Array:
        return self._running(self.sets.changes @ np.multiply(self.risk, values, order="C"), True)

    def _by_row(self, values: Array) -> Array:
        return self.risk * (self.sets.changes_by_row @ self._running(values, False))

    def _running(self, values: Array, backward: bool) -> Array:
        return running_sums(values, self.sets.moment_strata, backward)


class _TreeRisks(Risks):
    """Sum rows into nodes and nodes into moments, each in the unit of its own largest risk. Nothing is subtracted."""

    def __init__(self, sets: RiskSets, eta: Array) -> None:
        nodes, rows, ancestors = sets.tree
        (moments, depth), size = ancestors.shape, 2 ** ancestors.shape[1]
        tops = np.full(size, -1e300)
        np.maximum.at(tops, nodes, eta[rows])
        levels = tops[ancestors].max(axis=1)
        risks, factors = sets.weights[rows] * np.exp(eta[rows] - tops[nodes]), np.exp(tops[ancestors] - levels[:, None])
        self._nodes = sparse.coo_array((risks, (nodes, rows)), shape=(size, len(eta)))
        self._moments = sparse.csr_array(
            (factors.ravel(), ancestors.ravel(), depth * np.arange(moments + 1)), shape=(moments, size)
        )
        centred = np.zeros(len(eta))
        centred[sets.rows] = eta[sets.rows] - levels[sets.moment]
        super().__init__(sets, centred)

    def _by_moment(self, values: Array) -> Array:
        return self._moments @ (self._nodes @ values)

    def _by_row(self, values: Array) -> Array:
        return self._nodes.T @ (self._moments.T @ values)
