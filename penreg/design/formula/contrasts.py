"""formulaic's contrasts, under its own spellings and under R's."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import contrasts

from penreg.arrays import Array
from penreg.errors import DataWarning, warn

_WITH_REFERENCE = {"Treatment": 0, "SAS": -1}  # the position that each takes by default


@dataclass(frozen=True, eq=False)
class Contrast:
    """A contrast as it was written. Only the levels can tell what a number among its arguments means."""

    kind: str
    is_r: bool
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    def for_levels(self, levels: list[Any]) -> Any:
        make = getattr(contrasts, f"{self.kind}Contrasts")
        if self.kind in _WITH_REFERENCE:
            return make(self._reference(levels, *self.arguments, **self.keywords))
        return make(*self.arguments[self._counts(levels) :], **self.keywords)

    def _counts(self, levels: list[Any]) -> bool:
        """Whether the first argument is the number of levels, as it is in R."""
        return self.is_r and bool(self.arguments) and _is_number(self.arguments[0]) and self.arguments[0] == len(levels)

    def _reference(self, levels: list[Any], reference: Any = None, base: Any = None, position: Any = None) -> Any:
        if position is not None:
            if not (_is_number(position) and position in range(1, len(levels) + 1)):
                raise ValueError(f"base must be the position of a level, from 1 to {len(levels)}.")
            return levels[int(position) - 1]
        default = levels[_WITH_REFERENCE[self.kind]]
        if reference is not None and base is not None:
            if not (self._counts(levels) and _is_number(base) and base in range(1, len(levels) + 1)):
                raise ValueError(f"Give one level, or as in R the number of levels ({len(levels)}) and a position.")
            return levels[int(base) - 1]
        level = base if reference is None else reference
        if level is None or (self._counts(levels) and level not in levels):
            return default
        if self._counts(levels) and level != default:
            warn(
                f"The contrast takes {level} for the reference level, where R would take it for the number of levels. "
                f"Write Treatment({level}) or Treatment({default!r}) to say which.",
                DataWarning,
            )
        return level


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _contrast(kind: str, is_r: bool, /, *arguments: Any, **keywords: Any) -> Contrast:
    return Contrast(kind, is_r, arguments, keywords)


_KINDS = ("Treatment", "Sum", "Helmert", "Poly", "Diff")
CONTRASTS: dict[str, Any] = {kind: partial(_contrast, kind, False) for kind in _KINDS}
CONTRASTS |= {f"contr.{kind.lower()}": partial(_contrast, kind, True) for kind in _KINDS}
CONTRASTS["contr.SAS"] = partial(_contrast, "SAS", True)


def contrast_columns(contrast: Any, levels: list[Any]) -> tuple[tuple[str, ...], Array]:
    """Return the names and the matrix, with a row for each level, of a `Contrast` or one of formulaic's own."""
    try:
        contrast = contrast.for_levels(levels) if isinstance(contrast, Contrast) else contrast
        if isinstance(contrast, contrasts.PolyContrasts):
            fields, matrix = contrast.get_coding_column_names(levels), _polynomials(contrast.scores, len(levels))
        else:
            frame = contrast.get_coding_matrix(levels)
            fields, matrix = frame.columns, frame.to_numpy(float)
    except TypeError:
        raise ValueError("The contrast does not take those arguments.") from None
    form = contrast.get_factor_format(levels)
    return tuple(form.format(name="", field=field)[1:-1] for field in fields), matrix


def _polynomials(scores: Any, count: int) -> Array:
    """Orthonormal polynomials of every degree. formulaic's recurrence loses all of its digits by 60 levels."""
    x = np.arange(count, dtype=float) if scores is None else np.array(scores, float, ndmin=1)
    if x.shape != (count,) or len(np.unique(x[np.isfinite(x)])) < count:
        raise ValueError(f"The scores must be {count} different numbers, one for each level.")
    x = (x - x.mean()) / np.ptp(x)
    rows = np.full((count, count), count**-0.5)
    for degree in range(1, count):
        following, earlier = x * rows[degree - 1], rows[:degree]
        for _ in range(2):
            following -= earlier @ following @ earlier
        rows[degree] = following / np.linalg.norm(following)
    return rows[1:].T
