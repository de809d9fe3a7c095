"""The dispersion that scales a model-based covariance."""

from typing import NamedTuple

import numpy as np

from penreg.inference.sandwich import LEAST_RESIDUAL_DF
from penreg.solvers.degrees import count_parameters
from penreg.solvers.local import LocalModel


class Dispersion(NamedTuple):
    """`is_borrowed` marks that of the pilot fit, for a fit that leaves no residuals of its own to tell it by."""

    scale: float
    df_resid: float
    is_borrowed: bool = False


def dispersion(model: LocalModel, df: float) -> Dispersion:
    """Pearson's estimate, 1 where it is known, and NaN for a loss without one."""
    problem = model.problem
    family, df_resid = problem.family, problem.sample.n - df
    if not family.estimates_dispersion:
        return Dispersion(1.0 if family.has_dispersion else np.nan, df_resid)
    if df_resid >= LEAST_RESIDUAL_DF:
        return Dispersion(model.pearson / df_resid, df_resid)
    if not (df_resid > 1e-8 and model.lam > 0):
        return Dispersion(np.nan, df_resid)
    scale = counted_dispersion(problem.pilots.pilot()).scale
    return Dispersion(scale, df_resid, bool(np.isfinite(scale)))


def counted_dispersion(model: LocalModel) -> Dispersion:
    """That of a lasso or an unpenalized fit, whose df is a count."""
    return dispersion(model, float(count_parameters(model.problem, model.track)[0]))
