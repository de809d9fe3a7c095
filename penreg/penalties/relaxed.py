"""The relaxed lasso."""

from dataclasses import dataclass
from typing import Self

from penreg.penalties.base import Binding, FirstFits, Penalty, Setting, Tunable, one

_GAMMAS = (1.0, 0.75, 0.5, 0.25, 0.0)


@dataclass(frozen=True)
class RelaxedLasso(Penalty):
    """γ times the lasso's coefficients plus 1 - γ times their unpenalized refit's, as glmnet's ``relax=TRUE``.

    The lasso selects, and γ says how much of its shrinkage stays. Where the refit does not exist or is not unique, the
    lasso stands.

    Parameters
    ----------
    gamma : float or list of float, optional
        From 0 (the refit) to 1 (the lasso). By default 1, 0.75, 0.5, 0.25 and 0 are tuned together with λ.

    Examples
    --------
    >>> import penreg
    >>> penreg.glm("y ~ .", penreg.datasets.load("diabetes"), penalty=penreg.RelaxedLasso()).penalty
    RelaxedLasso(gamma=0.0)
    """

    gamma: Tunable | None = None
    name = "relaxed lasso"
    second_parameters = ("gamma",)
    takes_bounds = takes_partitions = False
    needs_smooth_loss = shares_grid = True

    def __post_init__(self) -> None:
        if self.gamma is not None:
            self._check_tunable("gamma", 0, 1)

    @property
    def is_tuned(self) -> bool:
        return self.gamma is None or super().is_tuned

    @property
    def relaxation(self) -> float:
        return 1 - one(self.gamma)

    def settled(self, first_fits: FirstFits) -> Self:
        """The largest γ comes first, and so wins a tie."""
        gamma = _GAMMAS if self.gamma is None else self.gamma
        return self.with_values({"gamma": sorted(gamma, reverse=True) if isinstance(gamma, tuple) else gamma})

    def bind(self, setting: Setting) -> Binding:
        return Binding(setting.separable(setting.factors, 1.0))

    def default_rule(self, is_quadratic: bool) -> str:
        return "cv"
