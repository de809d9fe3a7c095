"""The variance of predictions."""

import numpy as np

from penreg.arrays import Array, Matrix
from penreg.columns import plain_columns
from penreg.families.coordinates import Coordinates
from penreg.inference.sandwich import Covariance


def linear_covariances(X: Matrix, covariance: Covariance, outputs: int) -> Array:
    """The covariance among each row's η. Each factor is applied by itself, so that a huge mean costs few digits."""
    n, p = X.shape
    output, js = Coordinates(p, outputs).split(covariance.coordinates)
    used = np.unique(js[js < p])
    X = plain_columns(X).by_rows(used)
    width = covariance.left.shape[1]
    factors = np.zeros((2, len(used) + 1, outputs, width))
    factors[:, used.searchsorted(js), output] = covariance.left, covariance.right
    flat = factors.reshape(2, len(used) + 1, outputs * width)
    out, step = np.empty((n, outputs, outputs)), 1 + 2**20 // max(outputs * width, 1)
    for start in range(0, n, step):
        rows = X[start : start + step]
        left, right = ((rows @ part[:-1] + part[-1]).reshape(rows.shape[0], outputs, width) for part in flat)
        out[start : start + step] = np.einsum("ikj,ilj->ikl", left, right)
    return out
