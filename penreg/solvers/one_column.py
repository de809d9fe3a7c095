"""Newton's method on many one-column models at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.families import Family
from penreg.families.parts import weighted

_MOST_STEPS = 100
_LAST_STEP = 1e-5  # in units of the scores' spread; Newton's method leaves about its square
_FLAT = 1e-9  # a curvature that has fallen to this share of its first value has vanished
_DAMPING = 1e-13  # keeps the Hessian regular when an unpenalized term separates the response


@dataclass(frozen=True, eq=False)
class MarginalModels:
    """A model η = `eta` + `free` @ a + z b for each row z of `Z`, whose coefficients are (a, b).

    `y`, `share` and `eta` have a row for each model, or one for all. `eta` is the best fit with b = 0.
    """

    family: Family
    Z: Array
    y: Array
    share: Array
    eta: Array
    free: Array

    def take(self, models: Array) -> "MarginalModels":
        """The models in a mask."""
        if models.all():
            return self
        y, share = (values if len(values) == 1 else values[models] for values in (self.y, self.share))
        return replace(self, Z=self.Z[models], y=y, share=share)

    def eta_at(self, coefficients: Array) -> Array:
        eta = self.Z * coefficients[:, -1:]
        eta += np.dot(coefficients[:, :-1], self.free.T)
        eta += self.eta
        return eta

    def _flat(self, eta: Array) -> tuple[Array, Array, Array]:
        """y, the weights and η, as the rows of one long sample."""
        y, share, eta = (values.ravel() for values in np.broadcast_arrays(self.y, self.share, eta))
        return y, share, eta[None]

    def loss(self, coefficients: Array) -> Array:
        y, share, eta = self._flat(self.eta_at(coefficients))
        return weighted(share, self.family.losses(y, eta)).reshape(self.Z.shape).sum(axis=1)

    def by_row(self, eta: Array) -> tuple[Array, Array]:
        """The weighted scores and curvatures."""
        if self.family.is_natural:
            mean = self.family.mean(eta)
            return self.share * (mean - self.y), self.share * self.family.mean_slope(eta)
        flat, shape = self._flat(eta), (-1, self.Z.shape[1])
        return self.family.scores(*flat).reshape(shape), self.family.newton_curvature(*flat).diagonal.reshape(shape)

    def derivatives(self, scores: Array, curvatures: Array) -> tuple[Array, Array]:
        """Each model's gradient and Hessian."""
        count, (rows, terms) = len(self.Z), self.free.shape
        gradient, hessian = np.empty((count, terms + 1)), np.empty((count, terms + 1, terms + 1))
        gradient[:, :-1], gradient[:, -1] = scores @ self.free, np.einsum("...i,...i", scores, self.Z)
        bent = curvatures * self.Z
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = bent @ self.free
        hessian[:, -1, -1] = np.einsum("ji,ji->j", bent, self.Z)
        among_free = (curvatures[:, None] * self.free.T).reshape(-1, rows) @ self.free
        hessian[:, :-1, :-1] = among_free.reshape(len(curvatures), terms, terms)
        return gradient, hessian


class _Models(NamedTuple):
    """Those that are still being fitted. Each has the penalty `tilt` b + `ridge` b² / 2, and stands at `at`."""

    place: Array
    tilt: Array
    ridge: Array
    spread: Array  # the scale of a squared step in η, times its curvature
    first_diagonal: Array
    at: Array
    gradient: Array
    hessian: Array

    def take(self, chosen: Array) -> "_Models":
        return _Models(*(field[chosen] for field in self))

    def penalty(self, at: Array) -> Array:
        return at[:, -1] * (self.tilt + self.ridge * at[:, -1] / 2)

    def newton(self) -> tuple[Array, Array, Array]:
        """The step, what it promises, and the curvature along b that the other terms leave, against its first value."""
        sides = np.zeros((*self.gradient.shape, 2))
        sides[..., 0], sides[:, -1, 1] = -self.gradient, 1
        sides[:, -1, 0] -= self.tilt + self.ridge * self.at[:, -1]
        hessian = self.hessian + np.eye(sides.shape[1]) * (_DAMPING * self.first_diagonal[:, None] + 1e-300)
        hessian[:, -1, -1] += self.ridge
        solved = np.linalg.solve(hessian, sides)
        step = solved[..., 0]
        return step, (step * sides[..., 0]).sum(axis=1), 1 / (solved[:, -1, 1] * self.first_diagonal[:, -1])


