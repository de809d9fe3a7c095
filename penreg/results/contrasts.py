"""Tests of linear combinations of the coefficients."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.inference.hypotheses import read_hypotheses
from penreg.inference.sandwich import Covariance
from penreg.inference.wald import Wald, joint_statistic


def t_test(fit: Fitted, r_matrix: Any, use_t: bool | None) -> Any:
    """See `Results.t_test`."""
    from statsmodels.stats.contrast import ContrastResults

    effect, values, covariance = _contrasts(fit, r_matrix)
    sd = covariance.errors()
    statistic = Wald(effect - values, sd, fit.t_df).statistic
    if len(sd) == 1:  # statsmodels' shapes
        sd, statistic = sd[None], statistic[None]
    if fit.use_t if use_t is None else use_t:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=fit.df_resid)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, df_denom=fit.df_resid, distribution="norm")


def wald_test(fit: Fitted, r_matrix: Any, use_f: bool | None, scalar: bool) -> Any:
    """See `Results.wald_test`."""
    from statsmodels.stats.contrast import ContrastResults

    effect, values, covariance = _contrasts(fit, r_matrix)
    statistic, rank = joint_statistic(effect - values, covariance)
    chi2 = statistic if scalar else np.array([[statistic]])
    if fit.use_t if use_f is None else use_f:
        return ContrastResults(F=chi2 / rank, df_denom=fit.df_resid, df_num=rank)
    return ContrastResults(chi2=chi2, df_denom=rank, statistic=chi2, distribution="chi2", distargs=(rank,))


def _contrasts(fit: Fitted, r_matrix: Any) -> tuple[Array, Array, Covariance]:
    """Each hypothesis's estimate and its value under the null, and the estimates' covariance."""
    labels = fit.labels
    names = [name if labels.outputs == 1 else f"{name[0]}:{name[1]}" for name in labels.flat_names]
    involved, weights, values = read_hypotheses(r_matrix, names)
    coordinates = labels.flat_positions[involved]
    estimates, lacks_error = fit.coefficients.ravel()[coordinates], np.isnan(fit.errors.ravel()[coordinates])
    if len(left_out := involved[lacks_error & (estimates == 0)]):
        raise ValueError(f"The hypothesis involves {listing([names[j] for j in left_out])}, {_why_zero(fit)}")
    covariance = fit.required_covariance()
    if lacks_error.any():
        raise ValueError(f"There is no standard error for {listing([names[j] for j in involved[lacks_error]])}.")
    rows = covariance.coordinates.searchsorted(coordinates)
    left, right = weights @ covariance.left[rows], weights @ covariance.right[rows]
    return weights @ estimates, values, Covariance(np.arange(len(values)), left, right)


def _why_zero(fit: Fitted) -> str:
    if fit.facts.penalty is None:
        return "which the fit holds at 0 (aliased, constant, at a bound, or of the reference class). Leave that out."
    return "which the fit did not select, so there is no standard error. debiased() tests every coefficient."
