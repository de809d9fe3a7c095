"""Each column's own fit beside the intercept, the offset and the unpenalized terms: the CR and PCR weights."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penreg.arrays import Array, Matrix
from penreg.errors import ConvergenceWarning, warn
from penreg.families.coordinates import slopes_of
from penreg.parallel import checkpoint
from penreg.penalties import ElasticNet, Lasso
from penreg.solvers.existence import diverges
from penreg.solvers.local import LocalModel
from penreg.solvers.one_column import MarginalModels, fit_batch
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem

_BATCH_VALUES = 1 << 16  # a batch's arrays stay in the cache
_ROUNDING = 1e-12


def largest_kappa(problem: Problem) -> float:
    """The smallest κ at which every column's own slope is 0."""
    if not _penalized(problem).any():
        return 0.0
    factors = np.where(_penalized(problem), 1.0, problem.factors)
    return Path(problem.but(penalty=Lasso(), factors=factors)).solver.lam_max


def marginal_slopes(problem: Problem, kappa: float) -> Array:
    """Return each penalized column's standardized slopes under the penalty κ |b|, shaped (outputs, p).

    A column that separates the response by itself takes the ridge term b² / (2n) as well, whatever κ is.
    """
    family, slopes = problem.family, np.zeros((problem.outputs, problem.sample.p))
    js = np.flatnonzero(_penalized(problem))
    if family.is_smooth and len(js):
        null = _solve(problem.unpenalized(problem.factors == 0), 0.0)
        if family.is_profiled:  # θ stays the null fit's
            problem = problem.with_spec(family=family.fitted(problem.y, problem.sample.weights, null.eta))
        js = js[_pull(problem, null.eta)[js] > kappa * (1 + _ROUNDING)]
        if not family.is_coupled and problem.outputs == 1:
            for part, batch in _batches(problem, null.eta[0], js):
                checkpoint()
                slopes[0, part] = fit_batch(batch, kappa, 1 / problem.sample.n)
            js = js[np.isnan(slopes[0, js])]  # such as a fit at the edge of the family's range
    converged = np.ones(problem.sample.p, bool)
    for j in js.tolist():
        slopes[:, j], converged[j] = _fit_alone(problem, j, kappa)
    if not converged.all():
        warn("Some one-column fits behind the adaptive weights did not converge. Try another init.", ConvergenceWarning)
    return slopes


def _penalized(problem: Problem) -> Array:
    return (problem.factors > 0) & np.isfinite(problem.factors)


def _solve(problem: Problem, lam: float) -> LocalModel:
    return LocalModel(problem, Path(problem).solve(lam))


def _pull(problem: Problem, eta: Array) -> Array:
    """The size of the mean loss's gradient along each column, or 0 where it is only rounding."""
    sample, columns = problem.sample, problem.standardized
    scores = problem.family.scores(problem.y, sample.weights, eta) / sample.total_weight
    pull = np.abs(columns.precise_products(scores)).max(axis=0)
    return slopes_of(np.where(pull > _ROUNDING * np.abs(scores).sum() * columns.length, pull, 0))


def _batches(problem: Problem, eta: Array, js: Array) -> Iterator[tuple[Array, MarginalModels]]:
    sample, columns = problem.sample, problem.standardized
    rows = np.flatnonzero(sample.weights)
    free = np.flatnonzero(np.append(problem.factors == 0, problem.has_intercept))
    if sample.offset is None and (free == sample.p).all() and (X := columns.nonzeros(js, rows)) is not None:
        yield from _sparse_batches(problem, eta[0], js, X)
        return
    shared = problem.y[None, rows], sample.share[None, rows], eta[None, rows], columns.block(free)[rows]
    step = max(_BATCH_VALUES // (len(rows) * max(len(free), 1)), 1)
    for part in (js[start : start + step] for start in range(0, len(js), step)):
        Z = columns.block(part).T
        yield part, MarginalModels(problem.family, Z if len(rows) == columns.n else Z[:, rows], *shared)


def _sparse_batches(problem: Problem, eta: float, js: Array, X: Matrix) -> Iterator[tuple[Array, MarginalModels]]:
    """Batches of the stored entries alone.

    A column's zeros share one η, and a score is linear in y. So two rows, at the least and the greatest y, can stand
    for them all if they have the same total weight and mean.
    """
    rows, columns = np.flatnonzero(problem.sample.weights), problem.standardized
    y, share = problem.y[rows], problem.sample.share[rows]
    counts, low, high = np.diff(X.indptr), y.min(), y.max()
    size_class = np.frexp(counts)[1]
    for size in np.unique(size_class):
        members = np.flatnonzero(size_class == size)
        for part in np.array_split(members, min(len(members), 1 + (len(members) << int(size)) // _BATCH_VALUES)):
            steps = np.arange(counts[part].max() + 2)
            is_stored = steps < counts[part, None]
            places = np.where(is_stored, X.indptr[part, None] + steps, 0)
            ys, weights = y[X.indices[places]], share[X.indices[places]] * is_stored
            rest = np.maximum(1 - weights.sum(axis=1), 0)
            at_high = (share @ (y - low) - (weights * (ys - low)).sum(axis=1)) / (high - low or 1.0)
            stand_ins = np.column_stack([rest - at_high, at_high])
            ys[:, -2:], weights[:, -2:] = (low, high), np.where(stand_ins > 1e-14, stand_ins, 0)
            own = js[part, None]
            Z = (X.data[places] * is_stored - columns.centre[own]) / columns.scale[own]
            Z = np.where(weights > 0, Z, Z[:, :1])  # padding must stay within the family's range
            free = np.ones((len(steps), int(problem.has_intercept)))
            yield js[part], MarginalModels(problem.family, Z, ys, weights, np.full((1, len(steps)), eta), free)


def _fit_alone(problem: Problem, j: int, kappa: float) -> tuple[Array, bool]:
    """Column j's slopes by the solver of whole paths, which takes any family, and whether they converged."""
    js = np.append(np.flatnonzero(problem.factors == 0), j)
    sample = replace(problem.sample, X=problem.standardized.block(js))
    spec = problem.spec.but(penalty=Lasso(), factors=1.0 * (js == j), intercept=problem.has_intercept)
    alone = problem.pilots.on(sample).problem(spec.but(standardize=False))
    separates = False
    if problem.family.is_smooth or kappa == 0:
        model = _solve(alone.unpenalized(np.ones(len(js), bool)), 0.0)
        if len(model.problem.aliased):
            return np.zeros(problem.outputs), True
        separates = diverges(model)
    if separates:
        lam = kappa + 1 / sample.n
        model = _solve(alone.but(penalty=ElasticNet(kappa / lam, rescale=False)), lam)
    elif kappa > 0:
        model = _solve(alone, kappa)
    coordinates = model.problem.coordinates
    slopes = slopes_of(coordinates.table(model.b))[:, -1]
    return coordinates.centred(slopes) if coordinates.has_reference else slopes, bool(model.track.converged[0])
