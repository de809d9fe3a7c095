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
from penreg.inference.sandwich import Covariance
from penreg.inference.wald import Wald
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
        return -2 * self.llf + 2 * (self.df + self.family.estimates_dispersion)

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
