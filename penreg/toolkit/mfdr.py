"""Breheny's marginal false discovery rate along a path."""

from typing import cast

import numpy as np
import pandas as pd
from scipy.special import ndtr

from penreg.fitted import Fitted, with_rows
from penreg.inference.dispersion import dispersion
from penreg.penalties.forms import Separable
from penreg.solvers.degrees import degrees_of_freedom
from penreg.solvers.local import local_models


def mfdr(given: Fitted) -> pd.DataFrame:
    """See `Results.mfdr`."""
    if not given.penalty.has_mfdr:
        raise ValueError(
            f"mfdr() is offered for the penalties 'lasso', 'enet', 'scad' and 'mcp', and this one is "
            f"{given.penalty.name!r}. bootstrap() shows how often any penalty selects each column."
        )
    if not given.family.is_smooth or given.labels.outputs > 1:
        raise ValueError(
            f"mfdr() needs a smooth loss with one slope for each column, which this {given.family.name} fit does not "
            "have. bootstrap() shows how often each column is selected."
        )
    fit = with_rows(given)
    path = fit.tuned.best.with_whole_path().path
    problem, track, df = path.problem, path.track, degrees_of_freedom(path.problem, path.track)
    penalized, weight = np.flatnonzero(problem.form.penalized), problem.sample.total_weight
    thresholds, curvature, expected = cast(Separable, problem.form).l1[penalized], None, []
    with fit.blas_threads():
        for model, its_df in zip(local_models(problem, track), df, strict=True):
            if curvature is None or not problem.family.has_constant_curvature:
                curvature = problem.column_curvature(model.eta, penalized)
            with np.errstate(divide="ignore", invalid="ignore"):
                errors = np.sqrt(dispersion(model, its_df) * np.maximum(curvature, 0) / weight)  # of a useless gradient
                expected.append(2 * ndtr(-model.lam * thresholds / errors).sum())
    selected = np.count_nonzero(track.values[:, problem.form.penalized[track.coordinates]], axis=1)
    false = np.fmin(expected, selected)
    columns = {"selected": selected, "expected_false": false, "mfdr": false / np.maximum(selected, 1)}
    return pd.DataFrame(columns, pd.Index(track.lams, name="lam"))
