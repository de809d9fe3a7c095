"""The measures of how well a model fits, under statsmodels' names."""

import numpy as np
import pandas as pd

from penreg.design.frames.table import is_table
from penreg.errors import refuse_unknown
from penreg.fitted import unshrunk, with_rows
from penreg.inference.wald import JointTest
from penreg.lazy import lazy
from penreg.results.estimates import Estimates
from penreg.toolkit import likelihood
from penreg.toolkit.classes import pred_table


class Measures(Estimates):
    """Part of `Results`. A number that does not apply to the family is NaN."""

    @lazy
    def rsquared(self) -> float | pd.Series:
        """For least squares, 1 - `deviance` / `null_deviance`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.rsquared, 3)
        0.148
        """
        return self._by_response(self._fit.rsquared)

    @lazy
    def rsquared_adj(self) -> float | pd.Series:
        """`rsquared`, adjusted for the degrees of freedom.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.rsquared_adj, 3)
        0.13
        """
        return self._by_response(self._fit.rsquared_adj)

    @property
    def _test_of_slopes(self) -> JointTest:
        fit = self._fit
        return (
            unshrunk(fit) if fit.is_shrunk and fit.family.is_quadratic and fit.labels.outputs == 1 else fit
        ).test_of_slopes

    @lazy
    def fvalue(self) -> float:
        """For least squares, the F statistic of all slopes, under its `cov_type`. A penalized fit gives its refit's.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.fvalue, 2)
        8.0
        """
        return self._test_of_slopes.statistic

    @lazy
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> round(fit.f_pvalue, 6)
        6e-06
        """
        return self._test_of_slopes.p_value

    @lazy
    def llnull(self) -> float:
        """The log likelihood with the intercept and the offset alone.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> round(fit.llnull, 2)
        -117.34
        """
        return likelihood.llnull(self._fit)

    @lazy
    def llr(self) -> float:
        """The likelihood ratio statistic, 2 (`llf` - `llnull`). A penalized fit gives its refit's.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> round(fit.llr, 2)
        19.66
        """
        return likelihood.likelihood_ratio(self._fit).statistic

    @lazy
    def llr_pvalue(self) -> float:
        """The p-value of `llr`, from χ².

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> round(fit.llr_pvalue, 4)
        0.0006
        """
        return likelihood.likelihood_ratio(self._fit).p_value

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a counterpart of R² that is made of the likelihood.

        Parameters
        ----------
        kind : {"cs", "nagelkerke", "mcf"}, default "cs"
            Cox and Snell's, that over its largest possible value, or McFadden's.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> round(fit.pseudo_rsquared("mcf"), 3)
        0.084
        """
        return likelihood.pseudo_rsquared(self._fit, kind)

    @lazy
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> round(fit.pearson_chi2, 1)
        181.7
        """
        return with_rows(self._fit).model.pearson

    @lazy
    def concordance(self) -> float:
        """For Cox, Harrell's C: the share of comparable pairs in a stratum whose earlier event has the higher risk.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("Surv(time, status) ~ karno + trt", penreg.datasets.load("veteran"), "cox", "none")
        >>> round(fit.concordance, 3)
        0.712
        """
        return self._fit.concordance

    def pred_table(self, threshold: float = 0.5, **unknown: object) -> pd.DataFrame:
        """Return the training rows' total weight by observed class, down, and predicted class, across.

        Parameters
        ----------
        threshold : float, default 0.5
            With two classes, the later one is predicted above this probability. Of more, the likeliest is.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("low ~ lwt + race + smoke", penreg.datasets.load("birthwt"), "binomial", "none")
        >>> fit.pred_table().to_numpy().tolist()
        [[122, 8], [50, 9]]
        """
        refuse_unknown("pred_table", {"data"} if is_table(threshold) else unknown, ["threshold"])
        return pred_table(self._fit, threshold)

    @property
    def _is_cross_validated(self) -> bool:
        return (self._fit.facts.criterion or "").startswith("cross-validated")

    @lazy
    def lam_min(self) -> float:
        """After cross-validation, the λ with the best error, whichever was chosen.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "poisson", select="cv")
        >>> round(fit.lam_min, 4)
        0.0207
        """
        return self._fit.facts.best_lam if self._is_cross_validated and self._fit.facts.best_lam is not None else np.nan

    @lazy
    def lam_1se(self) -> float:
        """After cross-validation, the largest λ within one standard error of the best.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "poisson", select="cv")
        >>> round(fit.lam_1se, 4)
        0.3698
        """
        return np.nan if self._fit.facts.one_se_lam is None else self._fit.facts.one_se_lam
