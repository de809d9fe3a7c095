"""The fused lasso and the generalized lasso."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.hints import MatrixLike
from penreg.penalties.base import Binding, Names, Penalty, Setting, Tunable, one
from penreg.penalties.forms import Differences, Form
from penreg.penalties.forms.null_spaces import are_edges

_MOST_GENERAL = 3000  # columns under rows that form no network; the work grows with the cube
_MOST_RANGE = 3e6  # of the terms of such a row


class DifferencePenalty(Penalty):
    """λ Σ ω |d β| over some rows d, on the data's scale. Each class or response has all the rows."""

    takes_bounds = takes_partitions = False
    ties_slopes = True

    @staticmethod
    def _binding(setting: Setting, rows: sparse.csr_array, weights: Array) -> Binding:
        """`weights` may have a row for each output."""
        coordinates = setting.coordinates
        rows = sparse.kron(sparse.eye_array(coordinates.outputs), sparse.hstack([rows, rows[:, :1] * 0]), format="csr")
        weights = np.broadcast_to(weights, (coordinates.outputs, weights.shape[-1])).ravel()
        form = Differences.of(setting.masks(setting.factors)[1], rows, weights, _units(setting))
        return Binding(form, is_on_data_scale=True)

    def _weighed(self, setting: Setting, rows: sparse.csr_array) -> Binding:
        """With the ω that makes the identity the lasso, and without the rows that touch an unpenalized column."""
        factors, squares = setting.factors, rows.power(2)
        is_in = np.isfinite(factors)
        sizes, totals = squares @ (np.where(is_in, factors, 0) * setting.scale) ** 2, squares @ (1.0 * is_in)
        counts = (totals > 0) & (squares @ (1.0 * (factors == 0)) == 0)
        return self._binding(setting, rows[counts], np.sqrt(sizes[counts] / totals[counts]))


def _units(setting: Setting) -> Array:
    return setting.coordinates.flat(np.where(setting.moments.sd > 0, setting.moments.sd, 1.0), 1.0)


def steps(first: Array, second: Array, p: int) -> sparse.csr_array:
    """A row for each difference of two columns, where -1 stands for a coefficient of 0."""
    identity = sparse.eye_array(p + 1, p, format="csr")
    return identity[second] - identity[first]


@dataclass(frozen=True)
class Fused(DifferencePenalty):
    """The fused lasso, λ Σ ω (r |βⱼ| + (1 - r) |βⱼ₊₁ - βⱼ|), which makes neighbouring slopes equal.

    It suits columns in one unit that have an order, such as lags or wavelengths. The chain follows the design's order,
    and steps over unpenalized columns. ω is as for `GeneralizedLasso`.

    Parameters
    ----------
    l1_ratio : float or list of float, default 0.5
        r, from 0 (differences alone) to 1 (the lasso). A list is tuned together with λ.

    Examples
    --------
    >>> import penreg
    >>> biopsies = penreg.datasets.load("breast_cancer").dropna()
    >>> penreg.glm("class ~ .", biopsies, "binomial", penreg.Fused(0.2), lam=0.01).params.round(2).tolist()
    [-8.31, 0.28, 0.26, 0.26, 0.26, 0.26, 0.26, 0.26, 0.26, 0.26]
    """

    l1_ratio: Tunable = 0.5
    name = "fused lasso"
    second_parameters = ("l1_ratio",)

    def __post_init__(self) -> None:
        self._check_tunable("l1_ratio", 0, 1)

    def bind(self, setting: Setting) -> Binding:
        ratio, factors = one(self.l1_ratio), setting.factors
        js, p = np.flatnonzero((factors > 0) & np.isfinite(factors)), len(factors)
        parts = ratio * steps(np.full(len(js), -1), js, p), (1 - ratio) * steps(js[:-1], js[1:], p)
        return self._weighed(setting, sparse.vstack(parts, format="csr"))


