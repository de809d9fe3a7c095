"""Where the automatic path of a concave penalty ends, because its fit stops being finite."""

from functools import partial

import numpy as np

from penreg.arrays import Array
from penreg.families import Family
from penreg.solvers.existence import diverges
from penreg.solvers.local import local_models
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track

_MOSTLY_THERE, _ALL_BUT_THERE = 0.2, 0.01  # what is left of the loss that λ = 0 would remove
_ENOUGH_SWEEPS = 1000  # with fewer, a failure may be a lack of time, and is flagged

_INFINITE = "the next fit is not finite, since {}"
_UNSTABLE = "no stable finite fit was found at the next lambda, as happens where some rows are fitted almost perfectly"
_ONLY_GROWTH = "a smaller lambda would only take coefficients toward infinity, since {}"


def first_infinite(problem: Problem, piece: Track) -> tuple[int, str] | None:
    """The first of the points at the end of `piece` that are not finite fits, and why."""
    found = None
    for at in reversed(range(piece.size)):
        if diverges(next(local_models(problem, piece.points([at])))):
            found = at, _INFINITE.format(problem.family.runaway_cause)
        elif not piece.converged[at] and problem.spec.max_iter >= _ENOUGH_SWEEPS:
            found = at, _UNSTABLE
        else:
            break
    return found


def last_useful(problem: Problem, piece: Track, null_loss: float) -> tuple[int, str] | None:
    """The first point whose columns have no finite fit of their own, and after which there is little left to select.

    Rescaling keeps later fits finite, but only by the collapse of the curvature, and at a great cost in time.
    """
    if not problem.can_run_away or (limit := problem.pilots.limit_of_loss()) is None:
        return None
    left = (piece.loss - limit) / (null_loss - limit)
    for at in np.flatnonzero(left <= _MOSTLY_THERE).tolist():
        point = piece.points([at])
        is_spent = left[at] <= _ALL_BUT_THERE or _admits_noise(problem, point)
        if is_spent and problem.pilots.runs_away(problem.selected(point)):
            return at, _ONLY_GROWTH.format(problem.family.runaway_cause)
    return None


def _admits_noise(problem: Problem, point: Track) -> bool:
    """Whether λ is within one standard error of a useless column's gradient."""
    sample, model = problem.sample, next(local_models(problem, point))
    variance = model.total(partial(_squared_scores, problem.family)) / (sample.total_weight * problem.outputs)
    threshold = model.lam * problem.form.typical_threshold(problem.unit)
    return bool(threshold**2 * sample.n <= variance)


def _squared_scores(family: Family, y: Array, weights: Array, eta: Array) -> float:
    return float((family.scores(y, weights, eta)[:, weights > 0] ** 2 / weights[weights > 0]).sum())
