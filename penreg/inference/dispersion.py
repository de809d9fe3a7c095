"""The dispersion that scales a model-based covariance."""

import numpy as np

from penreg.inference.sandwich import LEAST_RESIDUAL_DF
from penreg.solvers.local import LocalModel


def dispersion(model: LocalModel, df: float) -> float:
    """Pearson's estimate, 1 where it is known, and NaN for a loss without one or a fit without residuals.

    `df` counts the coefficients of all responses, and the estimate is then their mean dispersion.
    """
    family, responses = model.problem.family, model.problem.responses
    df_resid = model.problem.sample.n - df / responses
    if not family.estimates_dispersion:
        return 1.0 if family.has_dispersion else np.nan
    return model.pearson / responses / df_resid if df_resid >= LEAST_RESIDUAL_DF else np.nan
