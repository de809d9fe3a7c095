"""Wald's test of each term."""

import numpy as np
import pandas as pd

from penreg.errors import DataWarning, warn
from penreg.families.coordinates import columns_in
from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.reports.frames import NotedFrame
from penreg.reports.header import covariance
from penreg.reports.summary import selection_notes
from penreg.toolkit.terms import check_one_response, terms_among


def wald_test_terms(fit: Fitted) -> pd.DataFrame:
    """See `Results.wald_test_terms`."""
    check_one_response(fit, "wald_test_terms()")
    if fit.selected:
        fit.required_covariance()
    terms = terms_among(
        fit, (columns_in(fit.coefficients) | columns_in(np.isfinite(fit.errors))) & (np.array(fit.facts.sd) > 0)
    )
    tests = [fit.joint_test(js) for js in terms.values()]
    table = pd.DataFrame(tests, list(terms), ["statistic", "pvalue", "df_constraint"])
    notes = [f"Covariance: {covariance(fit)}"]
    if untested := table.index[table["statistic"].isna()].tolist():
        notes.append(f"No test of {listing(untested)}: errors are lacking, or there are too few rows or clusters.")
        warn(notes[-1], DataWarning)
    if contained := fit.labels.encoder.layout.contained(terms):
        notes.append(f"Tested where the others in their interactions are 0 or at the reference: {listing(contained)}")
    return NotedFrame.of(table, f"Wald Tests by Term, {'F' if fit.use_t else 'chi2'}", notes + selection_notes(fit))
