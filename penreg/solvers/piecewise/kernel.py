"""Ridge with more columns than rows, solved on a square root of the kernel matrix."""

import numpy as np
from scipy.linalg import eigh

from penreg.arrays import Array
from penreg.columns import Columns, scaled_columns
from penreg.lazy import lazy
from penreg.parallel import checkpoint
from penreg.solvers.piecewise.certificate import EXACT, certify
from penreg.solvers.piecewise.minimizer import Minimizer
from penreg.solvers.piecewise.program import Loss, Minimum, Norm, blocks


def ridge_only(norm: Norm) -> Array:
    """Which columns have a ridge term, and no kink or bound."""
    return (norm.l2 > 0) & (norm.l1 == 0) & np.isinf(norm.lower) & np.isinf(norm.upper)


class KernelMinimizer:
    """Replaces the columns of `ridge_only` by at most n that give the same fits at the same penalty."""

    def __init__(self, columns: Columns, loss: Loss, norm: Norm, steps: str = "auto") -> None:
        self.columns, self.loss, self.norm, self.steps = columns, loss, norm, steps
        self.rows = np.flatnonzero(loss.above + loss.below > 0)
        self.ridge = np.flatnonzero(ridge_only(norm))
        movable = (norm.lower != 0) | (norm.upper != 0)
        self.others = np.append(np.flatnonzero((movable & ~ridge_only(norm))[:-1]), columns.p)
        values, vectors = eigh(self._kernel(), overwrite_a=True, driver="evd")
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        self.inverse_root = vectors[:, kept] / np.sqrt(values[kept])
        self.reduced = self._reduce(vectors[:, kept] * np.sqrt(values[kept]))

    def _kernel(self) -> Array:
        kernel = np.zeros((len(self.rows), len(self.rows)))
        for indices, block in blocks(self.columns, self.ridge):
            scaled = block[self.rows] / np.sqrt(self.norm.l2[indices])
            kernel += scaled @ scaled.T
            checkpoint()
        return kernel

    def _reduce(self, root: Array) -> Minimizer:
        norm, loss, rows, others = self.norm, self.loss, self.rows, self.others

        def extended(values: Array, fill: float) -> Array:
            return np.concatenate([np.full(root.shape[1], fill, values.dtype), values[others]])

        matrix = np.asfortranarray(np.hstack([root, self.columns.block(others[:-1])[rows]]))
        zeros, sizes = np.zeros(matrix.shape[1]), np.sqrt(np.mean(matrix**2, axis=0))
        bounds = extended(norm.lower, -np.inf), extended(norm.upper, np.inf)
        small = Norm(extended(norm.l1, 0), extended(norm.l2, 1), *bounds, extended(norm.capped, False))
        used = Loss(loss.target[rows], loss.above[rows], loss.below[rows])
        return Minimizer(scaled_columns(matrix, zeros, zeros + 1, zeros, sizes), used, small, steps=self.steps)

    @lazy
    def direct(self) -> Minimizer:
        """For when the kernel, which squares the columns' condition number, has too few digits."""
        return Minimizer(self.columns, self.loss, self.norm, steps=self.steps)

    def advance(self, lams: Array) -> list[Minimum]:
        minima = self._expand(self.reduced.advance(lams))
        return [minimum if minimum.optimality <= EXACT else self.direct.solve(minimum.lam) for minimum in minima]

    def _expand(self, minima: list[Minimum]) -> list[Minimum]:
        """The same fits as coefficients of the original columns, and certified on those."""
        count, rank = len(minima), self.inverse_root.shape[1]
        small = np.array([minimum.coef for minimum in minima])
        vectors = np.zeros((2 * count, self.columns.n))
        vectors[:count, self.rows] = small[:, :rank] @ self.inverse_root.T
        vectors[count:, self.rows] = [minimum.dual for minimum in minima]
        products = self.columns.precise_products(vectors)
        coefs = np.zeros((count, len(self.norm.l1)))
        coefs[:, self.ridge] = products[:count, self.ridge] / self.norm.l2[self.ridge]
        coefs[:, self.others] = small[:, rank:]
        lams = np.array([minimum.lam for minimum in minima])
        return certify(self.columns, self.loss, self.norm, lams, coefs, vectors[count:], products[count:])
