"""Families whose η gives a mean through a link."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg._compiled.losses import ArrayLoss
from penreg.arrays import Array
from penreg.families.base import Family
from penreg.families.links import LINKS, PROBABILITY_LINKS, Link, link_name
from penreg.families.parts import Curvature, Wall, product, quietly, weighted


@dataclass(frozen=True)
class MeanFamily(Family):
    """A loss whose derivative by the mean is (μ - y) / V(μ). Subclasses have a field `link`."""

    knows_null_fit = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "link", link_name(self._link_name))

    @property
    def _link_name(self) -> str:
        return vars(self)["link"]

    @property
    def _link(self) -> Link:
        return LINKS[self._link_name]

    @property
    def label(self) -> str:
        return f"{self.name} ({self._link_name})"

    @property
    def is_canonical(self) -> bool:
        """Whether observed and expected curvature are known to be the same."""
        return False

    @property
    def is_natural(self) -> bool:  # type: ignore[override]
        return self.is_canonical and self._link_name in ("identity", "log", "logit")

    @property
    def has_log_link(self) -> bool:  # type: ignore[override]
        return self._link_name == "log"

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return {"logit": "odds ratio", "log": "rate ratio"}.get(self._link_name)

    @abstractmethod
    def expected(self, eta: Array) -> Array:
        """Each row's expected curvature, μ′(η)² / V(μ)."""

    @abstractmethod
    def observed(self, y: Array, eta: Array) -> Array:
        """Each row's ∂²ℓ/∂η²."""

    @quietly
    def mean(self, eta: Array) -> Array:
        return self._link.mean.value(eta)

    @quietly
    def mean_slope(self, eta: Array) -> Array:
        return self._link.mean.slope(eta)

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return Curvature(weighted(weights, self.expected(eta)))

    def curvature_bound(self, y: Array, weights: Array, eta: Array) -> float:
        return 0.25 if self.is_natural and self.classifies else super().curvature_bound(y, weights, eta)

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The observed curvature, in the rows where it is not negative: scoring alone can crawl."""
        if self.is_canonical:
            return self.curvature(y, weights, eta)
        expected, observed = self.expected(eta), self.observed(y, eta)
        usable = np.isfinite(observed) & (observed >= 0)
        return Curvature(weighted(weights, np.where(usable, np.maximum(observed, 1e-3 * expected), expected)))

    @quietly
    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        scores = self.derivatives(y, eta)
        sizes = np.where(scores == 0, 0, np.abs(scores) / np.sqrt(self.expected(eta)))
        return weighted(np.sqrt(weights), np.copysign(sizes, -scores * self._direction))

    @property
    def _direction(self) -> float:
        """1 if μ rises with η, and -1 if it falls."""
        return float(np.sign(np.diff(self._link.of(np.array([0.4, 0.6])))[0]))

    def margin(self, eta: Array) -> Array:
        return self._direction * (eta - self._link.of(np.array(0.5)))

    # The ends of the range of means

    @property
    def has_edge(self) -> bool:
        return not (self._link_name in PROBABILITY_LINKS or (self._link_name == "log" and not self.classifies))

    def _ends(self, y: Array) -> Iterator[tuple[float, Array]]:
        """Each end of the range, and the rows whose loss stays finite there: usually those whose response it is."""
        ends = (0.0, 1.0) if self.classifies else (0.0,) * (self.domain.lower == 0)
        return ((end, y == end) for end in ends)

    @quietly
    def walls(self, y: Array) -> list[Wall]:
        ends = [(self._link.of(np.array([end, 0.5])), rows) for end, rows in self._ends(y) if rows.any()]
        return [Wall(float(eta), float(np.sign(eta - inside)), rows) for (eta, inside), rows in ends]

    def can_run_away(self, y: Array) -> bool:
        if self.has_edge:
            return super().can_run_away(y)
        return any(rows.any() for _, rows in self._ends(y))  # every wall is at an infinite η

    def eta_unit(self, y: Array, weights: Array) -> float:
        if self._link_name in ("log", *PROBABILITY_LINKS):
            return 1.0
        return float(abs(self.null_intercepts(y, weights)[0])) / 4 or 1.0

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        mean = weights @ y / weights.sum()
        if mean in (self.domain.lower, self.domain.upper) or (self.classifies and mean in (0, 1)):
            mean = mean + (1e-9 if mean == 0 else -1e-9)  # a fold may hold no event at all
        with np.errstate(all="ignore"):
            intercept = self._link.of(np.array([mean]))
        if not np.isfinite(intercept[0]):
            raise ValueError(
                f"The response's mean is {mean:g}, which the {self._link_name} link cannot give. Choose another link."
            )
        return intercept

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        """Any loss for probabilities can draw successes, in as many trials as come nearest to the precision."""
        if not self.classifies:
            return super().draw(eta, precision, rng)
        trials = np.rint(precision).clip(1, 1e15).astype(np.int64)
        return rng.binomial(trials, self.mean(eta)[0].clip(0, 1)) / trials


@dataclass(frozen=True)
class LogMeanFamily(MeanFamily):
    """A family of positive means, whose loss is written in m = log μ. The chain rule gives it every link."""

    @abstractmethod
    def _loss(self, y: Array, m: Array) -> Array: ...

    @abstractmethod
    def _slope(self, y: Array, m: Array) -> Array:
        """∂ℓ/∂m."""

    @abstractmethod
    def _bend(self, y: Array, m: Array) -> Array:
        """∂²ℓ/∂m²."""

    @abstractmethod
    def _information(self, m: Array) -> Array:
        """The expectation of `_bend`, which is μ² / V(μ)."""

    def _kernel(self, y: Array, share: Array) -> Any:
        """The compiled mean loss as a function of m, if there is one."""
        return None

    def compiled(self, y: Array, weights: Array) -> Any:
        kernel, m, takes_part = self._kernel(y, weights / weights.sum()), self._link.log_mean, weights > 0
        if kernel is None or self._link_name == "log":
            return kernel or super().compiled(y, weights)

        def evaluate(eta: Array) -> tuple[float, Array]:
            inside = np.where(takes_part, eta, 0.5)  # which every link allows
            loss, slopes = kernel(m.value(inside))
            return loss, slopes * m.slope(inside)

        return ArrayLoss(evaluate, len(y))

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        return self._loss(y, self._link.log_mean.value(eta))

    @quietly
    def derivatives(self, y: Array, eta: Array) -> Array:
        m = self._link.log_mean
        return product(self._slope(y, m.value(eta)), m.slope(eta))

    @quietly
    def expected(self, eta: Array) -> Array:
        m = self._link.log_mean
        if self._link_name == "log":
            return self._information(eta)
        return product(self._information(m.value(eta)), m.slope(eta) ** 2)

    @quietly
    def observed(self, y: Array, eta: Array) -> Array:
        m, slope, bend = (part(eta) for part in self._link.log_mean)
        return product(self._bend(y, m), slope**2) + product(self._slope(y, m), bend)
