"""Whether the coefficients that no penalty holds back have a finite fit.

They have none if some move of η lowers a row's loss for ever and raises no other: classes are separated, a level has
only zero counts, or a Cox likelihood is monotone. By Stiemke's lemma there is no such move just if the rows can be
given scores that sum to 0 on every column, and that all pull the way that the rows' own do. One Newton step from any
fit gives scores with such sums. So if it turns none of them round, a finite fit exists. From near that fit it turns
none, and under separation it does from anywhere.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from penreg.arrays import Array
from penreg.families import Family
from penreg.solvers.inverses import DirectInverse, pseudo_inverse
from penreg.solvers.local import LARGEST_INVERSE, LocalModel, local_models
from penreg.solvers.problem import Problem
from penreg.solvers.products import hessian
from penreg.solvers.track import Track

_NEAR = 1e-5  # the optimality within which a step that turns a score round is no longer put down to the distance
_HARMLESS = 0.02  # a move of a log or of log odds that takes a small share of any score
_SINGLE_FROM = 5_000_000  # multiplications
_COLLAPSE = 1e6  # of the curvature, which shows a runaway even in a fit that has not converged


def diverges(model: LocalModel) -> bool:
    """Whether some coefficient of this fit is on its way to infinity."""
    problem = model.problem
    if not problem.can_run_away:
        return False
    free = model.active[model.slope() == 0]
    if not problem.coordinates.intercepts < len(free) <= LARGEST_INVERSE:  # intercepts alone are finite
        return False
    face = problem.form.take(free).face(np.zeros(len(free)))  # the ways in which they move at no cost
    shape = model.length(free), model.redundancy(free, 0 * model.b), None if face is None else face.toarray()
    at = DirectInverse(model.information(free), np.zeros(len(free)), *shape)
    inverse, is_near = at.matrix, model.track.optimality[0] <= _NEAR
    if at.undetermined or not is_near:
        if (null_information := _null_information(problem, free)) is None:
            return False
        if at.undetermined > DirectInverse(null_information, np.zeros(len(free)), *shape).undetermined:
            return True  # and not for being collinear
        is_near |= np.vdot(inverse, null_information) > _COLLAPSE
    return bool(is_near) and _turns_a_score(model, free, inverse @ model.gradient(free))


def runaway_columns(model: LocalModel) -> Array:
    """A mask of the columns along which an unpenalized fit that `diverges` runs: the curvature has collapsed there."""
    problem, free = model.problem, model.active
    inverse, is_flat = pseudo_inverse(model.information(free), model.length(free), model.redundancy(free))
    if (null_information := _null_information(problem, free)) is not None:
        is_flat = is_flat | (inverse.diagonal() * null_information.diagonal() > _COLLAPSE)
    return problem.coordinates.columns(free[is_flat])


def _null_information(problem: Problem, coordinates: Array) -> Array | None:
    rows = problem.condensed
    null = rows.curvature(rows.eta_at(rows.start()) - rows.offset)
    return hessian(rows.columns, null, coordinates) if np.isfinite(null.diagonal).all() else None


def proves_existence(problem: Problem, point: Track) -> bool:
    """Whether a step from `point` shows that the problem has a finite fit without its penalty. False proves nothing."""
    every = np.flatnonzero(~problem.form.excluded)
    slopes = len(problem.coordinates.sloped) * np.count_nonzero(np.isfinite(problem.factors))
    is_whole = len(every) == slopes + problem.coordinates.intercepts
    if not (is_whole and 0 < len(every) <= LARGEST_INVERSE):
        return False
    model, is_large = next(local_models(problem, point)), problem.sample.n * len(every) ** 2 > _SINGLE_FROM
    every = problem.coordinates.independent(every)
    for precision in (np.float32, np.float64)[not is_large :]:
        information = model.information(every, precision=precision)
        factor, failed = lapack.dpotrf(information)
        if not failed and (factor.diagonal() ** 2 / information.diagonal()).min() > 1e3 * np.finfo(precision).eps:
            return not _turns_a_score(model, every, lapack.dpotrs(factor, model.gradient(every))[0])
    return False


def _turns_a_score(model: LocalModel, coordinates: Array, retreat: Array) -> bool:
    """`retreat` is H⁻¹ times the gradient."""
    step = np.zeros(model.problem.size)
    step[coordinates] = -retreat
    return bool(model.total(partial(_turned, model.problem.family), step))


def _turned(family: Family, y: Array, weights: Array, eta: Array, move: Array) -> int:
    """A score counts as turned once half of it is gone, which leaves room for rounding."""
    if not family.has_edge and np.abs(move).max() < _HARMLESS:
        return 0
    return int(np.count_nonzero(family.score_lost(y, weights, eta, move) > 0.5))
