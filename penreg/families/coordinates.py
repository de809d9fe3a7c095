"""How a model's coefficients are laid out, which its family decides.

A *table* of them is shaped (…, outputs, p + 1), with each output's intercept last whether or not the model has one. The
solvers hold it flat, and a *coordinate* is a position in that vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from penreg.arrays import Array

INTERCEPT = "Intercept"


def slopes_of(table: Array) -> Array:
    """A view of the slopes, shaped (…, outputs, p)."""
    return table[..., :-1]


def intercepts_of(table: Array) -> Array:
    """A view of the intercepts, shaped (…, outputs)."""
    return table[..., -1]


def columns_in(table: Array) -> Array:
    """A mask of the p columns that have a nonzero entry for some output."""
    return np.asarray(slopes_of(table).any(axis=-2))


@dataclass(frozen=True)
class Coordinates:
    """Each coefficient has an effect of its own. With `has_reference`, the first output's are held at 0."""

    p: int
    outputs: int = 1
    has_intercept: bool = True
    has_reference: bool = False

    # The numbering

    @property
    def width(self) -> int:
        return self.p + 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.outputs, self.width

    @property
    def size(self) -> int:
        return self.outputs * self.width

    def table(self, b: Array) -> Array:
        return b.reshape(*b.shape[:-1], *self.shape)

    def flat(self, slopes: Any, intercepts: Any) -> Array:
        """One value for each coordinate, from those of the columns (or of each output's) and of the intercepts."""
        table = np.empty(self.shape, np.result_type(slopes, intercepts))
        table[:, :-1], table[:, -1] = slopes, intercepts
        return table.ravel()

    def split(self, coordinates: Array) -> tuple[Array, Array]:
        """Each coordinate's output and its column, which is p for an intercept."""
        return np.divmod(coordinates, self.width)

    def of(self, js: Array) -> Array:
        """The coordinates of these columns, for each output in turn."""
        return (np.arange(self.outputs)[:, None] * self.width + js).ravel()

    def columns(self, coordinates: Array) -> Array:
        """A mask of the p columns that these coordinates belong to."""
        return np.bincount(coordinates % self.width, minlength=self.width)[:-1] > 0

    # What is held, and what the data can identify

    is_redundant = False  # whether different coefficients can give the same fit
    sums_to_zero = False  # whether the outputs are bound to

    @property
    def held(self) -> Array:
        """A mask of the coordinates that are 0 in every fit, such as the reference's."""
        return np.arange(self.size) < self.has_reference * self.width

    @property
    def intercepts(self) -> int:
        """How many are not held."""
        return int(self.has_intercept * (~intercepts_of(self.table(self.held))).sum())

    def relative(self, values: Array) -> Array:
        """One value for each output, as it stands beside a reference that is held at 0."""
        return values - values[0] if self.has_reference else values

    @property
    def sloped(self) -> range:
        """The outputs that the columns go into."""
        return range(self.outputs)

    @property
    def independent_outputs(self) -> int:
        return self.outputs

    def independent(self, coordinates: Array) -> Array:
        """Of the coordinates of whole columns, enough to give every fit that all of them give."""
        return coordinates

    def redundancy(self, active: Array) -> int:
        """How many of the coordinates in this mask a fit does not determine."""
        return 0

    def identify(self, table: Array, shiftable: Array) -> Array:
        """Of the tables that give the same fit, the one to report. It may hold only some columns, and the intercept."""
        return table

    def centred(self, table: Array) -> Array:
        """An unpenalized fit's coefficients, with no output favoured."""
        return table

    @property
    def contrast(self) -> Array:
        """The matrix that takes each column's coefficients to what can be estimated of them."""
        return np.eye(self.outputs)

    def reported(self, intercept: bool) -> Array:
        """The coordinates of what `params` shows, with a row for each of its columns."""
        return self.of(np.arange(-intercept, self.p) % self.width).reshape(self.outputs, -1)

    def names(self, columns: Sequence[str], intercept: bool, classes: Sequence[object]) -> list[str]:
        """Those of a row of `reported`."""
        return [INTERCEPT] * intercept + list(columns)

    def for_each_output(self, matrix: sparse.csc_array, home: int) -> sparse.csc_array:
        """Extend a linear map of one output's coefficients to all. It puts the intercept in row `home`."""
        return matrix if self.outputs == 1 else sparse.kron(sparse.eye_array(self.outputs), matrix, format="csc")


class ClassCoordinates(Coordinates):
    """A number added to one column's coefficients in every class changes no probability."""

    @property
    def is_redundant(self) -> bool:  # type: ignore[override]
        return not self.has_reference

    @property
    def independent_outputs(self) -> int:
        return self.outputs - 1

    def independent(self, coordinates: Array) -> Array:
        return coordinates[coordinates >= self.width]

    def redundancy(self, active: Array) -> int:
        return int(self.table(active).all(axis=0).sum())

    def identify(self, table: Array, shiftable: Array) -> Array:
        shift = np.median(table, axis=-2, keepdims=True)
        intercepts_of(shift)[...] = intercepts_of(table).mean(axis=-1, keepdims=True)
        return table - shiftable * shift

    def centred(self, table: Array) -> Array:
        return table - table.mean(axis=0)

    @property
    def contrast(self) -> Array:
        identity = np.eye(self.outputs)
        return identity - (identity[0] if self.has_reference else 1 / self.outputs)

    def for_each_output(self, matrix: sparse.csc_array, home: int) -> sparse.csc_array:
        """Without a reference, the intercepts are made to sum to 0."""
        every = super().for_each_output(matrix, home)
        if self.has_reference:
            return every
        at_home = sparse.csc_array(([1.0], ([home], [home])), shape=matrix.shape)
        return every - sparse.kron(np.full((self.outputs, self.outputs), 1 / self.outputs), at_home @ matrix)


class MarginCoordinates(ClassCoordinates):
    """A shift changes no margin either, but would spoil the exact zeros and ties that the solver has found."""

    def identify(self, table: Array, shiftable: Array) -> Array:
        return table


class BalancedCoordinates(MarginCoordinates):
    """Each column's coefficients are bound to sum to 0."""

    sums_to_zero = True

    def redundancy(self, active: Array) -> int:
        return int(self.table(active).any(axis=0).sum())


class ThresholdCoordinates(Coordinates):
    """The first output has the slopes and no intercept. Each other output is an intercept alone: a threshold."""

    @property
    def held(self) -> Array:
        is_first = np.arange(self.outputs) == 0
        return self.flat(~is_first[:, None], is_first)

    @property
    def sloped(self) -> range:
        return range(1)

    @property
    def independent_outputs(self) -> int:
        return self.outputs - 1

    def reported(self, intercept: bool) -> Array:
        return np.append(np.arange(self.p), self.of(np.array([self.p]))[1:])[None]

    def names(self, columns: Sequence[str], intercept: bool, classes: Sequence[object]) -> list[str]:
        return [*columns, *(f"{low}|{high}" for low, high in pairwise(classes))]

    def for_each_output(self, matrix: sparse.csc_array, home: int) -> sparse.csc_array:
        """What the columns' means would take from an intercept, the thresholds gain."""
        at_home = sparse.csc_array(([1.0], ([home], [home])), shape=matrix.shape)
        to_thresholds = np.zeros((self.outputs, self.outputs))
        to_thresholds[:, 0] = 1
        return super().for_each_output(matrix, home) - sparse.kron(to_thresholds, at_home @ matrix)
