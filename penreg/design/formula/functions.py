"""The operators and functions that a formula may use without running anyone's code."""

import math
import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.design.formula import bases, factors
from penreg.design.formula.bases import State
from penreg.design.formula.contrasts import CONTRASTS
from penreg.design.formula.stateful import FORMULAIC_TRANSFORMS
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import Basis, Factor, Survival, Value, as_factor, logical, missing_rows, read_values
from penreg.design.limits import MAX_TERMS


class Learned(NamedTuple):
    """A transform whose state comes from the training data: `apply(x, **learn(x, ...))`."""

    learn: Callable[..., State]
    apply: Callable[..., Value]


def _numbers(value: Any) -> Any:
    return require_numbers(value, "Its argument")


def _result(values: Any) -> Any:
    """Return what NumPy computed as a value, or as a Python number."""
    if np.ndim(values) == 2:
        return Basis.numbered(values)
    return values if np.ndim(values) else float(values)


def _numeric(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    """Make `function` work in float64, so that no integer overflows."""

    def compute(*arguments: Any) -> Any:
        if len(arguments) != arity:  # NumPy would write its result into a further argument
            raise ValueError(f"It takes {arity} argument{'s' * (arity > 1)}, not {len(arguments)}.")
        return _result(function(*_conform(arguments)))

    return compute


def _conform(arguments: Any) -> list[Any]:
    """Return the arguments as numbers. A column that meets several columns applies to each."""
    arrays = [_numbers(argument) for argument in arguments]
    wide = any(array.ndim == 2 for array in arrays)
    return [array[:, None] if wide and array.ndim == 1 else array for array in arrays]


def _fold(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: _result(reduce(function, _conform(arguments)))


def _truth(values: Any, *inputs: Any) -> Any:
    """Return a logical value that is missing wherever an input is."""
    unknown = reduce(operator.or_, map(pd.isna, inputs))
    return logical(np.where(unknown, np.nan, values)) if np.ndim(values) else bool(values)


def _like(column: Any, constant: Any) -> Any:
    """Return text that spells a date or a truth value as what `column` holds, as R does."""
    if not isinstance(constant, str):
        return constant
    if isinstance(column, BooleanArray):
        return {"true": True, "false": False}.get(constant.lower(), constant)
    is_date = isinstance(column, np.ndarray) and re.match(r"\d{4}-\d\d-\d\d\b", constant)
    return float(read_values([pd.Timestamp(constant)], "The date")[0]) if is_date else constant


def _compare(function: Callable[..., Any], left: Any, right: Any) -> Any:
    left, right = _like(right, left), _like(left, right)
    if not any(isinstance(side, Factor | str) for side in (left, right)):
        left, right = _conform([left, right])
        return _truth(function(left, right), left, right)
    if function not in (operator.eq, operator.ne):
        raise ValueError("Text can be compared only with == and !=.")
    left, right = (_names(side) for side in (left, right))
    return _truth(function(left, right), left, right)


def _names(value: Any) -> Any:
    if np.isscalar(value):
        return factors.level_name(value)
    factor = as_factor(value)
    return Factor(factor.codes, tuple(map(factors.level_name, factor.levels))).labels()


def _logic(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *sides: function(*map(logical, np.broadcast_arrays(*map(np.atleast_1d, _conform(sides)))))


def _is_in(x: Value, options: Any) -> Value:
    return logical(as_factor(x).recode([_like(x, option) for option in factors.as_list(options)]).codes + 1.0)


def _sequence(first: Any, last: Any) -> list[float]:
    if not (isinstance(first, int | float) and isinstance(last, int | float) and abs(last - first) < MAX_TERMS):
        raise ValueError("Within a function, a:b counts from one number to another. For a product, write a * b.")
    step = 1 if last >= first else -1
    return [first + step * count for count in range(int(abs(last - first)) + 1)]


def _ifelse(test: Value, yes: Any, no: Any) -> Value:
    condition = _numbers(test)
    if any(isinstance(side, Factor | str) for side in (yes, no)):
        yes, no = (side.labels() if isinstance(side, Factor) else np.array(side, dtype=object) for side in (yes, no))
        return factors.apply_factor(
            read_values(np.where(np.isnan(condition), None, np.where(condition, yes, no)), "It")
        )
    return np.where(np.isnan(condition), np.nan, np.where(condition, _numbers(yes), _numbers(no)))


def _log(x: Value, base: float = math.e) -> Any:
    return _result(np.log(_numbers(x)) / np.log(_numbers(base)))


def _as_numeric(x: Value) -> Any:
    if not isinstance(x, Factor):
        return _result(_numbers(x))
    if x.declared:
        raise ValueError("A factor's codes are not its values. Write as.numeric(as.character(x)) for the values.")
    return pd.to_numeric(x.labels(), errors="coerce").astype(float)


def _columns(*columns: Value, **named: Value) -> Basis:
    arrays = [np.atleast_1d(_numbers(column)) for column in (*columns, *named.values())]
    length = max(map(len, arrays))
    return _result(np.column_stack([np.broadcast_to(array, (length, *array.shape[1:])) for array in arrays]))


def _surv(time: Value, time2: Value = None, event: Value = None) -> Survival:
    if time2 is None and event is None:
        event = 1
    if isinstance(status := time2 if event is None else event, Factor):
        require_numbers(status, "The status", " Say which is the event, as in Surv(time, status == 'dead').")
    return Survival.numbered(_columns(*(column for column in (time, time2, event) if column is not None)).matrix)


def _statistic(function: Callable[..., Any]) -> Learned:
    """Make a summary of the training data, such as its mean, which new rows must not compute afresh."""

    def learn(x: Value, *arguments: Any, na_rm: bool = True, **keywords: Any) -> State:
        return {"value": np.asarray(function(bases.observed(x), *arguments, **keywords), float).tolist()}

    return Learned(learn, lambda x, value: value)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


_ELEMENTWISE = ["abs", "sqrt", "exp", "expm1", "exp2", "log1p", "log2", "log10", "floor", "trunc", "sign", "square"]
_ELEMENTWISE += ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_R_NAMES = {"ceiling": "ceil", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh"}
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_FACTOR = Learned(factors.learn_factor, factors.apply_factor)

CONSTANTS = {"T": True, "F": False, "pi": math.pi, "np.pi": math.pi, "np.inf": math.inf, "np.nan": math.nan}

FUNCTIONS: dict[str, Any] = {
    "(": lambda x: x,
    "I": lambda x: x,
    "+": _fold(np.add),
    "-": _numeric(np.negative),
    "*": _numeric(np.multiply, 2),
    "/": _numeric(np.divide, 2),
    "^": _numeric(np.power, 2),
    "%%": _numeric(np.mod, 2),
    "%/%": _numeric(np.floor_divide, 2),
    "%in%": _is_in,
    ":": _sequence,
    "&": _logic(operator.and_),
    "|": _logic(operator.or_),
    "!": _logic(operator.invert),
    **{symbol: partial(_compare, getattr(operator, name)) for symbol, name in _COMPARISONS.items()},
    **{prefix + name: _numeric(getattr(np, name)) for name in _ELEMENTWISE for prefix in ("", "np.")},
    **{spelt: _numeric(getattr(np, name)) for r_name, name in _R_NAMES.items() for spelt in (r_name, f"np.{name}")},
    "log": _log,
    "np.log": _numeric(np.log),
    "np.power": _numeric(np.power, 2),
    "round": lambda x, digits=0: _result(np.round(_numbers(x), int(digits))),
    **dict.fromkeys(["pmin", "np.minimum"], _fold(np.minimum)),
    **dict.fromkeys(["pmax", "np.maximum"], _fold(np.maximum)),
    "ifelse": _ifelse,
    "is.na": lambda x: logical(missing_rows(x).astype(float)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: _result(np.trunc(_as_numeric(x))),
    "as.character": lambda x: Factor(as_factor(x).codes, as_factor(x).levels, declared=False),
    "c": lambda *items: [one for item in items for one in factors.as_list(item)],
    "cbind": _columns,
    "Surv": _surv,
    "offset": lambda x: _result(_numbers(x)),
    "strata": partial(factors.interaction, sep=", "),
    "interaction": factors.interaction,
    "factor": _FACTOR,
    "as.factor": _FACTOR,
    "C": factors.with_contrast,
    **CONTRASTS,
    "relevel": Learned(factors.learn_relevel, factors.apply_relevel),
    "cut": Learned(factors.learn_cut, factors.apply_cut),
    "scale": Learned(bases.learn_scale, bases.apply_scale),
    "center": Learned(partial(bases.learn_scale, scale=False), bases.apply_scale),
    "standardize": Learned(partial(bases.learn_scale, ddof=0), bases.apply_scale),
    "poly": Learned(bases.learn_poly, bases.apply_poly),
    "bs": Learned(bases.learn_bs, bases.apply_bs),
    "ns": Learned(bases.learn_ns, bases.apply_ns),
    "cr": FORMULAIC_TRANSFORMS["natural_cubic_spline"],
    "cc": FORMULAIC_TRANSFORMS["cyclic_cubic_spline"],
    "mean": _statistic(lambda x: x.mean()),
    "median": _statistic(lambda x: np.median(x)),
    "min": _statistic(lambda x: x.min()),
    "max": _statistic(lambda x: x.max()),
    "sum": _statistic(lambda x: x.sum()),
    "sd": _statistic(lambda x: x.std(ddof=1)),
    "var": _statistic(lambda x: x.var(ddof=1)),
    "np.std": _statistic(lambda x: x.std()),
    "quantile": _statistic(_quantile),
}
FUNCTIONS |= {f"np.{name}": FUNCTIONS[name] for name in ("mean", "median", "min", "max")}
