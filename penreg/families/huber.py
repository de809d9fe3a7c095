"""Huber's loss."""

from dataclasses import dataclass

import numpy as np

from penreg.errors import check_number
from penreg.families.base import Curvature, Family
from penreg.sample import Array


@dataclass(frozen=True)
class Huber(Family):
    """Least squares that outliers cannot drag: ℓ = r² / 2 for |r| ≤ δ and δ (|r| - δ / 2) beyond, with r = y - η.

    Parameters
    ----------
    delta : float, default 1.345
        δ, in the response's units. 1.345 times the noise's standard deviation is the usual choice.
    """

    delta: float = 1.345
    estimates_dispersion = True
    default_cov_type = "HC0"
    needs_cross_validation = True

    def __post_init__(self) -> None:
        check_number("delta", self.delta, 0, strict=True)

    @property
    def name(self) -> str:
        return f"huber {self.delta:g}"

    def losses(self, y: Array, eta: Array) -> Array:
        score = self.derivatives(y, eta)
        return score * (eta - y - score / 2)

    def derivatives(self, y: Array, eta: Array) -> Array:
        return np.clip(eta - y, -self.delta, self.delta)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """A ramp for the step at δ: a rescaled penalty has no fixed point unless its curvature is continuous."""
        return Curvature(weights * np.clip(1.5 - np.abs(y - eta) / self.delta, 0, 1))

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """Outliers keep a little curvature, or there would be none to start from."""
        beyond = np.abs(y - eta) / self.delta
        return Curvature(weights / np.where(beyond <= 1, 1, 100 * beyond))

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return -np.sqrt(weights) * self.derivatives(y, eta)

    def sandwich(self, y: Array, weights: Array, eta: Array) -> tuple[Curvature, Curvature]:
        return Curvature(weights * (np.abs(y - eta) <= self.delta)), Curvature(weights[None])
