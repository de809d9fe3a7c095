"""The path's solver for lad, quantile and hinge."""

from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np

from penreg.arrays import Array
from penreg.families.piecewise import PiecewiseLinear
from penreg.lazy import lazy
from penreg.penalties.forms import Capped, Form, Separable
from penreg.solvers.base import Solver
from penreg.solvers.piecewise.certificate import EXACT, certify
from penreg.solvers.piecewise.kernel import KernelMinimizer, ridge_only
from penreg.solvers.piecewise.knots import knots, null_fit
from penreg.solvers.piecewise.minimizer import LONGEST_BATCH, Minimizer
from penreg.solvers.piecewise.program import Loss, Minimum, Norm
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track

_MOST_APPROXIMATIONS = 200
_LARGEST_RIDGE = 10_000  # the work grows as the cube of this, and would take hours


class PiecewiseSolver(Solver):
    """Pivots to the exact minimum, whatever `tol` is. Concave penalties go by local linear approximation."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        target, above, below = cast(PiecewiseLinear, problem.family).kinks(problem.y)
        share = problem.sample.share
        self._loss, self._norm = Loss(target - problem.offset[0], share * above, share * below), _norm_of(problem.form)
        if problem.form.is_ridge and min(problem.sample.n, problem.form.penalized.sum()) > _LARGEST_RIDGE:
            raise ValueError(
                f"Ridge with the {problem.family.name} loss is solved exactly, which is out of reach with more than "
                f"{_LARGEST_RIDGE:,} rows and as many columns. Use penalty='lasso' or 'enet', or a smooth family."
            )
        self._at: Array | None = None
        self._exact_path: Track | None = None

    @lazy
    def _null(self) -> Minimum:
        return null_fit(self.problem.columns, self._loss, self._norm)

    @property
    def lam_max(self) -> float:
        return self._null.lam

    @lazy
    def _minimizer(self) -> Minimizer | KernelMinimizer:
        problem, arrays = self.problem, (self.problem.columns, self._loss, self._norm)
        if ridge_only(self._norm).sum() > problem.sample.n:
            return KernelMinimizer(*arrays, steps=problem.spec.solver)
        if self._at is not None or problem.form.is_ridge:
            return Minimizer(*arrays, self._at, problem.spec.solver)
        return Minimizer(*arrays, self._null.coef, problem.spec.solver)

    def knots(self) -> Array | None:
        """Each knot gets the sparser of the two solutions that meet there, which holds up to the knot before."""
        if self.problem.spec.solver != "homotopy":
            return None
        path = knots(Minimizer(self.problem.columns, self._loss, self._norm, self._null.coef), self._null)
        pieces = iter(lambda: list(islice(path, LONGEST_BATCH)), [])
        self._exact_path = Track.join([self._track(minima, self.problem.spec.tol) for minima in pieces])
        return self._exact_path.lams

    def resume(self, b: Array, lam: float) -> None:
        self._at, self.lam = b, lam
        if isinstance(vars(self).get("_minimizer"), Minimizer):
            del self._minimizer

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        if self._exact_path is not None and np.array_equal(lams, self._exact_path.lams):
            track = self._exact_path
        else:
            track = self._track(self._minima(lams), tol)
        self._at, self.lam = track.coefficients(-1, self.problem.size), float(track.lams[-1])
        return track

    def _minima(self, lams: Array) -> list[Minimum]:
        form = self.problem.form
        if not form.is_ridge and len(above := lams[lams >= self.lam_max * (1 - 1e-12)]):
            return [replace(self._null, lam=lam) for lam in above[:LONGEST_BATCH]]
        minima = self._minimizer.advance(lams) if form.is_convex else [self._approximate(lams[0])]
        return [self._keeping_place(minima[0]), *minima[1:]] if lams[0] == self.lam else minima

    def _keeping_place(self, minimum: Minimum) -> Minimum:
        """The solution that the path reported for this λ, if it is as good: minima need not be unique."""
        assert self._at is not None
        arrays = np.array([minimum.lam]), self._at[None], minimum.dual[None], minimum.pull[None]
        (known,) = certify(self.problem.columns, self._loss, self._minimizer.norm, *arrays)
        return known if known.optimality <= max(minimum.optimality, 1e-10) else minimum

    def _approximate(self, lam: float) -> Minimum:
        """Solve the lasso that touches the penalty at the last solution, until that lasso stays the same."""
        minimizer = self._minimizer
        assert isinstance(minimizer, Minimizer)
        norm = self._tangent(self._null.coef if self._at is None else self._at, lam)
        for _ in range(_MOST_APPROXIMATIONS):
            minimizer.reweigh(norm)
            minimum = minimizer.solve(lam)
            solved, norm = norm, self._tangent(minimum.coef, lam)
            if np.all(np.abs(norm.l1 - solved.l1) <= 1e-12 * self._norm.l1):
                return minimum
        columns, duals = self.problem.columns, minimum.dual[None]
        pulls = columns.precise_products(duals)
        return certify(columns, self._loss, norm, np.array([lam]), minimum.coef[None], duals, pulls)[0]

    def _tangent(self, b: Array, lam: float) -> Norm:
        if lam == 0 or not b[self.problem.form.penalized].any():
            return self._norm
        return replace(self._norm, l1=self.problem.form.slope(b, lam, lambda: self._curvature) / lam)

    @lazy
    def _curvature(self) -> Array:
        return self.problem.column_curvature(self.problem.offset, np.arange(self.problem.size))

    def _track(self, minima: list[Minimum], tol: float) -> Track:
        used = np.flatnonzero(np.logical_or.reduce([minimum.coef != 0 for minimum in minima]))
        lams, optimality = np.array([(minimum.lam, minimum.optimality) for minimum in minima]).T
        values = np.array([minimum.coef[used] for minimum in minima])
        loss = np.array([self._loss.value(minimum.eta) for minimum in minima])
        return Track(lams, used, values, loss, optimality, optimality <= max(tol, EXACT))


def _norm_of(form: Form) -> Norm:
    zeros, far = np.zeros(len(form.excluded)), np.where(form.excluded, 0, np.inf)
    if isinstance(form, Capped):
        return Norm(form.l1 * form.penalized, zeros, -far, far, form.penalized, form.linf * form.penalized.any())
    assert isinstance(form, Separable)
    lower, upper = np.where(form.excluded, 0, form.bounds)
    return Norm(form.l1, form.l2, lower, upper, zeros.astype(bool))
