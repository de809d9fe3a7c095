"""Choosing λ on rows that a fit has not seen: cross-validation, and a validation set."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any, NamedTuple, cast

import numpy as np

from penreg.arrays import Array
from penreg.errors import check_count, match_option
from penreg.families import Family
from penreg.hints import (
    ColumnLike,
    DataLike,
    MatrixLike,
    MetricLike,
    PerRow,
    Splitter,
)
from penreg.sample import Sample
from penreg.selection.base import Inputs, Rule, Scorer, Scores, Selector
from penreg.selection.early_stop import explore_until_past_the_best, may_pause
from penreg.selection.folds import Fold, given_folds, is_count, random_folds
from penreg.selection.golden import golden_search
from penreg.selection.metrics import Metric, as_metric, check_metric, mean_loss, within_range
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track
from penreg.spec import Spec

_FEWEST_VALUES = 1 << 17


@dataclass(frozen=True)
class CV(Selector):
    """Cross-validation. Each fold is standardized, and its adaptive weights are estimated, without its held-out rows.

    Parameters
    ----------
    folds : int, array_like or splitter, default 10
        A number of random folds, which are stratified for classes and keep clusters whole; one label for each row; or
        a scikit-learn splitter.
    metric : str or callable, optional
        "deviance", "mse", "mae", "misclass", "auc" or, for Cox, "concordance". A function gets `(y, prediction)`, and
        the weights too if it takes them, and returns a number to minimize or one for each row. The default is the
        deviance, or the loss itself for lad, quantile and hinge.
    rule : {"min", "1se"}, default "min"
        The best λ, or the largest that is within one standard error of it.
    refit : bool, default False
        Score the unpenalized fit of each selected set of columns, and return that fit.
    search : {"grid", "golden"}, default "grid"
        Try every λ of the grid, or bracket a minimum from λ_max and narrow it by golden section.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles, "poisson", select=penreg.CV(folds=5, rule="1se")).selected
    ['ment']
    """

    folds: int | ColumnLike | Splitter = 10
    metric: MetricLike = None
    rule: str = "min"
    refit: bool = False
    search: str = "grid"

    def __post_init__(self) -> None:
        if is_count(self.folds) or isinstance(self.folds, str):
            check_count("folds", self.folds, 2)
        object.__setattr__(self, "metric", check_metric(self.metric))
        object.__setattr__(self, "rule", match_option("rule", self.rule, ("min", "1se")))
        object.__setattr__(self, "search", match_option("search", self.search, ("grid", "golden")))

    def bound(self, spec: Spec, rows: Inputs) -> Rule:
        if self.search == "golden" and spec.lams is not None:
            raise ValueError("search='golden' finds its own values of λ. Leave out lam, or use search='grid'.")
        if not is_count(self.folds):
            folds: int | list[Fold] = given_folds(rows, self.folds, spec.family.domain)
        elif (folds := int(cast(int, self.folds))) > (units := rows.sample.n_clusters):
            kind = "rows" if rows.sample.cluster is None else "clusters"
            raise ValueError(f"folds={folds} is more than the {units} {kind}. Use at most {units} folds.")
        metric = as_metric(self.metric, spec.family)
        return CrossValidation(metric, folds, self.rule == "1se", self.refit, self.search == "golden")


@dataclass(frozen=True)
class Holdout(Selector):
    """Choose λ on a validation set.

    Parameters
    ----------
    data : DataFrame or tuple
        A frame with the formula's columns, or `(X, y)`.
    metric, refit
        As for `CV`.
    weights, offset, exposure : str or array_like, optional
        For the validation rows. A column that the fit itself names is found in `data` by that name.

    Examples
    --------
    >>> import penreg
    >>> articles = penreg.datasets.load("biochemists")
    >>> penreg.glm("art ~ .", articles[::2], "poisson", select=penreg.Holdout(articles[1::2])).selected
    ['fem[T.Women]', 'mar[T.Single]', 'kid5', 'phd', 'ment']
    """

    data: DataLike | tuple[MatrixLike, ColumnLike]
    metric: MetricLike = None
    refit: bool = False
    weights: PerRow = None
    offset: PerRow = None
    exposure: PerRow = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "metric", check_metric(self.metric))

    def bound(self, spec: Spec, rows: Inputs) -> Rule:
        spec.family.check_exposure(self.exposure)
        sample = rows.holdout(self.data, weights=self.weights, offset=self.offset, exposure=self.exposure)
        if not spec.family.held_out_weight(sample.y, sample.weights) > 0:
            raise ValueError("The Holdout has no events, or no weight, to judge a fit by. Give it rows that have.")
        return _Validation(as_metric(self.metric, spec.family), sample.take(np.flatnonzero(sample.weights)), self.refit)


def _fits(problem: Problem, track: Track, refit: bool) -> Iterator[tuple[Problem, Track]]:
    """The fits to score, in order: the track itself, or the unpenalized fit of each point's columns."""
    if not refit:
        yield problem, track
        return
    selected, fit, has_ties = None, (problem, track), False
    for point in (track.points([at]) for at in range(track.size)):
        before, selected, had_ties = selected, problem.selected(point), has_ties
        has_ties = problem.form.walls(point.coefficients(0, problem.size)) is not None
        if before is None or (before != selected).any() or has_ties or had_ties:
            fit = (unpenalized := problem.refitting(point)), Path(unpenalized).trace()
        yield fit


