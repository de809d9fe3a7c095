"""The four kinds of value that a column or an expression has, and how any user's column becomes one."""

import datetime
import math
import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.frames.interchange import to_pandas
from penreg.errors import DataWarning, did_you_mean, warn


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, with -1 where a value is missing. `declared` is False for text that nobody called one."""

    codes: Array
    levels: tuple[Any, ...]
    declared: bool = True
    contrast: Any = None
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return replace(self, codes=self.codes[rows])

    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def recode(self, levels: Sequence[Any]) -> "Factor":
        """Return the factor on other levels, matched by value or by name. What they lack becomes missing."""
        position = {level_name(level): code for code, level in enumerate(levels)}
        position |= {level: code for code, level in enumerate(levels)}
        codes = [position.get(level, position.get(level_name(level), -1)) for level in self.levels]
        return replace(self, codes=np.array([*codes, -1])[self.codes], levels=tuple(levels))

    def without_unused(self) -> "Factor":
        used = self.counts() > 0
        if used.all():
            return self
        codes = np.append(np.cumsum(used) - 1, -1)[self.codes]
        return replace(self, codes=codes, levels=tuple(self.levels[code] for code in np.flatnonzero(used)))

    def labels(self) -> Array:
        return np.fromiter((*self.levels, None), object)[self.codes]


@dataclass(frozen=True, eq=False)
class Basis:
    """Several columns of numbers that go together, with a name for each."""

    matrix: Array
    names: tuple[str, ...]
    labelled: bool = False  # whether the names are the user's own

    @classmethod
    def numbered(cls, matrix: Array) -> Self:
        return cls(matrix, tuple(str(number + 1) for number in range(matrix.shape[1])))

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: Any) -> "Basis":
        return replace(self, matrix=self.matrix[rows])


class Survival(Basis):
    """What `Surv()` makes: the columns (time, status) or (start, stop, status)."""


Value: TypeAlias = Any  # a float64 Array, a BooleanArray, a Factor or a Basis


def read_values(values: Any, name: str) -> Value:
    """Return a column, or a table of numeric columns, of any library and dtype as a `Value`."""
    if isinstance(values, Factor | Basis | BooleanArray):
        return values
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "fiu":
        return values.astype(float, copy=False)
    if type(values) is np.ndarray and values.ndim == 2 and values.shape[1] > 1 and values.dtype.kind in "fiub":
        return Basis.numbered(values.astype(float, copy=False))
    values = as_pandas(values, name)
    if isinstance(values, pd.Series):
        return _read_series(values, name)
    if values.shape[1] == 1:
        return _read_series(values.iloc[:, 0], name)
    columns = [as_numbers(_read_series(column, name), f"Column {key!r} of {name}") for key, column in values.items()]
    matrix = np.array(columns).reshape(values.shape[::-1]).T
    if isinstance(values.columns, pd.RangeIndex):
        return Basis.numbered(matrix)
    return Basis(matrix, tuple(map(str, values.columns)), labelled=True)


def is_dask(data: Any) -> bool:
    """Tell a Dask collection, without importing Dask."""
    return type(data).__module__.startswith("dask")


def refuse_dask(values: Any, name: str) -> None:
    if is_dask(values):
        raise TypeError(
            f"{name} is a Dask collection, which this would have to gather into memory. Only glm() and predict() take "
            "a Dask DataFrame, as their data. If it fits in memory, call .compute() on it."
        )


def as_pandas(values: Any, name: str) -> Any:
    """Return a Series or a DataFrame."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values
    refuse_dask(values, name)
    if hasattr(values, "to_pandas"):
        return to_pandas(values, name)
    try:
        if isinstance(values, list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray):
            nested = len(values) > 0 and isinstance(values[0], list | tuple | np.ndarray)
            if nested and len({np.size(row) for row in values}) > 1:
                raise ValueError("its rows differ in length.")
            return pd.DataFrame(list(values)) if nested else pd.Series(values)
        array = values if np.ma.isMaskedArray(values) else np.asarray(values)
        if array.ndim in (1, 2):
            return pd.DataFrame(array) if array.ndim == 2 or array.dtype.names else pd.Series(array)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read as one value a row: {error}") from None
    found = f"an array of shape {array.shape}" if array.ndim else f"a single {type(values).__name__}"
    raise ValueError(f"{name} must have one value for each row, but is {found}.")


