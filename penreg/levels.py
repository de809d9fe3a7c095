"""A factor's levels, as the design gives them to a penalty."""

from typing import NamedTuple

from penreg.arrays import Array


class Levels(NamedTuple):
    """`columns` has each level's column, or -1 for the reference. It is None if the columns are no indicators."""

    names: tuple[str, ...]
    columns: Array | None
    is_ordered: bool
