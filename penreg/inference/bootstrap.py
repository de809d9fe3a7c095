"""Repeating a whole fit, with its weights, tuning and selection, on rows drawn with replacement."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.errors import held_warnings
from penreg.inference.estimable import left_open
from penreg.parallel import Workers
from penreg.sample import Sample
from penreg.selection.pilots import PilotFits
from penreg.selection.tuning import Tuned
from penreg.solvers.existence import diverges


class Replicates(NamedTuple):
    """The draws that gave a fit: coefficients as a table for each, their λ, and all that went wrong."""

    coefficients: Array
    lams: Array
    troubles: list[str]


class _Draw(NamedTuple):
    """The nonzero coefficients, or None if there is no fit. `trouble` ends a sentence that begins "3 of 500 draws"."""

    places: Array | None = None
    values: Array | None = None
    lam: float = np.nan
    trouble: str | None = None
    said: frozenset[str] = frozenset()  # its warnings


def replicate(tuned: Tuned, draws: int, seed: int, workers: Workers) -> Replicates:
    """Fit `draws` resamples. Each has a random stream of its own, so that the workers change nothing."""
    problem = tuned.model.problem
    seconds = sum(candidate.path.seconds for candidate in tuned.candidates)
    results = workers.map(_fit_draw, (tuned, seed), range(draws), "Bootstrap", seconds)
    counts = Counter(result.trouble for result in results if result.trouble)
    troubles = [f"{count:,} of {draws:,} draws {trouble}" for trouble, count in counts.most_common()]
    troubles += [f"Within some draws: {message}" for message in sorted(set().union(*(r.said for r in results)))]
    fits = [result for result in results if result.places is not None]
    if len(fits) < 2:
        raise ValueError(f"The bootstrap has too few fits for an interval. {' '.join(troubles)}")
    coefficients = np.zeros((len(fits), problem.size))
    for row, fit in zip(coefficients, fits, strict=True):
        row[fit.places] = fit.values
    return Replicates(problem.coordinates.table(coefficients), np.array([f.lam for f in fits]), troubles)


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw rows, or whole clusters. The copies of one form a cluster, so that cross-validation keeps them together."""
    if sample.cluster is None and sample.has_too_many_copies:
        return sample.with_weights(sample.own_weights * rng.multinomial(sample.n, sample.copies / sample.n))
    rows, take = (
        (sample.observations, sample.observed)
        if sample.cluster is None
        else (np.flatnonzero(sample.weights), sample.take)
    )
    unit = np.arange(len(rows)) if sample.cluster is None else np.unique(sample.cluster[rows], return_inverse=True)[1]
    copies = np.bincount(rng.integers(sample.n_clusters, size=sample.n_clusters), minlength=sample.n_clusters)[unit]
    return replace(take(rows.repeat(copies)), cluster=np.unique(unit.repeat(copies), return_inverse=True)[1])


def _fit_draw(shared: tuple[Tuned, int], number: int) -> _Draw:
    tuned, seed = shared
    spec, whole = tuned.spec, tuned.model.problem
    sample, domain = resample(whole.sample, np.random.default_rng([seed, number, 1])), spec.family.domain
    drawn, present = (domain.count_outcomes(rows.y[rows.weights > 0]) for rows in (sample, whole.sample))
    if drawn < present:
        return _Draw(trouble=f"lacked {'a class' if spec.family.classifies else 'any event'}, and are left out.")
    try:
        with held_warnings() as said:
            again = tuned.again(PilotFits(spec, sample))
    except ValueError as error:  # which NumPy's LinAlgError is too
        return _Draw(trouble=f"failed, and are left out: {error}")

    model, trouble = again.model, None
    coefficients = model.problem.params(model.track)[0]
    if (lost := left_open(model.problem, whole)).any():
        coefficients[:, lost] = np.nan
        trouble = "could not estimate some coefficients, as when a rare level is absent, and do not count for those."
    if diverges(model):
        trouble = "have no finite solution. Their huge coefficients count, and make the standard errors meaningless."
    elif not (model.track.converged[0] and again.best.path.track.converged.all() and again.best.scores.converged.all()):
        trouble = "did not converge everywhere, and count as they stand. Raise max_iter."
    places = np.flatnonzero(coefficients)
    return _Draw(places, coefficients.ravel()[places], again.lam, trouble, frozenset(said))
