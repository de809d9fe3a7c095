"""Families whose variance is a power of the mean: gaussian, Poisson, gamma, inverse Gaussian and Tweedie."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from penreg._losses import LogPoisson, Squared
from penreg.errors import check_number
from penreg.families.base import weighted_sd
from penreg.families.domain import Domain
from penreg.families.mean import MeanFamily
from penreg.sample import Array

_CANONICAL_LINKS = {0.0: "identity", 1.0: "log", 2.0: "inverse", 3.0: "1/mu^2"}


@dataclass(frozen=True)
class PowerFamily(MeanFamily):
    """V(μ) = μ to the power `exponent`."""

    estimates_dispersion = True

    @property
    @abstractmethod
    def exponent(self) -> float: ...

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return Domain() if self.exponent == 0 else Domain(lower=0, strict=self.exponent >= 2)

    @property
    def is_canonical(self) -> bool:
        return _CANONICAL_LINKS.get(self.exponent) == self._link_name

    @property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return self.exponent == 0 and self.is_canonical

    @property
    def has_constant_curvature(self) -> bool:  # type: ignore[override]
        return self.is_quadratic

    def variance_at(self, eta: Array) -> Array:
        return self.mean(eta) ** self.exponent

    def losses(self, y: Array, eta: Array) -> Array:
        mu, power = self.mean(eta), self.exponent
        with np.errstate(all="ignore"):
            if power == 0:
                return (y - mu) ** 2 / 2
            mu = np.where(mu > 0, mu, np.nan)
            ratio = y / mu
            if power == 1:
                return xlogy(y, ratio) - (y - mu)
            if power == 2:
                return ratio - 1 - np.log(ratio)
            return mu ** (2 - power) * ((ratio ** (2 - power) - 1) / (2 - power) - (ratio - 1)) / (1 - power)

    def compiled(self, y: Array, weights: Array) -> Any:
        kernel = {0.0: Squared, 1.0: LogPoisson}.get(self.exponent) if self.is_canonical else None
        return kernel(y, weights / weights.sum()) if kernel else super().compiled(y, weights)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        """Tweedie's distributions. Beyond the exponent 2, the gamma with their mean and variance."""
        mu, power = self.mean(eta)[0], self.exponent
        if power == 0:
            return rng.normal(mu, precision**-0.5)
        size = np.minimum(precision * mu ** (2 - power), 1e15)  # the squared mean over the variance
        if power >= 2:
            return mu * np.maximum(rng.gamma(size) / size, 1e-30)
        rate = np.maximum(size / (2 - power), 1e-300)
        events = rng.poisson(rate)
        shape = (2 - power) / (power - 1) if power > 1 else None
        return mu / rate * (events if shape is None else rng.gamma(shape * events) / shape)

    def origin(self, y: Array, weights: Array) -> float:
        return float(weights @ y / weights.sum()) if self.is_quadratic else 0.0

    def response_unit(self, y: Array, weights: Array) -> float:
        return weighted_sd(y, weights) if self.exponent == 0 else 1.0


@dataclass(frozen=True)
class Gaussian(PowerFamily):
    """Least squares: ℓ = (y - μ)² / 2.

    Parameters
    ----------
    link : str, default "identity"
        Any of R's links, such as "log" or "inverse".
    """

    link: str = "identity"
    name = "gaussian"
    exponent = 0.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return float(np.log(weights).sum() - len(y) * (np.log(2 * np.pi * dispersion) + 1)) / 2

    def likelihood_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        return deviance / n


@dataclass(frozen=True)
class Poisson(PowerFamily):
    """Counts whose variance equals their mean: ℓ = y log(y / μ) - (y - μ).

    Parameters
    ----------
    link : str, default "log"
        Any of R's links, such as "sqrt" or "identity".
    """

    link: str = "log"
    name = "poisson"
    exponent = 1.0
    estimates_dispersion = False

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        mu = self.mean(eta)[0]
        return float(weights @ (xlogy(y, mu) - mu - gammaln(y + 1)))


@dataclass(frozen=True)
class Gamma(PowerFamily):
    """Positive responses with a constant coefficient of variation: ℓ = y / μ - 1 - log(y / μ).

    Parameters
    ----------
    link : str, default "inverse"
        Any of R's links; "log" is the usual choice.
    """

    link: str = "inverse"
    name = "gamma"
    exponent = 2.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        shape = np.divide(1, dispersion)
        scaled = shape * y / self.mean(eta)[0]
        return float(weights @ (shape * np.log(scaled) - scaled - np.log(y) - gammaln(shape)))


@dataclass(frozen=True)
class InverseGaussian(PowerFamily):
    """Positive responses whose variance grows with the mean's cube: ℓ = (y - μ)² / (2 y μ²).

    Parameters
    ----------
    link : str, default "1/mu^2"
        Any of R's links, such as "log".
    """

    link: str = "1/mu^2"
    name = "inverse_gaussian"
    exponent = 3.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return -float(weights @ (1 + np.log(2 * np.pi * dispersion) + 3 * np.log(y))) / 2


@dataclass(frozen=True)
class Tweedie(PowerFamily):
    """Responses whose variance is proportional to a power of their mean.

    Parameters
    ----------
    power : float, default 1.5
        0, or at least 1. Between 1 and 2 the response is positive or exactly 0, as insurance claims are.
    link : str, default "log"
        Any of R's links.
    """

    power: float = 1.5
    link: str = "log"

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < check_number("power", self.power, 0) < 1:
            raise ValueError(f"power must be 0 or at least 1, not {self.power!r}: no Tweedie family lies between.")

    @property
    def name(self) -> str:
        return f"tweedie {self.power:g}"

    @property
    def exponent(self) -> float:
        return float(self.power)
