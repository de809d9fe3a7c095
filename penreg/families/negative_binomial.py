"""The negative binomial family, with its shape given or estimated."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit, xlogy

from penreg._compiled.losses import LogNegativeBinomial, LogPoisson
from penreg._compiled.profiled import ProfiledNegativeBinomial, saturated_excesses
from penreg.arrays import Array
from penreg.errors import check_number
from penreg.families.base import Family
from penreg.families.domain import Domain
from penreg.families.mean import LogMeanFamily
from penreg.families.parts import Curvature, Remark, Total

_ALL_BUT_INFINITE = 1e100


@dataclass(frozen=True)
class NegativeBinomial(LogMeanFamily):
    """Counts with the variance μ + μ² / θ.

    Parameters
    ----------
    theta : float, optional
        The shape θ > 0, as in R's MASS. statsmodels' `alpha` is 1 / θ. By default it is estimated at each λ, and
        ``fit.family.theta`` shows it. Without overdispersion that is infinite, and the fit is Poisson's.
    link : str, default "log"
        Any of R's links.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> round(penreg.glm("art ~ .", articles, penreg.NegativeBinomial(), "none").family.theta, 3)
    2.264
    """

    theta: float | None = None
    link: str = "log"
    domain = Domain(lower=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta not in (None, np.inf):
            check_number("theta", self.theta, 0, strict=True)

    @property
    def name(self) -> str:
        is_given = self.theta is not None and not self.fitted_parameters
        return f"negative binomial {self.theta:g}" if is_given else "negative binomial"

    @property
    def takes_partitions(self) -> bool:  # type: ignore[override]
        return self.theta is not None

    @property
    def own_parameters(self) -> dict[str, float]:
        return {"Theta": self.theta} if self.fitted_parameters and self.theta else {}

    def suited(self, y: Array) -> Family:
        return _Profiled(link=self.link) if self.theta is None else NegativeBinomial(self.theta, self.link)

    def is_comparable(self, other: Family) -> bool:
        if self.fitted_parameters and isinstance(other, NegativeBinomial) and other.fitted_parameters:
            return self.link == other.link
        return self == other

    @property
    def _theta(self) -> float:
        """Beyond `_ALL_BUT_INFINITE`, no digit of the loss tells it from Poisson's."""
        return _ALL_BUT_INFINITE if self.theta is None else min(self.theta, _ALL_BUT_INFINITE)

    def _loss(self, y: Array, m: Array) -> Array:
        """Written so that neither huge counts nor a huge θ make two large terms cancel."""
        log_odds, gap = np.log(y / self._theta), m - np.log(y)
        loss = y * _log_mix(-log_odds, -gap) + self._theta * _log_mix(log_odds, gap)
        return np.where(y > 0, loss, -self._theta * log_expit(np.log(self._theta) - m))

    def _slope(self, y: Array, m: Array) -> Array:
        return self._information(m) - y * expit(np.log(self._theta) - m)

    def _bend(self, y: Array, m: Array) -> Array:
        return (1 + y / self._theta) * self._information(m) * expit(np.log(self._theta) - m)

    def _information(self, m: Array) -> Array:
        return self._theta * expit(m - np.log(self._theta))

    def _kernel(self, y: Array, share: Array) -> Any:
        return LogPoisson(y, share) if self.theta == np.inf else LogNegativeBinomial(y, share, self._theta)

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        shape = precision * self._theta
        return rng.poisson(precision * self.mean(eta)[0] * rng.gamma(shape) / shape) / precision

    def _saturated(self, y: Array) -> Array:
        """The log likelihood where the mean is y."""
        return _saturated_poisson(y) - saturated_excesses(np.ascontiguousarray(y), 1 / self._theta)

    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        """Deviances with different θ cannot be compared, and likelihoods can."""
        return self.total_loss(y, weights, eta) - (weights @ self._saturated(y) if self.fitted_parameters else 0)

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return float(weights @ (self._saturated(y) - self.losses(y, eta)[0]))

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        text = "The counts vary no more than Poisson's do, so theta is infinite and this is the Poisson fit."
        return [Remark(text)] * bool(self.fitted_parameters and self.theta == np.inf)


@dataclass(frozen=True)
class _Profiled(NegativeBinomial):
    """Minus the log likelihood at the best θ. The methods that see no weights cannot find that, and are Poisson's."""

    is_profiled = True
    fitted_parameters = 1

    def fitted(self, y: Array, weights: Array, eta: Array) -> Family:
        return NegativeBinomial(self._profile(y, weights, eta)[1], self.link).as_estimated()

    def _profile(self, y: Array, weights: Array, eta: Array) -> tuple[float, float]:
        """The mean loss, and θ."""
        kernel = self._kernel(y, weights / weights.sum())
        with np.errstate(all="ignore"):
            loss = kernel(np.where(weights > 0, self._link.log_mean.value(eta[0]), 0.0))[0]
        return loss, 1 / kernel.alpha if kernel.alpha else np.inf

    def _kernel(self, y: Array, share: Array) -> Any:
        values, value_of, saturated = _distinct(y.tobytes())
        return ProfiledNegativeBinomial(y, share, (values, value_of), -float(share @ saturated))

    def total_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        losses = [self._profile(y, weights, one)[0] for one in eta.reshape(-1, 1, len(y))]
        return weights.sum() * np.reshape(losses, eta.shape[:-2])

    def least_loss(self, y: Array, weights: Array) -> float:
        return -float(weights @ _saturated_poisson(y))

    def scores(self, y: Array, weights: Array, eta: Array) -> Array:
        return self.fitted(y, weights, eta).scores(y, weights, eta)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return self.fitted(y, weights, eta).curvature(y, weights, eta)

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return self.fitted(y, weights, eta).newton_curvature(y, weights, eta)

    def curvature_response(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        return self.fitted(y, weights, eta).curvature_response(y, weights, eta, Z, outputs)

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return self.fitted(y, weights, eta).pearson_residuals(y, weights, eta)


@lru_cache(maxsize=2)
def _distinct(y: bytes) -> tuple[Array, Array, Array]:
    """Sorted once for the many calls of one fit."""
    values, value_of = np.unique(np.frombuffer(y), return_inverse=True)
    return values, value_of, _saturated_poisson(values)[value_of]


def _saturated_poisson(y: Array) -> Array:
    return xlogy(y, y) - y - gammaln(y + 1)


def _log_mix(log_odds: Array, x: Array) -> Array:
    """log(1 - p + p exp(x)), for the p that has these log odds."""
    near = np.log1p(expit(log_odds) * np.expm1(x))
    return np.where(np.abs(x) < 1, near, np.logaddexp(log_expit(-log_odds), log_expit(log_odds) + x))
