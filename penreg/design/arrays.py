"""From arrays, frames or sparse matrices to a design."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.design.design import Design, Outcome, Request, assemble, complete_rows, finish
from penreg.design.extras import Extras
from penreg.design.formulas import check_names, from_table
from penreg.design.matrix import MatrixLayout, is_sparse_frame, read_matrix, suspect_columns
from penreg.design.response import ResponseCoder
from penreg.design.rows import Rows
from penreg.design.syntax import DOT, parse_expression
from penreg.design.table import Table, is_table
from penreg.errors import match_option
from penreg.families.domain import Domain


def from_arrays(
    X: Any,
    y: Any,
    domain: Domain,
    family_name: str,
    *,
    intercept: bool = True,
    weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    missing: str = "drop",
) -> Design:
    """Return the design of `X` and `y`. A frame is read as `y ~ .` would be; other columns are named x1, x2, …."""
    request = Request(weights, offset, cluster, match_option("missing", missing, ("drop", "raise")))
    if isinstance(X, str):
        raise TypeError("X must be an array, a frame or a sparse matrix, not text. For a formula, use glm().")
    if intercept not in (True, False):
        raise TypeError(f"intercept must be True or False, not {intercept!r}.")
    name = getattr(y, "name", None)
    outcome = Outcome(ResponseCoder("y" if name in (None, "") else str(name), domain, family_name))
    if is_table(X) and not is_sparse_frame(X):
        table = Table(X)
        right = DOT if intercept else parse_expression("0 + .")
        design, notes = from_table(table, right, table.rows.read(y, "y"), outcome, request, {})
        return finish(design, None, notes)
    return finish(_from_matrix(X, y, outcome, request, bool(intercept)))


def _from_matrix(data: Any, y: Any, outcome: Outcome, request: Request, intercept: bool) -> Design:
    X = read_matrix(data)
    if isinstance(data, pd.DataFrame):
        table = Table(data)
        given, layout = table.rows, MatrixLayout(X.shape[1], tuple(table.position))
        check_names(layout.columns, intercept)
    else:
        labelled = isinstance(y, pd.Series | pd.DataFrame) and len(y) == X.shape[0]
        given, layout = Rows(X.shape[0], y.index if labelled else None), MatrixLayout(X.shape[1])
    y = given.read(y, "y")
    extras = Extras.read(given, None, request.weights, request.offset, request.cluster)

    def build(suspects: Any) -> Design:
        source = layout.source(X, given, suspects)
        rows = complete_rows(source, outcome.coder.name, y, extras, request.missing)
        return assemble(layout, source, rows, y, extras, outcome, request, intercept)

    # The fit needs the columns' moments anyway, and they show NaN and ±inf. So X is searched only after a failure.
    try:
        design = build(())
        if not design.n_dropped and np.isfinite(design.sample.moments.sd).all():
            return design
    except ValueError:
        pass
    return build(suspect_columns(X))
