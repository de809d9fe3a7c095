"""A problem as the pivots take it: a loss with one kink in each row, and a norm on single coefficients.

Several classes, and penalties on differences, get that shape from more rows and columns. A difference becomes a column
of its own, and a *wall* ties it to the slopes: a row with so steep a loss that the minimum keeps it at 0. How steep
that is depends on the data, so the solver checks the walls, and stiffens them if one gives way.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.columns import Columns, scaled_columns
from penreg.families.piecewise import PiecewiseLinear
from penreg.limits import check_size
from penreg.penalties.forms import Capped, ClassSteps, Differences, Form, Separable
from penreg.penalties.forms.null_spaces import normalized, snapped
from penreg.solvers.piecewise.program import Loss, Minimum, Norm
from penreg.solvers.problem import Problem

_MOST_DENSE = 1 << 23  # entries, of a matrix that is mostly zeros


class Program:
    """That of a problem which has the shape already. `data` is the loss without any walls."""

    def __init__(self, problem: Problem) -> None:
        target, above, below = cast(PiecewiseLinear, problem.family).kinks(problem.y)
        share = problem.sample.share
        self.loss = self.data = Loss(target - problem.offset[0], share * above, share * below)
        self.columns, self.norm = problem.columns, _norm_of(problem.form)

    def lift(self, b: Array) -> Array:
        """The program's coefficients for the problem's."""
        return b

    def lower(self, coef: Array) -> Array:
        return coef

    @property
    def has_walls(self) -> bool:
        return len(self.loss.target) > len(self.data.target)

    def keeps_walls(self, minimum: Minimum) -> bool:
        walls = slice(len(self.data.target), None)
        gaps = np.where(self.loss.above[walls] > 0, np.abs(minimum.eta[walls]), minimum.eta[walls])
        return bool(gaps.max(initial=0) <= 1e-9 * (np.abs(minimum.coef).max() + self.data.typical))

    def stiffen(self, factor: float) -> None:
        factors = np.where(np.arange(len(self.loss.target)) < len(self.data.target), 1, factor)
        self.loss = Loss(self.loss.target, self.loss.above * factors, self.loss.below * factors)


class _Extension(NamedTuple):
    """What a form adds to the coefficients x, which are in standard units.

    `walls` has a column for each of x and of the new coefficients, whose weights in the norm are `l1`. If they
    `are_ceilings`, they are at least 0, and their walls at most 0. `of(x)` gives their values, and `exact(b, new)`
    returns b with the ties that they stand for.
    """

    norm: Norm
    walls: sparse.csr_array
    l1: Array = np.empty(0)
    of: Callable[[Array], Array] = lambda x: x[:0]
    exact: Callable[[Array, Array], Array] = lambda b, new: b
    are_ceilings: bool = False


class LiftedProgram(Program):
    """Its first coefficients give x = `basis` @ coef. Where the classes must sum to 0, each moves a pair of them apart.

    Such pairs make up any x that sums to 0, at best with half its L1 norm, or 1 / K of its sum of squares.
    """

    def __init__(self, problem: Problem) -> None:
        family, coordinates, self._unit = cast(PiecewiseLinear, problem.family), problem.coordinates, problem.unit
        self._problem, self._extension, eye = problem, _extend(problem.form, self._unit), np.eye(problem.outputs)
        self._pairs = np.triu_indices(problem.outputs, 1) if coordinates.sums_to_zero else None
        moves = eye if self._pairs is None else eye[:, self._pairs[0]] - eye[:, self._pairs[1]]
        self._basis = sparse.kron(moves, sparse.eye_array(coordinates.width), format="csr")
        (target, above, below), (rows, margins) = family.kinks(problem.y), family.margins(problem.y)
        share, ones = problem.sample.share[rows], np.ones(self._extension.walls.shape[0])
        self.data = Loss(target - margins @ problem.offset.ravel(), share * above, share * below)
        walls = 0 * ones, ones * (not self._extension.are_ceilings), ones
        self.loss = Loss(*map(np.append, (self.data.target, self.data.above, self.data.below), walls))
        self.columns, self.norm = (
            self._columns(margins @ sparse.kron(moves, sparse.eye_array(len(problem.y)))),
            self._norm(),
        )

    def _columns(self, margins: sparse.csr_array) -> Columns:
        columns, walls, size = self._problem.columns, self._extension.walls, self._problem.size
        check_size(
            3 * margins.nnz, columns.p + 1, f"the rows, which the {self._problem.family.name} loss needs in full"
        )
        Z, starts = columns.block(columns.every) / columns.unit, range(0, margins.shape[1], columns.n)
        data = sparse.hstack([sparse.csc_array(margins[:, start : start + columns.n] @ Z) for start in starts])
        X = sparse.block_array([[data, None], [walls[:, :size] @ self._basis, walls[:, size:]]], format="csc")
        height, width = X.shape
        X = X.toarray(order="F") if height * width <= max(_MOST_DENSE, 3 * X.nnz) else X
        means = np.pad(
            np.tile(np.sqrt((columns.length / columns.unit) ** 2 - 1), len(starts)), (0, width - data.shape[1])
        )
        return scaled_columns(X, np.zeros(width), np.ones(width), means, np.ones(width))

    def _norm(self) -> Norm:
        """The last column, of ones, is held at 0."""
        norm, l1 = self._extension.norm, np.append(self._extension.l1, 0)
        old = [norm.l1, norm.l2, norm.lower, norm.upper]
        if self._pairs is not None:
            width, factors = self._problem.coordinates.width, (2, self._problem.outputs, 1, 1)
            old = [factor * np.tile(one[:width], len(self._pairs[0])) for one, factor in zip(old, factors, strict=True)]
        far = np.append(np.full(len(l1) - 1, np.inf), 0)
        l1, l2, lower, upper = map(np.append, old, (l1, 0 * l1, 0 * l1 if self._extension.are_ceilings else -far, far))
        return Norm(l1, l2, lower, upper, np.zeros(len(l1), bool))

    def lift(self, b: Array) -> Array:
        x = b * self._unit
        return np.concatenate([x if self._pairs is None else self._by_pairs(x), self._extension.of(x), [0]])

    def _by_pairs(self, x: Array) -> Array:
        if self._problem.form.is_ridge:
            return self._basis.T @ x / self._problem.outputs
        (first, second), table = cast(tuple[Array, Array], self._pairs), self._problem.coordinates.table(x)
        ups, downs = table.clip(min=0), (-table).clip(min=0)
        return ((ups[first] * downs[second] - downs[first] * ups[second]) / ups.sum(axis=0).clip(min=1e-300)).ravel()

    def lower(self, coef: Array) -> Array:
        """Columns that are free in every class are centred, since nothing else decides their shift."""
        size, coordinates = self._basis.shape[1], self._problem.coordinates
        x = self._basis @ coef[:size]
        x[np.abs(x) <= 1e-12 * (abs(self._basis) @ np.abs(coef[:size]))] = 0  # where pairs cancel
        table = coordinates.table(self._extension.exact(x / self._unit, coef[size:-1]))
        is_free = coordinates.table(self._problem.form.free).all(axis=0) & (
            coordinates.is_redundant and self._pairs is None
        )
        return (table - is_free * table.mean(axis=0)).ravel()


def program_of(problem: Problem) -> Program:
    is_plain = problem.outputs == 1 and isinstance(problem.form, Separable | Capped)
    return Program(problem) if is_plain else LiftedProgram(problem)


def _norm_of(form: Form) -> Norm:
    zeros, far = np.zeros(len(form.excluded)), np.where(form.excluded, 0, np.inf)
    if isinstance(form, Capped):
        return Norm(form.l1 * form.penalized, zeros, -far, far, form.penalized, form.linf * form.penalized.any())
    if isinstance(form, Separable):
        lower, upper = np.where(form.excluded, 0, form.bounds)
        return Norm(form.l1, form.l2, lower, upper, zeros.astype(bool))
    return Norm(zeros, zeros, -far, far, zeros.astype(bool))


def _extend(form: Form, unit: Array) -> _Extension:
    if isinstance(form, Differences):
        return _differences(form, unit)
    if isinstance(form, ClassSteps):
        return _class_steps(form, unit)
    norm = _norm_of(form)
    return _Extension(replace(norm, l1=norm.l1 / unit, l2=norm.l2 / unit**2), sparse.csr_array((0, len(unit))))


def _differences(form: Differences, unit: Array) -> _Extension:
    """A row that holds one coefficient is a lasso on it. Any other gets a new coefficient, unless it is a wall."""
    rows, lengths = normalized(form.rows, unit)
    weights, is_single = form.weights * lengths, np.diff(rows.indptr) == 1
    l1 = np.bincount(rows[is_single].indices, weights[is_single], len(unit)).astype(float)
    norm = _norm_of(replace(form, excluded=form.excluded | np.isinf(l1)))
    rows, weights, given = rows[~is_single], weights[~is_single], form.rows[~is_single]
    own = sparse.eye_array(len(weights), format="csc")[:, moves := np.isfinite(weights)]

    def exact(b: Array, new: Array) -> Array:
        at_zero = sparse.eye_array(len(b), format="csr")[b == 0]
        return snapped(b, sparse.vstack([given[own @ new == 0], at_zero], format="csr"))

    norm, walls = replace(norm, l1=np.nan_to_num(l1, posinf=0)), sparse.hstack([rows, -own], format="csr")
    return _Extension(
        norm, walls, weights[moves], lambda x: (rows @ x)[moves] * ~form.zeros(x / unit)[~is_single][moves], exact
    )


def _class_steps(form: ClassSteps, unit: Array) -> _Extension:
    """Each pair of neighbours has a ceiling, and each of their steps a wall on either side."""
    norm, width = replace(_norm_of(form), l1=form.l1 / unit), int(form.column.max()) + 1
    later = np.flatnonzero(form.penalized & (form.output > 0) & (form.linf > 0))
    pair, pairs, identity = form.output[later] - 1, int(form.output.max()), sparse.eye_array(len(unit), format="csr")
    steps = identity[later] - identity[later - width]
    ceilings = sparse.csr_array((unit[later], (np.arange(len(later)), pair)), shape=(len(later), pairs))

    def of(x: Array) -> Array:
        np.maximum.at(heights := np.zeros(pairs), pair, np.abs(steps @ x) / unit[later])
        return heights

    def exact(b: Array, heights: Array) -> Array:
        at_zero = identity[b == 0]
        return snapped(b, sparse.vstack([steps[heights[pair] == 0], at_zero], format="csr"))

    walls = sparse.block_array([[steps, -ceilings], [-steps, -ceilings]], format="csr")
    return _Extension(norm, walls, np.full(pairs, form.linf), of, exact, True)
