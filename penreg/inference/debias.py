"""The desparsified estimate b - Θ ∇loss(b), where Θ is the inverse information or the nodewise lasso's stand-in."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from penreg.inference.sandwich import _empirical_options, small_sample_factor
from penreg.penalties import Lasso
from penreg.sample import Array
from penreg.selection.tuning import Tuned
from penreg.solvers.coordinates import split
from penreg.solvers.inverses import curvature_root, pseudo_inverse
from penreg.solvers.local import LARGEST_INVERSE, LocalModel
from penreg.solvers.nodewise import nodewise

_MOST_VALUES = 100_000_000  # of the dense, weighted columns that the nodewise lasso works on


class OneStep(NamedTuple):
    """Estimates and standard errors on the data's scale, shaped (outputs, p + 1). NaN where there is none."""

    estimates: Array
    errors: Array
    is_nodewise: bool


def debias(tuned: Tuned, dispersion: float, df: float) -> OneStep:
    """Take one Newton step from the fit toward no penalty, on all columns. `df` is the fit's own."""
    fitted, family = tuned.model, tuned.spec.family
    if not family.is_smooth:
        raise ValueError(f"debiased() needs a smooth loss, and {family.name} is not one. Use bootstrap().")
    model = _on_every_column(tuned)
    problem, sample = model.problem, model.problem.sample
    every = np.flatnonzero(~problem.form.excluded)
    is_nodewise = sample.n <= 2 * sample.p and bool(problem.form.penalized.any())
    if not len(every):
        return OneStep(*np.full((2, problem.outputs, sample.p + 1), np.nan), False)
    if problem.offset.size * len(every) > _MOST_VALUES if is_nodewise else len(every) > LARGEST_INVERSE:
        raise ValueError(
            f"debiased() cannot hold the information of {len(every):,} coefficients on {sample.n:,} rows. "
            "Use bootstrap(), or fit fewer columns."
        )
    gradient = problem.gradients(family.scores(problem.y, sample.weights, model.eta)[None], every)[0]
    options = None if problem.spec.cov_type == "nonrobust" else _score_options(fitted)
    step, left, right = (_by_nodes if is_nodewise else _by_inverse)(model, every, gradient, options)

    contrast = _contrast(problem.outputs, fitted.problem.has_reference)
    is_estimated = np.bincount(problem.to_data_scale(every, step[None])[0], minlength=problem.size) > 0

    def reported(values: Array) -> Array:
        """Rows of values on `every`, as arrays (outputs, p + 1)."""
        reached, moved = problem.to_data_scale(every, values)
        out = np.zeros((len(values), problem.size))
        out[:, reached] = moved
        return contrast @ out.reshape(len(values), problem.outputs, -1)

    estimates = contrast @ fitted.problem.params(fitted.track)[0] - reported(step[None])[0]
    left, right = reported(left.T), None if right is left else reported(right.T)
    variances = np.einsum("i...,i...->...", left, left if right is None else right)
    variances *= dispersion if options is None else small_sample_factor(model, df)
    is_estimated = is_estimated.reshape(estimates.shape)
    errors = np.where(is_estimated & contrast.any(axis=1)[:, None], np.sqrt(np.maximum(variances, 0)), np.nan)
    return OneStep(np.where(is_estimated, estimates, np.nan), errors, is_nodewise)


def _on_every_column(tuned: Tuned) -> LocalModel:
    """The fit's η, in a problem of plain standardized columns that keeps none out for its weight or its size."""
    spec, fitted = tuned.spec, tuned.model
    problem = fitted.problem.but(penalty=Lasso(), factors=spec.penalty.factors(spec.factors), standardize=True)
    model = LocalModel(problem, fitted.track._replace(coordinates=np.empty(0, np.intp), values=np.empty((1, 0))))
    model.eta = fitted.eta
    return model


def _contrast(outputs: int, has_reference: bool) -> Array:
    """What can be estimated of several classes' coefficients: their distance from the first, or from their mean."""
    identity = np.eye(outputs)
    return identity if outputs == 1 else identity - (identity[0] if has_reference else 1 / outputs)


_Options = tuple[Array | None, Array | None]


