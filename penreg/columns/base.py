"""The standardized design matrix, which is never formed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from penreg.arrays import Array, Matrix
from penreg.lazy import lazy

CHUNK_VALUES = 1 << 18  # two megabytes of standardized rows at a time

Mixes: TypeAlias = Sequence[tuple[Array, Array]]  # each (js, matrix) replaces Z[:, js] by Z[:, js] @ matrix


class Moments(NamedTuple):
    """Weighted means and standard deviations. Both are NaN or inf for a column that holds such a value."""

    mean: Array
    sd: Array


class Columns(ABC):
    """The columns z[j] = (x[j] - centre[j]) / scale[j] for j < p, and a last column p of ones.

    `unit` is each one's standard deviation, and `length` its root mean square; both are 1 for a constant column.
    """

    # What the solvers plan by
    longest_batch: ClassVar[int]  # how many λ one pass should check
    largest_gram: ClassVar[int]  # that is worth building where residuals will not do
    is_costly_to_pass: ClassVar[bool]  # then a screen repays its upkeep
    has_lanes: ClassVar[bool]  # whether a pass for four vectors costs much less than four passes
    uses_blas: ClassVar[bool]

    def __init__(self, X: Matrix, centre: Array, scale: Array, mean: Array, sd: Array) -> None:
        self.X, self.centre, self.scale, self.mean, self.sd = X, centre, scale, mean, sd
        self.n, self.p = X.shape

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @lazy
    def unit(self) -> Array:
        unit = np.ones(self.p + 1)
        np.divide(self.sd, self.scale, out=unit[:-1], where=self.sd > 0)
        return unit

    @lazy
    def length(self) -> Array:
        return np.hypot(self.unit, np.append((self.mean - self.centre) / self.scale, 0))

    @property
    def standardization(self) -> tuple[Array, Array, Array, Array]:
        return self.centre, self.scale, self.mean, self.sd

    @property
    def every(self) -> Array:
        """All the columns, that of ones too."""
        return np.arange(self.p + 1)

    # X itself

    @abstractmethod
    def take(self, rows: Array) -> Matrix:
        """A copy of the given rows, which may repeat."""

    @abstractmethod
    def spread(self, rows: Array, n: int) -> Matrix:
        """X in the given rows of n, among zeros."""

    @abstractmethod
    def blend(self, other: Matrix, share: float) -> Matrix:
        """X, moved by this share of the way to another."""

    @abstractmethod
    def by_rows(self, js: Array) -> Matrix:
        """X[:, js], from which rows are quickly sliced."""

    def nonzeros(self, js: Array, rows: Array) -> sparse.csc_array | None:
        """X[rows][:, js], if only its nonzeros are stored."""
        return None

    @abstractmethod
    def sums_about(self, share: Array, centre: Array) -> tuple[Array, Array]:
        """The weighted means of X - centre, and of its square."""

    @abstractmethod
    def _typical_row(self, share: Array) -> Array: ...

    def moments(self, share: Array) -> Moments:
        """One pass about a typical row, and a second about the mean only where the first loses digits."""
        centre = self._typical_row(share)
        with np.errstate(invalid="ignore", over="ignore"):
            for _ in range(2):
                first, second = self.sums_about(share, centre)
                centre, variance = centre + first, second - first * first
                if not (variance < 1e-3 * second).any():
                    break
            sd = np.sqrt(np.maximum(variance, 0))
            sd[sd <= 4e-16 * np.abs(centre)] = 0  # such a column varies by rounding alone
        return Moments(centre, sd)

    # Reading Z

    @abstractmethod
    def store(self, js: Array) -> tuple[Any, Array]:
        """Return compiled columns that include `js`, and where in them `js` are."""

    def holding(self) -> "Columns":
        """These columns, for one solver's own use."""
        return self

    @abstractmethod
    def residual_model(self, js: Array, *rest: Array) -> Any:
        """The compiled quadratic model that works through residuals. `rest` is as `Residual` takes it."""

    @abstractmethod
    def entries(self, js: Array) -> int:
        """How many numbers a pass over the columns `js` reads."""

    def gram_cost(self, js: Array, itemsize: int) -> float:
        """That of their Gram matrix, in the multiplications of a pass."""
        return self.entries(js) * len(js) * itemsize / 64

    @abstractmethod
    def _values(self, js: Array, rows: Array | slice) -> Array:
        """X[rows][:, js] as a dense array."""

    def block(self, js: Array, rows: Array | slice = slice(None)) -> Array:
        """Return Z[rows][:, js] as a dense array in Fortran order."""
        js = np.asarray(js, np.intp)
        real = js[is_real := js < self.p]
        values = self._values(real, rows)
        out = np.ones((len(values), len(js)), order="F")
        out[:, is_real] = (values - self.centre[real]) / self.scale[real]
        return out

    # Products with Z

    def times(self, js: Array, amounts: Array, rows: Array | None = None) -> Array:
        """Return amounts @ Z[rows][:, js].T, for a matrix of amounts."""
        store, places = self.store(js)
        amounts = np.ascontiguousarray(amounts)
        if rows is None:
            return store.times(places, amounts)
        parts = np.array_split(amounts, 1 + len(amounts) * self.n // CHUNK_VALUES)
        return np.vstack([store.times(places, part)[:, rows] for part in parts])

    def products(self, vectors: Array, js: Array | None = None) -> Array:
        """Return vectors @ Z[:, js]. Without `js` it is one pass over X, in which a huge mean may cost digits."""
        store, places = self.store(self.every if js is None else js)
        return store.products(places, np.ascontiguousarray(vectors))

    def precise_products(self, vectors: Array) -> Array:
        """As `products` over all columns, with all their digits."""
        return self.products(vectors)

    def squares(self, js: Array, weights: Array) -> Array:
        """Return weights @ Z[:, js] ** 2."""
        store, places = self.store(js)
        return store.squares(places, np.ascontiguousarray(weights))

    def gram(self, js: Array, weights: Array, known: int = 0, out: Array | None = None) -> Array:
        """Return Z[:, js].T @ diag(weights) @ Z[:, js] without its first `known` rows, in the precision of `out`."""
        out = np.empty((len(js) - known, len(js))) if out is None else out
        self._fill_gram(js, weights, known, out)
        return out

    @abstractmethod
    def _fill_gram(self, js: Array, weights: Array, known: int, out: Array) -> None: ...

    def unweighted_gram(self) -> Array | None:
        """Return Z.T @ Z / n, if there is a quicker way to it than `gram`."""
        return None

    # Other columns

    def stretched(self, factors: Array) -> "Columns":
        """The columns whose coefficients are `factors` times these columns' coefficients."""
        return type(self)(self.X, self.centre, self.scale * factors, self.mean, self.sd)

    @abstractmethod
    def mixed(self, mixes: Mixes, weights: Array) -> "Columns":
        """These columns, with some replaced by mixes of them. Sparse columns stay sparse."""

    @classmethod
    def measured(cls, X: Matrix, centre: Array, weights: Array) -> "Columns":
        """The columns X - centre."""
        ones = np.ones(len(centre))
        return cls(X, centre, ones, *cls(X, centre, ones, centre, ones).moments(weights / weights.sum()))


def mixing_matrix(mixes: Mixes, size: int) -> sparse.csc_array:
    """The identity, with each (js, matrix) in place of its block."""
    plain = np.setdiff1d(np.arange(size), np.concatenate([js for js, _ in mixes]))
    rows = np.concatenate([plain, *(js.repeat(len(js)) for js, _ in mixes)])
    columns = np.concatenate([plain, *(np.tile(js, len(js)) for js, _ in mixes)])
    values = np.concatenate([np.ones(len(plain)), *(matrix.ravel() for _, matrix in mixes)])
    return sparse.csc_array((values, (rows, columns)), shape=(size, size))
