"""Generalized degrees of freedom: the prediction error when the predictors are random too, by simulation."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.errors import check_count, check_number
from penreg.sample import Sample
from penreg.selection.base import Inputs, Rule, Scorer, Scores, Selector
from penreg.selection.criteria import cp
from penreg.selection.draws import Truth, pilot_truth
from penreg.selection.metrics import as_metric, misclassification, within_range
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track
from penreg.spec import Spec


@dataclass(frozen=True)
class GDF(Selector):
    """Choose λ by an estimate of the error on new rows, whose predictors are new as well.

    Each draw takes n rows with replacement, draws their responses from a pilot fit, and fits the path again. For least
    squares the criterion is Cp plus what those refits lose by going from the drawn rows to the original ones. For other
    families it is the apparent error plus the refits' mean optimism; a support vector machine counts its
    misclassifications. Cox models and a user's own variance or Bregman function give nothing to draw from.

    With far more columns than rows it can be much too hopeful about dense classifiers. Cross-validate those.

    Parameters
    ----------
    draws : int, default 50
    tau : float, optional
        For least squares, perturb the data in place of resampling it, as in the L1L∞ dissertation: move each row this
        share of the way to a random other, and add this many standard deviations of noise to its response. It is above
        0 and at most 1. That tends to overestimate the error of large models.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> penreg.glm("bwt ~ lwt + smoke + ftv", births, select=penreg.GDF(draws=20)).selected
    ['lwt', 'smoke']
    """

    draws: int = 50
    tau: float | None = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws)
        if self.tau is not None and check_number("tau", self.tau, 0, 1) == 0:
            raise ValueError("tau=0 would not perturb the data. Give a number above 0 and at most 1, such as 0.5.")

    def bound(self, spec: Spec, rows: Inputs) -> Rule:
        if not spec.family.is_rowwise or spec.family.responses(rows.sample.responses[0]) > 1:
            raise ValueError(f"GDF is not offered for this {spec.family.name} fit. Choose λ by 'cv' or 'bic'.")
        if spec.family.is_restricted:
            raise ValueError(f"GDF is not offered for the {spec.family.name} loss. Choose λ by 'cv' or a Holdout.")
        if self.tau is not None and not spec.family.is_quadratic:
            raise ValueError(f"tau is offered for least squares only, not for {spec.family.label}. Leave it out.")
        return _Simulation(int(self.draws), self.tau)


class _Job(NamedTuple):
    """What the draws share: the points to score, and how to draw."""

    problem: Problem
    track: Track
    truth: Truth
    tau: float | None


@dataclass(frozen=True, eq=False)
class _Simulation(Rule):
    draws: int
    tau: float | None
    truths: dict[Sample, Truth] = field(default_factory=dict)  # the values of a second parameter share one

    @property
    def name(self) -> str:
        return "GDF"

    def resampled(self) -> Rule:
        return _Simulation(self.draws, self.tau)

    def scorer(self, path: Path) -> Scorer:
        problem, sample = path.problem, path.problem.sample
        if sample not in self.truths:
            self.truths[sample] = pilot_truth(problem)
        known: list[Track | None] = [None] * self.draws

        def score(track: Track) -> Scores:
            job = _Job(problem, track, self.truths[sample], self.tau)
            results = problem.spec.workers.map(_score_draw, job, list(enumerate(known)), "GDF", path.seconds)
            added, converged, known[:] = zip(*results, strict=True)
            if problem.family.is_quadratic:
                apparent = cp(problem, track)
            else:
                apparent = _error(problem, job.truth, sample.y, sample.weights, problem.eta(track) + problem.origin)
            return Scores.of(track.lams, apparent + np.mean(added, axis=0), converged=np.all(converged, axis=0))

        return score


def _error(problem: Problem, truth: Truth, y: Array, weights: Array, eta: Array) -> Array:
    """Each fit's weighted sum of errors, over n."""
    family, rows = truth.judge, weights > 0
    is_machine = family.classifies and not family.is_smooth
    measure = misclassification if is_machine else as_metric(None, family).measure
    if not rows.any():
        return np.zeros(len(eta))
    return measure(family, y[rows], weights[rows], eta[..., rows]) * weights.sum() / problem.sample.n


def _score_draw(job: _Job, task: tuple[int, Track | None]) -> tuple[Array, Array, Track]:
    """One draw's term at each λ, whether its fits converged, and the solution for the next call to start from."""
    (problem, track, truth, tau), (number, known) = job, task
    sample, rng = problem.sample, np.random.default_rng([problem.spec.seed, number])
    rows = rng.choice(sample.observations, sample.n)
    drawn = (
        replace(sample.observed(rows), y=truth.draw(rows, rng)) if tau is None else _perturbed(problem, rows, tau, rng)
    )
    path = Path(problem.on(drawn, key=("gdf", tau, number)), known)
    refits = path.shadow(track.lams)
    on_original, on_drawn = path.problem.eta_on(sample, refits), path.problem.eta(refits) + path.problem.origin

    if problem.family.is_quadratic:
        targets = (
            (truth.eta, truth.eta[:, rows]) if tau is None else [problem.eta_on(s, track) for s in (sample, drawn)]
        )
        added = (on_original - targets[0]) ** 2 @ sample.weights - (on_drawn - targets[1]) ** 2 @ drawn.weights
        return added[:, 0] / sample.n, refits.converged, refits.points([-1])

    on_original = within_range(problem.family, sample.y, on_original, partial(path.problem.eta_range, refits))
    # The pilot's own optimism is 0 on average. Taking it off removes much of the draw's noise.
    on_original, on_drawn = np.vstack([on_original, [truth.eta]]), np.vstack([on_drawn, [truth.eta[:, rows]]])
    expected = sum(_error(problem, truth, y, sample.weights * chance, on_original) for y, chance in truth.outcomes(rng))
    optimism = expected - _error(problem, truth, drawn.y, drawn.weights, on_drawn)
    return optimism[:-1] - optimism[-1], refits.converged, refits.points([-1])


def _perturbed(problem: Problem, others: Array, tau: float, rng: np.random.Generator) -> Sample:
    """The rows moved toward `others`, with noise on their responses."""
    own = problem.sample.observed(problem.sample.observations)
    X = own.columns.blend(problem.sample.take(others).X, tau)
    noise = rng.normal(0, np.sqrt(problem.pilots.dispersion() / own.weights))
    return replace(own, X=X, y=own.y + tau * noise)
