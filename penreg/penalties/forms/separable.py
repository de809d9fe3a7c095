"""Penalties that are a sum over the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg._compiled.penalties import Concave as ConcaveKernel
from penreg._compiled.penalties import Separable as SeparableKernel
from penreg.arrays import Array
from penreg.penalties.forms.base import Form


@dataclass(frozen=True, eq=False)
class Separable(Form):
    """Σ l1 |b| + l2 b² / 2, for lower ≤ b ≤ upper. The bounds are None if no coefficient has any."""

    l1: Array
    l2: Array
    lower: Array | None
    upper: Array | None

    is_separable = True

    @property
    def is_curved(self) -> bool:  # type: ignore[override]
        return bool(self.l2.any())

    @property
    def is_ridge(self) -> bool:  # type: ignore[override]
        return self.is_curved and not self.l1.any()

    @property
    def bounds(self) -> tuple[Array, Array]:
        if self.lower is None or self.upper is None:
            return np.full(len(self.l1), -np.inf), np.full(len(self.l1), np.inf)
        return self.lower, self.upper

    def origin(self) -> Array:
        zeros = super().origin()
        return zeros if self.lower is None else np.where(self.excluded, 0, zeros.clip(self.lower, self.upper))

    def always_in(self) -> Array:
        mask = (self.l1 == 0) & ~self.excluded
        return mask if self.lower is None else mask | (self.origin() != 0)

    def _pull(self, gradient: Array) -> Array:
        """The size of the gradient, if the bounds let the coefficient move away from the origin against it."""
        if self.lower is None or self.upper is None:
            return np.abs(gradient)
        origin = self.origin()
        return np.maximum(-gradient * (self.upper > origin), gradient * (self.lower < origin))

    def lam_max(self, gradient: Array) -> float:
        sparse = self.l1 > 0
        return float((self._pull(gradient)[sparse] / self.l1[sparse]).max(initial=0))

    def excess(self, gradient: Array, lam: Array | float) -> Array:
        return self._pull(gradient) - lam * self.l1

    def may_enter(self, size: Array) -> Array:
        return size > self.l1

    def _thresholds(self) -> Array:
        return self.l1

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        return SeparableKernel(unit, self.l1, self.l2, *self.bounds)

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        return lam * (self.l1 + self.l2 * np.abs(b))

    def held(self, b: Array) -> Array:
        if self.lower is None or self.upper is None:
            return super().held(b)
        return np.minimum(b - self.lower, self.upper - b) <= 1e-12 * np.abs(b)

    def curvature(self, b: Array, lam: float, loss_curvature: Callable[[], Array] | None = None) -> Array:
        return lam * self.l2

    def shiftable(self, outputs: int) -> Array:
        l1 = self.l1.reshape(outputs, -1)
        lower, upper = self.bounds
        plain = (self.l2 == 0) & ~self.excluded & np.isinf(lower) & np.isinf(upper) & (self.is_convex | self.free)
        return plain.reshape(outputs, -1).all(axis=0) & (l1 == l1[0]).all(axis=0)


@dataclass(frozen=True, eq=False)
class Concave(Separable):
    """A slope of t = λ l1 up to x = flat * t, which falls in a straight line to 0 at x = reach * t.

    x is |b|, times the loss's curvature along the column if the penalty is `rescaled`. Exact coordinate steps find the
    local minimum then, and local linear approximation otherwise.
    """

    flat: float
    reach: float
    rescaled: bool

    is_convex = False

    def as_lasso(self, l1: Array) -> Separable:
        return Separable(self.penalized, self.excluded, l1, self.l2, self.lower, self.upper)

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        rescale = loss_curvature if self.rescaled else None
        return ConcaveKernel(unit, self.l1, *self.bounds, self.flat, self.reach, rescale, rescale and relax)

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        t, x = lam * self.l1, np.abs(b) * (loss_curvature() if self.rescaled else 1)
        return np.minimum(t, np.maximum(self.reach * t - x, 0) / (self.reach - self.flat))
