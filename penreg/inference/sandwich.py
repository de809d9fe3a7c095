"""The sandwich, Cov(b) = J⁻¹ G V Gᵀ J⁻¹, on the active set: the one definition behind every standard error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.families import Curvature
from penreg.solvers.inverses import DirectInverse, Inverse, WideInverse, curvature_root, pseudo_inverse
from penreg.solvers.local import LocalModel

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")
LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}  # a score is divided by this power of 1 - leverage
LEAST_RESIDUAL_DF = 1 - 1e-8


class Covariance(NamedTuple):
    """left @ right.T, among `coordinates` on the data's scale. An undetermined one has NaN in its rows."""

    coordinates: Array
    left: Array
    right: Array

    def errors(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", self.left, self.right), 0))

    def among(self, coordinates: Array) -> "Covariance":
        rows = self.coordinates.searchsorted(coordinates)
        return Covariance(coordinates, self.left[rows], self.right[rows])

    def of(self, weights: Array) -> "Covariance":
        """That of the combinations with these rows of weights."""
        return Covariance(np.arange(len(weights)), weights @ self.left, weights @ self.right)

    def matrix(self) -> Array:
        product = self.left @ self.right.T
        return (product + product.T) / 2


class Factors(NamedTuple):
    """A covariance left @ right.T on the solver's coordinates, and the moves along which it is not determined."""

    left: Array
    right: Array
    open_directions: Array | None = None


def sandwich(model: LocalModel, dispersion: float, df: float) -> Covariance | None:
    """Return the covariance of the active coefficients, or None if the family has none or it is too large."""
    if (factors := sandwich_factors(model, dispersion, df)) is None:
        return None
    coordinates, to_data = model.problem.data_scale.matrix(model.active)
    left = to_data @ factors.left
    if factors.open_directions is not None:
        left[is_undetermined(model, lambda factor: (to_data @ factor).T, factors.open_directions)] = np.nan
    return Covariance(coordinates, left, to_data @ factors.right)


def sandwich_factors(model: LocalModel, dispersion: float, df: float) -> Factors | None:
    problem, spec = model.problem, model.problem.spec
    if not (len(model.active) and (parts := model.sandwich_curvatures)):
        return None
    if (inverse := model.inverse(spec.sandwich == "lqa", parts.bread)) is None:
        return None
    factor = middle_factor(model, dispersion, df)
    if isinstance(inverse, WideInverse):  # V is never formed
        is_empirical = spec.cov_type != "nonrobust"
        root = score_root(model, model, inverse) if is_empirical else inverse.rows() @ curvature_root(parts.middle).T
        right = inverse.times(root)
        return Factors(factor * right, right)
    assert isinstance(inverse, DirectInverse)
    coordinates, face = model.active, inverse.collapse
    right = inverse.collapsed if face is None else inverse.collapsed @ face.T
    if model.lam and (noise := spec.penalty.weight_noise(problem.setting, model.b, spec.sandwich == "lqa")) is not None:
        coordinates, lever = _with_weight_noise(model, parts.bread, noise)
        right = right @ lever
    if spec.cov_type == "nonrobust":
        products = model.information(coordinates, parts.middle)
    else:
        products = model.score_products(coordinates, *_empirical_options(model, inverse))
    if face is None:
        return Factors(factor * right @ products, right, inverse.open_directions)
    return Factors(face @ (factor * right @ products @ right.T), face, inverse.open_directions)


def is_undetermined(model: LocalModel, reported: Callable[[Array], Array], open_directions: Array) -> Array:
    """Which coefficients move along the open directions. The intercept does not, if the moves of its columns cancel.

    `reported` turns each column of a matrix on the active coordinates into a row of coefficients.
    """
    moves, most = (reported(steps) for steps in (open_directions, np.diag(1 / model.length(model.active))))
    return np.linalg.norm(moves, axis=0) > 1e-6 * np.linalg.norm(most, axis=0)


def middle_factor(model: LocalModel, dispersion: float, df: float) -> float:
    """The dispersion, or the correction that R's sandwich package gives an empirical middle.

    NaN for such a middle if the fit leaves no residuals to make it of.
    """
    sample, cov_type = model.problem.sample, model.problem.spec.cov_type
    if cov_type == "nonrobust":
        return dispersion if dispersion < np.inf else np.nan
    if sample.n * model.problem.coordinates.independent_outputs - df < LEAST_RESIDUAL_DF:
        return np.nan
    if cov_type in ("HC0", *LEVERAGE_POWERS):
        return 1.0
    if not sample.n > (df := df / model.problem.responses):
        return np.nan
    if cov_type == "HC1":
        return sample.n / (sample.n - df)
    return sample.n_clusters / (sample.n_clusters - 1) * (sample.n - 1) / (sample.n - df)


def _with_weight_noise(model: LocalModel, bread: Curvature, noise: Array) -> tuple[Array, Array]:
    """G: the active rows of I + W λ diag(noise) H⁻¹, where H is over all that the unpenalized fit estimated."""
    problem = model.problem
    every = np.flatnonzero(problem.coordinates.flat(np.isfinite(problem.factors), problem.has_intercept))
    inverse = pseudo_inverse(model.information(every, bread), model.length(every), model.redundancy(every))[0]
    rows = every.searchsorted(model.active)
    lever = problem.sample.total_weight * model.lam * noise[model.active, None] * inverse[rows]
    lever[np.arange(len(rows)), rows] += 1
    return every, lever


def _empirical_options(model: LocalModel, inverse: Inverse | None) -> tuple[Array | None, Array | None]:
    """Each row's cluster, and each row's factor on its score."""
    cov_type, sample = model.problem.spec.cov_type, model.problem.sample
    if cov_type == "cluster":
        return sample.cluster, None
    # The copies in a row are independent, so their squares add up and not their scores.
    factors = None if sample.copy_weights is None else np.maximum(sample.copies, 1) ** -0.5
    if cov_type not in LEVERAGE_POWERS or not len(model.active):
        return None, factors
    assert model.sandwich_curvatures is not None
    bread = model.sandwich_curvatures.bread
    if (inverse := inverse or model.inverse(False, bread)) is None:
        raise ValueError(f"This fit is too large for the leverages of cov_type={cov_type!r}. Use 'HC1'.")
    by_leverage = model.leverage_factors(inverse, bread, LEVERAGE_POWERS[cov_type])
    return None, by_leverage if factors is None else factors * by_leverage


def score_root(model: LocalModel, fitted: LocalModel, inverse: Inverse | None = None) -> Array:
    """The model's scores in each row or cluster, as columns, with the leverages of `fitted`, which has `inverse`."""
    clusters, factors = _empirical_options(fitted, inverse)
    scores = model.row_scores(model.active, slice(None)) * (1 if factors is None else factors[:, None])
    if clusters is not None:
        scores = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters))))) @ scores
    return scores.T
