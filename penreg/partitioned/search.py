"""The search for the solution at one λ, between passes: the compiled descent, on a quadratic model of the loss."""

import numpy as np

from penreg._cd import Descent, Newton
from penreg._compiled.cholesky import Cholesky
from penreg._compiled.models import Gram
from penreg._compiled.sources import SumSource
from penreg.arrays import Array
from penreg.parallel import checkpoint
from penreg.partitioned.problem import Expansion, PartitionedProblem

_MODEL_TOL = 1e-11
_SLOW = 0.05  # a step that leaves more than this share of the violation asks for a new Hessian
_STIFFEST = 1e30


class Subproblem:
    """The penalty on the coordinates in the mask `moving`, to be joined with any quadratic. The others stay put."""

    def __init__(self, problem: PartitionedProblem, moving: Array, null_size: float) -> None:
        coordinates = np.flatnonzero(moving)
        self.spec, self.outputs, self.null_size = problem.spec, problem.outputs, min(null_size, problem.most_null_size)
        self.form, self.unit = problem.form.take(coordinates), problem.unit[coordinates]
        self.most_curvature = problem.most_curvature
        self.places = problem.summed.searchsorted(coordinates)

    def descend(
        self, at: Expansion, hessian: Array, start: Array, lam: float, tol: float, sweeps: int
    ) -> tuple[Array, Array]:
        """Minimize the penalty plus the quadratic about `at`. Return the point, and `Newton`'s report of it."""
        places, size = self.places, len(self.places)
        hessian = hessian if size == len(hessian) else hessian[np.ix_(places, places)]
        source = SumSource(at.b[places], at.loss, at.gradient[places], hessian, at.spread)
        kernel = self.form.kernel(self.unit, size + 2 * self.outputs, lambda: at.diagonal[places])
        descent = Descent(kernel, self.spec.solver == "greedy", None, checkpoint)
        newton = Newton(
            source, kernel, descent, None, lambda _: Gram(hessian, Cholesky(size), 1.0), True, self.null_size
        )
        newton.most_curvature = self.most_curvature
        values, report = newton.follow(np.array([lam]), start[places], 0.0, np.inf, 0.0, tol, sweeps, -np.inf)
        b = at.b.copy()
        b[places] = values[0]
        return b, report[0]


class Search:
    """Stands `at` the best point so far. Its Hessian was taken at `anchor`, and has since learned from each step."""

    def __init__(self, model: Subproblem, lam: float, at: Expansion, anchor: Array | None = None) -> None:
        assert at.hessian is not None
        self.model, self.lam, self.at, self.hessian = model, lam, at, at.hessian
        self.anchor = at.b if anchor is None else anchor
        self.stiffness, self.is_slow, self.is_stuck = 1.0, False, False
        self.trust, self.diagonal = 1.0, at.diagonal
        self.optimality = self._check(0.0)[0]

    def at_another(self, lam: float) -> "Search":
        return Search(self.model, lam, self.expansion, self.anchor)

    @property
    def expansion(self) -> Expansion:
        return self.at._replace(hessian=self.hessian)

    def _check(self, tol: float) -> tuple[float, bool]:
        report = self.model.descend(self.at, self.hessian, self.at.b, self.lam, tol, 0)[1]
        return float(report[1]), bool(report[2])

    def has_converged(self, tol: float) -> bool:
        return self.optimality <= tol or self._check(tol)[1]

    def propose(self, start: Array | None = None) -> Array:
        """The next point to try. Where the penalty is concave, `start` decides among the model's local minima."""
        at, start = self.at._replace(diagonal=self.diagonal), self.at.b if start is None else start
        tol = min(_MODEL_TOL, self.model.spec.tol / 10) if self.model.form.penalized.any() else 0.0
        return self.model.descend(at, self.stiffness * self.hessian, start, self.lam, tol, self.model.spec.max_iter)[0]

    def consider(self, trial: Expansion) -> None:
        """Move to `trial` if the loss bent so little that the objective must have fallen. Else stiffen the model."""
        step, turn = trial.b - self.at.b, trial.gradient - self.at.gradient
        if not (trial.is_finite and self._bend(trial) <= 0.9 * self.stiffness * (step @ self.hessian @ step)):
            self.stiffness, self.is_slow = 4 * self.stiffness, True
            self.is_stuck = self.stiffness > _STIFFEST
            return
        self.at, self.stiffness = trial, max(self.stiffness / 4, 1.0)
        if trial.hessian is None:
            self._learn(step, turn)
        else:
            self.borrow(trial)
        before, self.optimality = self.optimality, self._check(0.0)[0]
        is_nearly_there = self.optimality**2 <= self.model.spec.tol * before  # then one more such step will do
        self.is_slow = self.optimality > _SLOW * before and not is_nearly_there
        # A rescaled penalty moves with the fit, and can make it swing. Then it is let move less.
        self.trust = max(self.trust / 2, 0.05) if self.optimality > before else min(1.5 * self.trust, 1.0)
        self.diagonal = self.diagonal + self.trust * (trial.diagonal - self.diagonal)

    def _bend(self, trial: Expansion) -> float:
        """How far the loss lies above its tangent, less what may be rounding."""
        step, size = trial.b - self.at.b, self.model.null_size + self.at.spread
        noise = 1e-12 * abs(self.at.loss) + 1e-14 * size * (1 + np.abs(self.at.b).sum())
        by_losses = trial.loss - self.at.loss - self.at.gradient @ step
        by_slopes = (trial.gradient - self.at.gradient) @ step / 2  # which keeps its digits near the minimum
        return float(
            by_slopes - 1e-15 * size * np.abs(step).sum() if abs(by_losses - by_slopes) <= noise else by_losses
        )

    def borrow(self, other: Expansion) -> None:
        """Take a Hessian that was computed nearer than the present one."""
        distance, present = (np.linalg.norm(self.at.b - b) for b in (other.b, self.anchor))
        if other.hessian is not None and distance <= present and np.isfinite(other.hessian).all():
            self.hessian, self.anchor = other.hessian, other.b

    def _learn(self, step: Array, turn: Array) -> None:
        """The BFGS update, unless the step is too small or too odd to tell anything."""
        pushed = self.hessian @ step
        expected, found = step @ pushed, step @ turn
        if 0.1 * expected < found < 10 * expected and np.abs(turn).max() > 1e-11 * self.model.null_size:
            self.hessian = self.hessian + np.outer(turn, turn) / found - np.outer(pushed, pushed) / expected
