"""The path driver: the grid of λ, when it ends, and solutions between its points."""

import time
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.solvers.base import Solver
from penreg.solvers.choice import make_solver
from penreg.solvers.degrees import count_parameters
from penreg.solvers.local import LocalModel, local_models
from penreg.solvers.problem import Problem
from penreg.solvers.runaway import first_infinite, last_useful
from penreg.solvers.start import feasible_start
from penreg.solvers.track import Track

FINAL_TOL = 1e-10
_ENOUGH_EXPLAINED = 0.999
_APPROACH_TOL = 1e-3
_WATCHED_BATCH = 10  # values of λ between looks for a runaway
_GIL_SECONDS_COMPILED, _GIL_SECONDS_NUMPY = 1e-4, 1.5e-3  # for each λ, about; they hardly grow with the data


class Path:
    """The solutions of one problem that are known so far, as `track`."""

    def __init__(self, problem: Problem, track: Track | None = None) -> None:
        self.problem = problem
        self._track = track
        self.stop_reason = "the last value of the grid"
        self.ended_early = self.ran_away = self._is_shadow = False
        self.ahead = np.empty(0)  # the rest of a grid on which the path has paused
        self._paused_on: Array | None = None  # X's fingerprint then
        self.spacing: float | None = None  # of a grid that may go on
        self.seconds = 0.0  # that the latest points took without the GIL, which is what threads can share

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "solver"}

    def copy(self) -> "Path":
        """A path that can grow without changing this one."""
        twin = Path(self.problem)
        vars(twin).update(self.__getstate__())
        return twin

    def release(self) -> None:
        """Free the solver's Gram matrices."""
        vars(self).pop("solver", None)

    @lazy
    def solver(self) -> Solver:
        return make_solver(self.problem)

    @property
    def track(self) -> Track:
        assert self._track is not None, "the path has not been traced"
        return self._track

    @property
    def is_traced(self) -> bool:
        return self._track is not None

    # The grid

    @lazy
    def grid_ends(self) -> tuple[float, float]:
        """The automatic grid's first and last λ."""
        problem, sample, form = self.problem, self.problem.sample, self.problem.form
        if not form.penalized.any():
            return 0.0, 0.0
        ratio = problem.spec.lam_min_ratio
        if not form.is_ridge:
            return self.solver.lam_max, self.solver.lam_max * (ratio or (1e-4 if sample.n > sample.p else 1e-2))
        # A direction of curvature d adds d / (d + λ) to df. The d sum to the trace, over at most n directions.
        penalized = np.flatnonzero(form.penalized)
        along = problem.column_curvature_at(self._typical_point(), penalized)
        along = (along / form.curvature(np.zeros(problem.size), 1.0)[penalized])[along > 0]
        along = along if len(along) else np.array([1 / sample.n])  # as if one row had any
        first = 100 * float(along.sum())
        last = 1e-4 * along.min() if sample.n > sample.p else 1e-3 * along.sum() / sample.n
        return first, first * ratio if ratio else float(last)

    def _typical_point(self) -> Array:
        """Coefficients that give the means the response's size, whatever the offset, and so a typical curvature."""
        problem = self.problem
        if problem.family.has_constant_curvature or not problem.family.has_intercept:
            return problem.start()
        if problem.has_intercept:
            is_known = problem.sample.offset is None and problem.family.knows_null_fit
            return problem.start() if is_known else self._null_fit.coefficients(0, problem.size)
        return problem.start() if np.isfinite(self._plain_null_loss) else feasible_start(problem)

    def automatic_grid(self) -> Array:
        first, last = self.grid_ends
        return first * (last / first) ** np.linspace(0, 1, self.problem.spec.n_lam) if first > 0 else np.zeros(1)

    def trace(self, size: int | None = None) -> Track:
        """Solve along the user's grid, the solver's knots or the automatic grid. That may pause after `size` points."""
        spec = self.problem.spec
        if self.is_traced:
            pass
        elif spec.lams is not None:
            self.add(spec.lams)
        elif self.problem.form.penalized.any() and (knots := self.solver.knots()) is not None:
            self.add(knots)
            self.stop_reason = "the last knot of the exact path"
        elif len(grid := self.automatic_grid()) == 1:
            self.add(grid)
        else:
            self.ahead, self.spacing = grid, None if spec.lam_min_ratio else float(grid[1] / grid[0])
        if size is not None and self._paused_on is None:
            self._paused_on = self._fingerprint()
        elif size is None and len(self.ahead):
            self.check_unchanged()
        count = len(self.ahead) if size is None else max(size - (self.track.size if self.is_traced else 0), 0)
        if len(lams := self.ahead[:count]):
            self.add(lams, may_stop=True)
            self.ahead = self.ahead[:0] if self.ended_early else self.ahead[count:]
        return self.track

    def _fingerprint(self) -> Array:
        columns = self.problem.columns
        return columns.precise_products(np.sin(np.arange(1.0, columns.n + 1))[None])[0] / columns.length

    def check_unchanged(self) -> None:
        """X may be the user's own array, and the rest of a paused path may be asked for much later."""
        if self._paused_on is not None and not np.allclose(self._fingerprint(), self._paused_on, rtol=0, atol=1e-6):
            raise ValueError(
                "X has changed since the fit, and the rest of the path is still to be solved on it. Pass X.copy() to "
                "the fit, or ask for fit.path.table before you change X."
            )

    def forget(self) -> None:
        self._track, self.ahead, self.ended_early, self.spacing = None, np.empty(0), False, None

    def cut(self, size: int) -> None:
        """Forget the points after the first `size`."""
        if size < self.track.size:
            self._track, self.ended_early = self.track.points(slice(size)), False

    # Solving

    def add(self, lams: Array, may_stop: bool = False) -> Track:
        """Solve at the falling `lams`, and return those points."""
        started = time.perf_counter()
        new = self._follow(lams, self.problem.spec.tol, may_stop)
        is_compiled = self.problem.form.excluded.all() or self.solver.is_compiled
        with_gil = new.size * (_GIL_SECONDS_COMPILED if is_compiled else _GIL_SECONDS_NUMPY)
        self.seconds = max(time.perf_counter() - started - with_gil, 0.0)
        self._track = new if self._track is None else Track.join([self._track, new])
        return new

    def shadow(self, lams: Array) -> Track:
        """Solve at another path's λ, as a fold does. If this one ends first, its last fit stands for the rest."""
        self._is_shadow = True
        new = self.add(lams, may_stop=self._may_run_away)
        if new.size == len(lams):
            return new
        rest = lams[new.size :]
        last = np.flatnonzero(self.track.lams >= rest[0])[-1]
        return Track.join([new, self.track.points([last] * len(rest))._replace(lams=rest)])

    def solve(self, lam: float) -> Track:
        """The solution at any λ, to its last digits. It does not join the path."""
        found = self._follow(np.array([lam]), min(self.problem.spec.tol, FINAL_TOL), False)
        if self._track is None:
            return found
        if self.problem.form.is_convex:  # rounding may deny the last digits, which is no failure within `tol`
            return found._replace(converged=found.converged | (found.optimality <= self.problem.spec.tol))
        # A steep fixed point may be lost in the search for its last digits. The path's own point has reached `tol`.
        for at in np.flatnonzero((self.track.lams == lam) & self.track.converged)[:1]:
            known, polished = self.track.coefficients(at, self.problem.size), found.coefficients(0, self.problem.size)
            if not (found.converged[0] and np.linalg.norm(polished - known) <= np.linalg.norm(known)):
                return self.track.points([at])
        return found

    def _follow(self, lams: Array, tol: float, may_stop: bool) -> Track:
        problem = self.problem
        if problem.form.excluded.all():
            return self._without_coefficients(lams)
        self._approach(float(lams[0]))
        is_watched = problem.family.can_saturate and (may_stop or not problem.form.is_convex)
        floor = self._saturated_loss if is_watched else -np.inf
        pieces: list[Track] = []
        watches = may_stop and self._may_run_away
        while len(lams):
            piece = problem.identified(self.solver.advance(lams[: _WATCHED_BATCH if watches else None], tol, floor))
            lams = lams[piece.size :]
            if may_stop and (size := self._size_at_end(piece, floor, not (pieces or self.is_traced))) is not None:
                piece, lams, self.ended_early = piece.points(slice(size)), lams[:0], True
            pieces.append(piece)
            if len(lams) and not may_stop and piece.loss[-1] <= floor and not piece.converged[-1]:
                # The fit has run off to infinity, and less penalty will not bring it back. The rest stay flagged.
                return Track.join([*pieces, piece.points([-1] * len(lams))._replace(lams=lams)])
        return Track.join(pieces)

    def _approach(self, lam: float) -> None:
        """Bring the solver to the nearest known solution above `lam`, and from there by small steps."""
        above = np.flatnonzero(self._track.lams >= lam) if self._track is not None else np.empty(0, int)
        if len(above) and self.solver.lam != self.track.lams[above[-1]]:
            self.solver.resume(self.track.coefficients(above[-1], self.problem.size), self.track.lams[above[-1]])
        elif not len(above) and self.solver.lam < lam:
            self.release()
        solver, form = self.solver, self.problem.form
        steps, tol = np.empty(0), self.problem.spec.tol
        if not form.is_convex:  # the local minimum is the one that the automatic grid leads to
            steps = self._automatic_steps(solver.lam, lam)
        elif solver.longest_stride and not form.is_ridge and 0 < lam < min(solver.lam, solver.lam_max):
            steps, tol = solver.lam_max * solver.longest_stride ** np.arange(1, 20), max(tol, _APPROACH_TOL)
            steps = steps[(steps > lam / solver.longest_stride) & (steps < solver.lam * solver.longest_stride)]
        steps = steps[(steps > lam * (1 + 1e-9)) & (steps < solver.lam * (1 - 1e-9))]
        while len(steps):
            steps = steps[solver.advance(steps, tol).size :]

    def _automatic_steps(self, start: float, end: float) -> Array:
        """That grid, unless `end` is but one of its steps away, as where a fold resumes."""
        sample = self.problem.sample
        spacing = (1e-4 if sample.n > sample.p else 1e-2) ** (1 / 99)
        if end >= start * spacing * (1 - 1e-9) or not self.solver.lam_max > 0:
            return np.empty(0)
        return self.solver.lam_max * spacing ** np.arange(200)

    def _without_coefficients(self, lams: Array) -> Track:
        problem, count = self.problem, len(lams)
        loss = problem.loss_without_slopes(np.zeros(problem.outputs))
        nothing = np.empty(0, np.intp)
        return Track(lams, nothing, np.empty((count, 0)), np.full(count, loss), np.zeros(count), np.ones(count, bool))

    # The ends of a path

    @lazy
    def _null_fit(self) -> Track:
        problem = self.problem
        return Path(problem.but(bounds=None).unpenalized(np.zeros(problem.sample.p, bool))).solve(0.0)

    @lazy
    def _plain_null_loss(self) -> float:
        with np.errstate(all="ignore"):
            return self.problem.loss_without_slopes(self.problem.null_intercepts())

    @lazy
    def null_loss(self) -> float:
        """The mean loss with the intercept and the offset alone. A link that needs an intercept is given one."""
        problem, sample = self.problem, self.problem.sample
        if problem.has_intercept and (sample.offset is not None or not problem.family.knows_null_fit):
            return float(self._null_fit.loss[0])
        if problem.spec.intercept or np.isfinite(self._plain_null_loss):
            return self._plain_null_loss
        return Path(problem.unpenalized(np.zeros(sample.p, bool)).but(intercept=True, bounds=None)).null_loss

    def null_model(self) -> LocalModel:
        """The fit whose loss is `null_loss`."""
        problem = self.problem.but(bounds=None).unpenalized(np.zeros(self.problem.sample.p, bool))
        if not (problem.has_intercept or np.isfinite(self._plain_null_loss)):
            problem = problem.but(intercept=True)
        return next(local_models(problem, Path(problem).solve(0.0)))

    @lazy
    def unpenalized_loss(self) -> float:
        """The mean loss at λ = 0."""
        problem = self.problem
        if problem.spec.bounds is None and (problem.usable == (problem.sample.moments.sd > 0)).all():
            return problem.pilots.unpenalized_loss()
        return float(Path(problem.unpenalized(problem.usable)).trace().loss[0])

    @lazy
    def least_loss(self) -> float:
        problem = self.problem
        return problem.family.least_loss(*problem.sample.responses) / problem.sample.total_weight

    @property
    def _saturated_loss(self) -> float:
        return self.null_loss - _ENOUGH_EXPLAINED * (self.null_loss - self.least_loss)

    @lazy
    def _may_run_away(self) -> bool:
        """Whether this is a path that ends where its fit stops being finite. It has to start out finite."""
        problem, is_free = self.problem, self.problem.factors == 0
        return problem.ends_at_runaway and not (is_free.any() and problem.pilots.runs_away(is_free))

    def _size_at_end(self, piece: Track, floor: float, is_first: bool) -> int | None:
        """How many of these points an automatic grid keeps, if it ends among them. Sets `stop_reason`."""
        problem = self.problem
        full = np.zeros(piece.size, bool)
        if not problem.form.is_curved and len(piece.coordinates) >= problem.sample.n:
            full = count_parameters(problem, piece) >= problem.sample.n * problem.coordinates.independent_outputs
        elif problem.form.is_ridge and problem.sample.p >= problem.sample.n:
            full = piece.lams < 0.01 * self.grid_ends[1]  # a trace only tends to n, and here it is within 1e-5 of it
        ends = [(int(at) + 1, "df reached the number of rows") for at in np.flatnonzero(full)[:1]]
        ends += [(int(at) + 1, "99.9% of the deviance is explained") for at in np.flatnonzero(piece.loss <= floor)[:1]]
        if self._may_run_away and not self._is_shadow and (last := last_useful(problem, piece, self.null_loss)):
            ends.append((last[0] + 1, last[1]))
        size, reason = min(ends, default=(piece.size, None))
        if self._may_run_away and (infinite := first_infinite(problem, piece.points(slice(size)))):
            (size, reason), self.ran_away = infinite, True
        self.stop_reason = reason or self.stop_reason
        return max(size, is_first) if reason else None
