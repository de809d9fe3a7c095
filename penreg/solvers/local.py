"""A solution and its neighbourhood: the active set, the information on it, and the penalty's curvature."""

import copy
from collections.abc import Callable, Iterator
from functools import partial, singledispatch
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.families import Curvature, Family
from penreg.families.parts import Layers
from penreg.lazy import lazy
from penreg.penalties.forms import Form
from penreg.solvers.inverses import DirectInverse, Inverse, WideInverse
from penreg.solvers.problem import Problem
from penreg.solvers.products import hessian, split
from penreg.solvers.track import Track

LARGEST_INVERSE = 12_000
_CHUNK_VALUES = 1 << 21


class LocalModel:
    """The one point of `track`. `shared` is the information on some coordinates, if that is the same at every point."""

    def __init__(
        self,
        problem: Problem,
        track: Track,
        shared: tuple[Array, Array] | None = None,
        memo: dict[bytes, Array] | None = None,
    ) -> None:
        self.problem, self.track, self._shared, self._memo = problem, track, shared, {} if memo is None else memo
        self.lam = float(track.lams[0])
        self.b = track.coefficients(0, problem.size)

    @lazy
    def active(self) -> Array:
        return np.flatnonzero(self.problem.form.estimated(self.b))

    def with_cov_type(self, cov_type: str) -> "LocalModel":
        twin = copy.copy(self)
        twin.problem = self.problem.with_spec(cov_type=cov_type)
        return twin

    def settled(self) -> "LocalModel":
        """The same point, with the family's own parameters held where they are."""
        if not (problem := self.problem).family.is_profiled:
            return self
        problem = problem.with_spec(family=problem.family.fitted(problem.y, problem.sample.weights, self.eta))
        return LocalModel(problem, self.track._replace(loss=np.array([problem.mean_loss(self.eta)])))

    @lazy
    def form(self) -> Form:
        return self.problem.form.take(self.active)

    @lazy
    def eta(self) -> Array:
        return self.problem.eta_at(self.b)

    @lazy
    def curvature(self) -> Curvature:
        return self.problem.curvature(self.problem.offset if self._shared else self.eta)

    @property
    def deviance(self) -> float:
        return 2 * self.problem.sample.total_weight * float(self.track.loss[0])

    @lazy
    def pearson(self) -> float:
        """The sum of the squared Pearson residuals."""
        return pearson_sum(self.problem.family, self.problem.y, self.problem.sample.weights, self.eta)

    def has_one_far_row(self) -> bool:
        """Whether one row makes up most of Pearson's statistic, and lifts it far above the deviance."""
        family = self.problem.family
        if not family.estimates_dispersion or family.is_quadratic or self.pearson <= 5 * abs(self.deviance):
            return False
        return self.pearson == np.inf or self.total_over_copies(partial(_squared_shares, family, self.pearson)) > 0.5

    def log_likelihood(self, trials: Array | None) -> float:
        problem, sample, family = self.problem, self.problem.sample, self.problem.family
        if not family.is_rowwise:
            return family.log_likelihood(problem.y, sample.weights, self.eta, None, 1.0)
        total = 0.0
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has an infinite likelihood
            deviance = 2 * float(family.total_loss(problem.y, sample.weights, self.eta))
            dispersion = family.likelihood_dispersion(deviance, sample.n, sample.total_weight)
            for copies, rows in sample.rows_by_copies:
                arrays = problem.y[rows], sample.own_weights[rows], self.eta[:, rows]
                total += copies * family.log_likelihood(*arrays, None if trials is None else trials[rows], dispersion)
        return total

    def total(self, function: Callable[..., Any], step: Array | None = None) -> Any:
        """function(y, weights, η), which is a sum over the rows. With a `step` of b it is also given that of η."""
        problem = self.problem
        moves = () if step is None else (problem.eta_at(step) - problem.offset,)
        return function(problem.y, problem.sample.weights, self.eta, *moves)

    def total_over_copies(self, function: Callable[..., Any]) -> Any:
        """As `total`, for a sum in which a row of several copies differs from a row of their total weight."""
        if (sample := self.problem.sample).copy_weights is None:
            return self.total(function)
        y, parts = self.problem.y, sample.rows_by_copies
        return sum(copies * function(y[rows], sample.own_weights[rows], self.eta[:, rows]) for copies, rows in parts)

    def gradient(self, coordinates: Array) -> Array:
        """Of the total loss."""
        problem = self.problem
        scores = problem.family.scores(problem.y, problem.sample.weights, self.eta)
        return problem.gradients(scores[None], coordinates)[0]

    def information(self, coordinates: Array, curvature: Curvature | None = None, precision: Any = float) -> Array:
        if curvature is None and self._shared is not None:
            places = self._shared[0].searchsorted(coordinates)
            return self._shared[1][np.ix_(places, places)]
        out = np.empty((len(coordinates), len(coordinates)), precision)
        return hessian(self.problem.columns, curvature or self.curvature, coordinates, out=out)

    @lazy
    def sandwich_curvatures(self) -> Layers | None:
        sample = self.problem.sample
        return self.problem.family.sandwich(self.problem.y, sample.weights, self.eta, sample.copies)

    def row_scores(self, coordinates: Array, rows: slice) -> Array:
        """Each row's share of the gradient along `coordinates`."""
        problem = self.problem
        outputs, js = problem.coordinates.split(coordinates)
        Z = problem.columns.block(js, rows)
        return problem.family.row_scores(problem.y[rows], problem.sample.weights[rows], self.eta[:, rows], Z, outputs)

    def score_products(self, coordinates: Array, clusters: Array | None, factors: Array | None) -> Array:
        """Σ u uᵀ over the rows' scores times their `factors`, or over those scores' sums in each cluster."""
        problem, n, size = self.problem, self.problem.columns.n, len(coordinates)
        if clusters is None and problem.family.is_rowwise and problem.outputs == 1:  # a score is a number times its row
            ones, first = np.ones((n, 1)), np.zeros(1, np.intp)
            scores = problem.family.row_scores(problem.y, problem.sample.weights, self.eta, ones, first)[:, 0]
            return problem.columns.gram(coordinates, np.square(scores if factors is None else scores * factors))
        step = max(_CHUNK_VALUES // size, 256) if self.problem.family.is_rowwise else n
        total = np.zeros((size if clusters is None else clusters.max() + 1, size))
        for rows in (slice(start, start + step) for start in range(0, n, step)):
            scores = self.row_scores(coordinates, rows) * (1 if factors is None else factors[rows, None])
            if clusters is None:
                total += scores.T @ scores
            else:
                np.add.at(total, clusters[rows], scores)
        return total if clusters is None else total.T @ total

    def leverages(self, inverse: Inverse, bread: Curvature) -> Array:
        """Of one observation in each row."""
        return leverages(self.problem.columns, self.active, inverse, bread) / np.maximum(self.problem.sample.copies, 1)

    def leverage_factors(self, inverse: Inverse, bread: Curvature, power: float) -> Array:
        """The factor of HC2 or HC3 on each row's score, as `score_products` takes it."""
        return leverage_factors(self.leverages(inverse, bread), power)

    def length(self, coordinates: Array) -> Array:
        return self.problem.columns.length[self.problem.coordinates.split(coordinates)[1]]

    def redundancy(self, coordinates: Array, b: Array | None = None) -> int:
        """How many ranks the family itself takes from the information on these coordinates, with the ties of `b`."""
        mask = np.zeros(self.problem.size, bool)
        mask[coordinates] = True
        return self.problem.redundancy(mask, b)

    def bend(self, lqa: bool) -> Array:
        """W times the penalty's curvature, or with `lqa` that of the ridge term that has its slope."""
        b, weight = self.b[self.active], self.problem.sample.total_weight
        if not lqa:
            return weight * self.form.curvature(b, self.lam, self._column_curvature)
        return np.divide(weight * self.slope(), np.abs(b), out=np.zeros(len(b)), where=self.form.penalized)

    def slope(self) -> Array:
        """The penalty's, on the active set."""
        return self.form.slope(self.b[self.active], self.lam, self._column_curvature)

    def _column_curvature(self) -> Array:
        return self.problem.rescaling(self.eta, self.active)

    @lazy
    def face(self) -> Array | None:
        """The matrix whose columns span the moves that keep the ties of the active coefficients, if they have any."""
        face = self.form.face(self.b[self.active])
        return None if face is None else face.toarray()

    @property
    def _rows_for_inverse(self) -> float:
        """The size of the matrix that an inverse through the rows would take."""
        return self.problem.offset.size

    def inverse(self, lqa: bool, curvature: Curvature | None = None) -> Inverse | None:
        """J⁻¹ on the active set, or None if that is too large."""
        problem, size, rows = self.problem, len(self.active), self._rows_for_inverse
        if size > LARGEST_INVERSE and not (self.form.is_separable and self.form.is_curved and rows < size / 2):
            return None
        if min(size, 2 * rows) > LARGEST_INVERSE:
            return None
        bend, collapse = self.bend(lqa), self.face
        is_firm = bend.ndim == 1 and collapse is None and (bend[self.form.penalized] > 0).all() and bend.any()
        if is_firm and size > 1.25 * rows and self._shared is None:
            return WideInverse(problem.columns, curvature or self.curvature, self.active, bend, self._memo)
        is_flat = ((bend if bend.ndim == 1 else bend.diagonal()) == 0) & ~self.form.tied(self.b[self.active])
        nullity = self.redundancy(self.active[is_flat], self.b)
        return DirectInverse(
            self.information(self.active, curvature), bend, self.length(self.active), nullity, collapse
        )

    def effective_parameters(self, lqa: bool) -> float:
        inverse = self.inverse(lqa)
        return np.nan if inverse is None else inverse.trace()

    def is_at_edge(self) -> bool:
        """Whether some row's mean has run into an end of the family's range."""
        family, (y, weights) = self.problem.family, self.problem.sample.responses
        edges = family.edges(y)
        return bool(edges and self.total(partial(_rows_at_edge, family, family.null_intercepts(y, weights)[0])))


def pearson_sum(family: Family, y: Array, weights: Array, eta: Array) -> float:
    with np.errstate(over="ignore"):
        return float((family.pearson_residuals(y, weights, eta) ** 2).sum())


def _squared_shares(family: Family, pearson: float, y: Array, weights: Array, eta: Array) -> float:
    return float(((family.pearson_residuals(y, weights, eta) ** 2 / pearson) ** 2).sum())


def _rows_at_edge(family: Family, centre: float, y: Array, weights: Array, eta: Array) -> int:
    near = (edge.rows & (np.abs(eta - edge.eta) < 1e-6 * abs(centre - edge.eta)) for edge in family.edges(y))
    return sum(int(np.count_nonzero(rows * weights)) for rows in near)


def leverages(columns: Columns, active: Array, inverse: Inverse, bread: Curvature) -> Array:
    js, forms = split(columns, active)[1], []
    step = columns.n if isinstance(inverse, WideInverse) else max(_CHUNK_VALUES // len(js), 256)
    for start in range(0, columns.n, step):
        Z = columns.block(js, slice(start, start + step))
        forms.append(np.einsum("ij,ji->i", Z, inverse.times(Z.T)))
    return bread.diagonal[0] * np.concatenate(forms)


def leverage_factors(leverages: Array, power: float = 1.0) -> Array:
    """(1 - leverage) ** -power, or NaN for a row that the fit must pass through."""
    return np.where(leverages < 1 - 1e-12, 1 - leverages, np.nan) ** -power


@singledispatch
def local_models(problem: Problem, track: Track, shared: tuple[Array, Array] | None = None) -> Iterator[LocalModel]:
    """The model at each point of `track`. Rows that are not in memory register their own kind."""
    memo: dict[bytes, Array] = {}
    return (LocalModel(problem, track.points([point]), shared, memo) for point in range(track.size))
