"""What the rest of the package asks of a penalty, and what a penalty may ask of the data."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from penreg.arrays import Array
from penreg.columns import Moments
from penreg.errors import check_number
from penreg.families.coordinates import Coordinates
from penreg.levels import Levels
from penreg.penalties.forms import Form, Separable

Tunable: TypeAlias = float | Sequence[float]


class Names(Protocol):
    """The names of a model's columns and terms."""

    @property
    def columns(self) -> Sequence[str]: ...

    @property
    def terms(self) -> Mapping[str, tuple[int, ...]]: ...

    @property
    def factors(self) -> Mapping[str, Levels]: ...

    def positions(self, name: Any, argument: str) -> tuple[int, ...]: ...


class FirstFits(Protocol):
    """Simpler fits to the same rows, from which a penalty may take its weights."""

    def default_init(self) -> str: ...

    def largest_kappa(self) -> float: ...

    def automatic_slopes(self) -> Array:
        """`slopes` by the default of the whole sample, also in a fold."""

    def dense_slopes(self) -> Array:
        """The same, with ridge where that default is the lasso."""

    def slopes(self, init: str, kappa: float) -> Array:
        """Standardized slopes, shaped (outputs, p)."""


@dataclass(frozen=True, eq=False)
class Setting:
    """What a penalty may know of the rows. Arrays have an entry for each of the p columns.

    `factors` is 0 for an unpenalized column and inf for one that is kept out. `length` is a standardized column's root
    mean square, and `gram` returns such columns' weighted mean products.
    """

    factors: Array
    coordinates: Coordinates
    scale: Array
    moments: Moments
    standardizes: bool
    bounds: tuple[Array, Array] | None
    length: Callable[[], Array]
    gram: Callable[[Array], Array]
    response_unit: Callable[[], Array | float]
    has_unit_curvature: Callable[[], bool]
    first_fits: FirstFits

    def masks(self, factors: Array) -> tuple[Array, Array]:
        """Which coefficients are penalized, and which are excluded."""
        out, flat, held = np.isinf(factors), self.coordinates.flat, self.coordinates.held
        return flat((factors > 0) & ~out, False) & ~held, flat(out, not self.coordinates.has_intercept) | held

    def separable(self, factors: Array, l1: float, l2: Array | float = 0.0) -> Separable:
        """`l2` may have a row for each output."""
        penalized, excluded = self.masks(factors)
        finite = np.where(penalized, self.coordinates.flat(factors, 0.0), 0)
        lower, upper = self.bounds or (None, None)
        if self.bounds is not None:
            lower, upper = self.coordinates.flat(lower, -np.inf), self.coordinates.flat(upper, np.inf)
        return Separable(penalized, excluded, l1 * finite, self.coordinates.flat(l2, 0.0) * finite, lower, upper)

    def stretch(self) -> Array:
        """The factors, as the multiples t b of the coefficients that stand inside a norm."""
        return np.where((self.factors > 0) & np.isfinite(self.factors), self.factors, 1.0)


class Binding(NamedTuple):
    """A form, and the coefficients that it acts on.

    These are the standardized ones times `stretch`. Then each (columns, matrix) of `mixes` replaces those columns by
    their product with the matrix. A form that ties slopes acts on them as they are, so that ties stay exact.
    """

    form: Form
    stretch: Array | None = None
    mixes: Sequence[tuple[Array, Array]] = ()
    is_on_data_scale: bool = False


class Penalty(ABC):
    """A frozen dataclass of the user's choices. A field in `second_parameters` may hold a tuple of values to tune."""

    second_parameters: ClassVar[tuple[str, ...]] = ()
    shrinks = True
    takes_bounds = True
    needs_smooth_loss = False
    has_homotopy = False
    takes_partitions = True
    shares_grid = False  # whether λ means the same at every value of the second parameters
    ties_slopes = False  # whether it acts on differences, and so has no slope in any one coefficient's size
    joins_classes = False  # whether it acts across classes, as only a hinge's solver can
    has_mfdr = False  # whether a column enters just where its gradient passes λ times its `l1`

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that a summary shows."""

    @abstractmethod
    def bind(self, setting: Setting) -> Binding: ...

    @property
    def source(self) -> str | None:
        """The name of the first estimate, if the penalty takes its weights from one."""
        return None

    @property
    def relaxation(self) -> float | None:
        """The share of the fit that is the unpenalized refit of its active coefficients, if it is such a blend."""
        return None

    def factors(self, given: Array) -> Array:
        return given

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        """The penalty with every name of a term or column turned into positions."""
        return self

    def settled(self, first_fits: FirstFits) -> Self:
        """The penalty with every choice that was left to the data made, or turned into values to tune."""
        return self

    def mergeable(self, p: int, factors: Mapping[str, Levels]) -> Array:
        """A mask of the columns whose slopes it may make equal."""
        return np.full(p, self.ties_slopes)

    def remarks(self, coefficients: Array, classes: Sequence[str]) -> list[str]:
        """What a summary should say of a table of coefficients."""
        return []

    def default_rule(self, is_quadratic: bool) -> str:
        return "bic"

    def weight_noise(self, setting: Setting, b: Array, lqa: bool) -> Array | None:
        """If the weights come from the unpenalized fit: how each coordinate's pull falls as that estimate grows."""
        return None

    @property
    def is_tuned(self) -> bool:
        """Whether a second parameter is, or will be once settled, among the things to choose."""
        return bool(self.tuned())

    def tuned(self) -> tuple[str, ...]:
        return tuple(name for name in self.second_parameters if isinstance(getattr(self, name), tuple))

    def candidates(self) -> list[Self]:
        names = self.tuned()
        grid = itertools.product(*(getattr(self, name) for name in names))
        return [self.with_values(dict(zip(names, values, strict=True))) for values in grid] if names else [self]

    def with_values(self, values: Mapping[str, Any]) -> Self:
        return replace(self, **values)  # type: ignore[type-var]

    def _check_tunable(self, name: str, low: float, high: float = np.inf, *, strict: bool = False) -> None:
        """Check a second parameter, and store a list of them as a tuple."""
        value = getattr(self, name)
        if np.ndim(value) == 0:
            value = check_number(name, value, low, high, strict=strict)
        elif len(value) == 0:
            raise ValueError(f"{name} is an empty list. Give a number, or some numbers to choose from.")
        else:
            value = tuple(dict.fromkeys(check_number(name, one, low, high, strict=strict) for one in value))
        object.__setattr__(self, name, value)


def one(value: Tunable | None) -> float:
    """A second parameter of a candidate, which is a single number."""
    assert isinstance(value, float), "a penalty is bound only after its candidates are listed"
    return value
