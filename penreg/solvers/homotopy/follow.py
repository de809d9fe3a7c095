"""Follow the minimizer from face to face while (c, λ) moves along a line.

The next knot is where the first slack that would end up negative reaches 0. When several are 0 at once, the way on
is itself a small quadratic program, which Lawson and Hanson's active-set rule solves without cycling: its objective
falls between any two releases. A singular H needs no special step. With c in H's range, the slack of a column that
depends on the face's is proportional to λ, so it never changes sign and the column never has to enter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from penreg.arrays import Array
from penreg.parallel import checkpoint
from penreg.solvers.homotopy.face import SIDES, Face, Point
from penreg.solvers.homotopy.program import Program

_ROUNDING = 5e-14
_SAME_KNOT = 1e-12


class _Walk:
    """A walk from (c + drift, λ + rise), at distance 1, to (c, λ), at distance 0. `face` is optimal at the start."""

    def __init__(self, face: Face, lam: float, rise: float = 0.0, drift: Array | float = 0.0) -> None:
        self._face, self._lam, self._rise, self._drift = face, lam, rise, drift
        self._distance = 1.0
        self._size_of_c = np.max(np.abs(face.program.c) / face.program.norms)

    def knots(self) -> Iterator[tuple[float, Array]]:
        """Yield the distance left and the minimizer at each knot after the start, and last at distance 0."""
        face = self._face
        here, end, doomed = self._turn(*self._ends())
        while doomed.any():
            checkpoint()
            here = self._advance(here, end, doomed)
            b, arrival = face.snap(here, self._noise(here)), face.signature()
            here, end, doomed = self._turn(here, end)
            if face.signature() != arrival:  # else the slack was a dependent column's rounding error
                yield self._distance, b
        yield 0.0, face.snap(end, self._noise(end))

    def _ends(self) -> list[Point]:
        c, lam = self._face.program.c, self._lam
        both = np.array([c + self._distance * self._drift, c])
        return self._face.minimize(both, np.array([lam + self._distance * self._rise, lam]))

    def _noise(self, point: Point) -> Array:
        """Return the size below which each coordinate's slack cannot be told from 0."""
        norms = self._face.program.norms
        return _ROUNDING * (self._size_of_c + norms @ np.abs(point.b)) * np.where(self._face.free, 1 / norms, norms)

    def _advance(self, here: Point, end: Point, doomed: Array) -> Point:
        """Go to where the first of the doomed slacks is 0."""
        before, after = here.slack[doomed], end.slack[doomed]
        left = after / (after - before)
        first = np.argmax(left)
        step = before[first] / (before[first] - after[first])
        self._distance *= left[first]
        slack = step * end.slack + left[first] * here.slack
        slack[doomed] = np.where(left >= left[first] * (1 - _SAME_KNOT), 0.0, slack[doomed])
        return Point(here.b + step * (end.b - here.b), here.cap + step * (end.cap - here.cap), slack)

    def _turn(self, here: Point, end: Point) -> tuple[Point, Point, Array]:
        """Change faces until no slack that is 0 here turns negative. Return both ends, and the slacks that do later."""
        face, aim = self._face, here  # the way to `aim` is always feasible
        refused = np.zeros(here.slack.shape, dtype=bool)
        tried: set[tuple[bytes, int, int]] = set()
        while True:
            doomed = (end.slack < -self._noise(end)) & ~refused
            urgent = doomed & (here.slack <= self._noise(here))
            if not urgent.any():
                return here, end, doomed
            if (blocking := urgent & face.free).any():
                aim = self._fix_first(blocking, aim, end)
                refused[:] = False
            else:
                aim = end
                side, j = divmod(int(np.argmin(np.where(urgent, end.slack / face.program.norms, 0))), len(here.b))
                attempt = (face.signature(), side, j)  # only rounding could bring the same one up twice
                if attempt in tried or not face.release(side, j):
                    refused[side, j] = True
                    continue
                tried.add(attempt)
            here, end = self._ends()

    def _fix_first(self, blocking: Array, aim: Point, end: Point) -> Point:
        """Swing `aim` toward `end` until a free coordinate blocks it, and fix that one."""
        sides, js = np.nonzero(blocking)
        room = np.maximum(self._face.room(aim.b, aim.cap, js)[sides, np.arange(js.size)], 0)
        steps = room / (room - end.slack[sides, js])
        first = np.argmin(steps)
        self._face.fix(sides[first], js[first])
        return aim._replace(b=aim.b + steps[first] * (end.b - aim.b), cap=aim.cap + steps[first] * (end.cap - aim.cap))