def _score_options(fitted: LocalModel) -> _Options:
    """Each row's cluster and the factor on its score. The residuals are the fit's, and so are the leverages."""
    spec = fitted.problem.spec
    if spec.cov_type != "HC3" or not len(fitted.active):
        return fitted.problem.sample.cluster if spec.cov_type == "cluster" else None, None
    if (inverse := fitted.inverse(lqa=False)) is None:
        raise ValueError("This fit is too large for the leverages of cov_type='HC3'. Use 'HC1'.")
    return _empirical_options(fitted, inverse, fitted.curvature)


def _by_inverse(model: LocalModel, every: Array, gradient: Array, options: _Options | None) -> tuple[Array, ...]:
    """The step, and two factors of its covariance."""
    information = model.information(every)
    inverse, undetermined = pseudo_inverse(information, model.length(every), model.redundancy(every))
    if undetermined.any():
        undetermined = _undetermined_contrasts(inverse @ information, model.problem.outputs)
    inverse[undetermined] = np.nan
    middle = information if options is None else model.score_products(every, *options)
    return inverse @ gradient, inverse @ middle, inverse


def _undetermined_contrasts(projection: Array, outputs: int) -> Array:
    """The coordinates that collinear columns leave open, beyond the shift that all classes share."""
    gap = (np.eye(len(projection)) - projection).reshape(outputs, -1, len(projection))
    return np.abs(np.tensordot(_contrast(outputs, False), gap, 1)).max(axis=2).ravel() > 1e-4


def _by_nodes(model: LocalModel, every: Array, gradient: Array, options: _Options | None) -> tuple[Array, ...]:
    """As `_by_inverse`. The intercepts are projected out exactly, and then follow the slopes."""
    problem, root = model.problem, _information_root(model, every)
    js = split(problem.columns, every)[1]
    is_slope = js < problem.sample.p
    ones, slopes = root[~is_slope], root[is_slope]
    own = pseudo_inverse(ones @ ones.T, np.ones(len(ones)), model.redundancy(every[~is_slope]))[0]
    means = slopes @ ones.T @ own
    sides = np.column_stack([gradient, root if options is None else _score_root(model, every, *options)])
    out = np.empty_like(sides)
    out[is_slope] = _nodewise_solve(model, slopes - means @ ones, sides[is_slope] - means @ sides[~is_slope])
    out[~is_slope] = own @ sides[~is_slope] - means.T @ out[is_slope]
    factor = out[:, 1:]
    return out[:, 0], factor, factor


def _nodewise_solve(model: LocalModel, root: Array, sides: Array) -> Array:
    """Θ @ sides, scaled so that Θ H is the identity within each column's own coefficients, one for each class."""
    problem, outputs = model.problem, model.problem.outputs
    count = len(root) // outputs
    nodes = nodewise(root, np.tile(np.arange(count), outputs), problem.sample.n, problem.spec.workers)
    basis = null_space(np.ones((1, outputs))) if outputs > 1 else np.ones((1, 1))

    def by_column(values: Array) -> Array:
        return basis.T @ values.reshape(outputs, count, -1).swapaxes(0, 1)

    own = by_column(nodes.weights @ root) @ by_column(root).swapaxes(1, 2)
    failed = nodes.failed.reshape(outputs, count).any(axis=0)
    own[failed] = np.eye(basis.shape[1])
    solved = basis @ np.linalg.solve(own, by_column(nodes.weights @ sides))
    solved[failed] = np.nan
    return solved.swapaxes(0, 1).reshape(sides.shape)


def _information_root(model: LocalModel, every: Array) -> Array:
    """A matrix R with a row for each coordinate, for which H = R Rᵀ."""
    problem, curvature = model.problem, model.curvature
    Z = problem.columns.block(every[: len(every) // problem.outputs]).T
    if not curvature.is_coupled:
        return Z * np.sqrt(curvature.diagonal[0])
    return np.vstack([Z @ part.T for part in np.hsplit(curvature_root(curvature), problem.outputs)])


def _score_root(model: LocalModel, every: Array, clusters: Array | None, factors: Array | None) -> Array:
    """The scores of each row or cluster, as columns."""
    scores = model.row_scores(every, slice(None)) * (1 if factors is None else factors[:, None])
    if clusters is not None:
        scores = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters))))) @ scores
    return scores.T
