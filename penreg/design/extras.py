"""What goes with each row, such as its weight or offset: a column's name, an expression, or one value a row."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import (
    Basis,
    Factor,
    Value,
    as_numbers,
    as_pandas,
    check_digits,
    missing_rows,
    read_values,
)

_MOST_COPIES = 1e12


class Derived(Protocol):
    """An expression of some columns, such as log(exposure)."""

    @property
    def columns(self) -> set[str]: ...

    @property
    def captured(self) -> Mapping[str, Any]: ...

    def on(self, table: Table) -> Value: ...


Origin: TypeAlias = str | Derived | None  # the column or the expression that values came from


def _resolve(
    argument: Any, name: str, table: Table | None, context: Mapping[str, Any], copies: Array | None
) -> tuple[Any, Origin]:
    """Return the values that `argument` holds, names or computes, and where they came from."""
    by_number = type(argument) is int and table is not None and argument in table.frame.columns
    if not (isinstance(argument, str) or by_number or hasattr(type(argument), "on")):
        return argument, None
    if table is None:
        raise ValueError(f"{name}={argument!r} names a column, but X has no column names. Pass one value for each row.")
    if not isinstance(argument, str | int):
        return argument.on(table), argument
    if str(argument) not in table and name != "cluster":
        from penreg.design.formula.computed import as_computed

        if computed := as_computed(str(argument), table):
            return computed.learn(table, context, copies), computed
        if name == "subset" and re.search(r"[\s=<>~:]", str(argument)):
            raise ValueError(
                f"Cannot read subset={argument!r}. Write it as in R, with &, |, !, == and %in% c(4, 6), and a name "
                "with spaces in backticks. Or pass a mask, such as data.eval(...)."
            )
    return table.series(str(argument)), str(argument)


def read_labels(values: Any, name: str, rows: Rows) -> Array:
    """Return one label for each given row, as the user's own values. Whole numbers keep all of their digits."""
    series = as_pandas(rows.align(values, name), name)
    if series.ndim == 2 and series.shape[1] > 1:
        raise ValueError(f"{name} must have one label a row, but has {series.shape[1]} columns.")
    series = series.squeeze(axis=1) if series.ndim == 2 else series
    rows.check_length(series, name)
    value = read_values(series, name)
    if isinstance(value, Factor):
        return value.labels()
    labels = series.to_numpy(object if series.dtype.kind in "iu" and series.hasnans else None)
    check_digits(labels)
    return labels


def _read_numbers(values: Any, name: str, rows: Rows) -> Array:
    numbers = require_numbers(rows.read(values, name), name)
    if numbers.ndim > 1:
        raise ValueError(f"{name} must have one number a row, but has {numbers.shape[1]} columns.")
    return numbers


def _read_offset(values: Any, name: str, rows: Rows) -> Value:
    offset = rows.read(np.full(rows.n_given, values) if np.isscalar(values) else values, name)
    return offset if isinstance(offset, Basis) else require_numbers(offset, name)


def _read_exposure(values: Any, name: str, rows: Rows) -> Array:
    return _read_numbers(np.full(rows.n_given, values) if np.isscalar(values) else values, name, rows)


def _read_copies(values: Any, name: str, rows: Rows) -> Array:
    copies = _read_numbers(values, name, rows)
    whole = np.rint(copies)
    with np.errstate(invalid="ignore"):
        bad = (np.abs(copies - whole) > 1e-9 * np.abs(whole)) | (copies < 0) | (copies > _MOST_COPIES)
    if bad.any():
        raise ValueError(
            f"{name} counts the copies of each row, in whole numbers from 0 to {_MOST_COPIES:.0e}, but "
            f"{rows.first(bad)} has {copies[bad][0]:g}. For weights of any size, use weights=."
        )
    return whole


def _read_mask(values: Any, name: str, rows: Rows) -> Array:
    """As in R, a row is left out where the condition is missing."""
    value = read_values(rows.align(values, name), name)
    numbers = None if isinstance(value, Factor | Basis) else np.nan_to_num(as_numbers(value))
    if numbers is None or not np.isin(numbers, (0, 1)).all():
        raise ValueError(
            f"{name} must be True or False in each row, or a condition such as 'age > 20 & !smoke'. For a list of "
            "rows, pass data.index.isin(rows)."
        )
    rows.check_length(numbers, name)
    return numbers > 0


# The counts come first, since an expression such as x / mean(x) learns from the copies.
_READERS = {
    "freq_weights": _read_copies,
    "weights": _read_numbers,
    "offset": _read_offset,
    "exposure": _read_exposure,
    "cluster": read_labels,
    "subset": _read_mask,
}
PER_ROW = tuple(_READERS)


