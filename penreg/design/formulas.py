"""From a formula and a table to a design."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from penreg.design.coding import Coding
from penreg.design.design import Design, Outcome, Request, assemble, complete_rows, finish
from penreg.design.extras import Extras, column_name
from penreg.design.layout import FormulaLayout, Source, evaluate, gaps_in, variables_of
from penreg.design.messy import check_case, check_row_numbers, check_shifted, check_text, unknown_column
from penreg.design.response import ResponseCoder
from penreg.design.rows import Rows
from penreg.design.scope import Memory, Scope
from penreg.design.syntax import DOT, Call, Expression, is_call, parse_expression, parse_formula, spelling, walk
from penreg.design.table import Table
from penreg.design.terms import Expansion, Term, term_name
from penreg.design.values import Basis, Factor, Value, examples
from penreg.errors import DataWarning, match_option, warn
from penreg.families.domain import Domain


def from_formula(
    formula: str,
    data: Any,
    domain: Domain,
    family_name: str,
    *,
    weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Design:
    """Return the design of `formula` on `data`. `context` holds the caller's own functions and variables."""
    request = Request(weights, offset, cluster, match_option("missing", missing, ("drop", "raise")))
    left, right = parse_formula(formula)
    if DOT in walk(left) or is_call(left, "+"):
        raise ValueError(
            f"The left of ~ must be one response, not {spelling(left)!r}. For a sum write I(a + b), and for counts "
            "cbind(successes, failures)."
        )
    table, context, memory = Table(data), {} if context is None else context, Memory()
    y = Scope(table, memory, context).variable(left)
    outcome = Outcome(ResponseCoder(spelling(left), domain, family_name), left, memory)
    design, notes = from_table(table, right, y, outcome, request, context)
    return finish(design, formula, notes)


def from_table(
    table: Table, right: Expression, y: Value, outcome: Outcome, request: Request, context: Mapping[str, Any]
) -> tuple[Design, tuple[str, ...]]:
    """Return the design of a formula's right side, and the notes on columns that were left out."""
    survival = outcome.coder.domain.kind == "survival"
    extras = Extras.read(table.rows, table, request.weights, request.offset, request.cluster)
    terms, intercept, notes = _expand(table, right, outcome, request, context)
    terms, offsets, strata = _set_apart(terms, survival)

    scope = Scope(table, Memory(), context)
    variables = variables_of([*terms, offsets, () if strata is None else (strata,)])
    values = evaluate(scope, variables)
    scope.memory.columns.update(name for name in variables if name in table and isinstance(name, str))
    source = Source(table.rows, gaps_in(values), NotImplemented, table)
    rows = complete_rows(source, outcome.coder.name, y, extras, request.missing)

    codings = _learn_codings(values, rows)
    layout = FormulaLayout(tuple(terms), intercept or survival, codings, scope.memory, offsets, strata)
    layout.check_size(len(rows))
    check_names(layout.columns, intercept and not survival)
    source = source._replace(build=partial(layout.build, table, values))
    return assemble(layout, source, rows, y, extras, outcome, request, intercept), notes


def _expand(
    table: Table, right: Expression, outcome: Outcome, request: Request, context: Mapping[str, Any]
) -> tuple[list[Term], bool, tuple[str, ...]]:
    """Return the terms, whether there is an intercept, and the note on empty columns."""
    nodes = list(walk(right))
    dot, empty = [], []
    if DOT in nodes:
        taken = {column_name(argument, table) for argument in (request.weights, request.offset, request.cluster)}
        taken |= outcome.memory.columns if outcome.memory else set()
        taken |= {name for node in nodes if is_call(node, "strata") for name in node.arguments if isinstance(name, str)}
        dot = [name for name in table.position if name not in taken]
        if empty := table.empty(dot):
            check_shifted(table.frame, empty)
            dot = sorted(set(dot).difference(empty), key=table.position.__getitem__)
    expansion = Expansion(right, dot, table.rows.n_given)
    for name in variables_of(expansion.removed):
        if isinstance(name, str) and name not in table and name not in context:
            raise unknown_column(name, table.frame)
    terms = expansion.terms
    if (outcome.expression,) in terms:
        warn(f"The response {outcome.coder.name!r} is also on the right of ~, where it is left out.", DataWarning)
        terms.remove((outcome.expression,))
    check_row_numbers([name for name in dot if name.startswith("Unnamed: 0") and (name,) in terms])
    notes = (f"Left out as empty: {examples(empty)}.",) if empty else ()
    return terms, expansion.intercept, notes


def _set_apart(terms: list[Term], survival: bool) -> tuple[list[Term], tuple[Expression, ...], Expression | None]:
    """Take offset() and strata() out of the terms. Several strata() become one."""
    ordinary, offsets, strata = [], [], []
    for term in terms:
        functions = [variable.function for variable in term if isinstance(variable, Call)]
        if "strata" in functions and not survival:
            raise ValueError("strata() needs family='cox'. For an intercept for each group, write factor() instead.")
        if "offset" in functions and len(term) > 1:
            raise ValueError(f"An offset cannot be part of the interaction {term_name(term)}. Add it with + instead.")
        if "offset" in functions:
            offsets.append(term[0])
        elif functions == ["strata"] and len(term) == 1:
            strata.append(term[0])
        else:
            ordinary.append(term)
    if len(strata) > 1:
        strata = [parse_expression(f"strata({', '.join(map(spelling, strata))})")]
    return ordinary, tuple(offsets), strata[0] if strata else None


def _learn_codings(values: Mapping[Expression, Value], rows: Rows) -> dict[Expression, Coding]:
    """Find the levels that occur in the kept rows."""
    codings = {}
    for variable, value in values.items():
        if not isinstance(value, Factor | Basis):
            continue
        name, value = spelling(variable), rows.take(value)
        if isinstance(value, Factor) and not value.declared and isinstance(variable, str):
            check_text(name, value)
        try:
            codings[variable] = coding = Coding.learn(value)
        except ValueError as error:
            raise ValueError(f"Cannot code {name}: {error}") from None
        check_case(name, coding.levels or ())
    return codings


def check_names(columns: tuple[str, ...], intercept: bool) -> None:
    if intercept and "Intercept" in columns:
        raise ValueError(
            "A column is named 'Intercept', and the model has its own. Rename the column, leave it out "
            "(`- Intercept`), or fit without an intercept (`0 +`, or intercept=False)."
        )
    if len(set(columns)) < len(columns):
        repeated = [name for name, count in Counter(columns).items() if count > 1]
        raise ValueError(f"Two columns of the model would both be named {examples(repeated)}. Rename one in the data.")
