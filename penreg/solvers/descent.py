"""The compiled Newton loop on a working set, and the Hessian that it keeps from one batch of λ to the next."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from penreg._cd import Newton
from penreg._cholesky import Factor
from penreg._descent import Descent
from penreg._models import DenseResidual, Gram, SparseResidual
from penreg._sources import Rows, Sums
from penreg.families import Curvature
from penreg.parallel import checkpoint
from penreg.penalties.forms import Concave, Form
from penreg.sample import Array
from penreg.solvers.coordinates import hessian, split
from penreg.solvers.problem import Problem
from penreg.solvers.rescaling import Relaxation

#: step(form, hessian, gradient, b, lam) returns the x that minimizes
#: gradient @ (x - b) + (x - b) @ hessian @ (x - b) / 2 + lam * form(x), all on the working set.
ExactStep = Callable[[Form, Array, Array, Array, float], Array]

_LARGEST_GRAM = 6000
_SMALL_GRAM = 300
_SINGLE_FROM = 5_000_000  # multiplications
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

    def __init__(self, problem: Problem, exact_step: ExactStep | None = None) -> None:
        self.problem, self.exact_step = problem, exact_step
        self.coordinates = np.empty(0, np.intp)
        self._loss = problem.family.compiled(problem.y, problem.sample.weights)
        share = problem.sample.share
        self._inverse_share = np.divide(1, share, out=np.zeros(len(share)), where=share > 0)
        self._curvature: Curvature | None = None
        self._hessian: Array = np.empty((0, 0))
        self._factor = Factor(1)
        self._model: Any = None
        self._sums: tuple[Any, float] | None = None
        self._crawled, self._needs_rows, self.null_size = False, False, 0.0

    def change(self, kept: Array, new: Array) -> None:
        """Keep the members in the mask `kept`, and add the coordinates `new`."""
        if kept.all() and not len(new):
            return
        known = int(kept.sum())
        self.coordinates, self._sums = np.concatenate([self.coordinates[kept], new]), None
        is_worth_keeping = self.problem.family.is_quadratic or len(new) < known
        if not (isinstance(self._model, Gram) and self._curvature and is_worth_keeping and self._prefers_gram()):
            self._model = None
            return
        old, waste = self._hessian[: len(kept), : len(kept)], self._model.waste
        if known < len(kept) or len(self.coordinates) > len(self._hessian):
            old = old if known == len(kept) else old[kept].compress(kept, axis=1)
            self._reserve(old.dtype)[:known, :known] = old
        self._factor = self._factor.renumbered(np.where(kept, kept.cumsum() - 1, -1), len(self.coordinates))
        self._extend_gram(self._curvature, known)  # by the old curvature, so that the whole stays positive definite
        self._model.waste = waste

    def _reserve(self, dtype: Any) -> Array:
        """Make room for the Hessian and some more coordinates: fresh memory is slow to touch."""
        size = len(self.coordinates)
        if size > len(self._hessian) or dtype != self._hessian.dtype:
            capacity = min(size + size // 4 + 64, self.problem.size)
            self._hessian = np.empty((capacity, capacity), dtype)
        return self._hessian

    def _extend_gram(self, curvature: Curvature, known: int) -> None:
        matrix = self._hessian[: len(self.coordinates), : len(self.coordinates)]
        hessian(self.problem.columns, curvature, self.coordinates, known, matrix[known:])
        matrix[:known, known:] = matrix[known:, :known].T
        self._model = Gram(matrix, self._factor, self._price(matrix.itemsize))

    def follow(self, lams: Array, at: Position, tol: float, floor: float, keep_scores: bool) -> Batch:
        """Solve at each of `lams` on these coordinates alone."""
        problem, coordinates = self.problem, self.coordinates
        rows = self._rows(len(lams) if keep_scores else 0)
        source = rows if keep_scores or not self._prefers_sums() else self._summed(rows, at.b[coordinates])

        def column_curvature() -> Array:
            return problem.column_curvature(rows.eta, coordinates)

        form, step = problem.form.take(coordinates), self.exact_step
        is_constant = problem.family.has_constant_curvature
        state_size = problem.offset.size + 2 * problem.outputs
        may_swing = isinstance(form, Concave) and not is_constant
        relax = Relaxation(problem, cast(Concave, form), coordinates, rows.eta) if may_swing else None
        v = cache(column_curvature) if is_constant else column_curvature
        kernel = form.kernel(problem.unit[coordinates], state_size, v, relax)
        descent = Descent(
            kernel, problem.spec.solver == "greedy", step and (lambda *rest: step(form, *rest)), checkpoint
        )
        newton = Newton(
            source,
            kernel,
            descent,
            self._model,
            lambda crawled: self._refresh(rows.eta, crawled),
            problem.family.is_quadratic,
            self.null_size,
        )
        values, report = newton.follow(
            lams, at.b[coordinates], at.step[coordinates], at.lam, at.fall, tol, problem.spec.max_iter, floor
        )
        self.null_size = newton.null_size
        if source is not rows and self._sums and report[:, 0].min() < _SUMS_DIGITS * self._sums[1]:
            self._needs_rows = True
            return self.follow(lams, at, tol, floor, keep_scores)
        loss, optimality, converged, allowed, reference = report.T
        scores = rows.scores[: len(values)].reshape(-1, *problem.offset.shape)
        return Batch(values, loss, optimality, converged > 0, allowed, reference, scores)

    def spread_at(self, b: Array) -> float:
        """The root mean square of the scores."""
        problem = self.problem
        scores = problem.family.scores(problem.y, problem.sample.weights, problem.eta_at(b))
        return float(np.sqrt(np.mean(scores**2 @ self._inverse_share)) / problem.sample.total_weight)

    def _rows(self, points: int) -> Any:
        columns = self.problem.columns
        outputs, js = split(columns, self.coordinates)
        cost = 2 * columns.entries(js) + 20 * self.problem.offset.size
        return Rows(*columns.store(js), outputs, self._loss, self.problem.offset, self._inverse_share, points, cost)

    def _prefers_sums(self) -> bool:
        """Least squares on many more rows than columns need not read X again once it has the Gram matrix."""
        size, n = len(self.coordinates), self.problem.sample.n
        is_long = n >= 2 * size and n * size >= _SUMS_FROM
        return self.problem.family.is_quadratic and is_long and not self._needs_rows and self._prefers_gram()

    def _summed(self, rows: Any, b: Array) -> Any:
        if self._sums is None:
            loss, gradient = rows(b)
            columns, weights = self.problem.columns, self.problem.sample.weights
            if self._model is None and len(b) > 0.9 * columns.p > 0 and columns.is_plain() and np.ptp(weights) == 0:
                self._hessian = columns.unweighted_gram()[np.ix_(self.coordinates, self.coordinates)]
                self._model = Gram(self._hessian, self._factor.restarted(len(b)), np.inf)
            elif self._model is None or not self._model.is_exact:
                self._refresh(rows.eta, False, np.float64)
            self._sums = Sums(b, loss, gradient, np.ascontiguousarray(self._hessian[: len(b), : len(b)])), loss
        return self._sums[0]

    def _prefers_gram(self) -> bool:
        """A sweep costs size² on the Gram matrix, and twice the stored entries through residuals."""
        problem, size = self.problem, len(self.coordinates)
        if self.exact_step is not None or size <= _SMALL_GRAM:
            return True
        # Residuals cannot carry a coupled loss's curvature, nor serve Cholesky or a greedy choice.
        if self._crawled or problem.spec.solver == "greedy" or problem.outputs > 1 or not problem.family.is_rowwise:
            return size <= (_LARGEST_GRAM if problem.columns.is_dense or self._crawled else _LARGEST_GRAM // 3)
        return size <= _LARGEST_GRAM and size * size <= 1.5 * self._entries()

    def _entries(self) -> int:
        return self.problem.columns.entries(split(self.problem.columns, self.coordinates)[1])

    def _price(self, itemsize: int) -> float:
        """What a new Hessian and its factor cost, in Newton steps. The constants are calls' overheads."""
        size, entries = len(self.coordinates), self._entries()
        return (entries * (size * itemsize / 64 + 2) + size**3 / 24 + 3e5) / (2 * entries + 6 * size * size + 1e4)

    def _precision(self, curvature: Curvature) -> Any:
        """Single, if that saves time and has the range. A Hessian only steers: the gradients decide when to stop."""
        if self._crawled or self.exact_step or self._entries() * len(self.coordinates) < _SINGLE_FROM:
            return np.float64
        sizes = np.append(self.problem.unit[self.coordinates] ** 2, curvature.diagonal.sum(axis=1))
        return np.float32 if sizes.min() > 1e-10 and sizes.max() < 1e10 else np.float64

    def _refresh(self, eta: Array, crawled: bool, precision: Any = None) -> Any:
        problem, columns = self.problem, self.problem.columns
        self._crawled |= crawled
        self._model = None  # free it first
        self._curvature = curvature = problem.family.newton_curvature(problem.y, problem.sample.share, eta)
        if self._prefers_gram():
            self._factor = self._factor.restarted(len(self.coordinates))
            self._reserve(precision or self._precision(curvature))
            self._extend_gram(curvature, 0)
        else:
            self._hessian, self._factor = np.empty((0, 0)), Factor(1)
            outputs, js = split(columns, self.coordinates)
            kind = DenseResidual if columns.is_dense else SparseResidual
            self._model = kind(*columns.store(js), outputs, curvature.diagonal, problem.unit[self.coordinates])
        return self._model
