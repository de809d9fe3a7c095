"""Folds as rules that each worker applies to its own rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.families.domain import Domain
from penreg.partitioned.design import PartitionedDesign
from penreg.partitioned.partitions import Partitions
from penreg.partitioned.problem import PartitionedProblem
from penreg.partitioned.reading import Block
from penreg.partitioned.sample import PartitionedSample, refuse_rows, scatter_of
from penreg.partitioned.scatter import Scatter
from penreg.partitioned.sums import Chunk
from penreg.selection.folds import TOO_FEW_FOLDS, given_folds, is_splitter, random_folds
from penreg.selection.metrics import Metric, as_metric, within_range
from penreg.selection.validation import held_out, measure_fits
from penreg.solvers.track import Track

_MOST_FOLDS = 100
_MEANS = ("deviance", "loss", "mse", "mae", "misclass")  # the metrics that are means over the rows

Dealer = Callable[[Block], Array]  # each row's fold


@dataclass(frozen=True, eq=False)
class PartitionedFold:
    """Answers as a `Fold` does."""

    train: PartitionedSample
    test: PartitionedSample

    def training(self, sample: PartitionedSample) -> tuple[PartitionedSample, Any]:
        return self.train, self.train

    def test_weight(self, sample: PartitionedSample) -> float:
        return self.test.total_weight


@random_folds.register
def _random_folds(sample: PartitionedSample, domain: Domain, count: int, seed: int) -> Any:
    if (count, seed) not in sample.folds:
        dealer: Dealer = partial(_deal_rows, domain, count, seed)
        if sample.cluster is not None:
            labels = np.random.default_rng(seed).permutation(sample.n_clusters) % count
            dealer = partial(_deal_clusters, sample.cluster_keys, labels)
        sample.folds[count, seed] = _split(sample, sample.source.partitions, dealer)
    return sample.folds[count, seed]


@given_folds.register
def _given_folds(rows: PartitionedDesign, folds: Any, domain: Domain) -> Any:
    if is_splitter(folds):
        refuse_rows()
    return _split(rows.sample, rows.sample.source.partitions.with_series("folds", folds), _read_labels)


def _split(sample: PartitionedSample, partitions: Partitions, dealer: Dealer) -> list[PartitionedFold]:
    """One pass gives the moments of every fold, and so those of every training set."""
    scatters = replace(sample.source, partitions=partitions).total(partial(_scatters, dealer), _merge_scatters)
    if len(scatters) < 2:
        raise ValueError(TOO_FEW_FOLDS)
    folds = []
    for label, scatter in scatters.items():
        rest = reduce(Scatter.merge, (other for key, other in scatters.items() if key != label))
        train = sample.part(partitions, partial(_training_rows, dealer, label), rest)
        folds.append(PartitionedFold(train, sample.part(partitions, partial(_test_rows, dealer, label), scatter)))
    return folds


@held_out.register
def _held_out(fold: PartitionedFold, metric: Metric, problem: PartitionedProblem, track: Track, whole: Any) -> Array:
    if metric.name not in _MEANS or metric is not as_metric(metric.name, problem.family):
        raise ValueError(
            f"The metric {metric.name!r} needs a fold's predictions all at once, and a Dask DataFrame is never "
            "gathered. Use 'deviance', 'mse', 'mae' or 'misclass', or a Holdout that fits in memory."
        )

    def measured(ends: tuple[Array, Array]) -> Array:
        measures = partial(_measures, metric, track, ends)
        if metric.is_loss or metric.name == "mse":
            return problem.total(measures, fold.test) / fold.test.total_weight
        return fold.test.source.total(partial(problem.view.total, measures)) / fold.test.total_weight

    if not problem.family.has_edge and np.isfinite(found := measured((np.array(-np.inf), np.array(np.inf)))).all():
        return found
    return measured(problem.eta_range(track))


# On the workers


def _deal_rows(domain: Domain, count: int, seed: int, block: Block) -> Array:
    """Deal a partition's rows in turn, in a random order within each class."""
    generator, size = np.random.default_rng([seed, block.number]), len(block.sample.y)
    order = generator.permutation(size)
    if (codes := domain.outcome_codes(block.sample.y)) is not None:
        order = order[codes[order].argsort(kind="stable")]
    labels = np.empty(size, np.intp)
    labels[order] = (np.arange(size) + block.number) % count
    return labels


def _deal_clusters(keys: Array, labels: Array, block: Block) -> Array:
    return labels.take(keys.searchsorted(block.keys("cluster")), mode="clip")


def _read_labels(block: Block) -> Array:
    return block.keys("folds")


def _scatters(dealer: Dealer, block: Block) -> dict[int, Scatter]:
    labels, counted = dealer(block), block.sample.weights > 0
    _check_count(len(found := np.unique(labels[counted])))
    return {label: scatter_of(block.sample, np.flatnonzero(counted & (labels == label))) for label in found}


def _merge_scatters(first: dict[int, Scatter], second: dict[int, Scatter]) -> dict[int, Scatter]:
    merged = first | {label: first[label].merge(one) if label in first else one for label, one in second.items()}
    _check_count(len(merged))
    return merged


def _check_count(count: int) -> None:
    if count > _MOST_FOLDS:
        raise ValueError(f"A Dask DataFrame takes at most {_MOST_FOLDS} folds, since each costs its own passes.")


def _training_rows(dealer: Dealer, label: int, block: Block) -> Block | None:
    sample = block.sample.with_weights(block.sample.weights * (dealer(block) != label))
    return Block(block.number, sample) if sample.n else None


def _test_rows(dealer: Dealer, label: int, block: Block) -> Block | None:
    rows = np.flatnonzero((dealer(block) == label) & (block.sample.weights > 0))
    return Block(block.number, block.sample.take(rows)) if len(rows) else None


def _measures(metric: Metric, track: Track, ends: tuple[Array, Array], chunk: Chunk) -> Array:
    eta = within_range(chunk.family, chunk.y, chunk.eta(track.coordinates, track.values), lambda: ends)
    return chunk.weights.sum() * measure_fits(metric, chunk.family, chunk.y, chunk.weights, eta)
