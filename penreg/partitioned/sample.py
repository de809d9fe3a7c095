"""A sample whose rows stay in their partitions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from penreg.arrays import Array
from penreg.columns import CodedMatrix, Moments
from penreg.lazy import lazy
from penreg.partitioned.partitions import Part, Partitions, add
from penreg.partitioned.reading import Block, Reader
from penreg.partitioned.scatter import Scatter
from penreg.sample import Sample

MOST_CLUSTERS = 2_000_000
_SCATTER_ROWS = 8192
_DIGITS = 1e-7  # a variance below this share of the response's is lost in the rounding of the products
_FARTHEST_MEAN = 1e5  # standard deviations; beyond it, condensed rows would round their spread away

Choice = Callable[[Block], Block | None]


def refuse_rows(*_: Any, **__: Any) -> NoReturn:
    raise ValueError(
        "This needs every row in memory, and a Dask DataFrame is never gathered. Such a fit does not offer residuals, "
        "fittedvalues, influence, marginal effects, profiles, anova of several fits, debiased(), bootstrap(), GDF, "
        "mfdr(), splitters as folds, or init='cr' and 'pcr'. For lazy fitted values use predict(data). For the rest, "
        "fit a part that fits in memory: data.sample(frac=0.01).compute()."
    )


class OnWorkers:
    """Stands for an offset or clusters that a sample has, but not here."""

    __array__ = __getitem__ = __len__ = refuse_rows


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of the data, of which `choice` may keep some rows."""

    partitions: Partitions
    reader: Reader
    choice: Choice | None = None

    def total(self, function: Callable[[Block], Any], merge: Callable[[Any, Any], Any] = add) -> Any:
        return self.partitions.total(partial(_on_block, self.reader, self.choice, function), merge)


def _on_block(reader: Reader, choice: Choice | None, function: Callable[[Block], Any], part: Part) -> Any:
    block = reader.read(part)
    if block is not None and choice is not None:
        block = choice(block)
    return None if block is None else function(block)


def scatter_of(sample: Sample, rows: Array | None = None) -> Scatter:
    """That of the columns of X, y and the offset side by side, in the rows of positive weight or the given ones."""
    if rows is not None or sample.n < len(sample.y):
        sample = sample.take(np.flatnonzero(sample.weights) if rows is None else rows)
    X, beside = sample.X, [np.atleast_2d(part.T) for part in (sample.y, sample.offset) if part is not None]
    if isinstance(X, CodedMatrix):
        return Scatter.of_coded(X.beside(np.vstack(beside).T), sample.weights)
    parts = (slice(start, start + _SCATTER_ROWS) for start in range(0, len(X), _SCATTER_ROWS))
    scatters = (
        Scatter.of(np.vstack([one[:, rows] for one in (X.T, *beside)]).T, sample.weights[rows]) for rows in parts
    )
    return reduce(Scatter.merge, scatters)


class PartitionedSample(Sample):
    """Knows its rows by their `scatter`, and by passes over its `source`. Asking for the rows is an error."""

    X = y = weights = share = property(refuse_rows)
    take = with_weights = refuse_rows

    source: Blocks
    scatter: Scatter
    outputs: int
    memo: dict[Any, Any]  # sums that several problems ask for
    folds: dict[tuple[int, int], Any]  # by their number and seed

    def __init__(self, source: Blocks, scatter: Scatter, outputs: int, has_clusters: bool) -> None:
        has_offset = len(scatter.mean) > len(source.reader.layout.columns) + outputs
        offset, cluster = (OnWorkers() if is_there else None for is_there in (has_offset, has_clusters))
        vars(self).update(source=source, scatter=scatter, outputs=outputs, offset=offset, cluster=cluster)
        vars(self).update(n=scatter.n, total_weight=scatter.weight, memo={}, folds={})

    def __repr__(self) -> str:
        return f"PartitionedSample(n={self.n}, p={self.p})"

    def part(self, partitions: Partitions, choice: Choice, scatter: Scatter) -> "PartitionedSample":
        """The rows that `choice` keeps, whose scatter is known."""
        source = replace(self.source, partitions=partitions, choice=choice)
        return PartitionedSample(source, scatter, self.outputs, self.cluster is not None)

    @property
    def p(self) -> int:
        return len(self.source.reader.layout.columns)

    @lazy
    def moments(self) -> Moments:
        return Moments(self.scatter.mean[: self.p], self.scatter.sd[: self.p])

    @lazy
    def cluster_keys(self) -> Array:
        return self.source.total(_cluster_keys, _unite_clusters)

    @lazy
    def n_clusters(self) -> int:
        return self.n if self.cluster is None else len(self.cluster_keys)

    @lazy
    def condensed(self) -> Sample:
        rows = self.scatter.rows()
        X, y, offset = np.split(rows, [self.p, self.p + self.outputs], axis=1)
        y, offset = (np.ascontiguousarray(part if self.outputs > 1 else part.ravel()) for part in (y, offset))
        return Sample(X, y, np.full(len(rows), self.total_weight / len(rows)), offset if offset.size else None)

    @lazy
    def responses(self) -> tuple[Array, Array]:
        if self.outputs == 1:
            return self.scatter.three_points(self.p)
        return np.eye(self.outputs), self.total_weight * self.scatter.mean[self.p : self.p + self.outputs]

    @property
    def typical_offsets(self) -> Array:
        """The offset's mean, least and greatest value, each with an entry for each output."""
        if self.offset is None:
            return np.zeros((1, self.outputs))
        return np.array([self.scatter.mean, self.scatter.low, self.scatter.high])[:, -self.outputs :]

    @lazy
    def keeps_digits(self) -> bool:
        """Whether least squares on the condensed rows is as precise as on the real ones."""
        rows, sd = self.condensed, self.scatter.sd
        if (np.abs(self.scatter.mean) > _FARTHEST_MEAN * sd)[sd > 0].any():
            return False
        Z = (rows.X - self.moments.mean) / np.where(self.moments.sd > 0, self.moments.sd, 1)
        target = rows.y if rows.offset is None else rows.y - rows.offset
        target = target - target.mean()
        left = target - Z @ np.linalg.lstsq(Z, target, None)[0]
        return bool(left.var() > _DIGITS * (sd[self.p :] ** 2).sum())


def _cluster_keys(block: Block) -> Array:
    return np.unique(block.keys("cluster")[block.sample.weights > 0])


def _unite_clusters(first: Array, second: Array) -> Array:
    if len(keys := np.union1d(first, second)) > MOST_CLUSTERS:
        raise ValueError(
            f"cluster has over {MOST_CLUSTERS:,} labels, and a sum for each would be as large as the data. "
            "Use coarser clusters, or cov_type='HC1' without them."
        )
    return keys
