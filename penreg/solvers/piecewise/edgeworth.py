"""Edgeworth's coordinate descent on the working set, as a start for the pivots."""

import numpy as np

from penreg._compiled.simplex.edgeworth import Edgeworth
from penreg._compiled.simplex.tableau import CEILING
from penreg.parallel import checkpoint
from penreg.solvers.piecewise.working import PivotSet

# Coordinate steps end in a slow seesaw, which a few pivots cut short.
SWEEPS = 3
GREEDY_STEPS = 20


def edgeworth(work: PivotSet, lam: float, *, greedy: bool) -> None:
    """Take weighted-median steps, with the ceiling as a bound, and restart the working set where they end."""
    slots = work.slots[1:].copy()
    if not len(slots):
        return
    reach = slots["capped"] * work.slots["value"][CEILING]
    slots["lower"] -= reach
    slots["upper"] += reach
    descent = Edgeworth(work.block[:, 1:], slots, work.residual(), work.rows.above, work.rows.below, lam)
    for _ in range(GREEDY_STEPS if greedy else SWEEPS):
        checkpoint()
        if not (descent.greedy() if greedy else descent.cycle()):
            break
    coef, members = work.coef(), work.members
    if not np.allclose(slots["value"], coef[members], rtol=1e-12, atol=0):
        coef[members] = slots["value"]
        work.restart(coef)
        work.admit(np.setdiff1d(members, work.members))
