"""Least squares, under any link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg._compiled.losses import Squared
from penreg.arrays import Array
from penreg.columns import Columns
from penreg.families.base import Family
from penreg.families.domain import Domain
from penreg.families.mean import MeanFamily
from penreg.families.parts import Curvature, Layers, product, quietly, weighted_sd


@dataclass(frozen=True)
class Gaussian(MeanFamily):
    """Least squares: ℓ = (y - μ)² / 2.

    Parameters
    ----------
    link : str, default "identity"
        Any of R's links, such as "log" or "inverse".

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke", births, penreg.Gaussian("log"), "none").params["smoke"].round(3).item()
    -0.095
    """

    link: str = "identity"
    name = "gaussian"
    estimates_dispersion = True

    @property
    def is_canonical(self) -> bool:
        return self.link == "identity"

    is_quadratic = has_constant_curvature = is_canonical

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return Domain(takes_several=self.is_canonical)

    def suited(self, y: Array) -> Family:
        return SeveralResponses() if y.ndim > 1 else Gaussian(self.link) if isinstance(self, SeveralResponses) else self

    def mean(self, eta: Array) -> Array:
        return eta if self.is_canonical else super().mean(eta)

    @quietly
    def losses(self, y: Array, eta: Array) -> Array:
        return (y - self.mean(eta)) ** 2 / 2

    @quietly
    def derivatives(self, y: Array, eta: Array) -> Array:
        return eta - y if self.is_canonical else (self.mean(eta) - y) * self.mean_slope(eta)

    @quietly
    def expected(self, eta: Array) -> Array:
        return self.mean_slope(eta) ** 2

    @quietly
    def observed(self, y: Array, eta: Array) -> Array:
        return self.expected(eta) + product(self.mean(eta) - y, self._link.mean.bend(eta))

    def compiled(self, y: Array, weights: Array) -> Any:
        return Squared(y, weights / weights.sum()) if self.is_canonical else super().compiled(y, weights)

    pearson_residuals = Family.pearson_residuals  # the variance is 1

    @property
    def has_edge(self) -> bool:
        return self.link in ("sqrt", "1/mu^2")

    def _ends(self, y: Array) -> Iterator[tuple[float, Array]]:
        """Under the square root, any row's mean may be taken to 0. Under the log, only a response pulls it there."""
        if self.link == "sqrt":
            yield 0.0, np.ones(len(y), bool)
        if self.link == "log":
            yield 0.0, y <= 0

    def draw(self, eta: Array, precision: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean(eta)[0], precision**-0.5)

    def origin(self, y: Array, weights: Array) -> float:
        return float(weights @ y / weights.sum()) if self.is_canonical else 0.0

    def response_unit(self, y: Array, weights: Array) -> Array | float:
        return weighted_sd(y, weights) if self.is_canonical else 1.0

    def log_likelihood(self, y: Array, weights: Array, eta: Array, trials: Array | None, dispersion: float) -> float:
        return float(np.log(weights).sum() - len(y) * (np.log(2 * np.pi * dispersion) + 1)) / 2

    def likelihood_dispersion(self, deviance: float, n: int, total_weight: float) -> float:
        return deviance / n


class _Shared(Curvature):
    """The rows' weights, times one matrix `among` the responses. So one Gram matrix serves them all."""

    def __init__(self, weights: Array, among: Array) -> None:
        super().__init__(among.diagonal()[:, None] * weights)
        self._weights, self._among, self.is_coupled = weights, among, bool(np.count_nonzero(among) > len(among))

    def own_hessian(self, columns: Columns, outputs: Array, js: Array, known: int, out: Array) -> bool:
        fresh = np.unique(js[known:])
        distinct, places = np.append(np.setdiff1d(js, fresh), fresh), np.empty(columns.p + 1, np.intp)
        places[distinct], old = np.arange(len(distinct)), len(distinct) - len(fresh)
        gram = columns.gram(distinct, self._weights, old, np.empty((len(fresh), len(distinct)), out.dtype))
        for output, among in enumerate(self._among):
            rows = np.flatnonzero(outputs[known:] == output)
            out[rows] = gram[places[js[known:][rows]] - old].take(places[js], 1) * among[outputs].astype(out.dtype)
        return True


@dataclass(frozen=True)
class SeveralResponses(Gaussian):
    """ℓ = Σ (y - η)² / 2 over the responses, which is what `Gaussian` becomes for several columns."""

    name = "multi-response gaussian"
    label = "gaussian (identity)"
    title = "Multivariate Regression"
    takes_partitions = False
    log_likelihood = Family.log_likelihood

    def outputs(self, y: Array) -> int:
        return int(y.shape[1])

    responses = outputs

    def losses(self, y: Array, eta: Array) -> Array:
        return (y.T - eta) ** 2 / 2

    def derivatives(self, y: Array, eta: Array) -> Array:
        return eta - y.T

    def curvature(self, y: Array, weights: Array, eta: Array) -> Curvature:
        return _Shared(weights, np.eye(len(eta)))

    def sandwich(self, y: Array, weights: Array, eta: Array, copies: Array | None = None) -> Layers:
        """The residuals' covariance stands in the middle, relative to their mean variance."""
        residuals = self.pearson_residuals(y, weights, eta)
        products = residuals @ residuals.T
        return Layers(self.curvature(y, weights, eta), _Shared(weights, products / (products.diagonal().mean() or 1)))

    def compiled(self, y: Array, weights: Array) -> Any:
        return Squared(y.T.ravel(), weights / weights.sum())

    def null_intercepts(self, y: Array, weights: Array) -> Array:
        return weights @ y / weights.sum()

    def origin(self, y: Array, weights: Array) -> float:
        return 0.0

    def eta_unit(self, y: Array, weights: Array) -> float:
        return 1.0

    def response_unit(self, y: Array, weights: Array) -> Array:
        return np.array([[weighted_sd(one, weights)] for one in y.T])
