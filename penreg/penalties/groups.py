"""The group lasso and the sparse group lasso."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.errors import check_number, did_you_mean
from penreg.hints import (
    Groups,
    Numbers,
)
from penreg.penalties.base import Binding, Names, Penalty, Setting, Tunable, one
from penreg.penalties.forms import Grouped

_RANK_TOLERANCE = 1e-12  # of a group's largest eigenvalue


class GroupPenalty(Penalty):
    """Once `named`, `groups` holds each column's group number, and `weights` is None or has a weight for each."""

    groups: Any
    weights: Any
    takes_bounds = False
    needs_smooth_loss = True

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        numbers, labels = _read_groups(self.groups, names, _is_inside(factors))
        return self.with_values({"groups": numbers, "weights": _read_weights(self.weights, labels)})

    def _form(self, setting: Setting, factors: Array, l1: float, norm: Array | float) -> Grouped:
        """Several outputs share each group. Its default weight is the root of its number of penalized columns."""
        inside = _is_inside(factors)
        weights = np.sqrt(np.bincount(self.groups, inside)) if self.weights is None else self.weights
        weight = np.multiply(
            norm, weights[self.groups], out=np.zeros(len(inside)), where=inside & (weights[self.groups] > 0)
        )
        penalized, excluded = setting.masks(np.where(inside, weight + l1, factors))
        group = np.where(penalized, setting.coordinates.flat(self.groups, 0), -1 - np.arange(len(penalized)))
        return Grouped(
            penalized, excluded, l1 * penalized, group, np.where(penalized, setting.coordinates.flat(weight, 0.0), 0)
        )

    def members(self, factors: Array) -> list[Array]:
        """The penalized columns of each group that has several."""
        inside, groups = np.flatnonzero(_is_inside(factors)), np.asarray(self.groups)
        order = inside[groups[inside].argsort(kind="stable")]
        return [js for js in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(js) > 1]

    def _orthonormal(self, setting: Setting) -> tuple[Array, list[tuple[Array, Array]]]:
        """The factors, without the directions that a group does not span, and the mixes of columns of length 1."""
        factors, length, mixes = setting.factors.copy(), setting.length(), []
        for js in self.members(factors):
            squares, axes = np.linalg.eigh(setting.gram(js) / np.outer(length[js], length[js]))
            spanned = squares > _RANK_TOLERANCE * squares[-1]
            mixes.append((js, axes * spanned / np.sqrt(np.where(spanned, squares, 1))))
            factors[js[~spanned]] = np.inf
        return factors, mixes


def _is_inside(factors: Array) -> Array:
    return (factors > 0) & np.isfinite(factors)


@dataclass(frozen=True)
class GroupLasso(GroupPenalty):
    """λ Σ ω ‖t b‖₂ over groups of columns, each of which is selected whole or not at all.

    Parameters
    ----------
    groups : sequence or mapping, optional
        One label for each column, or a mapping from a label to terms or columns. By default each term is a group.
    weights : float, sequence or mapping, optional
        ω, for all groups, for each in the order they first occur, or by label. By default the root of a group's rank
        (of its size, without `orthonormalize`).
    orthonormalize : bool, default True
        Penalize each group's contribution to the fit, as grpreg does, so that its coding does not matter.
    adaptive : bool, default False
        Divide ω by the group's norm in the first estimate of `AdaptiveLasso`. A group that is 0 there stays out.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ race + smoke + poly(age, 2)", births, penalty=penreg.GroupLasso(), lam=90).selected
    ['race[T.other]', 'race[T.white]', 'smoke', 'poly(age, 2)[1]', 'poly(age, 2)[2]']
    """

    groups: Groups | None = None
    weights: Numbers | Mapping[Hashable, float] | None = None
    orthonormalize: bool = True
    adaptive: bool = False

    @property
    def name(self) -> str:
        return "adaptive " * bool(self.adaptive) + "group lasso"

    @property
    def takes_partitions(self) -> bool:  # type: ignore[override]
        return not self.adaptive

    def bind(self, setting: Setting) -> Binding:
        factors, mixes = self._orthonormal(setting) if self.orthonormalize else (setting.factors, [])
        length = setting.length() if self.orthonormalize else 1.0
        with np.errstate(divide="ignore"):
            norm = 1 / self._first_norms(setting, length, mixes) if self.adaptive else 1.0
        return Binding(self._form(setting, factors, 0.0, norm), setting.stretch() * length, mixes)

    def _first_norms(self, setting: Setting, length: Array | float, mixes: list[tuple[Array, Array]]) -> Array:
        """That of each column's group, in the coordinates that the penalty acts on."""
        first = setting.first_fits.automatic_slopes() * length
        for js, mix in mixes:  # whose columns are orthogonal
            squares = (mix**2).sum(axis=0)
            first[:, js] = first[:, js] @ mix / np.where(squares > 0, squares, 1)
        groups = np.asarray(self.groups)
        return np.sqrt(np.bincount(groups, (first**2).sum(axis=0) * _is_inside(setting.factors)))[groups]


