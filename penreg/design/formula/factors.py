"""R's functions that make factors."""

import math
from collections.abc import Mapping, Set
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.formula.arithmetic import argument, as_result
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
    read_values,
    recode_strictly,
)
from penreg.errors import did_you_mean, match_option
from penreg.limits import check_size

MISSING_LEVEL = "<NA>"
CONTRAST_WORDS = {name.removeprefix("contr."): name for name in CONTRASTS if name.startswith("contr.")}
ORDERINGS: dict[str, Any] = {name: getattr(np, name) for name in ("mean", "median", "min", "max", "sum")}
ORDERINGS["length"] = len


def as_list(values: Any) -> list[Any]:
    values = list(values) if isinstance(values, Set | Mapping) else values
    return [plain_level(value) for value in np.array(values, dtype=object).ravel()]


def learn_factor(
    x: Value, levels: Any = None, labels: Any = None, exclude: Any = math.nan, ordered: Any = None
) -> State:
    """As in R, values that `levels` leaves out or `exclude` names become missing. exclude=NULL makes NA a level."""
    state: State = {"keeps_missing": True} if exclude is None else {}
    excluded = {level_name(level) for level in as_list(exclude) if pd.notna(level)}
    if ordered is not None:
        state["ordered"] = bool(ordered)
    if levels is None and labels is None and not (excluded or ordered):
        return state
    factor = apply_factor(x, **state).without_unused()
    levels = [
        level for level in (factor.levels if levels is None else as_list(levels)) if level_name(level) not in excluded
    ]
    left_out = factor[factor.recode(levels).codes < 0].without_unused().levels
    labels = levels if labels is None else as_list(labels)
    if len(labels) != len(levels):
        raise ValueError(f"It has {len(levels)} levels but {len(labels)} labels.")
    return state | {
        "levels": list(map(portable_level, [*levels, *left_out])),
        "labels": list(map(portable_level, labels)),
    }


def apply_factor(
    x: Value, levels: Any = None, labels: Any = None, keeps_missing: bool = False, ordered: bool | None = None
) -> Factor:
    factor = add_missing(x) if keeps_missing else replace(as_factor(x), declared=True)
    ordered = factor.ordered if ordered is None else ordered
    if levels is not None or labels is not None:
        if len(labels) > len(levels):
            raise ValueError("It has more labels than levels.")
        codes = recode_strictly(factor, levels, "It").codes
        factor = Factor(np.where(codes < len(labels), codes, -1), tuple(labels)).recode(list(dict.fromkeys(labels)))
    return replace(factor, ordered=ordered)


def add_missing(x: Value, ifany: bool = False) -> Factor:
    """A level that no row has is dropped anyway, so `ifany` changes nothing."""
    factor = as_factor(x)
    if MISSING_LEVEL in factor.levels:
        return factor
    codes = np.where(factor.codes < 0, len(factor.levels), factor.codes)
    return replace(factor, codes=codes, levels=(*factor.levels, MISSING_LEVEL), declared=True)


def learn_reorder(x: Value, by: Value, fun: str = "mean", decreasing: bool = False, na_rm: bool = True) -> State:
    """Sort the levels by a summary of `by`, whose missing values are passed over."""
    factor, values = as_factor(x).without_unused(), as_numbers(by)
    summarize = ORDERINGS[match_option("FUN", fun, ORDERINGS)]
    groups = pd.Series(values).dropna().groupby(pd.Series(factor.codes)).agg(lambda group: summarize(group))
    order = groups.reindex(range(len(factor.levels))).sort_values(ascending=not decreasing, kind="stable").index
    levels = [portable_level(factor.levels[code]) for code in order]
    return {"levels": levels, "labels": levels}


def learn_scores(x: Value) -> State:
    """A factor's scores are its codes from 1. Text that holds numbers has those, and nothing to learn."""
    if isinstance(x, Factor) and (x.declared or np.isnan(scores(x)).all()):
        return {"levels": list(map(portable_level, x.levels))}
    return {}


def scores(x: Value, levels: Any = None) -> Any:
    if levels is not None:
        codes = recode_strictly(as_factor(x), levels, "It").codes
        return np.where(codes < 0, np.nan, codes + 1)
    return pd.to_numeric(x.labels(), errors="coerce").astype(float) if isinstance(x, Factor) else as_result(argument(x))


