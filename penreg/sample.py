"""The rows of a fit, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Array, Matrix
from penreg.columns import Columns, Moments, plain_columns
from penreg.lazy import lazy
from penreg.limits import check_size

_MOST_ROWS = 2**31 - 1  # SciPy's BLAS counts in 32 bits
_MOST_DEALT = 50_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Predictors, response and what goes with each row. A row of weight 0 takes no part in a fit.

    `X` is float64 and has no intercept column. It is in Fortran order, in C order if it is wider than long, a
    canonical CSC array, or a `CodedMatrix`. It may be the user's own memory, so nothing writes to it. `y` is encoded as
    the family's `Domain` says, and `cluster` holds the codes 0, 1, ….

    With frequency weights a row stands for several copies. `weights` is then their total, and `copy_weights` one's own.
    """

    X: Matrix
    y: Array
    weights: Array
    offset: Array | None = None
    cluster: Array | None = None
    copy_weights: Array | None = None

    def __post_init__(self) -> None:
        if self.X.shape[0] > _MOST_ROWS:
            raise ValueError(
                f"There are {self.X.shape[0]:,} rows, and at most {_MOST_ROWS:,} can be fitted in memory. "
                "Pass a Dask DataFrame of smaller partitions to glm()."
            )

    @lazy
    def copies(self) -> Array:
        """How many observations each row stands for."""
        takes_part = self.weights > 0
        if self.copy_weights is None:
            return takes_part.astype(np.int64)
        return np.rint(self.weights / np.where(takes_part, self.copy_weights, 1)).astype(np.int64)

    @property
    def own_weights(self) -> Array:
        """The weight of one observation in each row."""
        return self.weights if self.copy_weights is None else self.copy_weights

    @lazy
    def n(self) -> int:
        """The number of observations that take part."""
        return int(np.count_nonzero(self.weights) if self.copy_weights is None else self.copies.sum())

    @property
    def observations(self) -> Array:
        """The row of each observation that takes part."""
        check_size(self.n, 1, "the copies that freq_weights asks for")
        return np.arange(len(self.weights)).repeat(self.copies)

    @property
    def rows_by_copies(self) -> list[tuple[int, Array]]:
        """Each number of copies that occurs, with its rows."""
        if self.copy_weights is None:
            return [(1, self.weights > 0)]
        order = self.copies.argsort(kind="stable")
        counts, starts = np.unique(self.copies[order], return_index=True)
        return [pair for pair in zip(counts.tolist(), np.split(order, starts[1:]), strict=True) if pair[0]]

    @property
    def has_too_many_copies(self) -> bool:
        """Whether folds and draws must split the counts, where they would otherwise deal the copies one by one."""
        return self.copy_weights is not None and self.n > max(_MOST_DEALT, 2 * len(self.weights))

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
        optional = (None if part is None else part[rows] for part in (self.offset, self.cluster, self.copy_weights))
        return Sample(self.columns.take(rows), self.y[rows], self.weights[rows], *optional)

    def observed(self, rows: Array) -> "Sample":
        """As `take`, with one observation for each of the given rows."""
        if self.copy_weights is None:
            return self.take(rows)
        check_size(len(rows), self.p, "the copies that freq_weights asks for")
        return replace(self.take(rows), weights=self.own_weights[rows], copy_weights=None)


def finite_offset(offset: Array | None, shape: tuple[int, int]) -> Array:
    """The offset for a solver, shaped (outputs, rows): 0 where it is absent, or infinite in a row of weight 0."""
    out = np.zeros(shape)
    if offset is not None:
        np.copyto(out[0] if offset.ndim == 1 else out, offset.T, where=np.isfinite(offset.T))
    return out


def with_offset(eta: Array, offset: Array | None) -> Array:
    """Add to a fresh η, shaped (…, outputs, rows). An offset of one column goes with the first output."""
    if offset is not None:
        eta[..., : 1 if offset.ndim == 1 else None, :] += offset.T
    return eta
