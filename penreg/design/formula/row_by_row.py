"""Finding the terms whose value in a row depends on the other rows, by trying them on a few."""

from collections.abc import Iterator, Mapping

import numpy as np

from penreg.arrays import Array
from penreg.design.formula.functions import FUNCTIONS
from penreg.design.formula.memory import Memory
from penreg.design.formula.scope import Scope
from penreg.design.formula.stateful import is_stateful
from penreg.design.formula.syntax import Call, Expression, spelling, walk
from penreg.design.frames.table import Table
from penreg.design.frames.values import Factor, Value, as_numbers, missing_rows
from penreg.errors import DataWarning, held_warnings, warn

_MOST_ROWS = 200


def check_row_by_row(table: Table, memory: Memory, values: Mapping[Expression, Value]) -> None:
    for name in depending_on_other_rows(table, memory, values):
        warn(
            f"{name} depends on other rows than its own, so a prediction would change with the rows that come with it. "
            "Compute it as a column, or write it with summaries such as mean(x) or x.mean(), which are remembered.",
            DataWarning,
        )


def depending_on_other_rows(
    table: Table, memory: Memory, values: Mapping[Expression, Value], scope: type[Scope] = Scope
) -> Iterator[str]:
    """Yield their names. The built-in functions are row by row once they have their states, and are not tried."""
    for variable, whole in values.items():
        names = memory.columns_in(variable)
        if not _runs_python(variable, memory) or not all(name in table for name in names):
            continue
        for rows in _trials(table, names):
            try:
                with held_warnings():
                    agrees = _agree(whole[rows], scope(Table(table.frame.iloc[rows]), memory).variable(variable))
            except ValueError:
                agrees = len(rows) == 1  # what fails on a lone row gives no wrong number
            if not agrees:
                yield spelling(variable)
                break


def _runs_python(variable: Expression, memory: Memory) -> bool:
    def is_python(node: Expression) -> bool:
        if isinstance(node, Call):
            return (
                node.function in memory.captured
                or node.function not in FUNCTIONS
                or is_stateful(FUNCTIONS[node.function])
            )
        return isinstance(node, str) and "." in node and node not in memory.columns

    return any(map(is_python, walk(variable)))


def _trials(table: Table, names: set[str]) -> Iterator[Array]:
    """Half of the rows out of order, and then by themselves each column's extremes and a row that it lacks."""
    n = table.rows.n_given
    yield np.random.default_rng(0).choice(n, min(n // 2, _MOST_ROWS) or 1, replace=False)
    lone = {0}
    for value in (table.column(name) for name in names):
        numbers = np.where(value.codes < 0, np.nan, value.codes) if isinstance(value, Factor) else as_numbers(value)
        lone |= {
            int(np.isnan(numbers).argmax()),
            *(int(np.nan_to_num(sign * numbers, nan=-np.inf).argmax()) for sign in (1, -1)),
        }
    yield from np.array(sorted(lone))[:, None]


def _agree(first: Value, second: Value) -> bool:
    if not np.array_equal(absent := missing_rows(first), missing_rows(second)) or absent.all():
        return bool(absent.all())
    if isinstance(first, Factor) and isinstance(second, Factor):
        return np.array_equal(first.codes, second.recode(first.levels).codes)
    if isinstance(first, Factor) or isinstance(second, Factor):
        return False
    first, second = as_numbers(first)[~absent], as_numbers(second)[~absent]
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-6 * size)
