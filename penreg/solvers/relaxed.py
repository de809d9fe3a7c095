"""The relaxed lasso: each point of the lasso, blended with the unpenalized refit of its active coefficients."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.penalties.forms import Separable
from penreg.solvers.aliasing import aliased_in_gram, is_clearly_independent
from penreg.solvers.base import Solver
from penreg.solvers.existence import diverges
from penreg.solvers.local import LocalModel
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.working_set import Position, WorkingSet
from penreg.solvers.track import Track

_T = TypeVar("_T")
_AT_ONCE = 6  # points whose columns are checked together


class _Refits:
    """Neighbours on a path differ in few coefficients, so each refit starts from the last, and keeps its Hessian."""

    def __init__(self, problem: Problem, solver: Callable[[Problem], Solver]) -> None:
        form = cast(Separable, problem.form)
        free = replace(form, penalized=np.zeros_like(form.penalized), l1=np.zeros_like(form.l1))
        self.problem, self._solver = problem.with_form(free).for_one_solver(), solver
        self._set, self._b = WorkingSet(self.problem, np.empty(0, np.intp)), np.zeros(problem.size)
        self._js, self._gram = np.empty(0, np.intp), np.empty((0, 0))
        self._runaway: Array | None = None
        self._independent = np.zeros(problem.size, bool)

    @lazy
    def _all_exist(self) -> bool:
        """If the fit of all columns is finite and unique, so is that of any of them."""
        pilots, sample = self.problem.pilots, self.problem.sample
        return sample.n > 2 * sample.p and pilots.has_unique_fit()

    def expect(self, active: Array) -> None:
        """One look at all the coordinates that some points use may serve each of them."""
        if not self._all_exist and self._may_exist(active):
            self._independent = active

    def of(self, b: Array, active: Array, tol: float) -> Track | None:
        """None if it does not exist or is not unique. `b` is the lasso's fit."""
        if not (self._all_exist or self._may_exist(active)):
            return None
        start = np.where(self._b != 0, self._b, b) * active
        track = self._solve(start if self._is_better(start, b) else b, active, tol)
        if not self._all_exist and diverges(LocalModel(self._on(active), track)):
            self._runaway = active
            return None
        self._b = track.coefficients(0, self.problem.size)
        return track

    def _on(self, active: Array) -> Problem:
        return self.problem.with_form(replace(self.problem.form, excluded=~active))

    def _is_better(self, start: Array, b: Array) -> bool:
        problem = self.problem
        with np.errstate(all="ignore"):
            return problem.family.is_quadratic or problem.mean_loss(problem.eta_at(start)) < problem.mean_loss(
                problem.eta_at(b)
            )

    def _solve(self, b: Array, active: Array, tol: float) -> Track:
        if self.problem.family.edges(self.problem.y):
            return self._solver(self._on(active)).advance(np.zeros(1), tol)
        members = self._set.coordinates
        self._set.change(active[members], np.setdiff1d(np.flatnonzero(active), members))
        batch = self._set.follow(np.zeros(1), Position(b, np.zeros(len(b))), tol, -np.inf, False)
        return Track(np.zeros(1), self._set.coordinates, *batch[:4])

    def _may_exist(self, active: Array) -> bool:
        """Whether each output's columns are independent, and they do not include some that have run away."""
        if self._runaway is not None and active[self._runaway].all():
            return False
        if self._independent[active].all():
            return True
        table = self.problem.coordinates.table(active)
        return all(
            self._are_independent(np.flatnonzero(row[:-1])) for row in {row.tobytes(): row for row in table}.values()
        )

    def _are_independent(self, js: Array) -> bool:
        problem, known = self.problem, len(self._js)
        if len(js) + problem.has_intercept > np.count_nonzero(problem.sample.weights):
            return False
        if len(new := np.setdiff1d(js, self._js)):
            self._js, self._gram = np.append(self._js, new), np.pad(self._gram, (0, len(new)))
            self._gram[known:] = problem.flat_information(self._js, known)
            self._gram[:known, known:] = self._gram[known:, :known].T
        places = np.flatnonzero(np.isin(self._js, js))
        gram = self._gram[places][:, places]
        return (
            not len(js)
            or is_clearly_independent(gram)
            or not aliased_in_gram(gram, problem.columns.length[self._js[places]]).any()
        )


