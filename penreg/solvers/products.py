"""Products of the columns with coefficients and with a curvature, for any number of outputs."""

from itertools import combinations

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.families import Curvature
from penreg.families.coordinates import Coordinates
from penreg.parallel.blas_threads import one_blas_thread

_PAIR_COST = 700_000  # of its bookkeeping, in the multiplications of a pass


def split(columns: Columns, coordinates: Array) -> tuple[Array, Array]:
    """Return each coordinate's output and its column, where there are columns but no problem to ask."""
    return Coordinates(columns.p).split(coordinates)


def hessian(
    columns: Columns, curvature: Curvature, coordinates: Array, known: int = 0, out: Array | None = None
) -> Array:
    """Return the loss's second derivatives among `coordinates`, without the first `known` rows."""
    outputs, js = split(columns, coordinates)
    if len(curvature.diagonal) == 1:
        out = columns.gram(js, curvature.diagonal[0], known, out)
    else:
        out = np.empty((len(js) - known, len(js))) if out is None else out
        if curvature.own_hessian(columns, outputs, js, known, out):
            return out
        if _suits_pairs(columns, len(curvature.diagonal), js):
            return _by_pairs(columns, curvature, outputs, js, known, out)
        out[:] = 0
        for output, weights in enumerate(curvature.diagonal):
            own = np.flatnonzero(outputs == output)
            first = int(own.searchsorted(known))
            block = np.empty((len(own) - first, len(own)), out.dtype)
            out[own[first:, None] - known, own] = columns.gram(js[own], weights, first, block)
    for rows in curvature.coupled_rows(len(js)):
        with one_blas_thread:  # this is NumPy's BLAS, whose threads would go on spinning against SciPy's
            out -= curvature.coupling(columns.block(js, rows), outputs, rows, known, out.dtype)
    return out


def _suits_pairs(columns: Columns, classes: int, js: Array) -> bool:
    """Whether a Gram matrix for each pair of classes costs less than one of all the coordinates, made by NumPy."""
    pairs, at_once = classes * (classes - 1) / 2, columns.n * len(js) * (len(js) / 8 + 16)
    return pairs * _PAIR_COST < at_once and pairs * (_PAIR_COST + columns.gram_cost(np.unique(js), 8)) < at_once


def _by_pairs(columns: Columns, curvature: Curvature, outputs: Array, js: Array, known: int, out: Array) -> Array:
    """The Hessian is the sum over pairs of classes of one Gram matrix G, which enters as [[G, -G], [-G, G]]."""
    classes = range(len(curvature.diagonal))
    # The blocks are summed apart and put in order once, since indexing both axes at a time is slow.
    of_class = [js[outputs == k] for k in classes]
    new_of_class = [js[known:][outputs[known:] == k] for k in classes]
    blocks = [[np.zeros((len(new), len(own)), out.dtype) for own in of_class] for new in new_of_class]
    places = np.empty(columns.p + 1, np.intp)
    for pair in combinations(classes, 2):
        if not len(fresh := np.union1d(*(new_of_class[k] for k in pair))):
            continue
        distinct = np.append(np.setdiff1d(np.append(*(of_class[k] for k in pair)), fresh), fresh)
        places[distinct], old = np.arange(len(distinct)), len(distinct) - len(fresh)
        gram = np.empty((len(fresh), len(distinct)), out.dtype)
        columns.gram(distinct, curvature.between(*pair), old, gram)
        for k, other in (pair, pair[::-1]):
            rows = gram.take(places[new_of_class[k]] - old, 0)
            blocks[k][k] += rows.take(places[of_class[k]], 1)
            blocks[k][other] -= rows.take(places[of_class[other]], 1)
    order = outputs.argsort(kind="stable").argsort()
    for k in classes:
        out[outputs[known:] == k] = np.hstack(blocks[k]).take(order, 1)
    return out


def hessian_diagonal(columns: Columns, curvature: Curvature, coordinates: Array) -> Array:
    outputs, js = split(columns, coordinates)
    out = np.empty(len(js))
    for output, weights in enumerate(curvature.diagonal):
        out[outputs == output] = columns.squares(js[outputs == output], weights)
    return out - curvature.own_coupling(lambda part: columns.block(js[part]), len(js))


def predictors(columns: Columns, coordinates: Array, values: Array, outputs: int, rows: Array | None = None) -> Array:
    """Return Z @ b for each row of `values`, shaped (fits, outputs, rows)."""
    if outputs == 1:
        return columns.times(coordinates, values, rows)[:, None]
    output, js = split(columns, coordinates)
    return np.stack([columns.times(js[output == k], values[:, output == k], rows) for k in range(outputs)], axis=1)
