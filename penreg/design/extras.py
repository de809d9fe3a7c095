"""Weights, offsets and clusters: a column's name, an expression, or one value a row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import Basis, Factor, Value, as_pandas, check_digits, missing_rows, read_values


class Derived(Protocol):
    """An expression of some columns, such as log(exposure)."""

    @property
    def columns(self) -> set[str]: ...

    def on(self, table: Table) -> Value: ...


Origin: TypeAlias = str | Derived | None  # the column or the expression that values came from


def _resolve(argument: Any, name: str, table: Table | None, context: Mapping[str, Any]) -> tuple[Any, Origin]:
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
            return computed.learn(table, context), computed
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


class Extras(NamedTuple):
    """Each is None, or has one entry for each row as given. Those that the user named keep their origin."""

    weights: Array | None = None
    offset: Value = None
    cluster: Array | None = None
    weights_origin: Origin = None
    offset_origin: Origin = None
    cluster_origin: Origin = None

    @classmethod
    def read(
        cls,
        rows: Rows,
        table: Table | None,
        weights: Any,
        offset: Any,
        cluster: Any = None,
        context: Mapping[str, Any] | None = None,
    ) -> "Extras":
        context = {} if context is None else context
        weights, weights_origin = _resolve(weights, "weights", table, context)
        offset, offset_origin = _resolve(offset, "offset", table, context)
        cluster, cluster_origin = _resolve(cluster, "cluster", table, context)
        if weights is not None:
            weights = require_numbers(rows.read(weights, "weights"), "weights")
            if weights.ndim > 1:
                raise ValueError(f"weights must have one number a row, but has {weights.shape[1]} columns.")
        if offset is not None:
            offset = rows.read(np.full(rows.n_given, offset) if np.isscalar(offset) else offset, "offset")
            offset = offset if isinstance(offset, Basis) else require_numbers(offset, "offset")
        if cluster is not None:
            cluster = read_labels(cluster, "cluster", rows)
        return cls(weights, offset, cluster, weights_origin, offset_origin, cluster_origin)

    def columns(self) -> set[str]:
        """The table's columns that these were made of."""
        origins = filter(None, (self.weights_origin, self.offset_origin, self.cluster_origin))
        return {name for origin in origins for name in ([origin] if isinstance(origin, str) else origin.columns)}

    def gaps(self) -> dict[str, Array]:
        gaps = {} if self.cluster is None else {"cluster": pd.isna(self.cluster)}
        numbers = {"weights": self.weights, "offset": self.offset}
        return gaps | {name: missing_rows(value) for name, value in numbers.items() if value is not None}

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
        for name, part in parts:
            if part.shape[1:] != ((len(classes),) if classes else ()):
                wanted = f"a column for each of the {len(classes)} classes" if classes else "one number a row"
                raise ValueError(f"{name} must have {wanted}, but has the shape {part.shape}.")
            if classes or weights is not None:
                used = part if classes or weights is None else np.where(weights > 0, part, 0)
                rows.check_finite(used, name, "a row without exposure tells nothing, so leave it out")
        return np.ascontiguousarray(sum(part for _, part in parts)) if parts else None
