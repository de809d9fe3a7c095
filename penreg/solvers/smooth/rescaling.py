"""Finding the fixed point of a rescaled concave penalty where plain iteration swings.

The penalty's slope is taken at v |b|, and v depends on the fit. Near separation v collapses as the coefficients grow,
which brings the penalty back with a gain of thirty or more. So each step here solves a weighted lasso, whose weights
move from the loss's present pull toward the penalty's slope by an implicit Euler step that knows how v responds. The
step's `duration` grows as the gap closes, and so it ends as Newton's method.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import lapack

from penreg.arrays import Array
from penreg.penalties.forms import Concave
from penreg.solvers.smooth.hessians import Hessian

_LONGEST_MOVE = 1.5  # of η in one step, in its units. One that has run far out may move by half its size
_MOST_KINKS = 12  # in one step through folds, which may go round in a circle
_SPELL = 30  # steps


class _Linearized(NamedTuple):
    """The active coordinates, each as its coefficient's size, with x = v * size linear in the step.

    The slope falls at `rate` while x is between the two `edges`, which are NaN for a free coordinate. A step may move
    no η by more than 1, as `lever(step)` measures it.
    """

    size: Array
    x: Array
    response: Array
    edges: Array
    rate: float
    lever: Callable[[Array], Array]

    def close(self, gap: Array, firmness: Array, through_folds: bool) -> tuple[Array, bool] | None:
        """Shrink the gap in proportion, from kink to kink. Return the step, and whether it has closed the gap.

        At a fold the determinant changes sign, and the gap must widen before it can close (Branin's method).
        """
        step, live, free = np.zeros(len(gap)), np.ones(len(gap), bool), np.isnan(self.edges[1])
        piece, every = (self.x > self.edges).sum(axis=0), np.arange(len(gap))
        ends = np.vstack([np.full(len(gap), -np.inf), self.edges, np.full(len(gap), np.inf)])
        moved: Array | float = 0.0
        for _ in range(_MOST_KINKS if through_folds else 3 * len(gap) + 3):
            matrix = firmness - self.rate * (piece == 1)[:, None] * self.response
            way, solution = _signed_solve(matrix if live.all() else matrix[np.ix_(live, live)], gap[live])
            if way == 0 or (way < 0 and not through_folds):
                return None
            direction = np.zeros(len(gap))
            direction[live] = -way * solution
            x, rise, turn = self.x + self.response @ step, self.response @ direction, self.lever(direction)
            with np.errstate(divide="ignore", invalid="ignore"):
                to_kink = np.where(live & ~free & (rise != 0), (ends[piece + (rise > 0), every] - x) / rise, np.inf)
                to_zero = np.where(~free & (direction < 0), (self.size + step) / -direction, np.inf)
                to_limit = np.fmin.reduce(np.abs((np.sign(turn) - moved) / turn), axis=None, initial=np.inf)
            to_end = 1 if way > 0 else np.inf
            length = min(to_kink.min(), to_zero.min(), to_limit, to_end)
            step, gap = step + max(length, 0) * direction, gap * (1 - way * max(length, 0))
            moved = moved + max(length, 0) * turn
            if length in (to_end, to_limit):
                return step, length == to_end
            if length == to_zero.min():
                step[to_zero.argmin()], live[to_zero.argmin()] = -self.size[to_zero.argmin()], False
            else:
                piece[to_kink.argmin()] += np.sign(rise[to_kink.argmin()]).astype(int)
        return (step, False) if through_folds else None


def _signed_solve(matrix: Array, side: Array) -> tuple[int, Array]:
    """The sign of the determinant, and the solution, from one factorization."""
    if not len(side):
        return 1, side
    factor, pivots, solution, is_singular = lapack.dgesv(matrix, side)
    flips = np.count_nonzero(factor.diagonal() < 0) + np.count_nonzero(pivots != np.arange(len(side)))
    return 0 if is_singular else (-1) ** int(flips), solution


class Relaxation:
    """`eta` is the solver's own array, which holds the latest evaluation."""

    def __init__(self, hessian: Hessian, eta: Array) -> None:
        self.problem, self.hessian, self.eta = hessian.problem, hessian, eta
        self.form, self.coordinates = cast(Concave, hessian.members.form), hessian.members.coordinates
        self.unit = self.problem.family.eta_unit(self.problem.y, self.problem.sample.share)
        self.duration, self.last_gap, self.steps = 1.0, np.inf, 0

    def __call__(self, b: Array, gradient: Array, slope: Array, v: Array, lam: float, restart: bool) -> Array:
        """Return the weights of the next lasso."""
        form, problem = self.form, self.problem
        lower, upper = form.bounds
        moving = np.flatnonzero(((b != 0) | form.free | (form.excess(gradient, lam) > 0)) & (lower < b) & (b < upper))
        if not len(moving):
            return slope
        coordinates, size, top = self.coordinates[moving], np.abs(b[moving]), lam * form.l1[moving]
        sign = np.where(np.where(size > 0, b[moving], -gradient[moving]) < 0, -1.0, 1.0)
        pull = -sign * gradient[moving]
        gap = slope[moving] - pull
        self._adapt(float(np.linalg.norm(gap / problem.unit[coordinates])), restart)

        outputs, js = problem.coordinates.split(coordinates)
        Z = problem.columns.block(js)
        information = self.hessian.among(moving, self.eta) * np.outer(sign, sign)
        information[np.diag_indices(len(size))] *= 1 + 1e-10
        response = problem.family.curvature_response(problem.y, problem.sample.share, self.eta, Z, outputs)  # ∂v / ∂b
        model = _Linearized(
            size,
            v[moving] * size,
            np.diag(v[moving]) + np.outer(size, sign) * response,
            np.outer([form.flat or -np.inf, form.reach], np.where(top > 0, top, np.nan)),
            1 / (form.reach - form.flat),
            self._lever(Z, sign * (np.arange(problem.outputs)[:, None] == outputs)),
        )
        if (step := self._step(model, gap, information)) is not None:
            weights = np.maximum(pull - information @ step, 0) * (top > 0)
            slope[moving] = np.where(step == -size, np.maximum(weights, top), weights)
        return slope

    def _lever(self, Z: Array, signs: Array) -> Callable[[Array], Array]:
        """How a step moves each η, in units of the longest move. Among classes only differences count."""
        if len(signs) == 1:
            longest = self.longest * np.maximum(self.unit, np.abs(self.eta) / 3 * self.problem.can_run_away)
            return lambda step: (signs * step) @ Z.T / longest
        leaders = self.eta.argmax(axis=0), np.arange(len(Z))
        longest = self.longest * np.maximum(self.unit, (self.eta[leaders] - self.eta) / 3)

        def lever(step: Array) -> Array:
            moves = (signs * step) @ Z.T
            return (moves - moves[leaders]) / longest

        return lever

    @property
    def is_bold(self) -> bool:
        """Newton's method is quick but may get lost, and the flow may circle for ever. So they take turns."""
        return self.steps // _SPELL % 2 == 0

    @property
    def longest(self) -> float:
        return _LONGEST_MOVE if self.steps < _SPELL else _LONGEST_MOVE / 3

    def _step(self, model: _Linearized, gap: Array, information: Array) -> Array | None:
        if self.is_bold and (found := model.close(gap, (1 + 1 / self.duration) * information, through_folds=True)):
            return found[0]
        for _ in range(15):
            if (found := model.close(gap, (1 + 1 / self.duration) * information, through_folds=False)) and found[1]:
                return found[0]
            self.duration /= 4
        return None

    def _adapt(self, gap: float, restart: bool) -> None:
        self.steps = 0 if restart else self.steps + 1
        if self.steps % _SPELL == 0:
            self.duration = 300.0 if self.is_bold else 1.0
        elif gap > 0:
            growth = 1.5 * min(max(self.last_gap / gap, 0.93), 10)  # `_step` shortens it again where it must
            self.duration = min(max(self.duration * growth, 1e-3), 1e8)
        self.last_gap = gap
