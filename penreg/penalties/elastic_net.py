"""No penalty, the lasso, ridge, and their mix."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.penalties.base import Binding, Penalty, Setting, Tunable, one


@dataclass(frozen=True)
class NoPenalty(Penalty):
    name = "none"
    shrinks = False
    has_homotopy = True

    def factors(self, given: Array) -> Array:
        return np.where(np.isinf(given), np.inf, 0.0)

    def bind(self, setting: Setting) -> Binding:
        return Binding(setting.separable(setting.factors, 0.0))


@dataclass(frozen=True)
class Lasso(Penalty):
    """λ Σ t |b|."""

    name = "lasso"
    has_mfdr = True
    has_homotopy = True

    def bind(self, setting: Setting) -> Binding:
        return Binding(setting.separable(setting.factors, 1.0))


@dataclass(frozen=True)
class Ridge(Penalty):
    """λ Σ t b² / 2."""

    name = "ridge"

    def bind(self, setting: Setting) -> Binding:
        return Binding(setting.separable(setting.factors, 0.0, 1.0))

    def default_rule(self, is_quadratic: bool) -> str:
        return "gcv" if is_quadratic else "cv"  # with classes, gcv picks the fit that separates them


@dataclass(frozen=True)
class ElasticNet(Penalty):
    """The elastic net, λ Σ t (r |b| + (1 - r) b² / (2 u)).

    Parameters
    ----------
    l1_ratio : float or list of float, default 0.5
        r, from 0 (ridge) to 1 (the lasso): glmnet's `alpha`. A list is tuned together with λ.
    rescale : bool, default True
        For gaussian, lad and quantile fits, take u as the response's standard deviation, as glmnet does, so that the
        response's units do not change the mix. Otherwise u = 1, as in scikit-learn.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "quasipoisson", penalty=penreg.ElasticNet(l1_ratio=0.8)).selected
    ['fem[T.Women]', 'mar[T.Single]', 'kid5', 'ment']
    """

    l1_ratio: Tunable = 0.5
    rescale: bool = True
    name = "elastic net"
    has_mfdr = True
    second_parameters = ("l1_ratio",)

    def __post_init__(self) -> None:
        self._check_tunable("l1_ratio", 0, 1)

    def bind(self, setting: Setting) -> Binding:
        ratio, unit = one(self.l1_ratio), setting.response_unit() if self.rescale else 1.0
        return Binding(setting.separable(setting.factors, ratio, (1 - ratio) / np.where(unit, unit, 1.0)))

    def default_rule(self, is_quadratic: bool) -> str:
        return Ridge().default_rule(is_quadratic) if self.l1_ratio == 0 else "bic"
