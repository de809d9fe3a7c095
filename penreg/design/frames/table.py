"""The user's data, read by column name."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.messy import unknown_column
from penreg.design.frames.rows import Rows
from penreg.design.frames.values import Value, as_pandas, examples, missing_rows, read_values, refuse_dask

_CHUNK = 2**22  # numbers converted at a time


def is_table(data: Any) -> bool:
    """Tell whether `data` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list):
        return len(data) > 0 and isinstance(data[0], Mapping)
    return not hasattr(data, "tocsc") and (isinstance(data, Mapping | pd.Series) or hasattr(data, "columns"))


def _as_column(values: Any, name: Any) -> Any:
    """pandas would read another library's column through NumPy, and lose the order of its levels."""
    is_foreign = hasattr(values, "to_pandas") and getattr(values, "ndim", 1) == 1
    return as_pandas(values, f"Column {name!r}").array if is_foreign else values


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    refuse_dask(data, "The data")
    if isinstance(data, Mapping | list | np.ndarray) and is_table(data):
        if isinstance(data, np.ndarray):
            data = {name: data[name] for name in data.dtype.names or ()}  # which pandas can read if it is masked, too
        if isinstance(data, Mapping):
            is_row = all(map(pd.api.types.is_scalar, data.values()))
            data = [dict(data)] if is_row else {name: _as_column(column, name) for name, column in data.items()}
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise ValueError(f"The data's columns must each have one value a row, and one length: {error}") from None
    if hasattr(data, "to_pandas") and isinstance(frame := as_pandas(data, "The data"), pd.DataFrame):
        return frame
    advice = "Read a file with pandas.read_csv() first." if isinstance(data, str) else "For arrays, use glm_fit(X, y)."
    advice = "Call .collect() on it." if hasattr(data, "collect") else advice
    raise TypeError(
        f"The data must be a pandas or polars frame, an Arrow table or a dict of columns, not {type(data).__name__}. "
        + advice
    )


def as_slice(positions: Sequence[int]) -> Any:
    """Return positions as a slice if they are consecutive, since a slice copies nothing."""
    start = positions[0]
    stop = start + len(positions)
    return slice(start, stop) if list(positions) == list(range(start, stop)) else positions


class Table:
    """A frame whose names are text. It is never written to.

    If what is made of it is short-lived, it `may_lend`. `plain` are columns already known to hold finite numbers.
    """

    def __init__(self, data: Any, may_lend: bool = False, plain: Iterable[str] = ()) -> None:
        self._may_lend = may_lend
        self.frame = frame = _as_frame(data)
        self.position = {str(name): position for position, name in enumerate(frame.columns.tolist())}
        if len(self.position) < frame.shape[1]:
            repeated = [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]
            raise ValueError(f"The data has repeated column names: {examples(repeated)}. Rename or drop the copies.")
        has_index = frame is data or isinstance(data, pd.Series) or not isinstance(frame.index, pd.RangeIndex)
        self.rows = Rows(len(frame), frame.index if has_index else None)
        self._dtypes = frame.dtypes.tolist()
        self._all_native = all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(self._dtypes))
        self._values: dict[str, Value] = {}
        self._plain = dict.fromkeys(plain, True)
        self._last_chunk: tuple[Sequence[str], Array] = ((), np.empty(0))

    def __contains__(self, name: object) -> bool:
        return name in self.position

    def series(self, name: str) -> pd.Series:
        if name not in self.position:
            raise unknown_column(name, self.frame)
        return self.frame.iloc[:, self.position[name]]

    def select(self, names: Sequence[str]) -> pd.DataFrame:
        for name in names:
            if name not in self.position:
                raise unknown_column(name, self.frame)
        return self.frame.iloc[:, [self.position[name] for name in names]]

    def column(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = read_values(self.series(name), f"Column {name!r}")
        return self._values[name]

    def plain(self, names: Iterable[Any]) -> set[str]:
        """Return those of `names` that are columns of finite numbers, which can be copied in bulk."""
        names = [name for name in names if name in self.position]
        fresh = [name for name in names if name not in self._plain and self._dtypes[self.position[name]].kind in "fiub"]
        for part, chunk in self.chunks(fresh):
            with np.errstate(all="ignore"):
                self._plain.update(zip(fresh[part], np.isfinite(chunk.sum(axis=0)).tolist(), strict=True))
        return set(filter(self._plain.get, names))

    def empty(self, names: list[str]) -> list[str]:
        """Return those of `names` whose every value is missing."""
        plain = self.plain(names)
        suspects = [name for name in names if name not in plain] if self.rows.n_given else []
        return [name for name in suspects if self._is_empty(name)]

    def _is_empty(self, name: str) -> bool:
        if isinstance(first := self.frame.iat[0, self.position[name]], str) and first.strip():
            return False  # without reading a column of names that the formula may well remove
        try:
            return bool(missing_rows(self.column(name)).all())
        except ValueError:  # unreadable, which matters only if the formula keeps it
            return False

    def chunks(self, names: Sequence[str]) -> Iterator[tuple[slice, Array]]:
        """Yield numeric columns as float64, a few at a time, so that no second copy of a large table is made."""
        step = max(1, _CHUNK // max(1, self.rows.n_given))
        for start in range(0, len(names), step):
            part = slice(start, start + step)
            if names[part] != self._last_chunk[0]:
                self._last_chunk = names[part], self._convert([self.position[name] for name in names[part]])
            yield part, self._last_chunk[1]

    def lent(self, names: Sequence[str]) -> Array | None:
        """Return numeric columns, each contiguous, in the frame's own memory if they lie side by side there."""
        if not (self._may_lend and names):
            return None
        block = self._convert([self.position[name] for name in names])
        return block if block[:, :1].flags.f_contiguous and block.flags.aligned else None

    def _convert(self, positions: list[int]) -> Array:
        if self._all_native and 2 * len(positions) > len(self._dtypes) and self.frame.size <= _CHUNK:
            # Selecting from a frame costs more than converting it, when pandas holds each column apart.
            return self.frame.to_numpy(float)[:, as_slice(positions)]
        block = self.frame.iloc[:, as_slice(positions)]
        native = all(isinstance(self._dtypes[position], np.dtype) for position in positions)
        return block.to_numpy(float) if native else block.to_numpy(float, na_value=np.nan)
