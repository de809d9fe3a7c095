"""A DataFrame that prints as a report does: with a title, readable numbers and its notes."""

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
        columns = [list(map(_format_of(str(name)), column.tolist())) for name, column in shown.items()]
        rows = [[str(label), *cells] for label, *cells in zip(shown.index, *columns, strict=True)]
        return report(self._title, (), (), [Table(["", *map(str, self.columns)], rows)] if rows else [], notes)

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return str(self._report().as_html())


def _format_of(column: str) -> Callable[[Any], str]:
    def format_(value: Any) -> str:
        if not isinstance(value, int | float):
            return str(value)
        if value != value:
            return Number("")
        if column == "pvalue":
            return p_value(value)
        return (
            degrees(value) if column.split("_")[0] == "df" else figure(value, 6 if column in ("deviance", "aic") else 4)
        )

    return format_
