"""Splitting the rows for cross-validation."""

import numbers
from collections.abc import Iterator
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
    """Positions of rows. Without `train`, all that is not in `test` trains. Without `copies`, whole rows are tested."""

    test: Array
    train: Array | None = None
    copies: Array | None = None

    def test_weights(self, sample: Sample) -> Array:
        return sample.weights[self.test] if self.copies is None else sample.own_weights[self.test] * self.copies

    def test_weight(self, sample: Sample) -> float:
        return float(self.test_weights(sample).sum())

    def training_weights(self, sample: Sample) -> Array:
        if self.train is not None:
            return sample.weights * np.bincount(self.train, minlength=len(sample.weights))
        weights = sample.weights.copy()
        weights[self.test] -= self.test_weights(sample)
        return weights

    def training(self, sample: Sample) -> tuple[Sample, Any]:
        """The rows to fit, and a key that is equal for equal rows."""
        weights = self.training_weights(sample)
        return sample.with_weights(weights), hash(weights.tobytes())


def is_count(folds: Any) -> bool:
    return isinstance(folds, numbers.Number)


def is_splitter(folds: Any) -> bool:
    return hasattr(folds, "split") and not isinstance(folds, str)


@singledispatch
def random_folds(sample: Sample, domain: Domain, count: int, seed: int) -> list[Fold]:
    """Deal the observations, or whole clusters, to the folds in a random order within each class."""
    rng = np.random.default_rng(seed)
    if sample.cluster is None and sample.has_too_many_copies:
        return [_of_copies(copies) for copies in _split_counts(sample.copies, count, rng)]
    rows = sample.observations if sample.cluster is None else np.flatnonzero(sample.weights)
    unit = np.arange(len(rows)) if sample.cluster is None else np.unique(sample.cluster[rows], return_inverse=True)[1]
    order = rng.permutation(unit.max() + 1)
    if (codes := domain.outcome_codes(sample.y)) is not None:
        copies = np.ones(len(rows)) if sample.cluster is None else sample.copies[rows]
        typical = np.bincount(unit, copies * codes[rows]) / np.bincount(unit, copies)
        order = order[typical[order].argsort(kind="stable")]
    labels = order.argsort()[unit] % min(count, len(order))
    tests = (rows[labels == label] for label in range(labels.max() + 1))
    is_split = sample.cluster is None and sample.copy_weights is not None
    return [_of_copies(np.bincount(test)) if is_split else Fold(test) for test in tests]


def _split_counts(copies: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each copy goes to a random fold. There are so many that the folds come out even."""
    for left in range(count, 0, -1):
        copies = copies - (dealt := rng.binomial(copies, 1 / left))
        if dealt.any():
            yield dealt


def _of_copies(copies: Array) -> Fold:
    return Fold(np.flatnonzero(copies), copies=copies[copies > 0])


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
    if not found or not all(fold.training_weights(sample).any() for fold in found):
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
