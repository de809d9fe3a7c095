"""What a formula and a matrix have in common: a way from any data to the same columns."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from penreg.arrays import Array, Matrix
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import examples
from penreg.levels import Levels

if TYPE_CHECKING:
    from formulaic import ModelSpec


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


class Layout(ABC):
    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def terms(self) -> Mapping[str, tuple[int, ...]]:
        """The positions of each term's columns."""

    @abstractmethod
    def read(self, data: Any) -> Reading:
        """Read new data, with what was learned from the training data."""

    @property
    def offset_names(self) -> list[str]:
        """What stands within each offset() of a formula."""
        return []

    @property
    def captured(self) -> Mapping[str, Any]:
        """The caller's constants and functions that a formula names."""
        return {}

    @property
    def strata_names(self) -> tuple[object, ...]:
        return ()

    @property
    def references(self) -> Mapping[str, str]:
        """The level of each factor with which its other levels are compared."""
        return {}

    @property
    def factors(self) -> Mapping[str, Levels]:
        """The factors that are main effects, by term."""
        return {}

    @property
    def stratification(self) -> tuple[str, int] | None:
        """What the strata are made of, and how many there are."""
        return None

    def contained(self, terms: Collection[str]) -> list[str]:
        """Those of these terms that are part of another of them, as a is of a:b."""
        return []

    def model_spec(self, intercept: bool) -> "ModelSpec | None":
        return None


def check_names(columns: tuple[str, ...], intercept: bool) -> None:
    if intercept and "Intercept" in columns:
        raise ValueError(
            "A column is named 'Intercept', and the model has its own. Rename the column, leave it out "
            "(`- Intercept`), or fit without an intercept (`0 +`, or intercept=False)."
        )
    if len(set(columns)) < len(columns):
        repeated = [name for name, count in Counter(columns).items() if count > 1]
        raise ValueError(f"Two columns of the model would both be named {examples(repeated)}. Rename one in the data.")
