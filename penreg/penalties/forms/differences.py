"""The sizes of any linear combinations of the coefficients, such as differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from penreg._compiled.differences import Delegated, Network
from penreg._compiled.flows import Flows
from penreg.arrays import Array
from penreg.families.coordinates import Coordinates
from penreg.lazy import lazy
from penreg.penalties.forms.active_rows import ZERO, ActiveRows
from penreg.penalties.forms.base import Form
from penreg.penalties.forms.null_spaces import are_edges, clusters, ends_of, normalized, null_space

_MOST_CUTS = 200


@dataclass(frozen=True, eq=False)
class Differences(Form):
    """Σ weights |rows @ b|, where no row is empty. A row of infinite weight is a *wall*: it is 0 at any λ.

    If every row is a coefficient or the difference of two, they form a network, and `weights` hold their sizes.
    """

    rows: sparse.csr_array
    weights: Array
    unit: Array  # each coordinate's standard deviation

    gram_reach = 6.0  # a sweep asks for every slope, and moves few

    @classmethod
    def of(cls, excluded: Array, rows: sparse.csr_array, weights: Array, unit: Array) -> Self:
        """The coordinates that are `excluded` leave the rows."""
        rows = sparse.csr_array(rows @ sparse.diags_array(1.0 * ~excluded))
        rows.eliminate_zeros()
        rows.sort_indices()
        counts = (np.diff(rows.indptr) > 0) & (weights > 0)
        rows, weights = rows[counts], weights[counts]
        return cls(_touched(rows[np.isfinite(weights)]), excluded, rows, weights, unit)

    def take(self, coordinates: Array) -> Self:
        return self.of(self.excluded[coordinates], self.rows[:, coordinates], self.weights, self.unit[coordinates])

    @lazy
    def is_network(self) -> bool:
        return bool(are_edges(self.rows).all())

    @property
    def needs_gram(self) -> bool:  # type: ignore[override]
        return not self.is_network

    @lazy
    def _ends(self) -> tuple[Array, Array]:
        return ends_of(self.rows)

    def zeros(self, b: Array) -> Array:
        """A mask of the rows at 0."""
        if self.is_network:
            return self.rows @ b == 0
        x = b * self.unit
        return np.isinf(self.weights) | (np.abs(normalized(self.rows, self.unit)[0] @ x) <= ZERO * np.abs(x).max())

    # For the path

    def always_in(self) -> Array:
        return ~self.excluded

    @lazy
    def loose(self) -> Array:
        return (np.diff(null_space(self.rows, self.unit).indptr) > 0) & ~self.excluded

    def lam_max(self, gradient: Array) -> float:
        """A direction that betters the null fit bounds it from below, and the best at that bound gives the next."""
        lam, solver = 0.0, self._flows() if self.is_network else ActiveRows(self.rows, self.weights, self.unit)
        gradient = gradient * ~self.excluded
        for _ in range(_MOST_CUTS):
            way = solver.way_out(gradient, lam)
            size = np.abs(self.rows @ way)[moves := ~self.zeros(way)] @ self.weights[moves]
            if not (size > 0 and (bound := -(gradient @ way) / size) > lam * (1 + 1e-12)):
                break
            lam = float(bound)
        return lam

    def _flows(self) -> Any:
        (tails, heads), size = self._ends, len(self.unit)
        weights, is_pair = self.weights * np.abs(self.rows.data[self.rows.indptr[:-1]]), heads < size
        ground = np.bincount(tails[~is_pair], weights[~is_pair], size).astype(float)
        return Flows(self.unit, ground, tails[is_pair], heads[is_pair], weights[is_pair])

    def kernel(self, unit: Array, state_size: int, loss_curvature: Callable[[], Array], relax: Any = None) -> Any:
        return Network(self._flows()) if self.is_network else Delegated(unit, ActiveRows(self.rows, self.weights, unit))

    # For degrees of freedom and standard errors

    def slope(self, b: Array, lam: float, loss_curvature: Callable[[], Array]) -> Array:
        """Only where it is 0 does it mean anything."""
        return lam * ~self.loose

    def face(self, b: Array) -> sparse.csr_array | None:
        return null_space(self.rows[zeros], self.unit) if (zeros := self.zeros(b)).any() else None

    @lazy
    def _are_independent(self) -> bool:
        return self.rows.shape[0] + null_space(self.rows, self.unit).shape[1] == len(self.unit)

    def ties(self, b: Array) -> Array:
        return np.array([self.estimated(one).sum() - self._dimension(one) for one in b], int)

    def _dimension(self, b: Array) -> int:
        zeros, is_out = self.zeros(b), ~self.estimated(b)
        if self.is_network:
            labels = clusters(self._ends[0][zeros], self._ends[1][zeros], len(b))
            return len(np.unique(labels[(labels >= 0) & ~is_out]))
        if self._are_independent:
            return int(len(b) - zeros.sum() - (is_out & ~_touched(self.rows)).sum())
        face = self.take(np.flatnonzero(~is_out)).face(b[~is_out])
        return int((~is_out).sum()) if face is None else face.shape[1]

    def shiftable(self, outputs: int) -> Array:
        return np.logical_and.reduce((self.free & ~_touched(self.rows)).reshape(outputs, -1))

    def fixed_shifts(self, b: Array, active: Array, coordinates: Coordinates) -> int:
        columns = np.flatnonzero(coordinates.table(active).all(axis=0))
        together = sparse.vstack([sparse.eye_array(coordinates.width, format="csc")[:, columns]] * coordinates.outputs)
        rows = self.rows[self.zeros(b)] @ together
        shifts = self.of(np.zeros(len(columns), bool), rows, np.ones(rows.shape[0]), self.unit[columns])
        return len(columns) - null_space(shifts.rows, shifts.unit).shape[1]

    def walls(self, b: Array) -> Self | None:
        zeros = self.zeros(b)
        walls = self.of(~self.estimated(b), self.rows[zeros], np.full(zeros.sum(), np.inf), self.unit)
        return walls if walls.rows.shape[0] else None


def _touched(rows: sparse.csr_array) -> Array:
    return np.bincount(rows.indices, minlength=rows.shape[1]) > 0
