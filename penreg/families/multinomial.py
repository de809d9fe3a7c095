"""Several classes, with one coefficient vector each."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from penreg._compiled.losses import Softmax
from penreg.arrays import Array
from penreg.families.base import LEAST_HELD_OUT_CHANCE, Family
from penreg.families.coordinates import ClassCoordinates, Coordinates
from penreg.families.domain import Domain
from penreg.families.parts import Curvature
from penreg.lazy import lazy

_CHUNK_VALUES = 1 << 22


@cache
def _all_but_one(classes: int) -> Array:
    return 1 - np.eye(classes)


def _others(mu: Array) -> Array:
    """1 - μ, with its digits."""
    return _all_but_one(len(mu)) @ mu


class _ClassCurvature(Curvature):
    """Each row's weight times diag(μ) - μ μᵀ."""

    is_coupled = True

    def __init__(self, weights: Array, mu: Array) -> None:
        super().__init__(weights * mu * _others(mu))
        self._weights, self._mu = weights, mu

    @lazy
    def roots(self) -> Array:
        return np.sqrt(self._weights) * self._mu

    def between(self, output: int, other: int) -> Array:
        return self.roots[output] * self.roots[other]

    def coupled_rows(self, width: int) -> Iterable[slice]:
        step = max(2048, _CHUNK_VALUES // max(width, 1))
        return (slice(start, start + step) for start in range(0, self.roots.shape[1], step))

    def coupling(self, Z: Array, outputs: Array, rows: slice, known: int, precision: Any) -> Array:
        Z *= self.roots[:, rows][outputs].T
        Z = Z.astype(precision, copy=False)
        products = Z[:, known:].T @ Z
        products[outputs[known:, None] == outputs] = 0  # within a class the diagonal is the whole of it
        return products


class Classes(Family):
    """ℓ = -log μ of the observed class, with a mean and an output for each class."""

    is_coupled = True
    knows_null_fit = True

    @abstractmethod
    def log_means(self, eta: Array) -> Array: ...

    def outputs(self, y: Array) -> int:
        return int(y.shape[1])

    def losses(self, y: Array, eta: Array) -> Array:
        return -np.where(y.T > 0, self.log_means(eta), 0) * y.T

    def held_out_loss(self, y: Array, weights: Array, eta: Array) -> Array:
        chance = (y.T * self.mean(eta)).sum(axis=-2)
        return -np.log(chance.clip(LEAST_HELD_OUT_CHANCE, 1 - LEAST_HELD_OUT_CHANCE)) @ weights

    def can_run_away(self, y: Array) -> bool:
        return True

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        mu = self.mean(eta)
        return np.sqrt(weights) * (y.T - mu) / np.sqrt(np.maximum(mu, 1e-300))

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return -float(self.total_loss(y, weights, eta))

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        return rng.multinomial(1, self.mean(eta).T).astype(float)


@dataclass(frozen=True)
class Multinomial(Classes):
    """μ = softmax(η)."""

    name = "multinomial"
    title = "Multinomial Regression"
    domain = Domain("classes")
    ratio_name = "odds ratio"

    def coordinates(self, p: int, outputs: int, has_intercept: bool, is_unconstrained: bool) -> Coordinates:
        return ClassCoordinates(p, outputs, has_intercept, has_reference=is_unconstrained)

    def mean(self, eta: Array) -> Array:
        odds = np.exp(eta - eta.max(axis=-2, keepdims=True))
        return odds / odds.sum(axis=-2, keepdims=True)

    def mean_jacobian(self, eta: Array) -> Array:
        mu = self.mean(eta)
        return mu[:, None] * (np.eye(len(mu))[:, :, None] - mu)

    def log_odds(self, eta: Array) -> tuple[Array, Array]:
        own = np.eye(len(eta))[:, :, None]
        others = np.where(own, -np.inf, eta)
        return eta - logsumexp(others, axis=1), own - softmax(others, axis=1)

    def classify(self, eta: Array) -> Array:
        return eta.argmax(axis=-2)

    def log_means(self, eta: Array) -> Array:
        lag = eta.max(axis=-2, keepdims=True) - eta
        return -lag - np.log(np.exp(-lag).sum(axis=-2, keepdims=True))

    def derivatives(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y.T

    def compiled(self, y: Array, weights: Array) -> Any:
        return Softmax(y.T.ravel(), weights / weights.sum())

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return _ClassCurvature(weights, self.mean(eta))

    def curvature_bound(self, y: Array, weights: Array, eta: Array) -> float:
        return 0.25

    def curvature_response(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """The derivative of μ[k] (1 - μ[k]) by η[l] is μ[k] (1 - 2 μ[k]) ([k = l] - μ[l])."""
        mu = self.mean(eta)
        left = (weights * mu * (1 - 2 * mu))[outputs] * Z.T * Z.T
        out = left @ (Z.T * -mu[outputs]).T
        for output, others in enumerate(_others(mu)):
            own = np.flatnonzero(outputs == output)
            out[own[:, None], own] = left[own] @ (Z.T[own] * others).T
        return out

    def score_lost(self, y: Array, weights: Array, eta: Array, move: Array) -> Array:
        """Each class that a row does not have pulls by its chance."""
        mu = self.mean(eta)
        return ((mu * move).sum(axis=0) - move) * ((weights * mu > 0) & (y.T == 0))

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        logs = np.log(np.maximum(weights @ y / weights.sum(), 1e-12))  # a fold may lack a class
        return logs - logs.mean()
