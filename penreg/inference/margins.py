"""Average marginal effects, each with its gradient by the coefficients for the delta method."""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.families import Family
from penreg.families.coordinates import Coordinates, slopes_of
from penreg.lazy import lazy
from penreg.sample import Sample


class Average(NamedTuple):
    """One value for each of the family's means, and its row of derivatives."""

    value: Array
    gradient: Array

    def less(self, other: "Average") -> "Average":
        return Average(self.value - other.value, self.gradient - other.gradient)


class Averages:
    """Gradients are along `coordinates`. A `block` of columns has a row for each row, or one for all."""

    def __init__(self, family: Family, sample: Sample, coefficients: Array, eta: Array, coordinates: Array) -> None:
        self.family, self.sample, self.slopes, self.columns = family, sample, slopes_of(coefficients), sample.columns
        self.eta = np.where(sample.weights > 0, eta, eta[:, [sample.weights.argmax()]])  # an offset may be infinite
        self._outputs, js = Coordinates(sample.p, len(eta)).split(coordinates)
        self._used, self._places = np.unique(js, return_inverse=True)

    def of_mean(self, js: Array, block: Array) -> Average:
        """The mean, if the columns `js` were `block`."""
        eta = self.eta - self.columns.times(js, self.slopes[:, js]) + self.slopes[:, js] @ block.T
        pulls = self.family.mean_jacobian(eta) * self.sample.share
        gradient = self._along_columns(pulls) * ~np.isin(self._used, js) + self._along_block(pulls, js, block)
        return Average(self.family.mean(eta) @ self.sample.share, gradient[:, self._outputs, self._places])

    def of_slope(self, js: Array, block: Array) -> Average:
        """The mean's derivative by a variable, of which `block` holds those of the columns `js`."""
        move = self.slopes[:, js] @ block.T
        if len(block) == 1:
            pulls, bends = self._pulls.sum(axis=-1, keepdims=True), np.tensordot(move[:, 0], self._unit_bends, 1)
        else:
            pulls, bends = self._pulls, self._bends(move)
        gradient = bends + self._along_block(pulls, js, block)
        return Average((pulls * move).sum(axis=(1, 2)), gradient[:, self._outputs, self._places])

    @lazy
    def _pulls(self) -> Array:
        return self.family.mean_jacobian(self.eta) * self.sample.share

    @lazy
    def _unit_bends(self) -> Array:
        """One pass for each output serves all the variables that move every row alike."""
        return np.array([self._bends(move[:, None]) for move in np.eye(len(self.eta))])

    def _bends(self, move: Array) -> Array:
        """What the coefficients do to the mean's derivative along `move` by changing η."""
        size = np.abs(move).max(axis=0)
        step = 1e-5 * self.family.eta_unit(*self.sample.responses)
        nudge = step * move / np.where(size > 0, size, 1)
        change = self.family.mean_jacobian(self.eta + nudge) - self.family.mean_jacobian(self.eta - nudge)
        return self._along_columns(change * (size * self.sample.share / (2 * step)))

    def _along_columns(self, pulls: Array) -> Array:
        return self.columns.products(pulls.reshape(-1, self.columns.n), self._used).reshape(*pulls.shape[:2], -1)

    def _along_block(self, pulls: Array, js: Array, block: Array) -> Array:
        out, is_used = np.zeros((*pulls.shape[:2], len(self._used))), np.isin(js, self._used)
        pulls = pulls.sum(axis=-1, keepdims=True) if len(block) == 1 else pulls
        out[..., self._used.searchsorted(js[is_used])] = pulls @ block[:, is_used]
        return out