@dataclass(frozen=True)
class SparseGroupLasso(GroupPenalty):
    """λ (r ‖t b‖₁ + (1 - r) Σ ω ‖t b‖₂), which selects groups and also columns within them.

    Parameters
    ----------
    l1_ratio : float or list of float, default 0.5
        r, from 0 (the group lasso, not orthonormalized) to 1 (the lasso). A list is tuned together with λ.
    groups, weights
        As for `GroupLasso`. ω is the root of a group's size by default; Wu and Lange use 1.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ race + smoke + poly(age, 2)", births, penalty=penreg.SparseGroupLasso(), lam=90).selected
    ['race[T.other]', 'race[T.white]', 'smoke', 'poly(age, 2)[1]', 'poly(age, 2)[2]']
    """

    l1_ratio: Tunable = 0.5
    groups: Groups | None = None
    weights: Numbers | Mapping[Hashable, float] | None = None
    name = "sparse group lasso"
    second_parameters = ("l1_ratio",)

    def __post_init__(self) -> None:
        self._check_tunable("l1_ratio", 0, 1)

    def bind(self, setting: Setting) -> Binding:
        ratio = one(self.l1_ratio)
        return Binding(self._form(setting, setting.factors, ratio, 1 - ratio), setting.stretch())


def _read_groups(groups: Any, names: Names, penalized: Array) -> tuple[Array, list[Any]]:
    """Return each column's group number, and the groups' labels."""
    p = len(penalized)
    if isinstance(groups, pd.Series) and set(groups.index) >= set(names.columns):
        groups = groups.loc[list(names.columns)]
    if groups is not None and not isinstance(groups, Mapping):
        if isinstance(groups, str) or np.ndim(np.asarray(groups, object)) != 1 or len(groups) != p:
            raise ValueError(
                f"groups must give one label for each of the {p} columns (not the intercept), or map labels to terms."
            )
        if any(isinstance(label, list | set | np.ndarray) for label in groups):
            raise ValueError("groups holds lists. Give one label a column, or a mapping from a label to its columns.")
        numbers, labels = pd.factorize(pd.Series(groups))
        members = None
    else:
        numbers, members = np.full(p, -1), names.terms if groups is None else groups
        for number, given in enumerate(members.values()):
            for j in given if groups is None else _positions(given, names):
                if numbers[j] not in (-1, number):
                    raise ValueError(f"groups puts the column {names.columns[j]!r} in two groups. Choose one.")
                numbers[j] = number
    if (uncovered := (numbers < 0) & penalized).any():
        raise ValueError(
            f"groups does not cover the column {names.columns[uncovered.argmax()]!r}. "
            "Put every column in a group, or name it in unpenalized."
        )
    return np.maximum(numbers, 0).astype(np.intp), list(labels if members is None else members)


def _positions(given: Any, names: Names) -> list[int]:
    listed = [given] if np.ndim(np.asarray(given, object)) == 0 and not isinstance(given, set) else given
    return [j for name in listed for j in names.positions(name, "groups")]


def _read_weights(weights: Any, labels: list[Any]) -> Array | None:
    if weights is None:
        return None
    if isinstance(weights, Mapping | pd.Series):
        if absent := [label for label in labels if label not in weights]:
            raise ValueError(f"weights has no entry for the group {absent[0]!r}.{did_you_mean(absent[0], weights)}")
        weights = [weights[label] for label in labels]
    elif np.ndim(weights) == 0:
        weights = [weights] * len(labels)
    if len(weights) != len(labels):
        raise ValueError(f"The penalty's weights has {len(weights)} entries, but there are {len(labels)} groups.")
    return np.array([check_number("A group's weight", weight, 0) for weight in weights] or [1.0])
