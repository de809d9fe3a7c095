"""The columns that a formula makes: their names, and how to build them from any table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.design.formula.coding import Block, Coding, split_into_blocks
from penreg.design.formula.parser import Term, term_name
from penreg.design.formula.scope import Memory, Scope
from penreg.design.formula.syntax import Expression, shorten, spelling, walk
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table, as_slice, is_table
from penreg.design.frames.values import Value, as_pandas, missing_rows
from penreg.design.limits import check_size
from penreg.sample import Array, Matrix


class Predictors(NamedTuple):
    """What a layout builds from the kept rows. `offsets` are the formula's own, by name."""

    X: Matrix
    offsets: tuple[tuple[str, Array], ...] = ()
    stratum: Array | None = None


class Reading(NamedTuple):
    """Data that a layout has read: where values are missing, and how to build the rows that are kept."""

    rows: Rows
    gaps: dict[str, Array]
    build: Callable[[Rows], Predictors]
    table: Table | None = None


def variables_of(terms: Iterable[Term]) -> list[Expression]:
    return list(dict.fromkeys(chain.from_iterable(terms)))


def evaluate(scope: Scope, variables: list[Expression], coded: Iterable[Expression] = ()) -> dict[Expression, Value]:
    """Return the value of each variable, but for columns of finite numbers, which stay in the table until needed."""
    plain = scope.table.plain(variables).difference(coded)
    return {variable: scope.variable(variable) for variable in variables if variable not in plain}


def gaps_in(values: Mapping[Expression, Value]) -> dict[str, Array]:
    return {spelling(variable): missing_rows(value) for variable, value in values.items()}


