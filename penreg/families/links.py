"""R's link functions, each with log μ and log(1 - μ) as functions of η that keep their digits where μ cannot."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from penreg.arrays import Array
from penreg.errors import match_option
from penreg.families.parts import product

Function = Callable[[Array], Array]


class Curve(NamedTuple):
    """A function of η with its first and second derivatives. The value is NaN where the function is not defined."""

    value: Function
    slope: Function
    bend: Function

    def mirrored(self) -> "Curve":
        value, slope, bend = self
        return Curve(lambda eta: value(-eta), lambda eta: -slope(-eta), lambda eta: bend(-eta))


@dataclass(frozen=True)
class Link:
    """η = of(μ). Between the two values of η in `resolved`, a double tells μ from the ends of its range."""

    of: Function
    mean: Curve
    log_mean: Curve
    log_complement: Curve
    resolved: tuple[float, float] = (-np.inf, np.inf)


def _log1mexp(x: Array) -> Array:
    """log(1 - exp(x))."""
    return np.where(x > -np.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def _complement(log_mean: Curve) -> Curve:
    def odds(eta: Array) -> Array:
        return 1 / np.abs(np.expm1(-log_mean.value(eta)))

    def bend(eta: Array) -> Array:
        return -odds(eta) * (log_mean.bend(eta) + (1 + odds(eta)) * log_mean.slope(eta) ** 2)

    return Curve(lambda eta: _log1mexp(log_mean.value(eta)), lambda eta: -odds(eta) * log_mean.slope(eta), bend)


def _power_link(power: float) -> Link:
    """μ = η ** power. A negative η gives no mean unless that is one-to-one."""

    def mean(eta: Array) -> Array:
        return (eta if abs(power) == 1 else np.where(eta >= 0, eta, np.nan)) ** power

    def bend(eta: Array) -> Array:
        return product(power * (power - 1), eta ** (power - 2))

    log_mean = Curve(lambda eta: power * np.log(eta), lambda eta: power / eta, lambda eta: -power / eta / eta)
    curve = Curve(mean, lambda eta: power * eta ** (power - 1), bend)
    return Link(lambda mu: mu ** (1 / power), curve, log_mean, _complement(log_mean))


def _probability_link(
    of: Function, mean: Function, log_mean: Curve, log_complement: Curve, resolved: tuple[float, float]
) -> Link:
    def slope(eta: Array) -> Array:
        return product(mean(eta), log_mean.slope(eta))

    def bend(eta: Array) -> Array:
        return product(mean(eta), log_mean.bend(eta) + log_mean.slope(eta) ** 2)

    return Link(of, Curve(mean, slope, bend), log_mean, log_complement, resolved)


def _symmetric_link(of: Function, mean: Function, log_mean: Curve, reach: float) -> Link:
    return _probability_link(of, mean, log_mean, log_mean.mirrored(), (-reach, reach))


def _logit_bend(eta: Array) -> Array:
    odds = np.exp(-np.abs(eta))
    return -odds / (1 + odds) ** 2


def _probit_slope(eta: Array) -> Array:
    return np.sqrt(2 / np.pi) / special.erfcx(eta * -np.sqrt(0.5))


def _probit_bend(eta: Array) -> Array:
    slope = _probit_slope(eta)
    return np.where(eta < -1e3, 1 / eta / eta - 1, -slope * (eta + slope))  # far out, that sum cancels


def _cloglog_mean(eta: Array) -> Array:
    return -np.expm1(-np.exp(eta))


def _cloglog_value(eta: Array) -> Array:
    return np.where(eta < -40, eta, _log1mexp(-np.exp(eta)))


def _cloglog_slope(eta: Array) -> Array:
    return 1 / special.exprel(np.exp(eta))


def _cloglog_bend(eta: Array) -> Array:
    hazard, slope = np.exp(eta), _cloglog_slope(eta)
    return np.where(hazard < 1e-5, hazard * (hazard / 6 - 0.5), product(slope, 1 - hazard - slope))


def _cauchit_mean(eta: Array) -> Array:
    return np.arctan2(1, -eta) / np.pi


def _cauchit_value(eta: Array) -> Array:
    tail = _cauchit_mean(-np.abs(eta))
    return np.where(eta < 0, np.log(tail), np.log1p(-tail))


def _cauchit_slope(eta: Array) -> Array:
    root = np.hypot(1, eta)
    return 1 / root / (root * np.arctan2(1, -eta))


def _cauchit_bend(eta: Array) -> Array:
    root, slope = np.hypot(1, eta), _cauchit_slope(eta)
    return -slope * (eta / root / root * 2 + slope)


def _minus_exp(eta: Array) -> Array:
    return -np.exp(eta)


_ITSELF = Curve(lambda eta: eta, np.ones_like, np.zeros_like)

LINKS = {
    "identity": _power_link(1.0),
    "log": Link(np.log, Curve(np.exp, np.exp, np.exp), _ITSELF, _complement(_ITSELF), (-100.0, 100.0)),
    "logit": _symmetric_link(
        special.logit, special.expit, Curve(special.log_expit, lambda eta: special.expit(-eta), _logit_bend), 34.0
    ),
    "probit": _symmetric_link(special.ndtri, special.ndtr, Curve(special.log_ndtr, _probit_slope, _probit_bend), 7.9),
    "cloglog": _probability_link(
        lambda mu: np.log(-np.log1p(-mu)),
        _cloglog_mean,
        Curve(_cloglog_value, _cloglog_slope, _cloglog_bend),
        Curve(_minus_exp, _minus_exp, _minus_exp),
        (-100.0, 3.52),
    ),
    "cauchit": _symmetric_link(
        lambda mu: np.where(np.isin(mu, (0, 1)), np.inf, 1) * np.tan(np.pi * (mu - 0.5)),
        _cauchit_mean,
        Curve(_cauchit_value, _cauchit_slope, _cauchit_bend),
        1e14,
    ),
    "sqrt": _power_link(2.0),
    "inverse": _power_link(-1.0),
    "1/mu^2": _power_link(-0.5),
}
PROBABILITY_LINKS = ("logit", "probit", "cloglog", "cauchit")

_STATSMODELS_NAMES = {"inversepower": "inverse", "inversesquared": "1/mu^2", "cauchy": "cauchit"}
_POWERS = {1: "identity", 0.5: "sqrt", -1: "inverse", -2: "1/mu^2"}


def link_name(link: object) -> str:
    """Return R's name for a link that is given by name or as one of statsmodels' objects."""
    if type(link).__module__.startswith("statsmodels"):
        link = _POWERS.get(getattr(link, "power", 0), type(link).__name__)
    if isinstance(link, str):
        link = _STATSMODELS_NAMES.get(link.lower().replace("_", ""), link)
    return match_option("link", link, LINKS)
