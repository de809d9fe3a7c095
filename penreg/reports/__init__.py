"""Tables of names and numbers, and how they are written as text, HTML, LaTeX and CSV."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from penreg.reports.coefficients import coefficient_tables, interval_headings, largest
from penreg.reports.tables import Pairs, Table, count, figure


def report(
    title: str, left: Pairs, right: Pairs, tables: Sequence[Table], notes: Sequence[str], caption: str = ""
) -> Any:
    """Return a statsmodels `Summary`: two columns of (label, value) pairs, then tables, then a line for each note.

    `caption` is a line below the title. Every string is plain text, which each format escapes for itself. Wrap a
    number in `figure` or `count`.
    """
    from penreg.reports.document import Report

    sides = ([(f"{label}:", value) for label, value in side] for side in (left, right))
    rows = [[*first, *second] for first, second in zip_longest(*sides, fillvalue=("", ""))]
    return Report(title, [Table((), rows, labels=(0, 2)), *tables] if rows else tables, notes, caption)


__all__ = ["Pairs", "Table", "coefficient_tables", "count", "figure", "interval_headings", "largest", "report"]