def _memory(problem: Problem, what: str, compute: Callable[[], _T]) -> _T:
    """Every γ on the same rows shares the lasso's points and their refits, which the pilots keep."""
    return cast(_T, problem.pilots.remember((what, problem.factors.tobytes(), problem.spec.standardize), compute))


def lacks_refit(problem: Problem, lam: float) -> bool:
    """Whether the lasso stands at this solved λ, although γ asks for some of its refit."""
    return bool(problem.spec.penalty.relaxation) and lam in _memory(problem, "λ without a refit", set[float])


class RelaxedSolver(Solver):
    def __init__(self, problem: Problem, solver: Callable[[Problem], Solver]) -> None:
        super().__init__(problem)
        self._solver, self._share = solver, cast(float, problem.spec.penalty.relaxation)
        self._points: dict[tuple[float, float], tuple[Track, Track]] = _memory(problem, "lassos and refits", dict)
        self._latest: tuple[Array, float, Track | None] | None = None

    @lazy
    def _lasso(self) -> Solver:
        return self._solver(self.problem)

    @lazy
    def _refits(self) -> _Refits:
        return _Refits(self.problem, self._solver)

    @property
    def lam_max(self) -> float:
        return _memory(self.problem, "the lasso's λ_max", lambda: self._lasso.lam_max)

    def resume(self, b: Array, lam: float) -> None:
        self.lam = lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        if (lams[0], tol) not in self._points:
            self._solve(lams, tol, floor)
        known = np.array([(lam, tol) in self._points for lam in lams.tolist()])
        lams = lams[: np.append(known, False).argmin()]
        self.lam = float(lams[-1])
        return self._blend(
            *(Track.join(part) for part in zip(*(self._points[lam, tol] for lam in lams.tolist()), strict=True))
        )

    def _solve(self, lams: Array, tol: float, floor: float) -> None:
        problem, lasso = self.problem, self._lasso
        above = min((key for key in self._points if key[0] >= lams[0]), default=None)
        if above is not None and lasso.lam != above[0]:
            lasso.resume(self._points[above][0].coefficients(0, problem.size), above[0])
        track = problem.identified(lasso.advance(lams, tol, floor))
        for at in range(track.size):
            checkpoint()
            if at % _AT_ONCE == 0:
                used = np.zeros(problem.size)
                used[track.coordinates] = track.values[at : at + _AT_ONCE].any(axis=0)
                self._refits.expect(problem.form.estimated(used))
            point, b = track.points([at]), track.coefficients(at, problem.size)
            active = problem.form.estimated(b)
            if self._latest is None or self._latest[1] != tol or (self._latest[0] != active).any():
                self._latest = active, tol, self._refits.of(b, active, tol) if b[problem.form.penalized].any() else None
            if self._latest[2] is None and b[problem.form.penalized].any():
                _memory(problem, "λ without a refit", set[float]).add(float(point.lams[0]))
            refit = self._latest[2] or point
            self._points[float(point.lams[0]), tol] = point, refit._replace(lams=point.lams)

    def _blend(self, lasso: Track, refit: Track) -> Track:
        if not (share := self._share):
            return lasso
        coordinates = np.union1d(lasso.coordinates, refit.coordinates)
        values = np.zeros((lasso.size, len(coordinates)))
        for part, weight in ((lasso, 1 - share), (refit, share)):
            values[:, coordinates.searchsorted(part.coordinates)] += weight * part.values
        # About its minimum, least squares rises with the square of the distance.
        loss = refit.loss + (1 - share) ** 2 * (lasso.loss - refit.loss)
        optimality, converged = np.maximum(lasso.optimality, refit.optimality), lasso.converged & refit.converged
        blend = Track(lasso.lams, coordinates, values, loss, optimality, converged)
        if self.problem.family.is_quadratic or share == 1:
            return blend
        return blend._replace(loss=np.array([self.problem.mean_loss(eta) for eta in self.problem.etas(blend)]))
