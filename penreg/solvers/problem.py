"""One family and one penalty on one sample, in the coordinates that the solvers use."""

import copy
from collections.abc import Callable, Iterator
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from penreg.arrays import Array
from penreg.columns import scaled_columns
from penreg.families import Curvature, Family
from penreg.families.coordinates import intercepts_of, slopes_of
from penreg.families.parts import weighted
from penreg.lazy import lazy
from penreg.penalties import NoPenalty
from penreg.penalties.base import FirstFits, Setting
from penreg.penalties.differences import Tied
from penreg.penalties.forms import Form
from penreg.sample import Sample, finite_offset, with_offset
from penreg.solvers.aliasing import aliased_columns, aliased_in_gram
from penreg.solvers.data_scale import DataScale
from penreg.solvers.products import hessian, hessian_diagonal, predictors
from penreg.solvers.track import Track
from penreg.spec import Spec

_CHUNK_VALUES = 1 << 18


class Pilots(FirstFits, Protocol):
    """The pilot fits of a sample, each made when it is first needed."""

    spec: Spec  # as the user gave it

    def problem(self, spec: Spec) -> "Problem":
        """The problem of a specification on this sample."""

    def remember(self, key: Any, compute: Callable[[], Any]) -> Any:
        """What several problems on this sample share."""

    def model(self, kind: str) -> Any:
        """The `LocalModel` of the unpenalized fit, "mle", or of the cross-validated "ridge" or "lasso"."""

    def pilot(self) -> Any:
        """The `LocalModel` of the unpenalized fit if there are rows enough and it exists, and else of the lasso."""

    def eta(self) -> Array: ...

    def dispersion(self) -> float: ...

    def response_dispersions(self) -> Array: ...

    def has_finite_fit(self, problem: "Problem", point: Track) -> bool:
        """Whether the unpenalized fit exists. `point` is a fit of `problem` that may be near it."""

    def has_unique_fit(self) -> bool:
        """Whether the unpenalized fit exists, and has no aliased column."""

    def runs_away(self, columns: Array) -> bool:
        """Whether the columns in this mask have no finite unpenalized fit."""

    def unpenalized_loss(self) -> float: ...

    def limit_of_loss(self) -> float | None:
        """The mean loss that the unpenalized fit tends to, if there are rows enough for that fit and it runs away."""

    def on(self, sample: Sample, key: Any = None) -> "Pilots":
        """The pilots of a fold or resample, which inherit nothing but a tuned λ. Equal keys share their results."""


