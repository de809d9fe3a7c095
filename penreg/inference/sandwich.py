"""The sandwich, Cov(b) = J⁻¹ G V Gᵀ J⁻¹, on the active set."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penreg.families import Curvature
from penreg.sample import Array
from penreg.solvers.inverses import Inverse, WideInverse, curvature_root, pseudo_inverse
from penreg.solvers.local import LocalModel

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC3", "cluster")


class Covariance(NamedTuple):
    """left @ right.T, among `coordinates` on the data's scale. An undetermined one has NaN in its rows."""

    coordinates: Array
    left: Array
    right: Array

    def errors(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", self.left, self.right), 0))

    def matrix(self) -> Array:
        product = self.left @ self.right.T
        return (product + product.T) / 2


def sandwich(model: LocalModel, dispersion: float, df: float) -> Covariance | None:
    """Return the covariance of the active coefficients, or None if the family has none or it is too large."""
    problem, spec = model.problem, model.problem.spec
    parts = model.sandwich_curvatures()
    inverse = model.inverse(spec.sandwich == "lqa", parts[0]) if parts and len(model.active) else None
    if parts is None or inverse is None:
        return None
    bread, middle = parts[0], parts[1] or parts[0]
    factor = dispersion if spec.cov_type == "nonrobust" else small_sample_factor(model, df)
    noise = spec.penalty.weight_noise(problem.setting, model.b, spec.sandwich == "lqa") if model.lam else None
    if isinstance(inverse, WideInverse):
        right = inverse.times(_middle_root(model, inverse, bread, middle))
        left = factor * right
    else:
        coordinates, lever = model.active, np.eye(len(model.active))
        if noise is not None:
            coordinates, lever = _with_weight_noise(model, bread, noise)
        if spec.cov_type == "nonrobust":
            products = model.information(coordinates, middle)
        else:
            products = model.score_products(coordinates, *empirical_options(model, inverse, bread))
        right = inverse.times(lever)
        left = factor * right @ products
    return _on_data_scale(model, left, right, inverse.open_directions)


def _on_data_scale(model: LocalModel, left: Array, right: Array, open_directions: Array | None) -> Covariance:
    """Carry the covariance left @ right.T of the solver's active coordinates to the data's scale."""

    def reported(factor: Array) -> Array:
        return model.problem.to_data_scale(model.active, factor.T)[1]

    coordinates, left = model.problem.to_data_scale(model.active, left.T)
    if open_directions is not None:
        left[:, is_undetermined(model, reported, open_directions)] = np.nan
    return Covariance(coordinates, left.T, reported(right).T)


def is_undetermined(model: LocalModel, reported: Callable[[Array], Array], open_directions: Array) -> Array:
    """Which coefficients move along the open directions. The intercept does not, if the moves of its columns cancel.

    `reported` turns each column of a matrix on the active coordinates into a row of coefficients.
    """
    moves, most = (reported(steps) for steps in (open_directions, np.diag(1 / model.length(model.active))))
    return np.linalg.norm(moves, axis=0) > 1e-6 * np.linalg.norm(most, axis=0)


def small_sample_factor(model: LocalModel, df: float) -> float:
    """The correction that R's sandwich package gives an empirical middle."""
    sample, cov_type = model.problem.sample, model.problem.spec.cov_type
    if cov_type not in ("HC1", "cluster"):
        return 1.0
    if not sample.n > df:
        return np.nan
    if cov_type == "HC1":
        return sample.n / (sample.n - df)
    return sample.n_clusters / (sample.n_clusters - 1) * (sample.n - 1) / (sample.n - df)


def _with_weight_noise(model: LocalModel, bread: Curvature, noise: Array) -> tuple[Array, Array]:
    """G: the active rows of I + W λ diag(noise) H⁻¹, where H is over all that the unpenalized fit estimated."""
    problem = model.problem
    every = np.flatnonzero(problem.setting.flat(np.isfinite(problem.factors), problem.has_intercept))
    inverse = pseudo_inverse(model.information(every, bread), model.length(every), model.redundancy(every))[0]
    rows = every.searchsorted(model.active)
    lever = problem.sample.total_weight * model.lam * noise[model.active, None] * inverse[rows]
    lever[np.arange(len(rows)), rows] += 1
    return every, lever


def empirical_options(model: LocalModel, inverse: Inverse, bread: Curvature) -> tuple[Array | None, Array | None]:
    """Each row's cluster, and each row's factor on its score."""
    cov_type = model.problem.spec.cov_type
    if cov_type == "HC3":
        return None, model.leverage_factors(inverse, bread)
    return model.problem.sample.cluster if cov_type == "cluster" else None, None


def _middle_root(model: LocalModel, inverse: WideInverse, bread: Curvature, middle: Curvature) -> Array:
    """A matrix R with V = R Rᵀ that has a column for each row, so that V itself is never formed."""
    if model.problem.spec.cov_type == "nonrobust":
        return inverse.rows() @ curvature_root(middle).T
    return score_root(model, *empirical_options(model, inverse, bread))


def score_root(model: LocalModel, clusters: Array | None, factors: Array | None) -> Array:
    """The scores of each row or cluster, as columns."""
    scores = model.row_scores(model.active, slice(None)) * (1 if factors is None else factors[:, None])
    if clusters is not None:
        scores = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters))))) @ scores
    return scores.T
