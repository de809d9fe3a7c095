"""A quadratic model plus λ Σ weight |row @ b| for any rows, by an active-set method.

Some independent rows at 0 are *held*, and their QR factors give both the face that they leave and their multipliers.
Newton's steps on the face pass kinks for as long as the objective falls, and the row at which they stop is held. At the
face's minimum, bounded least squares (Stark and Parker, 1995) finds the multipliers of all rows at 0, whether they
depend on each other or not. What these leave of the slope is the steepest way down, or else proves the minimum.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr, qr_delete, qr_insert, solve_triangular

from penreg.arrays import Array
from penreg.parallel import checkpoint
from penreg.penalties.forms.null_spaces import INDEPENDENT, independent, normalized, snapped

ZERO = 1e-11  # of the largest coefficient in standard units: a row's value that is rounding
_NOISE = 1e-14  # of the largest term of a slope
_GAIN = 1e-7  # of the first violation, at which a model counts as minimized
_PIVOTS = 20  # for each row and column, beyond which rounding has won
_FEW_ROWS = 8  # that are quicker to add to the factors than to make those again


class ActiveRows:
    """It works on x = b * unit, with rows of length 1. A row's multiplier is its `share` of its bound, from -1 to 1."""

    def __init__(self, rows: sparse.csr_array, weights: Array, unit: Array) -> None:
        self._given, self._unit, self._most_pivots = rows, unit, _PIVOTS * sum(rows.shape)
        self._rows, lengths = normalized(rows, unit)
        self._columns, self._is_wall = self._rows.T.tocsr(), np.isinf(weights)
        self._weights, self._share, self._multipliers = weights * lengths, *np.zeros((2, len(weights)))
        self._held, self._q, self._r = list[int](), np.eye(len(unit), order="F"), np.empty((len(unit), 0), order="F")
        self._span(self._is_wall)

    # For the Newton loop

    def violation(self, b: Array, gradient: Array, lam: float) -> float:
        return float(np.abs(self._balance(b * self._unit, gradient / self._unit, lam)).max())

    def change(self, old: Array, new: Array, lam: float) -> float:
        """A row that stays at 0 moves by rounding. With its multiplier, that cancels the loss's own change."""
        before, after = self._values(old * self._unit), self._values(new * self._unit)
        step = self._rows @ ((new - old) * self._unit)
        rises = np.where(before * after > 0, np.sign(before) * step, np.abs(after) - np.abs(before))
        return float(self._bounds(lam) @ rises + self._multipliers @ (step * (before == 0) * (after == 0)))

    def minimize(self, hessian: Array, b: Array, gradient: Array, lam: float) -> Array:
        hessian, gradient, x = hessian / np.outer(self._unit, self._unit), gradient / self._unit, b * self._unit
        enough, is_at_minimum = _GAIN * np.abs(self._balance(x, gradient, lam)).max(), False
        faces: list[bytes] = []
        for _ in range(self._most_pivots):
            checkpoint()
            if is_at_minimum:
                direction = -(slope := self._balance(x, gradient, lam))
                faces.append(np.sign(self._values(x)).astype(np.int8).tobytes())  # only rounding brings one back
                if not np.abs(slope).max() > max(enough, self._noise(gradient)) or faces.count(faces[-1]) > 1:
                    break
            else:
                self._span(self._stand_at(x))
                direction = self._newton(hessian, slope := self._slope(gradient, lam))
            turn = hessian @ direction
            length, is_smooth = self._travel(x, direction, float(slope @ direction), float(direction @ turn), lam)
            if is_at_minimum and not length:
                break
            x, gradient, is_at_minimum = x + length * direction, gradient + length * turn, is_smooth > is_at_minimum
        self._span(self._stand_at(x))
        x = self._null @ (x @ self._null) * (np.linalg.norm(self._null, axis=1) > INDEPENDENT)
        return snapped(x / self._unit, self._given[self._values(x) == 0])

    def way_out(self, gradient: Array, lam: float) -> Array:
        """A direction in which b = 0 can be bettered, if there is one."""
        if lam > 0:
            slope = self._balance(0 * gradient, gradient / self._unit, lam)
            return -slope / self._unit * (np.abs(slope).max() > self._noise(gradient / self._unit))
        self._span(self._weights > 0)
        ratios = self._balancing(gradient / self._unit) / self._weights[self._held]
        edge = np.sign(ratios) * (np.arange(count := len(ratios)) == np.abs(ratios).argmax())
        return self._q[:, :count] @ solve_triangular(self._r[:count], edge, trans="T") / self._unit

    # The held rows

    @property
    def _null(self) -> Array:
        return self._q[:, len(self._held) :]

    def _values(self, x: Array) -> Array:
        values = self._rows @ x
        return values * (~self._is_wall & (np.abs(values) > ZERO * np.abs(x).max()))

    def _bounds(self, lam: float) -> Array:
        """0 for the walls, which are always held or depend on others that are."""
        return max(lam, 1e-200) * np.where(self._is_wall, 0, self._weights)

    def _stand_at(self, x: Array) -> Array:
        """Let go of the rows that have left 0, and return a mask of those at 0."""
        values = self._values(x)
        self._share = np.where(values == 0, self._share, np.sign(values))
        for at in np.flatnonzero(values[self._held])[::-1].tolist():
            self._let_go(at)
        return values == 0

    def _span(self, chosen: Array) -> None:
        """Hold rows that span all the chosen ones."""
        chosen = chosen & (np.abs(self._rows @ (self._null @ np.sin(1 + np.arange(self._null.shape[1])))) > INDEPENDENT)
        if not len(candidates := np.flatnonzero(chosen)):
            return
        new = [int(row) for some, _ in independent(self._rows[candidates], self._null) for row in candidates[some]]
        if len(new) > _FEW_ROWS:
            self._held += new
            self._q, self._r = map(np.asfortranarray, qr(self._rows[self._held].T.toarray()))
        for row in new * (len(new) <= _FEW_ROWS):
            self._hold(row)

    def _let_go(self, at: int) -> None:
        self._q, self._r = qr_delete(self._q, self._r, at, 1, "col", overwrite_qr=True, check_finite=False)
        del self._held[at]

    def _hold(self, row: int) -> None:
        entries, column = slice(*self._rows.indptr[row : row + 2]), np.zeros(len(self._q))
        column[self._rows.indices[entries]] = self._rows.data[entries]
        self._q, self._r = qr_insert(self._q, self._r, column, len(self._held), "col", None, True, False)
        self._held.append(row)

    # Their multipliers

    def _slope(self, gradient: Array, lam: float) -> Array:
        """Of the model and of the rows that are not held."""
        multipliers = self._share * self._bounds(lam)
        multipliers[self._held] = 0
        return gradient + self._columns @ multipliers

    def _noise(self, gradient: Array) -> float:
        return float(_NOISE * max(np.abs(gradient).max(), np.abs(self._multipliers).max()))

    def _balancing(self, slope: Array) -> Array:
        """The multipliers of the held rows that cancel the most of a slope."""
        if not (count := len(self._held)):
            return slope[:0]
        return -solve_triangular(self._r[:count], slope @ self._q[:, :count], check_finite=False)

    def _balance(self, x: Array, gradient: Array, lam: float) -> Array:
        """Return the least slope that multipliers within their bounds can leave."""
        bounds, is_open = self._bounds(lam), self._stand_at(x) & ~self._is_wall
        for _ in range(self._most_pivots):
            slope, held = self._slope(gradient, lam), np.array(self._held, np.intp)
            wanted, now = self._balancing(slope), self._share[held]
            shares = np.divide(wanted, bounds[held], out=np.zeros(len(held)), where=bounds[held] > 0)
            if len(over := np.flatnonzero(np.abs(shares) > 1)):
                ways = (np.sign(shares[over]) - now[over]) / (shares[over] - now[over])
                self._share[held] = (now + ways.min() * (shares - now)).clip(-1, 1)
                self._share[held[at := over[ways.argmin()]]] = np.sign(shares[over[ways.argmin()]])
                self._let_go(int(at))
                continue
            self._share[held], slope = shares, self._null @ (slope @ self._null)
            self._multipliers = self._share * bounds
            self._multipliers[held] = wanted
            pulls = self._rows @ slope
            gains = np.abs(pulls) * (is_open & (self._share * np.sign(pulls) > -1))
            if not gains.max() > max(1e-8 * np.linalg.norm(slope), self._noise(gradient)):
                break
            self._hold(int(gains.argmax()))
        return slope

    # The steps

    def _newton(self, hessian: Array, slope: Array) -> Array:
        """With damping, a singular Hessian gives a long step along its null space."""
        reduced, size = self._null.T @ hessian @ self._null, hessian.diagonal().max() or 1.0
        for damping in size * np.logspace(-10, -2, 3) if len(reduced) else ():
            _, step, failed = lapack.dposv(reduced + damping * np.eye(len(reduced)), slope @ self._null)
            if not failed:
                return -self._null @ step
        return 0 * slope

    def _travel(self, x: Array, direction: Array, slope: float, bend: float, lam: float) -> tuple[float, bool]:
        """How far the objective falls along a direction, and whether it meets no kink on the way."""
        if not slope < 0:
            return 0.0, True
        values, rates = self._values(x), self._rows @ direction
        kinks = np.flatnonzero(values * rates < 0)
        times = -values[kinks] / rates[kinks]
        kinks, times = kinks[order := times.argsort()], times[order]
        jumps = 2 * self._bounds(lam)[kinks] * np.abs(rates[kinks])
        after = slope + bend * times + jumps.cumsum()
        passed = int(np.append(after >= 0, True).argmax())
        if passed < len(kinks) and after[passed] < jumps[passed]:
            return float(times[passed]), False
        return (-(slope + jumps[:passed].sum()) / bend if bend > 0 else 0.0), not passed
