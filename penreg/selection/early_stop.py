"""Cross-validation that pauses a path once its error is well past the best, since the smallest λ cost the most.

The error can come down again: two nearly equal columns whose difference matters enter late. So a rough fit of one fold
first scouts the whole grid, and the path pauses only where nothing better lies ahead.
"""

from collections.abc import Callable

import numpy as np

from penreg.arrays import Array
from penreg.penalties import Lasso
from penreg.selection.base import Rule, Scorer, Scores
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem

FEWEST_ENTRIES = 20_000  # a smaller fit takes as long to pause as to finish
_STRIDE, _ROUGH_TOL = 5, 1e-3  # of the scout
_STRETCHES = {5: 2, 3: 4}  # so many points in a row must lie so many standard errors above the best
_FEWEST_POINTS, _FEWEST_SAVED = 16, 10


def may_pause(path: Path) -> bool:
    """With many rows to a column, the error hardly rises. Rows on a cluster may be gone when the rest is asked for."""
    problem, spec, sample = path.problem, path.problem.spec, path.problem.sample
    is_automatic = spec.lams is None and spec.solver != "homotopy" and spec.n_lam >= _FEWEST_POINTS + _FEWEST_SAVED
    size = sample.p * problem.outputs
    is_wide = 10 * size >= sample.n and size * sample.n >= FEWEST_ENTRIES and sample.condensed is sample
    return is_automatic and is_wide and not path.is_traced and bool(problem.form.penalized.any())


def explore_until_past_the_best(
    rule: Rule, path: Path, scorer: Scorer, one_fold: Callable[[Problem, Array], Array]
) -> Scores:
    """`one_fold(problem, lams)` gives the held-out error of one fold."""
    problem, grid = path.problem, path.automatic_grid()
    # The small λ of a concave penalty are slow and erratic, and what enters late there does so under the lasso too.
    rough = problem.but(tol=_ROUGH_TOL, penalty=problem.spec.penalty if problem.form.is_convex else Lasso())
    scouted = np.nan_to_num(one_fold(rough, grid[::_STRIDE].copy()), nan=-np.inf)
    best = int(scouted.argmin())
    if is_wary := problem.ends_at_runaway:
        # These points soon cost seconds each. The lasso is best later than they are, since it shrinks for longer.
        is_near = scouted <= 0.8 * scouted[best] + 0.2 * scouted[0]
        size = _STRIDE * int(is_near.argmax() - 1) + 1
    else:  # to resume the folds costs as much as a few points, so aim for one stage
        has_risen = scouted[best:] > scouted[best] + abs(scouted[best]) * 2 * (2 / problem.sample.n) ** 0.5
        size = _STRIDE * (best + int(np.append(has_risen, True).argmax()) + 1)
    scores, size, step = Scores.of(grid[:0], np.nan), max(size, _FEWEST_POINTS), 3.0 if is_wary else _STRIDE
    while not path.is_traced or len(path.ahead):
        track = path.trace(size if size + _FEWEST_SAVED <= len(grid) else None)
        if track.size > len(scores.lams):
            scores = scores.join(scorer(track.points(slice(len(scores.lams), None))))
        badness, at = rule.badness(scores), rule.best(scores)
        excess, error = badness - badness[at], scores.error[at]
        lacking = min(_lacking(points, excess > errors * error) for points, errors in _STRETCHES.items())
        if len(path.ahead) and not lacking:
            return scores
        size += max(lacking, 1) if is_wary and excess[-1] > error / 2 else round(step)
        step *= 1.2 if is_wary else 2
    return rule.explore_beyond(path, scorer, scores)


def _lacking(points: int, is_high: Array) -> int:
    """How many more high points it takes to end with so many in a row."""
    return points - int(np.append(is_high[: -points - 1 : -1], False).argmin())
