"""The rows of a fit, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Array, Matrix
from penreg.columns import Columns, Moments, plain_columns
from penreg.lazy import lazy

_MOST_ROWS = 2**31 - 1  # SciPy's BLAS counts in 32 bits


@dataclass(frozen=True, eq=False)
class Sample:
    """Predictors, response and what goes with each row. A row of weight 0 takes no part in a fit.

    `X` is float64 and has no intercept column. It is in Fortran order, in C order if it is wider than long, a
    canonical CSC array, or a `CodedMatrix`. It may be the user's own memory, so nothing writes to it. `y` is encoded as
    the family's `Domain` says, and `cluster` holds the codes 0, 1, ….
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

    @property
    def columns(self) -> Columns:
        return plain_columns(self.X)

    @lazy
    def moments(self) -> Moments:
        return self.columns.moments(self.share)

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
        offset, cluster = (None if values is None else values[rows] for values in (self.offset, self.cluster))
        return Sample(self.columns.take(rows), self.y[rows], self.weights[rows], offset, cluster)


def finite_offset(offset: Array | None, shape: tuple[int, int]) -> Array:
    """The offset for a solver, shaped (outputs, rows): 0 where it is absent, or infinite in a row of weight 0."""
    out = np.zeros(shape)
    if offset is not None:
        np.copyto(out, offset.T, where=np.isfinite(offset.T))
    return out
