"""A robust estimate of the noise's standard deviation, for a loss that is measured in it."""

from functools import partial

import numpy as np

from penreg.arrays import Array
from penreg.errors import DataWarning, warn
from penreg.families.parts import weighted_sd
from penreg.penalties import NoPenalty
from penreg.sample import Sample, finite_offset
from penreg.selection.pilots import PilotFits
from penreg.solvers.degrees import count_parameters
from penreg.solvers.local import LocalModel, local_models
from penreg.solvers.path import Path
from penreg.solvers.track import Track
from penreg.spec import Spec

_NORMAL_MEDIAN, _NORMAL_MEAN = 0.6745, 0.7979  # of |r|, in standard deviations
_MOST_ROUNDS, _MOST_WIDE_ROUNDS = 60, 2
_SETTLED = 1e-8
_ROUNDING = 1e-13  # of the response's spread
_BINS, _PASSES = 1 << 12, 4  # which find a median to 13 digits


def with_own_scale(spec: Spec, sample: Sample) -> Spec:
    """The specification whose family has taken its scale from these rows, if it is one that needs it."""
    if not spec.family.needs_scale:
        return spec
    is_free = spec.penalty.factors(spec.factors) == 0
    is_wide = sample.n <= 2 * sample.p and not is_free[np.isfinite(spec.factors)].all()
    scale = _fixed_point(spec.but(factors=np.where(is_free, 0, np.inf)) if is_wide else spec, sample)
    for _ in range(_MOST_WIDE_ROUNDS * is_wide):
        model = PilotFits(spec.but(family=spec.family.with_scale(scale)), sample).model("lasso")
        room = max(1 - count_parameters(model.problem, model.track)[0] / sample.n, 1 / sample.n)
        before, scale = scale, min(scale, _median_size(model, scale) / _NORMAL_MEDIAN / np.sqrt(room) or scale)
        if scale > before / 3:  # the pilot was robust enough, and more rounds would chase an ever closer fit
            break
    return spec.but(family=spec.family.with_scale(scale))


def _fixed_point(spec: Spec, sample: Sample) -> float:
    """Fit without a penalty and take the residuals' median size in turn, until the two agree, as MASS::rlm does."""
    rows = sample.condensed
    target = rows.y - finite_offset(rows.offset, (1, len(rows.y)))[0]
    scales = [weighted_sd(target, rows.weights) or weighted_sd(rows.y, rows.weights)]
    spec, track = spec.but(penalty=NoPenalty(), bounds=None, lams=None, solver="auto"), None
    while len(scales) <= _MOST_ROUNDS and scales[-1] > _ROUNDING * scales[0]:
        model = _fit(spec.but(family=spec.family.with_scale(scales[-1])), sample, track)
        track = model.track
        scales.append(_median_size(model, scales[0]) / _NORMAL_MEDIAN)
        if abs(scales[-1] - scales[-2]) <= _SETTLED * scales[-1]:
            return scales[-1]
    if len(scales) > _MOST_ROUNDS and scales[-1] > scales[-10] / 2:  # it goes round in a small circle
        return scales[-1]
    if (mean := model.total(_total_size) / sample.total_weight) < 1e3 * _ROUNDING * scales[0]:
        return scales[0]  # a perfect fit is the same at any scale
    warn(
        "Half of the rows can be fitted exactly, so the median residual is 0, and the scale of the noise is taken from "
        "the mean size of the residuals. Give delta yourself, or use a family for counts.",
        DataWarning,
    )
    return mean / _NORMAL_MEAN


def _fit(spec: Spec, sample: Sample, start: Track | None) -> LocalModel:
    problem = PilotFits(spec, sample).problem(spec)
    return next(local_models(problem, Path(problem, start).solve(0.0)))


def _median_size(model: LocalModel, spread: float) -> float:
    """The weighted median of |y - η|, or 0 for rounding. Ever finer histograms of log |y - η| work on any rows."""
    least, width = np.log(_ROUNDING * spread / 10), 50.0
    starts = np.full(2, least)  # of the bins that hold the lower and the upper median
    halves = model.problem.sample.total_weight / 2 * np.array([[1 - 1e-10], [1 + 1e-10]])
    for _ in range(_PASSES):
        width /= _BINS
        reached = model.total(partial(_histograms, starts, width)).cumsum(axis=1)
        starts = starts + width * ((reached >= halves).argmax(axis=1) - 1).clip(0, _BINS - 1)
    return float(np.where(starts > least, np.exp(starts), 0).mean())


def _histograms(starts: Array, width: float, y: Array, weights: Array, eta: Array) -> Array:
    """The weight in each bin after each of `starts`, with all that is below in a first bin and above in a last."""
    places = ((np.log(np.abs(y - eta) + 1e-300) - starts[:, None]) / width + 1).clip(0, _BINS + 1).astype(np.intp)
    return np.array([np.bincount(one, weights, _BINS + 2) for one in places])


def _total_size(y: Array, weights: Array, eta: Array) -> float:
    return float(weights @ np.abs(y - eta[0]))
