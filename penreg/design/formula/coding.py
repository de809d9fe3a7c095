"""How a factor or a basis becomes columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from formulaic.transforms.contrasts import ContrastsState, CustomContrasts, TreatmentContrasts
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.formula.contrasts import contrast_columns
from penreg.design.formula.factors import portable_level
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import Basis, Factor, Value, as_factor, level_name, recode_strictly
from penreg.limits import check_size

_TREATMENT = TreatmentContrasts()


@dataclass(frozen=True, eq=False)
class Coding:
    """The `levels` of a factor, or else the `names` of several numeric columns.

    A reduced factor has an indicator for each level but the first, unless `contrast` has a row for each level and a
    column for each of `names`.
    """

    levels: tuple[object, ...] | None = None
    names: tuple[str, ...] = ()
    contrast: Array | None = None
    is_ordered: bool = False  # which only a fit needs, and is not saved

    @classmethod
    def learn(cls, value: Factor | Basis | BooleanArray) -> "Coding":
        if isinstance(value, BooleanArray):  # a factor, as in R, whose one reduced column needs no suffix
            return cls((False, True), ("",), np.array([[0.0], [1.0]]))
        if isinstance(value, Basis):
            return cls(names=value.names)
        levels = value.without_unused().levels
        kept = tuple(map(portable_level, levels))
        if value.contrast is None or len(levels) < 2:
            return cls(kept, is_ordered=value.ordered)
        check_size(len(levels), len(levels), "a contrast")
        return cls(kept, *contrast_columns(value.contrast, list(levels)), value.ordered)

    @property
    def state(self) -> ContrastsState:
        """A factor's coding, as formulaic describes one."""
        contrasts = _TREATMENT if self.contrast is None else CustomContrasts(self.contrast, list(self.names))
        return ContrastsState(contrasts, list(self.levels or ()))

    @property
    def reference(self) -> str | None:
        """The level that has no indicator when the factor is reduced, if its columns are indicators."""
        if len(levels := self.levels or ()) < 2 or self.names == ("",) or (columns := self.indicators(True)) is None:
            return None
        return level_name(levels[columns.argmin()]) if np.count_nonzero(columns < 0) == 1 else None

    def width(self, reduced: bool) -> int:
        if self.levels is None or (reduced and self.contrast is not None):
            return len(self.names)
        return max(1, len(self.levels) - reduced)

    def fields(self, reduced: bool) -> tuple[str, Sequence[object]]:
        """The format of the columns' names, and what tells them apart."""
        if self.levels is None or (reduced and self.contrast is not None):
            return "{name}" if self.names == ("",) else "{name}[{field}]", self.names
        names, reduced = list(map(level_name, self.levels)), reduced and len(self.levels) > 1
        return _TREATMENT.get_factor_format(names, reduced), _TREATMENT.get_coding_column_names(names, reduced)

    def conform(self, value: Value, name: str) -> Array:
        """Return the codes of a factor, or the numbers of a basis."""
        if self.levels is not None:
            return recode_strictly(as_factor(value), self.levels, repr(name)).codes
        numbers = require_numbers(value, repr(name))
        if numbers.shape[1:] != (len(self.names),):
            raise ValueError(f"{name} does not give the {len(self.names)} columns that it gave in the fit.")
        return numbers

    def indicators(self, reduced: bool) -> Array | None:
        """Each level's column, or -1 for none, if this is a factor whose columns are indicators."""
        if self.levels is None:
            return None
        if not reduced or self.contrast is None:
            return np.arange(len(self.levels)) - reduced
        is_plain = np.isin(self.contrast, (0, 1)).all() and self.contrast.sum(axis=1).max() == 1
        return np.where(self.contrast.any(axis=1), self.contrast.argmax(axis=1), -1) if is_plain else None

    def columns(self, values: Array, reduced: bool) -> Iterator[Array]:
        """Yield the columns of conformed values. A reduced factor with one level is a column of zeros."""
        if self.levels is None:
            return iter(values.T)
        if reduced and self.contrast is not None:
            return (np.take(column, values) for column in self.contrast.T)
        return (values == code + reduced for code in range(self.width(reduced)))
