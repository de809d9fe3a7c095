"""Families that are given by a link and a variance function."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from penreg.families.base import Curvature, Family, weighted
from penreg.families.links import LINKS, PROBABILITY_LINKS, link_name
from penreg.sample import Array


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
    def label(self) -> str:
        return f"{self.name} ({self._link_name})"

    @property
    def is_canonical(self) -> bool:
        """Whether observed and expected curvature are known to be the same."""
        return False

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return {"logit": "odds ratio", "log": "rate ratio"}.get(self._link_name)

    @abstractmethod
    def variance_at(self, eta: Array) -> Array:
        """V(μ), which is not positive, or NaN, where μ is outside the family's range."""

    def mean(self, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return LINKS[self._link_name].inverse(eta)

    def mean_slope(self, eta: Array) -> Array:
        return LINKS[self._link_name].derivative(eta)

    def residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        return self._residuals(y, eta)

    def _residuals(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def derivatives(self, y: Array, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return -self._residuals(y, eta) * (self.mean_slope(eta) / self.variance_at(eta))

    def _expected(self, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            slope = self.mean_slope(eta)
            return slope * (slope / self.variance_at(eta))

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return Curvature(weighted(weights, self._expected(eta)))

    def newton_curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        """The observed curvature, by differences, in the rows where it is positive: scoring alone can crawl."""
        if self.is_canonical:
            return self.curvature(y, weights, eta)
        expected = self._expected(eta)
        step = 1e-6 * (np.abs(eta) + 1e-2 * np.abs(eta[:, weights > 0]).mean())
        with np.errstate(all="ignore"):
            observed = (self.derivatives(y, eta + step) - self.derivatives(y, eta - step)) / (2 * step)
        usable = np.isfinite(observed) & (observed > 0)
        return Curvature(weighted(weights, np.where(usable, np.maximum(observed, 1e-3 * expected), expected)))

    @property
    def has_edge(self) -> bool:
        return not (self.is_canonical or self._link_name in (PROBABILITY_LINKS if self.classifies else ("log",)))

    def is_at_edge(self, y: Array, weights: Array, eta: Array, size: float | None = None) -> bool:
        if not self.has_edge:
            return False
        # Only a response that is at the edge itself has a finite loss there.
        ends = (0, 1) if self.classifies else (self.domain.lower, self.domain.upper)
        near = eta[:, np.isin(y, ends) & (weights > 0)]
        step = 1e-7 * (np.abs(eta[:, weights > 0]).mean() if size is None else size)
        with np.errstate(all="ignore"):
            return not all((self.variance_at(near + side) >= 0).all() for side in (-step, step))

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        mean = weights @ y / weights.sum()
        if mean in (self.domain.lower, self.domain.upper) or (self.classifies and mean in (0, 1)):
            mean = mean + (1e-9 if mean == 0 else -1e-9)  # a fold may hold no event at all
        with np.errstate(all="ignore"):
            intercept = LINKS[self._link_name].of(np.array([mean]))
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

    def pearson_residuals(self, y: Array, weights: Array, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return weighted(np.sqrt(weights), self._residuals(y, eta) / np.sqrt(self.variance_at(eta)))
