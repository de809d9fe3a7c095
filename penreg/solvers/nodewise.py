"""The lasso of each column on the others, whose residuals stand in for an inverse that does not exist."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penreg._cd import Descent, Newton
from penreg._compiled.cholesky import Cholesky
from penreg._compiled.models import Gram
from penreg._compiled.penalties import Separable
from penreg._compiled.sources import SumSource
from penreg.arrays import Array
from penreg.parallel import Workers, checkpoint

_NODES_AT_ONCE = 128
_FEWEST_NEW = 40
_TOL = 1e-7
_MOST_SWEEPS = 10_000
_SETTLED = 0.9  # λ follows the residual's length for as long as that falls below this share of the last one
_SHORTEST = 0.02  # and no further than this, since a few other columns may span a sparse one
_COPY = 1 - 1e-9  # a correlation


class Nodes(NamedTuple):
    """Row j of `weights` combines the columns into column j's residual. `failed` marks those that have none."""

    weights: sparse.csr_array
    failed: Array


class _Job(NamedTuple):
    columns: Array  # one a row, of length 1
    groups: Array
    level: float
    most_active: int


def nodewise(columns: Array, groups: Array, n: int, workers: Workers) -> Nodes:
    """Regress each row of `columns` on those outside its own group.

    As in the scaled lasso, λ is proportional to the residual's length. Its level is less than prediction would want,
    because what the penalty leaves of the other columns is bias in the estimate that is built on it.
    """
    count, length = len(columns), np.linalg.norm(columns, axis=1)
    length[length == 0] = 1
    job = _Job(columns / length[:, None], groups, 0.5 * np.sqrt(np.log(max(count, 2)) / n), max(n // 2, 2))
    tasks = np.array_split(np.arange(count), 1 + count // _NODES_AT_ONCE)
    nodes = [node for part in workers.map(_regress, job, tasks, "Nodewise lasso") for node in part]
    values = np.concatenate([np.append(-node.b, 1) for node in nodes])
    places = np.concatenate([np.append(node.members, node.j) for node in nodes])
    starts = np.cumsum([0, *(len(node.members) + 1 for node in nodes)])
    weights = sparse.csr_array((values / length[places], places, starts), shape=(count, count))
    return Nodes(weights, np.array([node.failed for node in nodes]))


class _Node:
    """One column's lasso, with the coefficients `b` on the columns `members`."""

    def __init__(self, j: int, lam: float) -> None:
        self.j, self.lam, self.failed = j, lam, False
        self.members, self.b = np.empty(0, np.intp), np.empty(0)

    def residual(self, job: _Job) -> Array:
        return job.columns[self.j] - self.b @ job.columns[self.members]

    def improve(self, job: _Job, length: float, pull: Array) -> bool:
        """Solve again, given the residual's length and its products with the columns. Return whether it was needed."""
        pull[self.members] = pull[job.groups == job.groups[self.j]] = 0
        self.failed |= length == 0 or pull.max() > _COPY
        length = max(length, _SHORTEST)
        is_lowered = job.level * length < _SETTLED * self.lam and len(self.members) < job.most_active
        if self.failed or not (is_lowered or pull.max() > self.lam + 10 * _TOL):
            return False
        self.lam = job.level * length if is_lowered else self.lam
        new = np.flatnonzero(pull > 0.8 * self.lam)
        new = new[np.argsort(-pull[new])[: max(_FEWEST_NEW, len(self.members))]]
        members, start = np.append(self.members, new), np.append(self.b, np.zeros(len(new)))
        if len(members):
            Z = job.columns[members]
            b, converged = _lasso(Z @ Z.T, Z @ job.columns[self.j], start, self.lam)
            self.members, self.b, self.failed = members[b != 0], b[b != 0], not converged
        return True


def _regress(job: _Job, js: Array) -> list[_Node]:
    """Improve the nodes in rounds, so that one matrix product checks them all against every column."""
    nodes = going = [_Node(j, job.level) for j in js]
    while going:
        checkpoint()
        residuals = np.array([node.residual(job) for node in going])
        states = zip(going, np.linalg.norm(residuals, axis=1), np.abs(residuals @ job.columns.T), strict=True)
        going = [node for node, length, pull in states if node.improve(job, length, pull)]
    return nodes


def _lasso(gram: Array, products: Array, start: Array, lam: float) -> tuple[Array, bool]:
    zeros, ones = np.zeros(len(start)), np.ones(len(start))
    penalty, model = (
        Separable(ones, ones, zeros, -np.inf * ones, np.inf * ones),
        Gram(gram, Cholesky(len(start)), np.inf),
    )
    source, descent = SumSource(zeros, 0.5, -products, gram, 1.0), Descent(penalty, False, None, checkpoint)
    newton = Newton(source, penalty, descent, model, lambda crawled: model, True, 1.0)
    values, report = newton.follow(np.array([lam]), start, zeros, np.inf, 0.0, _TOL, _MOST_SWEEPS, -np.inf)
    return values[0], bool(report[0, 2])
