"""What a formula has learned from the training data, and the `ModelSpec` that follows from it."""

import itertools
import math
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Term

from penreg.design.formula.coding import Coding
from penreg.design.formula.fit_spec import FitSpec
from penreg.design.formula.materializer import Materializer
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import ModelFrame, evaluate, gaps_in
from penreg.design.formula.scope import Scope
from penreg.design.formula.structure import Span, spans, with_blocks
from penreg.design.formula.syntax import Call, Expression, is_call, shorten, spelling, walk
from penreg.design.formula.variables import INTERCEPT, Product, as_terms, term_name, variables_of
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table, is_table
from penreg.design.frames.values import Value, as_pandas, level_name
from penreg.design.layout import Layout, Predictors, Reading
from penreg.levels import Levels
from penreg.limits import check_size


@dataclass(frozen=True, eq=False)
class FormulaLayout(Layout):
    """Everything that was learned from the training data. `codings` omits variables that are one numeric column."""

    products: tuple[Product, ...]
    spans_intercept: bool
    codings: Mapping[Expression, Coding]
    memory: Memory
    offsets: tuple[Expression, ...] = ()
    strata: Expression | None = None

    @cached_property
    def variables(self) -> list[Expression]:
        return variables_of([*self.products, self.offsets, () if self.strata is None else (self.strata,)])

    def _outline(self, terms: list[Term], intercept: bool, memory: Memory) -> ModelSpec:
        """The rank rule sees an intercept wherever the model spans one, as Cox's does without having it."""
        first = int(self.spans_intercept and not intercept)
        parameters: dict[str, Any] = {"columns": memory.columns, "captured": memory.captured}
        formula = SimpleFormula([INTERCEPT] * self.spans_intercept + terms, _ordering="none")
        spec = FitSpec(formula, Materializer.REGISTER_NAME, parameters, transform_state=memory.states)
        spec = Materializer(None, **parameters).outline(spec)
        return spec.update(formula=formula[first:], structure=(spec.structure or [])[first:])

    @cached_property
    def _spec(self) -> ModelSpec:
        """That of X: without the intercept, and with runs of numeric columns as blocks."""
        return self._outline(with_blocks(self.products, self.codings), False, self.memory).update(output="numpy")

    def model_spec(self, intercept: bool) -> ModelSpec:
        """The same with a term for each term, and with the intercept if the model has one. It shares no state."""
        memory = Memory(set(self.memory.columns), dict(self.memory.captured), deepcopy(self.memory.states))
        return self._outline(as_terms(self.products, self.codings), intercept, memory).update(output="pandas")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._spec.column_names)

    @cached_property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        places = itertools.count()
        return {term_name(span.product): tuple(itertools.islice(places, span.width)) for span in spans(self._spec)}

    @property
    def offset_names(self) -> list[str]:
        return list(map(_within, self.offsets))

    @property
    def captured(self) -> Mapping[str, Any]:
        return self.memory.captured

    @property
    def spans(self) -> list[Span]:
        return list(spans(self._spec))

    @property
    def strata_names(self) -> tuple[object, ...]:
        return () if self.strata is None else self.codings[self.strata].levels or ()

    @cached_property
    def references(self) -> Mapping[str, str]:
        parts = (part for span in spans(self._spec) for part in span.parts) if self.codings else ()
        reduced = dict.fromkeys(variable for part in parts for variable, is_reduced in part if is_reduced)
        levels = {spelling(variable): self.codings[variable].reference for variable in reduced}
        return {name: level for name, level in levels.items() if level is not None}

    @cached_property
    def factors(self) -> Mapping[str, Levels]:
        found = {}
        for span in spans(self._spec) if self.codings else ():
            if (
                len(span.product) == len(span.parts) == 1
                and (coding := self.codings.get(span.product[0]))
                and coding.levels
            ):
                name, own = term_name(span.product), coding.indicators(span.parts[0][0][1])
                columns = None if own is None else np.append(self.terms[name], -1)[own]
                found[name] = Levels(tuple(map(level_name, coding.levels)), columns, coding.is_ordered)
        return found

    @property
    def stratification(self) -> tuple[str, int] | None:
        return None if self.strata is None else (_within(self.strata), len(self.strata_names))

    def contained(self, terms: Collection[str]) -> list[str]:
        products = {name: frozenset(product) for product in self.products if (name := term_name(product)) in terms}
        crossed = [product for product in products.values() if len(product) > 1]
        return [name for name, product in products.items() if any(product < other for other in crossed)]

    def check_size(self, n_rows: int) -> None:
        """Refuse a design that is too large. Bounds come first, since even its names may not fit in memory."""
        coded = self.codings.keys()
        if not (crossed := [product for product in self.products if not coded.isdisjoint(product)]):
            return check_size(n_rows, len(self.products), "the numeric columns")
        codings = [[self.codings[variable] for variable in product if variable in coded] for product in crossed]
        sizes = [math.prod(max(2, coding.width(False)) for coding in term) for term in codings]
        cause = f"the term {shorten(term_name(crossed[sizes.index(max(sizes))]))}"
        check_size(n_rows, max(sizes) - 1, cause, may_code=True)
        fewest = sum(math.prod(coding.width(True) for coding in term) for term in codings)
        check_size(n_rows, fewest + len(self.products) - len(crossed), cause, may_code=True)
        return check_size(n_rows, len(self.columns), cause, may_code=True)

    def read(self, data: Any) -> Reading:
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
        frame = ModelFrame(table, values, rows, self.codings, self.offsets)
        X = self._spec.get_model_matrix(frame).__wrapped__
        offsets = tuple((spelling(offset), frame.column(offset)) for offset in self.offsets)
        return Predictors(X, offsets, None if self.strata is None else frame.column(self.strata))


def _within(node: Expression) -> str:
    return ", ".join(map(_within_strata, node.arguments)) if isinstance(node, Call) else spelling(node)


def _within_strata(node: Expression) -> str:
    return _within(node) if is_call(node, "strata") else spelling(node)
