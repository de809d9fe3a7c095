"""Putting the user's names on arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Encoder, Response
from penreg.families.coordinates import Coordinates
from penreg.hints import (
    Labelled,
)
from penreg.lazy import lazy


@dataclass(frozen=True, eq=False)
class Labels:
    """Coefficients come as tables. `intercept` says whether one is reported: a constant column may stand for it."""

    encoder: Encoder
    response: Response
    intercept: bool
    coordinates: Coordinates

    @property
    def outputs(self) -> int:
        """How many columns `params` has."""
        return len(self.coordinates.sloped)

    @lazy
    def names(self) -> pd.Index:
        """The rows of `params`."""
        return pd.Index(self.coordinates.names(self.encoder.columns, self.intercept, self.response.labels or ()))

    @lazy
    def positions(self) -> Array:
        """The coordinate of each of `names`, with a row for each output."""
        return self.coordinates.reported(self.intercept)

    @property
    def has_responses(self) -> bool:
        """Whether the outputs are several responses, and not classes."""
        return self.coordinates.independent_outputs == self.outputs > 1

    @lazy
    def classes(self) -> pd.Index:
        return pd.Index(self.response.labels or (0, 1), name=None if self.has_responses else self.response.name)

    @lazy
    def flat_names(self) -> pd.Index:
        """One name for each coefficient: with several classes, a pair of class and column."""
        return self.names if self.outputs == 1 else pd.MultiIndex.from_product([self.classes, self.names])

    @property
    def flat_positions(self) -> Array:
        """The coordinate of each of `flat_names`."""
        return self.positions.ravel()

    def flat(self, values: Array) -> Array:
        """Tables in the order of `flat_names`."""
        return values.reshape(*values.shape[:-2], self.coordinates.size)[..., self.flat_positions]

    def name_of(self, coordinates: Array) -> list[str]:
        """Without their outputs."""
        return self.names[np.isin(self.positions, coordinates).any(axis=0)].tolist()

    def frame(self, columns: Mapping[Any, Array]) -> pd.DataFrame:
        """A row for each of `flat_names`, and a column for each array."""
        return pd.DataFrame({name: self.flat(values) for name, values in columns.items()}, self.flat_names)

    def intervals(self, ends: Array) -> pd.DataFrame:
        """The lower ends in column 0 and the upper ends in column 1, as in statsmodels."""
        return pd.DataFrame(self.flat(ends).T, self.flat_names)

    def class_title(self, output: int) -> str:
        return self.mean_title(output) if self.outputs > 1 else ""

    def mean_title(self, output: int) -> str:
        return str(self.classes[output]) if self.has_responses else f"{self.response.name}={self.classes[output]}"

    def coefficients(self, values: Array) -> Labelled:
        """A Series, or a frame with a column for each class."""
        return self.by_output(values.ravel()[self.positions], self.names)

    def by_output(self, values: Array, index: pd.Index) -> Labelled:
        if len(values) == 1:
            return pd.Series(values[0], index, copy=True)
        return pd.DataFrame(values.T, index, self.classes, copy=True)
