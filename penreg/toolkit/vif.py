"""Fox and Monette's generalized variance inflation factors."""

import numpy as np
import pandas as pd

from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.reports.frames import NotedFrame
from penreg.reports.summary import selection_notes
from penreg.solvers.inverses import pseudo_inverse
from penreg.toolkit.terms import refit_for, terms_among, untied


def vif(given: Fitted) -> pd.DataFrame:
    """See `Results.vif`."""
    instead = "For the columns' own collinearity, use update(family='gaussian').vif()."
    if given.labels.outputs > 1:
        raise ValueError(
            "vif() needs one slope for each column, and this fit has several. Fit one class or response for it."
        )
    fit = untied(refit_for(given, "vif()", instead), "vif()")
    model, is_estimated = fit.model, np.zeros(fit.problem.size, bool)
    is_estimated[model.active] = True
    is_estimated[fit.sample.p :] = False
    is_slope = is_estimated[model.active]
    covariance = pseudo_inverse(model.information(model.active), model.length(model.active))[0][
        np.ix_(is_slope, is_slope)
    ]
    precision, rows = pseudo_inverse(covariance, np.sqrt(covariance.diagonal()))[0], {}
    for name, js in terms_among(fit, is_estimated).items():
        block = np.ix_(*[model.active[is_slope].searchsorted(js)] * 2)
        gvif = np.exp(np.linalg.slogdet(covariance[block])[1] + np.linalg.slogdet(precision[block])[1])
        rows[name] = gvif, len(js), gvif ** (1 / (2 * len(js)))
    notes = ["gvif_adj is gvif^(1/(2 df)): the factor by which collinearity widens a term's intervals."]
    if len(aliased := fit.problem.aliased):
        notes.append(
            f"Left out as exactly collinear with earlier columns: {listing([fit.design.columns[j] for j in aliased])}"
        )
    if fit.family.has_intercept and not fit.problem.has_intercept:
        notes.append("Without an intercept, the columns' means count as collinearity too.")
    table = pd.DataFrame(list(rows.values()), list(rows), ["gvif", "df", "gvif_adj"])
    return NotedFrame.of(table, "Variance Inflation Factors", notes + selection_notes(fit))
