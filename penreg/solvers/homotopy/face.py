"""One face of the penalty: a pattern of zeros, signs, bounds and ties on which the minimizer is linear in (c, λ).

Each coordinate is *pinned* (at 0 or a bound), *tied* (at ± the maximum) or *free*. On either side, up and down, it has
one *slack* that must stay nonnegative: for a free coordinate the distance to the next kink, and for the others how far
the penalty's slope on that side outweighs the loss's pull.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.solvers.homotopy.factor import FaceCholesky
from penreg.solvers.homotopy.program import Program

SIDES = np.array([[1.0], [-1.0]])  # up, down


class Point(NamedTuple):
    """Coefficients, the size of the tied ones, and the slacks (sides × coordinates), which may be inf."""

    b: Array
    cap: float
    slack: Array


class Face:
    """The face that holds `b`. The free coordinates, with the tied ones as a single column, stay independent."""

    def __init__(self, program: Program, b: Array) -> None:
        self.program = program
        self.tie = program.tie(b)
        self.free = (b != 0) & (self.tie == 0) & (program.lower < b) & (b < program.upper)
        self._pinned = np.where(self.free | (self.tie != 0), 0.0, b)
        self._factor = FaceCholesky(program, np.flatnonzero(self.free))
        self._h_pinned, self._h_tie = program.hessian.times(self._pinned), program.hessian.times(self.tie)
        # On each side: the L1 slope; whether a coordinate that is not free may leave; a free one's next kink.
        self._slope = np.empty((2, len(b)))
        self._open = np.empty((2, len(b)), dtype=bool)
        self._wall = np.empty((2, len(b)))
        self._describe(slice(None), b)

    def _describe(self, j: slice, b: Array) -> None:
        """Record what lies on either side of the coordinates j, given values that have their signs or pins."""
        l1, bounds = self.program.l1[j], np.array([self.program.upper[j], self.program.lower[j]])
        toward_zero = SIDES * b < 0
        self._slope[:, j] = np.where(toward_zero, -l1, l1)
        self._open[:, j] = ~self.free[j] & (b != bounds) & (self.tie[j] != SIDES)
        self._wall[:, j] = np.where(toward_zero & (l1 > 0), np.minimum(SIDES * bounds, 0), SIDES * bounds)

    def signature(self) -> bytes:
        """Return bytes that tell this face from every other."""
        return self.free.tobytes() + self._open.tobytes() + np.signbit(self._slope).tobytes()

    def minimize(self, c: Array, lam: Array) -> list[Point]:
        """Return the minimizer on the face's span for each row of c, with its λ."""
        index, rows = self._factor.index, self._factor.rows
        c = c - self._h_pinned
        free = self._factor.solve((c[:, index] - np.outer(lam, self._slope[0, index])).T).T
        cap = np.zeros(len(lam))
        if self.tie.any():  # the tied column borders the factor
            h_tie = self._h_tie[index]
            expansion = self._factor.solve(h_tie)
            pull = c @ self.tie - lam * (self.program.linf + self.program.l1 @ np.abs(self.tie)) - free @ h_tie
            cap = pull / (self._h_tie @ self.tie - expansion @ h_tie)
            free -= np.outer(cap, expansion)
            c -= np.outer(cap, self._h_tie)
        b = self._pinned + np.outer(cap, self.tie)
        b[:, index] = free
        pulls = c - free @ rows
        slack = np.where(self._open, lam[:, None, None] * self._slope - SIDES * pulls[:, None], np.inf)
        for k in range(len(lam)):
            slack[k][:, index] = self.room(b[k], cap[k], index)
        return list(map(Point, b, cap, slack))

    def correction(self, pull: Array, lam: float) -> Array:
        """Return the step within the face that takes a point with this pull to the minimizer."""
        return self.minimize((pull + self._h_pinned)[None], np.array([lam]))[0].b - self._pinned

    def _walls(self, cap: float, j: Array) -> Array:
        walls = self._wall[:, j]
        return np.where(self.program.capped[j] & (walls != 0), cap, walls)

    def room(self, b: Array, cap: float, j: Array) -> Array:
        """Return the slacks of the free coordinates j."""
        return self._walls(cap, j) - SIDES * b[j]

    def snap(self, point: Point, noise: Array) -> Array:
        """Return the coefficients, with each free one that is within `noise` of 0 or of a kink exactly there."""
        side, j = np.nonzero((point.slack <= noise) & self.free)
        b = np.where((np.abs(point.b) <= noise) & self.free, 0.0, point.b)
        b[j] = SIDES[side, 0] * self._walls(point.cap, j)[side, np.arange(j.size)] + 0.0  # + 0.0 turns −0 into 0
        return b

    def fix(self, side: int, j: int) -> None:
        """Pin or tie a free coordinate at its kink on one side."""
        row, direction, wall = self._factor.remove(j), SIDES[side, 0], self._wall[side, j]
        self.free[j] = False
        if self.program.capped[j] and wall != 0:
            self._move(j, row, 0.0, direction)
        else:
            self._move(j, row, direction * wall + 0.0, 0.0)
        self._describe(slice(j, j + 1), self._pinned[j : j + 1] + self.tie[j])

    def release(self, side: int, j: int) -> bool:
        """Free a pinned or tied coordinate toward one side, unless the face's columns would become dependent."""
        row, pinned, tie = self.program.row(j), self._pinned[j], self.tie[j]
        if not self._factor.add(j, row):
            return False
        self._move(j, row, 0.0, 0.0)
        if self.program.capped.any() and not self._tie_is_independent():
            self._move(j, self._factor.remove(j), pinned, tie)
            return False
        self.free[j] = True
        self._describe(slice(j, j + 1), np.array([pinned + tie or SIDES[side, 0]]))
        return True

    def _move(self, j: int, row: Array, pinned: float, tie: float) -> None:
        for values, product, new in [(self._pinned, self._h_pinned, pinned), (self.tie, self._h_tie, tie)]:
            if new != values[j]:
                product += (new - values[j]) * row
                values[j] = new

    def _tie_is_independent(self) -> bool:
        norm = float(self.program.norms @ np.abs(self.tie))
        return self._factor.border(self._h_tie, float(self._h_tie @ self.tie), norm) is not None
