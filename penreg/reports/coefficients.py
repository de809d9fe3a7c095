"""Tables with a row for each coefficient, and the choice of rows when there are too many."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from penreg.arrays import Array
from penreg.errors import check_count
from penreg.families.coordinates import columns_in, slopes_of
from penreg.fitted.labels import Labels
from penreg.reports.tables import Number, Table, aligned, p_value, share, statistic

MARK = "="
_OWN_FORMATS: dict[str, Callable[[float], Number]] = {
    "t": statistic,
    "z": statistic,
    "P>|t|": p_value,
    "P>|z|": p_value,
    "selected": share,
}


def interval_headings(alpha: float) -> tuple[str, str]:
    return f"[{alpha / 2:.10g}", f"{1 - alpha / 2:.10g}]"


def largest(wanted: Array, importance: Array, max_rows: int | None) -> Array:
    """Cut the mask `wanted` down to its most important slopes, if it has more than `max_rows` columns.

    Both are tables of coefficients. Several outputs share the rows equally, and intercepts always stay.
    """
    if max_rows is None or np.count_nonzero(columns_in(wanted)) <= check_count("max_rows", max_rows, 0):
        return wanted
    each = -(-max_rows // np.count_nonzero(slopes_of(wanted).any(axis=1)))
    kept = wanted.copy()
    for row, sizes in zip(kept, importance, strict=True):
        slopes = np.flatnonzero(slopes_of(row))
        row[slopes[np.argsort(-sizes[slopes], kind="stable")[each:]]] = False
    return kept


def coefficient_tables(
    labels: Labels, columns: Mapping[str, Array], shown: Array, marked: Collection[int] = ()
) -> list[Table]:
    """Return a table for each output that has something to show.

    Parameters
    ----------
    labels
        The fit's names.
    columns
        Headings and their tables of numbers, the estimate first. "t", "z", "P>|t|", "P>|z|" and
        "selected" (a share) have formats of their own. All others are taken to be on the estimate's scale.
    shown
        A mask of the same shape. The intercept's place is ignored if the model has none.
    marked
        Flat positions of the coefficients whose names get `MARK`.
    """
    outputs, places = np.nonzero(shown.ravel()[labels.positions])
    coordinates, marked = labels.positions[outputs, places], set(marked)
    formatted = cells({heading: values.ravel()[coordinates] for heading, values in columns.items()})
    blocks: dict[int, list[list[str]]] = {}
    for output, name, at, row in zip(
        outputs.tolist(), labels.names[places].tolist(), coordinates, formatted, strict=True
    ):
        blocks.setdefault(output, []).append([name + f" {MARK}" * (at in marked), *row])
    return [Table([labels.class_title(output), *columns], rows) for output, rows in blocks.items()]


def cells(columns: Mapping[str, Array]) -> list[tuple[Number, ...]]:
    scaled = [heading for heading in columns if heading not in _OWN_FORMATS]
    values = np.column_stack([columns[heading] for heading in scaled])
    # Without a column of errors, a quarter of the interval says as much about the digits that matter.
    with np.errstate(invalid="ignore"):
        errors = columns.get("std err", (values[:, -1] - values[:, -2:][:, 0]) / 4)
    if scaled[0].endswith("ratio"):
        errors = np.where(errors > 0, errors, np.abs(values[:, 0] - 1))
    rows = aligned(values, errors)
    texts = {heading: [row[at] for row in rows] for at, heading in enumerate(scaled)}
    for heading in columns.keys() - texts.keys():
        texts[heading] = [_OWN_FORMATS[heading](value) for value in columns[heading].tolist()]
    return list(zip(*(texts[heading] for heading in columns), strict=True))
