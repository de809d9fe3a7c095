"""What `get_margeff()` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.regressors import Regressor
from penreg.errors import DataWarning, warn
from penreg.fitted import Fitted, Trained, with_rows
from penreg.fitted.notes import listing
from penreg.hints import Labelled
from penreg.inference.margins import Average, Averages
from penreg.inference.wald import Wald
from penreg.reports import Table, header, interval_headings, report
from penreg.reports.coefficients import cells
from penreg.reports.summary import selection_notes, wald_columns

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class MarginalEffects:
    """How the mean changes with each variable, on average over the rows. Errors take the selected model as given.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series or DataFrame
        A row for each number, and for each level of a factor but its first. Several classes have a column each.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("low ~ log(lwt) + factor(smoke)", penreg.datasets.load("birthwt"), "binomial", "none")
    >>> fit.get_margeff().margeff.round(4).to_dict()
    {'lwt': -0.0032, 'smoke[T.1]': 0.1392}
    """

    def __init__(self, fit: Trained, names: list[str], wald: Wald, notes: list[str]) -> None:
        self._notes = notes
        self._fit, self._names, self._wald = fit, pd.Index(names, dtype=object), wald
        self.margeff, self.margeff_se = self._labelled(wald.estimate), self._labelled(wald.error)
        self.tvalues, self.pvalues = self._labelled(wald.statistic), self._labelled(wald.p_value)

    def _labelled(self, values: Array) -> Labelled:
        return self._fit.labels.by_output(values, self._names)

    def _frame(self, columns: dict[Any, Array]) -> pd.DataFrame:
        is_one = len(self._wald.estimate) == 1
        index = self._names if is_one else pd.MultiIndex.from_product([self._fit.labels.classes, self._names])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def _columns(self, alpha: float) -> dict[str, Array]:
        wald = self._wald
        ends = dict(zip(interval_headings(alpha), wald.interval(alpha), strict=True))
        return {"dy/dx": wald.estimate, "std err": wald.error, **wald_columns(wald), **ends}

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower ends in column 0 and the upper ends in column 1, at the confidence level 1 - `alpha`."""
        return self._frame(dict(enumerate(self._wald.interval(alpha))))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the summary's table as numbers, with the unselected variables too."""
        return self._frame(self._columns(alpha))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Return the report, which prints as text and has `as_html`, `as_latex` and `as_csv`."""
        fit, columns, tables = self._fit, self._columns(alpha), []
        shown = (self._wald.estimate != 0).any(axis=0)
        if not np.isfinite(self._wald.error).any():
            columns = {"dy/dx": columns["dy/dx"]}
        for output in range(len(self._wald.estimate) * shown.any()):
            rows = cells({heading: values[output, shown] for heading, values in columns.items()})
            named = [[name, *row] for name, row in zip(self._names[shown], rows, strict=True)]
            tables.append(
                Table([fit.labels.mean_title(output) if len(self._wald.estimate) > 1 else "", *columns], named)
            )
        notes = ["Each is a mean over the rows: of the slope, or of the change from a factor's first level."]
        notes += [f"Not in the fit, and so 0: {listing(self._names[~shown].tolist())}"] * (not shown.all())
        notes += [*self._notes, *fit.troubles, *selection_notes(fit)]
        return report("Average Marginal Effects", (), (), tables, notes, header.caption(fit))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())


def get_margeff(given: Fitted) -> MarginalEffects:
    """See `Results.get_margeff`."""
    from penreg.design.formula.regressors import regressors_of

    if given.family.domain.is_survival:
        raise ValueError(
            "A Cox model has no mean, and so no marginal effects. Use summary(exponentiate=True), or plot('survival')."
        )
    fit = with_rows(given)
    eta, covariance, workers = fit.eta, fit.covariance, fit.problem.spec.workers
    coordinates = np.empty(0, np.intp) if covariance is None else covariance.coordinates
    averages = Averages(fit.family, fit.sample, fit.coefficients, eta, coordinates)
    regressors = [
        one for one in regressors_of(fit.design).each if one.has_margin and fit.sample.moments.sd[one.js].any()
    ]
    found = {
        name: one
        for part in workers.map(_effects, averages, regressors, "Marginal effects", 0.0)
        for name, one in part.items()
    }
    effects = np.reshape([one.value for one in found.values()], (len(found), len(fit.family.mean(eta[:, :1])))).T
    errors = np.zeros(effects.shape)
    if covariance is not None and found:
        errors = np.array([covariance.of(one.gradient).errors() for one in found.values()]).T
    is_lacking = np.isnan(effects + errors).any(axis=0)
    notes = _doubts(fit, regressors, [name for name, lacks in zip(found, is_lacking, strict=True) if lacks])
    for note in notes:
        warn(note, DataWarning)
    return MarginalEffects(fit, list(found), Wald(effects + 0.0, np.where(errors > 0, errors, np.nan), fit.t_df), notes)


def _doubts(fit: Trained, regressors: list[Regressor], lacking: list[str]) -> list[str]:
    notes, aliased = [], np.append(fit.problem.aliased, np.flatnonzero(fit.problem.sample.moments[1] == 0))
    if names := [one.name for one in regressors if 0 < np.isin(one.js, aliased).sum() < len(one.js)]:
        notes.append(
            f"The effects of {listing(names)} rest on aliased columns, as when two levels never occur together, and so "
            "depend on the coding. Merge levels, or drop the interaction."
        )
    if lacking:
        notes.append(
            f"The effect or the error of {listing(lacking)} is missing: a slope is infinite in some row, as that of "
            "sqrt(x) is at 0, or the columns are too nearly collinear, as raw powers can be."
        )
    return notes


def _effects(averages: Averages, regressor: Regressor) -> dict[str, Average]:
    if not regressor.levels:
        return {regressor.name: averages.of_slope(regressor.js, regressor.slopes())}
    first, *others = (averages.of_mean(regressor.js, regressor.at_level(at)) for at in range(len(regressor.levels)))
    return {
        f"{regressor.name}[T.{level}]": one.less(first) for level, one in zip(regressor.levels[1:], others, strict=True)
    }
