"""The data's own variables behind a design, and how its columns change with each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.sample import Sample

GRID_POINTS = 101


class Regressor(ABC):
    """`js` are the columns that it goes into. Each block of them has a row for each of the data's, or one for all."""

    name: str
    js: Array
    levels: Sequence[str] = ()  # none for a number
    has_margin = True  # False if it moves the columns only by jumps, which other regressors stand for
    is_a_column = True  # of the data, and not a factor that the formula makes of numbers

    def slopes(self) -> Array:
        """For a number, the columns' derivatives by it."""
        raise NotImplementedError

    def at_level(self, level: int) -> Array:
        """For a factor, the columns if every row had this level."""
        raise NotImplementedError

    @abstractmethod
    def sweep(self) -> tuple[Sequence[object], Array]:
        """Values over its range, and the columns at each, with the other variables at their mean or mode."""


@dataclass(frozen=True, eq=False)
class PlainColumn(Regressor):
    name: str
    js: Array
    sample: Sample

    def slopes(self) -> Array:
        return np.ones((1, 1))

    def sweep(self) -> tuple[Sequence[object], Array]:
        values = self.sample.columns.block(self.js)[self.sample.weights > 0]
        grid = np.linspace(values.min(), values.max(), GRID_POINTS)
        return grid.tolist(), grid[:, None]


class Regressors:
    """Those of a matrix, which are its columns."""

    def __init__(self, sample: Sample, columns: Sequence[str]) -> None:
        self.sample = sample
        self.each: list[Regressor] = [PlainColumn(name, np.array([j]), sample) for j, name in enumerate(columns)]

    def typical_row(self) -> Array:
        """The columns with every variable at its mean or mode."""
        return self.sample.moments.mean
