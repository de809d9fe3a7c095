"""The L1L∞ penalty, which zeroes the small coefficients and ties the large ones."""

from dataclasses import dataclass
from typing import Self

from penreg.penalties.base import Binding, FirstFits, Penalty, Setting, Tunable, one
from penreg.penalties.forms import Capped

# Denser near 0, since ‖b‖₁ outweighs ‖b‖∞ by the number of large coefficients.
_RATIOS = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.025, 0.0)


@dataclass(frozen=True)
class L1Linf(Penalty):
    """λ (r ‖t b‖₁ + (1 - r) ‖t b‖∞).

    Parameters
    ----------
    l1_ratio : float or list of float, optional
        r, from 0 (the L∞ penalty) to 1 (the lasso). A list is tuned together with λ, and None tunes it from 0 to 1.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "quasipoisson", penalty=penreg.L1Linf(l1_ratio=0.5)).selected
    ['fem[T.Women]', 'mar[T.Single]', 'kid5', 'phd', 'ment']
    """

    l1_ratio: Tunable | None = None
    second_parameters = ("l1_ratio",)
    takes_bounds = False
    has_homotopy = True

    def __post_init__(self) -> None:
        if self.l1_ratio is not None:
            self._check_tunable("l1_ratio", 0, 1)

    @property
    def name(self) -> str:
        return "Linf" if self.l1_ratio == 0 else "L1Linf"

    @property
    def is_tuned(self) -> bool:
        return self.l1_ratio is None or super().is_tuned

    def settled(self, first_fits: FirstFits) -> Self:
        return self.with_values({"l1_ratio": _RATIOS}) if self.l1_ratio is None else self

    def bind(self, setting: Setting) -> Binding:
        ratio = one(self.l1_ratio)
        if ratio == 1:
            return Binding(setting.separable(setting.factors, 1.0))
        return Binding(Capped(*setting.masks(setting.factors), ratio, 1 - ratio), setting.stretch())

    def default_rule(self, is_quadratic: bool) -> str:
        return "cv"