def _parts(problem: Problem, track: Track, rows: int) -> Iterator[tuple[Family, Track]]:
    """So few points at a time that their η on so many rows, and a metric's copies of it, are small beside X."""
    step = max(max(_FEWEST_VALUES, problem.sample.condensed.X.size // 32) // (rows * problem.outputs), 1)
    return (
        part
        for start in range(0, track.size, step)
        for part in problem.settled(track.points(slice(start, start + step)))
    )


def measure_fits(metric: Metric, family: Family, y: Array, weights: Array, eta: Array) -> Array:
    """The metric, and below it what breaks its ties."""
    tiebreak = mean_loss(family, y, weights, eta) if metric.breaks_ties else np.zeros(len(eta))
    return np.array([metric.measure(family, y, weights, eta), tiebreak])


@dataclass(frozen=True, eq=False)
class _Validation(Rule):
    holds_out = True

    metric: Metric
    sample: Sample
    refit: bool

    @property
    def name(self) -> str:
        return f"holdout {self.metric.name}"

    @property
    def maximizes(self) -> bool:  # type: ignore[override]
        return self.metric.maximizes

    def scorer(self, path: Path) -> Scorer:
        def score(track: Track) -> Scores:
            sample, measures = self.sample, []
            for fit, points in _fits(path.problem, track, self.refit):
                for family, part in _parts(fit, points, len(sample.y)):
                    eta = within_range(family, sample.y, fit.eta_on(sample, part), partial(fit.eta_range, part))
                    measures.append(measure_fits(self.metric, family, sample.y, sample.weights, eta))
            value, tiebreak = np.hstack(measures)
            return Scores.of(track.lams, value, tiebreak=tiebreak)

        return score


class _FoldResult(NamedTuple):
    measures: Array
    weight: float
    converged: Array
    known: Track  # solutions for the next call to start from


@dataclass(frozen=True, eq=False)
class CrossValidation(Rule):
    """A number of `folds` is dealt for each sample, and shrinks to the number of rows where they are fewer."""

    holds_out = True

    metric: Metric
    folds: int | list[Fold] = 10
    one_standard_error: bool = False
    refit: bool = False
    golden: bool = False
    reason: str | None = None

    @property
    def name(self) -> str:
        count = self.folds if isinstance(self.folds, int) else len(self.folds)
        return f"{count}-fold CV" + " (1 SE)" * self.one_standard_error

    @property
    def maximizes(self) -> bool:  # type: ignore[override]
        return self.metric.maximizes

    @property
    def criterion_name(self) -> str:
        return f"cross-validated {self.metric.name}"

    def resampled(self) -> Rule:
        return self if isinstance(self.folds, int) else replace(self, folds=max(len(self.folds), 2))

    def explore(self, path: Path) -> Scores:
        if self.golden:
            return golden_search(self, path)
        # A count of errors has ties and plateaus, and a surface of two parameters is shown whole.
        if self.metric.is_smooth and not (self.refit or path.problem.pilots.spec.penalty.is_tuned) and may_pause(path):
            return explore_until_past_the_best(self, path, self.scorer(path), self._first_fold)
        return super().explore(path)

    def _dealt(self, problem: Problem) -> list[Fold]:
        if not isinstance(self.folds, int):
            return self.folds
        if len(folds := random_folds(problem.sample, problem.family.domain, self.folds, problem.spec.seed)) == 1:
            raise ValueError("Cross-validation needs at least two rows or clusters. Give lam, or another select.")
        return folds

    def _first_fold(self, problem: Problem, lams: Array) -> Array:
        shared, tasks = (self.metric, False, False, problem, lams), [(self._dealt(problem)[0], None)]
        return problem.spec.workers.map(_score_fold, shared, tasks, "Cross-validation", 0.0)[0].measures[0]

    def choose(self, scores: Scores) -> int:
        point = self.within_one_error(scores) if self.one_standard_error else None
        return self.best(scores) if point is None else point

    def scorer(self, path: Path) -> Scorer:
        problem, folds = path.problem, self._dealt(path.problem)
        known: list[Track | None] = [None] * len(folds)

        def score(track: Track) -> Scores:
            shared, tasks = (self.metric, self.refit, self.golden, problem, track.lams), zip(folds, known, strict=True)
            results = problem.spec.workers.map(_score_fold, shared, list(tasks), "Cross-validation", path.seconds)
            known[:] = [result.known for result in results]
            return summarize_folds(
                track.lams,
                np.array([result.measures for result in results]),
                np.array([result.weight for result in results]),
                np.all([result.converged for result in results], axis=0),
            )

        return score


def summarize_folds(lams: Array, measures: Array, weights: Array, converged: Array) -> Scores:
    """glmnet's mean and standard error of `measures`, which is shaped (folds, metric and tiebreak, λ)."""
    usable = ~np.isnan(measures[:, 0]).all(axis=1)  # a fold with one class has no AUC
    if not usable.any():
        raise ValueError("The metric is undefined on every fold. Use fewer folds, or another metric.")
    measures, weights = measures[usable], weights[usable]
    with np.errstate(all="ignore"):
        mean, tiebreak = np.average(measures, axis=0, weights=weights)
        error = np.sqrt(np.average((measures[:, 0] - mean) ** 2, axis=0, weights=weights) / (len(weights) - 1))
    return Scores(lams, mean, error, tiebreak, converged)


def _score_fold(shared: tuple[Metric, bool, bool, Problem, Array], task: tuple[Fold, Track | None]) -> _FoldResult:
    (metric, refit, keep_all, whole, lams), (fold, known) = shared, task
    sample = whole.sample
    path = Path(whole.on(*fold.training(sample)), known)
    track = path.shadow(lams)
    path.release()
    measures = np.hstack([held_out(fold, metric, *fit, sample) for fit in _fits(path.problem, track, refit)])
    known = path.track if keep_all else track.points([-1])
    weight = fold.test_weight(sample)
    if metric.is_loss and not whole.family.is_rowwise:  # as in glmnet, a fold counts by its events
        weight = whole.family.held_out_weight(sample.y[fold.test], fold.test_weights(sample))
    return _FoldResult(measures, weight, track.converged, known)


@singledispatch
def held_out(fold: Any, metric: Metric, problem: Problem, track: Track, whole: Sample) -> Array:
    """The metric and its tiebreak on the fold's test rows, for each fit of the training rows' `problem`."""
    rows = len(fold.test) if problem.family.is_rowwise else len(whole.y)
    return np.hstack([_held_out(fold, metric, problem, *part, whole) for part in _parts(problem, track, rows)])


def _held_out(fold: Fold, metric: Metric, problem: Problem, family: Family, track: Track, whole: Sample) -> Array:
    y, training, held = problem.sample.y, problem.sample.weights, fold.test_weights(whole)
    if family.is_rowwise or not metric.is_loss:
        eta = problem.eta(track, fold.test) + problem.origin
        eta = within_range(family, y[fold.test], eta, partial(problem.eta_range, track))
        return measure_fits(metric, family, y[fold.test], held, eta)
    # Verweij and van Houwelingen: what the held-out rows add to the training rows' partial likelihood.
    eta, both = problem.eta(track), training.copy()
    both[fold.test] += held
    with_fold, without = (_total(metric, family, y, some, eta) for some in (both, training))
    return (with_fold - without) / (family.held_out_weight(y[fold.test], held) or np.nan)


def _total(metric: Metric, family: Family, y: Array, weights: Array, eta: Array) -> Array:
    size = family.held_out_weight(y, weights)
    return size * measure_fits(metric, family, y, weights, eta) if size else np.zeros((2, len(eta)))
