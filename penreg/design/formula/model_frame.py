"""The values of a formula's variables in the rows that are kept."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from penreg.arrays import Array
from penreg.design.formula.coding import Coding
from penreg.design.formula.scope import Scope
from penreg.design.formula.syntax import Expression, spelling
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import Value, missing_rows

Scoped: TypeAlias = Sequence[tuple[Expression, bool]]  # the variables of a product, and whether each is reduced


def evaluate(scope: Scope, variables: list[Expression], coded: Iterable[Expression] = ()) -> dict[Expression, Value]:
    """Return the value of each variable, but for columns of finite numbers, which stay in the table until needed."""
    plain = scope.table.plain(variables).difference(coded)
    return {variable: scope.variable(variable) for variable in variables if variable not in plain}


def gaps_in(values: Mapping[Expression, Value]) -> dict[str, Array]:
    return {spelling(variable): missing_rows(value) for variable, value in values.items()}


class ModelFrame:
    """`values` are those that `evaluate` returned. `offsets` may be infinite, since their check needs the weights."""

    def __init__(
        self,
        table: Table,
        values: Mapping[Expression, Value],
        rows: Rows,
        codings: Mapping[Expression, Coding],
        offsets: Sequence[Expression] = (),
    ) -> None:
        self.table, self.values, self.rows, self.codings, self._offsets = table, values, rows, codings, offsets
        self._coded = {variable: self._conform(variable, values[variable]) for variable in codings}

    def column(self, variable: Expression) -> Array:
        """Return a variable's numbers, or its codes."""
        if variable in self._coded:
            return self._coded[variable]
        value = self.values[variable] if variable in self.values else self.table.column(spelling(variable))
        return self._conform(variable, value)

    def width(self, scoped: Scoped) -> int:
        return math.prod(self.codings[one].width(reduced) for one, reduced in scoped if one in self.codings)

    def products(self, scoped: Scoped) -> Iterator[Array]:
        """Yield the columns of a product one at a time. The first variable varies fastest, as in their names."""
        if not scoped:
            yield np.ones(len(self.rows))
            return
        *others, (variable, reduced) = scoped
        values = self.column(variable)
        for last in self.codings[variable].columns(values, reduced) if variable in self.codings else [values]:
            yield from (part * last for part in self.products(others)) if others else [last]

    def _conform(self, variable: Expression, value: Value) -> Array:
        name, value = spelling(variable), self.rows.take(value)
        if variable in self.codings:
            numbers = self.codings[variable].conform(value, name)
        else:
            numbers = require_numbers(value, f"{name!r}, as in the fit,")
            if numbers.ndim > 1:
                raise ValueError(f"{name} gives several columns, but gave one in the fit.")
        if variable not in self._offsets:
            self.rows.check_finite(numbers, repr(name) if isinstance(variable, str) else name)
        return numbers