def _null_fit(program: Program) -> Array:
    """Return the minimizer for an infinite λ, by a walk from the c for which the point nearest 0 is optimal."""
    b = np.clip(0.0, program.lower, program.upper)
    held = (program.l1 > 0) | program.capped
    lower, upper = np.where(held, b, [program.lower, program.upper])
    face = Face(replace(program, capped=np.zeros_like(held), lower=lower, upper=upper), b)
    *_, (_, b) = _Walk(face, 0.0, drift=program.hessian.times(b) - program.c).knots()
    return b


def _first_knot(program: Program, b: Array) -> tuple[float, Array]:
    """Return λ_max, given the null fit, and the signs of the coordinates that leave 0 there as one tie."""
    pull, l1 = program.c - program.hessian.times(b), program.l1
    noise = _ROUNDING * program.norms * (np.max(np.abs(program.c) / program.norms) + program.norms @ np.abs(b))
    force = np.max(SIDES * pull * (b != np.array([program.upper, program.lower])), axis=0)
    force[force <= noise] = 0
    if not program.capped.any():
        return np.max(force[l1 > 0] / l1[l1 > 0], initial=0), np.zeros_like(b)
    # λ_max solves Σ (forceⱼ − λ l1ⱼ)₊ = λ linf, where the terms that count are those of largest forceⱼ / l1ⱼ.
    order = np.flatnonzero(program.capped)
    order = order[np.argsort(np.arctan2(l1[order], force[order]))]
    lam = np.max(np.cumsum(force[order]) / (program.linf + np.cumsum(l1[order])))
    return lam, np.sign(pull) * (program.capped & (force > lam * l1 * (1 - _SAME_KNOT)))


def knots(program: Program, lam_min: float = 0.0) -> Iterator[tuple[float, Array]]:
    """Yield λ and the minimizer at each knot from λ_max down, and last at `lam_min` if that is below λ_max."""
    b = _null_fit(program)
    lam_max, signs = _first_knot(program, b)
    yield lam_max, b
    if lam_max > lam_min:
        face = Face(program, b + signs)
        for distance, b in _Walk(face, lam_min, rise=lam_max - lam_min).knots():
            yield lam_min + distance * (lam_max - lam_min), b


def _walk_from(program: Program, lam: float, start: Array) -> Array | None:
    """Return the minimizer, or None if the maximum in the penalty is 0 somewhere on the way."""
    face = Face(program, start)
    floor = 1e-9 * np.max(face.tie * start) if program.capped.any() else -np.inf
    if floor == 0:
        return None
    pull = program.c - program.hessian.times(start)
    for _, b in _Walk(face, lam, drift=program.subgradient(start, lam, pull) - pull).knots():
        if np.max(face.tie * b) <= floor:
            return None
    return b


def minimize(program: Program, lam: float, start: Array) -> Array:
    """Return the minimizer at one λ, for a positive definite H, by a walk from the c for which `start` is optimal.

    With a maximum in the penalty, the point 0 lies on no one face. A walk that meets it begins again from λ_max.
    """
    program = program if lam > 0 else replace(program, capped=np.zeros_like(program.capped))
    b = _walk_from(program, lam, np.clip(start, program.lower, program.upper))
    if b is None:
        *_, (_, b) = knots(program, lam)
    return b
