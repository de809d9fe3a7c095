"""The path's solver for lad, quantile and hinge."""

from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.solvers.base import Solver
from penreg.solvers.piecewise.certificate import EXACT, certify
from penreg.solvers.piecewise.kernel import KernelMinimizer, ridge_only
from penreg.solvers.piecewise.knots import knots, null_fit
from penreg.solvers.piecewise.lifting import program_of
from penreg.solvers.piecewise.minimizer import LONGEST_BATCH, Minimizer
from penreg.solvers.piecewise.program import Loss, Minimum, Norm
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track

_MOST_APPROXIMATIONS = 200
_STIFFER, _MOST_STIFFENINGS = 8.0, 10
_LARGEST_RIDGE = 10_000  # the work grows as the cube of this, and would take hours


class PiecewiseSolver(Solver):
    """Pivots to the exact minimum, whatever `tol` is. Concave penalties go by local linear approximation."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.form.is_ridge and min(problem.sample.n, problem.form.penalized.sum()) > _LARGEST_RIDGE:
            raise ValueError(
                f"Ridge with the {problem.family.name} loss is solved exactly, which is out of reach with more than "
                f"{_LARGEST_RIDGE:,} rows and as many columns. Use penalty='lasso' or 'enet', or a smooth family."
            )
        self._program, self._stiffenings = program_of(problem), 0
        self._columns, self._norm = self._program.columns, self._program.norm
        self._at: Array | None = None  # the program's coefficients
        self._exact_path: Track | None = None

    @property
    def _loss(self) -> Loss:
        return self._program.loss

    @lazy
    def _null(self) -> Minimum:
        """A wall that gives way just below λ_max would put that too high."""
        arrays, program = (self._columns, self._loss, self._norm), self._program
        tried = [null := null_fit(*arrays)]
        if program.has_walls and null.lam > 0 and program.keeps_walls(null):
            tried.append(Minimizer(*arrays, null.coef).solve(null.lam * (1 - 1e-6)))
        return null if all(map(program.keeps_walls, tried)) or not self._stiffen() else self._null

    def _stiffen(self) -> bool:
        """Return whether the walls could be made any steeper."""
        self._stiffenings += 1
        self._program.stiffen(_STIFFER)
        vars(self).pop("_minimizer", None)
        return self._stiffenings <= _MOST_STIFFENINGS

    @property
    def lam_max(self) -> float:
        return self._null.lam

    @lazy
    def _minimizer(self) -> Minimizer | KernelMinimizer:
        problem, arrays = self.problem, (self._columns, self._loss, self._norm)
        if ridge_only(self._norm).sum() > np.count_nonzero(self._loss.above + self._loss.below):
            return KernelMinimizer(*arrays, steps=problem.spec.solver)
        if self._at is not None or problem.form.is_ridge:
            return Minimizer(*arrays, self._at, problem.spec.solver)
        return Minimizer(*arrays, self._null.coef, problem.spec.solver)

    def knots(self) -> Array | None:
        """Each knot gets the sparser of the two solutions that meet there, which holds up to the knot before."""
        if self.problem.spec.solver != "homotopy" or not self.problem.form.is_convex:
            return None
        path = knots(Minimizer(self._columns, self._loss, self._norm, self._null.coef), self._null)
        pieces = iter(lambda: list(islice(path, LONGEST_BATCH)), [])
        self._exact_path = Track.join([self._track(minima, self.problem.spec.tol) for minima in pieces])
        return self._exact_path.lams

    def resume(self, b: Array, lam: float) -> None:
        self._at, self.lam = self._program.lift(b), lam
        if isinstance(vars(self).get("_minimizer"), Minimizer):
            del self._minimizer

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        if self._exact_path is not None and np.array_equal(lams, self._exact_path.lams):
            track = self._exact_path
        else:
            track = self._track(self._minima(lams), tol)
        self._at, self.lam = self._program.lift(track.coefficients(-1, self.problem.size)), float(track.lams[-1])
        return track

    def _minima(self, lams: Array) -> list[Minimum]:
        form = self.problem.form
        if not form.is_ridge and len(above := lams[lams >= self.lam_max * (1 - 1e-12)]):
            return [replace(self._null, lam=lam) for lam in above[:LONGEST_BATCH]]
        minima = self._within_walls(lams) if form.is_convex else [self._approximate(lams[0])]
        return [self._keeping_place(minima[0]), *minima[1:]] if lams[0] == self.lam else minima

    def _within_walls(self, lams: Array) -> list[Minimum]:
        while not (kept := list(takewhile(self._program.keeps_walls, minima := self._minimizer.advance(lams)))):
            if not self._stiffen():
                return [replace(minima[0], optimality=np.inf)]
        return kept

    def _keeping_place(self, minimum: Minimum) -> Minimum:
        """The solution that the path reported for this λ, if it is as good: minima need not be unique."""
        assert self._at is not None
        arrays = np.array([minimum.lam]), self._at[None], minimum.dual[None], minimum.pull[None]
        (known,) = certify(self._columns, self._loss, self._minimizer.norm, *arrays)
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
        columns, duals = self._columns, minimum.dual[None]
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
        data, bs = self._program.data, np.array([self._program.lower(minimum.coef) for minimum in minima])
        used = np.flatnonzero(bs.any(axis=0))
        lams, optimality = np.array([(minimum.lam, minimum.optimality) for minimum in minima]).T
        loss = np.array([data.value(minimum.eta[: len(data.target)]) for minimum in minima])
        return Track(lams, used, bs.take(used, axis=1), loss, optimality, optimality <= max(tol, EXACT))
