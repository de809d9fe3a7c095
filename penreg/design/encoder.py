"""Turn new data into the columns of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Array, Matrix
from penreg.columns import plain_columns
from penreg.design.extras import Derived, Extras
from penreg.design.frames.rows import Rows
from penreg.design.layout import Layout, Reading
from penreg.errors import DataWarning, warn


class NewRows(NamedTuple):
    """One entry for each row of the new data. Rows marked `missing` hold zeros, and their prediction is NaN."""

    X: Matrix
    offset: Array | None
    index: pd.Index
    missing: Array
    stratum: Array | None


@dataclass(frozen=True, eq=False)
class Encoder:
    """Applies what was learned from the training data, of which it holds none.

    `offset` is the column or expression that the fit's `offset=` gave, True if it held values, and else False.
    `classes` names the columns of an offset that has one for each class.
    """

    layout: Layout
    offset: str | Derived | bool = False
    classes: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.layout.columns

    @property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        return self.layout.terms

    @property
    def offset_names(self) -> list[str]:
        return self.layout.offset_names + ([] if isinstance(self.offset, bool) else [str(self.offset)])

    def encode(self, data: Any, offset: Any = None) -> NewRows:
        """Return the rows of `data`. `offset` stands for the fit's `offset=`, and adds to the formula's offset()."""
        source = self.layout.read(data)
        extras = Extras.read(source.rows, source.table, None, self.offset_for(source, offset))
        missing = np.zeros(source.rows.n_given, bool)
        for gap in (source.gaps | extras.gaps()).values():
            missing |= gap
        rows = replace(source.rows, kept=np.flatnonzero(~missing)) if missing.any() else source.rows
        X, offsets, stratum = source.build(rows)
        total = extras.total_offset(rows, offsets, self.classes)
        X = X if rows.kept is None else plain_columns(X).spread(rows.kept, rows.n_given)
        return NewRows(X, _spread(total, rows), source.rows.index, missing, _spread(stratum, rows))

    def offset_for(self, source: Reading, offset: Any) -> Any:
        """Return the given offset, of which one number stands for every row, or else the column that the fit used."""
        if self.layout.offset_names and offset is not None and self.offset is False:
            warn("The formula's offset() is computed from the new data, and offset= is added to it.", DataWarning)
        if isinstance(offset, int | float) and str(offset) != self.offset:
            return np.full((source.rows.n_given, len(self.classes) or 1), offset)
        if offset is not None or self.offset is False:
            return offset
        needed = [] if self.offset is True else [self.offset] if isinstance(self.offset, str) else self.offset.columns
        absent = sorted(name for name in needed if source.table is None or name not in source.table)
        if self.offset is not True and source.table is not None and not absent:
            return self.offset
        lacking = f", the column {absent[0]!r}, which the new data lacks" if absent else ""
        raise ValueError(f"The fit has an offset{lacking}. Pass offset= with a value for each new row, or 0 for none.")


def _spread(values: Any, rows: Rows) -> Any:
    """Put the kept rows' values back among zeros."""
    if values is None or rows.kept is None:
        return values
    spread = np.zeros((rows.n_given, *values.shape[1:]), values.dtype, order="F")
    spread[rows.kept] = values
    return spread
