"""The first pass: which rows are complete, and which levels and responses occur in them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.formula.syntax import spelling
from penreg.design.frames.values import Basis, Factor, Value
from penreg.partitioned.level_rows import showing_levels, stack
from penreg.partitioned.partitions import Part
from penreg.partitioned.reading import Opened, Reader


class Survey(NamedTuple):
    """`gaps` counts each variable's missing values. `level_rows` has a complete row for every level."""

    n_given: int
    n_kept: int
    gaps: Counter[str]
    made_nan: dict[str, tuple[int, str]]  # how many, and where first
    level_rows: pd.DataFrame | None
    plain: frozenset[str]  # the columns of finite numbers, which later passes need not check

    @classmethod
    def of(cls, reader: Reader, part: Part) -> "Survey":
        opened = reader.open(part)
        gaps = Counter({name: int(np.count_nonzero(gap)) for name, gap in opened.gaps.items()})
        level_rows = None if opened.rows is None else part.frame.iloc[_telling_rows(opened)]
        plain = frozenset(opened.table.plain(reader.layout.variables))
        return cls(len(part.frame), len(opened.rows or ()), gaps, opened.made_nan, level_rows, plain)

    def merge(self, other: "Survey") -> "Survey":
        made_nan = other.made_nan | self.made_nan
        for name in self.made_nan.keys() & other.made_nan.keys():
            made_nan[name] = made_nan[name][0] + other.made_nan[name][0], made_nan[name][1]
        found = [level_rows for level_rows in (self.level_rows, other.level_rows) if level_rows is not None]
        level_rows = stack(*found) if len(found) > 1 else next(iter(found), None)
        n_given, n_kept = self.n_given + other.n_given, self.n_kept + other.n_kept
        return Survey(n_given, n_kept, self.gaps + other.gaps, made_nan, level_rows, self.plain & other.plain)

    @property
    def incomplete(self) -> tuple[str, ...]:
        return tuple(name for name, count in self.gaps.most_common() if count)


def _telling_rows(opened: Opened) -> Array:
    rows, coder = opened.rows, opened.targets.coder
    assert rows is not None
    factors = {variable: value for variable, value in opened.values.items() if isinstance(value, Factor)}
    found = [showing_levels(rows.take(value), spelling(variable)) for variable, value in factors.items()]
    found.append(_showing_response(rows.take(opened.targets.y), coder.name, coder.domain.has_classes))
    return rows.take(np.arange(rows.n_given))[np.unique(np.concatenate(found))]


def _showing_response(y: Value, name: str, has_classes: bool) -> Array:
    """Numbers are told from two labels by their extremes, and by one value between them."""
    if isinstance(y, Basis):
        return np.zeros(1, np.intp)
    if isinstance(y, Factor | BooleanArray) or has_classes:
        return showing_levels(y, name)
    return np.array([y.argmin(), y.argmax(), np.argmax((y > y.min()) & (y < y.max()))])
