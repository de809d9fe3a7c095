"""Ridge with many more columns than rows, solved on as many columns as there are rows."""

import numpy as np

from penreg.arrays import Array
from penreg.parallel import checkpoint
from penreg.penalties import Ridge
from penreg.sample import Sample
from penreg.solvers.base import Solver
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.solver import SmoothSolver
from penreg.solvers.track import Track

_MOST_ROWS = 5000
_BATCH = 20


def suits_wide_ridge(problem: Problem) -> bool:
    n = problem.sample.n
    is_wide = problem.form.is_ridge and problem.form.penalized.sum() > 1.5 * n * problem.outputs
    return bool(is_wide and problem.spec.bounds is None and problem.columns.n <= _MOST_ROWS)


class WideRidgeSolver(Solver):
    """The solution lies in the rows' span, where coordinate descent would crawl.

    With D the penalty's diagonal and Z D⁻¹ Zᵀ = U S² Uᵀ, plain ridge on the columns U S gives the same fit. Its
    coefficients c are those of b = D⁻¹ Zᵀ U S⁻¹ c.
    """

    lam_max = np.inf

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        sample, columns, first = problem.sample, problem.columns, slice(problem.coordinates.width)
        self._js, self._free = np.flatnonzero(problem.form.penalized[first]), np.flatnonzero(problem.form.free[first])
        self._firmness = problem.form.curvature(np.zeros(problem.size), 1.0)[self._js]
        self._kernel = np.zeros((columns.n, columns.n))
        for part in np.array_split(np.arange(len(self._js)), 1 + len(self._js) // 2048):
            checkpoint()
            Z = columns.block(self._js[part]) * np.outer(sample.weights > 0, self._firmness[part] ** -0.5)
            self._kernel += Z @ Z.T
        squares, axes = np.linalg.eigh(self._kernel)
        spanned = squares > 1e-14 * squares[-1]
        self._dual = axes[:, spanned] / np.sqrt(squares[spanned])

        slopes = self._free[self._free < sample.p]
        X = np.asfortranarray(np.hstack([self._dual * squares[spanned], columns.block(slopes)]))
        factors = np.append(np.ones(spanned.sum()), np.zeros(len(slopes)))
        spec = problem.spec.but(penalty=Ridge(), factors=factors, standardize=False, intercept=problem.has_intercept)
        self._narrow = Problem(spec, Sample(X, sample.y, sample.weights, sample.offset), problem.pilots)
        self._solver = SmoothSolver(self._narrow)
        self._rank = int(spanned.sum())

    def resume(self, b: Array, lam: float) -> None:
        b, narrow = self.problem.coordinates.table(b), np.zeros(self._narrow.coordinates.shape)
        narrow[:, : self._rank] = self.problem.columns.times(self._js, b[:, self._js]) @ self._dual
        narrow[:, self._rank : self._rank + len(self._free)] = b[:, self._free]
        self._solver.resume(narrow.ravel(), lam)
        self.lam = lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        problem, outputs = self.problem, self.problem.outputs
        track = self._solver.advance(lams[:_BATCH], tol / 10, floor)  # a column's violation is a mix of these
        self.lam = self._solver.lam
        narrow = np.zeros((track.size, self._narrow.size))
        narrow[:, track.coordinates] = track.values
        narrow = narrow.reshape(track.size * outputs, -1)
        duals, on_free = narrow[:, : self._rank] @ self._dual.T, narrow[:, self._rank : self._rank + len(self._free)]
        values = np.hstack([problem.columns.precise_products(duals)[:, self._js] / self._firmness, on_free])
        coordinates = problem.coordinates.of(np.append(self._js, self._free))

        eta = duals @ self._kernel + problem.columns.times(self._free, on_free)
        shape = (track.size, *problem.offset.shape)
        measured = self._optimality(
            problem.offset + eta.reshape(shape), track.lams[:, None, None] * duals.reshape(shape)
        )
        optimality = np.maximum(track.optimality, measured)
        converged = track.converged & (measured <= max(tol, 1e-6))
        return Track(track.lams, coordinates, values.reshape(track.size, -1), track.loss, optimality, converged)

    def _optimality(self, eta: Array, pull: Array) -> Array:
        """The violation over the problem's own columns, whose gradient is Zᵀ (scores + λ duals)."""
        problem, sample = self.problem, self.problem.sample
        scores = np.array([problem.family.scores(problem.y, sample.weights, one) for one in eta]) / sample.total_weight
        gradients = problem.columns.precise_products((scores + pull).reshape(-1, len(sample.weights)))[:, self._js]
        worst = np.abs(gradients / problem.columns.unit[self._js]).reshape(len(eta), -1).max(axis=1)
        counted = sample.weights > 0
        spread = np.sqrt((scores[..., counted] ** 2 / sample.share[counted]).sum(axis=2).mean(axis=1))
        return worst / np.maximum(spread, 1e-6 * self._solver.null_size)