class Problem:
    """Minimize the mean loss of η = offset + Z b, plus λ times `form`.

    b is flat, as its `coordinates` say. `y` is the response less its `origin`, which
    the intercept gets back on the data's scale.
    """

    def __init__(self, spec: Spec, sample: Sample, pilots: Pilots) -> None:
        self.spec, self.sample, self.pilots, self.family = spec, sample, pilots, spec.family
        mean, sd = sample.moments
        self.stand_in = self._constant_as_intercept()
        self.has_intercept = self.family.has_intercept and (spec.intercept or self.stand_in is not None)
        self.outputs = self.family.outputs(sample.responses[0])
        self.responses = self.family.responses(sample.responses[0])
        is_unconstrained = not spec.penalty.shrinks and spec.bounds is None
        self.coordinates = self.family.coordinates(sample.p, self.outputs, self.has_intercept, is_unconstrained)
        self.size = self.coordinates.size
        self.origin = self.family.origin(*sample.responses) if self.has_intercept else 0.0

        rows = sample.condensed
        is_centred = self.has_intercept or not self.family.has_intercept
        scale = np.where(sd > 0, sd, 1.0) if spec.standardize else np.ones(sample.p)
        self.standardized = scaled_columns(rows.X, mean if is_centred else np.zeros(sample.p), scale, mean, sd)
        factors = spec.penalty.factors(np.where(sd > 0, spec.factors, np.inf))
        self.uninformative = self._uninformative(np.isfinite(factors))
        factors[self.uninformative] = np.inf
        self.aliased = self._aliased(np.flatnonzero(factors == 0))
        factors[self.aliased] = np.inf
        self.factors = factors
        self.form, stretch, self.mixes, is_on_data_scale = spec.penalty.bind(self.setting)
        columns = (
            scaled_columns(rows.X, self.standardized.centre, np.ones(sample.p), mean, sd)
            if is_on_data_scale
            else self.standardized
        )
        self.unmixed = columns if stretch is None else columns.stretched(stretch)
        self.columns = self.unmixed.mixed(self.mixes, rows.share) if self.mixes else self.unmixed
        self.unit = np.concatenate([self.columns.unit] * self.outputs)

    @lazy
    def y(self) -> Array:
        return self.sample.y - self.origin if self.origin else self.sample.y

    @lazy
    def offset(self) -> Array:
        return finite_offset(self.sample.offset, (self.outputs, len(self.sample.y)))

    @property
    def condensed(self) -> "Problem":
        """The problem on the sample's condensed rows, which serve wherever the curvature is the same in every row."""
        return self

    def but(self, **changes: Any) -> "Problem":
        """The problem with some of its specification changed."""
        return self.pilots.problem(self.spec.but(**changes))

    def on(self, sample: Sample, key: Any = None) -> "Problem":
        """The same specification on other rows, which are standardized and weighed afresh."""
        return self.pilots.on(self.family.covering(sample), key).problem(self.spec)

    def unpenalized(self, kept: Array) -> "Problem":
        """The problem without a penalty, on the columns in the mask `kept`."""
        penalty = self.spec.penalty if isinstance(self.spec.penalty, Tied) else NoPenalty()
        return self.but(penalty=penalty, factors=np.where(kept, 0.0, np.inf), lams=None, solver="auto")

    def refitting(self, point: Track) -> "Problem":
        """The problem without a penalty on the columns that this point selects, with the ties that it has."""
        walls = self.form.walls(b := point.coefficients(0, self.size))
        if walls is None and not (self.mixes and self.spec.penalty.ties_slopes):
            return self.unpenalized(self.selected(point))
        kept = self.coordinates.columns(np.flatnonzero(self.form.estimated(b)))
        return self.with_spec(penalty=Tied(walls, self.mixes)).unpenalized(kept)

    def redundancy(self, active: Array, b: Array | None = None) -> int:
        """How many of the coordinates in this mask a fit does not determine, if it keeps the ties of `b`."""
        count = self.coordinates.redundancy(active)
        return count - self.form.fixed_shifts(b, active, self.coordinates) if count and b is not None else count

    @property
    def usable(self) -> Array:
        """A mask of the columns that a small enough λ would admit."""
        return self._columns_behind(np.flatnonzero(~self.form.excluded))

    def _columns_behind(self, coordinates: Array) -> Array:
        return self.coordinates.columns(self.data_scale.matrix(coordinates)[0] if self.mixes else coordinates)

    def with_offset(self, offset: Array) -> "Problem":
        twin = copy.copy(self)
        twin.offset = offset
        return twin

    def with_family(self, family: Family) -> "Problem":
        twin = copy.copy(self)
        twin.family = family
        return twin

    def with_spec(self, **changes: Any) -> "Problem":
        """As `but`, for changes that leave the columns and the form as they are."""
        twin = copy.copy(self)
        twin.spec = self.spec.but(**changes)
        twin.family = twin.spec.family
        return twin

    def with_form(self, form: Form) -> "Problem":
        twin = copy.copy(self)
        twin.form = form
        return twin

    def for_one_solver(self) -> "Problem":
        """The problem, with columns that may keep what they have read, and so must not be shared between threads."""
        if (columns := self.columns.holding()) is self.columns:
            return self
        twin = copy.copy(self)
        twin.columns = columns
        return twin

    # Setting up

    def _constant_as_intercept(self) -> int | None:
        if self.spec.intercept or not self.family.has_intercept:
            return None
        mean, sd = self.sample.moments
        constant = np.flatnonzero((sd == 0) & (mean != 0))
        return int(constant[0]) if len(constant) else None

    def flat_information(self, js: Array, known: int = 0) -> Array:
        """A matrix on these standardized columns that is singular just where the loss cannot tell them apart.

        It comes without its first `known` rows.
        """
        if self.family.is_rowwise:
            return self.standardized.gram(js, self.sample.condensed.share, known)
        return hessian(self.standardized, self.family.curvature(self.y, self.sample.share, 0 * self.offset), js, known)

    def _uninformative(self, usable: Array) -> Array:
        """The columns that the loss does not depend on, although they vary: Cox's, if only between strata."""
        if self.family.is_rowwise:
            return np.empty(0, np.intp)
        columns, arrays = self.standardized, (self.y, self.sample.share, np.zeros_like(self.offset))
        # Such a column has no gradient, which is much cheaper to know than that it has no curvature.
        gradient = columns.precise_products(self.family.scores(*arrays))[0]
        js = np.flatnonzero(usable & slopes_of(np.abs(gradient) < 1e-9 * columns.length))
        if not len(js):
            return js
        flat = self.family.curvature(*arrays)
        return js[hessian_diagonal(columns, flat, js) <= 1e-12 * flat.diagonal.sum() * columns.length[js] ** 2]

    def _aliased(self, free: Array) -> Array:
        columns = self.standardized
        if not self.family.is_rowwise and len(free):  # a column may also be lost to the strata
            return free[aliased_in_gram(self.flat_information(free), columns.length[free])]
        return free[aliased_columns(columns, free, self.sample.condensed.share)] if len(free) > 1 else free[:0]

    @property
    def setting(self) -> Setting:
        columns, sample, bounds = self.standardized, self.sample, self.spec.bounds
        return Setting(
            factors=self.factors,
            coordinates=self.coordinates,
            scale=columns.scale,
            moments=sample.moments,
            standardizes=self.spec.standardize,
            bounds=bounds and (bounds[0] * columns.scale, bounds[1] * columns.scale),
            length=lambda: slopes_of(columns.length),
            gram=lambda js: columns.gram(js, sample.condensed.share),
            response_unit=self._response_unit,
            has_unit_curvature=lambda: self.family.is_quadratic and np.allclose(columns.length, 1),
            first_fits=self.pilots,
        )

    def _response_unit(self) -> Array | float:
        rows = self.sample.condensed
        if rows.offset is None or rows.offset.shape != rows.y.shape:
            return self.family.response_unit(*self._responses)
        return self.family.response_unit(rows.y - np.where(np.isfinite(rows.offset), rows.offset, 0), rows.weights)

    @property
    def _responses(self) -> tuple[Array, Array]:
        y, weights = self.sample.responses
        return y - self.origin if self.origin else y, weights

    @lazy
    def can_run_away(self) -> bool:
        """Whether coefficients that no penalty holds back might have no finite fit."""
        y, weights = self.sample.responses
        return self.family.is_smooth and not self.family.is_quadratic and self.family.can_run_away(y[weights > 0])

    @property
    def ends_at_runaway(self) -> bool:
        """Whether the grid is the automatic one, and its concave penalty could let a fit run away or swing."""
        return not (self.form.is_convex or self.family.has_constant_curvature) and self.spec.lams is None

    @lazy
    def most_curvature(self) -> float:
        """The most that rounding may be blamed on. At an edge the curvature is infinite, and would excuse anything."""
        return 1e4 * self._null_curvature() if self.family.has_edge else np.inf

    @lazy
    def most_null_size(self) -> float:
        """The same for the scores at the start, which an offset or a lacking intercept can put far from any fit."""
        is_plain = self.sample.offset is None and self.spec.bounds is None and self.has_intercept
        if is_plain or self.family.is_quadratic or not self.family.is_rowwise or self.outputs > 1:
            return np.inf
        return 1e4 * self._null_curvature() * self.family.eta_unit(*self._responses) or np.inf

    def _null_curvature(self) -> float:
        y, weights = self._responses
        eta = np.broadcast_to(self.family.null_intercepts(y, weights), (1, len(y)))
        return float(self.family.curvature(y, weights, eta).diagonal.sum() / weights.sum())

    def null_intercepts(self) -> Array:
        """Those of the model without slopes or offset."""
        return self.family.null_intercepts(*self._responses) if self.has_intercept else np.zeros(self.outputs)

    def start(self) -> Array:
        """Coefficients from which to look for the fit at an infinite λ."""
        b = self.form.origin()
        if self.has_intercept:
            intercepts_of(self.coordinates.table(b))[:] = self.coordinates.relative(self.null_intercepts())
        return b

    # The loss

    def eta(self, track: Track, rows: Array | None = None) -> Array:
        """η at each point, shaped (points, outputs, rows). It goes with `y`, and so lacks the `origin` too."""
        offset = self.offset if rows is None else self.offset[:, rows]
        return offset + predictors(self.columns, track.coordinates, track.values, self.outputs, rows)

    def etas(self, track: Track) -> Iterator[Array]:
        """η at each point in turn."""
        step = max(_CHUNK_VALUES // self.offset.size, 1)
        for start in range(0, track.size, step):
            yield from self.eta(track.points(slice(start, start + step)))

    def settled(self, track: Track) -> Iterator[tuple[Family, Track]]:
        """The track in parts, each with the family that predicts by it."""
        if not self.family.is_profiled:
            return iter([(self.family, track)])
        families = (self.family.fitted(self.y, self.sample.weights, eta) for eta in self.etas(track))
        return ((family, track.points([at])) for at, family in enumerate(families))

    def eta_at(self, b: Array) -> Array:
        used = np.flatnonzero(b)
        return self.offset + predictors(self.columns, used, b[None, used], self.outputs)[0]

    def eta_range(self, track: Track) -> tuple[Array, Array]:
        """The least and greatest η of the rows that take part, with the `origin`, shaped (points, outputs, 1)."""
        etas = (self.eta_at(track.coefficients(at, self.size))[:, self.sample.weights > 0] for at in range(track.size))
        ends = np.array([(eta.min(axis=1), eta.max(axis=1)) for eta in etas])[..., None] + self.origin
        return ends[:, 0], ends[:, 1]

    def loss_without_slopes(self, intercepts: Array) -> float:
        return self.mean_loss(self.offset + intercepts[:, None])

    def mean_loss(self, eta: Array) -> float:
        return float(self.family.total_loss(self.y, self.sample.weights, eta)) / self.sample.total_weight

    def response_deviances(self, eta: Array) -> Array:
        return 2 * weighted(self.sample.weights, self.family.losses(self.y, eta)).sum(axis=1)

    def mean_scores(self, eta: Array) -> Array:
        """The mean loss's derivatives by η."""
        return self.family.scores(self.y, self.sample.weights, eta) / self.sample.total_weight

    def gradients(self, scores: Array, coordinates: Array) -> Array:
        """The gradient along `coordinates` for each of `scores`, which is shaped (points, outputs, rows)."""
        if self.outputs == 1:
            return self.columns.products(scores[:, 0], coordinates)
        outputs, js = self.coordinates.split(coordinates)
        out = np.empty((len(scores), len(coordinates)))
        for output in range(self.outputs):
            out[:, outputs == output] = self.columns.products(scores[:, output], js[outputs == output])
        return out

    @lazy
    def _curvature_unit(self) -> float:
        return self.family.curvature_unit(self.sample.y, self.sample.weights, self.pilots.eta)

    def curvature(self, eta: Array) -> Curvature:
        """The expected curvature."""
        curvature = self.family.curvature(self.y, self.sample.weights, eta)
        return curvature if self._curvature_unit == 1 else Curvature(curvature.diagonal * self._curvature_unit)

    def column_curvature(self, eta: Array, coordinates: Array) -> Array:
        """The mean loss's expected curvature along each coordinate."""
        return hessian_diagonal(self.columns, self.curvature(eta), coordinates) / self.sample.total_weight

    def rescaling(self, eta: Array, coordinates: Array) -> Array:
        """The v of a rescaled penalty, for each coordinate."""
        if self.form.is_rescaled_by_rows:
            return np.full(len(coordinates), self.family.curvature_bound(self.y, self.sample.weights, eta))
        return self.column_curvature(eta, coordinates)

    def column_curvature_at(self, b: Array, coordinates: Array) -> Array:
        return self.column_curvature(self.eta_at(b), coordinates)

    # Back to the data's scale

    def identified(self, track: Track) -> Track:
        """The track with the solutions to report, where several outputs leave a choice."""
        if not self.coordinates.is_redundant:
            return track
        output, js = self.coordinates.split(track.coordinates)
        used = np.union1d(js, [self.sample.p])
        values = np.zeros((track.size, self.outputs, len(used)))
        values[:, output, used.searchsorted(js)] = track.values
        values = self.coordinates.identify(values, self.form.shiftable(self.outputs)[used])
        coordinates = self.coordinates.of(used)
        values = self.form.take(coordinates).settled(values)
        return track._replace(coordinates=coordinates, values=values.reshape(track.size, -1))

    @lazy
    def data_scale(self) -> DataScale:
        return DataScale(self.coordinates, self.unmixed, self.mixes, self.stand_in)

    def selected(self, track: Track) -> Array:
        """A mask of the columns that are free, or have a nonzero coefficient at the track's one point."""
        return self._columns_behind(np.append(track.coordinates[track.values[0] != 0], np.flatnonzero(self.form.free)))

    def eta_on(self, sample: Sample, track: Track) -> Array:
        """η at each point for other rows, with the `origin`."""
        reached, values = self.data_scale.map(track.coordinates, track.values)
        eta = predictors(sample.columns, reached, values, self.outputs) + self.origin
        return with_offset(eta, sample.offset)

    def params(self, track: Track) -> Array:
        """The coefficients on the data's scale, as a table for each point."""
        return self.data_scale.tables(track.coordinates, track.values, self.origin, self.spec.bounds)


@singledispatch
def make_problem(sample: Sample, spec: Spec, pilots: Pilots) -> Problem:
    """The problem of a specification on a sample. Rows that are not in memory register their own kind."""
    return Problem(spec, sample, pilots)
