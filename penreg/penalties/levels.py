"""Merging the levels of factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

from penreg.arrays import Array
from penreg.levels import Levels
from penreg.penalties.base import Binding, Names, Setting
from penreg.penalties.differences import DifferencePenalty, steps

MOST_NOMINAL_LEVELS = 200  # whose pairs are 19,900


@dataclass(frozen=True)
class FusedLevels(DifferencePenalty):
    """Merges the levels of each factor that do not differ, whichever is the reference. The summary says which.

    It penalizes the differences of all pairs of levels, or of neighbours if the factor is ordered. Other columns, those
    of interactions too, get the lasso. A factor that is not ordered may have up to 200 levels.

    Parameters
    ----------
    adaptive : bool, default True
        Divide each difference's penalty by its size in the unpenalized fit, as the adaptive lasso does.

    Examples
    --------
    >>> import penreg
    >>> claims = penreg.datasets.load("insurance")
    >>> formula = "Claims ~ factor(District) + Group + Age + offset(log(Holders))"
    >>> penreg.glm(formula, claims, "poisson", penreg.FusedLevels()).params.filter(like="District").round(3).tolist()
    [0.0, 0.0, 0.201]
    """

    adaptive: bool = True
    _factors: Mapping[str, Levels] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def name(self) -> str:
        return "adaptive " * bool(self.adaptive) + "fused levels"

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        merged = {}
        for term, levels in names.factors.items():
            own = factors[list(names.terms[term])]
            if ((own > 0) & np.isfinite(own)).any():
                _check(term, levels, own)
                merged[term] = levels
        object.__setattr__(named := replace(self), "_factors", merged)
        return named

    def bind(self, setting: Setting) -> Binding:
        factors, alone = setting.factors, (setting.factors > 0) & np.isfinite(setting.factors)
        parts, mixes = [], []
        for levels in self._factors.values():
            columns, shares = cast(Array, levels.columns), _shares(setting, cast(Array, levels.columns))
            alone[columns[columns >= 0]] = False
            parts.append(_pairs(setting, columns[shares > 0], shares[shares > 0], levels.is_ordered))
            mixes += [] if shares.all() else [_filling_in(columns, shares, levels.is_ordered)]
        js = np.flatnonzero(alone)
        parts.append((np.full(len(js), -1), js, factors[js], setting.scale[js]))
        first, second, weights, sizes = map(np.concatenate, zip(*parts, strict=True))
        rows = steps(first, second, len(factors))
        if self.adaptive:
            with np.errstate(divide="ignore"):  # levels that the first fit has equal stay so
                sizes = 1 / np.abs(setting.first_fits.dense_slopes() / setting.scale @ rows.T)
        return self._binding(setting, rows, weights * sizes)._replace(mixes=mixes)

    def mergeable(self, p: int, factors: Mapping[str, Levels]) -> Array:
        return np.isin(
            range(p), [j for levels in factors.values() if levels.columns is not None for j in levels.columns]
        )

    def remarks(self, coefficients: Array, classes: Sequence[str]) -> list[str]:
        effects = np.column_stack([coefficients[:, :-1], np.zeros(len(coefficients))]).T
        lines = {term: equal_sets(levels.names, effects[levels.columns]) for term, levels in self._factors.items()}
        return [f"Merged in {term}: {line}" for term, line in lines.items() if line]


def _shares(setting: Setting, columns: Array) -> Array:
    """Of the weight, for each level."""
    shares = np.append(setting.moments.mean, 0)[columns]
    shares[columns < 0] = 1 - shares.sum()
    return shares * (shares > 1e-12)


def _pairs(setting: Setting, columns: Array, shares: Array, is_ordered: bool) -> tuple[Array, Array, Array, Array]:
    """Two columns for each row, its multiple of t, and u."""
    count, factor = len(columns), np.append(setting.factors, np.inf)[columns].min()
    a, b = (np.arange(count - 1), np.arange(1, count)) if is_ordered else np.triu_indices(count, 1)
    weight = (factor if np.isfinite(factor) else 0.0) * (1 if is_ordered else 2 / count)
    sizes = np.sqrt(shares[a] * shares[b] / (shares[a] + shares[b])) if setting.standardizes else np.ones(len(a))
    return columns[a], columns[b], np.full(len(a), weight), sizes


def _filling_in(columns: Array, shares: Array, is_ordered: bool) -> tuple[Array, Array]:
    """The mix that gives a level without rows, as in a fold, the mean of the others or of its nearest neighbours.

    Left at 0 it would take the reference's effect, and cross-validation would depend on which level that is.
    """
    places, present = np.arange(len(shares)), np.flatnonzero(shares)
    effects = np.diag(1.0 * (shares > 0))
    for level in present:
        effects[shares == 0, level] = (
            np.interp(places[shares == 0], present, present == level) if is_ordered else shares[level]
        )
    effects -= effects[columns < 0].sum(axis=0)
    return columns[columns >= 0], effects[np.ix_(columns >= 0, columns >= 0)]


def equal_sets(names: Sequence[str], values: Array) -> str:
    """The names whose rows of values are equal, as in "a = c; b = d = e"."""
    sets: dict[bytes, list[str]] = {}
    for name, row in zip(names, values + 0.0, strict=True):
        sets.setdefault(row.tobytes(), []).append(name)
    return "; ".join(" = ".join(members) for members in sets.values() if len(members) > 1)


def _check(term: str, levels: Levels, factors: Array) -> None:
    if levels.columns is None:
        raise ValueError(
            f"penalty='levels' needs treatment contrasts, and {term} has others. Write the factor without them: the "
            "fit does not depend on the reference. Or use penalty='group'."
        )
    if np.ptp(factors[np.isfinite(factors)]):
        raise ValueError(f"penalty='levels' needs one penalty_factor for all the levels of {term}. Give it by term.")
    if len(levels.names) > MOST_NOMINAL_LEVELS and not levels.is_ordered:
        raise ValueError(
            f"{term} has {len(levels.names):,} levels, and penalty='levels' takes all pairs of at most "
            f"{MOST_NOMINAL_LEVELS}. If they have an order, write ordered({term}), which merges neighbours alone. "
            "Otherwise use penalty='alasso' or 'ridge', or lump the rare levels."
        )
