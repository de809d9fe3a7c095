"""Exact minima at any sequence of lam: pivots on a working set, which grows until no column violates optimality."""

from collections.abc import Sequence

import numpy as np

from penreg.sample import Array
from penreg.solvers.columns import Columns
from penreg.solvers.piecewise.certificate import certify
from penreg.solvers.piecewise.edgeworth import edgeworth
from penreg.solvers.piecewise.pool import Pool
from penreg.solvers.piecewise.program import Loss, Minimum, Norm
from penreg.solvers.piecewise.working import WorkingSet

FEW_COLUMNS = 64  # so few are all admitted at once, and for good
NEWCOMERS = 24
LONGEST_BATCH = 50
BATCH_ENTRIES = 2**22
EXCESS_ROUNDING = 2e-12
CERTIFIED = 1e-10
RESTARTS = 2
POOLED_TRIES = 4
# A failed check wastes the pivots since the last one, so they may cost only a few passes over the data.
EFFORT_PER_ENTRY = 16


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
        self.work = WorkingSet(columns, loss, norm, norm.origin if start is None else start)
        self.tolerance = EXCESS_ROUNDING * np.maximum(loss.above, loss.below).sum()
        self.few = len(self.work.outsiders()) <= FEW_COLUMNS
        self.pool = Pool(columns, not (self.few or norm.linf))  # under a ceiling, too many columns move at once
        self.expected_lam = np.inf
        self.batch = int(np.clip(BATCH_ENTRIES // (columns.n + columns.p), 1, LONGEST_BATCH))

    def reweigh(self, norm: Norm) -> None:
        """Go on with other l1 weights."""
        self.norm = norm
        self.work.reweigh(norm)

    def solve(self, lam: float) -> Minimum:
        return self.advance(np.array([lam], float))[0]

    def advance(self, lams: Array) -> list[Minimum]:
        """Solve the first few lam against the pool, and again those that fail the check on all columns."""
        pooled = len(self.pool.indices) > 0
        lams = lams[: 1 if self.pool.size and not pooled else self.batch]
        minima = self._visit(lams, pooled, self.work.effort + EFFORT_PER_ENTRY * self.columns.n * self.columns.p)
        for tries_left in reversed(range(POOLED_TRIES if pooled else 0)):
            failed = [k for k in reversed(range(len(minima))) if not minima[k].optimality <= CERTIFIED]
            if not failed:
                break
            for k, minimum in zip(failed, self._visit(lams[failed], tries_left > 0, np.inf), strict=True):
                minima[k] = minimum
        return minima

    def _visit(self, lams: Array, pooled: bool, most_effort: float) -> list[Minimum]:
        """Minimize at each lam until the effort is spent, and certify them all with one pass over the data."""
        coefs, duals = np.empty((len(lams), self.columns.p + 1)), np.empty((len(lams), self.columns.n))
        seen = []
        for k, lam in enumerate(lams):
            seen.append(self._minimize(lam, pooled))
            coefs[k], duals[k] = self.work.coef(), self.work.full_dual()
            if pooled and self.work.effort > most_effort:
                break
        lams, coefs, duals = lams[: len(seen)], coefs[: len(seen)], duals[: len(seen)]
        pulls = self.columns.precise_products(duals) if any(pull is None for pull in seen) else np.array(seen)
        minima = certify(self.columns, self.loss, self.norm, lams, coefs, duals, pulls)
        if lams[-1] != self.expected_lam or not minima[-1].optimality <= CERTIFIED:
            self.expect(minima)
        return minima

    def _minimize(self, lam: float, pooled: bool) -> Array | None:
        """Pivot and admit columns until none violates. Return the pulls on all columns, if they were needed."""
        work = self.work
        if self.steps in ("cyclic", "greedy"):
            edgeworth(work, lam, greedy=self.steps == "greedy")
        rounds = restarts = 0
        while restarts <= RESTARTS:
            if self.few and len(outsiders := work.outsiders()):
                work.admit(outsiders)
            if not work.minimize(lam):
                restarts += 1
                work.restart(np.nan_to_num(work.coef(), posinf=0, neginf=0))
                continue
            if self.few:
                break
            dual = work.full_dual()
            pull = dual @ self.pool.block if pooled else self.columns.precise_products(dual[None])[0]
            newcomers = self._newcomers(work.excess(lam, pull, self.pool.indices if pooled else slice(None)))
            if not len(newcomers):
                return None if pooled else pull
            # Columns shed too eagerly come back without end where the corner is degenerate.
            if rounds == 0 or len(work.members) - work.simplex.n_free > 2 * work.n + 256 + 4 * rounds:
                work.shed(lam, len(newcomers))
            work.admit(self.pool.indices[newcomers] if pooled else newcomers)
            rounds += 1
        return None

    def _newcomers(self, excess: Array) -> Array:
        """Where the excess is largest, even if not yet positive; nowhere if no column violates."""
        if not excess.max() > self.tolerance:
            return np.empty(0, np.intp)
        count = min(NEWCOMERS + self.work.simplex.n_free // 8, len(excess))
        best = np.argpartition(excess, -count)[-count:]
        return best[excess[best] > -np.inf]

    def expect(self, minima: Sequence[Minimum]) -> None:
        """Fill the pool with the columns that came nearest to entering at these points."""
        self.expected_lam = minima[-1].lam
        if self.pool.size:
            picks = {0, len(minima) // 2, len(minima) - 1}
            scores = np.max([self.work.excess(minima[k].lam, minima[k].pull) for k in picks], axis=0)
            scores[self.work.members] = np.inf
            self.pool.refill(scores)
