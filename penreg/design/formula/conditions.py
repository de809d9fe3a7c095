"""Comparisons and logic. A condition is missing wherever what it asks about is."""

import datetime
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.design.formula.arithmetic import argument, broadcast
from penreg.design.formula.bases import State
from penreg.design.formula.factors import apply_factor, as_list, portable_level
from penreg.design.formula.syntax import COMPARISONS
from penreg.design.frames.values import Factor, Value, as_factor, level_name, logical, read_values, recode_strictly

_OPERATORS = dict(
    zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
)


def _truth(values: Any, *inputs: Any) -> Any:
    """Return a logical value that is missing wherever an input is."""
    unknown = reduce(operator.or_, map(pd.isna, inputs))
    return logical(np.where(unknown, np.nan, values)) if np.ndim(values) else bool(values)


def _like(column: Any, constant: Any) -> Any:
    """Return text that spells a date or a truth value as what `column` holds, as R does."""
    if isinstance(constant, datetime.date | datetime.timedelta):
        return float(argument(constant))
    if not isinstance(constant, str):
        return constant
    if isinstance(column, BooleanArray):
        return {"true": True, "false": False}.get(constant.lower(), constant)
    is_date = isinstance(column, np.ndarray) and re.match(r"\d{4}-\d\d-\d\d\b", constant)
    return float(read_values([pd.Timestamp(constant)], "The date")[0]) if is_date else constant


def learn_order(*sides: Any) -> State:
    """The levels of an ordered factor among these, since new rows may bring it as plain text."""
    ordered = [side for side in sides if isinstance(side, Factor) and side.ordered]
    return {"levels": list(map(portable_level, ordered[0].levels))} if ordered else {}


def compare(symbol: str, left: Any, right: Any, levels: Any = None) -> Any:
    function, left, right = _OPERATORS[symbol], _alike(left, right), _alike(right, left)
    if isinstance(left, pd.Series) or isinstance(right, pd.Series):
        return _truth(function(left, right).to_numpy(float, na_value=np.nan), left, right)
    if levels is not None and symbol not in ("==", "!="):
        left, right = _ranks(left, levels), _ranks(right, levels)
    if not any(isinstance(side, Factor | str) for side in (left, right)):
        left, right = broadcast([left, right])
    elif symbol in ("==", "!="):
        left, right = _names(left), _names(right)
    else:
        raise ValueError("Text can be compared only with == and !=, unless it is ordered(x, levels=c(...)).")
    return _truth(function(left, right), left, right)


def _ranks(side: Any, levels: Sequence[Any]) -> Any:
    codes = recode_strictly(as_factor(np.array([side], object) if np.isscalar(side) else side), levels, "It").codes
    return float(codes[0]) if np.isscalar(side) else np.where(codes < 0, np.nan, codes)


def learn_chain(*links: Any) -> State:
    return learn_order(*links) | {"is_chained": True}


def chain(*links: Any, is_chained: bool = False, levels: Any = None) -> Any:
    """a < b < c is a < b & b < c. A model that was saved without that state was fitted to (a < b) < c."""
    sides, symbols = links[::2], links[1::2]
    if not is_chained:
        return reduce(
            lambda left, link: compare(link[0], left, link[1]), zip(symbols, sides[1:], strict=True), sides[0]
        )
    pairs = zip(symbols, pairwise(sides), strict=True)
    return reduce(logic(operator.and_), (compare(symbol, left, right, levels) for symbol, (left, right) in pairs))


def own_type(column: pd.Series, value: Value) -> Any:
    """Return the column itself if its `value` would compare otherwise: single precision, long integers, time zones."""
    dtype = column.dtype
    is_long = dtype.kind in "iu" and (np.abs(value) >= 2**53).any()
    is_single = dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8
    return column if is_long or is_single or isinstance(dtype, pd.DatetimeTZDtype) else value


def _in_type_of(column: pd.Series, constant: Any) -> Any:
    if isinstance(constant, str | datetime.date) and isinstance(column.dtype, pd.DatetimeTZDtype):
        return moment if (moment := pd.Timestamp(constant)).tz else moment.tz_localize(column.dtype.tz)
    is_float = isinstance(constant, float) and column.dtype.kind == "f"
    return np.dtype(f"f{column.dtype.itemsize}").type(constant) if is_float else constant


def _alike(side: Any, other: Any) -> Any:
    """One side of a comparison, in the type of the other. A column in its own type meets its like or a constant."""
    if isinstance(side, pd.Series):
        is_days = side.dtype.kind == "M" and isinstance(other, int | float)
        return read_values(side, "It") if is_days or isinstance(other, np.ndarray | Factor | BooleanArray) else side
    return _in_type_of(other, side) if isinstance(other, pd.Series) else _like(other, side)


def _names(value: Any) -> Any:
    if np.isscalar(value):
        return level_name(value)
    factor = as_factor(value)
    return Factor(factor.codes, tuple(map(level_name, factor.levels))).labels()


def logic(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *sides: function(*map(logical, np.broadcast_arrays(*map(np.atleast_1d, broadcast(sides)))))


def learn_members(x: Value, options: Any) -> State:
    """The values of a column on the right of %in% are those of the training data."""
    if isinstance(options, Factor | np.ndarray | BooleanArray | pd.Series):
        return {"members": list(map(portable_level, as_factor(read_values(options, "It")).without_unused().levels))}
    return {}


def is_in(x: Value, options: Any, members: Any = None) -> Value:
    wanted = [_alike(option, x) for option in as_list(options if members is None else members)]
    if isinstance(x, pd.Series) and members is None:
        return logical(x.isin(wanted).to_numpy(float))
    x = read_values(x, "It") if isinstance(x, pd.Series) else x
    return logical(as_factor(x).recode(wanted).codes + 1.0)


def as_logical(x: Value) -> Value:
    if not isinstance(x, Factor):
        return logical(np.atleast_1d(argument(x)))
    known = dict.fromkeys(["TRUE", "True", "true", "T"], 1.0) | dict.fromkeys(["FALSE", "False", "false", "F"], 0.0)
    return logical(np.array([*(known.get(level_name(level), np.nan) for level in x.levels), np.nan])[x.codes])


def ifelse(test: Value, yes: Any, no: Any) -> Value:
    condition = argument(test)
    if any(isinstance(side, Factor | str) for side in (yes, no)):
        yes, no = (side.labels() if isinstance(side, Factor) else np.array(side, dtype=object) for side in (yes, no))
        return apply_factor(read_values(np.where(np.isnan(condition), None, np.where(condition, yes, no)), "It"))
    return np.where(np.isnan(condition), np.nan, np.where(condition, argument(yes), argument(no)))
