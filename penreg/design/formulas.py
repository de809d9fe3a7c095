"""From a formula and a table to a design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from formulaic import Formula
from pandas.arrays import BooleanArray

from penreg.design.design import Design
from penreg.design.extras import Extras
from penreg.design.formula.coding import Coding
from penreg.design.formula.computed import Computed
from penreg.design.formula.copies import relearned
from penreg.design.formula.functions import FUNCTIONS
from penreg.design.formula.layout import FormulaLayout
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import evaluate, gaps_in
from penreg.design.formula.parser import Expansion, RParser, read_sides
from penreg.design.formula.row_by_row import check_row_by_row
from penreg.design.formula.scope import Scope
from penreg.design.formula.syntax import (
    DOT,
    ITEM,
    Call,
    Expression,
    Literal,
    is_call,
    parse_expression,
    spelling,
    walk,
)
from penreg.design.formula.variables import Product, formula_text, sum_text, term_name, variables_of
from penreg.design.frames.lookalikes import check_placeholders, check_spellings
from penreg.design.frames.messy import check_shifted, check_text, unknown_column, warn_of_row_number
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import Basis, Factor, Value, examples
from penreg.design.layout import check_names
from penreg.design.response import ResponseCoder
from penreg.design.targets import Targets
from penreg.errors import DataWarning, match_option, warn
from penreg.families.domain import Domain
from penreg.limits import check_size

_ROW_NAMES = {"rownames", "row.names", "row_names", "Row.names", "...1"}


def from_formula(
    formula: str | Formula,
    data: Any,
    domain: Domain,
    family_name: str,
    *,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    **per_row: Any,
) -> Design:
    """Return the design of `formula` on `data`. `context` holds the caller's own functions and variables."""
    missing = match_option("missing", missing, ("drop", "raise"))
    left, right = read_sides(formula := formula_text(formula))
    table, context, response = Table(data), {} if context is None else context, Computed(left, Memory())
    table.rows.check_any()
    extras = Extras.read(table.rows, table, per_row, context)
    y = response.learn(table, context, extras.freq_weights)
    if isinstance(y, Basis) and isinstance(left, Call) and left.function == "cbind":
        names = (*map(spelling, left.arguments), *(name for name, _ in left.keywords))
        y = replace(y, names=names, labelled=True) if len(names) == len(y.names) else y
    for name in ("offset", "exposure"):
        if isinstance(given := extras.origins.get(name), Computed):
            check_row_by_row(table, given.memory, {given.expression: getattr(extras, name)})
    targets = Targets(table.rows, y, ResponseCoder(spelling(left), domain, family_name), extras, missing)
    design = from_table(table, right, targets, context, left)
    return replace(design, formula=formula, _left=response)


class RightSide(NamedTuple):
    """A formula's right side, spelt out for one table."""

    terms: tuple[Product, ...]
    intercept: bool
    offsets: tuple[Expression, ...]
    strata: Expression | None
    notes: tuple[str, ...]
    spelt_out: Callable[[], str]

    @classmethod
    def expand(
        cls, table: Table, left: Expression | None, right: Expression, extras: Extras, survival: bool
    ) -> "RightSide":
        dot, empty = _dot(table, left, right, extras)
        expansion = RParser(dot, table.rows.n_given).expand(right)
        _check_terms(expansion, table, left, dot)
        terms, offsets, strata = _set_apart([term for term in expansion.terms if term != (left,)], survival)
        notes = (f"Left out as empty: {examples(empty)}.",) if empty else ()
        return cls(
            tuple(terms),
            expansion.intercept,
            offsets,
            strata,
            notes,
            partial(sum_text, expansion.terms, expansion.intercept),
        )


def from_table(
    table: Table, right: Expression, targets: Targets, context: Mapping[str, Any], left: Expression | None = None
) -> Design:
    """Return the design of a formula's right side: learn its layout from `table`, and apply it."""
    survival, implied = targets.coder.domain.is_survival, targets.coder.domain.implies_intercept
    terms, intercept, offsets, strata, notes, spelt_out = RightSide.expand(table, left, right, targets.extras, survival)

    scope = Scope(table, Memory(), context)
    variables = variables_of([*terms, offsets, () if strata is None else (strata,)])
    values = evaluate(scope, variables)
    scope.memory.columns.update(table.position.keys() & variables)
    check_row_by_row(table, scope.memory, values)
    values |= relearned(scope, values, targets.extras.freq_weights)
    rows = targets.complete_rows(gaps_in(values))

    codings = learn_codings(values, rows, strata)
    layout = FormulaLayout(terms, intercept or implied, codings, scope.memory, offsets, strata)
    layout.check_size(len(rows))
    check_names(layout.columns, intercept and not implied)
    design = Design.assemble(layout, layout.build(table, values, rows), targets, rows, intercept)
    return replace(design, notes=design.notes + notes, frame=table.frame.copy(deep=False), spelt_out=spelt_out)


