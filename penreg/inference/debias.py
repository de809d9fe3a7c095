"""The desparsified estimate b - Θ ∇loss(b), where Θ is the inverse information or the nodewise lasso's stand-in."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from penreg.inference.sandwich import empirical_options, is_undetermined, score_root, small_sample_factor
from penreg.penalties import Lasso
from penreg.sample import Array
from penreg.selection.tuning import Tuned
from penreg.solvers.coordinates import split
from penreg.solvers.inverses import curvature_root, open_directions, pseudo_inverse
from penreg.solvers.local import LARGEST_INVERSE, LocalModel
from penreg.solvers.nodewise import nodewise
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track

_MOST_VALUES = 100_000_000  # of the dense, weighted columns that the nodewise lasso works on


class OneStep(NamedTuple):
    """Estimates and standard errors on the data's scale, shaped (outputs, p + 1). NaN where there is none."""

    estimates: Array
    errors: Array
    is_nodewise: bool


class _Step(NamedTuple):
    """The step on the solver's coordinates. Its covariance is left @ right.T, or without `right` left @ left.T."""

    step: Array
    left: Array
    right: Array | None = None
    open_directions: Array | None = None


class _FullModel(LocalModel):
    """Any η, with every column that the problem admits as active."""

    def __init__(self, problem: Problem, eta: Array) -> None:
        super().__init__(problem, Track(np.zeros(1), np.empty(0, np.intp), np.empty((1, 0)), *np.zeros((3, 1))))
        self.eta, self.active = eta, np.flatnonzero(~problem.form.excluded)
        self.form = problem.form.take(self.active)

    def gradient(self) -> Array:
        problem = self.problem
        return problem.gradients(problem.family.scores(problem.y, problem.sample.weights, self.eta)[None], self.active)[
            0
        ]

    def loss(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.problem.family.total_loss(self.problem.y, self.problem.sample.weights, self.eta))


def debias(tuned: Tuned, dispersion: float, df: float) -> OneStep:
    """Take one Newton step from the fit toward no penalty, on all columns. `df` is the fit's own."""
    spec, fitted = tuned.spec, tuned.model
    if not spec.family.is_smooth:
        raise ValueError(f"debiased() needs a smooth loss, and {spec.family.name} is not one. Use bootstrap().")
    # Plain standardized columns, of which none is kept out for its adaptive weight or mixed with its group.
    problem = fitted.problem.but(penalty=Lasso(), factors=spec.penalty.factors(spec.factors), standardize=True)
    model, sample = _FullModel(problem, fitted.eta), problem.sample
    size, is_nodewise = len(model.active), sample.n <= 2 * sample.p and bool(problem.form.penalized.any())
    if not size:
        return OneStep(np.full((1, sample.p + 1), np.nan), np.full((1, sample.p + 1), np.nan), False)
    if problem.offset.size * size > _MOST_VALUES if is_nodewise else size > LARGEST_INVERSE:
        raise ValueError(
            f"debiased() cannot hold the information of {size:,} coefficients on {sample.n:,} rows. "
            "Use bootstrap(), or fit fewer columns."
        )
    found = _by_nodes(model, fitted) if is_nodewise else _by_inverse(model)
    estimates, variances = _on_data_scale(model, fitted, found)
    df = df if is_nodewise else size - model.redundancy(model.active)
    factor = dispersion if spec.cov_type == "nonrobust" else small_sample_factor(model, df)
    return OneStep(estimates, np.sqrt(factor * np.maximum(variances, 0)), is_nodewise)


def _on_data_scale(model: LocalModel, fitted: LocalModel, found: _Step) -> tuple[Array, Array]:
    """The estimates and their variances."""
    problem = model.problem
    contrast = _contrast(problem.outputs, fitted.problem.has_reference)

    def reported(factor: Array) -> Array:
        reached, moved = problem.to_data_scale(model.active, factor.T)
        out = np.full((len(moved), problem.size), np.nan)
        out[:, reached] = moved
        return contrast @ out.reshape(len(moved), problem.outputs, -1)

    estimates = contrast @ fitted.problem.params(fitted.track)[0] - reported(found.step[:, None])[0]
    left = reported(found.left)
    variances = np.einsum("i...,i...->...", left, left if found.right is None else reported(found.right))
    if found.open_directions is not None:
        is_open = is_undetermined(model, reported, found.open_directions)
        estimates[is_open] = variances[is_open] = np.nan
    estimates[np.isnan(left[0])] = np.nan
    variances[~contrast.any(axis=1)] = np.nan  # the reference class
    return estimates, variances


def _contrast(outputs: int, has_reference: bool) -> Array:
    """What can be estimated of several classes' coefficients: their distance from the first, or from their mean."""
    identity = np.eye(outputs)
    return identity if outputs == 1 else identity - (identity[0] if has_reference else 1 / outputs)


def _score_options(model: LocalModel) -> tuple[Array | None, Array | None]:
    """Each row's cluster, and the factor on its score."""
    spec = model.problem.spec
    if spec.cov_type != "HC3" or not len(model.active):
        return model.problem.sample.cluster if spec.cov_type == "cluster" else None, None
    if (inverse := model.inverse(lqa=False)) is None:
        raise ValueError("This fit is too large for the leverages of cov_type='HC3'. Use 'HC1'.")
    return empirical_options(model, inverse, model.curvature)


def _by_inverse(model: _FullModel) -> _Step:
    """The covariance is the unpenalized model's, taken where the step ends unless it overshoots.

    A shrunk logistic fit has more information than the truth, and its intervals would be too short.
    """
    problem, every = model.problem, model.active
    step, shape = np.zeros(problem.size), (model.length(every), model.redundancy(every))
    step[every] = pseudo_inverse(model.information(every), *shape)[0] @ model.gradient()
    stepped = _FullModel(problem, model.eta - (problem.eta_at(step) - problem.offset))
    model = stepped if stepped.loss() <= model.loss() else model
    information = model.information(every)
    inverse, undetermined = pseudo_inverse(information, *shape)
    directions = open_directions(information, inverse, shape[0], undetermined) if undetermined.any() else None
    middle = (
        information if problem.spec.cov_type == "nonrobust" else model.score_products(every, *_score_options(model))
    )
    return _Step(step[every], inverse @ middle, inverse, directions)


def _by_nodes(model: _FullModel, fitted: LocalModel) -> _Step:
    """The intercepts are projected out exactly, and then follow the slopes. Residuals and leverages are the fit's."""
    problem, every = model.problem, model.active
    root = _information_root(model, every)
    js = split(problem.columns, every)[1]
    is_slope = js < problem.sample.p
    ones, slopes = root[~is_slope], root[is_slope]
    own = pseudo_inverse(ones @ ones.T, np.ones(len(ones)), model.redundancy(every[~is_slope]))[0]
    means = slopes @ ones.T @ own
    middle = root if problem.spec.cov_type == "nonrobust" else score_root(model, *_score_options(fitted))
    sides = np.column_stack([model.gradient(), middle])
    out = np.empty_like(sides)
    out[is_slope] = _nodewise_solve(model, slopes - means @ ones, sides[is_slope] - means @ sides[~is_slope])
    out[~is_slope] = own @ sides[~is_slope] - means.T @ out[is_slope]
    return _Step(out[:, 0], out[:, 1:])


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
