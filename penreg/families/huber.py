"""Huber's loss."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from penreg.arrays import Array
from penreg.errors import check_number
from penreg.families.base import Family
from penreg.families.parts import Curvature, Layers, Remark, Total, weighted_sd

_EFFICIENT = 1.345  # standard deviations: with normal noise, this δ has 95% of the efficiency of least squares


@dataclass(frozen=True)
class Huber(Family):
    """Least squares that outliers cannot drag: ℓ = r² / 2 for |r| ≤ δ and δ (|r| - δ / 2) beyond, with r = y - η.

    Parameters
    ----------
    delta : float, optional
        δ, in the response's units. By default it is 1.345 median |r| / 0.6745, from the residuals of a robust pilot
        fit, and ``fit.family.delta`` shows it.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penreg.Huber(), "none")
    >>> round(fit.family.delta)
    1003
    """

    delta: float | None = None
    _is_estimated = False
    estimates_dispersion = True
    default_cov_type = "HC0"
    needs_cross_validation = True
    has_deviance_tests = False

    def __post_init__(self) -> None:
        if self.delta is not None:
            check_number("delta", self.delta, 0, strict=True)

    @property
    def name(self) -> str:
        return "huber" if self.delta is None else f"huber {self.delta:g}"

    @property
    def needs_scale(self) -> bool:
        return self.delta is None

    def with_scale(self, scale: float) -> "Huber":
        scaled = Huber(_EFFICIENT * float(scale))
        object.__setattr__(scaled, "_is_estimated", True)
        return scaled

    def _sizes(self, y: Array, eta: Array) -> Array:
        """|r| / δ."""
        return np.abs(y - eta) / cast(float, self.delta)

    def losses(self, y: Array, eta: Array) -> Array:
        score = self.derivatives(y, eta)
        return score * (eta - y - score / 2)

    def derivatives(self, y: Array, eta: Array) -> Array:
        return np.clip(eta - y, -cast(float, self.delta), self.delta)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """A ramp for the step at δ: a rescaled penalty has no fixed point unless its curvature is continuous."""
        return Curvature(weights * np.clip(1.5 - self._sizes(y, eta), 0, 1))

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """Outliers keep a little curvature, or there would be none to start from."""
        sizes = self._sizes(y, eta)
        return Curvature(weights / np.where(sizes <= 1, 1, 100 * sizes))

    def eta_unit(self, y: Array, weights: Array) -> float:
        return cast(float, self.delta) / 4

    def response_unit(self, y: Array, weights: Array) -> float:
        return weighted_sd(y, weights)

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return -np.sqrt(weights) * self.derivatives(y, eta)

    def sandwich(self, y: Array, weights: Array, eta: Array, copies: Array | None = None) -> Layers:
        return Layers(Curvature(weights * (self._sizes(y, eta) <= 1)), Curvature(weights[None]))

    def _weights(self, y: Array, weights: Array, eta: Array) -> Array:
        """Those of the rows within δ, and of all."""
        return np.array([layer.diagonal.sum() for layer in self.sandwich(y, weights, eta)])

    def remarks(self, total: Total, cov_type: str) -> list[Remark]:
        if self._is_estimated or (share := np.divide(*total(self._weights))) >= 0.1:
            return []
        text = (
            f"Only {share:.0%} of the rows lie within delta={self.delta:g} of the fit, so its standard errors cannot "
            "be trusted. delta is in the response's units: leave it out to have it estimated, or use family='lad'."
        )
        return [Remark(text, warns=True)]
