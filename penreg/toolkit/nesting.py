"""Whether one fit is a special case of another, judged by their columns' span and not by their names."""

import numpy as np

from penreg.fitted import Trained
from penreg.solvers.inverses import pseudo_inverse

_TOLERANCE = 1e-6  # of a predictor's length


def check_nested(first: Trained, second: Trained, both: str) -> None:
    """Raise an error that says why these fits cannot be tested against each other. `both` names them."""
    if not first.family.is_comparable(second.family):
        raise ValueError(
            f"{both} differ in family: {first.family.label} and {second.family.label}. Compare them by aic, or by "
            "cross-validation."
        )
    if not (
        first.design.index.equals(second.design.index) and np.array_equal(first.sample.copies, second.sample.copies)
    ):
        raise ValueError(
            f"{both} do not use the same rows in the same order: they have {first.nobs:,} and {second.nobs:,}. Give "
            "both the same data and subset. If a column has missing values, use data.dropna(), or drop1(), whose "
            "submodels keep the rows."
        )
    if not (
        np.array_equal(first.sample.y, second.sample.y) and np.array_equal(first.sample.weights, second.sample.weights)
    ):
        raise ValueError(f"{both} differ in their response, weights or strata, so their deviances cannot be compared.")
    if not _spans(*sorted([first, second], key=lambda fit: -fit.df)):
        selection = " Of a penalized fit the selected columns count: for the whole formula, use penalty='none'."
        raise ValueError(
            f"{both} are not nested: each has a column or an offset that the other lacks. Test each against a model "
            f"that holds both, or compare them by aic.{selection * (first.is_refit or second.is_refit)}"
        )


def _spans(larger: Trained, smaller: Trained) -> bool:
    """It does if it can give a random predictor of the smaller fit, offset included."""
    sample, problem, rng = larger.sample, larger.problem, np.random.default_rng(0)
    inner = np.flatnonzero(np.append(np.isfinite(smaller.problem.factors), smaller.problem.has_intercept))
    targets = smaller.problem.columns.times(
        inner, rng.normal(size=(1, len(inner))) / smaller.problem.columns.length[inner]
    )
    targets = np.vstack([targets, smaller.problem.offset - problem.offset])
    js = np.flatnonzero(
        np.append(np.isfinite(problem.factors), problem.has_intercept or not problem.family.has_intercept)
    )
    inverse, left = pseudo_inverse(problem.columns.gram(js, sample.share), problem.columns.length[js])[0], targets
    for _ in range(2):  # the second round regains the digits that a Gram matrix loses
        left = left - problem.columns.times(js, problem.columns.products(left * sample.share, js) @ inverse)
    return bool((left**2 @ sample.share <= _TOLERANCE**2 * np.maximum(targets**2 @ sample.share, 1e-6)).all())
