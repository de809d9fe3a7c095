"""Ranking measures: the area under the ROC curve, and Harrell's concordance."""

import numpy as np

from penreg.arrays import Array


def area_under_curve(y: Array, weights: Array, score: Array) -> float:
    """The chance that a success outranks a failure, with ties as a half. NaN without both."""
    rank = np.unique(score, return_inverse=True)[1]
    successes, failures = np.bincount(rank, weights * y), np.bincount(rank, weights * (1 - y))
    pairs = successes.sum() * failures.sum()
    return float(successes @ (failures.cumsum() - failures / 2) / pairs) if pairs > 0 else np.nan


def concordance(y: Array, weights: Array, risk: Array) -> float:
    """The chance that an event's risk exceeds that of a row of its stratum which is at risk and outlives it.

    Tied risks count a half, and events at the same time are not compared, as in R's survival package.
    """
    start, stop, status, stratum = y.T[:4]
    times = np.unique(stop)
    base = stratum * 2 * (len(times) + 1)
    # On this clock a censored row outlives the events at its own time.
    leaves = base + 2 * times.searchsorted(stop, "right") + (1 - status)
    enters = base + 2 * times.searchsorted(start, "right") + 1
    rank = np.unique(risk, return_inverse=True)[1]
    events = status > 0
    # A row is compared with the events before it leaves, less those before it enters, earlier strata included.
    clock, amount, ranks = np.append(leaves, enters), np.append(weights, -weights), np.append(rank, rank)
    lower, equal, every = _later_sums(clock, amount, ranks, leaves[events], rank[events])
    pairs = weights[events] @ every
    return float(weights[events] @ (lower + equal / 2) / pairs) if pairs > 1e-9 * weights.max() ** 2 else np.nan


def _later_sums(clock: Array, amount: Array, ranks: Array, when: Array, rank: Array) -> tuple[Array, Array, Array]:
    """For each query (when, rank), sum the amounts with a later clock and a lower rank, an equal one, and any."""
    span = clock.max() + 1

    def in_cell(cells: Array, wanted: Array) -> Array:
        keys = cells * span + clock
        order = keys.argsort()
        keys, totals = keys[order], np.append(0, amount[order].cumsum())
        return totals[keys.searchsorted((wanted + 1) * span)] - totals[keys.searchsorted(wanted * span + when, "right")]

    # The ranks below r fall into one aligned block for each bit of r that is set.
    lower = np.zeros(len(when))
    for bit in range(int(ranks.max()).bit_length()):
        lower += ((rank >> bit) & 1) * in_cell(ranks >> bit, (rank >> bit) - 1)
    return lower, in_cell(ranks, rank), in_cell(0 * ranks, 0 * rank)
