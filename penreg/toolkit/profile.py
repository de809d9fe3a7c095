"""Profile intervals."""

import numpy as np
import pandas as pd

from penreg.errors import ConvergenceWarning, warn
from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.inference.estimable import not_estimated
from penreg.inference.profile import profile_ends
from penreg.inference.sandwich import sandwich
from penreg.reports.frames import NotedFrame
from penreg.toolkit.terms import refit_for, refit_notes, untied


def profile_intervals(given: Fitted, alpha: float) -> pd.DataFrame:
    """See `Results.conf_int`."""
    if given.labels.outputs > 1:
        raise ValueError(
            "Profile intervals need one slope for each column, and this fit has several. Use method='wald'."
        )
    fit = refit_for(given, "method='profile'", "Use method='wald', or bootstrap().")
    fit = fit if fit.family.is_quadratic else untied(fit, "method='profile'")
    problem, critical, coefficients = fit.problem, fit.wald.critical(alpha), fit.coefficients[0]
    is_estimated = np.append(np.isfinite(problem.factors), fit.labels.intercept) & ~not_estimated(fit.model)[0]
    is_estimated[[] if problem.stand_in is None else [problem.stand_in]] = True
    js, widths = np.flatnonzero(is_estimated), np.full(fit.coefficients.size, np.nan)
    with fit.blas_threads():
        if (covariance := sandwich(fit.model.with_cov_type("nonrobust"), fit.scale, fit.df)) is not None:
            widths[covariance.coordinates] = critical * covariance.errors()
    ends, notes = np.full((2, *fit.coefficients.shape), np.nan), refit_notes(fit)
    if (problem.family.is_quadratic and problem.spec.bounds is None) or not fit.scale > 0:  # the profile is a parabola
        ends[:, 0] = coefficients - widths, coefficients + widths
    elif len(js):
        shared = fit.model, coefficients, widths, fit.scale * critical**2
        found = problem.spec.workers.map(
            profile_ends, shared, js.tolist(), "Profiling", fit.sample.n * fit.df**2 * 1e-9
        )
        ends[0, 0, js], ends[1, 0, js], converged = np.transpose(found)
        if not converged.all():
            names = listing([(*fit.design.columns, "Intercept")[j] for j in js[converged == 0]])
            notes.insert(0, f"Some refits did not converge, so the ends may be too close for {names}.")
            warn(notes[0], ConvergenceWarning)
    notes += ["Thresholds are not profiled: use method='wald' for them."] * (problem.outputs > 1)
    intervals = fit.labels.intervals(ends)
    return NotedFrame.of(intervals, f"{100 * (1 - alpha):.10g}% Profile Intervals", notes) if notes else intervals
