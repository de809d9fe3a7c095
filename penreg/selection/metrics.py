"""How well fits predict rows that they have not seen."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.errors import match_option
from penreg.families import Family
from penreg.selection.concordance import area_under_curve, concordance

_LARGE_ETA = 300


@dataclass(frozen=True)
class Metric:
    """`measure(family, y, weights, eta)` gives a weighted mean for each fit in `eta`, shaped (fits, outputs, rows).

    Equal values go to the smaller loss if `breaks_ties`.
    """

    name: str
    measure: Callable[[Family, Array, Array, Array], Array]
    kinds: tuple[str, ...] = ("number", "proportion", "binary", "classes", "ordered", "survival")
    maximizes: bool = False
    breaks_ties: bool = False

    @property
    def is_loss(self) -> bool:
        return self.measure in (mean_loss, _deviance)

    @property
    def is_smooth(self) -> bool:
        return self.is_loss or getattr(self.measure, "func", None) is _residual_power


def within_range(family: Family, y: Array, eta: Array, fitted_range: Callable[[], Any]) -> Array:
    """The held-out η, with any that gives no mean of the family clipped to the range of its fit's own η.

    Otherwise one such row would bar a λ by itself.
    """
    may_overflow = family.is_smooth and not (family.can_saturate or family.is_quadratic)
    if not (family.has_edge or (may_overflow and np.abs(eta).max(initial=0) > _LARGE_ETA)):
        return eta
    outside = ~(family.losses(y, eta) < 1e300)
    return np.where(outside, eta.clip(*fitted_range()), eta) if outside.any() else eta


def mean_loss(family: Family, y: Array, weights: Array, eta: Array) -> Array:
    if not (size := family.held_out_weight(y, weights)):
        return np.full(len(eta), np.nan)
    loss = (family.held_out_loss(y, weights, eta) - family.least_loss(y, weights)) / size
    return np.where(np.isnan(loss), np.inf, loss)


def _deviance(family: Family, y: Array, weights: Array, eta: Array) -> Array:
    return 2 * mean_loss(family, y, weights, eta)


def _residual_power(power: int, family: Family, y: Array, weights: Array, eta: Array) -> Array:
    with np.errstate(over="ignore"):
        return (np.abs(family.residuals(y, weights, eta)) ** power).sum(axis=1) @ weights / weights.sum()


def misclassification(family: Family, y: Array, weights: Array, eta: Array) -> Array:
    shares = y if y.ndim == 2 else np.column_stack([1 - y, y])
    return (1 - shares[np.arange(len(y)), family.classify(eta)]) @ weights / weights.sum()


def _ranking(statistic: Callable[..., float], family: Family, y: Array, weights: Array, eta: Array) -> Array:
    return np.array([statistic(y, weights, one[0]) for one in eta])


def _own(function: Callable[..., Any], family: Family, y: Array, weights: Array, eta: Array) -> Array:
    """Call function(y, prediction), with the weights too if it has a third argument without a default or named so."""
    extra: dict[str, Array] = {}
    try:
        parameters = list(inspect.signature(function).parameters.values())[2:]
    except (TypeError, ValueError):
        parameters = []
    for parameter in parameters:
        is_required = parameter.default is parameter.empty and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        if not extra and (is_required or parameter.name in ("weights", "sample_weight")):
            extra[parameter.name] = weights.copy()
    values = []
    for mean in family.mean(eta):
        value = np.asarray(function(y.copy(), mean[0] if len(mean) == 1 else mean.T, **extra), float)
        if value.shape not in ((), weights.shape):
            raise ValueError(f"metric must return one number, or one for each row, not an array shaped {value.shape}.")
        values.append(np.average(value, weights=weights) if value.ndim else value)
    return np.array(values)


_CLASSES = ("proportion", "binary", "classes", "ordered")
_METRICS = {
    metric.name: metric
    for metric in (
        Metric("deviance", _deviance),
        Metric("loss", mean_loss),
        Metric("mse", partial(_residual_power, 2), ("number", *_CLASSES)),
        Metric("mae", partial(_residual_power, 1), ("number", *_CLASSES)),
        Metric("misclass", misclassification, _CLASSES, breaks_ties=True),
        Metric("auc", partial(_ranking, area_under_curve), ("proportion", "binary"), True, True),
        Metric("concordance", partial(_ranking, concordance), ("survival",), True),
    )
}


def check_metric(metric: Any) -> Any:
    return metric if metric is None or callable(metric) else match_option("metric", metric, _METRICS)


def as_metric(metric: Any, family: Family) -> Metric:
    if callable(metric):
        return Metric(getattr(metric, "__name__", "metric"), partial(_own, metric))
    found = _METRICS[metric or family.default_metric]
    if family.domain.kind not in found.kinds:
        offered = ", ".join(repr(name) for name, other in _METRICS.items() if family.domain.kind in other.kinds)
        raise ValueError(f"metric={metric!r} does not apply to the {family.name} family. Its metrics are {offered}.")
    return replace(found, name="mean -2 llf") if family.is_profiled and found.measure is _deviance else found
