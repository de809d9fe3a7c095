"""Which coefficients a fit does not estimate, and which a resample of the rows leaves open."""

import numpy as np

from penreg.arrays import Array
from penreg.solvers.aliasing import is_clearly_independent
from penreg.solvers.inverses import open_directions, pseudo_inverse
from penreg.solvers.local import LocalModel
from penreg.solvers.problem import Problem

_MOST_COLUMNS = 1000  # among which penalized ones are looked at too


def not_estimated(model: LocalModel) -> Array:
    """A table of the coefficients that a bound holds, or that the rows or the family leave at 0."""
    problem, coordinates = model.problem, model.problem.coordinates
    is_lost = coordinates.flat(np.isinf(problem.factors) & np.isfinite(problem.spec.factors), False)
    return coordinates.table((problem.form.held(model.b) & (model.b != 0)) | is_lost | coordinates.held)


def left_open(drawn: Problem, whole: Problem) -> Array:
    """A mask of the slopes and the intercept that all rows determine, and the drawn rows do not.

    Without its reference level, a factor's other levels cannot be told from the intercept, whatever the penalty picks.
    A penalized column that is all 0 in the draw takes nothing from the others, and is simply not selected.
    """
    sample, (mean, sd) = whole.sample, drawn.sample.moments
    judged = whole.factors == 0
    if sample.n > 2 * sample.p and sample.p <= _MOST_COLUMNS:
        judged |= np.isfinite(whole.factors) & ((sd > 0) | (mean != 0))
    elif np.isfinite(drawn.factors[judged]).all():
        return np.zeros(whole.coordinates.width, bool)
    found = _undetermined(drawn, np.flatnonzero(judged))
    return found & ~_undetermined(whole, np.flatnonzero(judged)) if found.any() else found


def _undetermined(problem: Problem, js: Array) -> Array:
    columns, gram = problem.standardized, problem.flat_information(js)
    out = np.zeros(problem.coordinates.width, bool)
    if not len(js) or (gram.diagonal().min() > 1e-12 * gram.diagonal().max() and is_clearly_independent(gram)):
        return out
    length = columns.length[js]
    inverse, out[js] = pseudo_inverse(gram, length)
    if problem.has_intercept and out.any():  # it takes up what the open moves do at the columns' means
        levers = columns.centre[js] / columns.scale[js]
        shifts = levers @ open_directions(gram, inverse, length, out[js])
        out[-1 if problem.stand_in is None else problem.stand_in] = np.abs(shifts).max() > 1e-6
    return out
