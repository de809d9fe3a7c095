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

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Labels:
    """Coefficients come as tables. `intercept` says whether one is reported: a constant column may stand for it."""

    encoder: Encoder
    response: Response
    intercept: bool
    coordinates: Coordinates

    @property
    def outputs(self) -> int:
        return self.coordinates.outputs

    @lazy
    def names(self) -> pd.Index:
        """The coefficients' names, the intercept first."""
        return pd.Index([INTERCEPT] * self.intercept + list(self.encoder.columns))

    @lazy
    def order(self) -> Array:
        """The place in a table's row of each of `names`."""
        return np.arange(-self.intercept, self.coordinates.p) % self.coordinates.width

    @lazy
    def classes(self) -> pd.Index:
        return pd.Index(self.response.labels or (0, 1), name=self.response.name)

    @lazy
    def flat_names(self) -> pd.Index:
        """One name for each coefficient: with several classes, a pair of class and column."""
        return self.names if self.outputs == 1 else pd.MultiIndex.from_product([self.classes, self.names])

    @lazy
    def flat_positions(self) -> Array:
        """The flat array position of each of `flat_names`."""
        return self.flat(self.coordinates.table(np.arange(self.coordinates.size)))

    def flat(self, values: Array) -> Array:
        """Tables in the order of `flat_names`."""
        return values[..., self.order].reshape(*values.shape[:-2], len(self.flat_names))

    def frame(self, columns: Mapping[Any, Array]) -> pd.DataFrame:
        """A row for each of `flat_names`, and a column for each array."""
        return pd.DataFrame({name: self.flat(values) for name, values in columns.items()}, self.flat_names)

    def intervals(self, ends: Array) -> pd.DataFrame:
        """The lower ends in column 0 and the upper ends in column 1, as in statsmodels."""
        return pd.DataFrame(self.flat(ends).T, self.flat_names)

    def class_title(self, output: int) -> str:
        return f"{self.response.name}={self.classes[output]}" if self.outputs > 1 else ""

    def coefficients(self, values: Array) -> Labelled:
        """A Series, or a frame with a column for each class."""
        return self.by_output(values[:, self.order], self.names)

    def by_output(self, values: Array, index: pd.Index) -> Labelled:
        if len(values) == 1:
            return pd.Series(values[0], index, copy=True)
        return pd.DataFrame(values.T, index, self.classes, copy=True)
