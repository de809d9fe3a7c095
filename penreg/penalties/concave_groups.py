"""Group MCP and group SCAD."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from penreg.arrays import Array
from penreg.hints import Groups, Numbers
from penreg.penalties.base import Binding, Names, Setting, Tunable, one
from penreg.penalties.forms import ConcaveGroups
from penreg.penalties.groups import GroupPenalty


class _ConcaveGroups(GroupPenalty):
    takes_partitions = False

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        named = super().named(names, factors, classes)
        for js in named.members(factors):
            if np.ptp(factors[js]):
                raise ValueError(
                    f"The {self.name} needs one penalty_factor for all of a group's columns, and that of "
                    f"{names.columns[js[0]]!r} has several. Give it by term, or use GroupLasso."
                )
        return named

    def _bind(self, setting: Setting, flat: float, reach: float) -> Binding:
        factors, mixes = self._orthonormal(setting)
        lasso = self._form(setting, factors, 0.0, setting.stretch())
        return Binding(ConcaveGroups(**vars(lasso), flat=flat, reach=reach), setting.length(), mixes)


@dataclass(frozen=True)
class GroupMCP(_ConcaveGroups):
    """`MCP` on each orthonormalized group's norm, as in grpreg: a group is selected whole, and hardly shrunk if large.

    Parameters
    ----------
    gamma : float or list of float, default 3
        γ > 1. The larger it is, the nearer the penalty comes to the group lasso. A list is tuned together with λ.
    groups, weights
        As for `GroupLasso`.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ race + smoke + poly(ftv, 2)", births, penalty=penreg.GroupMCP()).selected
    ['race[T.other]', 'race[T.white]', 'smoke']
    """

    gamma: Tunable = 3.0
    groups: Groups | None = None
    weights: Numbers | Mapping[Hashable, float] | None = None
    name = "group MCP"
    second_parameters = ("gamma",)

    def __post_init__(self) -> None:
        self._check_tunable("gamma", 1, strict=True)

    def bind(self, setting: Setting) -> Binding:
        return self._bind(setting, 0.0, one(self.gamma))


@dataclass(frozen=True)
class GroupSCAD(_ConcaveGroups):
    """`SCAD` on each orthonormalized group's norm, as in grpreg: a group is selected whole, and hardly shrunk if large.

    Parameters
    ----------
    a : float or list of float, default 3.7
        a > 2. The larger it is, the nearer the penalty comes to the group lasso. A list is tuned together with λ.
    groups, weights
        As for `GroupLasso`.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ race + smoke + poly(ftv, 2)", births, penalty=penreg.GroupSCAD()).selected
    ['race[T.other]', 'race[T.white]', 'smoke']
    """

    a: Tunable = 3.7
    groups: Groups | None = None
    weights: Numbers | Mapping[Hashable, float] | None = None
    name = "group SCAD"
    second_parameters = ("a",)

    def __post_init__(self) -> None:
        self._check_tunable("a", 2, strict=True)

    def bind(self, setting: Setting) -> Binding:
        return self._bind(setting, 1.0, one(self.a))
