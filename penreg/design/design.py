"""What the rest of the package is given of the user's data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.encoder import Encoder, NewRows
from penreg.design.extras import Derived, Extras, read_labels
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import is_table
from penreg.design.frames.values import examples
from penreg.design.layout import Layout, Predictors
from penreg.design.matrix import as_frame
from penreg.design.response import Response, ResponseCoder
from penreg.design.targets import Targets
from penreg.errors import did_you_mean
from penreg.levels import Levels
from penreg.sample import Sample


@dataclass(frozen=True, eq=False)
class Design:
    """The complete rows as arrays, with the names and notes that results need."""

    sample: Sample
    encoder: Encoder
    response: Response
    intercept: bool
    notes: tuple[str, ...]
    _rows: Rows
    _coder: ResponseCoder
    _origins: Mapping[str, str | Derived]
    formula: str | None = None
    _left: Derived | None = None  # the response, for a validation frame
    trials: Array | None = None  # the totals of `cbind` counts
    stratum: Array | None = None
    frame: pd.DataFrame | None = None  # the data as given, if the columns were made of its variables
    spelt_out: Callable[[], str] | None = None  # the formula's right side, with what `.` stood for

    @classmethod
    def assemble(
        cls, layout: Layout, predictors: Predictors, targets: Targets, rows: Rows, intercept: bool
    ) -> "Design":
        """Join the kept rows' predictors to their targets, and check that there is something to fit."""
        sample, coded = targets.sample(predictors, rows)
        coder, extras = targets.coder.with_levels(coded.levels), targets.extras
        coder.check_varies(coded, sample.copies)
        check_squares(sample.moments.mean + sample.moments.sd, lambda j: layout.columns[j])
        response, notes = coder.describe(coded)
        encoder = Encoder(layout, extras.source("offset"), coded.classes, extras.source("exposure"))
        intercept = coder.domain.is_ordered if coder.domain.implies_intercept else intercept
        notes = extras.notes() + rows.report() + notes
        design = cls(sample, encoder, response, intercept, notes, rows, coder, extras.origins)
        return replace(design, trials=coded.trials, stratum=predictors.stratum)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.encoder.columns

    @property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        return self.encoder.terms

    @property
    def factors(self) -> Mapping[str, Levels]:
        return self.encoder.layout.factors

    @property
    def index(self) -> pd.Index:
        return self._rows.index

    @property
    def captured(self) -> dict[str, Any]:
        """The caller's constants and functions that the formula and the other expressions named."""
        expressions = [self._left, *(origin for origin in self._origins.values() if not isinstance(origin, str))]
        found = [self.encoder.layout.captured, *(expression.captured for expression in expressions if expression)]
        return {name: value for captured in found for name, value in captured.items()}

    def kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The kept rows of a frame that has all those that were given."""
        return frame if self._rows.kept is None else frame.take(self._rows.kept)

    def training_rows(self) -> NewRows:
        return NewRows(self.sample.X, self.sample.offset, self.index, np.zeros(len(self.index), bool), self.stratum)

    def as_frame(self) -> pd.DataFrame:
        frame = as_frame(self.sample.X, self.columns).set_axis(self.index)
        if self.intercept and not self._coder.domain.implies_intercept:
            frame = pd.concat([pd.Series(1.0, self.index, name="Intercept"), frame], axis=1)
        return frame

    def per_row(self, values: Any, argument: str) -> Array:
        """Return the kept rows' entries of `values`, which has one for each row of the data as given."""
        kept = self._rows.take(read_labels(values, argument, self._rows))
        if (absent := pd.isna(kept)).any():
            raise ValueError(f"{argument} is missing in {self._rows.first(absent)}. Every row in use needs a value.")
        return kept

    @cached_property
    def _positions(self) -> dict[str, tuple[int, ...]]:
        return {name: (position,) for position, name in enumerate(self.columns)} | dict(self.terms)

    def positions(self, name: Any, argument: str) -> tuple[int, ...]:
        """Return the positions of a term or a column. Spacing, and the order within a:b, do not matter."""
        if str(name) in self._positions:
            return self._positions[str(name)]
        wanted = _loosely(str(name))
        alike = [known for known in self._positions if _loosely(known) == wanted]
        if len(alike) == 1:
            return self._positions[alike[0]]
        raise ValueError(
            f"{argument} names {name!r}, which is no term or column of the model.{did_you_mean(name, self._positions)} "
            f"The terms are {examples(self.terms, 8) or 'none'}."
        )

    def holdout(self, data: Any, *, weights: Any = None, offset: Any = None, exposure: Any = None) -> Sample:
        """Return the complete rows of a validation frame or pair (X, y), coded as the training data was."""
        if isinstance(data, tuple | list) and len(data) == 2 and not (isinstance(data, list) and is_table(data)):
            source = self.encoder.layout.read(data[0])
            y = source.rows.read(data[1], "y")
        elif self._left and (source := self.encoder.layout.read(data)).table is not None:
            y = self._left.on(source.table)
        else:
            raise TypeError("The validation data of a fit to arrays must be a pair (X, y).")
        source.rows.check_any()
        named = {} if source.table is None else self._origins
        given = {
            "weights": named.get("weights") if weights is None else weights,
            "freq_weights": named.get("freq_weights"),
        }
        extras = Extras.read(source.rows, source.table, given | self.encoder.offsets_for(source, offset, exposure))
        targets = Targets(source.rows, y, self._coder, extras)
        rows = targets.complete_rows(source.gaps)
        rows.report()
        return targets.sample(source.build(rows), rows)[0]


def check_squares(moments: Array, name: Callable[[int], str]) -> None:
    """Raise an error if a column's moments have overflowed."""
    if not (finite := np.isfinite(moments)).all():
        column = name(int(np.argmin(finite)))
        raise ValueError(f"Column {column!r} holds numbers too large to square. Divide it by a power of ten.")


def _loosely(name: str) -> list[str]:
    return sorted("".join(name.replace("`", "").replace('"', "'").split()).split(":"))
