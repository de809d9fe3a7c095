"""The columns likeliest to join the working set, kept at hand so that wide data is read once for several lam."""

import numpy as np

from penreg.sample import Array
from penreg.solvers.columns import Columns
from penreg.solvers.piecewise.program import blocks

CHEAP_ENTRIES = 2**20
FEWEST_COLUMNS = 250


class Pool:
    """A dense copy of a small share of the columns."""

    def __init__(self, columns: Columns, wanted: bool) -> None:
        self.columns = columns
        self.size = pool_size(columns) if wanted else 0
        self.indices = np.empty(0, np.intp)
        self.block = np.empty((columns.n, self.size), order="F")

    def refill(self, scores: Array) -> None:
        """Hold the columns of the highest scores, reading only those that are new."""
        wanted = np.argpartition(scores, -self.size)[-self.size :]
        if not len(self.indices):
            self.indices = np.full(self.size, -1, np.intp)
        places = np.flatnonzero(~np.isin(self.indices, wanted))
        self.indices[places] = np.sort(wanted[~np.isin(wanted, self.indices)])
        for indices, block in blocks(self.columns, self.indices[places]):
            self.block[:, places[: len(indices)]], places = block, places[len(indices) :]


def pool_size(columns: Columns) -> int:
    """How many columns to pool: none if reading them all costs little more."""
    size = int(np.clip(CHEAP_ENTRIES // columns.n, columns.p // 25, columns.p // 4))
    return size if size >= FEWEST_COLUMNS and columns.is_dense else 0
