"""Degrees of freedom along a path."""

import numpy as np

from penreg.arrays import Array
from penreg.solvers.inverses import pseudo_inverse
from penreg.solvers.local import local_models
from penreg.solvers.problem import Problem
from penreg.solvers.products import hessian
from penreg.solvers.track import Track

_LARGEST_SHARED_HESSIAN = 5000


def count_parameters(problem: Problem, track: Track) -> Array:
    """The number of active coefficients, less those that ties or the family make redundant."""
    form = problem.form.take(track.coordinates)
    absent = problem.form.estimated(np.zeros(problem.size))  # those that are free, and at 0 off the track
    absent[track.coordinates] = False
    counts = form.estimated(track.values).sum(axis=1) + int(absent.sum())
    counts -= form.ties(track.values)
    if problem.coordinates.is_redundant:
        for point in range(track.size):
            b = track.coefficients(point, problem.size)
            counts[point] -= problem.redundancy(problem.form.estimated(b), b)
    return counts.astype(float)


def count_selected(problem: Problem, track: Track) -> Array:
    """The number of columns with a nonzero coefficient, for any output."""
    coordinates, values = track.coordinates, track.values
    if problem.mixes:
        coordinates, values = problem.data_scale.map(coordinates, values)
    js = problem.coordinates.split(coordinates)[1]
    if len(problem.coordinates.sloped) == 1:
        return ((values != 0) & (js < problem.sample.p)).sum(axis=1)
    return np.array([len(np.unique(js[(row != 0) & (js < problem.sample.p)])) for row in values])


def degrees_of_freedom(problem: Problem, track: Track) -> Array:
    """A count, or tr(J⁻¹ H) where the penalty has curvature of its own."""
    return effective_parameters(problem, track, False) if problem.form.is_curved else count_parameters(problem, track)


def all_parameters(problem: Problem, track: Track) -> Array:
    """The degrees of freedom, with the family's own parameters."""
    return degrees_of_freedom(problem, track) + problem.family.fitted_parameters


def effective_parameters(problem: Problem, track: Track, lqa: bool) -> Array:
    """tr(J⁻¹ H) at each point. With `lqa`, J holds the ridge term that has the penalty's slope, as GCV asks."""
    used = np.union1d(track.coordinates[track.values.any(axis=0)], np.flatnonzero(problem.form.free))
    shared = None
    if problem.family.has_constant_curvature and len(used) <= min(
        _LARGEST_SHARED_HESSIAN, 2 * problem.sample.n * problem.outputs
    ):
        rows = problem.condensed
        shared = used, hessian(rows.columns, rows.curvature(rows.offset), used)
        if problem.form.is_ridge and problem.spec.bounds is None and track.size > 5:
            return _ridge_degrees(problem, track.lams, *shared)
    return np.array([model.effective_parameters(lqa) for model in local_models(problem, track, shared)])


def _ridge_degrees(problem: Problem, lams: Array, used: Array, information: Array) -> Array:
    """Σ d / (d + λ) over the eigenvalues of what the free columns leave of H: one decomposition serves all λ."""
    firmness = problem.sample.total_weight * problem.form.take(used).curvature(np.zeros(len(used)), 1.0)
    free = firmness == 0
    cross = information[np.ix_(free, ~free)]
    nullity = problem.redundancy(problem.form.free)
    inverse = pseudo_inverse(information[np.ix_(free, free)], np.ones(free.sum()), nullity)[0]
    left = information[np.ix_(~free, ~free)] - cross.T @ inverse @ cross
    sizes = np.linalg.eigvalsh(left / np.sqrt(np.outer(firmness[~free], firmness[~free])))
    sizes = sizes[sizes > 1e-14 * sizes.max(initial=0)]
    return free.sum() - nullity + (sizes / (sizes + lams[:, None])).sum(axis=1)
