"""The solver for smooth losses: batches of λ on a working set, each checked against all the other columns at once."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.families.coordinates import slopes_of
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.parallel.blas_threads import one_blas_thread
from penreg.solvers.base import NULL_TOL, Solver
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.screen import Screen
from penreg.solvers.smooth.working_set import Batch, ExactStep, Position, WorkingSet
from penreg.solvers.start import feasible_start
from penreg.solvers.track import Track

_FEW_COLUMNS = 400  # their Gram matrix costs no more than a few passes over them
_FEWEST_NEW = 60
_ALL_BUT_INFINITE = 1e100


class _Caution(NamedTuple):
    margin: float  # a coordinate joins the working set if it is expected to come this near to entering
    most_idle: float  # the share of the working set that may be there for nothing


_CONVEX, _CONCAVE = _Caution(0.95, 0.1), _Caution(0.9, 0.25)  # a concave path jumps, and so is harder to predict


class SmoothSolver(Solver):
    """Proximal Newton around coordinate descent, or around `exact_step`."""

    def __init__(self, problem: Problem, exact_step: ExactStep | None = None) -> None:
        super().__init__(problem := problem.for_one_solver())
        self._usable, self._always = ~problem.form.excluded, problem.form.always_in()
        self._n_usable = int(np.count_nonzero(self._usable))
        self._takes_all = self._is_small() or not (self._usable & ~self._always).any()
        self._set = WorkingSet(problem, np.flatnonzero(self._usable & self._takes_all), exact_step)
        self._missed = np.zeros(problem.size, bool)
        self._span = self._longest = problem.columns.longest_batch
        self.longest_stride = 0.0 if self._takes_all else 0.7
        self._trend: Array | float = 0.0  # how the gradient changes as λ falls
        self._gradient: Array | None = None
        self._start = feasible_start(problem)
        self._at = Position(self._start, np.zeros(problem.size))

    @property
    def null_size(self) -> float:
        """The size of the scores where the solver started."""
        return self._set.null_size

    @property
    def is_compiled(self) -> bool:
        return self._set.is_compiled

    def _is_small(self) -> bool:
        """Whether choosing a working set would cost more than it saves."""
        size, sample = self._n_usable, self.problem.sample
        is_one_gram = self.problem.family.is_quadratic and 2 * size <= sample.n and size <= _FEW_COLUMNS
        if size <= 40 or (size <= 150 and size * sample.n <= 100_000) or is_one_gram:
            return True
        # With factors, a pass over all the levels costs no more than one over a few.
        outputs = self.problem.outputs
        return 4 * size * size <= sample.condensed.X.size * outputs <= 40 * sample.n * outputs

    @lazy
    def _screen(self) -> Screen:
        problem = self.problem

        def threshold() -> float:
            return problem.form.typical_threshold(np.tile(problem.columns.length, problem.outputs))

        return Screen(problem.columns, problem.sample.share, threshold)

    @lazy
    def null_fit(self) -> Array:
        """The solution at an infinite λ. The start is that already, unless more than the intercept is free."""
        problem, start, free = self.problem, self._start, self.problem.form.loose
        is_bare = problem.sample.offset is None and not start[~free].any()
        is_known = is_bare and problem.family.knows_null_fit and not slopes_of(problem.coordinates.table(free)).any()
        return start if is_known or not free.any() else self._fit_free(start, np.flatnonzero(free))

    def _fit_free(self, start: Array, free: Array) -> Array:
        """Fit the coordinates that can move at no cost, with the others held where they are."""
        held = start.copy()
        held[free] = 0
        own = WorkingSet(self.problem.with_offset(self.problem.eta_at(held)), free)
        held[free] = own.follow(
            np.array([_ALL_BUT_INFINITE]), Position(start, 0 * start), NULL_TOL, -np.inf, False
        ).values[0]
        self._set.null_size = own.null_size  # the scores that are left may be rounding alone
        return held

    def _gradient_at(self, b: Array) -> Array:
        scores = self.problem.mean_scores(self.problem.eta_at(b))
        gradients = self.problem.columns.precise_products(scores)
        if not self._takes_all:
            self._screen.remember(scores, gradients)
        return gradients.ravel()

    @lazy
    def _null_gradient(self) -> Array:
        return self._gradient_at(self.null_fit)

    @lazy
    def lam_max(self) -> float:
        return self.problem.form.lam_max(self._null_gradient)

    def resume(self, b: Array, lam: float) -> None:
        if not self._set.null_size:
            squares = self.problem.mean_scores(self.problem.eta_at(self._start)) ** 2
            self._set.null_size = float(np.sqrt(np.mean(squares @ self.problem.sample.inverse_share)))
        self._at, self.lam = Position(b, np.zeros(len(b)), lam), lam
        self._gradient, self._trend = None, 0.0

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        if self.lam == np.inf and self.problem.form.penalized.any():
            self._at = self._at._replace(b=self.null_fit)
        while True:
            checkpoint()
            if self._takes_all or lams[0] == 0:
                self._take_all()
                planned = lams
            else:
                planned = self._plan(lams[lams > 0])
            is_whole = self._set.members.size == self._n_usable
            batch = self._set.follow(planned, self._at, tol, floor, keep_scores=not is_whole)
            passed = len(batch.loss) if is_whole else self._verify(batch, lams[: len(batch.loss)])
            track = Track(lams[: len(batch.loss)], self._set.coordinates, *batch[:4])
            # A point that missed some coordinates is still the best start for a second try.
            self._stand_after(track.points(slice(passed + 1)))
            if passed:
                return track.points(slice(passed))

    def _outside(self) -> Array:
        """A mask of the usable coordinates that are not in the working set."""
        outside = self._usable.copy()
        outside[self._set.coordinates] = False
        return outside

    def _take_all(self) -> None:
        if self._set.members.size < self._n_usable:
            self._set.change(np.ones(self._set.members.size, bool), np.flatnonzero(self._outside()))

    def _plan(self, lams: Array) -> Array:
        """Choose the next batch, and a working set for it from the gradients' trend."""
        form, members = self.problem.form, self._set.coordinates
        margin, most_idle = _CONVEX if form.is_convex else _CONCAVE
        if self._gradient is None:
            self._gradient = self._null_gradient if self.lam == np.inf else self._gradient_at(self._at.b)
        needed = form.close(self._always | (self._at.b != 0) | self._missed)
        absent = self._outside() & ~needed
        # The dearer a pass over X, the more idle columns it is worth to lengthen a batch.
        room = max(_FEWEST_NEW, int(needed.sum()) // 2, min(self.problem.sample.p // 60, 400))
        span = min(self._span, len(lams))
        while True:
            lam = lams[span - 1]
            fall = min(self.lam - lam, self.lam / 2) if self.lam < np.inf else 0.0
            excess = form.excess(self._gradient + fall * self._trend, margin * lam) / self.problem.unit
            expected = excess > 0
            candidates = np.flatnonzero(expected & absent)
            if len(candidates) <= room or span == 1:
                break
            span = span * 2 // 3
        if len(candidates) > room:
            expected[candidates[np.argpartition(-excess[candidates], room)[room:]]] = False
        wanted = form.close(needed | expected) & self._usable
        if self._is_most(int(wanted.sum())):
            self._takes_all = True
            self._take_all()
            return lams
        wanted[np.argmax(self._usable)] |= not wanted.any()
        kept = wanted[members] | (wanted[members].mean() > 1 - most_idle if len(members) else True)
        wanted[members] = False
        self._set.change(kept, np.flatnonzero(wanted))
        return lams[:span]

    def _is_most(self, size: int) -> bool:
        """Whether a working set may as well hold everything. On long columns each growth costs almost a new Hessian."""
        is_long = self._n_usable <= min(_FEW_COLUMNS * self.problem.outputs, self.problem.sample.n // 20)
        return size > (0.35 / self.problem.outputs**0.5 if is_long else 0.9) * self._n_usable

    def _verify(self, batch: Batch, lams: Array) -> int:
        """Return how many leading points are optimal over all coordinates, and note those that were missed."""
        problem, form = self.problem, self.problem.form
        # NumPy and SciPy each bring a BLAS, and threads that wake for these small products would spin against SciPy's.
        with one_blas_thread if problem.columns.uses_blas else nullcontext():
            sketch, suspected = self._screen.suspects(batch.scores, lams, self._outside(), form.may_enter)
        suspects = np.flatnonzero(suspected)
        passed, exact = len(lams), np.empty((len(lams), 0))
        if len(suspects):
            exact = problem.gradients(batch.scores, suspects)
            excess = form.take(suspects).excess(exact, lams[:, None]) / problem.unit[suspects]
            violates = excess > batch.allowed[:, None]
            if violates.any():
                passed = int(violates.any(axis=1).argmax())
                worst = excess[passed : passed + 3].max(axis=0)
                missed = np.flatnonzero(violates[passed : passed + 3].any(axis=0))
                room = max(_FEWEST_NEW, len(self._set.coordinates) // 2)
                first = np.flatnonzero(violates[passed])
                self._missed[suspects[missed[np.argsort(-worst[missed])[:room]]]] = True
                self._missed[suspects[first[np.argsort(-excess[passed, first])[:room]]]] = True
            np.maximum(batch.optimality, excess.max(axis=1) / batch.reference, out=batch.optimality)
        if passed == len(lams):
            self._missed[:] = False
            self._span = min(self._longest, max(self._span, passed + 1 + passed // 2))
        else:
            self._span = max(passed, self._span // 2, 1)

        def gradient_at(point: int) -> Array:
            gradient = sketch.at(point)
            gradient[suspects] = exact[point]
            return gradient

        last, earlier = min(passed, len(lams) - 1), max(min(passed, len(lams) - 1) - 3, 0)
        before, fall = (gradient_at(earlier), lams[earlier]) if last else (self._gradient, self.lam)
        self._gradient, fall = gradient_at(last), fall - lams[last]
        if 0 < fall < np.inf:
            self._trend = (self._gradient - before) / fall
        return passed

    def _stand_after(self, track: Track) -> None:
        size = self.problem.size
        b, lam = track.coefficients(-1, size), float(track.lams[-1])
        before, last_lam = self._at.b, self.lam
        if track.size > 1:
            before, last_lam = track.coefficients(-2, size), track.lams[-2]
        elif lam == self.lam:
            before, last_lam = before - self._at.step, lam + self._at.fall
        self._at, self.lam = Position(b, b - before, lam, last_lam - lam if last_lam < np.inf else 0.0), lam
