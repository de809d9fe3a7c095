"""Exact minima at any sequence of lam: pivots on a working set, which grows until no column violates optimality."""

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.lazy import lazy
from penreg.solvers.piecewise.certificate import certify
from penreg.solvers.piecewise.edgeworth import edgeworth
from penreg.solvers.piecewise.program import Loss, Minimum, Norm
from penreg.solvers.piecewise.screen import DualScreen
from penreg.solvers.piecewise.working import PivotSet

FEW_COLUMNS = 64  # so few are all admitted at once, and for good
MANY_COLUMNS, MANY_ENTRIES = 1000, 2**19  # for fewer, a screen saves less than it costs
NEWCOMERS = 24
LONGEST_BATCH = 50
BATCH_ENTRIES = 2**20
EXCESS_ROUNDING = 2e-12
RESTARTS = 2


class Minimizer:
    """Minimizes loss + lam·norm, each time from the corner where it last stood.

    Parameters
    ----------
    columns, loss, norm
        The problem.
    start
        Coefficients to begin at.
    steps
        "cyclic" or "greedy" take Edgeworth's coordinate steps before they pivot. Anything else only pivots.
    """

    def __init__(
        self, columns: Columns, loss: Loss, norm: Norm, start: Array | None = None, steps: str = "auto"
    ) -> None:
        self.columns, self.loss, self.norm, self.steps = columns, loss, norm, steps
        self.work = PivotSet(columns, loss, norm, norm.origin if start is None else start)
        self.tolerance = EXCESS_ROUNDING * np.maximum(loss.above, loss.below).sum()
        self.few = len(self.work.outsiders()) <= FEW_COLUMNS
        wide = columns.is_costly_to_pass and columns.p >= MANY_COLUMNS and columns.n * columns.p >= MANY_ENTRIES
        # Only an L1 term rules columns out. Under a ceiling many pulls are summed, so all must be exact.
        self.screens = wide and norm.l1.any() and not norm.linf
        self.pull: Array | None = None  # at the last minimum
        self.batch = int(np.clip(BATCH_ENTRIES // (columns.n + columns.p), 1, LONGEST_BATCH))

    def reweigh(self, norm: Norm) -> None:
        """Go on with other l1 weights."""
        self.norm = norm
        self.work.reweigh(norm)

    def solve(self, lam: float) -> Minimum:
        return self.advance(np.array([lam], float))[0]

    def advance(self, lams: Array) -> list[Minimum]:
        """Minimize at the first few lam, and certify them on all columns."""
        lams = lams[: self.batch]
        coefs, duals = np.empty((len(lams), self.columns.p + 1)), np.empty((len(lams), self.columns.n))
        seen = []
        for k, lam in enumerate(lams):
            self.pull = self._minimize(lam)
            seen.append(self.pull)
            coefs[k], duals[k] = self.work.coef(), self.work.full_dual()
            if self.work.simplex.n_free >= self.work.n and not self.norm.l2.any():  # interpolation may end a path
                break
        lams, coefs, duals = lams[: len(seen)], coefs[: len(seen)], duals[: len(seen)]
        known = [pull for pull in seen if pull is not None]
        pulls = known if len(known) == len(lams) else self.columns.precise_products(duals)
        return certify(self.columns, self.loss, self.norm, lams, coefs, duals, pulls)

    def _minimize(self, lam: float) -> Array | None:
        """Pivot and admit columns until none violates. Return the pulls on all columns, if they were needed."""
        work = self.work
        if self.steps in ("cyclic", "greedy"):
            edgeworth(work, lam, greedy=self.steps == "greedy")
        rounds = restarts = 0
        # The last minimum's pulls foretell most newcomers, and pivots taken without them would be taken again.
        if self.pull is not None and len(newcomers := self._newcomers(work.excess(lam, self.pull))):
            work.shed(lam, len(newcomers))
            work.admit(newcomers)
            rounds += 1
        while restarts <= RESTARTS:
            if self.few and len(outsiders := work.outsiders()):
                work.admit(outsiders)
            if not work.minimize(lam):
                restarts += 1
                work.restart(np.nan_to_num(work.coef(), posinf=0, neginf=0))
                continue
            if self.few:
                break
            pull = self._pulls(lam)
            newcomers = self._newcomers(work.excess(lam, pull))
            if not len(newcomers):
                if self.screens:  # members have no limits, so the screen has proved nothing about them
                    pull[work.members] = self.columns.products(work.full_dual()[None], work.members.copy())[0]
                return pull
            # Columns shed too eagerly come back without end where the corner is degenerate.
            if rounds == 0 or len(work.members) - work.simplex.n_free > 2 * work.n + 256 + 4 * rounds:
                work.shed(lam, len(newcomers))
            work.admit(newcomers)
            rounds += 1
        return None

    @lazy
    def _screen(self) -> DualScreen:
        return DualScreen(self.columns)

    def _pulls(self, lam: float) -> Array:
        """At lam = 0 no column could be ruled out, and all pulls are exact."""
        dual = self.work.full_dual()
        if self.screens and lam > 0:
            return self._screen.pulls(dual, *self.work.limits(lam))
        return self.columns.precise_products(dual[None])[0]

    def _newcomers(self, excess: Array) -> Array:
        """Where the excess is largest, even if not yet positive; nowhere if no column violates."""
        if not excess.max() > self.tolerance:
            return np.empty(0, np.intp)
        count = min(NEWCOMERS + self.work.simplex.n_free // 5, len(excess))
        best = np.argpartition(excess, -count)[-count:]
        return best[excess[best] > -np.inf]
