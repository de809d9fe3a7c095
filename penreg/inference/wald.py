"""Wald's tests and intervals, for coefficients, debiased estimates and predictions alike."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from penreg.arrays import Array
from penreg.errors import DataWarning, check_number, warn
from penreg.inference.sandwich import Covariance

_ROUNDING = 1e-13  # an eigenvalue of a correlation matrix below this share of the largest is 0


def tail(alpha: float) -> float:
    """The chance with which an interval of the level 1 - `alpha` misses on each side."""
    if (alpha := check_number("alpha", alpha, 0, 1, strict=True)) > 0.5:
        advice = f"For {100 * alpha:g}%, write alpha={1 - alpha:g}."
        warn(f"alpha={alpha:g} gives {100 * (1 - alpha):g}% intervals. {advice}", DataWarning)
    return alpha / 2


class Wald(NamedTuple):
    """Estimates and their standard errors. `df` is that of Student's t, or None for the normal distribution."""

    estimate: Array
    error: Array
    df: float | None

    @property
    def statistic(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimate / self.error

    @property
    def p_value(self) -> Array:
        below = -np.abs(self.statistic)
        return 2 * (special.ndtr(below) if self.df is None else special.stdtr(self.df, below))

    def interval(self, alpha: float) -> Array:
        """The lower ends and the upper ends."""
        width = self.critical(alpha) * self.error
        return np.array([self.estimate - width, self.estimate + width])

    def critical(self, alpha: float) -> float:
        return -float(special.ndtri(tail(alpha)) if self.df is None else special.stdtrit(self.df, tail(alpha)))


class JointTest(NamedTuple):
    statistic: float
    p_value: float
    df: int


def joint_p_value(statistic: Any, df: Any, df_resid: float | None) -> Array:
    """That of F, or without `df_resid` of χ²."""
    return special.chdtrc(df, statistic) if df_resid is None else special.fdtrc(df, df_resid, statistic)


def joint_statistic(gaps: Array, covariance: Covariance) -> tuple[float, int]:
    """The statistic, and how many of the hypotheses are independent. Correlations keep units out of that count."""
    sd = covariance.errors()
    if not (sd > 0).all():
        raise ValueError("A hypothesis has a standard error of 0, so it cannot be tested. Does the fit leave no noise?")
    correlation = covariance.matrix() / sd / sd[:, None]
    factor, failed = lapack.dpotrf(correlation)
    if not failed and factor.diagonal().min() > 1e-3:
        return float(gaps / sd @ lapack.dpotrs(factor, gaps / sd)[0]), len(sd)
    sizes, directions = np.linalg.eigh(correlation)
    kept, along = sizes > _ROUNDING * sizes[-1], directions.T @ (gaps / sd)
    if np.linalg.norm(along[~kept]) > 1e-6 * max(1.0, float(np.linalg.norm(along))):
        raise ValueError(
            f"The covariance of these {len(sd)} hypotheses has rank {kept.sum()}: they contradict each other, or there "
            "are too few rows or clusters to test them jointly. Test fewer."
        )
    return float((along[kept] ** 2 / sizes[kept]).sum()), int(kept.sum())
