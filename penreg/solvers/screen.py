"""Checking the columns outside the working set, while reading X as seldom as possible."""

from collections.abc import Callable

import numpy as np

from penreg.sample import Array
from penreg.solvers.columns import Columns

_FEWEST_COLUMNS = 1000  # for fewer, a sketch costs as much as the products that it saves
_MOST_DIRECTIONS = 24
_SLACK = 0.08  # of lam: how near to entering a column must come to be computed exactly
_AFFORDABLE = 0.04  # the share of columns that costs as much to compute for a batch as a new pass does


class Screen:
    """Bounds the gradients of all columns, for a batch of score vectors.

    The scores along a path lie near a space of few dimensions. So the products of X with a few directions are kept,
    each score is split into its part along them and a remainder, and by Cauchy and Schwarz the remainder changes no
    column's gradient by more than the two lengths' product. X is read again only when that bound rules out too little.
    """

    def __init__(self, columns: Columns, share: Array, threshold: float = 1.0) -> None:
        self.columns = columns
        self.threshold = threshold  # a typical column's |gradient| / lam at entry, per unit of its length
        self.sketches = columns.is_dense and columns.p >= _FEWEST_COLUMNS
        self.root = np.sqrt(share)
        self.inverse_root = np.divide(1, self.root, out=np.zeros(columns.n), where=share > 0)
        self.directions, self.products = np.empty((0, columns.n)), np.empty((0, columns.p + 1))
        # BLAS multiplies before it centres, which costs digits in proportion to a column's mean.
        self.rounding = 1e-14 * (columns.length + np.append(np.abs(columns.centre) / columns.scale, 0))

    def suspects(
        self, scores: Array, lams: Array, outside: Array, may_enter: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Return estimates of the gradients, and a mask of the coordinates `outside` that they do not rule out.

        `scores` is shaped (points, outputs, rows), and the estimates (points, coordinates). `may_enter` takes a bound
        on each coordinate's |gradient| / lam over all points, and returns the mask.
        """
        points, outputs, n = scores.shape
        if not self.sketches and self.columns.is_by_column:
            js = np.flatnonzero(outside.reshape(outputs, -1).any(axis=0))
            exact = np.zeros((points, outputs, self.columns.p + 1))
            exact[..., js] = self.columns.products(scores.reshape(-1, n), js).reshape(points, outputs, -1)
            exact = exact.reshape(points, -1)
            return exact, may_enter(np.abs(exact / lams[:, None]).max(axis=0)) & outside
        relative = (scores * self.inverse_root).reshape(-1, n)
        relative /= lams.repeat(outputs)[:, None]
        size = np.sqrt(np.einsum("ij,ij->i", relative, relative).max())

        def judge(estimates: Array, slack: float) -> tuple[Array, Array]:
            estimates = estimates.reshape(points, outputs, -1)
            bound = np.maximum(estimates.max(axis=0), -estimates.min(axis=0))
            bound += slack * self.columns.length + size * self.rounding
            return estimates.reshape(points, -1), may_enter(bound.ravel()) & outside

        if not self.sketches:
            estimates, mask = judge(self.columns.products(relative * self.root), 0.0)
        else:
            along, remainder, slack = self._split(relative)
            estimates, mask = (
                judge(along @ self.products, slack) if slack < 0.8 * self.threshold else (along, np.ones(1, bool))
            )
            if mask.mean() > _AFFORDABLE and slack > _SLACK * self.threshold:
                if len(self.directions) > _MOST_DIRECTIONS * outputs:
                    self.directions, self.products, remainder = self.directions[:0], self.products[:0], relative
                self._learn(remainder)
                along, _, slack = self._split(relative)
                estimates, mask = judge(along @ self.products, slack)
        estimates *= lams[:, None]
        return estimates, mask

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
