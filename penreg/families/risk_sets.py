"""Sums over the rows at risk at each event, in O(n) after one sort."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from penreg._losses import running_sums
from penreg.sample import Array

_WIDEST_RANGE = 300  # of η within a stratum, beyond which the latest risk sets would underflow


class RiskSets:
    """The events of a survival response, in order of stratum and time.

    Under Efron's rule, the l-th of m tied events sees the rows at risk less l/m of each tied row, and carries their
    mean weight. Under Breslow's it sees them all. `at_risk` applies that linear map from rows to events, and
    `exposure` its transpose.
    """

    def __init__(self, y: Array, weights: Array, efron: bool) -> None:
        start, stop, status, stratum = y.T
        self.weights, self.strata = weights, stratum.astype(np.intp)
        self.observed = weights * status

        # A key orders the pairs (stratum, time), so that one search serves all strata.
        times = np.unique(stop)
        base = self.strata * (len(times) + 1)
        stop_key, start_key = base + times.searchsorted(stop, "right"), base + times.searchsorted(start, "right")
        self.rows = np.flatnonzero(self.observed > 0)
        self.rows = self.rows[stop_key[self.rows].argsort(kind="stable")]
        keys, first, self.moment, ties = np.unique(
            stop_key[self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.times, self.moment_strata = stop[self.rows[first]], self.strata[self.rows[first]]
        self.event_weights = (np.bincount(self.moment, weights[self.rows]) / ties)[self.moment]
        self.fraction = efron * (np.arange(len(self.rows)) - first[self.moment]) / ties[self.moment]

        # Going back in time, a row comes in at the last moment up to its stop, and leaves at the last up to its start.
        lowest = keys.searchsorted(base)
        enters, leaves = keys.searchsorted(stop_key, "right") - 1, keys.searchsorted(start_key, "right") - 1
        ever = (enters > leaves) & (weights > 0)
        self.ever_at_risk = ever
        self._enters, self._has_late_entries = enters, bool((ever & (leaves >= lowest)).any())
        self._changes = self._indicator(enters, ever) - self._indicator(leaves, ever & (leaves >= lowest))
        self._tied = self._indicator(enters, self.observed > 0)
        self._gather = sparse.csr_array(
            (np.ones(len(self.rows)), (self.moment, np.arange(len(self.rows)))), shape=(len(keys), len(self.rows))
        )
        self._changes_by_row, self._tied_by_row = self._changes.T.tocsr(), self._tied.T.tocsr()
        self._has_ties = bool(self.fraction.any())

    def _indicator(self, moments: Array, mask: Array) -> sparse.csr_array:
        rows = np.flatnonzero(mask)
        return sparse.csr_array((np.ones(len(rows)), (moments[rows], rows)), shape=(len(self.times), len(mask)))

    def at_risk(self, values: Array, carry: Array | None) -> Array:
        """Sum each column of `values` over the rows that each event sees."""
        values = np.ascontiguousarray(values)
        sums = self._running_sums(self._changes @ values, carry, True)[self.moment]
        if self._has_ties:
            sums -= self.fraction[:, None] * (self._tied @ values)[self.moment]
        return sums

    def exposure(self, values: Array, carry: Array | None) -> Array:
        """Sum each column of `values` over the events that see each row."""
        sums = self._changes_by_row @ self._running_sums(self._gather @ values, carry, False)
        if self._has_ties:
            sums -= self._tied_by_row @ (self._gather @ (self.fraction[:, None] * values))
        return sums

    def _running_sums(self, values: Array, carry: Array | None, backward: bool) -> Array:
        if carry is None or not values.size:
            return running_sums(values, self.moment_strata, backward)
        bidiagonal = np.array([np.append(0, -carry), np.ones(len(values))])
        return lapack.dtbtrs(bidiagonal, values, trans="N" if backward else "T")[0]

    def centred(self, eta: Array) -> tuple[Array, Array | None]:
        """η less its largest value in the stratum, which changes no ratio of risks and keeps exp from overflowing.

        If η all but orders the times, it is measured from the largest in each row's last risk set instead. Then the
        second result is `carry`, the factor that takes a sum from each moment's unit to that of the one before.
        """
        ever = self.ever_at_risk
        highest = np.full(self.strata.max() + 1, -1e300)
        np.maximum.at(highest, self.strata[ever], eta[ever])
        centred = np.where(ever, eta - highest[self.strata], 0)
        if self._has_late_entries or not centred.min() < -_WIDEST_RANGE:
            return centred, None
        level, same_stratum = np.full(len(self.times), -1e300), np.diff(self.moment_strata) == 0
        np.maximum.at(level, self._enters[ever], eta[ever])
        for part in np.split(level, np.flatnonzero(~same_stratum) + 1):
            part[::-1] = np.maximum.accumulate(part[::-1])
        return np.where(ever, eta - level[self._enters], 0), same_stratum * np.exp(np.minimum(np.diff(level), 0))