def from_all_columns(table: Table, intercept: bool, targets: Targets) -> Design:
    return from_table(table, parse_expression("." if intercept else "0 + ."), targets, {})


def _dot(table: Table, left: Expression | None, right: Expression, extras: Extras) -> tuple[list[str], list[str]]:
    """Return the columns that `.` stands for, and those that it passes over as empty."""
    calls = [node for node in walk(right) if isinstance(node, Call)]
    if DOT not in calls:
        return [], []
    taken = {
        origin for origin in extras.origins.values() if isinstance(origin, str)
    }  # as in R, an expression takes none
    taken.update(
        name for call in calls if call.function == "strata" for name in call.arguments if isinstance(name, str)
    )
    if left is not None:
        taken.update(_mentioned(left, table))
    names = [name for name in table.position if name not in taken]
    if empty := table.empty(names):
        check_shifted(table.frame, empty)
        names = sorted(set(names).difference(empty), key=table.position.__getitem__)
    return names, empty


def _mentioned(expression: Expression, table: Table) -> Iterator[str]:
    """Yield the columns behind an expression, also where it reaches them as `data$y`, `data.y` or `y.clip(0)`."""
    for node in walk(expression):
        if isinstance(node, Call) and node.function == ITEM:
            yield from (str(key.value) for key in node.arguments if isinstance(key, Literal))
        elif isinstance(node, str) and node in table:
            yield node
        elif isinstance(node, str) or (isinstance(node, Call) and node.function not in FUNCTIONS):
            head, dot, tail = (node if isinstance(node, str) else node.function).partition(".")
            if dot and (head in table or isinstance(node, str)):
                yield head if head in table else tail


def _check_terms(expansion: Expansion, table: Table, left: Expression | None, dot: list[str]) -> None:
    for name in variables_of(expansion.removed):
        if isinstance(name, str) and name not in table:
            raise unknown_column(name, table.frame)
    if left is not None and (left,) in expansion.terms:
        warn(f"The response {spelling(left)!r} is also on the right of ~, where it is left out.", DataWarning)
    for name in dot:
        if (name.startswith("Unnamed: 0") or name in _ROW_NAMES) and (name,) in expansion.terms:
            warn_of_row_number(name)


def _set_apart(terms: list[Product], survival: bool) -> tuple[list[Product], tuple[Expression, ...], Expression | None]:
    """Take offset() and strata() out of the terms. All strata(), those within interactions too, become one."""
    ordinary: list[Product] = []
    offsets: list[Expression] = []
    strata: dict[Expression, None] = {}
    for term in terms:
        if len(term) == 1 and isinstance(term[0], str):
            ordinary.append(term)
            continue
        functions = [variable.function for variable in term if isinstance(variable, Call)]
        if "strata" in functions and not survival:
            raise ValueError("strata() needs family='cox'. For an intercept for each group, write factor() instead.")
        if "offset" in functions and len(term) > 1:
            raise ValueError(f"An offset cannot be part of the interaction {term_name(term)}. Add it with + instead.")
        if "offset" in functions:
            offsets.append(term[0])
        elif functions != ["strata"] or len(term) > 1:
            ordinary.append(term)
        strata |= dict.fromkeys(variable for variable in term if is_call(variable, "strata"))
    if len(strata) > 1:
        strata = {parse_expression(f"strata({', '.join(map(spelling, strata))})"): None}
    return ordinary, tuple(offsets), next(iter(strata), None)


def learn_codings(
    values: Mapping[Expression, Value], rows: Rows, strata: Expression | None
) -> dict[Expression, Coding]:
    """Find the levels that occur in the kept rows."""
    codings = {}
    for variable, value in values.items():
        is_condition = isinstance(value, BooleanArray) and isinstance(variable, Call)
        if not (isinstance(value, Factor | Basis) or is_condition):
            continue
        if isinstance(value, Factor) and not value.declared and isinstance(variable, str):
            check_text(variable, value)
            check_placeholders(variable, rows.take(value))
        name, value = spelling(variable), rows.take(value)
        if isinstance(value, Factor) and variable != strata:
            check_size(len(rows), int(np.count_nonzero(value.counts())) - 1, f"the factor {name}", may_code=True)
        try:
            codings[variable] = coding = Coding.learn(value)
        except ValueError as error:
            raise ValueError(f"Cannot code {name}: {error}") from None
        check_spellings(name, coding.levels or ())
    return codings
