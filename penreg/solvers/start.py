"""A first point at which the loss is finite."""

import numpy as np

from penreg.arrays import Array
from penreg.families.coordinates import intercepts_of
from penreg.solvers.problem import Problem

_MOST_COLUMNS = 2000


def feasible_start(problem: Problem) -> Array:
    """Return the null model's coefficients, moved if an offset, bounds or a lacking intercept spoil them."""
    start = problem.start()
    is_plain = problem.sample.offset is None and problem.spec.bounds is None
    if (is_plain and problem.has_intercept) or not problem.family.has_intercept or problem.outputs > 1:
        return start
    candidates = _shifted_intercepts(problem, start) if problem.has_intercept else _without_intercept(problem, start)
    losses = np.array([_loss(problem, b) for b in candidates])
    if np.isfinite(losses).any():
        return candidates[int(np.nanargmin(losses))]
    for usable in (problem.form.free, ~problem.form.excluded):
        if np.isfinite(_loss(problem, nearest := _nearest_to_null(problem, np.flatnonzero(usable)))):
            return nearest
    raise no_start(problem)


def no_start(problem: Problem) -> ValueError:
    return ValueError(
        f"No starting point gives every row a mean that the family {problem.family.label} allows. "
        "Keep the intercept, check the offset and the bounds, or use the log link."
    )


def _loss(problem: Problem, b: Array) -> float:
    with np.errstate(all="ignore"):
        return problem.mean_loss(problem.eta_at(b))


def _shifted_intercepts(problem: Problem, start: Array) -> list[Array]:
    """Starts in which the rest of η is brought to 0 at its mean, or at either end for a link that has an edge."""
    rest = (problem.eta_at(start) - intercepts_of(start))[0]
    counted = rest[problem.sample.weights > 0]
    shifts = problem.sample.share @ rest, counted.min(), counted.max()
    return [start - problem.coordinates.flat(0.0, shift) for shift in shifts]


def _without_intercept(problem: Problem, start: Array) -> list[Array]:
    """Starts in which the free columns may take up an offset, as an intercept would."""
    free = np.flatnonzero(problem.form.free)
    is_needed = problem.sample.offset is not None and problem.spec.bounds is None and not problem.family.is_quadratic
    return [start, _nearest_to_null(problem, free)] if is_needed and len(free) else [start]


def _nearest_to_null(problem: Problem, js: Array) -> Array:
    """Least squares for the null model's constant η, which columns such as a full set of dummies give exactly."""
    js, share = js[:_MOST_COLUMNS], problem.sample.share
    wanted = problem.family.null_intercepts(problem.y, problem.sample.weights) - problem.offset
    b = np.zeros(problem.size)
    b[js] = np.linalg.lstsq(problem.columns.gram(js, share), problem.columns.products(share * wanted, js)[0], None)[0]
    return b
