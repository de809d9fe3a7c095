"""Constants and labels as strict JSON, and the errors for a damaged file."""

import datetime
import math
from collections.abc import Iterator, Set
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from penreg.design.frames.values import level_name

T = TypeVar("T")


def is_plain(value: Any) -> bool:
    """Tell whether `value` is a number, text, or a list of such."""
    if isinstance(value, list):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float)


def is_constant(value: Any) -> bool:
    """Tell whether `value` is plain, a moment or a duration, or a collection of such."""
    if isinstance(value, list | Set):
        return all(map(is_constant, value))
    return is_plain(value) or isinstance(value, datetime.date | datetime.timedelta)


def dump(value: Any) -> Any:
    """Return `value` for JSON. A type that JSON lacks is tagged, and one that is unknown here becomes its text."""
    if isinstance(value, list):
        return list(map(dump, value))
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if is_plain(value):
        return value
    if isinstance(value, np.ndarray):
        return {"array": dump(value.tolist())}
    if isinstance(value, dict):
        return {"mapping": [dump(list(pair)) for pair in value.items()]}
    if isinstance(value, Set):
        return {"set": dump(sorted(value, key=repr))}
    if isinstance(value, datetime.timedelta):
        return {"duration": pd.Timedelta(value).isoformat()}
    if isinstance(value, tuple):
        return {"tuple": list(map(dump, value))}
    if isinstance(value, pd.Interval):
        return {"interval": dump([*pd.Index([value.left, value.right]).tolist(), value.closed])}
    if isinstance(value, datetime.date):
        return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    return {"decimal": str(value)} if isinstance(value, Decimal) else level_name(value)


_READERS: dict[str, Any] = {
    "float": float,
    "array": lambda numbers: np.array(numbers, float),
    "mapping": dict,
    "set": frozenset,
    "duration": pd.Timedelta,
    "tuple": tuple,
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "decimal": Decimal,
}


def load(saved: Any) -> Any:
    if isinstance(saved, list):
        return list(map(load, saved))
    if isinstance(saved, dict):
        ((tag, content),) = saved.items()
        return _READERS[tag](load(content))
    return saved


def a(kind: type[T], saved: Any) -> T:
    """Return `saved`, which must be a `kind`."""
    if type(saved) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {type(saved).__name__}")
    return saved


def texts(saved: Any) -> tuple[str, ...]:
    return tuple(a(str, item) for item in a(list, saved))


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever malformed input raises into one ValueError."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"The saved {what} is damaged ({type(error).__name__}: {error}).") from None
