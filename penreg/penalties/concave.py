"""SCAD and MCP, which stop shrinking a coefficient once it is large."""

from dataclasses import dataclass

from penreg.penalties.base import Binding, Penalty, Setting, Tunable, one
from penreg.penalties.forms import Concave


def _bind(setting: Setting, flat: float, reach: float, rescale: bool) -> Binding:
    lasso = setting.separable(setting.factors, 1.0)
    # Where rescaling changes nothing, both settings take the same steps, and so reach the same local minimum.
    return Binding(Concave(**vars(lasso), flat=flat, reach=reach, rescaled=rescale or setting.has_unit_curvature()))


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, whose slope at x = |b| is (λ t - x / γ)₊.

    Parameters
    ----------
    gamma : float or list of float, default 3
        γ > 1. The larger it is, the nearer the penalty comes to the lasso. A list is tuned together with λ.
    rescale : bool, default True
        Take the slope at x = v |b|, where v is the loss's curvature along the column, as ncvreg does. That gives γ the
        same meaning in every family. With False, the literal objective is minimized by local linear approximation.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "quasipoisson", penalty=penreg.MCP(gamma=2.5)).selected
    ['fem[T.Women]', 'kid5', 'ment']
    """

    gamma: Tunable = 3.0
    rescale: bool = True
    name = "MCP"
    has_mfdr = has_homotopy = True
    second_parameters = ("gamma",)

    def __post_init__(self) -> None:
        self._check_tunable("gamma", 1, strict=True)

    def bind(self, setting: Setting) -> Binding:
        return _bind(setting, 0.0, one(self.gamma), self.rescale)


@dataclass(frozen=True)
class SCAD(Penalty):
    """Smoothly clipped absolute deviation: a slope of λ t up to x = |b| = λ t, and then (a λ t - x)₊ / (a - 1).

    Parameters
    ----------
    a : float or list of float, default 3.7
        a > 2. The larger it is, the nearer the penalty comes to the lasso. A list is tuned together with λ.
    rescale : bool, default True
        As for `MCP`.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "quasipoisson", penalty=penreg.SCAD(a=3)).selected
    ['ment']
    """

    a: Tunable = 3.7
    rescale: bool = True
    name = "SCAD"
    has_mfdr = has_homotopy = True
    second_parameters = ("a",)

    def __post_init__(self) -> None:
        self._check_tunable("a", 2, strict=True)

    def bind(self, setting: Setting) -> Binding:
        return _bind(setting, 1.0, one(self.a), self.rescale)
