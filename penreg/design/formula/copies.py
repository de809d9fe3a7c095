"""With frequency weights, bases and summaries learn from the repeated rows."""

from collections.abc import Iterable

import numpy as np

from penreg.arrays import Array
from penreg.design.formula.functions import FUNCTIONS, Learned
from penreg.design.formula.memory import Memory
from penreg.design.formula.scope import Scope
from penreg.design.formula.syntax import Call, Expression, spelling, walk
from penreg.design.frames.table import Table
from penreg.design.frames.values import Value
from penreg.errors import held_warnings
from penreg.limits import check_size

_WORKING_COLUMNS = 8  # about so many of the repeated length are alive while a basis is learned


def relearned(scope: Scope, variables: Iterable[Expression], copies: Array | None) -> dict[Expression, Value]:
    """Return new values for those of the variables, which `scope` has just learned, that the copies would change."""
    if copies is None:
        return {}
    table, memory, values = scope.table, scope.memory, {}
    for variable in [one for one in variables if any(_counts_rows(node, memory) for node in walk(one))]:
        names = sorted(memory.columns_in(variable))
        if outside := [name for name in names if name not in table]:
            raise ValueError(f"With freq_weights, {outside[0]!r} in {spelling(variable)} must be a column of the data.")
        counts = np.nan_to_num(copies).astype(np.intp)
        check_size(int(counts.sum()), _WORKING_COLUMNS, f"{spelling(variable)}, which learns from every copy of a row")
        repeated = table.select(names).reset_index(drop=True).take(np.arange(len(counts)).repeat(counts))
        for node in walk(variable):
            memory.states.pop(spelling(node), None)
        with held_warnings():  # they have been given once, or concern rows that have no copies
            Scope(Table(repeated.reset_index(drop=True)), memory, scope.context).variable(variable)
            values[variable] = Scope(table, memory).variable(variable)
    return values


def _counts_rows(node: Expression, memory: Memory) -> bool:
    function = FUNCTIONS.get(node.function) if isinstance(node, Call) else None
    is_of_levels = isinstance(function, Learned) and (function.learns_levels or function.is_optional)
    return bool(memory.states.get(spelling(node))) and not is_of_levels
