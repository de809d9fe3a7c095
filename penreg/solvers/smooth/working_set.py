"""The compiled Newton loop on a working set, which lasts from one batch of λ to the next."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from penreg._cd import Descent, Newton
from penreg._compiled.losses import ArrayLoss
from penreg._compiled.sources import RowSource, SumSource
from penreg.arrays import Array
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.penalties.forms import Concave, Form
from penreg.solvers.problem import Problem
from penreg.solvers.smooth._batched import BatchedNewton
from penreg.solvers.smooth.hessians import Hessian
from penreg.solvers.smooth.members import Members
from penreg.solvers.smooth.rescaling import Relaxation

#: step(form, hessian, gradient, b, lam) returns the x that minimizes
#: gradient @ (x - b) + (x - b) @ hessian @ (x - b) / 2 + lam * form(x), all on the working set.
ExactStep = Callable[[Form, Array, Array, Array, float], Array]

_LANES = 4  # what the kernels take at once; more must be predicted too far ahead
_FEWEST_BATCHED_COLUMNS = 20  # the lanes' η and scores take the room of eight
_BATCHED_FROM = 200_000  # entries; fewer stay in the cache
_MOST_STEPS_BEFORE_THE_END = 150  # at one λ of a path that may end there
_SUMS_FROM = 100_000  # entries; fewer are as quickly read as their sums
_SUMS_DIGITS = 1e-7  # a loss below this share of the first is lost in the sums' rounding


class Position(NamedTuple):
    """A solution `b` for `lam`, reached by `step` when λ fell by `fall`."""

    b: Array
    step: Array
    lam: float = np.inf
    fall: float = 0.0


class Batch(NamedTuple):
    """Solutions on the working set. `allowed` is the violation that passes, and `reference` optimality's unit."""

    values: Array
    loss: Array
    optimality: Array
    converged: Array
    allowed: Array
    reference: Array
    scores: Array


class WorkingSet:
    """The coordinates that may be nonzero in a batch, in the order of the Hessian's rows."""

    def __init__(self, problem: Problem, coordinates: Array, exact_step: ExactStep | None = None) -> None:
        self.problem, self.exact_step, self.members = problem, exact_step, Members(problem, coordinates)
        self._hessian = Hessian(self.members, exact_step is not None or problem.form.needs_gram)
        self._sums: tuple[Any, float] | None = None
        self._needs_rows, self.null_size = False, 0.0

    @lazy
    def _loss(self) -> Any:
        return self.problem.family.compiled(self.problem.y, self.problem.sample.weights)

    @property
    def is_compiled(self) -> bool:
        return self.exact_step is None and not (self.problem.form.needs_gram or isinstance(self._loss, ArrayLoss))

    @property
    def coordinates(self) -> Array:
        return self.members.coordinates

    def change(self, kept: Array, new: Array) -> None:
        """Keep the members in the mask `kept`, and add the coordinates `new`."""
        if len(new) or not kept.all():
            self.members, self._sums = Members(self.problem, np.concatenate([self.coordinates[kept], new])), None
            self._hessian.follow(kept, self.members)

    def follow(self, lams: Array, at: Position, tol: float, floor: float, keep_scores: bool) -> Batch:
        """Solve at each of `lams` on these coordinates alone."""
        problem, coordinates = self.problem, self.coordinates
        is_summed = not keep_scores and self._prefers_sums()
        if is_summed:
            kind, source, eta, scores = Newton, self._summed(at.b), problem.offset, np.empty((0, problem.offset.size))
        else:
            lanes = min(self._lanes(), len(lams))
            source = self._rows(len(lams) * keep_scores, lanes)
            kind, eta, scores = BatchedNewton if lanes > 1 else Newton, source.eta, source.scores
        kernel = self._kernel(eta)
        descent = Descent(kernel, problem.spec.solver == "greedy", self._step_for(kernel), checkpoint)
        refresh = partial(self._hessian.refresh, eta)
        newton = kind(
            source, kernel, descent, self._hessian.model, refresh, problem.family.is_quadratic, self.null_size
        )
        newton.most_curvature, newton.most_null_size = problem.most_curvature, problem.most_null_size
        if problem.ends_at_runaway and not problem.form.is_rescaled_by_rows:  # groups may creep, but do not swing
            newton.most_steps = _MOST_STEPS_BEFORE_THE_END
        values, report = newton.follow(
            lams, at.b[coordinates], at.step[coordinates], at.lam, at.fall, tol, problem.spec.max_iter, floor
        )
        self.null_size = newton.null_size
        if is_summed and self._sums and report[:, 0].min() < _SUMS_DIGITS * self._sums[1]:
            self._needs_rows = True
            return self.follow(lams, at, tol, floor, keep_scores)
        loss, optimality, converged, allowed, reference = report.T
        scores = scores[: len(values)].reshape(-1, *problem.offset.shape)
        return Batch(values, loss, optimality, converged > 0, allowed, reference, scores)

    def _step_for(self, kernel: Any) -> Callable[..., Array] | None:
        """The exact step on the members' penalty, or on the weighted lasso that touches a concave one."""
        step, form = self.exact_step, self.members.form
        if step is None or not isinstance(form, Concave):
            return step and partial(step, form)
        kernel.tangents_first = True
        return lambda hessian, gradient, b, lam: step(
            form.as_lasso(np.array(kernel.tangent)), hessian, gradient, b, 1.0
        )

    def _kernel(self, eta: Array) -> Any:
        """The compiled penalty, which may depend on the loss's curvature at `eta`, as the source last left it."""
        problem, members = self.problem, self.members
        is_constant = problem.family.has_constant_curvature
        may_swing = isinstance(members.form, Concave) and not is_constant
        relax = Relaxation(self._hessian, eta) if may_swing else None
        v = partial(members.rescaling, eta)
        state_size = problem.offset.size + 2 * problem.outputs
        return members.form.kernel(members.unit, state_size, cache(v) if is_constant else v, relax)

    def _rows(self, points: int, lanes: int) -> Any:
        problem, members = self.problem, self.members
        cost = 2 * members.entries + 20 * problem.offset.size
        return RowSource(*members.placed, self._loss, problem.offset, problem.sample.inverse_share, points, cost, lanes)

    def _lanes(self) -> int:
        """How many points to solve at once. That saves passes over the columns, but costs steps on a stale model."""
        problem, size, n = self.problem, self.members.size, self.problem.columns.n
        is_large = n * size >= _BATCHED_FROM and size >= _FEWEST_BATCHED_COLUMNS * problem.outputs
        is_possible = problem.form.is_convex and problem.columns.has_lanes and self.exact_step is None
        is_possible &= not problem.form.needs_gram
        return _LANES if is_large and is_possible and (problem.family.is_quadratic or n >= 4 * size) else 1

    def _prefers_sums(self) -> bool:
        """Least squares on many more rows than columns need not read X again once it has the Gram matrix."""
        size, n = self.members.size, self.problem.sample.n
        is_long = n >= 2 * size and n * size >= _SUMS_FROM
        return self.problem.family.is_quadratic and is_long and not self._needs_rows and self._hessian.prefers_gram()

    def _summed(self, b: Array) -> Any:
        if self._sums is None:
            problem, eta = self.problem, self.problem.eta_at(b)
            loss = problem.mean_loss(eta)
            gradient = problem.gradients(problem.mean_scores(eta)[None], self.coordinates)[0]
            self._sums = SumSource(b[self.coordinates], loss, gradient, self._hessian.exact()), loss
        return self._sums[0]
