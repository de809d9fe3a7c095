"""The optimality conditions, checked over all rows and columns from the coefficients and the dual alone."""

from collections.abc import Iterable

import numpy as np

from penreg.arrays import Array
from penreg.columns import Columns
from penreg.solvers.piecewise.program import Loss, Minimum, Norm, predictors

EXACT = 1e-8  # rounding may leave this much of a violation at an ill-conditioned corner
RESIDUAL_ROUNDING = 1e-11
SCORE_FLOOR = 1e-3


def certify(
    columns: Columns, loss: Loss, norm: Norm, lams: Array, coefs: Array, duals: Array, pulls: Iterable[Array]
) -> list[Minimum]:
    """Measure each point's largest violation, relative to the root mean square of its scores. `pulls` is duals @ Z."""
    jumps = loss.above + loss.below
    total = jumps.sum()
    inverse_weights = np.divide(total, jumps, out=np.zeros_like(jumps), where=jumps > 0)
    minima = []
    for lam, coef, dual, pull, eta in zip(lams, coefs, duals, pulls, predictors(columns, coefs), strict=True):
        level = np.abs(coef) @ columns.length
        violation = max(_row_violation(loss, eta, level, dual), _column_violation(norm, columns.unit, lam, coef, pull))
        scores = max(np.sqrt(dual**2 @ inverse_weights), SCORE_FLOOR * total)
        minima.append(Minimum(float(lam), coef, eta, dual, pull, float(violation / scores) if violation else 0.0))
    return minima


def _row_violation(loss: Loss, eta: Array, level: float, dual: Array) -> float:
    """The dual's distance from the loss's subgradients."""
    residual = loss.target - eta
    noise = RESIDUAL_ROUNDING * (level + loss.typical + np.abs(loss.target))
    least = np.where(residual > noise, loss.above, -loss.below)
    most = np.where(residual < -noise, -loss.below, loss.above)
    return float(np.abs(dual - np.clip(dual, least, most)).sum())


def _column_violation(norm: Norm, unit: Array, lam: float, coef: Array, pull: Array) -> float:
    """The largest distance of a column's pull from the penalty's subgradients, per unit of the column."""
    j = np.flatnonzero(~(np.abs(pull) <= lam * norm.l1) | (coef != 0))
    b, l1, ceiling = coef[j], lam * norm.l1[j], norm.ceiling(coef)
    rest = pull[j] - lam * norm.l2[j] * b
    least = np.where(b <= norm.lower[j], -np.inf, np.where(b > 0, l1, -l1))
    most = np.where(b >= norm.upper[j], np.inf, np.where(b < 0, -l1, l1))
    excess = rest - np.clip(rest, least, most)
    # The columns at the ceiling may pull outwards, by lam * linf in all: exactly so, unless the ceiling is 0.
    tied = norm.capped[j] & (np.abs(b) == ceiling) & (excess * b >= 0)
    surplus = np.abs(excess[tied]).sum() - lam * norm.linf
    shared = abs(surplus) if ceiling else max(surplus, 0.0)
    shared /= np.linalg.norm(unit[j][tied]) or 1.0
    return float(np.max(np.abs(excess[~tied]) / unit[j][~tied], initial=shared))
