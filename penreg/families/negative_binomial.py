"""The negative binomial family, with its shape given."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, xlogy

from penreg.errors import check_number
from penreg.families.domain import Domain
from penreg.families.mean import MeanFamily
from penreg.sample import Array


@dataclass(frozen=True)
class NegativeBinomial(MeanFamily):
    """Counts with the variance μ + μ² / θ.

    Parameters
    ----------
    theta : float
        The shape θ > 0, as in R's MASS. statsmodels' `alpha` is 1 / θ.
    link : str, default "log"
        Any of R's links.
    """

    theta: float
    link: str = "log"
    domain = Domain(lower=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, 0, strict=True)

    @property
    def name(self) -> str:
        return f"negative binomial {self.theta:g}"

    def variance_at(self, eta: Array) -> Array:
        mu = self.mean(eta)
        return mu + mu * mu / self.theta

    def losses(self, y: Array, eta: Array) -> Array:
        mu, theta = self.mean(eta), self.theta
        with np.errstate(all="ignore"):
            mu = np.where(mu > 0, mu, np.nan)
            # Written so that neither huge counts nor a huge theta make two large terms cancel.
            excess = y - mu
            return y * _log1p_or_zero(theta * excess / (mu * (y + theta)), y) - theta * np.log1p(excess / (mu + theta))

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        shape = precision * self.theta
        return rng.poisson(precision * self.mean(eta)[0] * rng.gamma(shape) / shape) / precision

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        mu, theta = self.mean(eta)[0], self.theta
        ways = -betaln(y + 1, theta) - np.log(y + theta)
        return float(weights @ (ways + xlogy(y, mu / (mu + theta)) - theta * np.log1p(mu / theta)))


def _log1p_or_zero(x: Array, y: Array) -> Array:
    return np.where(y > 0, np.log1p(x), 0)
