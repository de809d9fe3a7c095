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
    `exposure` is likewise. `classes` names the columns of an offset that has one for each class.
    """

    layout: Layout
    offset: str | Derived | bool = False
    classes: tuple[str, ...] = ()
    exposure: str | Derived | bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return self.layout.columns

    @property
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        return self.layout.terms

    @property
    def offset_names(self) -> list[str]:
        return self.layout.offset_names + ([] if isinstance(self.offset, bool) else [str(self.offset)])

    def encode(self, data: Any, offset: Any = None, exposure: Any = None) -> NewRows:
        """Return the rows of `data`. `offset` stands for the fit's `offset=`, and adds to the formula's offset()."""
        source = self.layout.read(data)
        extras = Extras.read(source.rows, source.table, self.offsets_for(source, offset, exposure))
        missing = np.zeros(source.rows.n_given, bool)
        for gap in (source.gaps | extras.gaps()).values():
            missing |= gap
        rows = replace(source.rows, kept=np.flatnonzero(~missing)) if missing.any() else source.rows
        X, offsets, stratum = source.build(rows)
        total = extras.total_offset(rows, offsets, self.classes)
        X = X if rows.kept is None else plain_columns(X).spread(rows.kept, rows.n_given)
        return NewRows(X, _spread(total, rows), source.rows.index, missing, _spread(stratum, rows))

    def offsets_for(self, source: Reading, offset: Any, exposure: Any) -> dict[str, Any]:
        """Return the offset and the exposure as given, or else the columns that the fit used."""
        has_own = self.layout.offset_names or self.offset is not False or self.exposure is not False
        for name, given, own in (("offset", offset, self.offset), ("exposure", exposure, self.exposure)):
            if given is not None and own is False and has_own:
                warn(f"The fit's own offset is computed from the new data, and {name}= is added to it.", DataWarning)
        if isinstance(offset, int | float) and str(offset) != self.offset:
            offset = np.full((source.rows.n_given, len(self.classes) or 1), offset)
        return {
            "offset": _found("offset", self.offset, source, "0") if offset is None else offset,
            "exposure": _found("exposure", self.exposure, source, "1") if exposure is None else exposure,
        }


def _found(argument: str, origin: str | Derived | bool, source: Reading, neutral: str) -> Any:
    if origin is False:
        return None
    needed = [] if origin is True else [origin] if isinstance(origin, str) else origin.columns
    absent = sorted(name for name in needed if source.table is None or name not in source.table)
    if origin is not True and source.table is not None and not absent:
        return origin
    lacking = f", the column {absent[0]!r}, which the new data lacks" if absent else ""
    raise ValueError(
        f"The fit has an {argument}{lacking}. Pass {argument}= with a value for each new row, or {neutral} for none."
    )


def _spread(values: Any, rows: Rows) -> Any:
    """Put the kept rows' values back among zeros."""
    if values is None or rows.kept is None:
        return values
    spread = np.zeros((rows.n_given, *values.shape[1:]), values.dtype, order="F")
    spread[rows.kept] = values
    return spread
