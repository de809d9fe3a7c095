"""Structured penalties from their definitions, and their minima by Clarabel and HiGHS."""

from itertools import combinations

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def weighed(D, sd):
    """The rows of the generalized lasso, times their ω."""
    D = np.array(D, float) * (sd > 0)
    D = D[D.any(axis=1)]
    return D * np.sqrt(D**2 @ sd**2 / (D**2).sum(axis=1))[:, None]


def some_rows(kind, p, rng):
    """Networks, and matrices that are none. Most have dependent rows."""
    eye = np.eye(p)
    if kind == "fused":
        return np.vstack([0.3 * eye, 0.7 * np.diff(eye, axis=0)])
    if kind == "chain":
        return np.diff(eye, axis=0)
    if kind == "pairs":
        return np.array([eye[a] - eye[b] for a, b in combinations(range(min(p, 9)), 2)] + list(eye[8:]))
    if kind == "graph":
        return (eye[rng.integers(p, size=3 * p)] - eye[rng.integers(p, size=3 * p)]) * rng.choice(
            [-1, 1, 2], (3 * p, 1)
        )
    if kind == "trend":
        return np.diff(eye, 2, axis=0)
    if kind == "mixed":
        return np.vstack([np.diff(eye, order, axis=0) for order in (0, 1, 2, 2)])
    return rng.integers(-2, 3, (2 * p, p)) * (rng.random((2 * p, p)) < 3 / p)


KINDS = ["fused", "chain", "pairs", "graph", "trend", "mixed", "random"]


def least_squares(X, y, share, A):
    """The least Σ share (y - β₀ - Xβ)² / 2 + Σ |Aβ|."""
    (n, p), m = X.shape, len(A)
    Z, A, bound = np.column_stack([np.ones(n), X]), np.column_stack([np.zeros(m), A]), sparse.eye_array(m)
    rows = sparse.block_array([[Z, sparse.eye_array(n), None], [A, None, -bound], [-A, None, -bound]], format="csc")
    squares = sparse.diags_array(np.concatenate([np.zeros(p + 1), share, np.zeros(m)]), format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(2 * m)]
    costs = np.append(np.zeros(p + 1 + n), np.ones(m))
    for settings.static_regularization_constant in (1e-8, 1e-7, 1e-6):  # it can stall short of its tolerance
        solution = clarabel.DefaultSolver(squares, costs, rows, np.append(y, np.zeros(2 * m)), cones, settings).solve()
        if solution.status == clarabel.SolverStatus.Solved:
            break
    return solution.obj_val


def least_kinks(rows, targets, above, below, **constraints):
    """The least Σ above (target - row x)₊ + below (row x - target)₊, where A_eq x = 0 and A_ub x ≤ 0."""
    m, size = rows.shape
    equal, lower = (
        np.pad(constraints.get(name, np.empty((0, size))), [(0, 0), (0, 2 * m)]) for name in ("A_eq", "A_ub")
    )
    A = sparse.vstack([sparse.hstack([rows, sparse.eye_array(m), -sparse.eye_array(m)]), equal])
    costs, bounds = np.concatenate([np.zeros(size), above, below]), [(None, None)] * size + [(0, None)] * 2 * m
    return linprog(costs, lower, np.zeros(len(lower)), A, np.append(targets, np.zeros(len(equal))), bounds).fun


def imbalance(gradient, A, b):
    """How far the best subgradient of Σ |Ab| is from cancelling the gradient."""
    values = A @ b
    is_zero = np.abs(values) <= 1e-10 * np.abs(A).sum(axis=1) * np.abs(b).max()
    rest, ones = gradient + np.sign(values[~is_zero]) @ A[~is_zero], np.ones((len(b), 1))
    size = np.abs(rest).max() or 1.0
    sides = np.block([[A[is_zero].T / size, -ones], [-A[is_zero].T / size, -ones]])
    costs, bounds = np.append(np.zeros(is_zero.sum()), 1), [(-1, 1)] * is_zero.sum() + [(0, None)]
    return size * linprog(costs, sides, np.append(-rest, rest) / size, bounds=bounds).fun
