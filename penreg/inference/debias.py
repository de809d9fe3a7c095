"""The desparsified estimate b - Θ ∇loss(b), where Θ is the inverse information or the nodewise lasso's stand-in."""

from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag, null_space

from penreg.arrays import Array
from penreg.families import Curvature
from penreg.families.parts import Layers
from penreg.inference.dispersion import dispersion as dispersion_of
from penreg.inference.sandwich import Factors, is_undetermined, middle_factor, sandwich_factors, score_root
from penreg.penalties import Lasso, NoPenalty
from penreg.selection.criteria import ebic
from penreg.selection.tuning import refit, solve
from penreg.solvers.degrees import count_parameters
from penreg.solvers.existence import diverges, runaway_columns
from penreg.solvers.inverses import curvature_root, pseudo_inverse
from penreg.solvers.local import LARGEST_INVERSE, LocalModel, local_models
from penreg.solvers.nodewise import nodewise
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track
from penreg.spec import Spec

_MOST_MORE = 15  # columns, beyond twice the best set's, before the search for a start gives up
_MOST_VALUES = 100_000_000  # of the dense, weighted columns that the nodewise lasso works on


class OneStep(NamedTuple):
    """Estimates and standard errors on the data's scale, as tables. NaN where there is none."""

    estimates: Array
    errors: Array
    is_nodewise: bool
    dispersion: float
    df_resid: float


class _FullModel(LocalModel):
    """Any η, with every column that the problem admits as active."""

    def __init__(self, problem: Problem, eta: Array) -> None:
        super().__init__(problem, Track(np.zeros(1), np.empty(0, np.intp), np.empty((1, 0)), *np.zeros((3, 1))))
        self.eta, self.active = eta, np.flatnonzero(~problem.form.excluded)

    @property
    def layers(self) -> Layers:
        return cast(Layers, self.sandwich_curvatures)

    def loss(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.problem.family.total_loss(self.problem.y, self.problem.sample.weights, self.eta))


def debias(spec: Spec, fit: LocalModel, df: float) -> OneStep:
    """Take one Newton step from the fit toward no penalty, on all columns. `df` is the fit's own."""
    start = fit
    if not spec.family.is_smooth:
        raise ValueError(f"debiased() needs a smooth loss, and {spec.family.name} is not one. Use bootstrap().")
    # Plain standardized columns, of which none is kept out for its adaptive weight or mixed with its group.
    plain = {"penalty": Lasso(), "factors": spec.penalty.factors(spec.factors), "standardize": True}
    problem = start.problem.but(**plain, bounds=None, sandwich="delta", solver="auto")
    sample, size = problem.sample, int(np.count_nonzero(~problem.form.excluded))
    is_nodewise = sample.n <= 2 * sample.p and bool(problem.form.penalized.any())
    if problem.offset.size * size > _MOST_VALUES if is_nodewise else size > LARGEST_INVERSE:
        raise ValueError(
            f"debiased() cannot hold the information of {size:,} coefficients on {sample.n:,} rows. "
            "Use bootstrap(), or fit fewer columns."
        )
    dispersion, df_resid = _dispersion(problem, sample.n - df / problem.responses)
    if not size:
        return OneStep(nothing := np.full(problem.coordinates.shape, np.nan), nothing, False, dispersion, df_resid)
    if is_nodewise and spec.family.classifies:
        start = _unshrunk_start(problem)
        df = float(count_parameters(start.problem, start.track)[0])
    model = _FullModel(problem, start.eta)
    if is_nodewise:
        step, factors = _by_nodes(model, start, dispersion, df)
    else:
        step, factors = _by_inverse(model, dispersion)
    estimates, variances = _on_data_scale(model, start, step, factors, fit.problem.coordinates.contrast)
    return OneStep(estimates, np.sqrt(np.maximum(variances, 0)), is_nodewise, dispersion, df_resid)


def _dispersion(problem: Problem, df_resid: float) -> tuple[float, float]:
    """The dispersion and its df. Not the fit's own, whose residuals hold its shrinkage and its bounds too."""
    if not problem.family.estimates_dispersion:
        return 1.0, df_resid
    is_penalized = problem.form.penalized.any()
    model = problem.pilots.pilot() if is_penalized else solve(Path(problem.but(penalty=NoPenalty())), 0.0)
    df = float(count_parameters(model.problem, model.track)[0])
    return dispersion_of(model, df), problem.sample.n - df / problem.responses


def _unshrunk_start(problem: Problem) -> LocalModel:
    """The best by EBIC of the finite, unpenalized fits of the sets of columns that the lasso's path selects.

    A large effect on a probability changes the curvature so much that one step cannot undo its shrinkage.
    """
    path = Path(problem.but(lams=None, n_lam=50, lam_min_ratio=0.02))
    found: dict[bytes, tuple[float, int, LocalModel]] = {}
    for model in local_models(path.problem, path.trace()):
        if (selected := path.problem.selected(model.track)).tobytes() in found:
            continue
        if found and selected.sum() > 2 * min(found.values(), key=itemgetter(0))[1] + _MOST_MORE:
            break
        start = _finite_refit(model, selected)
        if found and (diverges(start) or not start.track.converged[0]):
            break
        found[selected.tobytes()] = float(ebic(start.problem, start.track)[0]), int(selected.sum()), start
    return min(found.values(), key=itemgetter(0))[2]


