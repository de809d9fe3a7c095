"""A DataFrame that prints as a report does: with a title, readable numbers and its notes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from penreg.reports import Table, report
from penreg.reports.header import degrees
from penreg.reports.tables import Number, figure, p_value

_MOST_ROWS = 60


class NotedFrame(pd.DataFrame):
    """Whatever is computed from it is a plain DataFrame."""

    _metadata = ["_title", "_notes"]  # noqa: RUF012

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str, notes: Sequence[str]) -> "NotedFrame":
        noted = cls(frame)
        noted._title, noted._notes = title, tuple(notes)
        return noted

    def _report(self) -> Any:
        shown, notes = self.iloc[:_MOST_ROWS], list(self._notes)
        if len(shown) < len(self):
            notes.insert(0, f"Not shown: {len(self) - len(shown):,} more rows; use to_string(), or sort_values().")
        columns = [_cells(name, column) for name, column in shown.items()]
        rows = [[str(label), *cells] for label, *cells in zip(shown.index, *columns, strict=True)]
        return report(self._title, (), (), [Table(["", *map(str, self.columns)], rows)] if rows else [], notes)

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return str(self._report().as_html())


def _cells(name: object, column: pd.Series) -> list[str]:
    if column.dtype.kind not in "fiu":
        return list(map(str, column))
    if name == "pvalue" or str(name).split("_")[0] == "df":
        format_: Callable[[float], Number] = p_value if name == "pvalue" else degrees
    else:  # the rows of intervals each have their own unit
        format_ = _common_format(column, 6 if name in ("deviance", "aic") else 4) if isinstance(name, str) else figure
    return [Number("") if math.isnan(value) else format_(value) for value in column.tolist()]


def _common_format(column: pd.Series, digits: int) -> Callable[[float], Number]:
    """The largest gets so many digits, or up to two more if the smallest needs them to show two."""
    sizes = column.abs()[lambda sizes: (sizes > 0) & (sizes < math.inf)]
    if sizes.empty or not 1e-3 <= sizes.max() < 1e11:
        return lambda value: figure(value, digits)
    fewest = digits - 1 - math.floor(math.log10(sizes.max()))
    decimals = max(min(1 - math.floor(math.log10(sizes.min())), fewest + 2), fewest, 0)
    return lambda value: Number(f"{value:z.{decimals}f}", value)
