"""Families for two classes or proportions: the binomial likelihood, and AdaBoost's exponential loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from penreg._losses import Logistic
from penreg.families.base import LEAST_HELD_OUT_CHANCE, weighted
from penreg.families.domain import Domain
from penreg.families.links import LINKS
from penreg.families.mean import MeanFamily
from penreg.sample import Array


@dataclass(frozen=True)
class ProbabilityFamily(MeanFamily):
    """A family whose mean is a probability. Both μ and 1 - μ keep their digits, however near 0 they come."""

    domain = Domain("proportion")

    def _tails(self, eta: Array) -> tuple[Array, Array]:
        link = LINKS[self._link_name]
        with np.errstate(all="ignore"):
            success, failure = link.inverse(eta), link.complement(eta)
        return np.where(success < 0, np.nan, success + 1e-300), np.where(failure < 0, np.nan, failure + 1e-300)

    def _residuals(self, y: Array, eta: Array) -> Array:
        success, failure = self._tails(eta)
        return y * failure - (1 - y) * success


@dataclass(frozen=True)
class Binomial(ProbabilityFamily):
    """Two classes, or proportions of successes: ℓ = y log(y / μ) + (1 - y) log((1 - y) / (1 - μ)).

    Parameters
    ----------
    link : str, default "logit"
        Also "probit", "cloglog", "cauchit" or "log".
    """

    link: str = "logit"
    name = "binomial"

    @property
    def is_canonical(self) -> bool:
        return self.link == "logit"

    def variance_at(self, eta: Array) -> Array:
        success, failure = self._tails(eta)
        return success * failure

    def _expected(self, eta: Array) -> Array:
        if not self.is_canonical:
            return super()._expected(eta)
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def losses(self, y: Array, eta: Array) -> Array:
        success, failure = self._tails(eta)
        return _negative_entropy(y) - y * np.log(success) - (1 - y) * np.log(failure)

    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        success, failure = np.log(np.clip(self._tails(eta), LEAST_HELD_OUT_CHANCE, 1 - LEAST_HELD_OUT_CHANCE))
        return weighted(weights, _negative_entropy(y) - y * success - (1 - y) * failure).sum(axis=(-2, -1))

    def compiled(self, y: Array, weights: Array) -> Any:
        if not self.is_canonical:
            return super().compiled(y, weights)
        share = weights / weights.sum()
        return Logistic(y, share, share @ _negative_entropy(y) if y @ (1 - y) else 0.0)

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        # As in R, the weights count the trials unless the response itself does.
        size = trials if trials is not None and (trials > 1).any() else weights
        ways = gammaln(size + 1) - gammaln(size * y + 1) - gammaln(size * (1 - y) + 1)
        return float(weights @ (ways / size + _negative_entropy(y) - self.losses(y, eta)[0]))


@dataclass(frozen=True)
class AdaBoost(ProbabilityFamily):
    """The exponential loss, ℓ = exp(-(y - ½) η): the Bregman divergence of q(μ) = 2 √(μ (1 - μ))."""

    link: str = "logit"
    name = "adaboost"
    domain = Domain("binary")
    default_cov_type = "HC0"
    needs_cross_validation = True

    def variance_at(self, eta: Array) -> Array:
        success, failure = self._tails(eta)
        return 2 * (success * failure) ** 1.5

    def losses(self, y: Array, eta: Array) -> Array:
        return np.exp(np.minimum((0.5 - y) * eta, 700))

    def derivatives(self, y: Array, eta: Array) -> Array:
        return (0.5 - y) * self.losses(y, eta)

    def _expected(self, eta: Array) -> Array:
        success, failure = self._tails(eta)
        return np.sqrt(success * failure) / 2

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return Binomial().pearson_residuals(y, weights, eta)


def _negative_entropy(y: Array) -> Array:
    return xlogy(y, y) + xlogy(1 - y, 1 - y)
