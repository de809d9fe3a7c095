"""The minimum over the allowed means, for a link that could take some of them past the edge of their range."""

from collections.abc import Callable
from typing import cast

import numpy as np

from penreg.arrays import Array
from penreg.families.mean import MeanFamily
from penreg.families.walled import Walled
from penreg.lazy import lazy
from penreg.solvers.base import Solver
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.solver import SmoothSolver
from penreg.solvers.smooth.working_set import ExactStep
from penreg.solvers.track import Track

_CLEARANCE = 1e-10  # of the distance from the null fit to the edge; the walls stand so far inside it
_TOL = 1e-9  # of each minimum against a wall: a looser one could not tell so small a clearance
_MOST_UPDATES = 40
_MOST_STIFFENINGS = 4


class EdgeSolver(Solver):
    """The method of multipliers around the smooth solver, which alone would stall at the first edge that it meets."""

    longest_stride = 0.7

    def __init__(self, problem: Problem, exact_step: ExactStep | None = None) -> None:
        super().__init__(problem)
        self._walls = Walled(cast(MeanFamily, problem.family), problem.y, problem.sample.share, _CLEARANCE)
        self._walled, self._exact_step = problem.with_family(self._walls), exact_step
        self._stiffenings = 0

    @lazy
    def _inner(self) -> SmoothSolver:
        """It starts from the fit at an infinite λ, which offsets or unpenalized columns may press against a wall."""
        solvers = []

        def null_fit() -> Array:
            solvers.append(SmoothSolver(self._walled, self._exact_step))
            return solvers[-1].null_fit

        if self.problem.form.penalized.any():
            self._settle(null_fit)
        return solvers[-1] if solvers else SmoothSolver(self._walled, self._exact_step)

    @lazy
    def lam_max(self) -> float:
        return self._inner.lam_max

    def resume(self, b: Array, lam: float) -> None:
        self._inner.resume(b, lam)
        self.lam = lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        problem, inner, tracks = self.problem, self._inner, list[Track]()

        def minimize() -> Array:
            tracks.append(inner.advance(lams[:1], min(tol, _TOL) if tracks or self._walls.shift.any() else tol))
            return tracks[-1].coefficients(0, problem.size)

        eta, is_settled = self._settle(minimize)
        track, self.lam = tracks[-1], inner.lam
        loss = problem.mean_loss(eta.clip(self._walls.low, self._walls.high))
        converged = (track.converged | (track.optimality <= tol)) & is_settled
        return track._replace(loss=np.array([loss]), converged=converged)

    def _settle(self, minimize: Callable[[], Array]) -> tuple[Array, bool]:
        """Minimize and update in turn. Return the last η, and whether it touches just the walls that push."""
        walls, gap = self._walls, np.inf
        for _ in range(_MOST_UPDATES):
            eta, before = self.problem.eta_at(minimize()), gap
            is_fitted = walls.refit(self.problem.y, self.problem.sample.share, eta)
            if (gap := walls.gap(eta)) <= walls.clearance / 2:
                if is_fitted:
                    return eta, True
                continue
            walls.update(eta)
            if gap > before / 4 and self._stiffenings < _MOST_STIFFENINGS:
                self._stiffenings += 1
                walls.stiffen(10.0)
        return eta, False
