"""Predictors that come as a dense or sparse matrix."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from penreg.arrays import Array, Matrix
from penreg.columns import CodedMatrix, plain_columns
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table, is_table
from penreg.design.frames.values import as_pandas, read_values
from penreg.design.layout import Layout, Predictors, Reading


def is_sparse_frame(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) and data.shape[1] > 0 and all(map(_stores_nonzeros, data.dtypes))


def _stores_nonzeros(dtype: Any) -> bool:
    if not (isinstance(dtype, pd.SparseDtype) and dtype.subtype.kind in "fiub"):
        return False
    return bool(pd.notna(dtype.fill_value) and dtype.fill_value == 0)


def _from_sparse_frame(frame: pd.DataFrame) -> Matrix:
    """pandas' own conversion fails on booleans beside numbers."""
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns], dtype=float)
    rows = np.concatenate([column.sp_index.indices for column in columns])
    ends = np.cumsum([0, *(column.npoints for column in columns)])
    return sparse.csc_array((values, rows, ends), shape=frame.shape)


def as_frame(X: Matrix, names: Iterable[str]) -> pd.DataFrame:
    """Return a copy of `X` under these names, which is sparse if `X` is."""
    if isinstance(X, CodedMatrix):
        return pd.DataFrame(X.toarray(), columns=list(names), copy=False)
    if not sparse.issparse(X):
        return pd.DataFrame(X, columns=list(names), copy=True)
    return pd.DataFrame({name: pd.arrays.SparseArray.from_spmatrix(X[:, [j]]) for j, name in enumerate(names)})


def read_matrix(X: Any) -> Matrix:
    """Return `X` as `Sample` wants it, without a copy if it already is."""
    if not (type(X) is np.ndarray and X.dtype.kind in "fiub" and X.ndim == 2):
        if sparse.issparse(X):
            return _canonical(X)
        if is_sparse_frame(X):
            return _canonical(_from_sparse_frame(X))
        frame = pd.DataFrame(as_pandas(X, "X"))
        X = np.empty(frame.shape, order="F")
        for position, (_, column) in enumerate(frame.items()):
            name = f"Column x{position + 1} of X"
            advice = " To have text coded as factors, pass a DataFrame."
            X[:, position] = require_numbers(read_values(column, name), name, advice)
    wide_by_rows = X.shape[1] > X.shape[0] and X.flags.c_contiguous
    X = np.asarray(X, float) if wide_by_rows or X.flags.f_contiguous else _by_columns(X)
    return X if X.flags.aligned else X.copy(order="K")


def _by_columns(X: Array) -> Array:
    """Copy a band of rows at a time, which stays in the cache. That halves the time that NumPy takes."""
    out, step = np.empty(X.shape, order="F"), max(256, 32768 // max(X.shape[1], 1))
    for start in range(0, len(X), step):
        out[start : start + step] = X[start : start + step]
    return out


def _canonical(X: Any) -> Matrix:
    if X.dtype.kind == "c":
        raise ValueError("X holds complex numbers. Use their real and imaginary parts as two columns.")
    # Converted first, since repeated entries of a small integer type could overflow when they are summed.
    X = X.reshape(-1, 1) if X.ndim == 1 else X
    if X.format == "coo":
        X = sparse.coo_array((X.data.astype(float, copy=False), (X.row, X.col)), shape=X.shape)
    X = X.tocsc()
    index_type = np.int32 if max(X.nnz, *X.shape) < 2**31 else np.int64
    parts = zip((X.data, X.indices, X.indptr), (float, index_type, index_type), strict=True)
    X = sparse.csc_array(tuple(np.ascontiguousarray(part, dtype) for part, dtype in parts), shape=X.shape)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def _column(X: Matrix, position: int) -> Array:
    return X[:, [position]].toarray().ravel() if sparse.issparse(X) else X[:, position]


def suspect_columns(X: Matrix) -> Array:
    """Return the positions of the columns that may hold NaN or ±inf."""
    with np.errstate(all="ignore"):
        return np.flatnonzero(~np.isfinite(X.sum(axis=0)))


@dataclass(frozen=True, eq=False)
class MatrixLayout(Layout):
    """Columns that are used as they come. Without `names` they are x1, x2, …, which are spelt out only on demand."""

    width: int
    names: tuple[str, ...] | None = None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return self.names or tuple(f"x{position + 1}" for position in range(self.width))

    @cached_property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        return {name: (position,) for position, name in enumerate(self.columns)}

    def read(self, data: Any) -> Reading:
        """Read new data. A frame's columns are matched by name if it has the fit's names, else by position."""
        table = None
        if isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
            is_one_row = not set(self.columns).isdisjoint(map(str, data.index))
            data = data.to_frame().T.infer_objects() if is_one_row else data
        if is_table(data) and not isinstance(data, pd.Series):
            table = Table(data)
            data = table.frame
            if self.names or all(name in table for name in self.columns):
                data = table.select(self.columns)
        X = read_matrix(data)
        if X.shape == (self.width, 1) and np.ndim(data) == 1:
            X = read_matrix(X.T)
        elif isinstance(data, pd.Series):
            table = Table(data)
        if X.shape[1] != self.width:
            raise ValueError(f"The data has {X.shape[1]:,} columns, but the fit has {self.width:,}.")
        return self.source(X, Rows(X.shape[0]) if table is None else table.rows, suspect_columns(X), table)

    def source(self, X: Matrix, rows: Rows, suspects: Any = (), table: Table | None = None) -> Reading:
        """Wrap a matrix, of which only the columns `suspects` are searched for values that are not finite."""
        gaps = {self.columns[position]: np.isnan(_column(X, position)) for position in suspects}
        return Reading(rows, gaps, partial(self._build, X, suspects), table)

    def _build(self, X: Matrix, suspects: Any, rows: Rows) -> Predictors:
        for position in suspects:
            rows.check_finite(rows.take(_column(X, position)), f"Column {self.columns[position]!r}")
        return Predictors(X if rows.kept is None else plain_columns(X).take(rows.kept))
