"""Cox's model: the test of proportional hazards, and the baseline hazard."""

import numpy as np
import pandas as pd

from penreg.errors import match_option
from penreg.fitted import Fitted, Trained, unshrunk
from penreg.inference.proportional_hazards import TRANSFORMS, trend_scores
from penreg.inference.wald import joint_p_value
from penreg.reports.frames import NotedFrame
from penreg.toolkit.terms import refit_notes, terms_among, untied


def test_ph(given: Fitted, transform: str) -> pd.DataFrame:
    """See `Results.test_ph`."""
    if not given.family.domain.is_survival:
        raise ValueError(f"test_ph() needs family='cox', and this fit is {given.family.name}. See plot('diagnostics').")
    transform, fit = match_option("transform", transform, TRANSFORMS), untied(unshrunk(given), "test_ph()")
    if not len(active := fit.model.active):
        raise ValueError("The fit has no selected column whose hazards could be tested. Try a smaller lam.")
    scores, covariance = trend_scores(fit.model, transform)
    terms = {**terms_among(fit, np.isin(np.arange(fit.sample.p), active)), "GLOBAL": active}
    places = [active.searchsorted(js) for js in terms.values()]
    statistics = [scores[at] @ np.linalg.lstsq(covariance[np.ix_(at, at)], scores[at], None)[0] for at in places]
    table = pd.DataFrame({"statistic": statistics, "df": list(map(len, places))}, list(terms))
    table["pvalue"] = joint_p_value(table["statistic"], table["df"], None)
    notes = [f"A small p-value says that the effect changes with time (transform={transform!r})."]
    return NotedFrame.of(table, "Tests of Proportional Hazards, chi2", notes + refit_notes(fit))


def baseline_hazard(fit: Fitted) -> pd.DataFrame:
    """See `Results.baseline_hazard`."""
    if (baseline := fit.baseline) is None:
        raise ValueError(f"baseline_hazard() needs family='cox', and this fit is {fit.family.name}. Use predict().")
    places = np.column_stack([baseline.strata, baseline.times])
    if isinstance(fit, Trained):  # as R does, it adds the times at which rows are censored
        places = np.unique(fit.sample.y[fit.sample.weights > 0][:, [3, 1]], axis=0)
    strata, times = places.T
    logs = np.concatenate([baseline.log_cumulative(stratum, times[strata == stratum]) for stratum in np.unique(strata)])
    with np.errstate(over="ignore"):
        frame = pd.DataFrame({"hazard": np.exp(logs), "time": times})
    fit.family.check_means(logs)
    if names := fit.labels.encoder.layout.strata_names:
        frame["strata"] = pd.Categorical.from_codes(strata.astype(int), list(names))
    return frame
