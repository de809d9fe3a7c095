"""Losses that are made of a user's functions of the mean, and so cannot be written in η."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.families.domain import Domain
from penreg.families.links import PROBABILITY_LINKS
from penreg.families.mean import MeanFamily
from penreg.families.parts import quietly

_AT_THE_RESPONSE = 1e-12


def call_on_array(function: Callable[[Array], Any], argument: str, values: Array) -> Array:
    """Call a user's function on a flat array, and give its result the shape of `values`."""
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(values.ravel()), float)
        return np.broadcast_to(result, values.size).reshape(values.shape)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must take an array of means and return one number for each, as NumPy's functions do: {error}"
        ) from error


@dataclass(frozen=True)
class OwnFamily(MeanFamily):
    """η is cut off where μ would round to an end of its range.

    Beyond that a row whose mean has reached its response adds nothing more. Any other has the loss NaN, so that a fit
    which needs such an η does not converge, and says so.
    """

    has_edge = True

    @abstractmethod
    def _variance(self, mu: Array) -> Array:
        """V(μ), which is not positive, or NaN, where μ is outside the family's range."""

    @abstractmethod
    def _divergence(self, y: Array, mu: Array) -> Array: ...

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return Domain("proportion") if self._link_name in PROBABILITY_LINKS else Domain()

    def _mean_and_slope(self, eta: Array) -> tuple[Array, Array]:
        eta = eta.clip(*self._link.resolved)
        return self.mean(eta), self.mean_slope(eta)

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        inside = eta.clip(*self._link.resolved)
        mu = self.mean(inside)
        return np.where((eta == inside) | (np.abs(y - mu) < _AT_THE_RESPONSE), self._divergence(y, mu), np.nan)

    @quietly
    def derivatives(self, y: Array, eta: Array) -> Array:
        mu, slope = self._mean_and_slope(eta)
        return (mu - y) * (slope / self._variance(mu))

    @quietly
    def expected(self, eta: Array) -> Array:
        mu, slope = self._mean_and_slope(eta)
        return slope * (slope / self._variance(mu))

    @quietly
    def observed(self, y: Array, eta: Array) -> Array:
        """By differences."""
        step = 1e-6 * (np.abs(eta) + 1e-2 * np.median(np.abs(eta)))
        return (self.derivatives(y, eta + step) - self.derivatives(y, eta - step)) / (2 * step)

    @quietly
    def _ends(self, y: Array) -> Iterator[tuple[float, Array]]:
        """The range ends at 0 or 1 if the variance vanishes there."""
        ends = np.array([0.0, 1.0])
        return ((end, y == end) for end in ends[self.classifies | (self._variance(ends) == 0)])
