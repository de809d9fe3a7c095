"""Splitting the rows for cross-validation."""

import numbers
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.families.domain import Domain
from penreg.sample import Sample
from penreg.selection.base import Inputs

TOO_FEW_FOLDS = "folds leaves no rows to fit, or none to test. Give at least two different labels."


class Fold(NamedTuple):
    """Positions of rows. Without `train`, every row that is not in `test` trains."""

    test: Array
    train: Array | None = None

    def training_weights(self, weights: Array) -> Array:
        if self.train is not None:
            return weights * np.bincount(self.train, minlength=len(weights))
        weights = weights.copy()
        weights[self.test] = 0
        return weights

    def training(self, sample: Sample) -> tuple[Sample, Any]:
        """The rows to fit, and a key that is equal for equal rows."""
        weights = self.training_weights(sample.weights)
        return sample.with_weights(weights), hash(weights.tobytes())

    def test_weight(self, sample: Sample) -> float:
        return float(sample.weights[self.test].sum())


def is_count(folds: Any) -> bool:
    return isinstance(folds, numbers.Number)


def is_splitter(folds: Any) -> bool:
    return hasattr(folds, "split") and not isinstance(folds, str)


@singledispatch
def random_folds(sample: Sample, domain: Domain, count: int, seed: int) -> list[Fold]:
    """Deal the rows, or whole clusters, to the folds in a random order within each class."""
    rows = np.flatnonzero(sample.weights)
    unit = np.arange(len(rows)) if sample.cluster is None else np.unique(sample.cluster[rows], return_inverse=True)[1]
    order = np.random.default_rng(seed).permutation(unit.max() + 1)
    if (codes := domain.outcome_codes(sample.y)) is not None:
        typical = np.bincount(unit, codes[rows]) / np.bincount(unit)
        order = order[typical[order].argsort(kind="stable")]
    labels = order.argsort()[unit] % min(count, len(order))
    return [Fold(rows[labels == label]) for label in range(labels.max() + 1)]


@singledispatch
def given_folds(rows: Inputs, folds: Any, domain: Domain) -> list[Fold]:
    """Read one label a row, or ask a scikit-learn splitter."""
    sample = rows.sample
    if len(fixed := getattr(folds, "test_fold", sample.y)) != len(sample.y):  # PredefinedSplit, of the rows as given
        folds = type(folds)(rows.per_row(fixed, "test_fold"))
    if is_splitter(folds):
        codes = domain.outcome_codes(sample.y)
        groups = () if sample.cluster is None else (sample.cluster,)
        splits = folds.split(np.empty((len(sample.y), 1)), sample.y if codes is None else codes, *groups)
        found = [Fold(*(_positions(part, len(sample.y)) for part in (test, train))) for train, test in splits]
    else:
        labels = pd.factorize(rows.per_row(folds, "folds"))[0]
        found = [Fold(np.flatnonzero(labels == label)) for label in range(labels.max() + 1)]
    found = [fold._replace(test=fold.test[sample.weights[fold.test] > 0]) for fold in found]
    found = [fold for fold in found if len(fold.test)]
    if not found or not all(fold.training_weights(sample.weights).any() for fold in found):
        raise ValueError(TOO_FEW_FOLDS)
    return found


def _positions(given: Any, size: int) -> Array:
    part = np.asarray(given)
    if part.dtype == bool and part.shape == (size,):
        return np.flatnonzero(part)
    if part.size and not (part.ndim == 1 and part.dtype.kind in "iu" and 0 <= part.min() <= part.max() < size):
        raise ValueError(
            f"The splitter must give positions from 0 to {size - 1:,}, among the rows without missing values, and it "
            f"gave {np.array2string(part, threshold=6)}. For folds of the rows as given, pass one label a row."
        )
    return part.astype(np.intp)
