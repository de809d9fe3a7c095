"""The rows of positive weight, ordered so that pivots need look only at those near their kinks."""

import numpy as np

from penreg.arrays import Array
from penreg.solvers.piecewise.program import Loss

NEAR_ROWS_PER_SLOT = 12
FEWEST_NEAR = 500


class RowStates:
    """The state of each row, as the compiled code keeps it.

    On tall data most rows stay on their side from one lam to the next, and count only through their fixed duals (as in
    Portnoy and Koenker's preprocessing). All rows are measured again before a corner is accepted.
    """

    def __init__(self, loss: Loss, eta: Array) -> None:
        self.indices = np.flatnonzero(loss.above + loss.below > 0)
        self.table = np.zeros((6, len(self.indices)))
        self.target, self.above, self.below, self.dual, self.side, self.gap = self.table
        self.table[:3] = (loss.target - eta)[self.indices], loss.above[self.indices], loss.below[self.indices]
        self.dual[:], self.side[:] = -self.below, 1
        self.wanted = 0.0

    def bring_near(self, block: Array, owner: Array, growth: float) -> int:
        """Move the nearest rows to the front, here and in `block` and `owner`, and return how many they are.

        `growth` scales the number taken last time.
        """
        n = len(self.indices)
        self.wanted = min(max(growth * self.wanted, FEWEST_NEAR, NEAR_ROWS_PER_SLOT * block.shape[1]), n)
        count = n if 2 * self.wanted > n else int(self.wanted) + np.count_nonzero(self.gap < 1e-100)
        if 2 * count > n:
            return n
        near = self.gap <= np.partition(self.gap, count)[count]
        count = int(np.count_nonzero(near))
        leaving, coming = np.flatnonzero(~near[:count]), count + np.flatnonzero(near[count:])
        old, new = np.concatenate([leaving, coming]), np.concatenate([coming, leaving])
        self.indices[new], self.table[:, new], block[new] = self.indices[old], self.table[:, old], block[old]
        moved = np.isin(owner, coming)
        owner[moved] = leaving[coming.searchsorted(owner[moved])]
        return count
