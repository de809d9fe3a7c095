"""On a worker: the sums of a block, made by the same code that makes them for rows in memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from penreg._compiled.sources import RowSource
from penreg.arrays import Array
from penreg.columns import Columns, scaled_columns
from penreg.families import Family
from penreg.partitioned.partitions import add
from penreg.partitioned.reading import Block
from penreg.sample import finite_offset
from penreg.solvers.local import pearson_sum
from penreg.solvers.products import hessian, hessian_diagonal, predictors, split
from penreg.solvers.track import Track

_CHUNK_VALUES = 1 << 18  # so that a chunk stays in the cache for a whole batch of λ
_FEWEST_CHUNK_ROWS = 4096
_LANES = 4


class Chunk(NamedTuple):
    """Some `rows` of a block, as a problem sees its own."""

    rows: slice
    family: Family
    y: Array
    weights: Array
    offset: Array
    columns: Columns

    def eta(self, coordinates: Array, values: Array) -> Array:
        """Shaped (points, outputs, rows)."""
        return self.offset + predictors(self.columns, coordinates, values, len(self.offset))


class View(NamedTuple):
    """All that a worker needs of a problem: the family, and how columns and response are put on the solver's scale."""

    family: Family
    outputs: int
    origin: float
    centre: Array
    scale: Array
    mixes: Sequence[tuple[Array, Array]]

    @property
    def key(self) -> tuple[Any, ...]:
        arrays = [self.centre, self.scale, *(part for mix in self.mixes for part in mix)]
        return repr(self.family), self.origin, *(array.tobytes() for array in arrays)

    def chunks(self, block: Block) -> Iterator[Chunk]:
        sample = block.sample
        # Each chunk of a coded X costs a Gram matrix's entries, however few its rows.
        width = sample.X.size // len(sample.y) + 1
        step = max(_FEWEST_CHUNK_ROWS, _CHUNK_VALUES // width, 10 * (sample.p // width) ** 2 * width)
        for rows in (slice(start, start + step) for start in range(0, len(sample.y), step)):
            if not (weights := sample.weights[rows]).any():
                continue
            columns = scaled_columns(sample.X[rows], self.centre, self.scale, self.centre, self.scale)
            if self.mixes:
                columns = columns.mixed(self.mixes, weights / weights.sum())
            offset = finite_offset(None if sample.offset is None else sample.offset[rows], (self.outputs, columns.n))
            yield Chunk(rows, self.family, sample.y[rows] - self.origin, weights, offset, columns)

    def total(self, function: Callable[[Chunk], Any], block: Block) -> Any:
        with np.errstate(all="ignore"):  # a trial step may leave the family's range, and is then refused
            return reduce(add, map(function, self.chunks(block)))


def expansions(coordinates: Array, points: Array, with_hessian: Array, with_diagonal: bool, chunk: Chunk) -> Any:
    """Weighted sums at each point, for the fields of an `Expansion`. Only the Hessians wanted are there."""
    family, columns, weight, size = chunk.family, chunk.columns, chunk.weights.sum(), len(coordinates)
    outputs, js = split(columns, coordinates)
    inverse_share = np.divide(weight, chunk.weights, out=np.zeros(columns.n), where=chunk.weights > 0)
    loss = family.compiled(chunk.y, chunk.weights)
    source = RowSource(*columns.store(js), outputs, loss, chunk.offset, inverse_share, 0, 0, _LANES)
    losses, gradients, spreads = source.at_each(np.ascontiguousarray(points))
    diagonals, pearsons, hessians = np.zeros(points.shape), np.full(len(points), np.nan), []
    for at in np.flatnonzero(with_hessian | with_diagonal):
        eta = chunk.eta(coordinates, points[[at]])[0]
        if with_diagonal:
            diagonals[at] = hessian_diagonal(columns, family.curvature(chunk.y, chunk.weights, eta), coordinates)
        if with_hessian[at]:
            hessians.append(hessian(columns, family.newton_curvature(chunk.y, chunk.weights, eta), coordinates))
        if len(points) == 1 and family.is_natural:  # it may be the fit to report
            pearsons[at] = pearson_sum(family, chunk.y, chunk.weights, eta)
    means = losses, gradients, spreads**2
    return *(weight * mean for mean in means), diagonals, pearsons, np.reshape(hessians, (-1, size, size))


def informations(coordinates: Array, points: Array, chunk: Chunk) -> tuple[Array, Array]:
    """At each point, the expected information and the sum of squared Pearson residuals."""
    family, y, weights, etas = chunk.family, chunk.y, chunk.weights, chunk.eta(coordinates, points)
    return (
        np.array([hessian(chunk.columns, family.curvature(y, weights, eta), coordinates) for eta in etas]),
        np.array([pearson_sum(family, y, weights, eta) for eta in etas]),
    )


def eta_range(view: View, track: Track, block: Block) -> tuple[Array, Array]:
    etas = (chunk.eta(track.coordinates, track.values)[..., chunk.weights > 0] for chunk in view.chunks(block))
    return reduce(widest, ((eta.min(axis=2, keepdims=True), eta.max(axis=2, keepdims=True)) for eta in etas))


def widest(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
