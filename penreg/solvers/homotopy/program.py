"""The quadratic program that the homotopy solves."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.penalties.forms import Capped, Form, Separable
from penreg.solvers.homotopy.hessians import HessianRows


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize bᵀHb/2 − cᵀb + λ (Σ l1ⱼ|bⱼ| + linf · max |bⱼ| over the `capped` j) within bounds.

    c lies in the range of H, as in least squares, and c − Hb is called the loss's *pull*. Bounds of (0, 0) exclude a
    coordinate, and a capped one has no others. None is capped when `linf` is 0.
    """

    hessian: HessianRows
    c: Array
    l1: Array
    linf: float
    capped: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, form: Form, hessian: HessianRows, c: Array) -> "Program":
        """The program whose penalty is `form`."""
        if isinstance(form, Capped):
            reach = np.where(form.excluded, 0.0, np.inf)
            return cls(hessian, c, form.l1 * form.penalized, form.linf, form.penalized, -reach, reach)
        assert isinstance(form, Separable) and form.is_convex and not form.is_curved, "not piecewise linear"
        lower, upper = np.where(form.excluded, 0.0, form.bounds)
        return cls(hessian, c, form.l1, 0.0, np.zeros(len(c), bool), lower, upper)

    @lazy
    def norms(self) -> Array:
        """The lengths of the columns whose Gram matrix is H, which set the scale of rounding errors; never 0."""
        return np.sqrt(np.where(self.hessian.diagonal > 0, self.hessian.diagonal, 1.0))

    def row(self, j: int) -> Array:
        return self.hessian.rows(np.array([j]))[0]

    def tie(self, b: Array) -> Array:
        """The signs of the coordinates at the maximum, and 0 for the others."""
        return np.sign(b) * (self.capped & (np.abs(b) == np.abs(b[self.capped]).max(initial=0)))

    def subgradient(self, b: Array, lam: float, pull: Array) -> Array:
        """A subgradient of the penalty at b that is near `pull`, and equal to it if b is optimal."""
        slope = lam * self.l1
        most = np.where(b == self.upper, np.inf, np.where(b < 0, -slope, slope))
        least = np.where(b == self.lower, -np.inf, np.where(b > 0, slope, -slope))
        separable = np.clip(pull, least, most)
        # The maximum's slope is shared out among the tied coordinates; at 0 it need not all be used.
        rest, tie, budget = (pull - separable) * self.capped, self.tie(b), lam * self.linf
        if tie.any():
            shares = np.where(tie * rest > 0, rest, 0) if (tie * rest > 0).any() else tie
            return separable + budget * shares / np.abs(shares).sum()
        return separable + rest * (budget / total if (total := np.abs(rest).sum()) > budget else 1)
