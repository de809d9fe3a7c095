"""How each Python contender fits a task.

A function here is timed whole. It returns another, which is not timed, that gives the path with a row for each λ
(and class) and the intercept first. This file also runs in adelie's interpreter, so imports are late.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.task import GROUP_SIZE, MCP_GAMMA, Task

Reader = Callable[[], np.ndarray]
Fit = Callable[[Task, float], Reader]
MANY = 10**8  # iterations: only the tolerance may stop a contender


def penreg_fit(task: Task, **options: Any) -> Any:
    """Call `penreg.glm_fit` on a task; `options` replace the race's arguments."""
    import penreg

    penalty: Any = task.penalty
    if size := {"group": GROUP_SIZE, "columns": 1}.get(penalty):
        penalty = penreg.GroupLasso(np.arange(task.X.shape[1]) // size, orthonormalize=False)
    select = "none" if task.folds is None else penreg.CV(folds=task.folds)
    arguments = {"penalty": penalty, "lam": task.lam, "select": select, "n_jobs": 1}
    arguments |= {"weights": task.weights, "standardize": task.standardize}
    return penreg.glm_fit(task.X, task.y, task.family, **arguments | options)


def penreg_path(task: Task, tol: float) -> Reader:
    """penreg's `glm_fit`."""
    fit = penreg_fit(task, tol=tol)

    def read() -> np.ndarray:
        params = fit.path.params
        if task.outputs > 1:
            return np.stack([params.xs(label, axis=1, level=0) for label in params.columns.unique(0)], axis=1)
        return np.pad(params.to_numpy(), [(0, 0), (task.X.shape[1] + 1 - params.shape[1], 0)])  # Cox has no intercept

    return read


def _standardizing(fit: Fit) -> Fit:
    """Scale the columns, on the clock, for a peer that cannot."""

    def scaled_fit(task: Task, tol: float) -> Reader:
        if not task.standardize:
            return fit(task, tol)
        scales = task.scales()
        X = task.X @ sparse.diags(1 / scales, format="csc") if sparse.issparse(task.X) else task.X / scales
        read = fit(replace(task, X=X), tol)
        return lambda: read() / np.append(1, scales)

    return scaled_fit


def _without_intercept(solve: Callable[[Task, float], np.ndarray]) -> Fit:
    """Reduce least squares to a problem with no intercept or weights. Standard columns are centred already."""

    def fit(task: Task, tol: float) -> Reader:
        X, w = task.X, task.shares
        y_mean, x_means = w @ task.y, np.zeros(X.shape[1])
        y = task.y - y_mean
        if task.weights is not None or task.standardize:
            x_means, root = w @ X, np.sqrt(len(w) * w)
            X, y = X - x_means, y * root
            X *= root[:, None]
        slopes = solve(replace(task, X=X, y=y), tol)
        return lambda: np.column_stack([y_mean - x_means @ slopes, slopes.T])

    return fit


@_standardizing
@_without_intercept
def sklearn_path(task: Task, tol: float) -> np.ndarray:
    """scikit-learn's `lasso_path`."""
    from sklearn.linear_model import lasso_path

    return lasso_path(task.X, task.y, alphas=task.lam, tol=tol, max_iter=MANY, copy_X=False)[1]


@_standardizing
@_without_intercept
def skglm_path(task: Task, tol: float) -> np.ndarray:
    """The `path` of skglm's `Lasso` or `MCPRegression`."""
    import skglm

    options = {"tol": tol, "max_iter": 1000, "fit_intercept": False}
    model = skglm.MCPRegression(gamma=MCP_GAMMA, **options) if task.penalty == "mcp" else skglm.Lasso(**options)
    return model.path(task.X, task.y, task.lam)[1]


@_standardizing
def adelie_path(task: Task, tol: float) -> Reader:
    """adelie's `grpnet`."""
    import adelie

    state = adelie.grpnet(
        adelie.matrix.sparse(task.X) if sparse.issparse(task.X) else task.X,
        getattr(adelie.glm, task.family)(task.y, weights=task.shares),
        groups=np.arange(0, task.X.shape[1], GROUP_SIZE if task.penalty == "group" else 1),
        lmda_path=task.lam,
        tol=tol,
        irls_tol=tol,
        max_iters=MANY,
        early_exit=False,
        progress_bar=False,
    )
    return lambda: np.column_stack([state.intercepts, state.betas.toarray()])


@_standardizing
def highs_path(task: Task, tol: float) -> Reader:
    """Least absolute deviations as one linear program, whose costs change with λ and whose basis is kept."""
    import highspy

    n, p = task.X.shape
    half = sparse.hstack([np.ones((n, 1)), sparse.csc_matrix(task.X), sparse.identity(n)])
    A = sparse.hstack([half, -half], format="csc")  # the positive, then the negative parts of (β₀, β, residuals)
    size = A.shape[1]
    highs = highspy.Highs()
    options: dict[str, Any] = {"output_flag": False, "threads": 1, "solver": "simplex", "presolve": "off"}
    for name, value in (options | {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}).items():
        highs.setOptionValue(name, value)
    highs.addRows(n, task.y, task.y, 0, [], [], [])
    highs.addCols(size, np.zeros(size), np.zeros(size), np.full(size, np.inf), A.nnz, A.indptr, A.indices, A.data)
    solutions = []
    for lam in task.lam:
        costs = n * np.concatenate([[0], np.full(p, lam), task.shares])
        highs.changeColsCost(size, np.arange(size), np.tile(costs, 2))
        highs.run()
        solutions.append(highs.getSolution())
    return lambda: np.array([np.subtract(*np.reshape(found.col_value, (2, -1)))[: p + 1] for found in solutions])


# For each contender: the module that it needs, and its fit.
FITS: dict[str, tuple[str, Fit]] = {
    "penreg": ("penreg", penreg_path),
    "adelie": ("adelie", adelie_path),
    "scikit-learn": ("sklearn", sklearn_path),
    "skglm": ("skglm", skglm_path),
    "highs": ("highspy", highs_path),
}
