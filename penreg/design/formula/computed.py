"""One expression of a table's columns: a response, or the weights or the offset where they are given as one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from penreg.arrays import Array
from penreg.design.formula.copies import relearned
from penreg.design.formula.memory import Memory
from penreg.design.formula.scope import Scope
from penreg.design.formula.syntax import Call, Expression, parse_expression, spelling, walk
from penreg.design.frames.table import Table
from penreg.design.frames.values import Value


class Computed(NamedTuple):
    expression: Expression
    memory: Memory

    @property
    def columns(self) -> set[str]:
        return self.memory.columns

    @property
    def captured(self) -> Mapping[str, Any]:
        return self.memory.captured

    def __str__(self) -> str:
        return spelling(self.expression)

    def learn(self, table: Table, context: Mapping[str, Any], copies: Array | None = None) -> Value:
        value = (scope := Scope(table, self.memory, context)).variable(self.expression)
        return relearned(scope, [self.expression], copies).get(self.expression, value)

    def on(self, table: Table) -> Value:
        """Return its value in other rows."""
        return Scope(table, self.memory).variable(self.expression)


def as_computed(text: str, table: Table) -> Computed | None:
    """Return None for text that is more likely a column's name, misspelt."""
    try:
        expression = parse_expression(text)
    except ValueError:
        return None
    names = (node.function if isinstance(node, Call) else node for node in walk(expression))
    is_known = any(name in table or name.partition(".")[0] in table for name in names if isinstance(name, str))
    return Computed(expression, Memory()) if is_known or "(" in text else None
