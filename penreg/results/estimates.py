"""The numbers of a fit, under statsmodels' names."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penreg.errors import match_option, refuse_unknown
from penreg.fitted import Fitted, with_rows
from penreg.fitted.path import PathResults
from penreg.hints import (
    Labelled,
)
from penreg.lazy import lazy
from penreg.toolkit.profile import profile_intervals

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
        """Every coefficient on the data's scale, with exact zeros. Several classes have a column each.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.params.round(1).to_dict()
        {'Intercept': 2501.1, 'lwt': 4.2, 'smoke': -272.1}
        """
        return self._fit.labels.coefficients(self._fit.coefficients)

    @lazy
    def selected(self) -> list[str]:
        """The names of the columns with a nonzero coefficient.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.selected
        ['fem[T.Women]', 'mar[T.Single]', 'kid5', 'ment']
        """
        return list(self._fit.selected)

    @lazy
    def bse(self) -> Labelled:
        """Standard errors, which take the selected model as given. NaN where a coefficient is not selected.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.bse.round(1).to_dict()
        {'Intercept': 230.8, 'lwt': 1.7, 'smoke': 105.6}
        """
        return self._fit.labels.coefficients(self._fit.errors)

    @lazy
    def tvalues(self) -> Labelled:
        """`params` over `bse`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.tvalues.round(2).to_dict()
        {'Intercept': 10.84, 'lwt': 2.51, 'smoke': -2.58}
        """
        return self._fit.labels.coefficients(self._fit.wald.statistic)

    @lazy
    def pvalues(self) -> Labelled:
        """Two-sided, from Student's t where the dispersion is estimated and otherwise from the normal.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.pvalues.round(3).to_dict()
        {'Intercept': 0.0, 'lwt': 0.013, 'smoke': 0.011}
        """
        return self._fit.labels.coefficients(self._fit.wald.p_value)

    @lazy
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.use_t
        True
        """
        return self._fit.use_t

    def conf_int(self, alpha: float = 0.05, method: str = "wald", **unknown: object) -> pd.DataFrame:
        """Intervals, which take the selected model as given.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the confidence level.
        method : {"wald", "profile"}, default "wald"
            "profile" refits the other coefficients, as R's `confint` does. A penalized fit gives those of its refit.

        Returns
        -------
        DataFrame
            The lower ends in column 0 and the upper ends in column 1, as in statsmodels.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.conf_int().loc["smoke"].round().tolist()
        [-480.0, -64.0]
        """
        refuse_unknown("conf_int", unknown, ["alpha", "method"])
        if match_option("method", method, ("wald", "profile")) == "profile":
            return profile_intervals(self._fit, alpha)
        return self._fit.labels.intervals(self._fit.wald.interval(alpha))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, with NaN for the coefficients that are not selected.

        With more than 5,000 coefficients, it holds the selected ones alone.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.cov_params().loc["smoke", "smoke"])
        11150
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
        """The degrees of freedom without the intercept.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.df_model
        2.0
        """
        return self._fit.df_model

    @lazy
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.df_resid
        186.0
        """
        return self._fit.df_resid

    @lazy
    def scale(self) -> float | pd.Series:
        """The dispersion: Pearson's estimate, 1 where it is known, and NaN for a loss without one. One a response.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.scale)
        501045
        """
        return self._by_response(self._fit.scales)

    def _by_response(self, values: np.ndarray) -> float | pd.Series:
        return pd.Series(values, self._fit.labels.classes) if len(values) > 1 else float(values[0])

    @lazy
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.null_deviance)
        99969656
        """
        return self._fit.null_deviance

    @lazy
    def llf(self) -> float:
        """The log likelihood, as R's `logLik`. NaN if the loss is not a likelihood.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.llf)
        -1507
        """
        return self._fit.llf

    @lazy
    def aic(self) -> float:
        """-2 `llf` + 2 df, where an estimated dispersion counts as one more, as in R.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.aic)
        3022
        """
        return self._fit.aic

    @lazy
    def bic(self) -> float:
        """As `aic`, with log(n) for 2. For Cox, n is the number of events.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.bic)
        3035
        """
        return self._fit.bic

    @lazy
    def path(self) -> PathResults:
        """The fits at every λ: `path.lam`, `path.params`, `path.table` and `path.stop_reason`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.path.table["selected"].iloc[[0, -1]].tolist()
        [0, 5]
        """
        return self._fit.path

    @lazy
    def tuning(self) -> pd.DataFrame:
        """`path.table` over the penalty's second parameter: a row for each value, at its best λ.

        Examples
        --------
        >>> import penreg
        >>> births = penreg.datasets.load("birthwt")
        >>> penreg.glm("bwt ~ . - low", births, penalty=penreg.ElasticNet([0.5, 1])).tuning["selected"].to_dict()
        {0.5: 6, 1.0: 6}
        """
        return self._fit.tuning

    # The design

    @lazy
    def formula(self) -> str | None:
        """The formula's text, as it was given. None for a fit to arrays.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.formula
        'bwt ~ lwt + race + smoke'
        """
        return self._fit.facts.formula

    @lazy
    def model_spec(self) -> "ModelSpec | None":
        """formulaic's `ModelSpec` of the right side, whose columns are those of `params`. None without a formula.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.model_spec.get_model_matrix({"lwt": [120], "smoke": [1]})
           Intercept    lwt  smoke
        0        1.0  120.0    1.0
        """
        labels = self._fit.labels
        return labels.encoder.layout.model_spec(labels.intercept)

    def design_matrix(self) -> pd.DataFrame:
        """Return the training rows' design, with a column for each of `params`, the intercept too.

        Returns
        -------
        DataFrame
            A copy, on the data's own scale and index. Sparse input gives sparse columns.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.design_matrix().head(2)
           Intercept    lwt  smoke
        0        1.0  182.0    0.0
        1        1.0  155.0    0.0
        """
        return with_rows(self._fit).design.as_frame()

    # The rows

    @lazy
    def fittedvalues(self) -> Labelled:
        """The fitted means, on the data's own index.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.fittedvalues.head(2).round().tolist()
        [3272.0, 3158.0]
        """
        return with_rows(self._fit).means()

    @lazy
    def resid_response(self) -> Labelled:
        """The response less its fitted mean. For Cox, martingale residuals.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.resid_response.head(2).round().tolist()
        [-749.0, -607.0]
        """
        return with_rows(self._fit).residuals("response")

    @lazy
    def resid(self) -> Labelled:
        """The same as `resid_response`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.resid.equals(fit.resid_response)
        True
        """
        return self.resid_response

    @lazy
    def resid_pearson(self) -> Labelled:
        """`resid_response` over its standard deviation at a dispersion of 1.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.resid_pearson.head(2).round().tolist()
        [-749.0, -607.0]
        """
        return with_rows(self._fit).residuals("pearson")

    @lazy
    def resid_deviance(self) -> Labelled:
        """The signed root of each row's share of the deviance.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.resid_deviance.head(2).round().tolist()
        [-749.0, -607.0]
        """
        return with_rows(self._fit).residuals("deviance")
