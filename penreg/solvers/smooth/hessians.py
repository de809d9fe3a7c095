"""The Hessian of a working set: how it is held, what a new one costs, and how it follows the set's changes."""

from typing import Any

import numpy as np

from penreg._compiled.cholesky import Cholesky
from penreg._compiled.models import Gram
from penreg.arrays import Array
from penreg.families import Curvature
from penreg.solvers.products import hessian
from penreg.solvers.smooth.members import Members

_LARGEST_GRAM = 6000
_SMALL_GRAM = 300
_SINGLE_FROM = 5_000_000  # multiplications


class Hessian:
    """`model` is the compiled quadratic model, or None while there is none.

    A solver that `needs_matrix` always gets a Gram matrix in double precision.
    """

    def __init__(self, members: Members, needs_matrix: bool) -> None:
        self.problem, self.members, self._needs_matrix = members.problem, members, needs_matrix
        self.model: Any = None
        self._curvature: Curvature | None = None
        self._matrix: Array = np.empty((0, 0))
        self._factor: Any = None
        self._crawled = self._is_ready = False

    def follow(self, kept: Array, members: Members) -> None:
        """Go over to new members, which begin with the old ones in the mask `kept`."""
        known, worn, self.members, self.model = int(kept.sum()), self.model, members, None
        is_worth_keeping = self.problem.family.is_quadratic or members.size < 2 * known
        self._crawled &= is_worth_keeping  # so different a set gets another chance at the cheaper models
        if not (worn and self._curvature and is_worth_keeping and self.prefers_gram()):
            return
        old = self._matrix[: len(kept), : len(kept)]
        if known < len(kept) or members.size > len(self._matrix):
            old = old if known == len(kept) else old[kept].compress(kept, axis=1)
            self._reserve(old.dtype)[:known, :known] = old
        self._factor = self._factor.renumbered(np.where(kept, kept.cumsum() - 1, -1), members.size)
        self._extend(self._curvature, known)  # by the old curvature, so that the whole stays positive definite
        self.model.waste, self.model.scale = worn.waste, worn.scale

    def refresh(self, eta: Array, crawled: bool) -> Any:
        """Return a new model at η. One of residuals is not kept: it is large, and costs no more than a step."""
        problem, members = self.problem, self.members
        is_ready, self._is_ready = self._is_ready and not crawled, False
        if is_ready:
            return self.model
        self._crawled |= crawled
        self.model = None  # free it first
        curvature = problem.family.newton_curvature(problem.y, problem.sample.share, eta)
        if self.prefers_gram():
            self._build(curvature, self._precision(curvature))
            return self.model
        self._matrix, self._factor = np.empty((0, 0)), None
        return problem.columns.residual_model(members.js, members.outputs, curvature.diagonal, members.unit)

    def among(self, places: Array, eta: Array) -> Array:
        """Return the Hessian of some members at η. The `refresh` that must follow, at the same η, shares the work."""
        problem, self._crawled = self.problem, True
        curvature = problem.family.newton_curvature(problem.y, problem.sample.share, eta)
        if not self.prefers_gram():
            return hessian(problem.columns, curvature, self.members.coordinates[places])
        self._build(curvature, np.float64)
        self._is_ready = True
        return self._matrix[places[:, None], places]

    def exact(self) -> Array:
        """Return the Gram matrix of a quadratic loss, in double precision."""
        problem, columns, size = self.problem, self.problem.columns, self.members.size
        if self.model is not None and self.model.is_exact:
            return np.ascontiguousarray(self._matrix[:size, :size])
        is_whole = size > 0.9 * columns.p > 0 and problem.outputs == 1 and np.ptp(problem.sample.weights) == 0
        if is_whole and (gram := columns.unweighted_gram()) is not None:
            self._matrix, self._factor = gram[np.ix_(*[self.members.js] * 2)], Cholesky(size)
            self.model = Gram(self._matrix, self._factor, np.inf)
        else:
            self._build(problem.family.curvature(problem.y, problem.sample.share, problem.offset), np.float64)
        return self.exact()

    def prefers_gram(self) -> bool:
        """A sweep costs size² on the Gram matrix, and twice the stored entries through residuals."""
        problem, size = self.problem, self.members.size
        if self._needs_matrix or size <= _SMALL_GRAM:
            return True
        # Residuals cannot carry a coupled loss's curvature, nor serve Cholesky or a greedy choice.
        if self._crawled or problem.spec.solver == "greedy" or problem.family.is_coupled:
            return size <= (_LARGEST_GRAM if self._crawled else problem.columns.largest_gram)
        return size <= _LARGEST_GRAM and size * size <= problem.form.gram_reach * self.members.entries

    def _build(self, curvature: Curvature, precision: Any) -> None:
        size = self.members.size
        self._curvature, self._factor = curvature, self._factor.restarted(size) if self._factor else Cholesky(size)
        self._reserve(precision)
        self._extend(curvature, 0)

    def _reserve(self, dtype: Any) -> Array:
        """Make room for the Hessian and some more coordinates: fresh memory is slow to touch."""
        size = self.members.size
        if size > len(self._matrix) or dtype != self._matrix.dtype:
            capacity = min(size + size // 4 + 64, self.problem.size)
            self._matrix = np.empty((capacity, capacity), dtype)
        return self._matrix

    def _extend(self, curvature: Curvature, known: int) -> None:
        matrix = self._matrix[: self.members.size, : self.members.size]
        hessian(self.problem.columns, curvature, self.members.coordinates, known, matrix[known:])
        matrix[:known, known:] = matrix[known:, :known].T
        self.model = Gram(matrix, self._factor, self._price(matrix.itemsize))

    def _price(self, itemsize: int) -> float:
        """What a new Hessian and its factor cost, in Newton steps. The constants are calls' overheads."""
        size, entries = self.members.size, self.members.entries
        gram = self.problem.columns.gram_cost(self.members.js, itemsize)
        return (gram + 2 * entries + size**3 / 24 + 3e5) / (2 * entries + 6 * size * size + 1e4)

    def _precision(self, curvature: Curvature) -> Any:
        """Single, if that saves time and has the range. A Hessian only steers: the gradients decide when to stop."""
        if self._crawled or self._needs_matrix or self.members.entries * self.members.size < _SINGLE_FROM:
            return np.float64
        sizes = np.append(self.members.unit**2, curvature.diagonal.sum(axis=1))
        return np.float32 if sizes.min() > 1e-10 and sizes.max() < 1e10 else np.float64
