"""polars' and Arrow's tables and columns as pandas objects, without importing either."""

from typing import Any

import pandas as pd


def to_pandas(values: Any, name: str) -> Any:
    if type(values).__module__.startswith("polars"):
        return _polars_frame(values) if hasattr(values, "columns") else _polars_column(values)
    try:
        return values.to_pandas()
    except ValueError as error:
        raise ValueError(f"{name} cannot be converted by its to_pandas(): {error}") from None


def _polars_frame(data: Any) -> pd.DataFrame:
    if not any(map(_has_levels, data.dtypes)):
        try:
            return data.to_pandas()
        except (ImportError, ValueError):
            pass
    return pd.DataFrame({column.name: _polars_column(column) for column in data.get_columns()}, copy=False)


def _polars_column(column: Any) -> pd.Series:
    if _has_levels(column.dtype):
        # An Enum has an order. A Categorical sorts as text, but hands over its levels as it happened to meet them.
        levels = column.dtype.categories.to_list() if type(column.dtype).__name__ == "Enum" else None
        return pd.Series(pd.Categorical(column.cast(str).to_numpy(), levels), name=column.name)
    try:
        return column.to_pandas()
    except (ImportError, ValueError):  # there is no pyarrow, or it lacks this type
        return pd.Series(column.to_list(), name=column.name)


def _has_levels(dtype: Any) -> bool:
    return type(dtype).__name__ in ("Categorical", "Enum")
