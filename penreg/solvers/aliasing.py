"""Finding the unpenalized columns that earlier ones already span."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from penreg.arrays import Array
from penreg.columns import Columns

_TOLERANCE = 1e-7  # R's, on the length of what is left of a column
_CLEARLY_APART = 1e-4
_CHUNK = 4096


def is_clearly_independent(gram: Array) -> bool:
    factor, failed = lapack.dpotrf(gram, lower=True)
    return not failed and bool((factor.diagonal() > _CLEARLY_APART * np.sqrt(gram.diagonal())).all())


def aliased_columns(columns: Columns, js: Array, share: Array) -> Array:
    """Return a mask over `js`. A Gram matrix has too few digits to settle a close call, so that takes the rows."""
    if len(js) <= columns.n and is_clearly_independent(columns.gram(js, share)):
        return np.zeros(len(js), bool)
    return _spanned(_with_the_same_angles(columns, js, np.sqrt(share)), columns.length[js], _TOLERANCE)


def aliased_in_gram(gram: Array, length: Array) -> Array:
    """As `aliased_columns`, for columns that are known by their products alone."""
    squares, axes = np.linalg.eigh(gram / np.outer(length, length))
    squares[squares < 1e-13 * max(squares[-1], 1e-3)] = 0
    return _spanned(iter(axes * np.sqrt(squares)), np.ones(len(gram)), 10 * _TOLERANCE)


def _with_the_same_angles(columns: Columns, js: Array, root: Array) -> Iterator[Array]:
    """The weighted columns themselves, or those of their QR factor if that is shorter."""
    if len(js) >= columns.n:
        for start in range(0, len(js), 256):
            yield from root * columns.block(js[start : start + 256]).T
        return
    triangle = np.empty((0, len(js)))
    for start in range(0, columns.n, _CHUNK):
        rows = slice(start, start + _CHUNK)
        stacked = np.vstack([triangle, root[rows, None] * columns.block(js, rows)])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    yield from triangle.T


def _spanned(vectors: Iterator[Array], length: Array, tolerance: float) -> Array:
    spanned, rank, basis = np.ones(len(length), bool), 0, np.empty((0, 0))
    for at, vector in enumerate(vectors):
        if at == 0:
            basis = np.empty((min(len(vector), len(length)), len(vector)))
        for _ in range(2):  # a second pass restores the orthogonality that the first loses
            vector = vector - (basis[:rank] @ vector) @ basis[:rank]
        if (left := np.linalg.norm(vector)) > tolerance * length[at]:
            basis[rank], spanned[at], rank = vector / left, False, rank + 1
        if rank == len(basis):
            break
    return spanned
