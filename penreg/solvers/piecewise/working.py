"""The working set: the few columns among which the compiled code pivots, and the state of all the others."""

import numpy as np

from penreg._compiled.simplex.pivot import Outcome, Simplex
from penreg._compiled.simplex.tableau import CEILING, FACE, SLOT, Hold
from penreg.arrays import Array
from penreg.columns import Columns
from penreg.limits import check_size
from penreg.parallel import checkpoint
from penreg.solvers.piecewise.program import Loss, Norm, predictors
from penreg.solvers.piecewise.rows import RowStates

# Pages of the block that are never touched cost nothing, and room to spare saves copying it as it grows.
RESERVED_ENTRIES = 2**25
# Far more pivots for each row and slot than any problem has needed: beyond them rounding has won.
PIVOT_LIMIT = 100


class PivotSet:
    """A corner of the problem, from a given start.

    Columns outside the set keep their value, or their tie to the ceiling. Rows of zero weight are left out.
    """

    def __init__(self, columns: Columns, loss: Loss, norm: Norm, start: Array) -> None:
        self.columns, self.loss, self.norm = columns, loss, norm
        self.n = int(np.count_nonzero(loss.above + loss.below))
        self.store = np.empty((self.n, min(len(start), RESERVED_ENTRIES // self.n) + 1), order="F")
        self.restart(start)

    @property
    def block(self) -> Array:
        return self.store[:, : len(self.slots)]

    @property
    def members(self) -> Array:
        return self.slots["column"][1:]

    def restart(self, start: Array) -> None:
        """Forget the basis, and stand at `start` with no elbows."""
        norm = self.norm
        start = np.clip(start, norm.lower, norm.upper)
        ceiling = norm.ceiling(start)
        self.ties = np.sign(start) * (norm.capped & (np.abs(start) == ceiling))
        self.values = np.where(self.ties == 0, start, 0.0)
        self.holds = np.select(
            [(start == norm.lower) | (self.ties < 0), (start == norm.upper) | (self.ties > 0), start == 0],
            [Hold.LOWER, Hold.UPPER, Hold.ZERO],
            Hold.LOOSE,
        )
        loose = self.holds == Hold.LOOSE
        fixed, tied = predictors(self.columns, np.array([self.values, self.ties]))
        self.rows = RowStates(self.loss, fixed)
        typical = self.loss.typical or np.abs(fixed + ceiling * tied).max()
        self.simplex = Simplex(*self.rows.table, typical)
        self.store[:, CEILING] = tied[self.rows.indices]
        self.slots = self._ceiling_slot(ceiling)
        self.tableau, self.owner, self.free = np.empty((1, 1)), np.array([self.n], np.intp), np.empty(1, np.intp)
        self._attach(0)
        self.reweigh(norm)
        self.admit(np.flatnonzero(loose))

    def _ceiling_slot(self, ceiling: float) -> Array:
        slot = np.zeros(1, SLOT)
        slot["value"], slot["hold"], slot["side"] = ceiling, Hold.LOOSE if ceiling else Hold.LOWER, 1
        slot["upper"] = np.inf if self.norm.linf else 0
        # A little of every capped column's size stays, as does the rounding error of having tied it.
        slot["size"] = np.sqrt(self.columns.length**2 @ (np.abs(self.ties) + 1e-6 * self.norm.capped)) or 1
        return slot

    def reweigh(self, norm: Norm) -> None:
        """Take the l1 weights of a norm that is otherwise the same."""
        self.norm = norm
        self.rise, self.fall = self._outer_slopes(slice(None))
        self.rise[self.members], self.fall[self.members] = np.inf, -np.inf
        self.slots["l1"][1:] = norm.l1[self.members]
        self.slots["l1"][CEILING] = norm.linf + norm.l1 @ np.abs(self._all_ties())

    def _sides(self, j: Array | slice) -> Array:
        return np.where((self.values[j] < 0) | (self.ties[j] < 0) | (self.norm.upper[j] <= 0), -1.0, 1.0)

    def _outer_slopes(self, j: Array | slice) -> tuple[Array, Array]:
        """The penalty's right and left derivatives at columns outside the set."""
        norm, holds = self.norm, self.holds[j]
        slope, pinned = self._sides(j) * norm.l1[j] + norm.l2[j] * self.values[j], norm.lower[j] == norm.upper[j]
        rise = np.where(pinned | (holds == Hold.UPPER), np.inf, slope)
        fall = np.where(pinned | (holds == Hold.LOWER), -np.inf, np.where(holds == Hold.ZERO, -slope, slope))
        return rise, fall

    def limits(self, lam: float, j: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The pulls between which a column outside the set stays where it is; infinite for members."""
        lam = max(lam, 1e-300)  # a wall stays a wall at lam = 0
        return lam * self.fall[j], lam * self.rise[j]

    def excess(self, lam: float, pulls: Array, j: Array | slice = slice(None)) -> Array:
        """How steeply the objective falls along each column outside the set; minus infinity for members."""
        low, high = self.limits(lam, j)
        low -= pulls
        np.subtract(pulls, high, out=high)
        return np.divide(np.maximum(low, high, out=low), self.columns.unit[j], out=low)

    def outsiders(self) -> Array:
        """The columns outside the set that could move."""
        return np.flatnonzero(np.isfinite(self.rise) | np.isfinite(self.fall))

    def _slot_ties(self) -> Array:
        holds = self.slots["hold"]
        return self.slots["capped"] * ((holds == Hold.UPPER) * 1.0 - (holds == Hold.LOWER))

    def _all_ties(self) -> Array:
        ties = self.ties.copy()
        ties[self.members] = self._slot_ties()[1:]
        return ties

    def coef(self) -> Array:
        ceiling = self.slots["value"][CEILING]
        coef = self.values + ceiling * self.ties if ceiling else self.values.copy()
        coef[self.members] = self.slots["value"][1:]
        return coef

    def full_dual(self) -> Array:
        dual = np.zeros(self.columns.n)
        dual[self.rows.indices] = self.rows.dual
        return dual

    def residual(self) -> Array:
        residual = self.rows.target - self.block @ (self.slots["value"] * (self._slot_ties() == 0))
        return np.where(self.rows.side == 0, 0.0, residual)

    def admit(self, j: Array) -> None:
        """Give slots to these columns, held where they are."""
        old, width, n_free = len(self.slots), len(self.slots) + len(j), self.simplex.n_free
        if width > self.store.shape[1]:
            check_size(self.n, width, "the columns at work, which this family needs in full")
            store = np.empty((self.n, min(2 * width, len(self.values) + 1)), order="F")
            store[:, :old], self.store = self.block, store
        block = self.store[:, old:width]
        for first in range(0, len(j), 8):
            part = slice(first, first + 8)
            self.columns.block(j[part]).T.take(self.rows.indices, 1, block[:, part].T, "clip")  # "raise" would buffer
        if self.values[j].any():
            self.rows.target += block @ self.values[j]
        self.slots = np.concatenate([self.slots, self._new_slots(j, block)], dtype=SLOT)
        self.slots["place"][old:] = np.arange(old, width)
        self.rise[j], self.fall[j] = np.inf, -np.inf
        self._make_room(width)
        elbows, at_owners = self._elbows(), np.zeros((old, len(j)))
        at_owners[elbows] = -block[self.owner[elbows]]
        np.matmul(self.tableau[:n_free, :old], at_owners, out=self.tableau[:n_free, old:width])
        self.owner = np.concatenate([self.owner, self.n + np.arange(old, width)])
        self._attach(n_free)

    def _make_room(self, width: int) -> None:
        """The tableau has room to spare, since slots come and go at every lam."""
        if width > len(self.tableau):
            room = 8 * ((width * 5 // 32 + 1) | 1)  # rows an odd number of cache lines apart do not evict each other
            used = np.s_[: self.simplex.n_free, : len(self.owner)]
            old, self.tableau = self.tableau, np.empty((room, room))
            self.tableau[used] = old[used]

    def _new_slots(self, j: Array, block: Array) -> Array:
        norm, slots = self.norm, np.zeros(len(j), SLOT)
        slots["column"], slots["hold"], slots["side"] = j, self.holds[j], self._sides(j)
        slots["value"] = self.values[j] + self.ties[j] * self.slots["value"][CEILING]
        slots["l1"], slots["l2"], slots["capped"] = norm.l1[j], norm.l2[j], norm.capped[j]
        slots["lower"], slots["upper"] = np.where(norm.capped[j], 0.0, [norm.lower[j], norm.upper[j]])
        slots["size"], slots["pull"] = self.columns.length[j], self.rows.dual @ block
        return slots

    def shed(self, lam: float, spare: int) -> None:
        """Keep only the `spare` held columns that are nearest to moving."""
        slots, ties = self.slots, self._slot_ties()
        held = 1 + np.flatnonzero(slots["hold"][1:] < Hold.LOOSE)
        if len(held) <= spare:
            return
        j = slots["column"][held]
        self.holds[j], self.ties[j] = slots["hold"][held], ties[held]
        self.values[j] = slots["value"][held] * (ties[held] == 0)
        self.rise[j], self.fall[j] = self._outer_slopes(j)
        self._drop(held[np.argsort(self.excess(lam, slots["pull"][held], j))[: len(held) - spare]])
        self.rise[self.members], self.fall[self.members] = np.inf, -np.inf

    def _drop(self, leaving: Array) -> None:
        values, n_free = self.values[self.slots["column"][leaving]], self.simplex.n_free
        if values.any():
            self.rows.target -= self.store[:, leaving] @ values
        width = len(self.slots) - len(leaving)
        slots, edges = (_closing_up(len(self.slots), gone) for gone in (leaving, self.slots["place"][leaving]))
        holes = leaving[leaving < width]
        self.store[:, holes] = self.store[:, slots[holes]]
        self.slots, self.owner = self.slots[slots], self.owner[edges]
        holes = np.flatnonzero(edges >= width)
        self.tableau[:n_free, holes] = self.tableau[:n_free, edges[holes]]
        new_edge = np.empty(width + len(leaving), np.intp)
        new_edge[edges] = np.arange(width)
        places, held = self.slots["place"], self.slots["hold"] != Hold.FREE
        places[held] = new_edge[places[held]]
        self.owner[places[held]] = self.n + np.flatnonzero(held)
        self._attach(n_free)

    def _attach(self, n_free: int) -> None:
        free = np.flatnonzero(self.slots["hold"] == Hold.FREE)
        self.free = np.empty(len(self.slots), np.intp)
        self.free[self.slots["place"][free]] = free
        self.simplex.attach(self.block, self.slots, self.tableau, self.owner, self.free, n_free)

    def _elbows(self) -> Array:
        """The edges that rows own."""
        return np.flatnonzero((self.owner != FACE) & (self.owner < self.n))

    def _mend(self) -> None:
        """One step of Newton's iteration for an inverse, which makes the edges keep the elbows again."""
        elbows, n_free = self._elbows(), self.simplex.n_free
        rows, held = self.block[self.owner[elbows]], np.flatnonzero(self.slots["hold"] != Hold.FREE)
        edges = self.tableau[:n_free, : len(self.slots)]
        drift = rows[:, self.free[:n_free]] @ edges
        drift[:, self.slots["place"][held]] += rows[:, held]
        drift[np.arange(len(elbows)), elbows] -= 1
        edges -= edges[:, elbows] @ drift

    def minimize(self, lam: float) -> bool:
        """Pivot to the minimum over the set's columns. Return whether it was reached."""
        self.simplex.begin(lam)
        near = self.rows.bring_near(self.block, self.owner, 0.9)
        while self.simplex.pivots < PIVOT_LIMIT * (self.n + len(self.slots)):
            outcome = self.simplex.run(near)
            checkpoint()
            if outcome == Outcome.DRIFTED:
                self._mend()
            elif outcome == Outcome.ASTRAY:
                near = self.rows.bring_near(self.block, self.owner, 1.6)
            elif outcome != Outcome.PAUSED:
                return outcome == Outcome.OPTIMAL
        return False


def _closing_up(count: int, leaving: Array) -> Array:
    """The indices that stay, with the last of them moved into the holes."""
    order, stays = np.arange(count - len(leaving)), np.ones(count, bool)
    stays[leaving] = False
    order[~stays[: len(order)]] = len(order) + np.flatnonzero(stays[len(order) :])
    return order
