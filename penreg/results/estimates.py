"""The numbers of a fit, under statsmodels' names."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penreg.fitted import Fitted, with_rows
from penreg.fitted.path import PathResults
from penreg.hints import (
    Labelled,
)
from penreg.lazy import lazy

if TYPE_CHECKING:
    from formulaic import ModelSpec

_LARGEST_WHOLE_COVARIANCE = 5000


class Estimates:
    """The numbers of `Results`. Each is computed when it is first asked for."""

    def __init__(self, fit: Fitted) -> None:
        self._fit = fit
        self.family, self.penalty, self.lam = fit.family, fit.penalty, fit.lam
        self.nobs, self.deviance, self.cov_type = fit.nobs, fit.deviance, fit.cov_type
        self.converged, self.optimality = fit.converged, fit.optimality

    # The coefficients

    @lazy
    def params(self) -> Labelled:
        """Every coefficient on the data's scale, with exact zeros. Several classes have a column each."""
        return self._fit.labels.coefficients(self._fit.coefficients)

    @lazy
    def selected(self) -> list[str]:
        """The names of the columns with a nonzero coefficient."""
        return list(self._fit.selected)

    @lazy
    def bse(self) -> Labelled:
        """Standard errors, which take the selected model as given. NaN where a coefficient is not selected."""
        return self._fit.labels.coefficients(self._fit.errors)

    @lazy
    def tvalues(self) -> Labelled:
        """`params` over `bse`."""
        return self._fit.labels.coefficients(self._fit.wald.statistic)

    @lazy
    def pvalues(self) -> Labelled:
        """Two-sided, from Student's t where the dispersion is estimated and otherwise from the normal."""
        return self._fit.labels.coefficients(self._fit.wald.p_value)

    @lazy
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t."""
        return self._fit.use_t

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, which take the selected model as given.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        DataFrame
            The lower ends in column 0 and the upper ends in column 1, as in statsmodels.
        """
        return self._fit.labels.intervals(self._fit.wald.interval(alpha))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, with NaN for the coefficients that are not selected.

        With more than 5,000 coefficients, it holds the selected ones alone.
        """
        labels, covariance = self._fit.labels, self._fit.whole_covariance()
        coordinates = labels.flat_positions
        is_active = np.isin(coordinates, () if covariance is None else covariance.coordinates)
        shown = is_active | (len(coordinates) <= _LARGEST_WHOLE_COVARIANCE)
        matrix = np.full((shown.sum(), shown.sum()), np.nan)
        if covariance is not None:
            places = covariance.coordinates.searchsorted(coordinates[is_active])
            matrix[np.ix_(is_active[shown], is_active[shown])] = covariance.matrix()[np.ix_(places, places)]
        return pd.DataFrame(matrix, labels.flat_names[shown], labels.flat_names[shown])

    # The fit

    @lazy
    def df_model(self) -> float:
        """The degrees of freedom without the intercept."""
        return self._fit.df_model

    @lazy
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom."""
        return self._fit.df_resid

    @lazy
    def scale(self) -> float:
        """The dispersion: Pearson's estimate, 1 where it is known, and NaN for a loss without one."""
        return self._fit.scale

    @lazy
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone."""
        return self._fit.null_deviance

    @lazy
    def llf(self) -> float:
        """The log likelihood, as R's `logLik`. NaN if the loss is not a likelihood."""
        return self._fit.llf

    @lazy
    def aic(self) -> float:
        """-2 `llf` + 2 df, where an estimated dispersion counts as one more, as in R."""
        return self._fit.aic

    @lazy
    def bic(self) -> float:
        """As `aic`, with log(n) for 2. For Cox, n is the number of events."""
        return self._fit.bic

    @lazy
    def path(self) -> PathResults:
        """The fits at every λ: `path.lam`, `path.params`, `path.table` and `path.stop_reason`."""
        return self._fit.path

    @lazy
    def tuning(self) -> pd.DataFrame:
        """`path.table` over the penalty's second parameter: a row for each value, at its best λ."""
        return self._fit.tuning

    # The design

    @lazy
    def model_spec(self) -> "ModelSpec | None":
        """formulaic's `ModelSpec` of the right side, whose columns are those of `params`. None without a formula."""
        labels = self._fit.labels
        return labels.encoder.layout.model_spec(labels.intercept)

    def design_matrix(self) -> pd.DataFrame:
        """Return the training rows' design, with a column for each of `params`, the intercept too.

        Returns
        -------
        DataFrame
            A copy, on the data's own scale and index. Sparse input gives sparse columns.
        """
        return with_rows(self._fit).design.as_frame()

    # The rows

    @lazy
    def fittedvalues(self) -> Labelled:
        """The fitted means, on the data's own index."""
        return with_rows(self._fit).means()

    @lazy
    def resid_response(self) -> Labelled:
        """The response less its fitted mean. For Cox, martingale residuals."""
        return with_rows(self._fit).residuals(self.family.residuals)

    @lazy
    def resid_pearson(self) -> Labelled:
        """`resid_response` over its standard deviation at a dispersion of 1."""
        return with_rows(self._fit).residuals(self.family.pearson_residuals)

    @lazy
    def resid_deviance(self) -> Labelled:
        """The signed root of each row's share of the deviance."""
        return with_rows(self._fit).residuals(self.family.deviance_residuals)
