"""Tests of hypotheses and of terms, and a fit's diagnostics."""

from typing import TYPE_CHECKING

import pandas as pd

from penreg.errors import refuse_unknown
from penreg.hints import Hypotheses
from penreg.results import contrasts
from penreg.results.measures import Measures
from penreg.toolkit import hazards
from penreg.toolkit.anova import drop1
from penreg.toolkit.influence import Influence, get_influence
from penreg.toolkit.margins import MarginalEffects, get_margeff
from penreg.toolkit.mfdr import mfdr
from penreg.toolkit.vif import vif
from penreg.toolkit.wald_terms import wald_test_terms

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class Diagnostics(Measures):
    """Part of `Results`. For a penalized fit, each takes the selected model as given."""

    # Tests

    def t_test(self, r_matrix: Hypotheses, use_t: bool | None = None) -> "ContrastResults":
        """Test linear hypotheses one by one, as statsmodels does, taking the selected model as given.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"kid5 = 0, ment = 0.02"``; a row of weights on `params` for each; or such rows and their values.
        use_t : bool, optional
            By default, Student's t where the dispersion is estimated.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.t_test("smoke = -100").pvalue.round(3).item()
        0.105
        """
        return contrasts.t_test(self._fit, r_matrix, use_t)

    def wald_test(self, r_matrix: Hypotheses, use_f: bool | None = None, scalar: bool = True) -> "ContrastResults":
        """Test linear hypotheses jointly, as statsmodels does, taking the selected model as given.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.
        use_f : bool, optional
            By default, F where the dispersion is estimated and otherwise χ².
        scalar : bool, default True
            Whether the statistic is a number, or statsmodels' older 1 × 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(float(fit.wald_test("lwt = 0, smoke = 0").fvalue), 2)
        6.76
        """
        return contrasts.wald_test(self._fit, r_matrix, use_f, scalar)

    def f_test(self, r_matrix: Hypotheses) -> "ContrastResults":
        """Test linear hypotheses jointly by F: `wald_test` with ``use_f=True``.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(float(fit.f_test("race[T.other] = 0, race[T.white] = 0").pvalue), 4)
        0.0003
        """
        return contrasts.wald_test(self._fit, r_matrix, True, True)

    def wald_test_terms(self) -> pd.DataFrame:
        """Return `wald_test` of each term's selected columns: its `statistic`, `pvalue` and `df_constraint`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.wald_test_terms()["df_constraint"].to_dict()
        {'lwt': 1, 'race': 2, 'smoke': 1}
        """
        return wald_test_terms(self._fit)

    def drop1(self, **unknown: object) -> pd.DataFrame:
        """Test each term that no other contains, by fitting the same rows without it. A penalized fit uses its refit.

        Returns
        -------
        DataFrame
            The columns of `penreg.anova`, and each model's `aic`. The first row, `<none>`, is the whole model.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> fit.drop1()["pvalue"].round(3).to_dict()
        {'<none>': nan, 'lwt': 0.026, 'race': 0.009, 'smoke': 0.004}
        """
        refuse_unknown("drop1", unknown, (), "anova")
        return drop1(self._fit)

    # Diagnostics

    def vif(self) -> pd.DataFrame:
        """Return each term's variance inflation factor, as R's `car::vif`. A penalized fit uses its refit.

        Returns
        -------
        DataFrame
            `gvif`, the term's `df`, and `gvif_adj`, which is gvif ** (1 / (2 df)) and so comparable across terms.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.vif()["gvif"].round(2).to_dict()
        {'lwt': 1.1, 'race': 1.25, 'smoke': 1.15}
        """
        return vif(self._fit)

    def get_influence(self) -> Influence:
        """Return each row's leverage, scaled residuals, Cook's distance and effect on each coefficient.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(float(fit.get_influence().hat_matrix_diag.sum()), 6)
        5.0
        """
        return get_influence(self._fit)

    def get_margeff(self, **unknown: object) -> MarginalEffects:
        """Return each variable's effect on the mean, through all its terms and on average over the rows.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> fit.get_margeff().margeff.round(3).to_dict()
        {'lwt': -0.003, 'race[T.other]': -0.071, 'race[T.white]': -0.256, 'smoke': 0.205}
        """
        refuse_unknown("get_margeff", unknown, ())
        return get_margeff(self._fit)

    def mfdr(self) -> pd.DataFrame:
        """Return the marginal false discovery rate at each λ of the path, as in R's ncvreg.

        A discovery is false here if its column is independent of the response and of the other columns.

        Returns
        -------
        DataFrame
            The number of penalized columns `selected`, how many of them are `expected_false`, and their ratio `mfdr`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("y ~ .", penreg.datasets.load("diabetes"), lam=[10, 3, 1])
        >>> fit.mfdr()["mfdr"].round(2).tolist()
        [0.0, 0.36, 1.0]
        """
        return mfdr(self._fit)

    def test_ph(self, transform: str = "km") -> pd.DataFrame:
        """For Cox, test whether each term's effect changes with time, as `cox.zph`. A penalized fit uses its refit.

        Parameters
        ----------
        transform : {"km", "log", "identity"}, default "km"
            The function of time along which the effect may change. "km" is one less the Kaplan–Meier curve.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("Surv(time, status) ~ karno + trt", penreg.datasets.load("veteran"), "cox", "none")
        >>> fit.test_ph()["pvalue"].round(3).to_dict()
        {'karno': 0.001, 'trt': 0.579, 'GLOBAL': 0.001}
        """
        return hazards.test_ph(self._fit, transform)

    def baseline_hazard(self) -> pd.DataFrame:
        """For Cox, return the cumulative hazard of a row of zeros, as R's ``basehaz(centered=FALSE)``.

        Returns
        -------
        DataFrame
            `hazard`, `time` and, if there are any, `strata`. A loaded model has the times of events alone.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("Surv(time, status) ~ karno + trt", penreg.datasets.load("veteran"), "cox", "none")
        >>> fit.baseline_hazard().head(2).round(3).to_dict("list")
        {'hazard': [0.064, 0.097], 'time': [1.0, 2.0]}
        """
        return hazards.baseline_hazard(self._fit)
