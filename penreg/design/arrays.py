"""From arrays, frames or sparse matrices to a design."""

from contextlib import suppress
from typing import Any

import pandas as pd

from penreg.arrays import Matrix
from penreg.design.design import Design
from penreg.design.extras import Extras
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table, is_table
from penreg.design.layout import check_names
from penreg.design.matrix import MatrixLayout, is_sparse_frame, read_matrix, suspect_columns
from penreg.design.response import ResponseCoder
from penreg.design.targets import Targets
from penreg.errors import match_option
from penreg.families.domain import Domain


def from_arrays(
    X: Any,
    y: Any,
    domain: Domain,
    family_name: str,
    *,
    intercept: bool = True,
    missing: str = "drop",
    **per_row: Any,
) -> Design:
    """Return the design of `X` and `y`. A frame is read as `y ~ .` would be; other columns are named x1, x2, …."""
    missing = missing if missing == "drop" else match_option("missing", missing, ("drop", "raise"))
    if isinstance(X, str):
        raise TypeError("X must be an array, a frame or a sparse matrix, not text. For a formula, use glm().")
    if intercept not in (True, False):
        raise TypeError(f"intercept must be True or False, not {intercept!r}.")
    name = getattr(y, "name", None)
    coder = ResponseCoder("y" if name in (None, "") else str(name), domain, family_name)

    def targets(given: Rows, table: Table | None = None) -> Targets:
        given.check_any()
        return Targets(given, given.read(y, "y"), coder, Extras.read(given, table, per_row), missing)

    if not is_table(X):
        X = read_matrix(X)
        labelled = isinstance(y, pd.Series | pd.DataFrame) and len(y) == X.shape[0]
        given = Rows(X.shape[0], y.index if labelled else None)
        return _from_matrix(X, MatrixLayout(X.shape[1]), targets(given), bool(intercept))
    table = Table(X)
    if not is_sparse_frame(X):
        from penreg.design.formulas import from_all_columns

        return from_all_columns(table, bool(intercept), targets(table.rows, table))
    layout = MatrixLayout(len(table.position), tuple(table.position))
    check_names(layout.columns, intercept)
    return _from_matrix(read_matrix(X), layout, targets(table.rows), bool(intercept))


def _from_matrix(X: Matrix, layout: MatrixLayout, targets: Targets, intercept: bool) -> Design:
    def build(suspects: Any) -> Design:
        source = layout.source(X, targets.given, suspects)
        rows = targets.complete_rows(source.gaps)
        return Design.assemble(layout, source.build(rows), targets, rows, intercept)

    # The fit needs the columns' moments anyway, and they show NaN and ±inf. So X is searched only after a failure.
    with suppress(ValueError):
        return build(())
    return build(suspect_columns(X))
