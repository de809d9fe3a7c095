"""The analysis of deviance: terms added in order, terms dropped one at a time, and nested fits."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.errors import ConvergenceWarning, warn
from penreg.fitted import Fitted, Trained
from penreg.fitted.notes import listing
from penreg.inference.wald import joint_p_value
from penreg.reports.frames import NotedFrame
from penreg.selection.tuning import solve
from penreg.solvers.aliasing import is_clearly_independent
from penreg.solvers.degrees import count_parameters
from penreg.solvers.existence import diverges
from penreg.solvers.inverses import pseudo_inverse
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem
from penreg.toolkit.nesting import check_nested
from penreg.toolkit.terms import refit_for, refit_notes, terms_among, untied

_INSTEAD = "Use wald_test_terms(), or bootstrap()."


class _Submodel(NamedTuple):
    df: float
    deviance: float
    llf: float
    is_sound: bool


def sequential(given: Fitted) -> pd.DataFrame:
    """See `penreg.anova`."""
    fit = _refit(given, "anova", _INSTEAD)
    terms, masks = _terms(fit), [np.zeros(fit.sample.p, bool)]
    for js in terms.values():
        masks.append(mask := masks[-1].copy())
        mask[js] = True
    frame, notes = _submodels(fit, ["NULL", *terms], masks, "Adding terms")
    table = _tested(frame, -frame["df_resid"].diff(), -frame["deviance"].diff(), fit)
    return _noted(table, fit, "Terms Added in Order", notes + refit_notes(fit))


def drop1(given: Fitted) -> pd.DataFrame:
    """See `Results.drop1`."""
    fit = _refit(given, "drop1()", _INSTEAD)
    terms, whole = _terms(fit), _columns(fit)
    contained = fit.labels.encoder.layout.contained(terms)
    dropped = {name: whole & ~np.isin(np.arange(len(whole)), js) for name, js in terms.items() if name not in contained}
    frame, notes = _submodels(fit, ["<none>", *dropped], [whole, *dropped.values()], "Dropping terms", with_aic=True)
    gaps = frame.iloc[1:] - frame.iloc[0]
    table = _tested(frame, gaps["df_resid"], gaps["deviance"], fit).assign(aic=frame["aic"])
    notes += [f"Kept, since an interaction contains them: {listing(contained)}"] * bool(contained)
    return _noted(table, fit, "Each Term Dropped in Turn", notes + refit_notes(fit))


def nested(given: Sequence[Fitted]) -> pd.DataFrame:
    """See `penreg.anova`."""
    fits = [
        untied(_refit(fit, "anova", "Compare the fits with penreg.compare()."), "anova of several fits")
        for fit in given
    ]
    for at, pair in enumerate(pairwise(fits)):
        check_nested(*pair, f"Fits {at} and {at + 1}")
    # Where each fit has its own θ, their deviances are on different scales.
    deviances = [-2 * fit.llf if fit.family.fitted_parameters else fit.deviance for fit in fits]
    frame = pd.DataFrame({"df_resid": [fit.df_resid for fit in fits], "deviance": deviances})
    steps, largest = frame.diff(), min(fits, key=lambda fit: fit.df_resid)
    table = _tested(frame, steps["df_resid"].abs(), steps["deviance"].abs(), largest)
    notes = [f"{at}: {fit.facts.formula}" for at, fit in enumerate(fits) if fit.facts.formula]
    if largest.family.fitted_parameters:
        notes.append("Each fit has its own theta, so the deviance here is -2 times the log likelihood.")
    troubles = [f"{at}: {trouble}" for at, fit in enumerate(fits) for trouble in fit.troubles]
    return _noted(
        table,
        largest,
        "Nested Models",
        [*notes, *troubles, *dict.fromkeys(note for fit in fits for note in refit_notes(fit))],
    )


def _refit(given: Fitted, verb: str, instead: str) -> Trained:
    if (fit := refit_for(given, verb, instead)).problem.spec.bounds is not None:
        raise ValueError(f"{verb} does not go with bounds, at which its tests fail. Use update(bounds=None) for it.")
    return fit


def _columns(fit: Trained) -> Array:
    """Aliased ones too, which may stand in for a dropped column. A constant that serves as the intercept is no term."""
    return np.isfinite(fit.problem.spec.factors) & (np.arange(fit.sample.p) != fit.problem.stand_in)


def _terms(fit: Trained) -> dict[str, Array]:
    return dict(terms_among(fit, _columns(fit)))


def _submodels(
    fit: Trained, names: list[str], masks: list[Array], label: str, with_aic: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    shared, workers = (fit.problem, with_aic, fit.design.trials), fit.problem.spec.workers
    fits = _without_refits(fit, masks) or workers.map(
        _fit_columns, shared, masks, label, fit.sample.n * fit.df**2 * 1e-10
    )
    found = pd.DataFrame(fits, names)
    notes = []
    if not found["is_sound"].all():
        unsound = listing(found.index[~found["is_sound"]].tolist())
        notes.append(
            f"The fit has no finite solution, or did not converge, in these rows, whose tests are rough: {unsound}."
        )
        warn(notes[0], ConvergenceWarning)
    aic = -2 * found["llf"] + 2 * (found["df"] + fit.family.counted_parameters)
    aic = aic.where((found["df"] < fit.nobs) | (not fit.use_t))  # or the dispersion is rounding alone
    return pd.DataFrame({"df_resid": fit.nobs - found["df"], "deviance": found["deviance"], "aic": aic}), notes


def _without_refits(fit: Trained, masks: list[Array]) -> list[_Submodel] | None:
    """For least squares, what some columns explain is their Wald statistic, unless the columns are nearly aliased."""
    model, active = fit.model, fit.model.active
    if not (fit.family.is_quadratic and fit.scale > 0) or len(fit.problem.aliased) or model.face is not None:
        return None
    with fit.blas_threads():
        if not (len(active) and is_clearly_independent(information := model.information(active))):
            return None
        inverse, found = pseudo_inverse(information, model.length(active))[0], []
        for mask in masks:
            out = np.flatnonzero(~np.append(mask, True)[active])
            b = model.b[active[out]]
            deviance = fit.deviance + float(b @ np.linalg.solve(inverse[np.ix_(out, out)], b))
            llf = fit.llf - fit.nobs / 2 * np.log(deviance / fit.deviance)
            found.append(_Submodel(fit.df - len(out), deviance, llf, True))
    return found


def _fit_columns(shared: tuple[Problem, bool, Array | None], columns: Array) -> _Submodel:
    whole, with_llf, trials = shared
    model = solve(Path(whole.unpenalized(columns)), 0.0)
    df, is_sound = count_parameters(model.problem, model.track)[0], model.track.converged[0] and not diverges(model)
    return _Submodel(df, model.deviance, model.log_likelihood(trials) if with_llf else np.nan, bool(is_sound))


def _tested(frame: pd.DataFrame, df: pd.Series, fall: pd.Series, largest: Trained) -> pd.DataFrame:
    table = frame[["df_resid", "deviance"]].assign(df_diff=df, deviance_diff=fall.clip(lower=0))
    table.loc[table["df_diff"] == 0, "deviance_diff"] = 0.0
    df = table["df_diff"].where(table["df_diff"] > 0)
    statistic = table["deviance_diff"] / (df * largest.scale) if largest.use_t else table["deviance_diff"].where(df > 0)
    return table.assign(statistic=statistic, pvalue=joint_p_value(statistic, df, largest.t_df))


def _noted(table: pd.DataFrame, fit: Trained, title: str, notes: list[str]) -> pd.DataFrame:
    kind = "Variance" if fit.family.is_quadratic else "Deviance"
    return NotedFrame.of(table, f"Analysis of {kind}: {title}, {'F' if fit.use_t else 'chi2'} Tests", notes)
