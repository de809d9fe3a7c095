"""A loss with soft walls in place of the edges of its range, for the method of multipliers."""

from typing import cast

import numpy as np

from penreg.arrays import Array
from penreg.families.base import Family
from penreg.families.mean import MeanFamily
from penreg.families.parts import Curvature, weighted

_STIFFNESS = 100.0  # of one row's wall, over the curvature of all the rows
_LEAST_CURVATURE = 1e-3  # of a typical row's


class Walled(Family):
    """Between `low` and `high`, a row has the family's loss. Beyond, it has that loss's tangent plus a spring.

    The spring adds stiffness * d² / 2, where d is how far η + `shift` lies beyond. Moving `shift` by the remaining
    excess of η is Hestenes and Powell's update of the multiplier, stiffness * shift. It brings the excess to 0 without
    an infinite stiffness. The arrays stand for the rows given here, and serve no others.
    """

    name = "walled"
    knows_null_fit = True

    def __init__(self, family: MeanFamily, y: Array, share: Array, clearance: float) -> None:
        self.family, self._given, self.shift = family, family, np.zeros((1, len(y)))
        centre, edges = family.null_intercepts(y, share), family.edges(y)
        self._unit = min(abs(edge.eta - centre[0]) for edge in edges)  # of η
        self.clearance = clearance * self._unit
        self.low, self.high = np.full((2, len(y)), [[-np.inf], [np.inf]])
        for edge in edges:
            side = self.high if edge.outward > 0 else self.low
            side[edge.rows & (share > 0)] = edge.eta - edge.outward * self.clearance
        self._typical = float(family.expected(centre)[0])
        self.stiffness = _STIFFNESS * self._typical / np.where(share > 0, share, 1)

    def _beyond(self, eta: Array) -> Array:
        return eta - eta.clip(self.low, self.high)

    def gap(self, eta: Array) -> float:
        """How far η is from passing no wall, and touching every one that pushes."""
        return float(np.abs(self._beyond(eta + self.shift) - self.shift).max())

    def update(self, eta: Array) -> None:
        self.shift = self._beyond(eta + self.shift)

    def refit(self, y: Array, share: Array, eta: Array) -> bool:
        """Move the family's own parameters to their best for η. Return whether they were there already."""
        if not self._given.is_profiled:
            return True
        inside = eta.clip(self.low, self.high)
        before, self.family = self.family, cast(MeanFamily, self._given.fitted(y, share, inside))
        old, new = (family.scores(y, share, inside) for family in (before, self.family))
        return bool(np.abs(new - old).sum() <= 1e-8 * np.abs(new).sum())

    def stiffen(self, factor: float) -> None:
        self.stiffness, self.shift = self.stiffness * factor, self.shift / factor

    def losses(self, y: Array, eta: Array) -> Array:
        inside = eta.clip(self.low, self.high)
        tangent = self.family.losses(y, inside) + self.family.derivatives(y, inside) * (eta - inside)
        return tangent + self.stiffness * self._beyond(eta + self.shift) ** 2 / 2

    def derivatives(self, y: Array, eta: Array) -> Array:
        slope = self.family.derivatives(y, eta.clip(self.low, self.high))
        return slope + self.stiffness * self._beyond(eta + self.shift)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return self.family.curvature(y, weights, eta.clip(self.low, self.high))

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The expected curvature is infinite at an edge, so a row that has one takes a floor in its stead."""
        inside = eta.clip(self.low, self.high)
        is_near = np.minimum(eta - self.low, self.high - eta) < 1e-6 * self._unit  # where `observed` is rounding
        own = np.fmax(np.where(is_near, 0, self.family.observed(y, inside)), _LEAST_CURVATURE * self._typical)
        own = weighted(weights, own + self.stiffness * (self._beyond(eta + self.shift) != 0))
        has_wall = np.isfinite(self.low) | np.isfinite(self.high)
        return Curvature(np.where(has_wall, own, self.family.newton_curvature(y, weights, inside).diagonal))

    def eta_unit(self, y: Array, weights: Array) -> float:
        return self._unit / 4

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        return self.family.null_intercepts(y, weights)
