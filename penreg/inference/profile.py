"""Profile intervals: how far a coefficient can go before the deviance, with the others refitted, has risen enough."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from penreg.arrays import Array
from penreg.sample import with_offset
from penreg.solvers.local import LocalModel
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem

_MOST_DOUBLINGS = 30


def profile_ends(shared: tuple[LocalModel, Array, Array, float], j: int) -> tuple[float, float, bool]:
    """The ends for column j, or the intercept at j = p, and whether every refit converged.

    `shared` is an unpenalized fit, its coefficients, the half widths of their Wald intervals, and the rise.
    """
    model, coefficients, widths, rise = shared
    problem, column = _without(model.problem, j, coefficients[j])
    failures = []

    @cache
    def excess(move: float) -> float:
        """The root of the rise, less that of the one wanted. It is nearly straight."""
        try:
            track = (
                Path(problem.with_offset(with_offset(problem.offset.copy(), move * column))).solve(0.0)
                if move
                else model.track
            )
        except ValueError:  # no coefficients keep the means within the family's range
            return np.sqrt(rise)
        risen = 2 * problem.sample.total_weight * float(track.loss[0]) - model.deviance
        failures.append(risen < 2 * rise and not track.converged[0])
        return float(np.sqrt(max(risen, 0)) - np.sqrt(rise)) if np.isfinite(risen) else np.sqrt(rise)

    bounds, is_slope = model.problem.spec.bounds, j < problem.sample.p
    limits = [side[j] - coefficients[j] for side in bounds] if bounds and is_slope else [-np.inf, np.inf]
    # Where a fit runs away, Wald's interval is huge or lacking, and says nothing of the finite end.
    first = (
        np.fmin(widths[j], 4 * max(abs(coefficients[j]), 10 / np.abs(column).max()))
        if problem.can_run_away
        else widths[j]
    )
    lower, upper = (
        coefficients[j] + _crossing(excess, sign * first, limit) for sign, limit in zip((-1, 1), limits, strict=True)
    )
    return lower, upper, not any(failures)


def _without(problem: Problem, j: int, value: float) -> tuple[Problem, Array]:
    """The problem with this coefficient held at `value` in its offset, and the column that moves it."""
    sample, is_slope = problem.sample, j < problem.sample.p
    column = sample.columns.block(np.array([j]))[:, 0]
    is_intercept = not is_slope or j == problem.stand_in
    if not is_intercept and problem.has_intercept:  # which takes up the mean
        column = column - sample.moments.mean[j]
    kept = np.isfinite(problem.factors) & (np.arange(sample.p) != j)
    spec = problem.spec.but(factors=np.where(kept, 0.0, np.inf), intercept=problem.has_intercept and not is_intercept)
    rows = replace(sample, offset=problem.offset[0] + value * column)
    if j == problem.stand_in:  # or it would serve as the intercept again
        rows.moments.mean[sample.moments.sd == 0] = 0
    return problem.pilots.on(rows).problem(spec), column


def _crossing(excess: Callable[[float], float], move: float, limit: float) -> float:
    """Where `excess` reaches 0 on the side of `move`, or `limit` if it does not."""
    from scipy.optimize import brentq

    inside = 0.0
    for doublings in range(_MOST_DOUBLINGS):
        move = min(move, limit, key=abs)
        if excess(move) >= 0:
            return float(brentq(excess, inside, move, xtol=1e-9 * abs(move)))
        # A profile that has not risen at all by Wald's end, or has stopped rising, runs away with the fit.
        if (
            move == limit
            or excess(move) < 0.99 * excess(0.0)
            or (doublings > 1 and excess(move) <= excess(inside) + 1e-3)
        ):
            break
        inside, move = move, 2 * move
    return limit
