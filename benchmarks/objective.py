"""The referee: objectives and the largest useful λ, computed in NumPy and by no contender."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, xlogy

from benchmarks.task import GROUP_SIZE, MCP_GAMMA, Task


def _cox_losses(y: np.ndarray, eta: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Each row's term of minus the log partial likelihood, for times without ties."""
    latest_first = np.argsort(-y[:, 0])
    log_risk = np.empty_like(eta)
    log_risk[latest_first] = np.logaddexp.accumulate((eta + np.log(w / w.mean())[:, None])[latest_first])
    return y[:, 1:] * (log_risk - eta)


# Each maps y, η (rows × classes) and the weights to the rows' losses, as a column.
_LOSSES: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "gaussian": lambda y, eta, w: (y[:, None] - eta) ** 2 / 2,
    "binomial": lambda y, eta, w: np.logaddexp(0, eta) - y[:, None] * eta,
    "poisson": lambda y, eta, w: np.exp(eta) - y[:, None] * eta + (xlogy(y, y) - y)[:, None],
    "lad": lambda y, eta, w: np.abs(y[:, None] - eta),
    "multinomial": lambda y, eta, w: (logsumexp(eta, axis=1) - eta[np.arange(len(y)), y.astype(int)])[:, None],
    "mgaussian": lambda y, eta, w: ((y - eta) ** 2).sum(axis=1, keepdims=True) / 2,
    "cox": _cox_losses,
}


def _mcp(b: np.ndarray, lam: float) -> float:
    size = np.minimum(np.abs(b), MCP_GAMMA * lam)
    return np.sum(lam * size - size**2 / (2 * MCP_GAMMA))


def _group_norms(b: np.ndarray) -> np.ndarray:
    return np.linalg.norm(b.reshape(-1, GROUP_SIZE), axis=1)


_PENALTIES: dict[str, Callable[[np.ndarray, float], float]] = {
    "lasso": lambda b, lam: lam * np.abs(b).sum(),
    "mcp": _mcp,
    "group": lambda b, lam: lam * np.sqrt(GROUP_SIZE) * _group_norms(b).sum(),
    "columns": lambda b, lam: lam * np.linalg.norm(b, axis=0).sum(),
}


def objectives(task: Task, path: np.ndarray) -> np.ndarray:
    """Return the objective at each λ of a path (λ × classes × coefficients, intercept first), inf where it has none."""
    used = np.flatnonzero(path[:, :, 1:].any(axis=(0, 1)))
    etas = path[:, :, 1 + used].reshape(len(path) * task.outputs, len(used)) @ task.X[:, used].T
    etas = etas.reshape(len(path), task.outputs, len(task.y)) + path[:, :, :1]
    w, scales = task.shares, task.scales()
    values = np.full(len(task.lam), np.inf)
    for k, (eta, coefficients) in enumerate(zip(etas, path, strict=True)):
        loss = w @ _LOSSES[task.family](task.y, eta.T, w)[:, 0]
        values[k] = loss + _PENALTIES[task.penalty](coefficients[:, 1:] * scales, task.lam[k])
    return np.where(np.isnan(values), np.inf, values)


def _mean_residuals(y: np.ndarray, w: np.ndarray) -> np.ndarray:
    return y - w @ y


def _median_residuals(y: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The signs about the weighted median, with the fraction at the median that balances them."""
    order = np.argsort(y)
    above = np.empty_like(w)
    above[order] = np.clip((np.cumsum(w[order]) - 0.5) / w[order], 0, 1)
    return 2 * above - 1


def _martingale_residuals(y: np.ndarray, w: np.ndarray) -> np.ndarray:
    order = np.argsort(y[:, 0])
    hazard = np.empty_like(w)
    hazard[order] = np.cumsum((w * y[:, 1])[order] / np.cumsum(w[order][::-1])[::-1])
    return y[:, 1] - hazard


_NULL_RESIDUALS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "lad": _median_residuals,
    "cox": _martingale_residuals,
    "multinomial": lambda y, w: _mean_residuals(1.0 * (y[:, None] == np.unique(y)), w),
}


def lam_max(task: Task) -> float:
    """Return the smallest λ at which every slope is 0."""
    residuals = _NULL_RESIDUALS.get(task.family, _mean_residuals)(task.y, task.shares)
    gradient = (residuals.T * task.shares) @ task.X / task.scales()
    if task.penalty == "columns":
        return float(np.linalg.norm(gradient, axis=0).max())
    sizes = _group_norms(gradient) / np.sqrt(GROUP_SIZE) if task.penalty == "group" else np.abs(gradient)
    return float(sizes.max())
