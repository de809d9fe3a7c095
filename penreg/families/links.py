"""R's link functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from penreg.errors import match_option
from penreg.sample import Array

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Link:
    """η = of(μ) and μ = inverse(η), with dμ/dη as `derivative`. `upper_tail` is 1 - μ, where that loses digits."""

    of: Function
    inverse: Function
    derivative: Function
    upper_tail: Function | None = None

    def complement(self, eta: Array) -> Array:
        return self.upper_tail(eta) if self.upper_tail else 1 - self.inverse(eta)


def _exp(x: Array) -> Array:
    return np.exp(np.minimum(x, 700))


def _positive(eta: Array) -> Array:
    return np.where(eta > 0, eta, np.nan)


def _cauchy_tail(eta: Array) -> Array:
    return np.arctan2(1, eta) / np.pi


LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like),
    "log": Link(np.log, _exp, _exp, lambda eta: -np.expm1(eta)),
    "logit": Link(
        special.logit,
        special.expit,
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda eta: special.expit(-eta),
    ),
    "probit": Link(
        special.ndtri,
        special.ndtr,
        lambda eta: np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi),
        lambda eta: special.ndtr(-eta),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta: np.exp(eta - _exp(eta)),
        lambda eta: np.exp(-_exp(eta)),
    ),
    "cauchit": Link(
        lambda mu: np.tan(np.pi * (mu - 0.5)),
        lambda eta: _cauchy_tail(-eta),
        lambda eta: 1 / (np.pi * (1 + eta * eta)),
        _cauchy_tail,
    ),
    "sqrt": Link(np.sqrt, lambda eta: _positive(eta) ** 2, lambda eta: 2 * eta),
    "inverse": Link(lambda mu: 1 / mu, lambda eta: 1 / eta, lambda eta: -1 / (eta * eta)),
    "1/mu^2": Link(lambda mu: mu**-2.0, lambda eta: _positive(eta) ** -0.5, lambda eta: -0.5 * _positive(eta) ** -1.5),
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