def _finite_refit(model: LocalModel, selected: Array) -> LocalModel:
    """The refit, in which columns that alone run away, as a level without events does, keep a slight penalty."""
    start = refit(model)
    if not diverges(start) or start.deviance < 1:  # which is complete separation
        return start
    factors = np.where(runaway_columns(start), 1.0, np.where(selected, 0.0, np.inf))
    return solve(Path(model.problem.but(factors=factors)), 1 / model.problem.sample.n)


def _on_data_scale(
    model: LocalModel, start: LocalModel, step: Array, found: Factors, contrast: Array
) -> tuple[Array, Array]:
    """The estimates and their variances."""
    problem = model.problem

    def reported(factor: Array) -> Array:
        reached, moved = problem.data_scale.map(model.active, factor.T)
        out = np.tile(np.where(problem.coordinates.held, 0, np.nan), (len(moved), 1))
        out[:, reached] = moved
        return contrast @ problem.coordinates.table(out)

    estimates = contrast @ start.problem.params(start.track)[0] - reported(step[:, None])[0]
    left = reported(found.left)
    variances = np.einsum("i...,i...->...", left, reported(found.right))
    if found.open_directions is not None:
        is_open = is_undetermined(model, reported, found.open_directions)
        estimates[is_open] = variances[is_open] = np.nan
    variances[~contrast.any(axis=1)] = np.nan  # the reference class
    return estimates, variances


def _by_inverse(model: _FullModel, dispersion: float) -> tuple[Array, Factors]:
    """The covariance is the unpenalized model's, taken where the step ends unless it overshoots.

    A shrunk logistic fit has more information than the truth, and its intervals would be too short.
    """
    problem, every = model.problem, model.active
    step, shape = np.zeros(problem.size), (model.length(every), model.redundancy(every))
    step[every] = pseudo_inverse(model.information(every, model.layers.bread), *shape)[0] @ model.gradient(every)
    stepped = _FullModel(problem, model.eta - (problem.eta_at(step) - problem.offset))
    model = stepped if stepped.loss() <= model.loss() else model
    return step[every], cast(Factors, sandwich_factors(model, dispersion, len(every) - shape[1]))


def _by_nodes(model: _FullModel, start: LocalModel, dispersion: float, df: float) -> tuple[Array, Factors]:
    """The intercepts are projected out exactly, and then follow the slopes. Residuals and leverages are the start's."""
    problem, every, (bread, middle) = model.problem, model.active, model.layers
    root = _information_root(model, bread)
    js = problem.coordinates.split(every)[1]
    is_slope = js < problem.sample.p
    ones, slopes = root[~is_slope], root[is_slope]
    own = pseudo_inverse(ones @ ones.T, np.ones(len(ones)), model.redundancy(every[~is_slope]))[0]
    means = slopes @ ones.T @ own
    if problem.spec.cov_type != "nonrobust":
        middle_root = score_root(model, start)
    else:
        middle_root = root if middle is bread else _information_root(model, middle)
    sides = np.column_stack([model.gradient(every), middle_root])
    out = np.empty_like(sides)
    out[is_slope] = _nodewise_solve(model, slopes - means @ ones, sides[is_slope] - means @ sides[~is_slope])
    out[~is_slope] = own @ sides[~is_slope] - means.T @ out[is_slope]
    return out[:, 0], Factors(middle_factor(model, dispersion, df) * out[:, 1:], out[:, 1:])


def _nodewise_solve(model: LocalModel, root: Array, sides: Array) -> Array:
    """Θ @ sides, scaled so that Θ H is the identity within each column's own coefficients, one for each class."""
    problem, outputs = model.problem, len(model.problem.coordinates.sloped)
    count = len(root) // outputs
    nodes = nodewise(root, np.tile(np.arange(count), outputs), problem.sample.n, problem.spec.workers)
    basis = null_space(np.ones((1, outputs))) if problem.coordinates.is_redundant else np.eye(outputs)

    def by_column(values: Array) -> Array:
        return basis.T @ values.reshape(outputs, count, -1).swapaxes(0, 1)

    own = by_column(nodes.weights @ root) @ by_column(root).swapaxes(1, 2)
    failed = nodes.failed.reshape(outputs, count).any(axis=0)
    own[failed] = np.eye(basis.shape[1])
    solved = basis @ np.linalg.solve(own, by_column(nodes.weights @ sides))
    solved[failed] = np.nan
    return solved.swapaxes(0, 1).reshape(sides.shape)


def _information_root(model: LocalModel, curvature: Curvature) -> Array:
    """A matrix R with a row for each coordinate, for which H = R Rᵀ."""
    problem, every = model.problem, model.active
    outputs, js = problem.coordinates.split(every)
    blocks = [problem.columns.block(js[outputs == output]).T for output in range(problem.outputs)]
    if not curvature.is_coupled:
        return block_diag(*(Z * np.sqrt(own) for Z, own in zip(blocks, curvature.diagonal, strict=True)))
    parts = np.hsplit(curvature_root(curvature), problem.outputs)
    return np.vstack([Z @ part.T for Z, part in zip(blocks, parts, strict=True)])
