"""A solution's neighbourhood, from sums over the partitions: information, residual sums and the sandwich's middle."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.families import Curvature
from penreg.families.parts import Layers
from penreg.lazy import lazy
from penreg.partitioned import sums
from penreg.partitioned.problem import PartitionedProblem
from penreg.partitioned.reading import Block
from penreg.partitioned.sample import refuse_rows
from penreg.solvers.inverses import Inverse
from penreg.solvers.local import LocalModel, leverage_factors, leverages, local_models
from penreg.solvers.products import hessian, split
from penreg.solvers.track import Track

_BATCH_VALUES = 4_000_000  # of information matrices in one pass
_MOST_CLUSTER_VALUES = 40_000_000


class _AtTheFit(Curvature):
    """Stands for a curvature that only the workers have: the expected one, or a `layer` of the sandwich."""

    diagonal = property(refuse_rows)

    def __init__(self, layer: str | None = None) -> None:
        self.layer = layer


class SummedModel(LocalModel):
    """One pass gives the information and Pearson's sum. The likelihood and an empirical middle take one each."""

    problem: PartitionedProblem
    curvature = _AtTheFit()
    _rows_for_inverse = np.inf

    @lazy
    def sums_at_fit(self) -> tuple[Array, float]:
        if self.problem.family.is_natural and (known := self.problem.expanded(self.b)):  # the solver's last pass serves
            weight = self.problem.sample.total_weight
            return weight * cast(Array, known.hessian), weight * known.pearson
        return self.problem.remember(("information", self.b.tobytes()), lambda: _informations([self])[0])

    @property
    def _point(self) -> tuple[Array, Array]:
        return self.problem.summed, self.b[None, self.problem.summed]

    @lazy
    def pearson(self) -> float:
        return self.sums_at_fit[1]

    def information(self, coordinates: Array, curvature: Curvature | None = None, precision: Any = float) -> Array:
        if self._shared is not None and curvature is None:
            return super().information(coordinates)
        places = self.problem.summed.searchsorted(coordinates)
        layer = getattr(curvature, "layer", None)
        return (getattr(self._layers, layer) if layer else self.sums_at_fit[0])[np.ix_(places, places)]

    @lazy
    def sandwich_curvatures(self) -> Layers:
        if not self.problem.family.has_own_sandwich:  # then the pass for the information serves
            return Layers(self.curvature, self.curvature)
        return Layers(*map(_AtTheFit, Layers._fields))

    @lazy
    def _layers(self) -> Layers:
        return Layers(*self.problem.total(partial(_layer_informations, self._point)))

    def _column_curvature(self) -> Array:
        return self.information(self.active).diagonal() / self.problem.sample.total_weight

    def leverage_factors(self, inverse: Inverse, bread: Curvature, power: float) -> Any:
        return partial(_leverage_factors, self.active, inverse, power)

    def score_products(self, coordinates: Array, clusters: Any, factors: Any) -> Array:
        sample, view = self.problem.sample, self.problem.view
        scores = partial(_row_scores, self._point, coordinates, factors)
        if clusters is None:
            return sample.source.total(partial(view.total, partial(_products, scores)))
        if sample.n_clusters * len(coordinates) > _MOST_CLUSTER_VALUES:
            raise ValueError(
                f"The scores of {sample.n_clusters:,} clusters on {len(coordinates):,} columns are too many to gather "
                "from a Dask DataFrame. Use coarser clusters, or cov_type='HC1'."
            )
        totals = sample.source.total(partial(_cluster_scores, view, scores), _by_cluster).to_numpy()
        return totals.T @ totals

    def log_likelihood(self, trials: Array | None) -> float:
        problem, sample = self.problem, self.problem.sample
        if not problem.family.has_likelihood:
            return np.nan
        dispersion = problem.family.likelihood_dispersion(self.deviance, sample.n, sample.total_weight)
        return float(sample.source.total(partial(_log_likelihood, problem.view, self._point, dispersion)))

    def total(self, function: Callable[..., Any], step: Array | None = None) -> Any:
        coordinates, values = self._point
        points = values if step is None else np.vstack([values, step[coordinates]])
        return self.problem.sample.source.total(
            partial(self.problem.view.total, partial(_on_rows, function, coordinates, points))
        )

    def gradient(self, coordinates: Array) -> Array:
        problem = self.problem
        gradient = (problem.expanded(self.b) or problem.expand(self._point[1], np.zeros(1, bool))[0]).gradient
        return problem.sample.total_weight * gradient[problem.summed.searchsorted(coordinates)]


@local_models.register
def _local_models(problem: PartitionedProblem, track: Track, shared: Any = None) -> Iterator[LocalModel]:
    """Several points get their information in the same pass."""
    step = max(1, _BATCH_VALUES // len(problem.summed) ** 2)
    for start in range(0, track.size, step):
        models = [SummedModel(problem, track.points([at]), shared) for at in range(track.size)[start : start + step]]
        if len(models) > 1 and shared is None:
            for model, found in zip(models, _informations(models), strict=True):
                model.sums_at_fit = found
        yield from models


def _informations(models: list[SummedModel]) -> list[tuple[Array, float]]:
    problem = models[0].problem
    points = np.array([model.b[problem.summed] for model in models])
    matrices, pearsons = problem.total(partial(sums.informations, problem.summed, points))
    return list(zip(matrices, pearsons.tolist(), strict=True))


# On the workers


def _on_rows(function: Callable[..., Any], coordinates: Array, points: Array, chunk: sums.Chunk) -> Any:
    eta, *steps = chunk.eta(coordinates, points)
    return function(chunk.y, chunk.weights, eta, *(step - chunk.offset for step in steps))


def _layers(chunk: sums.Chunk, eta: Array) -> Layers:
    return cast(Layers, chunk.family.sandwich(chunk.y, chunk.weights, eta))


def _layer_informations(point: tuple[Array, Array], chunk: sums.Chunk) -> Array:
    return np.array([hessian(chunk.columns, layer, point[0]) for layer in _layers(chunk, chunk.eta(*point)[0])])


def _leverage_factors(active: Array, inverse: Inverse, power: float, chunk: sums.Chunk, eta: Array) -> Array:
    return leverage_factors(leverages(chunk.columns, active, inverse, _layers(chunk, eta).bread), power)


def _row_scores(point: tuple[Array, Array], coordinates: Array, factors: Any, chunk: sums.Chunk) -> Array:
    eta, (outputs, js) = chunk.eta(*point)[0], split(chunk.columns, coordinates)
    scores = chunk.family.row_scores(chunk.y, chunk.weights, eta, chunk.columns.block(js), outputs)
    return scores if factors is None else scores * factors(chunk, eta)[:, None]


def _products(row_scores: Any, chunk: sums.Chunk) -> Array:
    scores = row_scores(chunk)
    return scores.T @ scores


def _cluster_scores(view: sums.View, row_scores: Any, block: Block) -> pd.DataFrame:
    keys = block.keys("cluster")
    return _by_cluster(*(pd.DataFrame(row_scores(chunk), keys[chunk.rows]) for chunk in view.chunks(block)))


def _by_cluster(*scores: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(scores).groupby(level=0).sum()


def _log_likelihood(view: sums.View, point: tuple[Array, Array], dispersion: float, block: Block) -> Any:
    def of_chunk(chunk: sums.Chunk) -> float:
        rows = chunk.weights > 0
        eta, trials = chunk.eta(*point)[0][:, rows], None if block.trials is None else block.trials[chunk.rows][rows]
        return chunk.family.log_likelihood(chunk.y[rows], chunk.weights[rows], eta, trials, dispersion)

    return view.total(of_chunk, block)
