"""A fit's likelihood beside that of the null model."""

import numpy as np

from penreg.errors import match_option
from penreg.fitted import Fitted, unshrunk, with_rows
from penreg.inference.wald import JointTest, joint_p_value


def llnull(fit: Fitted) -> float:
    return with_rows(fit).llnull if fit.family.has_likelihood else np.nan


def likelihood_ratio(given: Fitted) -> JointTest:
    if not given.family.has_likelihood:
        return JointTest(np.nan, np.nan, 0)
    fit = unshrunk(given)
    if np.isnan(fit.scale):  # a fit through every row has an infinite likelihood, but for rounding
        return JointTest(np.nan, np.nan, 0)
    statistic, df = max(2 * (fit.llf - fit.llnull), 0.0), round(fit.df_model)
    return JointTest(statistic, float(joint_p_value(statistic, df, None)) if df else np.nan, df)


def pseudo_rsquared(fit: Fitted, kind: str) -> float:
    """See `Results.pseudo_rsquared`."""
    kind = match_option(
        "kind", {"mcfadden": "mcf", "cox-snell": "cs"}.get(str(kind).lower(), kind), ("cs", "nagelkerke", "mcf")
    )
    if not fit.family.has_likelihood:
        raise ValueError(
            f"pseudo_rsquared() needs a likelihood, and {fit.family.name} has none. The share of the deviance that "
            "is explained is 1 - deviance / null_deviance."
        )
    null = llnull(fit)
    if kind == "mcf":
        return 1 - fit.llf / null
    cox_snell = -np.expm1(2 * (null - fit.llf) / fit.nobs)
    return float(cox_snell if kind == "cs" else cox_snell / -np.expm1(2 * null / fit.nobs))
