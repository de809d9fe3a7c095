"""Least squares, under any link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg._compiled.losses import Squared
from penreg.arrays import Array
from penreg.families.base import Family
from penreg.families.mean import MeanFamily
from penreg.families.parts import product, quietly, weighted_sd


@dataclass(frozen=True)
class Gaussian(MeanFamily):
    """Least squares: ℓ = (y - μ)² / 2.

    Parameters
    ----------
    link : str, default "identity"
        Any of R's links, such as "log" or "inverse".

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.Gaussian("log"), "none").params["smoke"].round(3).item()
    -0.095
    """

    link: str = "identity"
    name = "gaussian"
    estimates_dispersion = True

    @property
    def is_canonical(self) -> bool:
        return self.link == "identity"

    is_quadratic = has_constant_curvature = is_canonical

    def mean(self, eta: Array) -> Array:
        return eta if self.is_canonical else super().mean(eta)

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        return (y - self.mean(eta)) ** 2 / 2

    @quietly
    def derivatives(self, y: Array, eta: Array) -> Array:
        return eta - y if self.is_canonical else (self.mean(eta) - y) * self.mean_slope(eta)

    @quietly
    def expected(self, eta: Array) -> Array:
        return self.mean_slope(eta) ** 2

    @quietly
    def observed(self, y: Array, eta: Array) -> Array:
        return self.expected(eta) + product(self.mean(eta) - y, self._link.mean.bend(eta))

    def compiled(self, y: Array, weights: Array) -> Any:
        return Squared(y, weights / weights.sum()) if self.is_canonical else super().compiled(y, weights)

    pearson_residuals = Family.pearson_residuals  # the variance is 1

    @property
    def has_edge(self) -> bool:
        return self.link in ("sqrt", "1/mu^2")

    def _ends(self, y: Array) -> Iterator[tuple[float, Array]]:
        """Under the square root, any row's mean may be taken to 0. Under the log, only a response pulls it there."""
        if self.link == "sqrt":
            yield 0.0, np.ones(len(y), bool)
        if self.link == "log":
            yield 0.0, y <= 0

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean(eta)[0], precision**-0.5)

    def origin(self, y: Array, weights: Array) -> float:
        return float(weights @ y / weights.sum()) if self.is_canonical else 0.0

    def response_unit(self, y: Array, weights: Array) -> float:
        return weighted_sd(y, weights) if self.is_canonical else 1.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return float(np.log(weights).sum() - len(y) * (np.log(2 * np.pi * dispersion) + 1)) / 2

    def likelihood_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        return deviance / n