@dataclass(frozen=True, eq=False)
class GeneralizedLasso(DifferencePenalty):
    """λ Σ ω |d β| over the rows d of a matrix, which sets some of them to exactly 0.

    It acts on the data's scale. ω is the root mean square of a row's columns' standard deviations, each times its
    `penalty_factor`, so the identity gives the lasso. A row that touches an unpenalized column is left out.

    Parameters
    ----------
    D : array_like, DataFrame or scipy.sparse matrix
        A column for each slope, and none for the intercept. A frame whose columns have the slopes' names goes by them.
        Rows may repeat, or depend on each other.

    Examples
    --------
    >>> import penreg
    >>> patients = penreg.datasets.load("diabetes")
    >>> mirrored = penreg.GeneralizedLasso([[1, 1, 0]])  # whether only s1 - s2 matters
    >>> penreg.glm("y ~ s1 + s2 + s3", patients, penalty=mirrored).params.round(2).tolist()
    [170.64, 2.25, -2.25, -3.7]
    """

    D: MatrixLike | Sequence[Sequence[float]]
    name = "generalized lasso"

    def __repr__(self) -> str:
        return "GeneralizedLasso(D of {:,} rows and {:,} columns)".format(*_read(self.D).shape)

    def __post_init__(self) -> None:
        _read(self.D)

    def named(self, names: Names, factors: Array, classes: Sequence[Any]) -> Self:
        given, p = cast(Any, self.D), len(factors)
        if any(label in names.columns for label in getattr(given, "columns", ())):
            if unknown := [label for label in given.columns if label not in names.columns]:
                raise ValueError(f"D has the column {unknown[0]!r}, which is no slope. See params for their names.")
            given = given.reindex(columns=list(names.columns), fill_value=0)
        if (rows := _read(given)).shape[1] != p:
            raise ValueError(
                f"D has {rows.shape[1]:,} columns, but the model has {p:,} slopes. Give it a column for each, in the "
                "order of params, and none for the intercept."
            )
        if p > _MOST_GENERAL and not are_edges(rows[np.diff(rows.indptr) > 0]).all():
            raise ValueError(
                f"With over {_MOST_GENERAL:,} columns, each row of D must hold one slope or the difference of two, as "
                "in penalty='fused'. Use such rows, or fewer columns."
            )
        return self.with_values({"D": rows})

    def bind(self, setting: Setting) -> Binding:
        binding = self._weighed(setting, cast(sparse.csr_array, self.D))
        if not (form := cast(Differences, binding.form)).is_network:
            sizes, starts = np.abs(form.rows.data) / form.unit[form.rows.indices], form.rows.indptr[:-1]
            if (np.maximum.reduceat(sizes, starts) > _MOST_RANGE * np.minimum.reduceat(sizes, starts)).any():
                raise ValueError(
                    "A row of D has terms whose sizes differ by over a million times, in their columns' units, and "
                    "rounding would lose the smaller. Give those columns similar units, or write 0 for tiny entries."
                )
        return binding


def _read(D: Any) -> sparse.csr_array:
    try:
        matrix = D if sparse.issparse(D) else np.asarray(D, float)
    except (TypeError, ValueError):
        raise ValueError("D must be a matrix of numbers, with rows of one length and no missing value.") from None
    if matrix.ndim != 2:
        raise ValueError(f"D must be a matrix, and has the shape {matrix.shape}. For one row, write [[1, -1, 0]].")
    rows = sparse.csr_array(matrix, dtype=float, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if not (is_finite := np.isfinite(rows.data)).all():
        row = rows.indptr.searchsorted(is_finite.argmin(), "right") - 1
        raise ValueError(f"D has a missing or infinite value in row {row}. Write 0 where a slope takes no part.")
    if not rows.nnz:
        raise ValueError("D holds nothing but zeros, and so penalizes nothing. For that, use penalty='none'.")
    return rows


@dataclass(frozen=True, eq=False)
class Tied(DifferencePenalty):
    """No penalty but the `walls` that keep a fit's ties, and its `mixes`, which is what its refit has."""

    walls: Form | None
    mixes: Sequence[tuple[Array, Array]]
    name = "ties"

    def factors(self, given: Array) -> Array:
        """Not 0, since columns that are aliased alone need not be so once they are tied."""
        return np.where(np.isinf(given), np.inf, 1.0)

    def bind(self, setting: Setting) -> Binding:
        excluded, rows = setting.masks(setting.factors)[1], sparse.csr_array((0, setting.coordinates.size))
        if isinstance(self.walls, Differences):
            excluded, rows = excluded | self.walls.excluded, self.walls.rows
        form = Differences.of(excluded, rows, np.full(rows.shape[0], np.inf), _units(setting))
        return Binding(form, mixes=self.mixes, is_on_data_scale=True)
