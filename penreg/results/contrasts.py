"""Tests of linear combinations of the coefficients."""

from functools import partial
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.inference.hypotheses import read_hypotheses
from penreg.inference.sandwich import Covariance
from penreg.inference.wald import Wald, joint_statistic
from penreg.reports.summary import selection_notes


def t_test(fit: Fitted, r_matrix: Any, use_t: bool | None) -> Any:
    """See `Results.t_test`."""
    from penreg.reports.hypotheses import SingleTests

    effect, values, covariance, hypotheses = _contrasts(fit, r_matrix)
    sd = covariance.errors()
    statistic = Wald(effect - values, sd, fit.t_df).statistic
    if len(sd) == 1:  # statsmodels' shapes
        sd, statistic = sd[None], statistic[None]
    tests = partial(SingleTests, hypotheses, selection_notes(fit), effect=effect, sd=sd, df_denom=fit.df_resid)
    is_t = fit.use_t if use_t is None else use_t
    return tests(t=statistic) if is_t else tests(statistic=statistic, distribution="norm")


def wald_test(fit: Fitted, r_matrix: Any, use_f: bool | None, scalar: bool) -> Any:
    """See `Results.wald_test`."""
    from penreg.reports.hypotheses import JointTests

    effect, values, covariance, hypotheses = _contrasts(fit, r_matrix)
    statistic, rank = joint_statistic(effect - values, covariance)
    chi2, test = statistic if scalar else np.array([[statistic]]), partial(JointTests, hypotheses, selection_notes(fit))
    if fit.use_t if use_f is None else use_f:
        return test(F=chi2 / rank, df_denom=fit.df_resid, df_num=rank)
    return test(chi2=chi2, df_denom=rank, statistic=chi2, distribution="chi2", distargs=(rank,))


def _contrasts(fit: Fitted, r_matrix: Any) -> tuple[Array, Array, Covariance, list[str]]:
    """Each hypothesis's estimate and its value under the null, the estimates' covariance, and the equations."""
    from penreg.reports.hypotheses import spell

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
    used = [names[j] for j in involved]
    equations = [spell(row, used, value) for row, value in zip(weights, values, strict=True)]
    return weights @ estimates, values, covariance.among(coordinates).of(weights), equations


def _why_zero(fit: Fitted) -> str:
    if fit.facts.penalty is None:
        return "which the fit holds at 0 (aliased, constant, at a bound, or of the reference class). Leave that out."
    return "which the fit did not select, so there is no standard error. debiased() tests every coefficient."
