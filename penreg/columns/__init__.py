"""One interface to the columns of X, and a store for each way in which X may be held."""

import numpy as np

from penreg.arrays import Array, Matrix
from penreg.columns.base import Columns, Moments, mixing_matrix
from penreg.columns.coded import CodedColumns
from penreg.columns.codes import CodedMatrix
from penreg.columns.dense import DenseColumns, RowMajorColumns
from penreg.columns.sparse import SparseColumns

__all__ = ["CodedMatrix", "Columns", "Moments", "mixing_matrix", "plain_columns", "scaled_columns"]


def scaled_columns(X: Matrix, centre: Array, scale: Array, mean: Array, sd: Array) -> Columns:
    """Return the columns (X - centre) / scale, in the store that suits `X`."""
    if isinstance(X, CodedMatrix):
        return CodedColumns(X, centre, scale, mean, sd)
    if not isinstance(X, np.ndarray):
        return SparseColumns(X, centre, scale, mean, sd)
    return (DenseColumns if X[:, :1].flags.f_contiguous else RowMajorColumns)(X, centre, scale, mean, sd)


def plain_columns(X: Matrix) -> Columns:
    """Return the columns of `X` as they are."""
    zeros, ones = np.zeros(X.shape[1]), np.ones(X.shape[1])
    return scaled_columns(X, zeros, ones, zeros, ones)
