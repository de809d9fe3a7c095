"""R's functions that make factors."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from penreg.design.formula.bases import State, observed
from penreg.design.formula.contrasts import CONTRASTS, Contrast
from penreg.design.frames.values import (
    Factor,
    Value,
    as_factor,
    as_numbers,
    examples,
    level_name,
    plain_level,
    recode_strictly,
)
from penreg.design.limits import check_size
from penreg.errors import did_you_mean


def as_list(values: Any) -> list[Any]:
    return [plain_level(value) for value in np.array(values, dtype=object).ravel()]


def learn_factor(x: Value, levels: Any = None, labels: Any = None) -> State:
    """As in R, values that `levels` leaves out become missing."""
    if levels is None and labels is None:
        return {}
    factor = as_factor(x).without_unused()
    levels = factor.levels if levels is None else as_list(levels)
    left_out = factor[factor.recode(levels).codes < 0].without_unused().levels
    labels = levels if labels is None else as_list(labels)
    if len(labels) != len(levels):
        raise ValueError(f"It has {len(levels)} levels but {len(labels)} labels.")
    return {"levels": list(map(portable_level, [*levels, *left_out])), "labels": list(map(portable_level, labels))}


def apply_factor(x: Value, levels: Any = None, labels: Any = None) -> Factor:
    factor = replace(as_factor(x), declared=True)
    if levels is None:
        return factor
    codes = recode_strictly(factor, levels, "It").codes
    return Factor(np.where(codes < len(labels), codes, -1), tuple(labels)).recode(list(dict.fromkeys(labels)))


def portable_level(level: Any) -> Any:
    """Return a level as JSON can hold it. Levels also match by name, so the text of any other type will do."""
    finite = isinstance(level, float) and np.isfinite(level)
    return level if finite or type(level) in (str, int, bool) else level_name(level)


def with_contrast(x: Value, contrasts: Any = None, levels: Any = None) -> Factor:
    """`C(x, contrast)`, with one of formulaic's contrasts."""
    if isinstance(levels, int | float):
        raise ValueError("Its third argument is a list of levels, and not R's number of contrasts.")
    factor = apply_factor(x, **learn_factor(x, levels))
    if contrasts in list(CONTRASTS.values()):
        contrasts = contrasts()
    if contrasts is not None and not (isinstance(contrasts, Contrast) or hasattr(contrasts, "get_coding_matrix")):
        raise ValueError(f"The contrast must be one of {', '.join(CONTRASTS)}.")
    return replace(factor, contrast=contrasts)


def learn_relevel(x: Value, ref: Any) -> State:
    """As in R, a number is the position of a level, counted from 1."""
    if not isinstance(x, Factor):
        raise ValueError("It takes text or a factor. For numbers, write relevel(factor(x), ref='2').")
    names = list(map(level_name, x.levels))
    if isinstance(ref, int | float) and not isinstance(ref, bool) and ref in range(1, len(names) + 1):
        return {"ref": names[int(ref) - 1]}
    if level_name(ref) not in names:
        raise ValueError(f"{ref!r} is not a level.{did_you_mean(ref, names)} The levels are {examples(names, 10)}.")
    return {"ref": level_name(ref)}


def apply_relevel(x: Value, ref: str) -> Factor:
    factor = replace(as_factor(x), declared=True)
    return factor.recode(sorted(factor.levels, key=lambda level: level_name(level) != ref))


def learn_cut(x: Value, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True) -> State:
    edges = np.sort(as_numbers(breaks).ravel())
    if len(edges) == 1:
        values = observed(x)
        check_size(len(values), int(edges[0]), "cut()")
        edges = np.linspace(values.min(), values.max(), int(edges[0]) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    if len(edges) < 3 or not (np.diff(edges) > 0).all():
        raise ValueError("The breaks must differ, and make at least two intervals.")
    names = _interval_names(edges, right, include_lowest) if labels is None else list(map(level_name, as_list(labels)))
    if len(set(names)) != len(edges) - 1:
        raise ValueError(f"It needs {len(edges) - 1} different labels.")
    return {"edges": edges.tolist(), "labels": names, "include_lowest": bool(include_lowest), "right": bool(right)}


def _interval_names(edges: Any, right: bool, include_lowest: bool) -> list[str]:
    spellings = ([f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges] for digits in range(3, 18))
    texts = next(texts for texts in spellings if len(set(texts)) == len(texts))
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def apply_cut(x: Value, edges: list[float], labels: list[str], include_lowest: bool, right: bool) -> Factor:
    values = as_numbers(x)
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0]], codes[values == edges[-1]] = 0, len(labels) - 1
    return Factor(np.where(codes < len(labels), codes, -1), tuple(map(level_name, labels)))


def interaction(*columns: Value, sep: str = ".") -> Factor:
    """Return a level for each combination that occurs, with the first column varying fastest."""

    def cross(first: Factor, second: Factor) -> Factor:
        width = len(first.levels)
        pairs = as_factor(np.where((first.codes < 0) | (second.codes < 0), np.nan, first.codes + width * second.codes))
        parts = ((first.levels[pair % width], second.levels[pair // width]) for pair in pairs.levels)
        names = tuple(sep.join(map(level_name, part)) for part in parts)
        if len(set(names)) < len(names):
            raise ValueError(f"Two combinations have the same name. Pass another sep= than {sep!r}.")
        return Factor(pairs.codes, names)

    return reduce(cross, map(apply_factor, columns))
