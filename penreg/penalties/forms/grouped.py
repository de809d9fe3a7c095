"""Sums of Euclidean norms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg._compiled.norms import ConcaveGroups as ConcaveGroupsKernel
from penreg._compiled.norms import Grouped as GroupedKernel
from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.penalties.forms.base import Form


@dataclass(frozen=True, eq=False)
class Grouped(Form):
    """Σ l1 |b| + Σ over groups of weight * ‖b‖₂.

    `group` and `weight` give each coordinate's group and that group's weight. A free coordinate is a group by itself.
    """

    l1: Array
    group: Array
    weight: Array

    is_curved = True

    @lazy
    def _layout(self) -> tuple[Array, Array, Array]:
        """The coordinates in order of group, where each group starts among them, and each coordinate's group number."""
        _, number, sizes = np.unique(self.group, return_inverse=True, return_counts=True)
        return number.argsort(kind="stable"), np.append(0, sizes.cumsum()), number

    def _norms(self, values: Array) -> Array:
        """The norm of each coordinate's group."""
        members, ends, number = self._layout
        return np.sqrt(np.add.reduceat(values[..., members] ** 2, ends[:-1], axis=-1))[..., number]

    def lam_max(self, gradient: Array) -> float:
        size = np.abs(gradient) * self.penalized
        # Either term alone would hold a group at 0 from here on; with both, bisect.
        with np.errstate(divide="ignore", invalid="ignore"):
            by_norm, by_size = self._norms(size) / self.weight, size / self.l1
        if not self.l1.any():
            return float(by_norm[self.penalized].max(initial=0))
        low, high = 0.0, float(by_size[self.penalized].max(initial=0))
        while high - low > 1e-15 * high:
            middle = (low + high) / 2
            low, high = (middle, high) if (self.excess(size, middle) > 0).any() else (low, middle)
        return high

    def excess(self, gradient: Array, lam: Array | float) -> Array:
        return self._norms(np.maximum(np.abs(gradient) - lam * self.l1, 0)) - lam * self.weight

    def _thresholds(self) -> Array:
        return self.l1 + self.weight / self._norms(np.ones(len(self.l1)))

    def close(self, mask: Array) -> Array:
        return self._norms(mask.astype(float)) > 0

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        members, ends, _ = self._layout
        return GroupedKernel(unit, self.l1, self.weight[members[ends[:-1]]], members, ends)

    def _pull(self, norms: Array, lam: float, loss_curvature: Any) -> Array:
        """The slope by a group's norm."""
        return lam * self.weight

    def _firmness(self, b: Array, lam: float, loss_curvature: Any) -> Array:
        norms = self._norms(b)
        return np.divide(self._pull(norms, lam, loss_curvature), norms, out=np.zeros(len(b)), where=self.penalized)

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        return lam * self.l1 + self._firmness(b, lam, loss_curvature) * np.abs(b)

    def curvature(self, b: Array, lam: float, loss_curvature: Callable[[], Array] | None = None) -> Array:
        direction = np.divide(b, self._norms(b), out=np.zeros(len(b)), where=self.penalized)
        across = np.eye(len(b)) - (self.group[:, None] == self.group) * np.outer(direction, direction)
        return self._firmness(b, lam, loss_curvature)[:, None] * across


@dataclass(frozen=True, eq=False)
class ConcaveGroups(Grouped):
    """As `Concave`, in x = v ‖b‖ for each group, and with t = λ weight. `l1` is 0."""

    flat: float
    reach: float

    is_convex = False
    is_rescaled_by_rows = True

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        members, ends, _ = self._layout
        weight = self.weight[members[ends[:-1]]]
        return ConcaveGroupsKernel(unit, weight, members, ends, self.flat, self.reach, loss_curvature)

    def _pull(self, norms: Array, lam: float, loss_curvature: Any) -> Array:
        t = lam * self.weight
        return np.minimum(t, np.maximum(self.reach * t - loss_curvature() * norms, 0) / (self.reach - self.flat))
