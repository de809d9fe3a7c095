"""The sum of the sizes, plus the largest of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penreg._compiled.norms import Capped as CappedKernel
from penreg.arrays import Array
from penreg.penalties.forms.base import Form


@dataclass(frozen=True, eq=False)
class Capped(Form):
    """l1 ‖b‖₁ + linf ‖b‖∞ over the penalized coordinates, with linf > 0."""

    l1: float
    linf: float

    def always_in(self) -> Array:
        return self.free if self.l1 else ~self.excluded

    def lam_max(self, gradient: Array) -> float:
        """The dual norm: the k steepest coordinates leave 0 together once their pull exceeds λ (k l1 + linf)."""
        pulls = np.sort(np.abs(gradient[self.penalized]))[::-1].cumsum()
        return float((pulls / (np.arange(1, len(pulls) + 1) * self.l1 + self.linf)).max(initial=0))

    def excess(self, gradient: Array, lam: Array | float) -> Array:
        return np.abs(gradient) - lam * self.l1

    def _thresholds(self) -> float:
        return self.l1

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        return CappedKernel(unit, self.penalized, self.l1, self.linf, state_size)

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        tied = self.tied(b)
        return lam * (self.l1 * self.penalized + self.linf * tied / max(tied.sum(), 1))

    def tied(self, b: Array) -> Array:
        size = np.abs(b) * self.penalized
        return (size == size.max(axis=-1, keepdims=True, initial=0)) & (size > 0)

    def ties(self, b: Array) -> Array:
        return np.maximum(self.tied(b).sum(axis=1) - 1, 0)

    def face(self, b: Array) -> sparse.csr_array | None:
        if (tied := self.tied(b)).sum() < 2:
            return None
        places = np.arange(len(b)), np.where(tied, (~tied).sum(), (~tied).cumsum() - 1)
        return sparse.csr_array((np.where(tied, np.sign(b), 1.0), places))

    def settled(self, b: Array) -> Array:
        """A column moves to a median of 0 if that keeps it under the cap. If not, L∞ alone puts it in the middle."""
        is_penalized = self.penalized.reshape(b.shape[1:]).all(axis=0)
        room = (1 - 1e-6) * np.abs(b * is_penalized).max(axis=(1, 2), keepdims=True)
        median = np.median(b, axis=1, keepdims=True)
        middle = (b.max(axis=1, keepdims=True) + b.min(axis=1, keepdims=True)) / 2
        shifts = [median] if self.l1 else [median, middle]
        fits = [is_penalized & (np.abs(b - shift).max(axis=1, keepdims=True) < room) for shift in shifts]
        return b - np.select(fits, shifts)
