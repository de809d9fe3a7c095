"""General solvers on penreg's own grid: Clarabel for the fused lasso, and HiGHS for the hinge of several classes.

Each returns CPU seconds, and fails unless penreg's objective is within a millionth of its own or lower.
"""

import importlib.util
import time
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

import penreg

_ACCURACY = 1e-6
_EVERY = 20  # an interior point method starts afresh at each λ, so a few of them stand for all


def _is_installed(name: str) -> bool:
    if not (found := importlib.util.find_spec(name) is not None):
        print(f"Skipping {name}: it is not installed.", flush=True)
    return found


def _compare(ours: float, theirs: float) -> None:
    if not theirs * (1 - 100 * _ACCURACY) <= ours <= theirs * (1 + _ACCURACY):
        raise SystemExit(f"The objectives differ: penreg has {ours}, and its peer {theirs}.")


def clarabel_fused(family: str, frame: pd.DataFrame) -> float | None:
    """The columns are standardized, so every ω is 1. The variables are β, η, the sizes of the rows, and the losses."""
    if not _is_installed("clarabel"):
        return None
    import clarabel

    path, y = penreg.glm("y ~ .", frame, family, "fused", select="none").path, frame["y"].to_numpy()
    Z = np.column_stack([np.ones(len(y)), frame.drop(columns="y")])
    (n, p), slopes = Z.shape, sparse.eye_array(Z.shape[1], format="csr")[1:]
    D = sparse.vstack([slopes, slopes[1:] - slopes[:-1]]) / 2
    m, is_logistic = D.shape[0], family == "binomial"
    every, starts = (
        sparse.eye_array(p + m + n * (4 if is_logistic else 1), format="csr"),
        np.cumsum([0, p, n, m, n, n, n]),
    )
    beta, eta, size, loss, first, second = (every[start:stop] for start, stop in pairwise(starts))
    rows, sides = [sparse.csr_array(Z) @ beta - eta, D @ beta - size, -D @ beta - size], [np.zeros(n + 2 * m)]
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(2 * m)]
    squares, costs = eta.T @ eta / n, -y @ eta / n
    if is_logistic:  # loss ≥ log(1 + exp(η)) if exp(-loss) + exp(η - loss) ≤ 1
        triples = [
            sparse.vstack([power, 0 * power, bound], format="csr")
            for power, bound in [(-loss, first), (eta - loss, second)]
        ]
        rows += [first + second, *(-triple[np.arange(3 * n).reshape(3, n).T.ravel()] for triple in triples)]
        sides += [np.ones(n), np.tile([0.0, 1, 0], 2 * n)]
        cones += [clarabel.NonnegativeConeT(n), *[clarabel.ExponentialConeT()] * (2 * n)]
        squares, costs = 0 * squares, costs + loss.sum(axis=0) / n
    settings, A = clarabel.DefaultSettings(), sparse.vstack(rows, format="csc")
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY / 10
    start, points = time.process_time(), path.params.iloc[_EVERY // 2 :: _EVERY]
    for lam, params in points.iterrows():
        solver = clarabel.DefaultSolver(
            squares.tocsc(), costs + lam * size.sum(axis=0), A, np.concatenate(sides), cones, settings
        )
        objectives = []
        for b in (params.to_numpy(), np.array(solver.solve().x[:p])):
            losses = np.logaddexp(0, Z @ b) - y * (Z @ b) if is_logistic else (y - Z @ b) ** 2 / 2
            objectives.append(losses.mean() + lam * np.abs(D @ b).sum())
        _compare(*objectives)
    return (time.process_time() - start) * len(path) / len(points)


def highs_hinge(frame: pd.DataFrame) -> float | None:
    """One linear program, whose costs change with λ and whose basis is kept."""
    if not _is_installed("highspy"):
        return None
    import highspy

    path, y = penreg.glm("y ~ .", frame, "hinge", select="none").path, frame["y"].to_numpy()
    Z, eye = np.column_stack([np.ones(len(y)), frame.drop(columns="y")]), np.eye(y.max() + 1)
    start, (rows, others) = time.process_time(), np.nonzero(eye[y] == 0)
    margins = sparse.csc_array(((eye[y[rows]] - eye[others])[:, :, None] * Z[rows, None]).reshape(len(rows), -1))
    A, l1 = (
        sparse.hstack([margins, -margins, sparse.eye_array(len(rows))], format="csc"),
        np.tile(np.arange(Z.shape[1]) > 0, len(eye)),
    )
    highs, size = highspy.Highs(), A.shape[1]
    options = {"output_flag": False, "threads": 1, "solver": "simplex", "presolve": "off"}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addRows(len(rows), np.ones(len(rows)), np.full(len(rows), np.inf), 0, [], [], [])
    highs.addCols(size, np.zeros(size), np.zeros(size), np.full(size, np.inf), A.nnz, A.indptr, A.indices, A.data)
    for lam, b in zip(path.lam, path.params.to_numpy(), strict=True):
        highs.changeColsCost(size, np.arange(size), np.append(len(y) * lam * np.tile(l1, 2), np.ones(len(rows))))
        highs.run()
        _compare(np.maximum(1 - margins @ b, 0).sum() + len(y) * lam * l1 @ np.abs(b), highs.getObjectiveValue())
    return time.process_time() - start