class Extras(NamedTuple):
    """Each is None, or has one entry for each row as given. Those that the user named have their `origins`."""

    freq_weights: Array | None = None
    weights: Array | None = None
    offset: Value = None
    exposure: Array | None = None
    cluster: Array | None = None
    subset: Array | None = None
    origins: Mapping[str, str | Derived] = {}

    @classmethod
    def read(
        cls, rows: Rows, table: Table | None, given: Mapping[str, Any], context: Mapping[str, Any] | None = None
    ) -> "Extras":
        found: dict[str, Any] = {}
        origins = {}
        for name, read in _READERS.items():
            if given.get(name) is not None:
                values, origin = _resolve(given[name], name, table, context or {}, found.get("freq_weights"))
                found[name] = read(values, name, rows)
                if origin is not None:
                    origins[name] = origin
        return cls(**found, origins=origins)

    def source(self, name: str) -> str | Derived | bool:
        """The origin of one of these, or else whether it is there."""
        return self.origins.get(name) or getattr(self, name) is not None

    def columns(self) -> set[str]:
        """The table's columns that these were made of."""
        origins = self.origins.values()
        return {name for origin in origins for name in ([origin] if isinstance(origin, str) else origin.columns)}

    def gaps(self) -> dict[str, Array]:
        gaps = {} if self.cluster is None else {"cluster": pd.isna(self.cluster)}
        numbers = {name: getattr(self, name) for name in ("weights", "freq_weights", "offset", "exposure")}
        return gaps | {name: missing_rows(value) for name, value in numbers.items() if value is not None}

    def chosen(self) -> Array | None:
        """A mask of the rows in the subset that have any copies, or None for all."""
        masks = [mask != 0 for mask in (self.subset, self.freq_weights) if mask is not None]
        if not masks or (chosen := np.logical_and.reduce(masks)).all():
            return None
        if not chosen.any():
            cause = "subset is False" if self.subset is not None and not self.subset.any() else "freq_weights is 0"
            raise ValueError(f"No rows are left: {cause} in every row.")
        return chosen

    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.subset is not None:
            condition = f": {self.origins['subset']}" if "subset" in self.origins else ""
            notes.append(f"Subset of {np.count_nonzero(self.subset):,} of {len(self.subset):,} rows{condition}")
        if self.freq_weights is not None:
            notes.append(f"Each row counts as often as {self.origins.get('freq_weights', 'freq_weights')} says.")
        return tuple(notes)

    def kept_weights(self, rows: Rows) -> Array:
        if self.weights is None:
            return np.ones(len(rows))
        weights = np.array(rows.take(self.weights))
        rows.check_finite(weights, "weights")
        if (negative := weights < 0).any():
            raise ValueError(f"Weights cannot be negative, but {rows.first(negative)} has {weights[negative][0]:g}.")
        return weights

    def kept_clusters(self, rows: Rows) -> Array | None:
        if self.cluster is None:
            return None
        codes, labels = pd.factorize(rows.take(self.cluster), sort=True)
        if len(labels) < 2:
            raise ValueError("cluster has the same label in every row. Clustering needs at least two clusters.")
        return codes

    def total_offset(
        self, rows: Rows, others: Sequence[tuple[str, Array]], classes: Sequence[str], weights: Array | None = None
    ) -> Array | None:
        """Return the sum of `offset` and the formula's offsets: a column for each of `classes`, or else one.

        A single one may be infinite, as the log of no exposure is, in a row that is not fitted: one without `weights`.
        """
        parts = list(others)
        if isinstance(offset := rows.take(self.offset), Basis):
            by_name = offset.labelled and sorted(offset.names) == sorted(classes)
            offset = offset.matrix[:, list(map(offset.names.index, classes))] if by_name else offset.matrix
        if offset is not None:
            parts.append(("offset", offset))
        if self.exposure is not None:
            parts.append(("The logarithm of the exposure", self._log_exposure(rows)))
        for name, part in parts:
            if part.shape[1:] != ((len(classes),) if classes else ()):
                wanted = (
                    f"a column for each of the {len(classes)} classes or responses" if classes else "one number a row"
                )
                raise ValueError(f"{name} must have {wanted}, but has the shape {part.shape}.")
            if classes or weights is not None:
                used = part if classes or weights is None else np.where(weights > 0, part, 0)
                rows.check_finite(used, name, "a row without exposure tells nothing, so leave it out")
        return np.ascontiguousarray(sum(part for _, part in parts)) if parts else None

    def _log_exposure(self, rows: Rows) -> Array:
        if (negative := (exposure := rows.take(self.exposure)) < 0).any():
            raise ValueError(
                f"exposure cannot be negative, but {rows.first(negative)} has {exposure[negative][0]:g}. If that is "
                "already a logarithm, pass it as offset=."
            )
        with np.errstate(divide="ignore"):
            return np.log(exposure)
