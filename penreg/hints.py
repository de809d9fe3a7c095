"""What users may pass as data, for the public signatures. The optional libraries' types go by what they can do."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import IO, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse


class OtherFrame(Protocol):
    """A polars frame, an Arrow table or a Dask DataFrame."""

    @property
    def columns(self) -> Iterable[object]: ...


class OtherColumn(Protocol):
    """A column of polars, Arrow or Dask."""

    def __len__(self) -> int: ...


class FormulaObject(Protocol):
    """A `formulaic.Formula`."""

    @property
    def required_variables(self) -> Iterable[str]: ...


class Splitter(Protocol):
    """One of scikit-learn's."""

    def get_n_splits(self) -> int: ...


FormulaLike: TypeAlias = str | FormulaObject
ColumnLike: TypeAlias = Sequence[object] | np.ndarray | pd.Series | OtherColumn
DataLike: TypeAlias = pd.DataFrame | OtherFrame | Mapping[str, object] | pd.Series | np.ndarray
MatrixLike: TypeAlias = DataLike | Sequence[Sequence[float]] | sparse.sparray | sparse.spmatrix
Numbers: TypeAlias = float | Sequence[float] | np.ndarray | pd.Series
PerRow: TypeAlias = str | float | ColumnLike | pd.DataFrame | None  # a column's name, or values
PerColumn: TypeAlias = Mapping[str, Numbers] | Numbers  # by term or column, or one for each column
Bounds: TypeAlias = (
    tuple[Numbers | None, Numbers | None] | Mapping[str, tuple[float | None, float | None]] | pd.DataFrame
)
Groups: TypeAlias = Sequence[Hashable] | np.ndarray | pd.Series | Mapping[Hashable, str | Iterable[str]]
Hypotheses: TypeAlias = str | Sequence[object] | Mapping[str, float] | np.ndarray | pd.Series | pd.DataFrame
MeanFunction: TypeAlias = Callable[[np.ndarray], np.ndarray | float]
MetricLike: TypeAlias = str | Callable[..., np.ndarray | float] | None
FileLike: TypeAlias = str | bytes | os.PathLike[str] | IO[str] | IO[bytes]
Labelled: TypeAlias = pd.Series | pd.DataFrame  # a frame has a column for each class, or each time
