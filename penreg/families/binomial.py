"""Families for two classes or proportions: the binomial likelihood, and AdaBoost's exponential loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from penreg._compiled.losses import Cloglog, Logistic, Probit
from penreg.arrays import Array
from penreg.families.base import LEAST_HELD_OUT_CHANCE
from penreg.families.domain import Domain
from penreg.families.mean import MeanFamily
from penreg.families.parts import Remark, Total, product, quietly, weighted

_COMPILED = {"logit": Logistic, "probit": Probit, "cloglog": Cloglog}
_HELD_OUT_LOGS = np.log(LEAST_HELD_OUT_CHANCE), np.log1p(-LEAST_HELD_OUT_CHANCE)


@dataclass(frozen=True)
class Binomial(MeanFamily):
    """Two classes, or proportions of successes: ℓ = y log(y / μ) + (1 - y) log((1 - y) / (1 - μ)).

    Parameters
    ----------
    link : str, default "logit"
        Also "probit", "cloglog", "cauchit" or "log".

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("low ~ lwt + smoke", births, penreg.Binomial("probit"), "none").params["smoke"].round(3).item()
    0.418
    """

    link: str = "logit"
    name = "binomial"
    domain = Domain("proportion")

    @property
    def is_canonical(self) -> bool:
        return self.link == "logit"

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        return _negative_entropy(y) - _mix(y, self._link.log_mean.value(eta), self._link.log_complement.value(eta))

    @quietly
    def derivatives(self, y: Array, eta: Array) -> Array:
        return -_mix(y, self._link.log_mean.slope(eta), self._link.log_complement.slope(eta))

    @quietly
    def observed(self, y: Array, eta: Array) -> Array:
        return -_mix(y, self._link.log_mean.bend(eta), self._link.log_complement.bend(eta))

    @quietly
    def expected(self, eta: Array) -> Array:
        success, failure = self._link.log_mean, self._link.log_complement
        return -success.bend(eta) if self.is_canonical else -product(success.slope(eta), failure.slope(eta))

    @quietly
    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        logs = (tail.value(eta).clip(*_HELD_OUT_LOGS) for tail in (self._link.log_mean, self._link.log_complement))
        return weighted(weights, _negative_entropy(y) - _mix(y, *logs)).sum(axis=(-2, -1))

    def compiled(self, y: Array, weights: Array) -> Any:
        if self.link not in _COMPILED:
            return super().compiled(y, weights)
        share = weights / weights.sum()
        return _COMPILED[self.link](y, share, share @ _negative_entropy(y) if y @ (1 - y) else 0.0)

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        if cov_type != "nonrobust" or not total(_proportions_alone) or total(_weighted_rows):
            return []
        text = (
            "The response holds proportions without their totals, so each row counts as one trial. Give the totals as "
            "weights=, write cbind(successes, failures), or use family='quasibinomial'."
        )
        return [Remark(text, warns=True)]

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        # As in R, the weights count the trials unless the response itself does.
        size = trials if trials is not None and (trials > 1).any() else weights
        ways = gammaln(size + 1) - gammaln(size * y + 1) - gammaln(size * (1 - y) + 1)
        return float(weights @ (ways / size + _negative_entropy(y) - self.losses(y, eta)[0]))


@dataclass(frozen=True)
class AdaBoost(MeanFamily):
    """The exponential loss, ℓ = exp(-(y - ½) η): the Bregman divergence of q(μ) = 2 √(μ (1 - μ))."""

    link: str = "logit"
    name = "adaboost"
    domain = Domain("binary")
    default_cov_type = "HC0"
    needs_cross_validation = True
    has_deviance_tests = False

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        return np.exp((0.5 - y) * eta)

    def derivatives(self, y: Array, eta: Array) -> Array:
        return (0.5 - y) * self.losses(y, eta)

    def observed(self, y: Array, eta: Array) -> Array:
        return self.losses(y, eta) / 4

    @quietly
    def expected(self, eta: Array) -> Array:
        return 0.25 / np.cosh(eta / 2)

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return Binomial().pearson_residuals(y, weights, eta)


def _mix(y: Array, success: Array, failure: Array) -> Array:
    return product(y, success) + product(1 - y, failure)


def _negative_entropy(y: Array) -> Array:
    return xlogy(y, y) + xlogy(1 - y, 1 - y)


def _proportions_alone(y: Array, weights: Array, eta: Array) -> int:
    return int(np.count_nonzero((y > 0) & (y < 1) & (weights == 1)))


def _weighted_rows(y: Array, weights: Array, eta: Array) -> int:
    return int(np.count_nonzero((weights != 0) & (weights != 1)))
