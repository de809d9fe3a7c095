"""Checking the columns outside the working set, while reading X as seldom as possible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from penreg._compiled.screen import largest_products
from penreg.arrays import Array
from penreg.columns import Columns
from penreg.lazy import lazy

_FEWEST_COLUMNS = 1000  # for fewer, a sketch costs as much as the products that it saves
_MOST_DIRECTIONS = 24
_SLACK = 0.08  # of lam: how near to entering a column must come to be computed exactly
_AFFORDABLE = 0.04  # the share of columns that costs as much to compute for a batch as a new pass does


class Sketch(NamedTuple):
    """Estimates of all gradients at each point of a batch, as `along` @ `products`, which is never formed.

    `along` is shaped (points, outputs, directions), and `products` (directions, columns).
    """

    along: Array
    products: Array

    def at(self, point: int) -> Array:
        return np.einsum("kd,dj->kj", self.along[point], self.products).ravel()

    def largest(self, lams: Array) -> Array:
        """The largest |gradient| / lam over the points, shaped (outputs, columns)."""
        return largest_products(self.along / lams[:, None, None], self.products)


class Screen:
    """Bounds the gradients of all columns, for a batch of score vectors.

    The scores along a path lie near a space of few dimensions. So the products of X with a few directions are kept,
    each score is split into its part along them and a remainder, and by Cauchy and Schwarz the remainder changes no
    column's gradient by more than the two lengths' product. X is read again only when that bound rules out too little.
    """

    def __init__(self, columns: Columns, share: Array, threshold: Callable[[], float]) -> None:
        self.columns, self._share, self._find_threshold = columns, share, threshold
        self.sketches = columns.is_costly_to_pass and columns.p >= _FEWEST_COLUMNS
        self.directions, self.products = np.empty((0, columns.n)), np.empty((0, columns.p + 1))

    @lazy
    def threshold(self) -> float:
        """A typical column's |gradient| / lam at entry, per unit of its length."""
        return self._find_threshold()

    @lazy
    def root(self) -> Array:
        return np.sqrt(self._share)

    @lazy
    def inverse_root(self) -> Array:
        return np.divide(1, self.root, out=np.zeros(self.columns.n), where=self.root > 0)

    @lazy
    def rounding(self) -> Array:
        """BLAS multiplies before it centres, which costs digits in proportion to a column's mean."""
        columns = self.columns
        return 1e-14 * (columns.length + np.append(np.abs(columns.centre) / columns.scale, 0))

    def suspects(
        self, scores: Array, lams: Array, outside: Array, may_enter: Callable[[Array], Array]
    ) -> tuple[Sketch, Array]:
        """Return estimates of the gradients, and a mask of the coordinates `outside` that they do not rule out.

        `scores` is shaped (points, outputs, rows). `may_enter` takes a bound on each coordinate's |gradient| / lam over
        all points, and returns the mask.
        """
        points, outputs, n = scores.shape
        if not self.sketches:
            along = np.eye(points * outputs).reshape(points, outputs, -1)
            exact = Sketch(along, self.columns.precise_products(scores.reshape(-1, n)))
            return exact, may_enter(exact.largest(lams).ravel()) & outside
        relative = (scores * self.inverse_root).reshape(-1, n)
        relative /= lams.repeat(outputs)[:, None]
        size = np.sqrt(np.einsum("ij,ij->i", relative, relative).max())

        def judge(along: Array, slack: float) -> tuple[Sketch, Array]:
            sketch = Sketch(along.reshape(points, outputs, -1) * lams[:, None, None], self.products)
            bound = sketch.largest(lams)
            bound += slack * self.columns.length
            bound += size * self.rounding
            return sketch, may_enter(bound.ravel()) & outside

        along, remainder, slack = self._split(relative)
        if slack < 0.8 * self.threshold:
            sketch, mask = judge(along, slack)
            if slack <= _SLACK * self.threshold or np.count_nonzero(mask) <= _AFFORDABLE * len(mask):
                return sketch, mask
        if len(self.directions) > _MOST_DIRECTIONS * outputs:
            self.directions, self.products, remainder = self.directions[:0], self.products[:0], relative
        self._learn(remainder)
        along, _, slack = self._split(relative)
        return judge(along, slack)

    def remember(self, scores: Array, gradients: Array) -> None:
        """Start from the first score vectors, whose products with all columns are known."""
        if self.sketches and len(scores) == 1 and (length := np.linalg.norm(scores[0] * self.inverse_root)) > 0:
            self.directions, self.products = scores * self.inverse_root / length, gradients / length

    def _split(self, vectors: Array) -> tuple[Array, Array, float]:
        along = vectors @ self.directions.T
        remainder = vectors - along @ self.directions
        return along, remainder, float(np.sqrt(np.einsum("ij,ij->i", remainder, remainder).max()))

    def _learn(self, remainder: Array) -> None:
        """Add the fewest principal directions that leave every remainder within the slack."""
        squares, mixes = np.linalg.eigh(remainder @ remainder.T)
        left = np.cumsum(squares * mixes**2, axis=1).max(axis=0)  # the longest remainder, if those after are added
        keep = (left > (_SLACK * self.threshold / 2) ** 2) & (squares > 1e-12 * squares[-1])
        new = (mixes[:, keep] / np.sqrt(squares[keep])).T @ remainder
        self.directions = np.vstack([self.directions, new])
        self.products = np.vstack([self.products, self.columns.products(new * self.root)])
