"""Grambsch and Therneau's test of proportional hazards: the score test for adding x · g(t)."""

from collections.abc import Callable
from typing import cast

import numpy as np

from penreg.arrays import Array
from penreg.families.cox import PartialLikelihood
from penreg.sample import Sample
from penreg.solvers.local import LocalModel


def _kaplan_meier(sample: Sample, times: Array) -> Array:
    """One less the curve of all strata together, just before each time. As in R, it counts rows and not weights."""
    start, stop, status = sample.y.T[:3]
    distinct, copies = np.unique(times), sample.copies

    def beyond(ends: Array) -> Array:
        return np.bincount(distinct.searchsorted(ends, "right"), copies, len(distinct) + 1)[:0:-1].cumsum()[::-1]

    is_event = (status > 0) & (copies > 0)
    hazard = np.bincount(distinct.searchsorted(stop[is_event]), copies[is_event]) / (beyond(stop) - beyond(start))
    return 1 - np.append(1, np.cumprod(1 - hazard))[distinct.searchsorted(times)]


def _log(sample: Sample, times: Array) -> Array:
    if times.min() <= 0:
        raise ValueError(f"transform='log' needs positive times, and there is an event at {times.min():g}. Use 'km'.")
    return np.log(times)


TRANSFORMS: dict[str, Callable[[Sample, Array], Array]] = {
    "km": _kaplan_meier,
    "log": _log,
    "identity": lambda sample, times: times,
}


def trend_scores(model: LocalModel, transform: str) -> tuple[Array, Array]:
    """The score of each active column times g(t), and their covariance given the columns themselves."""
    at, Z = cast(PartialLikelihood, model.curvature), model.problem.columns.block(model.active)
    sets, means = at.sets, at.means(Z)
    if len(np.unique(sets.times)) < 2:
        raise ValueError("Every event is at the same time, so there is no trend in time to test.")
    g = TRANSFORMS[transform](model.problem.sample, sets.times)[sets.moment]
    g = (g - g.mean()) / g.std()

    def information(factor: Array) -> Array:
        exposure = at.risks.exposure(at.hazard * factor[:, None])
        return Z.T @ (exposure * Z) - means.T @ ((sets.event_weights * factor)[:, None] * means)

    of_rows = np.zeros(len(Z))
    of_rows[sets.rows] = g
    scores = (sets.observed * of_rows) @ Z - (sets.event_weights * g) @ means
    cross = information(g)
    return scores, information(g * g) - cross @ np.linalg.solve(information(np.ones(len(g))), cross)
