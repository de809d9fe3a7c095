"""The coefficients that keep some rows of a sparse matrix at 0."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from penreg.arrays import Array

INDEPENDENT = 1e-11  # of a row's length: the part that the others must leave of it


def are_edges(rows: sparse.csr_array) -> Array:
    """Which rows hold one coefficient, or the difference of two."""
    counts = np.diff(rows.indptr)
    return (counts == 1) | ((counts == 2) & (rows.sum(axis=1) == 0))


def ends_of(edges: sparse.csr_array) -> tuple[Array, Array]:
    """The two columns of each such row. One that holds a single coefficient ends at the *ground*, after all columns."""
    first, last = edges.indices[edges.indptr[:-1]], edges.indices[edges.indptr[1:] - 1]
    return first, np.where(first == last, edges.shape[1], last)


def clusters(tails: Array, heads: Array, size: int) -> Array:
    """A number from 0 for each set of columns that these edges connect, and -1 for those that reach the ground."""
    graph = sparse.coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(size + 1, size + 1))
    labels = connected_components(graph, directed=False)[1]
    return np.where(labels == labels[-1], -1, labels - (labels > labels[-1]))[:-1]


def indicators(labels: Array) -> sparse.csr_array:
    members = np.flatnonzero(labels >= 0)
    shape = len(labels), labels.max(initial=-1) + 1
    return sparse.csr_array((np.ones(len(members)), (members, labels[members])), shape=shape)


def normalized(rows: sparse.csr_array, unit: Array) -> tuple[sparse.csr_array, Array]:
    """The rows on coefficients in standard units, with length 1, and the lengths that they had."""
    rows = rows @ sparse.diags_array(1 / unit)
    lengths = np.sqrt(rows.power(2).sum(axis=1))
    return sparse.csr_array(sparse.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ rows), lengths


def independent(rows: sparse.csr_array, null: Array) -> Iterator[tuple[Array, Array]]:
    """Yield rows of length 1 that each take a direction from the orthonormal `null`, with what is left of that."""
    for start in range(0, rows.shape[0], step := max(len(null), 100)):
        if null.shape[1]:
            turn, triangle, order = qr((rows[start : start + step] @ null).T, pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > INDEPENDENT).sum())
            null = null @ turn[:, rank:]
            yield start + order[:rank], null


def null_space(rows: sparse.csr_array, unit: Array) -> sparse.csr_array:
    """A basis, in which coefficients that an edge ties have equal rows. Only what edges leave is ever dense."""
    is_edge = are_edges(rows)
    tied = indicators(clusters(*ends_of(rows[is_edge]), len(unit)))
    if is_edge.all() or not tied.shape[1]:
        return tied
    units, null = unit @ tied, np.eye(tied.shape[1])
    rest = rows[~is_edge] @ tied
    rest.data[np.abs(rest.data) <= 1e-14 * np.abs(rows.data).max()] = 0  # what cancels within a cluster
    for _, left in independent(normalized(rest, units)[0], null):
        null = left
    null[np.linalg.norm(null, axis=1) < 1e-12] = 0
    return tied @ sparse.csr_array(null / units[:, None])


def snapped(b: Array, rows: sparse.csr_array) -> Array:
    """b, which keeps these rows near 0, with the ties and zeros among them made exact."""
    labels = clusters(*ends_of(rows[are_edges(rows)]), len(b))
    _, first, places = np.unique(labels, return_index=True, return_inverse=True)
    return np.where(labels < 0, 0.0, b[first][places])