def paste(*parts: Value, sep: str = " ") -> Factor:
    """As in R, a missing value becomes the text NA."""

    def texts(part: Value) -> Any:
        factor = as_factor(np.array([part], object) if np.isscalar(part) else part)
        names = [level_name(level).upper() if isinstance(level, bool) else level_name(level) for level in factor.levels]
        return np.array([*names, "NA"], object)[factor.codes]

    return apply_factor(read_values(reduce(lambda left, right: left + sep + right, map(texts, parts)), "It"))


def portable_level(level: Any) -> Any:
    """Return a level as JSON can hold it. Levels also match by name, so the text of any other type will do."""
    finite = isinstance(level, float) and np.isfinite(level)
    return level if finite or type(level) in (str, int, bool) else level_name(level)


def with_contrast(x: Value, contrasts: Any = None, levels: Any = None, base: Any = None) -> Factor:
    """`C(x, contrast)`, with one of formulaic's contrasts. As in R, `base` is the position of the reference."""
    if isinstance(levels, int | float):
        raise ValueError(
            "Its third argument is a list of levels, and not R's number of contrasts. For a linear or quadratic trend "
            "over the levels, write poly(as.numeric(g), 1) or poly(as.numeric(g), 2)."
        )
    factor = apply_factor(x, **learn_factor(x, levels))
    if isinstance(contrasts, str):
        contrasts = CONTRASTS.get(CONTRAST_WORDS.get(contrasts, contrasts), contrasts)
    if contrasts in list(CONTRASTS.values()):
        contrasts = contrasts()
    if base is not None:
        if contrasts is not None and (getattr(contrasts, "kind", None) != "Treatment" or contrasts.arguments):
            raise ValueError("base goes with treatment contrasts alone, as in C(x, base=2).")
        contrasts = Contrast("Treatment", True, (), {"position": base})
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


def learn_cut(
    x: Value,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> State:
    edges = np.sort(as_numbers(breaks).ravel())
    if len(edges) == 1:
        values = observed(x)
        check_size(len(values), int(edges[0]), "cut()")
        edges = np.linspace(values.min(), values.max(), int(edges[0]) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    if len(edges) < 3 or not (np.diff(edges) > 0).all():
        raise ValueError("The breaks must differ, and make at least two intervals.")
    is_given = labels is not None and labels is not False
    names = (
        list(map(level_name, as_list(labels))) if is_given else _interval_names(edges, right, include_lowest, dig_lab)
    )
    if len(set(names)) != len(edges) - 1:
        raise ValueError(f"It needs {len(edges) - 1} different labels.")
    state = {"edges": edges.tolist(), "labels": names, "include_lowest": bool(include_lowest), "right": bool(right)}
    return state | ({"form": "codes"} if labels is False else {"form": "ordered"} if ordered_result else {})


def _interval_names(edges: Any, right: bool, include_lowest: bool, least: int) -> list[str]:
    spellings = (
        [f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges] for digits in range(min(int(least), 17), 18)
    )
    texts = next(texts for texts in spellings if len(set(texts)) == len(texts))
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def apply_cut(
    x: Value, edges: list[float], labels: list[str], include_lowest: bool, right: bool, form: str = ""
) -> Value:
    if len(edges) != len(labels) + 1:
        raise ValueError("Its breaks do not match its labels.")
    values = as_numbers(x)
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0]], codes[values == edges[-1]] = 0, len(labels) - 1
    factor = Factor(np.where(codes < len(labels), codes, -1), tuple(map(level_name, labels)), ordered=form == "ordered")
    return scores(factor, factor.levels) if form == "codes" else factor


def interaction(*columns: Value, sep: str = ".", drop: bool = True) -> Factor:
    """Return a level for each combination that occurs, whatever `drop` is, with the first column varying fastest."""

    def cross(first: Factor, second: Factor) -> Factor:
        width = len(first.levels)
        pairs = as_factor(np.where((first.codes < 0) | (second.codes < 0), np.nan, first.codes + width * second.codes))
        parts = ((first.levels[pair % width], second.levels[pair // width]) for pair in pairs.levels)
        names = tuple(sep.join(map(level_name, part)) for part in parts)
        if len(set(names)) < len(names):
            raise ValueError(f"Two combinations have the same name. Pass another sep= than {sep!r}.")
        return Factor(pairs.codes, names)

    return reduce(cross, map(apply_factor, columns))
