"""What the door hands to the rest of the package."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.design.encoder import Encoder
from penreg.design.extras import Extras, class_names, column_name, read_labels
from penreg.design.layout import FormulaLayout, Predictors, Source
from penreg.design.matrix import MatrixLayout
from penreg.design.response import Coded, Response, ResponseCoder
from penreg.design.rows import Rows
from penreg.design.scope import Memory, Scope
from penreg.design.syntax import Expression
from penreg.design.values import Value, examples, missing_rows
from penreg.errors import did_you_mean
from penreg.sample import Array, Sample


class Outcome(NamedTuple):
    """How to find the response and the weights in other data."""

    coder: ResponseCoder
    expression: Expression | None = None
    memory: Memory | None = None
    weights_column: str | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The complete rows as arrays, with the names and notes that results need."""

    sample: Sample
    encoder: Encoder
    response: Response
    intercept: bool
    notes: tuple[str, ...]
    formula: str | None
    _rows: Rows
    _outcome: Outcome

    @property
    def columns(self) -> tuple[str, ...]:
        return self.encoder.columns

    @property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        return self.encoder.terms

    @property
    def index(self) -> pd.Index:
        return self._rows.index

    @property
    def n_dropped(self) -> int:
        return self._rows.n_given - len(self._rows)

    def per_row(self, values: Any, argument: str) -> Array:
        """Return the kept rows' entries of `values`, which has one for each row of the data as given."""
        kept = self._rows.take(read_labels(values, argument, self._rows))
        if (absent := pd.isna(kept)).any():
            raise ValueError(
                f"{argument} is missing in {self._rows.first(absent)}. Every row that is used needs a value."
            )
        return kept

    @cached_property
    def _positions(self) -> dict[str, tuple[int, ...]]:
        return {name: (position,) for position, name in enumerate(self.columns)} | dict(self.terms)

    def positions(self, name: Any, argument: str) -> tuple[int, ...]:
        """Return the positions of a term's or column's columns. Spacing, and the order within a:b, do not matter."""
        if str(name) in self._positions:
            return self._positions[str(name)]
        alike = [known for known in self._positions if _loosely(known) == _loosely(str(name))]
        if len(alike) == 1:
            return self._positions[alike[0]]
        raise ValueError(
            f"{argument} names {name!r}, which is no term or column of the model.{did_you_mean(name, self._positions)} "
            f"The terms are {examples(self.terms, 8) or 'none'}."
        )

    def holdout(self, data: Any, *, weights: Any = None, offset: Any = None) -> Sample:
        """Return the complete rows of a validation frame or pair (X, y), coded as the training data was."""
        coder, expression, memory, weights_column = self._outcome
        if isinstance(data, tuple | list) and len(data) == 2 and not isinstance(data[0], Mapping):
            source = self.encoder.layout.read(data[0])
            y = source.rows.read(data[1], "y")
        elif expression is not None and memory is not None and (source := self.encoder.layout.read(data)).table:
            y = Scope(source.table, memory).variable(expression)
        else:
            raise TypeError("The validation data of a fit to arrays must be a pair (X, y).")
        offset = self.encoder.offset_for(source, offset)
        extras = Extras.read(source.rows, source.table, weights_column if weights is None else weights, offset)
        rows = complete_rows(source, coder.name, y, extras, "drop")
        rows.report()
        return make_sample(source.build(rows), y, extras, rows, coder)[0]


def _loosely(name: str) -> list[str]:
    return sorted("".join(name.replace("`", "").replace('"', "'").split()).split(":"))


def complete_rows(source: Source, name: str, y: Value, extras: Extras, missing: str) -> Rows:
    gaps = dict(source.gaps)
    for label, gap in {name: missing_rows(y), **extras.gaps()}.items():
        gaps[label] = gaps[label] | gap if label in gaps else gap
    return source.rows.complete(gaps, missing)


def make_sample(
    predictors: Predictors, y: Value, extras: Extras, rows: Rows, coder: ResponseCoder
) -> tuple[Sample, Coded]:
    coded = coder.encode(rows.take(y), rows, predictors.stratum)
    weights = extras.kept_weights(rows)
    if coded.trials is not None:
        weights *= coded.trials
    if not np.count_nonzero(weights):
        raise ValueError("No rows are left: every weight, or every total of successes and failures, is 0.")
    offset = extras.total_offset(rows, predictors.offsets, _classes(coder, coded))
    return Sample(predictors.X, coded.y, weights, offset, extras.kept_clusters(rows)), coded


def _classes(coder: ResponseCoder, coded: Coded) -> tuple[str, ...]:
    return class_names(coded.levels or ()) if coder.domain.kind == "classes" else ()


class Request(NamedTuple):
    """The arguments that formulas and arrays share."""

    weights: Any
    offset: Any
    cluster: Any
    missing: str


def assemble(
    layout: FormulaLayout | MatrixLayout,
    source: Source,
    rows: Rows,
    y: Value,
    extras: Extras,
    outcome: Outcome,
    request: Request,
    intercept: bool,
) -> Design:
    """Build the kept rows, and check that there is something to fit."""
    coder = outcome.coder
    sample, coded = make_sample(source.build(rows), y, extras, rows, coder)
    coder.check_varies(coded, sample.weights)
    response, notes = coder.describe(coded)
    offset = column_name(request.offset, source.table) or request.offset is not None
    encoder = Encoder(layout, offset, _classes(coder, coded))
    outcome = Outcome(
        ResponseCoder(coder.name, coder.domain, coder.family, coded.levels),
        outcome.expression,
        outcome.memory,
        column_name(request.weights, source.table),
    )
    return Design(sample, encoder, response, intercept and coder.domain.kind != "survival", notes, None, rows, outcome)


def finish(design: Design, formula: str | None = None, notes: tuple[str, ...] = ()) -> Design:
    """Add the notes on what was left out."""
    notes = design._rows.report() + notes
    return replace(design, formula=formula, notes=notes + design.notes) if formula or notes else design
