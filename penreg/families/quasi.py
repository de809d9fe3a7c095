"""Quasi-likelihood: a variance function and a link, with no distribution behind them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from penreg.arrays import Array
from penreg.errors import match_option
from penreg.families.alias import Alias
from penreg.families.binomial import Binomial
from penreg.families.gaussian import Gaussian
from penreg.families.mean import MeanFamily
from penreg.families.own import OwnFamily, call_on_array
from penreg.families.power import Gamma, InverseGaussian, Poisson
from penreg.hints import (
    MeanFunction,
)

_VARIANCES: dict[str, Callable[[str], MeanFamily]] = {
    "constant": Gaussian,
    "mu": Poisson,
    "mu(1-mu)": Binomial,
    "mu^2": Gamma,
    "mu^3": InverseGaussian,
}
_NAMES = {"mu": "quasipoisson", "mu(1-mu)": "quasibinomial"}

# The tanh-sinh rule on (0, 1). Its nodes crowd toward both ends, where 1 / V may be singular.
_STEPS = np.arange(-42, 39) / 12
_NODES = expit(np.pi * np.sinh(_STEPS))
_NODE_WEIGHTS = np.pi * np.cosh(_STEPS) * _NODES * expit(-np.pi * np.sinh(_STEPS)) / 12


@dataclass(frozen=True)
class _OwnVariance(OwnFamily):
    """A user's variance function, whose loss is found by quadrature."""

    variance: MeanFunction
    link: str
    name = "quasi"

    def _variance(self, mu: Array) -> Array:
        return call_on_array(self.variance, "variance", mu)

    def _divergence(self, y: Array, mu: Array) -> Array:
        if mu.ndim > 2:
            return np.stack([self._divergence(y, one) for one in mu])
        gap = mu - y
        variance = self._variance(y[:, None] + gap[..., None] * _NODES)
        # V(y) may be 0, and the nearest nodes round to y.
        terms = np.where(variance > 0, _NODES / variance, np.where(variance == 0, 0, np.nan))
        return gap * gap * (terms @ _NODE_WEIGHTS)

    def check(self, y: Array, weights: Array) -> None:
        mean = np.average(y, weights=weights)
        points = np.append(mean, y + 1e-6 * (mean - y))
        variance = self._variance(points)
        if not (variance > 0).all():
            first = np.argmin(variance > 0)
            raise ValueError(
                f"variance must be positive over the response's range, but it gives {variance[first]:g} near "
                f"{points[first]:.4g}. Correct the function, or the response."
            )


@dataclass(frozen=True)
class Quasi(Alias):
    """Quasi-likelihood, ℓ = ∫ from μ to y of (y - s) / V(s) ds, with the dispersion estimated.

    Parameters
    ----------
    variance : str or callable, default "constant"
        One of R's names, "constant", "mu", "mu(1-mu)", "mu^2" and "mu^3", or a function from an array of means to
        their variances.
    link : str, default "identity"
        Any of R's links.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.Quasi("mu^2", "log"), "none").params["smoke"].round(3).item()
    -0.093
    """

    variance: str | MeanFunction = "constant"
    link: str = "identity"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.variance):
            spelling = self.variance.replace(" ", "") if isinstance(self.variance, str) else self.variance
            object.__setattr__(self, "variance", match_option("variance", spelling, _VARIANCES))

    def _make_twin(self) -> MeanFamily:
        if callable(self.variance):
            return _OwnVariance(self.variance, self.link)
        return _VARIANCES[self.variance](self.link)

    @property
    def name(self) -> str:
        return "quasi" if callable(self.variance) else _NAMES.get(self.variance, f"quasi {self.variance}")
