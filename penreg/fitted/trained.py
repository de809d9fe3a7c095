"""The coefficients of a fit, their standard errors, and how well they fit."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from penreg.design import Design
from penreg.errors import DataWarning, check_number, warn
from penreg.fitted.labels import Labels
from penreg.fitted.notes import missing_errors
from penreg.inference.dispersion import dispersion
from penreg.inference.sandwich import Covariance, sandwich
from penreg.lazy import lazy
from penreg.parallel.blas_threads import blas_threads_for
from penreg.sample import Array
from penreg.selection.tuning import Tuned
from penreg.solvers.degrees import degrees_of_freedom


class Estimates:
    """The numbers of `Results`. Each is computed when it is first asked for."""

    def __init__(self, design: Design, tuned: Tuned) -> None:
        self._design, self._tuned, self._model = design, tuned, tuned.model
        problem = tuned.model.problem
        self._labels = Labels(design.encoder, design.response, design.intercept, problem.outputs)
        self.family, self.penalty = problem.family, tuned.best.path.problem.spec.penalty
        self.cov_type = problem.spec.cov_type
        self.lam = tuned.lam
        self.nobs = problem.sample.n
        is_a_distance = problem.family.is_rowwise  # which a perfect fit may round below 0
        self.deviance = max(tuned.model.deviance, 0.0) if is_a_distance else tuned.model.deviance
        self.optimality = float(tuned.model.track.optimality[0])

    # The coefficients

    @lazy
    def _coefficients(self) -> Array:
        return self._model.problem.params(self._model.track)[0]

    @lazy
    def params(self) -> Any:
        """Every coefficient on the data's scale, with exact zeros. Several classes have a column each."""
        return self._labels.coefficients(self._coefficients)

    @lazy
    def selected(self) -> list[str]:
        """The names of the columns with a nonzero coefficient."""
        columns = self._labels.encoder.columns
        return [columns[j] for j in np.flatnonzero(self._coefficients[:, :-1].any(axis=0))]

    def _blas_threads(self) -> AbstractContextManager[None]:
        sample = self._model.problem.sample
        return blas_threads_for(sample.n, sample.p)

    @lazy
    def _covariance(self) -> Covariance | None:
        with self._blas_threads():
            return sandwich(self._model, self.scale if self.family.has_dispersion else 1.0, self._df)

    @lazy
    def _errors(self) -> Array:
        errors = np.full(self._coefficients.size, np.nan)
        if self._covariance is not None:
            errors[self._covariance.coordinates] = self._covariance.errors()
            lacking = self._covariance.coordinates[np.isnan(errors[self._covariance.coordinates])]
            if len(lacking):
                warn(missing_errors(self._design, lacking, self.df_resid, self.scale), DataWarning)
        return errors.reshape(self._coefficients.shape)

    @lazy
    def _statistics(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._coefficients / self._errors

    @lazy
    def bse(self) -> Any:
        """Standard errors, which take the selected model as given. NaN where a coefficient is not selected."""
        return self._labels.coefficients(self._errors)

    @lazy
    def tvalues(self) -> Any:
        """`params` over `bse`."""
        return self._labels.coefficients(self._statistics)

    @lazy
    def pvalues(self) -> Any:
        """Two-sided, from Student's t where the dispersion is estimated and otherwise from the normal."""
        return self._labels.coefficients(self._two_sided(self._statistics))

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t."""
        return self.family.estimates_dispersion

    def _two_sided(self, statistics: Array) -> Array:
        below = -np.abs(statistics)
        return 2 * (special.stdtr(self.df_resid, below) if self.use_t else special.ndtr(below))

    def _critical_value(self, alpha: float) -> float:
        below = check_number("alpha", alpha, 0, 1, strict=True) / 2
        return -float(special.stdtrit(self.df_resid, below) if self.use_t else special.ndtri(below))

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
        reach = self._critical_value(alpha) * self._errors
        ends = self._labels.flat(np.array([self._coefficients - reach, self._coefficients + reach]))
        return pd.DataFrame(ends.T, self._labels.flat_names)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`, with NaN for the coefficients that are not selected.

        With more than 5,000 coefficients, it holds the selected ones alone.
        """
        labels, covariance = self._labels, self._covariance
        coordinates = labels.flat(np.arange(self._coefficients.size).reshape(self._coefficients.shape))
        is_active = np.isin(coordinates, () if covariance is None else covariance.coordinates)
        shown = is_active | (len(coordinates) <= 5000)
        matrix = np.full((shown.sum(), shown.sum()), np.nan)
        if covariance is not None:
            places = covariance.coordinates.searchsorted(coordinates[is_active])
            matrix[np.ix_(is_active[shown], is_active[shown])] = covariance.matrix()[np.ix_(places, places)]
        return pd.DataFrame(matrix, labels.flat_names[shown], labels.flat_names[shown])

    # The fit

    @lazy
    def _df(self) -> float:
        return float(degrees_of_freedom(self._model.problem, self._model.track)[0])

    @lazy
    def df_model(self) -> float:
        """The degrees of freedom without the intercept."""
        problem = self._model.problem
        return self._df - problem.has_intercept * max(problem.outputs - 1, 1)

    @property
    def df_resid(self) -> float:
        """The number of rows less the degrees of freedom."""
        return self.nobs - self._df

    @lazy
    def scale(self) -> float:
        """The dispersion: Pearson's estimate, 1 where it is known, and NaN for a loss without one."""
        with self._blas_threads():
            return dispersion(self._model, self._df)

    @lazy
    def null_deviance(self) -> float:
        """The deviance with the intercept and the offset alone."""
        return 2 * self._design.sample.total_weight * self._tuned.best.path.null_loss

    @lazy
    def llf(self) -> float:
        """The log likelihood, as R's `logLik`. NaN if the loss is not a likelihood."""
        return self._model.log_likelihood(self._design.response.trials)

    @property
    def aic(self) -> float:
        """-2 `llf` + 2 df, where an estimated dispersion counts as one more, as in R."""
        return -2 * self.llf + 2 * (self._df + self.family.estimates_dispersion)

    @lazy
    def bic(self) -> float:
        """As `aic`, with log(n) for 2. For Cox, n is the number of events."""
        size = self.family.information_size(self._design.sample)
        return -2 * self.llf + float(np.log(size)) * (self._df + self.family.estimates_dispersion)

    # The rows

    def _by_row(self, values: Array) -> Any:
        return self._labels.by_output(values, self._design.index)

    def _residuals(self, kind: Any) -> Any:
        problem = self._model.problem
        return self._by_row(kind(problem.y, problem.sample.weights, self._with_infinite_offsets(self._model.eta)))

    def _with_infinite_offsets(self, eta: Array) -> Array:
        """Rows of weight 0 may have them, and the solver took 0 in their place."""
        offset = self._model.problem.sample.offset
        return eta if offset is None or len(eta) > 1 else np.where(np.isinf(offset), offset, eta)

    def _means(self, eta: Array) -> Array:
        self.family.check_means(eta)
        return self.family.mean(eta)

    @property
    def _eta(self) -> Array:
        problem = self._model.problem
        if problem.outputs == 1 and problem.family.has_intercept:
            return self._with_infinite_offsets(self._model.eta) + problem.origin
        return problem.eta_on(problem.sample, self._model.track)[0]  # the solver's differs from it by a constant

    @lazy
    def fittedvalues(self) -> Any:
        """The fitted means, on the data's own index."""
        return self._by_row(self._means(self._eta))

    @lazy
    def resid_response(self) -> Any:
        """The response less its fitted mean. For Cox, martingale residuals."""
        return self._residuals(self.family.residuals)

    @lazy
    def resid_pearson(self) -> Any:
        """`resid_response` over its standard deviation at a dispersion of 1."""
        return self._residuals(self.family.pearson_residuals)

    @lazy
    def resid_deviance(self) -> Any:
        """The signed root of each row's share of the deviance."""
        return self._residuals(self.family.deviance_residuals)