@dataclass(frozen=True, eq=False)
class FormulaLayout:
    """Everything that was learned from the training data. `codings` omits variables that are one numeric column."""

    products: tuple[Term, ...]
    spans_intercept: bool
    codings: Mapping[Expression, Coding]
    memory: Memory
    offsets: tuple[Expression, ...] = ()
    strata: Expression | None = None

    @cached_property
    def variables(self) -> list[Expression]:
        return variables_of([*self.products, self.offsets, () if self.strata is None else (self.strata,)])

    @cached_property
    def _blocks(self) -> dict[Term, list[Block]]:
        """The blocks of each term that has a factor or a basis. Any other term is one column."""
        return split_into_blocks(self.products, self.codings, self.spans_intercept)

    @cached_property
    def _widths(self) -> list[int]:
        widths = {term: sum(map(self._block_width, blocks)) for term, blocks in self._blocks.items()}
        return [widths.get(term, 1) for term in self.products]

    def _block_width(self, block: Block) -> int:
        return math.prod(self.codings[v].width(reduced) for v, reduced in block if v in self.codings)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        names: list[str] = []
        for term in self.products:
            if term not in self._blocks:
                names.append(term_name(term))
                continue
            for block in self._blocks[term]:
                parts = [self._names(variable, reduced) for variable, reduced in reversed(block)]
                names.extend(":".join(reversed(combination)) for combination in product(*parts))
        return tuple(names)

    def _names(self, variable: Expression, reduced: bool) -> list[str]:
        suffixes = self.codings[variable].suffixes(reduced) if variable in self.codings else [""]
        return [spelling(variable) + suffix for suffix in suffixes]

    @cached_property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        ends = np.cumsum(self._widths, dtype=int).tolist()
        spans = zip(self.products, self._widths, ends, strict=True)
        return {term_name(term): tuple(range(end - width, end)) for term, width, end in spans}

    def check_size(self, n_rows: int) -> None:
        """Refuse a design that is too large, first by its widest term, since splitting that one may take long."""
        coded = self.codings.keys()
        if crossed := [term for term in self.products if not coded.isdisjoint(term)]:
            sizes = [math.prod(max(2, self.codings[v].width(False)) for v in term if v in coded) for term in crossed]
            cause = f"the term {shorten(term_name(crossed[sizes.index(max(sizes))]))}"
            check_size(n_rows, max(sizes) - 1, cause)
            check_size(n_rows, sum(self._widths), cause)
        else:
            check_size(n_rows, len(self.products), "the numeric columns")

    def read(self, data: Any) -> Reading:
        """Compute the variables on new data, with the training data's state."""
        table = Table(self._as_table(data))
        for offset in self.offsets:
            if lacking := [name for name in walk(offset) if name in self.memory.columns and name not in table]:
                raise ValueError(f"The fit has {spelling(offset)}, so the new data needs the column {lacking[0]!r}.")
        values = evaluate(Scope(table, self.memory), self.variables, self.codings)
        return Reading(table.rows, gaps_in(values), partial(self.build, table, values), table)

    def _as_table(self, data: Any) -> Any:
        """Take a Series as one row, unless it is the only column, and an array as the columns of a numeric model."""
        if isinstance(data, pd.Series) and self.memory.columns != set(map(str, data.to_frame().columns)):
            return data.to_frame().T.infer_objects()
        if is_table(data) or isinstance(data, str) or tuple(self.variables) != self.columns:
            return data
        frame = as_pandas(data.toarray() if hasattr(data, "toarray") else data, "The data")
        if frame.ndim == 1:
            frame = frame.to_frame() if len(self.columns) == 1 else frame.to_frame().T
        if frame.shape[1] != len(self.columns):
            raise ValueError(f"The data has {frame.shape[1]} columns, but the fit has {len(self.columns)}.")
        return frame.set_axis(self.columns, axis=1)

    def build(self, table: Table, values: Mapping[Expression, Value], rows: Rows) -> Predictors:
        """Return the predictors of the kept rows."""
        self.check_size(len(rows))
        coded = {variable: self._conform(variable, rows.take(values[variable]), rows) for variable in self.codings}

        def column(variable: Expression) -> Array:
            if variable in coded:
                return coded[variable]
            value = values[variable] if variable in values else table.column(spelling(variable))
            return self._conform(variable, rows.take(value), rows)

        X = np.empty((len(rows), sum(self._widths)), order="F")
        plain: dict[str, int] = {}
        position = 0
        for term, width in zip(self.products, self._widths, strict=True):
            if len(term) == 1 and isinstance(term[0], str) and term[0] not in values:
                plain[term[0]] = position
            else:
                blocks = self._blocks.get(term, [tuple((variable, False) for variable in term)])
                parts = (part for block in blocks for part in self._multiply(block, column))
                with np.errstate(over="ignore", invalid="ignore"):
                    for place, part in enumerate(parts, start=position):
                        X[:, place] = part
                rows.check_finite(X[:, position : position + width], term_name(term))
            position += width
        places = list(plain.values())
        for span, chunk in table.chunks(list(plain)):
            X[:, as_slice(places[span])] = rows.take(chunk)
        offsets = tuple((spelling(offset), column(offset)) for offset in self.offsets)
        return Predictors(X, offsets, None if self.strata is None else column(self.strata))

    def _conform(self, variable: Expression, value: Value, rows: Rows) -> Array:
        name = spelling(variable)
        if variable in self.codings:
            numbers = self.codings[variable].conform(value, name)
        else:
            numbers = require_numbers(value, f"{name!r}, as in the fit,")
            if numbers.ndim > 1:
                raise ValueError(f"{name} gives several columns, but gave one in the fit.")
        if variable not in self.offsets:  # whose check needs the weights
            rows.check_finite(numbers, repr(name) if isinstance(variable, str) else name)
        return numbers

    def _multiply(self, block: Block, column: Callable[[Expression], Array]) -> Iterator[Array]:
        """Yield the columns of a block one at a time, with the first variable varying fastest."""
        *others, (variable, reduced) = block
        values = column(variable)
        for last in self.codings[variable].columns(values, reduced) if variable in self.codings else [values]:
            if others:
                yield from (part * last for part in self._multiply(tuple(others), column))
            else:
                yield last
