"""The rows of a fit, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array, or a scipy.sparse.csc_array


class Moments(NamedTuple):
    """Weighted means and standard deviations. Both are NaN or inf for a column that holds such a value."""

    mean: Array
    sd: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Predictors, response and what goes with each row. A row of weight 0 takes no part in a fit.

    `X` is float64 and has no intercept column. It is in Fortran order, in C order if it is wider than long, or a
    canonical CSC array. It may be the user's own memory, so nothing writes to it. `y` is encoded as the family's
    `Domain` says, and `cluster` holds the codes 0, 1, ….
    """

    X: Matrix
    y: Array
    weights: Array
    offset: Array | None = None
    cluster: Array | None = None

    @cached_property
    def moments(self) -> Moments:
        share = self.weights / self.weights.sum()
        X = self.X.toarray() if hasattr(self.X, "toarray") else self.X
        with np.errstate(invalid="ignore"):
            mean = share @ X
            return Moments(mean, np.sqrt(share @ (X - mean) ** 2))

    def with_weights(self, weights: Array) -> "Sample":
        return replace(self, weights=weights)
