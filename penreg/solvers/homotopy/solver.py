"""The homotopy as the path driver and the Newton loop call it."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.penalties.forms import Form
from penreg.solvers.base import Solver
from penreg.solvers.homotopy import follow
from penreg.solvers.homotopy.face import Face
from penreg.solvers.homotopy.hessians import Stored, gram_matrix
from penreg.solvers.homotopy.program import Program
from penreg.solvers.problem import Problem
from penreg.solvers.smooth.solver import SmoothSolver
from penreg.solvers.track import Track

_BATCH_VALUES = 1 << 20
_DAMPING = 1e-9
_ROUNDING_ALLOWANCE = 128 * np.finfo(float).eps  # as in the Newton loop, so that `optimality` means the same


class _Knot(NamedTuple):
    lam: float
    used: Array
    values: Array


class HomotopySolver(Solver):
    """Least squares with a piecewise-linear penalty. Knots are found as far as they are needed, and kept."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._null_scores = self._scores(problem.offset[None])
        hessian = gram_matrix(problem.columns, problem.sample.share)
        self._program = Program.of(problem.form, hessian, -problem.columns.precise_products(self._null_scores)[0])
        self._knots: list[_Knot] = []
        self._walk: Iterator[tuple[float, Array]] | None = None

    @property
    def lam_max(self) -> float:
        return self._knots_to(np.inf)[0].lam

    def knots(self) -> Array:
        last = self.lam_max * (self.problem.spec.lam_min_ratio or 0.0)
        return np.unique([max(knot.lam, last) for knot in self._knots_to(last)])[::-1].copy()

    def resume(self, b: Array, lam: float) -> None:
        self.lam = lam

    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        lams = lams[: 1 + _BATCH_VALUES // max(self.problem.size, self.problem.offset.size)]
        track = self._checked(lams, np.array([self._interpolated(lam) for lam in lams]), tol)
        self.lam = float(lams[-1])
        if track.converged.all():
            return track
        mended = [self._mended(track.points([point]), tol) for point in np.flatnonzero(~track.converged)]
        return Track.join([track.points(track.converged), *mended])

    def _knots_to(self, lam: float) -> list[_Knot]:
        """The knots so far, of which the last is at most `lam`."""
        walk, self._walk = self._walk, None  # an interrupted walk cannot go on
        if walk is None:
            walk, self._knots = follow.knots(self._program), []
        while not self._knots or self._knots[-1].lam > lam:
            at, b = next(walk)
            self._knots.append(_Knot(float(at), np.flatnonzero(b), b[b != 0]))
        self._walk = walk
        return self._knots

    def _interpolated(self, lam: float) -> Array:
        """The solution at `lam`. Zeros, bounds and ties that the knots on both sides share come out exactly."""
        knots = self._knots_to(lam)
        place = bisect_left(knots, -lam, key=lambda knot: -knot.lam)
        below, above = knots[place], knots[max(place - 1, 0)]
        ends = np.zeros((2, self.problem.size))
        ends[0, below.used], ends[1, above.used] = below.values, above.values
        return ends[0] + (lam - below.lam) / (above.lam - below.lam) * (ends[1] - ends[0]) if place else ends[0]

    # The knots come from the Gram matrix. They are checked against the data.

    def _scores(self, eta: Array) -> Array:
        return self.problem.family.scores(self.problem.y, self.problem.sample.share, eta)[:, 0]

    def _spread(self, scores: Array) -> Array:
        """The root mean square of the residuals."""
        share = self.problem.sample.share
        return np.sqrt(scores**2 @ np.divide(1, share, out=np.zeros_like(share), where=share > 0))

    def _checked(self, lams: Array, bs: Array, tol: float) -> Track:
        problem, program, used = self.problem, self._program, np.flatnonzero(bs.any(axis=0))
        eta = problem.offset + problem.columns.times(used, bs[:, used])[:, None]
        scores = self._scores(eta)
        points = zip(bs, lams, -problem.columns.precise_products(scores), strict=True)
        violation = np.array(
            [np.abs((pull - program.subgradient(b, lam, pull)) / problem.unit).max() for b, lam, pull in points]
        )
        spread, terms = self._spread(scores), np.linalg.norm(bs * program.hessian.diagonal / problem.unit, axis=1)
        rounding = _ROUNDING_ALLOWANCE * (self._spread(self._null_scores) + spread + 2 * terms)
        reference = np.maximum(spread, rounding / 1e-6).clip(1e-300)
        loss = problem.family.total_loss(problem.y, problem.sample.share, eta)
        return Track(
            lams, used, bs[:, used], loss, violation / reference, violation <= np.maximum(tol * reference, rounding)
        )

    def _mended(self, point: Track, tol: float) -> Track:
        """Win back the digits that nearly dependent columns cost: by refinement on the face, else by descent."""
        problem, lam, b = self.problem, float(point.lams[0]), point.coefficients(0, self.problem.size)
        with suppress(np.linalg.LinAlgError):
            pull = -problem.columns.precise_products(self._scores(problem.eta_at(b)[None]))[0]
            refined = np.clip(
                b + Face(self._program, b).correction(pull, lam), self._program.lower, self._program.upper
            )
            if (point := self._checked(point.lams, refined[None], tol)).converged[0]:
                return point
        self._descent.resume(b, lam)
        return self._descent.advance(point.lams, tol)

    @lazy
    def _descent(self) -> Solver:
        return SmoothSolver(self.problem)


def newton_step(form: Form, hessian: Array, gradient: Array, b: Array, lam: float) -> Array:
    """Minimize a loss's quadratic model about b plus the penalty, by a homotopy that starts at b.

    A trace of damping makes the model strictly convex. It is centred on b, so Newton's fixed point stays the same.
    """
    diagonal = np.abs(hessian.diagonal())
    damped = hessian + np.diag(_DAMPING * np.where(diagonal > 0, diagonal, 1.0))
    return follow.minimize(Program.of(form, Stored(damped), damped @ b - gradient), lam, b)
