"""R's arithmetic, in double precision, and its sequences."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import Basis, Value
from penreg.limits import MAX_TERMS


def argument(value: Any) -> Any:
    return require_numbers(value, "Its argument")


def as_result(values: Any) -> Any:
    """Return what NumPy computed as a value, or as a Python number."""
    if np.ndim(values) == 2:
        return Basis.numbered(values)
    return values if np.ndim(values) else float(values)


def numeric(function: Callable[..., Any], arity: int = 1) -> Callable[..., Any]:
    """Make `function` work in float64, so that no integer overflows."""

    def compute(*arguments: Any) -> Any:
        if len(arguments) != arity:  # NumPy would write its result into a further argument
            raise ValueError(f"It takes {arity} argument{'s' * (arity > 1)}, not {len(arguments)}.")
        return as_result(function(*broadcast(arguments)))

    return compute


def broadcast(arguments: Any) -> list[Any]:
    """Return the arguments as numbers. A column that meets several columns applies to each."""
    arrays = list(map(argument, arguments))
    wide = any(array.ndim == 2 for array in arrays)
    return [array[:, None] if wide and array.ndim == 1 else array for array in arrays]


def fold(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: as_result(reduce(function, broadcast(arguments)))


def log(x: Value, base: float = math.e) -> Any:
    return as_result(np.log(argument(x)) / np.log(argument(base)))


def sequence(first: Any, last: Any) -> list[float]:
    if not (isinstance(first, int | float) and isinstance(last, int | float) and abs(last - first) < MAX_TERMS):
        raise ValueError("Within a function, a:b counts from one number to another. For a product, write a * b.")
    step = 1 if last >= first else -1
    return [first + step * count for count in range(int(abs(last - first)) + 1)]


def seq(*ends: Any, **named: Any) -> list[float]:
    """`from` is one of Python's own words, so the arguments are sorted out by hand."""
    named = {"length" if name.startswith("len") else name: value for name, value in named.items()}
    named |= dict(zip([name for name in ("from", "to", "by", "length") if name not in named], ends, strict=False))
    if named.keys() == {"from"}:
        return sequence(1, named["from"])
    if named.keys() - {"from", "to", "by", "length"} or len(named) > 3 or any(map(np.ndim, named.values())):
        raise ValueError("It takes three single numbers of from, to, by and length.out.")
    first, last, by, length = named.get("from", 1), named.get("to"), named.get("by"), named.get("length")
    if last is not None and length is None:
        by = math.copysign(1, last - first) if by is None else by
        length = math.floor((last - first) / by + 1e-10) + 1 if by else 0
    if not (length and 1 <= length <= MAX_TERMS):
        raise ValueError(f"It must give between 1 and {MAX_TERMS:,} numbers. Does by have the right sign?")
    if by is None and last is not None:
        return np.linspace(first, last, math.ceil(length)).tolist()
    steps = np.arange(math.ceil(length)) * (1 if by is None else by)
    return (first + steps if "from" in named or last is None or "length" not in named else last - steps[::-1]).tolist()


def diff(x: Any) -> Any:
    if not isinstance(x, list):
        raise ValueError(
            "It takes constants, as in diff(range(x)). Compute a column's differences with pandas' diff()."
        )
    return np.diff(x).squeeze().tolist()


def find_interval(x: Value, vec: Any) -> Any:
    if (np.diff(edges := np.ravel(argument(vec))) < 0).any():
        raise ValueError("Its breaks must be in rising order.")
    return as_result(np.where(np.isnan(values := argument(x)), np.nan, edges.searchsorted(values, "right")))


def signif(x: Value, digits: int = 6) -> Any:
    values = argument(x)
    return as_result(np.reshape([float(f"{one:.{max(int(digits), 1)}g}") for one in values.ravel()], values.shape))


def pnorm(q: Value, mean: Value = 0, sd: Value = 1) -> Any:
    q, mean, sd = broadcast([q, mean, sd])
    return as_result(special.ndtr((q - mean) / sd))


def qnorm(p: Value, mean: Value = 0, sd: Value = 1) -> Any:
    p, mean, sd = broadcast([p, mean, sd])
    return as_result(mean + sd * special.ndtri(p))
