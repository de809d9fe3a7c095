"""Proximal Newton for a whole batch of λ at once, with one pass over the partitions for each step."""

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.partitioned.problem import Expansion, PartitionedProblem
from penreg.partitioned.search import Search, Subproblem
from penreg.solvers.base import NULL_TOL, Solver
from penreg.solvers.choice import make_solver
from penreg.solvers.start import no_start
from penreg.solvers.track import Track

_SCOUT_TOL = 1e-2
_STRAYED = 0.3  # of a step along the path
_MOST_PASSES = 200  # for one batch
_BATCH_VALUES = 50_000_000  # each λ of a batch may hold a Hessian of its own
_HESSIAN_COLUMNS = 130  # over the number of columns: how many Hessians one pass may take


@make_solver.register
def _make_solver(problem: PartitionedProblem) -> Solver:
    return make_solver(problem.condensed) if problem.is_condensable else BatchSolver(problem)


class BatchSolver(Solver):
    """A few scouts go ahead along the batch and take Hessians. Every other λ then starts from the nearest scout."""

    problem: PartitionedProblem

    def __init__(self, problem: PartitionedProblem) -> None:
        super().__init__(problem)
        size = len(problem.summed)
        self._span = int(np.clip(_BATCH_VALUES // size**2, 8, 100))
        self._hessians = int(np.clip(_HESSIAN_COLUMNS // size, 1, 8))  # in one pass
        self._with_diagonal = not problem.form.is_convex
        self._at: Expansion | None = None
        self._solved: dict[bytes, Expansion] = {}

    def _expand(self, b: Array) -> Expansion:
        return self.problem.expand(b[None, self.problem.summed], np.ones(1, bool), self._with_diagonal)[0]

    @lazy
    def _start(self) -> Expansion:
        """The null model, with the offset brought to 0 at its mean, or at either end for a link that has an edge."""
        problem, coordinates = self.problem, self.problem.coordinates
        for offsets in problem.sample.typical_offsets:
            b = problem.start() - coordinates.flat(0.0, problem.has_intercept * coordinates.relative(offsets))
            if (start := self._expand(b)).is_finite:
                return start
        raise no_start(problem)

    @lazy
    def _null_fit(self) -> Expansion:
        """The solution at an infinite λ."""
        if not (free := self.problem.form.free).any():
            return self._start
        search = Search(Subproblem(self.problem, free, self._start.spread), 0.0, self._start)
        self._settle([search], NULL_TOL)
        return search.expansion

    @lazy
    def lam_max(self) -> float:
        gradient = np.zeros(self.problem.size)
        gradient[self.problem.summed] = self._null_fit.gradient
        return self.problem.form.lam_max(gradient)

    def resume(self, b: Array, lam: float) -> None:
        self._at, self.lam = self._solved.get((b[self.problem.summed] + 0.0).tobytes()) or self._expand(b), lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        problem, form, lams = self.problem, self.problem.form, lams[: self._span]
        at = self._at or (self._null_fit if form.penalized.any() else self._start)
        first = Search(Subproblem(problem, ~form.excluded, self._start.spread), lams[0], at)
        searches = self._scouted(first, lams)
        self._settle(searches, tol)
        if not form.is_convex:
            self._retrace(searches, tol)
        self._solved = {(search.at.b + 0.0).tobytes(): search.expansion for search in searches}
        self._at, self.lam = searches[-1].expansion, float(lams[-1])
        reports = [(search.at.b, search.at.loss, search.optimality, search.has_converged(tol)) for search in searches]
        return Track(lams, problem.summed, *map(np.array, zip(*reports, strict=True)))

    def _scouted(self, first: Search, lams: Array) -> list[Search]:
        if len(lams) <= 2 * self._hessians or not self.problem.form.is_convex:
            return [first.at_another(lam) for lam in lams]
        # Solutions move fastest at the start of a path.
        places = np.unique((np.linspace(0, 1, self._hessians + 2)[:-1] ** 1.5 * len(lams)).astype(int))
        scouts = [first.at_another(lam) for lam in lams[places]]
        for scout in scouts:
            scout.is_slow = True  # it has far to go, and so needs a Hessian of its own
        self._settle(scouts, _SCOUT_TOL)
        return [scouts[np.abs(places - at).argmin()].at_another(lam) for at, lam in enumerate(lams)]

    def _settle(self, searches: list[Search], tol: float) -> None:
        is_convex = self.problem.form.is_convex
        for _ in range(min(self.problem.spec.max_iter, _MOST_PASSES)):
            is_open = np.array([not (search.is_stuck or search.has_converged(tol)) for search in searches])
            if not is_open.any():
                return
            # A concave penalty's solution is the one that the λ before leads to, so it is open as long as that one is.
            chosen = np.flatnonzero(is_open if is_convex else np.maximum.accumulate(is_open))
            searches = [searches[at] for at in chosen]
            points: list[Array] = []
            for search in searches:
                points.append(search.propose(None if is_convex or not points else points[-1]))
            self._step(searches, np.array(points))

    def _retrace(self, searches: list[Search], tol: float) -> None:
        """Solve again from the λ before, wherever the batch found another local minimum than that one points to."""
        for at in range(1, len(searches)):
            again = searches[at - 1].at_another(searches[at].lam)
            aim = again.propose()
            miss, stride = (np.linalg.norm(aim - search.at.b) for search in (searches[at], again))
            if miss > _STRAYED * stride + 100 * tol * np.linalg.norm(aim):
                self._settle([again], tol)
                searches[at] = again

    def _step(self, searches: list[Search], points: Array) -> None:
        trials = self.problem.expand(points, self._wanted_hessians(searches), self._with_diagonal)
        fresh = [trial for trial in trials if trial.hessian is not None and trial.is_finite]
        for search, trial in zip(searches, trials, strict=True):
            search.consider(trial)
            for other in fresh if search.is_slow else ():
                search.borrow(other)

    def _wanted_hessians(self, searches: list[Search]) -> Array:
        """A mask: all if they are cheap, and else a few of those whose last step gained little."""
        if 2 * len(searches) <= self._hessians:
            return np.ones(len(searches), bool)
        slow, wanted = np.flatnonzero([search.is_slow for search in searches]), np.zeros(len(searches), bool)
        count = min(self._hessians, len(slow))
        wanted[slow[((np.arange(count) + 0.5) * len(slow) / max(count, 1)).astype(int)]] = True
        return wanted
