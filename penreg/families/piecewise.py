"""Piecewise-linear losses: what they share, absolute deviations and quantiles."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from penreg.arrays import Array
from penreg.errors import check_number
from penreg.families.base import Family
from penreg.families.parts import Curvature, Layers, ResidualView, weighted_sd


class Kinks(NamedTuple):
    """Each row's loss is above * (target - η)₊ + below * (η - target)₊."""

    target: Array
    above: Array
    below: Array


class PiecewiseLinear(Family):
    """A loss with one kink in each row."""

    is_smooth = False
    has_constant_curvature = True
    has_dispersion = False
    knows_null_fit = True
    default_metric = "loss"
    needs_cross_validation = True
    has_deviance_tests = False

    @abstractmethod
    def kinks(self, y: Array) -> Kinks: ...

    def margins(self, y: Array) -> tuple[Array, sparse.csr_array]:
        """The row that each of the `kinks` belongs to, and the matrix that takes the flat η to what has the kink."""
        return np.arange(len(y)), sparse.eye_array(len(y), format="csr")

    def losses(self, y: Array, eta: Array) -> Array:
        target, above, below = self.kinks(y)
        return np.maximum(above * (target - eta), below * (eta - target))

    def derivatives(self, y: Array, eta: Array) -> Array:
        target, above, below = self.kinks(y)
        return np.where(eta > target, below, 0) - np.where(eta < target, above, 0)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return Curvature(weights[None])

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        target, above, below = self.kinks(y)
        order = target.argsort()
        slope = np.cumsum((weights * (above + below))[order]) - weights @ above
        return target[order[[np.argmax(slope >= 0)]]]


class _CheckLoss(PiecewiseLinear):
    """`size` times the check function of the quantile `level`."""

    title = "Quantile Regression"
    size = 1.0

    @property
    @abstractmethod
    def level(self) -> float: ...

    def kinks(self, y: Array) -> Kinks:
        return Kinks(y, np.full(len(y), self.size * self.level), np.full(len(y), self.size * (1 - self.level)))

    @property
    def residual_view(self) -> ResidualView:
        return ResidualView(centre=self.level)

    def origin(self, y: Array, weights: Array) -> float:
        return float(self.null_intercepts(y, weights)[0])

    def response_unit(self, y: Array, weights: Array) -> float:
        return weighted_sd(y, weights)

    def curvature_unit(self, y: Array, weights: Array, pilot_eta: Callable[[], Array]) -> float:
        mean_residual = np.average(np.abs(y - pilot_eta()[0]), weights=weights)
        return 1 / max(float(mean_residual), 1e-12 * weighted_sd(y, weights), 1e-300)

    def misfit(self, deviance: Array, n: int, total_weight: float, dispersion: Callable[[], float]) -> Array:
        return 2 * n * np.log(np.maximum(deviance / (2 * total_weight), 1e-300))

    def sandwich(self, y: Array, weights: Array, eta: Array, copies: Array | None = None) -> Layers | None:
        """Powell's kernel estimate, with Hall and Sheather's bandwidth, as quantreg's `se="ker"`."""
        copies = np.sign(weights) if copies is None else copies
        n, own_weights = copies.sum(), weights / np.maximum(copies, 1)
        residuals = own_weights * (y - eta[0])
        q, z = self.level, ndtri(self.level)
        reach = (ndtri(0.975) ** 2 * 1.5 * _normal_density(z) ** 2 / (2 * z * z + 1) / n) ** (1 / 3)
        while reach >= min(q, 1 - q):
            reach /= 2
        sd = weighted_sd(residuals, copies) * np.sqrt(n / max(n - 1, 1))
        quartile_range = np.ptp(_quantiles(residuals, copies, np.array([0.25, 0.75])))
        spread = min(sd, quartile_range / 1.34) if quartile_range > 1e-10 * sd else sd
        if not spread > 0:
            return None
        width = (ndtri(q + reach) - ndtri(q - reach)) * spread
        scaled = self.size * (weights * own_weights)[None]
        bread, middle = scaled * _normal_density(residuals / width) / width, scaled * self.size * q * (1 - q)
        return Layers(Curvature(bread), Curvature(middle))

    def row_scores(self, y: Array, weights: Array, eta: Array, Z: Array, outputs: Array) -> Array:
        """A row that the fit passes through has the score 0, whichever way its residual has rounded."""
        is_on_the_fit = np.abs(y - eta) <= 1e-10 * np.abs(eta[:, weights > 0]).max()
        return super().row_scores(y, weights, np.where(is_on_the_fit, y, eta), Z, outputs)


@dataclass(frozen=True)
class Quantile(_CheckLoss):
    """Quantile regression: ℓ = r (q - 1[r < 0]), with r = y - η.

    Parameters
    ----------
    q : float, default 0.5
        The quantile, strictly between 0 and 1. At 0.5 the loss is half that of ``family="lad"``.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.Quantile(0.9), "none").params["smoke"].round(3).item()
    -346.135
    """

    q: float = 0.5

    def __post_init__(self) -> None:
        check_number("q", self.q, 0, 1, strict=True)

    @property
    def name(self) -> str:
        return f"quantile {self.q:g}"

    @property
    def level(self) -> float:
        return float(self.q)


@dataclass(frozen=True)
class AbsoluteDeviations(_CheckLoss):
    """ℓ = |y - η|."""

    name = "lad"
    level = 0.5
    size = 2.0


def _normal_density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _quantiles(values: Array, copies: Array, levels: Array) -> Array:
    """R's default quantiles of the values, each repeated so many times."""
    order, places = values.argsort(), levels * (copies.sum() - 1)
    below, above = values[order[copies[order].cumsum().searchsorted([np.floor(places), np.ceil(places)], "right")]]
    return below + places % 1 * (above - below)
