"""Everything that is known of a fit without its rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.families import Family
from penreg.families.coordinates import columns_in
from penreg.families.parts import Baseline
from penreg.fitted.facts import Facts
from penreg.fitted.labels import Labels
from penreg.fitted.path import PathResults
from penreg.fitted.predictor import Predictor
from penreg.inference.sandwich import LEAST_RESIDUAL_DF, Covariance
from penreg.inference.wald import JointTest, Wald, joint_p_value, joint_statistic
from penreg.lazy import lazy
from penreg.penalties import Penalty


@dataclass(eq=False, kw_only=True, repr=False)
class Fitted:
    """A saved fit is given these. A `Trained` one computes each from its rows when it is first needed."""

    family: Family
    penalty: Penalty
    labels: Labels
    coefficients: Array
    baseline: Baseline | None

    lam: float
    chosen_by: str | None
    is_refit: bool
    converged: bool
    optimality: float

    errors: Array
    covariance: Covariance | None
    cov_type: str
    scale: float

    nobs: int
    df: float
    df_model: float
    deviance: float
    null_deviance: float
    llf: float
    bic: float
    concordance: float
    response_deviances: Array | None

    facts: Facts
    notes: list[str]
    path: PathResults
    tuning: pd.DataFrame

    @lazy
    def predictor(self) -> Predictor:
        return Predictor(self.family, self.labels, self.coefficients, self.baseline)

    @lazy
    def selected(self) -> list[str]:
        columns = self.labels.encoder.columns
        return [columns[j] for j in np.flatnonzero(columns_in(self.coefficients))]

    @property
    def df_resid(self) -> float:
        return self.nobs - self.df

    @property
    def use_t(self) -> bool:
        return self.family.estimates_dispersion

    @property
    def t_df(self) -> float | None:
        return self.df_resid if self.use_t else None

    @property
    def wald(self) -> Wald:
        return Wald(self.coefficients, self.errors, self.t_df)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * (self.df + self.family.counted_parameters)

    @property
    def is_shrunk(self) -> bool:
        return self.facts.penalty is not None and not self.is_refit

    @property
    def _deviances(self) -> Array:
        """A row of each response's deviance, and a row of its null deviance."""
        return (
            np.array([[self.deviance], [self.null_deviance]])
            if self.response_deviances is None
            else self.response_deviances
        )

    @property
    def scales(self) -> Array:
        """Each response's dispersion. `scale` is their mean."""
        deviances = self._deviances[0]
        return self.scale * (deviances / (deviances.mean() or 1) if len(deviances) > 1 else np.ones(1))

    @property
    def rsquared(self) -> Array:
        """One for each response."""
        deviances, null = self._deviances
        return 1 - deviances / np.where(self.family.is_quadratic & (null > 0), null, np.nan)

    @property
    def rsquared_adj(self) -> Array:
        room = self.df_resid if self.df_resid >= LEAST_RESIDUAL_DF else np.nan
        return 1 - (1 - self.rsquared) * (self.df_resid + self.df_model) / room

    def joint_test(self, js: Array) -> JointTest:
        """Wald's test that these columns' coefficients are 0, of those that have an error. NaN if it cannot be made."""
        coordinates = self.labels.coordinates.of(js)
        if not len(coordinates := coordinates[np.isfinite(self.errors.ravel()[coordinates])]):
            return JointTest(np.nan, np.nan, 0)
        covariance = self.required_covariance().among(coordinates)
        try:
            statistic, rank = joint_statistic(self.coefficients.ravel()[coordinates], covariance)
        except ValueError:  # as with fewer clusters than coefficients
            return JointTest(np.nan, np.nan, len(coordinates))
        statistic /= rank if self.use_t else 1
        return JointTest(statistic, float(joint_p_value(statistic, rank, self.t_df)), rank)

    @lazy
    def test_of_slopes(self) -> JointTest:
        """For least squares without a penalty. The model-based one follows from the sums of squares."""
        size = round(self.df_model) if self.family.is_quadratic and self.labels.outputs == 1 else 0
        if size and self.cov_type == "nonrobust" and size == len(self.selected) and self.scale > 0:
            statistic = max(self.null_deviance - self.deviance, 0) / size / self.scale
            return JointTest(statistic, float(joint_p_value(statistic, size, self.df_resid)), size)
        if not size or self.covariance is None:
            return JointTest(np.nan, np.nan, size)
        return self.joint_test(np.flatnonzero(self.facts.sd))

    def whole_covariance(self) -> Covariance | None:
        """The covariance, or None if there are no errors. It is an error if a file has kept those alone."""
        if self.covariance is None and np.isfinite(self.errors).any():
            raise ValueError(
                "This model's covariance was too large to save, so it has standard errors only. For contrasts and "
                "the errors of predictions, fit it again or keep it with pickle."
            )
        return self.covariance

    def required_covariance(self) -> Covariance:
        if (covariance := self.whole_covariance()) is None:
            raise ValueError("This fit has no standard errors. bootstrap() gives intervals, and predict() predictions.")
        return covariance
