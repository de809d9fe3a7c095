"""Families whose variance is a power of the mean: Poisson, gamma, inverse Gaussian and Tweedie."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from penreg._compiled.losses import LogPoisson, LogPower
from penreg.arrays import Array
from penreg.errors import check_number
from penreg.families.alias import Alias, twins
from penreg.families.domain import Domain
from penreg.families.gaussian import Gaussian
from penreg.families.mean import LogMeanFamily, MeanFamily
from penreg.families.parts import Remark, Total, product

_CANONICAL_LINKS = {1.0: "log", 2.0: "inverse", 3.0: "1/mu^2"}


@dataclass(frozen=True)
class PowerFamily(LogMeanFamily):
    """V(μ) = μ ** p, for an `exponent` p of at least 1. Then ∂ℓ/∂m = μ ** (2 - p) - y μ ** (1 - p)."""

    estimates_dispersion = True

    @property
    @abstractmethod
    def exponent(self) -> float: ...

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return Domain(lower=0, strict=self.exponent >= 2)

    @property
    def is_canonical(self) -> bool:
        return _CANONICAL_LINKS.get(self.exponent) == self._link_name

    def _loss(self, y: Array, m: Array) -> Array:
        p, gap = self.exponent, m - np.log(y)  # log(μ / y)
        loss = y ** (2 - p) * (_box_cox(gap, 2 - p) - _box_cox(gap, 1 - p))
        if p < 2:
            return np.where(y > 0, loss, self._information(m) / (2 - p))
        has_overflowed = np.isnan(loss) & (m < 0)  # in both terms
        return np.where(has_overflowed | (m == np.inf), np.inf, loss)

    def _slope(self, y: Array, m: Array) -> Array:
        slope = self._information(m) - self._ratio(y, m)
        return np.where(np.isnan(slope) & (m < 0), -np.inf, slope) if self.exponent > 2 else slope

    def _bend(self, y: Array, m: Array) -> Array:
        return (2 - self.exponent) * self._information(m) + (self.exponent - 1) * self._ratio(y, m)

    def _ratio(self, y: Array, m: Array) -> Array:
        return y if self.exponent == 1 else product(y, np.exp((1 - self.exponent) * m))

    def _information(self, m: Array) -> Array:
        return np.exp((2 - self.exponent) * m)

    def _ends(self, y: Array) -> Iterator[tuple[float, Array]]:
        yield 0.0, y == 0
        if self.exponent >= 3 and self._link_name == "inverse":  # the loss levels off as the mean grows
            yield np.inf, y > 0

    def _kernel(self, y: Array, share: Array) -> Any:
        return LogPoisson(y, share) if self.exponent == 1 else LogPower(y, share, self.exponent)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        """Tweedie's distributions. Beyond the exponent 2, the gamma with their mean and variance."""
        mu, power = self.mean(eta)[0], self.exponent
        size = np.minimum(precision * mu ** (2 - power), 1e15)  # the squared mean over the variance
        if power >= 2:
            return mu * np.maximum(rng.gamma(size) / size, 1e-30)
        rate = np.maximum(size / (2 - power), 1e-300)
        events = rng.poisson(rate)
        shape = (2 - power) / (power - 1) if power > 1 else None
        return mu / rate * (events if shape is None else rng.gamma(shape * events) / shape)


def _box_cox(log_x: Array, power: float) -> Array:
    """(x ** power - 1) / power."""
    return np.expm1(power * log_x) / power if power else log_x


def _fractional_counts(y: Array, weights: Array, eta: Array) -> int:
    """A rate that is weighted by its exposure stands for a count."""
    rows = np.flatnonzero(y != np.rint(y))
    gaps = (np.abs(values - np.rint(values)) for values in (y[rows], y[rows] * weights[rows]))
    return int(np.count_nonzero(np.minimum(*gaps) > 1e-3))


@dataclass(frozen=True)
class Poisson(PowerFamily):
    """Counts whose variance equals their mean: ℓ = y log(y / μ) - (y - μ).

    Parameters
    ----------
    link : str, default "log"
        Any of R's links, such as "sqrt" or "identity".

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ kid5", articles, penreg.Poisson("sqrt"), "none").params["kid5"].round(3).item()
    -0.046
    """

    link: str = "log"
    name = "poisson"
    exponent = 1.0
    estimates_dispersion = False

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        if cov_type != "nonrobust" or not total(_fractional_counts):
            return []
        text = (
            "The response holds fractions, which are no counts, so Poisson's errors and likelihood do not hold. For "
            "rates, model the counts with offset(log(exposure)). Otherwise use family='quasipoisson'."
        )
        return [Remark(text, warns=True)]

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return float(weights @ (xlogy(y, y) - y - gammaln(y + 1) - self.losses(y, eta)[0]))


@dataclass(frozen=True)
class Gamma(PowerFamily):
    """Positive responses with a constant coefficient of variation: ℓ = y / μ - 1 - log(y / μ).

    Parameters
    ----------
    link : str, default "inverse"
        Any of R's links; "log" is the usual choice.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.Gamma("log"), "none").params["smoke"].round(3).item()
    -0.093
    """

    link: str = "inverse"
    name = "gamma"
    exponent = 2.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        shape = np.divide(1, dispersion)
        return float(weights @ (shape * (np.log(shape) - 1 - self.losses(y, eta)[0]) - np.log(y) - gammaln(shape)))


@dataclass(frozen=True)
class InverseGaussian(PowerFamily):
    """Positive responses whose variance grows with the mean's cube: ℓ = (y - μ)² / (2 y μ²).

    Parameters
    ----------
    link : str, default "1/mu^2"
        Any of R's links, such as "log".

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.InverseGaussian("log"), "none").params["smoke"].round(3).item()
    -0.092
    """

    link: str = "1/mu^2"
    name = "inverse_gaussian"
    exponent = 3.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return -float(weights @ (1 + np.log(2 * np.pi * dispersion) + 3 * np.log(y))) / 2


@dataclass(frozen=True)
class _AnyPower(PowerFamily):
    power: float
    link: str
    name = "tweedie"

    @property
    def exponent(self) -> float:
        return self.power


@dataclass(frozen=True)
class Tweedie(Alias):
    """Responses whose variance is proportional to a power of their mean.

    Parameters
    ----------
    power : float, default 1.5
        0, or at least 1. Between 1 and 2 the response is positive or exactly 0, as insurance claims are.
    link : str, default "log"
        Any of R's links.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ kid5", articles, penreg.Tweedie(1.5), "none").params["kid5"].round(3).item()
    -0.072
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

    def _make_twin(self) -> MeanFamily:
        return _AnyPower(float(self.power), self.link) if self.power else Gaussian(self.link)

    is_quadratic = has_constant_curvature = twins("is_quadratic")
    origin, response_unit = twins("origin"), twins("response_unit")
