"""Proving that most columns of wide data cannot enter, without reading them."""

import numpy as np

from penreg._compiled.simplex.screen import Intervals
from penreg.arrays import Array
from penreg.columns import Columns
from penreg.parallel import checkpoint

CACHED_ENTRIES = 2**16
ALIGNMENT = 64  # padded to whole vector registers, short columns are multiplied much faster
MOST_DOUBTFUL = 0.2  # for a larger share of the columns, one pass beats picking them out
REMEMBERED = 32
HALF_STEP = 0.5001  # with room for the rounding errors of floating point
LARGEST_LEVEL, LARGEST_DUAL_LEVEL = 127, 32767


class DualScreen:
    """Finds each column's pull only as precisely as it takes to see that the column stays out.

    First by Cauchy and Schwarz's bound, from the dual at which the column was last read. If that leaves a doubt, from
    a copy of the column in single bytes, whose error is bounded too. If that still does, from the column itself.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns, self.padded = columns, -(-columns.n // ALIGNMENT) * ALIGNMENT
        self.intervals = Intervals(columns.p + 1, self.padded)
        count = max(CACHED_ENTRIES // columns.n, 16)
        for first in range(0, columns.p + 1, count):
            checkpoint()
            self.intervals.store(columns.block(np.arange(first, min(first + count, columns.p + 1))), first)
        self.duals, self.stamp = np.zeros((REMEMBERED, columns.n)), -1

    def pulls(self, dual: Array, low: Array, high: Array) -> Array:
        """Return dual @ Z. A pull that is proved to be in [low, high] is only an estimate, in that same range."""
        limits = low, high
        pulls, doubtful = self.intervals.carry_over(*self._remember(dual), limits)
        doubtful = self.intervals.measure(doubtful, *self._rounded(dual), self.stamp, limits, pulls)
        if len(doubtful) > MOST_DOUBTFUL * len(pulls):
            return self.columns.precise_products(dual[None])[0]
        pulls[doubtful] = self.columns.products(dual[None], doubtful)[0]
        return pulls

    def _remember(self, dual: Array) -> tuple[Array, Array]:
        """Put a dual in the oldest one's place. Return its nearest multiple of each earlier one, and the distance."""
        self.stamp = (self.stamp + 1) % REMEMBERED
        squares = np.einsum("ij,ij->i", self.duals, self.duals)
        along = self.duals @ dual / np.where(squares > 0, squares, 1)
        distance = np.linalg.norm(dual - along[:, None] * self.duals, axis=1)
        self.duals[self.stamp], distance[self.stamp] = dual, np.nan  # fails every test, so what rested on it is renewed
        return along, distance

    def _rounded(self, dual: Array) -> tuple[Array, float, float]:
        """The dual in whole units, that unit, and by how many of its steps a column's product with it may be off."""
        unit = np.abs(dual).max() / LARGEST_DUAL_LEVEL or 1.0
        vector = np.zeros(self.padded, np.int16)
        vector[: len(dual)] = whole = np.rint(dual / unit)
        return vector, unit, HALF_STEP * np.abs(dual).sum() + LARGEST_LEVEL * np.abs(dual - unit * whole).sum()
