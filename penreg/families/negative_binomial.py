"""The negative binomial family, with its shape given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, expit, log_expit, xlogy

from penreg._compiled.losses import LogNegativeBinomial
from penreg.arrays import Array
from penreg.errors import check_number
from penreg.families.domain import Domain
from penreg.families.mean import LogMeanFamily


@dataclass(frozen=True)
class NegativeBinomial(LogMeanFamily):
    """Counts with the variance μ + μ² / θ.

    Parameters
    ----------
    theta : float
        The shape θ > 0, as in R's MASS. statsmodels' `alpha` is 1 / θ.
    link : str, default "log"
        Any of R's links.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ kid5", articles, penreg.NegativeBinomial(theta=2), "none").params["kid5"].round(3).item()
    -0.072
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

    def _loss(self, y: Array, m: Array) -> Array:
        """Written so that neither huge counts nor a huge θ make two large terms cancel."""
        log_odds, gap = np.log(y / self.theta), m - np.log(y)
        loss = y * _log_mix(-log_odds, -gap) + self.theta * _log_mix(log_odds, gap)
        return np.where(y > 0, loss, -self.theta * log_expit(np.log(self.theta) - m))

    def _slope(self, y: Array, m: Array) -> Array:
        return self._information(m) - y * expit(np.log(self.theta) - m)

    def _bend(self, y: Array, m: Array) -> Array:
        return (1 + y / self.theta) * self._information(m) * expit(np.log(self.theta) - m)

    def _information(self, m: Array) -> Array:
        return self.theta * expit(m - np.log(self.theta))

    def _kernel(self, y: Array, share: Array) -> Any:
        return LogNegativeBinomial(y, share, self.theta)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        shape = precision * self.theta
        return rng.poisson(precision * self.mean(eta)[0] * rng.gamma(shape) / shape) / precision

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        theta = self.theta
        ways = -betaln(y + 1, theta) - np.log(y + theta)
        saturated = ways + xlogy(y, y / (y + theta)) - theta * np.log1p(y / theta)
        return float(weights @ (saturated - self.losses(y, eta)[0]))


def _log_mix(log_odds: Array, x: Array) -> Array:
    """log(1 - p + p exp(x)), for the p that has these log odds."""
    near = np.log1p(expit(log_odds) * np.expm1(x))
    return np.where(np.abs(x) < 1, near, np.logaddexp(log_expit(-log_odds), log_expit(log_odds) + x))