def _read_series(series: pd.Series, name: str) -> Value:
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return _read_series(series.array.__arrow_array__().to_pandas(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return replace(_factor(series.array.codes, dtype.categories.tolist(), declared=True), ordered=dtype.ordered)
    if isinstance(dtype, pd.PeriodDtype):
        return _days(series.array.asfreq("us", "start").asi8.view("M8[us]"))
    if dtype.kind in "fiu":
        return series.to_numpy(float) if isinstance(dtype, np.dtype) else series.to_numpy(float, na_value=np.nan)
    if dtype.kind == "b":
        return logical(series.to_numpy(float, na_value=np.nan))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _days(series.dt.tz_convert(None).to_numpy())
    if dtype.kind in "Mm":
        return _days((series.array.__arrow_array__() if isinstance(dtype, pd.ArrowDtype) else series).to_numpy())
    if dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers. Use their real and imaginary parts as two columns.")
    return _read_objects(series, name)


def _read_objects(series: pd.Series, name: str) -> Value:
    # Without the None, pandas 2 would hash text as C strings, which end at a NUL and cannot hold undecoded bytes.
    cells = np.append(series.to_numpy(), np.array([None])) if series.dtype == object else series
    try:
        codes, uniques = pd.factorize(cells)
    except (TypeError, NotImplementedError):
        raise ValueError(f"{name} holds lists or other containers. Give each cell one number or label.") from None
    codes, found = codes[: len(series)], [np.nan if one is pd.NA else one for one in uniques.tolist()]
    types = set(map(type, found))

    def all_are(kind: Any) -> bool:
        return all(issubclass(one, kind) for one in types)

    if found and all_are(datetime.timedelta | np.timedelta64):  # the latter passes for a number
        return np.array([*(_days(np.timedelta64(span)) for span in found), np.nan])[codes]
    if all_are(numbers.Real | Decimal | np.bool_):
        values = np.array([*map(float, found), np.nan])[codes]
        return logical(values) if found and all_are(bool | np.bool_) else values
    if all_are(datetime.date | np.datetime64):
        return np.array([*(_days(pd.Timestamp(moment).asm8) for moment in found), np.nan])[codes]
    return _factor(codes, found, declared=False)


def _days(times: Any) -> Array:
    """Return NumPy's moments or durations in days. pandas 2 would go through nanoseconds, which span 584 years."""
    spans = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
    return spans / np.timedelta64(1, "D")


def _factor(codes: Array, found: list[Any], declared: bool) -> Factor:
    """Merge levels that differ in surrounding spaces, take blanks as missing, and sort what has no order."""
    cleaned = list(map(plain_level, found))
    levels = {str(level): level for level in cleaned if level != ""}
    names = list(levels) if declared else sorted(levels)
    if not declared and (numeric := [name for name in names if isinstance(levels[name], int | float)]):
        names = list(dict.fromkeys([*sorted(numeric, key=levels.__getitem__), *names]))
    position = {name: code for code, name in enumerate(names)}
    recoded = np.array([*(position.get(str(level), -1) for level in cleaned), -1])
    return Factor(recoded[codes], tuple(map(levels.get, names)), declared)


def plain_level(level: Any) -> Any:
    """Return a level as a Python value, with whole numbers as integers, and text trimmed and its accents composed."""
    if isinstance(level, str):
        return unicodedata.normalize("NFC", str(level).strip())
    if isinstance(level, np.number | np.bool_):
        level = level.item()
    if isinstance(level, bytes):
        return plain_level(level.decode(errors="backslashreplace"))
    if isinstance(level, float) and level.is_integer() and abs(level) < 2**53:
        return int(level)
    return level


def level_name(level: Any) -> str:
    return str(plain_level(level))


def logical(values: Array) -> BooleanArray:
    return BooleanArray(values != 0, np.isnan(values))


def without_rows(value: Value, rows: Array) -> Value:
    """Return the value, with the rows in this mask missing."""
    if isinstance(value, Factor):
        return replace(value, codes=np.where(rows, -1, value.codes))
    if isinstance(value, Basis):
        return replace(value, matrix=np.where(rows[:, None], np.nan, value.matrix))
    numbers = np.where(rows, np.nan, as_numbers(value))
    return logical(numbers) if isinstance(value, BooleanArray) else numbers


def as_factor(value: Value) -> Factor:
    if isinstance(value, Factor):
        return value
    if isinstance(value, Basis):
        raise ValueError("Several columns cannot be one factor.")
    codes, uniques = pd.factorize(value if isinstance(value, BooleanArray) else np.atleast_1d(value), sort=True)
    if uniques.dtype.kind == "f" and (abs(uniques) < 2**53).all() and not (uniques % 1).any():
        return Factor(codes, tuple(uniques.astype(np.int64).tolist()))
    check_digits(np.asarray(uniques))
    return Factor(codes, tuple(map(plain_level, uniques.tolist())))


def recode_strictly(factor: Factor, levels: Any, name: str) -> Factor:
    """Return `factor` on the given levels, which must include each of its values."""
    recoded = factor.recode(levels)
    if (lost := (recoded.codes < 0) & (factor.codes >= 0)).any():
        unseen = factor[lost].without_unused().levels
        raise ValueError(
            f"{name} has the unseen level {examples(unseen)}.{did_you_mean(unseen[0], levels[:1000])} The known levels "
            f"are {examples(levels, 10)}. Drop those rows, or give them a known level."
        )
    return recoded


def check_digits(labels: Array) -> None:
    """Warn of labels in floating point that are too long for it, as ids of 17 digits are."""
    if labels.dtype.kind == "f" and (long := np.isfinite(labels) & (abs(labels) >= 2**53)).any():
        warn(
            f"Numbers such as {labels[long][0]:.0f} serve as labels, but have more digits than floating point keeps, "
            "so different ones may be taken as one. Read that column as text, with dtype=str.",
            DataWarning,
        )


def as_numbers(value: Any, name: str = "It") -> Array:
    """Return a value, a constant or a list of constants as float64."""
    if isinstance(value, Factor):
        raise ValueError(f"{name} must hold numbers, but holds {examples(value.without_unused().levels)}.")
    if isinstance(value, BooleanArray):
        return value.to_numpy(float, na_value=math.nan)
    if isinstance(value, datetime.date | datetime.timedelta):
        return np.asarray(_days((pd.Timestamp if isinstance(value, datetime.date) else pd.Timedelta)(value).asm8))
    return value.matrix if isinstance(value, Basis) else np.asarray(value, float)


def missing_rows(value: Value) -> Array:
    if isinstance(value, Factor):
        return value.codes < 0
    return any_in_row(np.isnan(as_numbers(value)))


def any_in_row(mask: Array) -> Array:
    return np.asarray(mask.any(axis=1)) if mask.ndim == 2 else mask


def examples(items: Iterable[Any], limit: int = 5) -> str:
    """Return the first few items, for a message."""
    items = list(items)
    shown = ", ".join(text if len(text := repr(item)) <= 60 else text[:58] + "…" for item in items[:limit])
    return shown + (f" and {len(items) - limit:,} more" if len(items) > limit else "")
