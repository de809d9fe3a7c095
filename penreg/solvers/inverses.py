"""J⁻¹, for J = H + the penalty's curvature: directly, or through the rows when they are fewer than the columns."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import block_diag, lapack

from penreg.arrays import Array
from penreg.columns import Columns, plain_columns
from penreg.families import Curvature
from penreg.families.coordinates import Coordinates
from penreg.lazy import lazy
from penreg.solvers.products import hessian, split

_SINGULAR = 1e-14


def pseudo_inverse(matrix: Array, length: Array, nullity: int = 0) -> tuple[Array, Array]:
    """Return the inverse of a symmetric matrix on columns of the given lengths, and a mask of undetermined rows.

    The matrix is expected to lack `nullity` ranks, which make no row undetermined.
    """
    determined = np.zeros(len(matrix), bool)
    if not len(matrix):
        return matrix, determined
    if not np.isfinite(matrix.diagonal()).all():
        return np.full(matrix.shape, np.nan), ~determined
    if not nullity and (matrix.diagonal() > 0).all():
        size = np.sqrt(matrix.diagonal())
        factor, failed = lapack.dpotrf(matrix / np.outer(size, size), lower=True)
        if not failed and factor.diagonal().min() ** 2 > _SINGULAR * len(matrix) ** 0.5 / 4:
            lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
            return (lower + np.tril(lower, -1).T) / np.outer(size, size), determined
    squares, axes = np.linalg.eigh(matrix / np.outer(length, length))
    null = squares <= _SINGULAR * len(matrix) ** 0.5 * squares[-1]
    null[:nullity] = True
    inverse = (axes[:, ~null] / squares[~null]) @ axes[:, ~null].T / np.outer(length, length)
    return inverse, ((axes[:, null] ** 2).sum(axis=1) > 1e-8 if null.sum() > nullity else determined)


def open_directions(matrix: Array, inverse: Array, length: Array, undetermined: Array) -> Array:
    """Columns that span the null space of `matrix`, from what `pseudo_inverse` returned. None is longer than 1."""
    gaps = np.eye(len(matrix))[:, undetermined] - inverse @ matrix[:, undetermined]
    return gaps * undetermined[:, None] / length[undetermined]


class Inverse(ABC):
    open_directions: Array | None = None  # columns that span the moves which J cannot tell from none

    @abstractmethod
    def times(self, matrix: Array) -> Array:
        """J⁻¹ @ matrix."""

    @abstractmethod
    def trace(self) -> float:
        """tr(J⁻¹ H)."""


class DirectInverse(Inverse):
    """With `collapse`, a matrix T, the coefficients are T c and the inverse is T (Tᵀ J T)⁻¹ Tᵀ."""

    def __init__(self, information: Array, bend: Array, length: Array, nullity: int, collapse: Array | None) -> None:
        self.information = information
        whole = information + (np.diag(bend) if bend.ndim == 1 else bend) if bend.any() else information
        if collapse is not None:
            whole, length = collapse.T @ whole @ collapse, length @ abs(collapse)
        inverse, undetermined = pseudo_inverse(whole, length, nullity)
        self.collapse, self.collapsed = collapse, inverse
        self.undetermined = int(undetermined.sum())
        if self.undetermined:
            directions = open_directions(whole, inverse, length, undetermined)
            self.open_directions = directions if collapse is None else collapse @ directions

    @lazy
    def matrix(self) -> Array:
        return self.collapsed if self.collapse is None else self.collapse @ self.collapsed @ self.collapse.T

    def times(self, matrix: Array) -> Array:
        return self.matrix @ matrix

    def trace(self) -> float:
        return float(np.vdot(self.matrix, self.information))


class WideInverse(Inverse):
    """Woodbury's identity for H = AᵀA, A = root @ Z, and a diagonal `bend` that is 0 on a few free coordinates only.

    `memo` keeps Z diag(1 / bend) Zᵀ, which along a ridge path changes by a factor alone.
    """

    def __init__(
        self, columns: Columns, curvature: Curvature, coordinates: Array, bend: Array, memo: dict[bytes, Array]
    ) -> None:
        self.columns, self.outputs = columns, len(curvature.diagonal)
        self.coordinates, self.free = coordinates, bend == 0
        self.softness = np.divide(1, bend, out=np.zeros(len(bend)), where=~self.free)
        self.root = curvature_root(curvature)
        shape = self.softness / self.softness.max()
        key = coordinates.tobytes() + shape.astype(np.float32).tobytes()
        if key not in memo:
            memo.clear()
            memo[key] = self._row_products(shape)
        inner = np.eye(len(self.root)) + self.softness.max() * (self.root @ memo[key] @ self.root.T)
        self.inner_inverse = pseudo_inverse(inner, np.ones(len(inner)))[0]
        self.on_free = self.root @ self.rows(self.free).T
        self.reduced = self.inner_inverse @ self.on_free
        length = columns.length[split(columns, coordinates[self.free])[1]]
        self.free_inverse = pseudo_inverse(self.on_free.T @ self.reduced, length)[0]

    def rows(self, chosen: Array | slice = slice(None)) -> Array:
        """Zᵀ for the chosen coordinates, with a column for each output and row."""
        outputs, js = split(self.columns, self.coordinates[chosen])
        out = np.zeros((len(js), self.outputs, self.columns.n))
        out[np.arange(len(js)), outputs] = self.columns.block(js).T
        return out.reshape(len(js), self.outputs * self.columns.n)

    def _row_products(self, weights: Array) -> Array:
        outputs, js = split(self.columns, self.coordinates)
        blocks = np.zeros((self.outputs, self.columns.n, self.columns.n))
        for output, block in enumerate(blocks):
            own = np.flatnonzero(outputs == output)
            for part in np.array_split(own, 1 + len(own) // 2048):
                Z = self.columns.block(js[part]) * np.sqrt(weights[part])
                block += Z @ Z.T
        return block_diag(*blocks)

    def times(self, matrix: Array) -> Array:
        Z = self.rows()
        pushed = self.root @ (Z.T @ (self.softness[:, None] * matrix))
        on_free = self.free_inverse @ (matrix[self.free] - self.reduced.T @ pushed)
        out = matrix - Z @ (self.root.T @ (self.inner_inverse @ pushed + self.reduced @ on_free))
        out *= self.softness[:, None]
        out[self.free] = on_free
        return out

    def trace(self) -> float:
        on_free = np.vdot(self.free_inverse, self.reduced.T @ self.reduced)
        return float(len(self.root) - self.inner_inverse.trace() + on_free)


def curvature_root(curvature: Curvature) -> Array:
    """A matrix R for which RᵀR is the curvature by η, with η flattened."""
    if not curvature.is_coupled:
        return np.diag(np.sqrt(curvature.diagonal.ravel()))
    outputs, n = curvature.diagonal.shape
    identity = plain_columns(np.eye(n, order="F"))
    coordinates = Coordinates(n, outputs).of(np.arange(n))
    squares, axes = np.linalg.eigh(hessian(identity, curvature, coordinates))
    return np.sqrt(np.maximum(squares, 0))[:, None] * axes.T
