"""Ridge with many more columns than rows, solved in the span of the rows."""

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.penalties import Ridge
from penreg.sample import Sample
from penreg.solvers.base import Solver
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.dual import ConjugateGradients, Duals
from penreg.solvers.smooth.solver import SmoothSolver
from penreg.solvers.track import Track

_MOST_ROWS = 5000
_FEW_ROWS = 300  # their eigenvectors cost less than steps in NumPy
_BATCH = 20


def suits_wide_ridge(problem: Problem) -> bool:
    n = problem.sample.n
    is_wide = problem.form.is_ridge and problem.form.penalized.sum() > 1.5 * n * len(problem.coordinates.sloped)
    if not (is_wide and problem.spec.bounds is None and problem.columns.n <= _MOST_ROWS):
        return False
    firmness = problem.coordinates.table(problem.form.curvature(np.zeros(problem.size), 1.0))
    return not np.ptp(firmness[problem.coordinates.sloped], axis=0).any()  # one kernel has to serve all outputs


class _Eigenvectors:
    """With the kernel U S² Uᵀ, plain ridge on the columns U S gives the same fit, and U S⁻¹ makes duals of it."""

    def __init__(self, problem: Problem, kernel: Array, free: Array) -> None:
        sample = problem.sample
        squares, axes = np.linalg.eigh(kernel)
        spanned = squares > 1e-14 * squares[-1]
        self._dual, self._rank, self._free = axes[:, spanned] / np.sqrt(squares[spanned]), int(spanned.sum()), len(free)
        slopes = free[free < sample.p]
        X = np.asfortranarray(np.hstack([self._dual * squares[spanned], problem.columns.block(slopes)]))
        factors = np.append(np.ones(self._rank), np.zeros(len(slopes)))
        spec = problem.spec.but(penalty=Ridge(), factors=factors, standardize=False, intercept=problem.has_intercept)
        self._narrow = Problem(spec, Sample(X, sample.y, sample.weights, sample.offset), problem.pilots)
        self.solver = SmoothSolver(self._narrow)

    def resume(self, penalized_eta: Array, on_free: Array, lam: float) -> None:
        b = np.zeros(self._narrow.coordinates.shape)
        b[:, : self._rank], b[:, self._rank : self._rank + self._free] = penalized_eta @ self._dual, on_free
        self.solver.resume(b.ravel(), lam)

    def advance(self, lams: Array, tol: float, floor: float) -> tuple[Duals, Track]:
        track = self.solver.advance(lams, tol, floor)
        flat = np.zeros((track.size, self._narrow.size))
        flat[:, track.coordinates] = track.values
        b = flat.reshape(track.size, *self._narrow.coordinates.shape)
        return Duals(b[..., : self._rank] @ self._dual.T, b[..., self._rank : self._rank + self._free]), track


class WideRidgeSolver(Solver):
    """With D the penalty's diagonal, the solution is b = D⁻¹ Zᵀ duals, and the kernel Z D⁻¹ Zᵀ is all that it needs.

    Coordinate descent on Z would crawl. Conjugate gradients serve until λ is so small that they do too.
    """

    lam_max = np.inf

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        columns, table = problem.columns, problem.coordinates.table
        self._js, self._free = (
            np.flatnonzero(table(mask).any(axis=0)) for mask in (problem.form.penalized, problem.form.free)
        )
        self._firmness = problem.form.curvature(np.zeros(problem.size), 1.0)[self._js]
        self._kernel = np.zeros((columns.n, columns.n))
        for part in np.array_split(np.arange(len(self._js)), 1 + len(self._js) // 2048):
            checkpoint()
            Z = columns.block(self._js[part])
            Z *= self._firmness[part] ** -0.5
            self._kernel += Z @ Z.T
        is_left_out = problem.sample.weights == 0
        self._kernel[is_left_out] = self._kernel[:, is_left_out] = 0
        reach = float((np.sqrt(self._firmness) / columns.unit[self._js]).max())
        self._gradients = ConjugateGradients(problem, self._kernel, self._free, reach)
        self._b, self._is_quick = problem.start(), columns.n > _FEW_ROWS

    @lazy
    def _eigenvectors(self) -> _Eigenvectors:
        return _Eigenvectors(self.problem, self._kernel, self._free)

    def resume(self, b: Array, lam: float) -> None:
        self._b, self.lam = b, lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        problem, lams, table = self.problem, lams[:_BATCH], self.problem.coordinates.table(self._b)
        if self._is_quick:
            with np.errstate(all="ignore"):
                duals = -problem.mean_scores(problem.eta_at(self._b)) / self.lam  # as at any solution
                duals *= self._gradients.is_sloped
                fits = self._gradients.solve(Duals(duals[None], table[None, :, self._free]), lams, tol)
            self._is_quick = len(fits.duals) == len(lams)
            if len(fits.duals):
                return self._track(fits, lams[: len(fits.duals)], tol)
        if self._eigenvectors.solver.lam != self.lam:
            self._eigenvectors.resume(
                problem.columns.times(self._js, table[:, self._js]), table[:, self._free], self.lam
            )
        fits, narrow = self._eigenvectors.advance(lams, tol / 10, floor)  # a column's violation is a mix of these
        track = self._track(fits, narrow.lams, tol, 1e-6 * self._eigenvectors.solver.null_size)
        optimality = np.maximum(narrow.optimality, track.optimality)
        return track._replace(loss=narrow.loss, optimality=optimality, converged=narrow.converged & track.converged)

    def _track(self, fits: Duals, lams: Array, tol: float, least_spread: float = 0.0) -> Track:
        """Stand at the last fit. Each is measured on the problem's columns, by the gradient Zᵀ (scores + λ duals)."""
        problem, columns, eta = self.problem, self.problem.columns, self._gradients.eta(fits)
        scores = self._gradients.scores(eta)
        both = np.array([fits.duals, scores + lams[:, None, None] * fits.duals]) * self._gradients.is_sloped
        products = columns.precise_products(both.reshape(-1, columns.n))[:, self._js]
        pulls, gradients = products.reshape(*both.shape[:-1], -1)
        values = np.concatenate([pulls / self._firmness, fits.on_free], axis=2).reshape(len(lams), -1)
        worst = np.abs(gradients / columns.unit[self._js]).max(axis=(1, 2))
        optimality = worst / np.maximum(self._gradients.spread(scores), least_spread)
        loss = np.array([self._gradients.loss(one.ravel())[0] for one in eta])
        coordinates = problem.coordinates.of(np.append(self._js, self._free))
        track = Track(lams, coordinates, values, loss, optimality, optimality <= max(tol, 1e-6))
        self.resume(track.coefficients(-1, problem.size), float(lams[-1]))
        return track
