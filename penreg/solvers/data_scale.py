"""From the solver's coefficients, on standardized and perhaps mixed columns, to those on the data's own."""

import numpy as np
from scipy import sparse

from penreg.arrays import Array
from penreg.columns import Columns, mixing_matrix
from penreg.columns.base import Mixes
from penreg.families.coordinates import Coordinates, slopes_of


class DataScale:
    """A linear map. `stand_in` is a constant column that serves as the intercept."""

    def __init__(self, coordinates: Coordinates, columns: Columns, mixes: Mixes, stand_in: int | None) -> None:
        self._coordinates, p, width = coordinates, coordinates.p, coordinates.width
        home, unit = (p, 1.0) if stand_in is None else (stand_in, float(columns.mean[stand_in]))
        self._home, self._unit = home, unit
        # Column j of the matrix: 1 / scale for slope j, and -centre / scale for the intercept.
        shift = -columns.centre / columns.scale * coordinates.has_intercept / unit
        rows = np.append(np.column_stack([np.arange(p), np.full(p, home)]), home)
        values = np.append(np.column_stack([1 / columns.scale, shift]), 1 / unit)
        one = sparse.csc_array((values, rows, np.append(np.arange(0, 2 * p + 1, 2), 2 * p + 1)), shape=(width, width))
        one = one @ mixing_matrix(mixes, width) if mixes else one
        self._matrix = sparse.csc_array(coordinates.for_each_output(one, home))

    def matrix(self, coordinates: Array) -> tuple[Array, sparse.csc_array]:
        """The coordinates that these reach, and the map between the two."""
        matrix = self._matrix[:, coordinates]
        matrix.eliminate_zeros()
        reached, places = np.unique(matrix.indices, return_inverse=True)
        compact = sparse.csc_array((matrix.data, places, matrix.indptr), shape=(len(reached), len(coordinates)))
        return reached.astype(np.intp), compact

    def map(self, coordinates: Array, values: Array) -> tuple[Array, Array]:
        """Map rows of `values` on `coordinates`. Return the coordinates reached, and the rows."""
        reached, matrix = self.matrix(coordinates)
        return reached, (matrix @ values.T).T

    def tables(self, coordinates: Array, values: Array, origin: float, bounds: tuple[Array, Array] | None) -> Array:
        """A whole table for each row of `values`, whose intercepts get the response's `origin` back."""
        reached, values = self.map(coordinates, values)
        out: Array = np.zeros((len(values), self._coordinates.size))
        out[:, reached] = values
        out = self._coordinates.table(out)
        out[..., self._home] += origin / self._unit
        if self._coordinates.is_redundant:  # classes that are equal must not differ by how their intercepts round
            is_same = (out[:, 1:, :-1] == out[:, :-1, :-1]).all(axis=2)
            is_same &= np.isclose(out[:, 1:, -1], out[:, :-1, -1], rtol=0, atol=1e-14 * (np.abs(out).max() + 1))
            for output in np.flatnonzero(is_same.any(axis=0)):
                out[is_same[:, output], output + 1] = out[is_same[:, output], output]
        if bounds is not None:  # a coefficient at its bound must not round past it
            inside = (slopes := slopes_of(out)).clip(*bounds)
            np.copyto(slopes, inside, where=np.abs(inside - slopes) <= 1e-14 * np.abs(inside))
        return out
