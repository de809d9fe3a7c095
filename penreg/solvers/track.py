"""Solutions at several λ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Array


class Track(NamedTuple):
    """A row of `values` for each of `lams`, on `coordinates` only; every other coefficient is 0.

    `loss` is the mean loss, without the penalty.
    """

    lams: Array
    coordinates: Array
    values: Array
    loss: Array
    optimality: Array
    converged: Array

    @property
    def size(self) -> int:
        return len(self.lams)

    def points(self, chosen: Any) -> "Track":
        """The points that a slice, a mask or a list of positions picks."""
        lams, coordinates, *rest = self
        return Track(lams[chosen], coordinates, *(field[chosen] for field in rest))

    def coefficients(self, point: int, size: int) -> Array:
        out = np.zeros(size)
        out[self.coordinates] = self.values[point]
        return out

    @staticmethod
    def join(tracks: Sequence["Track"]) -> "Track":
        """All the points, largest λ first, on the coordinates that any of them uses."""
        if len(tracks) == 1:
            return tracks[0]
        used = [track.values.any(axis=0) for track in tracks]
        coordinates = np.unique(np.concatenate([t.coordinates[mask] for t, mask in zip(tracks, used, strict=True)]))
        lams, loss, optimality, converged = (np.concatenate([track[at] for track in tracks]) for at in (0, 3, 4, 5))
        values, start = np.zeros((len(lams), len(coordinates))), 0
        for track, mask in zip(tracks, used, strict=True):
            values[start : start + track.size, coordinates.searchsorted(track.coordinates[mask])] = track.values[
                :, mask
            ]
            start += track.size
        joined = Track(lams, coordinates, values, loss, optimality, converged)
        return joined if (np.diff(lams) <= 0).all() else joined.points(np.argsort(-lams, kind="stable"))
