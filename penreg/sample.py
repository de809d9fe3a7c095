"""The rows of a fit, as arrays."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from penreg._compiled.columns import dense_sums
from penreg._compiled.sparse import sparse_sums
from penreg.lazy import lazy

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an Array, or a scipy.sparse.csc_array

_MOST_ROWS = 2**31 - 1  # SciPy's BLAS counts in 32 bits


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

    def __post_init__(self) -> None:
        if self.X.shape[0] > _MOST_ROWS:
            raise ValueError(
                f"There are {self.X.shape[0]:,} rows, and at most {_MOST_ROWS:,} can be fitted in memory. "
                "Pass a Dask DataFrame of smaller partitions to glm()."
            )

    @lazy
    def n(self) -> int:
        """The number of rows that take part."""
        return int(np.count_nonzero(self.weights))

    @property
    def p(self) -> int:
        return int(self.X.shape[1])

    @lazy
    def n_clusters(self) -> int:
        """The number of clusters that take part. Without any, each row is one."""
        return self.n if self.cluster is None else len(np.unique(self.cluster[self.weights > 0]))

    @lazy
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @lazy
    def share(self) -> Array:
        return self.weights / self.total_weight

    @lazy
    def inverse_share(self) -> Array:
        """0 for a row that takes no part."""
        return np.divide(1, self.share, out=np.zeros(len(self.share)), where=self.share > 0)

    @lazy
    def moments(self) -> Moments:
        """One pass about a typical row, and a second about the mean only where the first loses digits."""
        dense = isinstance(self.X, np.ndarray)
        sums = dense_sums if dense else sparse_sums
        centre = np.array(self.X[self.weights.argmax()]) if dense else np.zeros(self.p)
        with np.errstate(invalid="ignore", over="ignore"):
            for _ in range(2):
                first, second = sums(self.X, self.share, centre)
                centre, variance = centre + first, second - first * first
                if not (variance < 1e-3 * second).any():
                    break
            sd = np.sqrt(np.maximum(variance, 0))
            sd[sd <= 4e-16 * np.abs(centre)] = 0  # such a column varies by rounding alone
        return Moments(centre, sd)

    @property
    def condensed(self) -> "Sample":
        """Rows in memory with the same total weight, means and covariances. These rows are such."""
        return self

    @property
    def responses(self) -> tuple[Array, Array]:
        """Responses and their weights, with the same range, mean and variance as those of the rows."""
        return self.y, self.weights

    def with_weights(self, weights: Array) -> "Sample":
        """The same rows, sharing X. This is how a fold leaves rows out."""
        return replace(self, weights=weights)

    def take(self, rows: Array) -> "Sample":
        """A copy of the given rows, which may repeat."""
        X = np.take(self.X.T, rows, axis=1).T if isinstance(self.X, np.ndarray) else self.X[rows].sorted_indices()
        offset, cluster = (None if values is None else values[rows] for values in (self.offset, self.cluster))
        return Sample(X, self.y[rows], self.weights[rows], offset, cluster)


def finite_offset(offset: Array | None, shape: tuple[int, int]) -> Array:
    """The offset for a solver, shaped (outputs, rows): 0 where it is absent, or infinite in a row of weight 0."""
    out = np.zeros(shape)
    if offset is not None:
        np.copyto(out, offset.T, where=np.isfinite(offset.T))
    return out
