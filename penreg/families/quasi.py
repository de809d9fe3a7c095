"""Quasi-likelihood: a variance function and a link, with no distribution behind them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from penreg.errors import match_option
from penreg.families.binomial import Binomial
from penreg.families.domain import Domain
from penreg.families.links import PROBABILITY_LINKS
from penreg.families.mean import MeanFamily
from penreg.families.power import Gamma, Gaussian, InverseGaussian, Poisson
from penreg.lazy import lazy
from penreg.sample import Array

_VARIANCES: dict[str, Callable[[str], MeanFamily]] = {
    "constant": Gaussian,
    "mu": Poisson,
    "mu(1-mu)": Binomial,
    "mu^2": Gamma,
    "mu^3": InverseGaussian,
}
_NAMES = {"mu": "quasipoisson", "mu(1-mu)": "quasibinomial"}

# The tanh-sinh rule on (0, 1). Its nodes crowd toward both ends, where 1 / V may be singular.
_STEPS = np.arange(-42, 39) / 12
_NODES = expit(np.pi * np.sinh(_STEPS))
_NODE_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS)) / 12


def call_on_array(function: Callable[[Array], Any], argument: str, values: Array) -> Array:
    """Call a user's function on a flat array, and give its result the shape of `values`."""
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(values.ravel()), float)
        return np.broadcast_to(result, values.size).reshape(values.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must take an array of means and return one number for each, as NumPy's functions do: {error}"
        ) from error


def domain_of_link(link: str) -> Domain:
    """The responses that a user's own loss takes: labels too, if the link gives probabilities."""
    return Domain("proportion") if link in PROBABILITY_LINKS else Domain()


@dataclass(frozen=True)
class _OwnVariance(MeanFamily):
    """A user's variance function, whose loss is found by quadrature."""

    variance: Callable[[Array], Any]
    link: str
    name = "quasi"

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return domain_of_link(self.link)

    def variance_at(self, eta: Array) -> Array:
        return call_on_array(self.variance, "variance", self.mean(eta))

    def losses(self, y: Array, eta: Array) -> Array:
        if eta.ndim > 2:
            return np.stack([self.losses(y, one) for one in eta])
        gap = self.mean(eta) - y
        variance = call_on_array(self.variance, "variance", y[:, None] + gap[..., None] * _NODES)
        with np.errstate(all="ignore"):
            # V(y) may be 0, and the nearest nodes round to y.
            terms = np.where(variance > 0, _NODES / variance, np.where(variance == 0, 0, np.nan))
            return gap * gap * (terms @ _NODE_WEIGHTS)

    def check(self, y: Array, weights: Array) -> None:
        mean = np.average(y, weights=weights)
        points = np.append(mean, y + 1e-6 * (mean - y))
        variance = call_on_array(self.variance, "variance", points)
        if not (variance > 0).all():
            first = np.argmin(variance > 0)
            raise ValueError(
                f"variance must be positive over the response's range, but it gives {variance[first]:g} near "
                f"{points[first]:.4g}. Correct the function, or the response."
            )


@dataclass(frozen=True)
class Quasi(MeanFamily):
    """Quasi-likelihood, ℓ = ∫ from μ to y of (y - s) / V(s) ds, with the dispersion estimated.

    Parameters
    ----------
    variance : str or callable, default "constant"
        One of R's names, "constant", "mu", "mu(1-mu)", "mu^2" and "mu^3", or a function from an array of means to
        their variances.
    link : str, default "identity"
        Any of R's links.

    Examples
    --------
    >>> Quasi("mu", "log").name
    'quasipoisson'
    """

    variance: str | Callable[[Array], Any] = "constant"
    link: str = "identity"
    estimates_dispersion = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.variance):
            spelling = self.variance.replace(" ", "") if isinstance(self.variance, str) else self.variance
            object.__setattr__(self, "variance", match_option("variance", spelling, _VARIANCES))

    @lazy
    def _twin(self) -> MeanFamily:
        """The family that has the same loss."""
        if callable(self.variance):
            return _OwnVariance(self.variance, self.link)
        return _VARIANCES[self.variance](self.link)

    @property
    def name(self) -> str:
        return "quasi" if callable(self.variance) else _NAMES.get(self.variance, f"quasi {self.variance}")

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self._twin.domain

    @property
    def is_canonical(self) -> bool:
        return self._twin.is_canonical

    def variance_at(self, eta: Array) -> Array:
        return self._twin.variance_at(eta)

    def _residuals(self, y: Array, eta: Array) -> Array:
        return self._twin._residuals(y, eta)

    def losses(self, y: Array, eta: Array) -> Array:
        return self._twin.losses(y, eta)

    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        return self._twin.held_out_loss(y, weights, eta)

    def compiled(self, y: Array, weights: Array) -> Any:
        return self._twin.compiled(y, weights)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        return self._twin.draw(eta, precision, rng)

    def check(self, y: Array, weights: Array) -> None:
        self._twin.check(y, weights)
