"""What `debiased()` returns."""

import numpy as np

from penreg.arrays import Array
from penreg.families.coordinates import columns_in
from penreg.fitted import Trained
from penreg.fitted.notes import listing
from penreg.inference.debias import OneStep, debias
from penreg.inference.wald import Wald
from penreg.reports import figure
from penreg.reports.header import covariance_name
from penreg.reports.summary import wald_columns
from penreg.results.inference import Inference


class Debiased(Inference):
    """The one-step desparsified estimate, with a test and an interval for every coefficient.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or DataFrame
        Labelled as the fit's. They are NaN for a column that is constant, kept out, or a copy of others.
    scale : float
        The dispersion, from the unpenalized fit when n > 2p and otherwise from the cross-validated lasso.
    df_resid : float
        That fit's residual degrees of freedom, for Student's t where the dispersion is estimated.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
    >>> fit.debiased().pvalues["phd"].round(2).item()
    0.72
    """

    _title = "Debiased Estimates"
    _leading = "with larger p-values"

    def __init__(self, fit: Trained, step: OneStep) -> None:
        self.scale, self.df_resid, self._is_nodewise = step.dispersion, step.df_resid, step.is_nodewise
        wald = Wald(step.estimates, step.errors, self.df_resid if fit.use_t else None)
        super().__init__(fit, wald, wald.p_value)
        self._importance = np.nan_to_num(np.abs(wald.statistic))

    def _interval(self, alpha: float) -> Array:
        return self._wald.interval(alpha)

    def _evidence(self) -> dict[str, Array]:
        return wald_columns(self._wald)

    def _facts(self) -> list[tuple[str, str]]:
        method = "nodewise lasso" if self._is_nodewise else "inverse information"
        dispersion: list[tuple[str, str]] = [("Dispersion", figure(self.scale))] * self._fit.use_t
        return [("Debiased by", method), ("Covariance", covariance_name(self._fit.cov_type)), *dispersion]

    def _notes(self) -> list[str]:
        fit, notes = self._fit, []
        if len(missing := np.flatnonzero(columns_in(np.isnan(self._wald.estimate)))):
            names = listing([fit.labels.encoder.columns[j] for j in missing])
            notes.append(f"Constant, kept out or collinear, so without an estimate: {names}.")
        if fit.labels.coordinates.is_redundant:
            notes.append("Each column's coefficients sum to 0 over the classes.")
        if self._is_nodewise:
            own = ", and a well-tuned fit to start from"
            start = (
                ". The step starts from a refit of the lasso's columns, chosen by EBIC"
                if fit.family.classifies
                else own
            )
            notes.append(f"The intervals need few true effects{start}.")
        if self._is_nodewise and fit.cov_type == "HC0" and fit.df_resid < fit.nobs / 2:
            notes.append("The fit leaves such small residuals that HC0 understates the errors; use HC3.")
        return [*notes, *fit.troubles, "The p-values are not adjusted for the number of tests."]


def debiased(fit: Trained) -> Debiased:
    """See `Results.debiased`."""
    with fit.blas_threads():
        return Debiased(fit, debias(fit.tuned.spec.but(family=fit.family), fit.model, fit.total_df))
