"""Support vector machines: the hinge for two classes and for more, and ψ-learning."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.families.base import Family
from penreg.families.coordinates import BalancedCoordinates, Coordinates, MarginCoordinates
from penreg.families.domain import Domain
from penreg.families.multinomial import Multinomial
from penreg.families.parts import Curvature, ResidualView
from penreg.families.piecewise import Kinks, PiecewiseLinear


@dataclass(frozen=True)
class Hinge(PiecewiseLinear):
    """ℓ = max(0, 1 - s η), where s = 2 y - 1. Its "mean" is the decision value η."""

    name = "hinge"
    title = "SVM"
    domain = Domain("binary", follows_labels=True)
    has_criteria = False
    residual_view = ResidualView("Decision value", "Class (±1) − decision value", None)

    def suited(self, y: Array) -> Family:
        return WestonWatkins() if y.ndim > 1 else Hinge()

    def kinks(self, y: Array) -> Kinks:
        return Kinks(2 * y - 1, y, 1 - y)

    def residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return 2 * y.T - 1 - eta

    def sandwich(self, y: Array, weights: Array, eta: Array, copies: Array | None = None) -> None:
        return None


@dataclass(frozen=True)
class Psi(Hinge):
    """Shen's ψ: the hinge, cut off at 1, so that a row on the wrong side has no pull however far it lies."""

    name = "psi"
    title = "Psi-Learning"
    domain = Domain("binary")
    is_truncated = is_restricted = True

    suited = Family.suited

    def losses(self, y: Array, eta: Array) -> Array:
        return np.minimum(super().losses(y, eta), 1)


@dataclass(frozen=True)
class WestonWatkins(Hinge):
    """ℓ = Σ max(0, 1 + η[c] - η[y]) over the classes c other than a row's own."""

    name = "Weston-Watkins hinge"
    domain = Domain("classes", follows_labels=True)
    is_restricted = is_coupled = True
    knows_null_fit = False
    own_share = 1.0  # of η[y] in each margin

    def outputs(self, y: Array) -> int:
        return int(y.shape[1])

    def coordinates(self, p: int, outputs: int, has_intercept: bool, is_unconstrained: bool) -> Coordinates:
        return MarginCoordinates(p, outputs, has_intercept)

    def margins(self, y: Array) -> tuple[Array, sparse.csr_array]:
        (rows, others), identity = np.nonzero(y == 0), sparse.eye_array(y.size, format="csr")
        return rows, identity[others * len(y) + rows] - self.own_share * identity[
            y.argmax(axis=1)[rows] * len(y) + rows
        ]

    def kinks(self, y: Array) -> Kinks:
        ones = np.ones(y.size - len(y))
        return Kinks(-ones, 0 * ones, ones)

    def losses(self, y: Array, eta: Array) -> Array:
        return np.maximum(1 + eta - self.own_share * (y.T * eta).sum(axis=-2, keepdims=True), 0) * (1 - y.T)

    def derivatives(self, y: Array, eta: Array) -> Array:
        pulls = 1.0 * (self.losses(y, eta) > 0)
        return pulls - self.own_share * y.T * pulls.sum(axis=-2, keepdims=True)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """1 along every contrast of the classes, as the binary hinge has 1."""
        return Multinomial().curvature(y, len(eta) * weights, 0 * eta)

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        return np.zeros(y.shape[1])

    def classify(self, eta: Array) -> Array:
        return eta.argmax(axis=-2)


@dataclass(frozen=True)
class LeeLinWahba(WestonWatkins):
    """ℓ = Σ max(0, 1 + η[c]) over the classes c other than a row's own, where η sums to 0."""

    name = "Lee-Lin-Wahba hinge"
    own_share = 0.0

    def suited(self, y: Array) -> Family:
        return self if y.ndim > 1 else Hinge()

    def coordinates(self, p: int, outputs: int, has_intercept: bool, is_unconstrained: bool) -> Coordinates:
        return BalancedCoordinates(p, outputs, has_intercept)