def fit_batch(batch: MarginalModels, kappa: float, ridge: float) -> Array:
    """Return each slope under κ |b|, which must not make it 0, plus `ridge` b² / 2 if it separates. NaN on failure."""
    with np.errstate(all="ignore"):
        scores, curvatures = batch.by_row(batch.eta)
        gradient, hessian = batch.derivatives(scores, curvatures)
        zeros = np.zeros(len(gradient))
        spread = zeros + np.abs(scores).sum(axis=1) ** 2 / curvatures.sum(axis=1)
        diagonal = hessian.diagonal(axis1=1, axis2=2)
        start = _Models(np.arange(len(zeros)), zeros, zeros, spread, diagonal, 0 * gradient, gradient, hessian)
        is_new = start.newton()[2] > _FLAT  # and not a combination of the unpenalized terms
        slopes = _minimize(batch, start, is_new)
        separates = np.isinf(slopes)
        # The slope's sign is known from the start, so that |b| is smooth.
        penalized = start._replace(tilt=-kappa * np.sign(gradient[:, -1]), ridge=ridge * separates)
        again = is_new & (separates | (kappa > 0))
        slopes[again] = _minimize(batch, penalized, again)[again]
    return np.where(np.isinf(slopes), np.nan, slopes)


def _minimize(batch: MarginalModels, models: _Models, wanted: Array) -> Array:
    """The slopes of the `wanted` models: inf for one that runs away, and NaN for one that does not settle."""
    slopes = np.where(wanted, np.nan, 0)
    batch, models = batch.take(wanted), models.take(wanted)
    for _ in range(_MOST_STEPS):
        step, promise, firmness = models.newton()
        # Under separation the promise vanishes with the curvature, but the steps do not.
        size = np.maximum(promise, step[:, -1] ** 2 * models.first_diagonal[:, -1])
        settled = (size <= _LAST_STEP**2 * models.spread) | batch.family.is_quadratic
        runs_away = (firmness < _FLAT) & (models.ridge == 0)
        slopes[models.place[settled]] = (models.at + step)[settled, -1]
        slopes[models.place[runs_away]] = np.inf
        going = ~settled & ~runs_away & np.isfinite(size)
        if not going.any():
            break
        batch = batch.take(going)
        models = _advance(batch, models.take(going), step[going])
    return slopes


def _advance(batch: MarginalModels, models: _Models, step: Array) -> _Models:
    """Take the steps, halved as often as it takes not to climb."""
    at = models.at + step
    gradient, hessian = batch.derivatives(*batch.by_row(batch.eta_at(at)))
    # A step along which the curvature hardly changes must descend, which saves computing the loss.
    change = np.einsum("ji,jik,jk->j", step, hessian, step) / np.einsum("ji,jik,jk->j", step, models.hessian, step)
    doubtful = ~((np.abs(change - 1) < 0.3) & batch.family.is_natural)
    if doubtful.any():
        lengths = np.ones(len(step))
        lengths[doubtful] = _step_lengths(batch.take(doubtful), models.take(doubtful), step[doubtful])
        if (shortened := lengths < 1).any():
            at, some = models.at + lengths[:, None] * step, batch.take(shortened)
            gradient[shortened], hessian[shortened] = some.derivatives(*some.by_row(some.eta_at(at[shortened])))
    return models._replace(at=at, gradient=gradient, hessian=hessian)


def _step_lengths(batch: MarginalModels, models: _Models, step: Array) -> Array:
    before = batch.loss(models.at) + models.penalty(models.at)
    allowed = before + 1e-13 * (np.abs(before) + models.spread)
    lengths, climbs = np.ones(len(step)), np.ones(len(step), bool)
    for _ in range(50):
        at = (models.at + lengths[:, None] * step)[climbs]
        climbs[climbs] = ~(batch.take(climbs).loss(at) + models.take(climbs).penalty(at) <= allowed[climbs])
        if not climbs.any():
            break
        lengths[climbs] /= 2
    return np.where(climbs, 0, lengths)
