"""The Bregman divergence of a user's own concave function."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.families.own import OwnFamily, call_on_array
from penreg.hints import (
    MeanFunction,
)


@dataclass(frozen=True)
class Bregman(OwnFamily):
    """The loss ℓ = -q(y) + q(μ) + (y - μ) q′(μ), for a concave q.

    It is not a likelihood, so standard errors default to ``cov_type="HC0"``.

    Parameters
    ----------
    q, dq, d2q : callable
        The function and its first two derivatives, each from an array of means to an array.
    link : str, default "identity"
        Any of R's links. With one that gives probabilities, the response may be two labels.

    Examples
    --------
    >>> import penreg
    >>> squares = penreg.Bregman(lambda mu: -(mu**2) / 2, lambda mu: -mu, lambda mu: -1.0)
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, squares, "none").params["smoke"].round(3).item()
    -272.081
    """

    q: MeanFunction
    dq: MeanFunction
    d2q: MeanFunction
    link: str = "identity"
    name = "bregman"
    estimates_dispersion = True
    default_cov_type = "HC0"

    def __post_init__(self) -> None:
        super().__post_init__()
        for argument in ("q", "dq", "d2q"):
            if not callable(getattr(self, argument)):
                raise TypeError(f"{argument} must be a function of the mean, not {getattr(self, argument)!r}.")

    def _call(self, argument: str, mu: Array) -> Array:
        return call_on_array(getattr(self, argument), argument, mu)

    def _variance(self, mu: Array) -> Array:
        return 1 / np.maximum(-self._call("d2q", mu), 0)

    def _q_of_response(self, y: Array) -> Array:
        """q(y), or its limit from inside the range where the formula fails at the edge, as 0 log 0 does."""
        values = self._call("q", y)
        if np.isfinite(values).all():
            return values
        inside = 0.5 if self.classifies else max(float(y.mean()), 1e-3)
        return np.where(np.isfinite(values), values, self._call("q", y + 1e-15 * (inside - y)))

    def _divergence(self, y: Array, mu: Array) -> Array:
        return self._call("q", mu) - self._q_of_response(y) + (y - mu) * self._call("dq", mu)

    def check(self, y: Array, weights: Array) -> None:
        y = y[weights > 0]
        width = np.ptp(y)
        even = y.min() + width * np.linspace(0.005, 0.995, 200)
        points = np.append(even, y[(y > y.min()) & (y < y.max())])
        second = self._call("d2q", points)
        if not (second <= 0).all() or not second.any():
            first = np.argmin(second < 0) if not second.any() else np.argmin(second <= 0)
            raise ValueError(
                f"q must be concave on the data, but d2q({points[first]:.4g}) = {second[first]:.4g} is not negative. "
                "If q is convex, pass -q, -dq and -d2q."
            )
        if not np.isfinite(self._q_of_response(y)).all():
            raise ValueError(f"q is not finite at the response {y[~np.isfinite(self._q_of_response(y))][0]:g}.")
        for function, derivative in (("q", "dq"), ("dq", "d2q")):
            step, given = 1e-6 * width, self._call(derivative, even)
            measured = (self._call(function, even + step) - self._call(function, even - step)) / (2 * step)
            if not np.median(np.abs(measured - given)) <= 1e-3 * np.abs(given).mean():
                raise ValueError(f"{derivative} is not the derivative of {function}. Check its sign and its factors.")
