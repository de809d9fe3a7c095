"""Ridge in the rows' span by conjugate gradients, with several λ in each product with the kernel."""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.parallel import checkpoint
from penreg.solvers.problem import Problem

_MOST_STEPS = 80  # they cost about as much as the kernel's eigenvectors


class Duals(NamedTuple):
    """Fits with η = offset + duals @ kernel + on_free @ freeᵀ, each shaped (points, outputs, ...)."""

    duals: Array
    on_free: Array


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ijk,ijk->i", a, b)[:, None, None]


class ConjugateGradients:
    """Polak and Ribière's method, with a secant step. `reach` times the gradient's length bounds every violation."""

    def __init__(self, problem: Problem, kernel: Array, free: Array, reach: float) -> None:
        self.problem, self.kernel, self.reach = problem, kernel, reach
        self.is_sloped = np.isin(range(problem.outputs), problem.coordinates.sloped)[:, None]
        self.is_free = problem.coordinates.table(problem.form.free)[:, free]
        self.loss = problem.family.compiled(problem.y, problem.sample.weights)
        self.free, self.unit = problem.columns.block(free), problem.columns.unit[free]
        self.inverse_gram = np.linalg.pinv(self.free.T @ (problem.sample.share[:, None] * self.free), hermitian=True)
        curvature = problem.family.curvature(problem.y, problem.sample.share, problem.eta_at(problem.start()))
        self.curvature = curvature.diagonal.sum() / problem.outputs
        self.typical = self.curvature * (problem.sample.share @ kernel.diagonal()) / problem.sample.n

    def pulled(self, duals: Array) -> Array:
        return (duals.reshape(-1, len(self.kernel)) @ self.kernel).reshape(duals.shape)

    def eta(self, fits: Duals) -> Array:
        return self.problem.offset + self.pulled(fits.duals) + fits.on_free @ self.free.T

    def scores(self, eta: Array) -> Array:
        return np.reshape([self.loss(one.ravel())[1] for one in eta], eta.shape)

    def spread(self, scores: Array) -> Array:
        """The size of the scores, which `tol` is relative to. After an overflow it is NaN, which passes nothing."""
        with np.errstate(over="ignore", invalid="ignore"):
            spread = np.sqrt((scores**2 @ self.problem.sample.inverse_share).mean(axis=1))
        return np.where(spread < np.inf, spread, np.nan)

    def solve(self, start: Duals, lams: Array, tol: float) -> Duals:
        """The solutions at as many of the first `lams` as are quickly found, which may be none."""
        found = Duals(*(np.repeat(part, len(lams), axis=0) for part in start))
        is_solved, live, lam = np.zeros(len(lams), bool), np.arange(len(lams)), lams[:, None, None]
        (duals, on_free), eta = map(np.copy, found), np.repeat(self.eta(start), len(lams), axis=0)
        way = way_pulled = last = np.zeros_like(duals)
        way_free = last_free = np.zeros_like(on_free)
        length, last_size = 1 / (lam + self.typical), np.full_like(lam, np.inf)
        for _ in range(_MOST_STEPS):
            checkpoint()
            scores = self.scores(eta)
            gradient, on_columns = (scores + lam * duals) * self.is_sloped, scores @ self.free * self.is_free
            pulled, gradient_free = self.pulled(gradient), on_columns @ self.inverse_gram * self.is_free
            gradient_free *= (lam + self.typical) / self.curvature  # so that the free columns seem typical
            penalized = _dot(gradient, pulled)
            worst = np.abs(on_columns / self.unit).max(axis=(1, 2), initial=0)
            is_done = np.maximum(self.reach * np.sqrt(np.abs(penalized.ravel())), worst) <= tol * self.spread(scores)
            is_solved[live[is_done]] = True
            found.duals[live], found.on_free[live] = duals, on_free

            size = penalized + _dot(on_columns, gradient_free)
            keep = np.maximum(size - _dot(last, pulled) - _dot(on_columns, last_free), 0) / last_size
            way, way_pulled = keep * way - gradient, keep * way_pulled - pulled
            way_free = keep * way_free - gradient_free
            move = way_pulled + way_free @ self.free.T
            slope = _dot(gradient, way_pulled) + _dot(on_columns, way_free)
            bend = _dot(self.scores(eta + length * move) - scores, move) / length + lam * _dot(way, way_pulled)
            length = -slope / bend
            duals, on_free, eta = duals + length * way, on_free + length * way_free, eta + length * move

            going = ~is_done & (bend.ravel() > 0) & np.isfinite(length.ravel())
            if not going.any():
                break
            state = live, lam, duals, on_free, eta, way, way_pulled, way_free, gradient, gradient_free, size, length
            rest = state if going.all() else [part[going] for part in state]
            live, lam, duals, on_free, eta, way, way_pulled, way_free, last, last_free, last_size, length = rest
        count = int(np.append(is_solved, False).argmin())
        return Duals(found.duals[:count], found.on_free[:count])
