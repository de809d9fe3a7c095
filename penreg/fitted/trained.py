"""A fit that has its rows, and computes its numbers from them."""

# mypy: disable-error-code="override"
# (it takes a cached property for one that cannot be set, and so for no field)

from contextlib import AbstractContextManager

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Design
from penreg.errors import ConvergenceWarning, DataWarning, warn
from penreg.families.coordinates import slopes_of
from penreg.families.parts import Baseline
from penreg.fitted.call import Call
from penreg.fitted.facts import Facts, gather_facts
from penreg.fitted.fitted import Fitted
from penreg.fitted.labels import Labels
from penreg.fitted.notes import FAR_ROW, column_notes, convergence_troubles, fit_remarks, missing_errors
from penreg.fitted.path import PathResults, traced_path, tuning_table
from penreg.hints import (
    Labelled,
)
from penreg.inference.dispersion import dispersion
from penreg.inference.sandwich import Covariance, sandwich
from penreg.lazy import lazy
from penreg.parallel.blas_threads import blas_threads_for
from penreg.selection.concordance import concordance
from penreg.selection.tuning import Tuned
from penreg.solvers.degrees import degrees_of_freedom
from penreg.solvers.path import Path


class Trained(Fitted):
    """Making one warns of whatever is wrong with the fit. `troubles` are the ways in which it has not converged."""

    def __init__(self, design: Design, tuned: Tuned, call: Call) -> None:
        self.design, self.tuned, self.call, self.sample = design, tuned, call, design.sample
        self.model = tuned.model.settled()
        self.problem = self.model.problem
        self.family, self.penalty = self.problem.family, tuned.best.path.problem.spec.penalty
        self.labels = Labels(design.encoder, design.response, design.intercept, self.problem.coordinates)
        self.lam, self.is_refit = tuned.lam, tuned.is_refit
        self.chosen_by = tuned.rule.name if tuned.is_chosen and tuned.rule.is_choice else None
        self.cov_type, self.nobs = self.problem.spec.cov_type, self.sample.n
        is_a_distance = self.family.is_rowwise  # which a perfect fit may round below 0
        self.deviance = max(self.model.deviance, 0.0) if is_a_distance else self.model.deviance
        self.optimality = float(self.model.track.optimality[0])

        self.troubles = convergence_troubles(tuned)
        self.converged = not self.troubles
        for trouble in self.troubles:
            warn(trouble, ConvergenceWarning)
        self._remarks = fit_remarks(design, tuned, self.model)
        for remark in self._remarks:
            if remark.warns:
                warn(remark.text, DataWarning)

    def blas_threads(self) -> AbstractContextManager[None]:
        return blas_threads_for(self.sample.n, self.sample.p)

    @lazy
    def refitted(self) -> "Trained":
        """The unpenalized fit of the selected columns."""
        with self.blas_threads():
            return Trained(self.design, self.tuned.refitted(), self.call)

    # The coefficients

    @lazy
    def coefficients(self) -> Array:
        return self.problem.params(self.model.track)[0]

    @lazy
    def baseline(self) -> Baseline | None:
        return self.family.baseline(self.sample, slopes_of(self.coefficients), lambda: self.eta)

    @lazy
    def covariance(self) -> Covariance | None:
        with self.blas_threads():
            return sandwich(self.model, self.scale if self.family.has_dispersion else 1.0, self.total_df)

    @lazy
    def errors(self) -> Array:
        errors = np.full(self.coefficients.size, np.nan)
        if (covariance := self.covariance) is not None:
            errors[covariance.coordinates] = covariance.errors()
            if len(lacking := covariance.coordinates[np.isnan(errors[covariance.coordinates])]):
                warn(missing_errors(self.labels.name_of(lacking), self.df_resid, self.scale), DataWarning)
        return errors.reshape(self.coefficients.shape)

    # How well they fit

    @lazy
    def total_df(self) -> float:
        """Of all responses."""
        return float(degrees_of_freedom(self.problem, self.model.track)[0])

    @lazy
    def df(self) -> float:
        return self.total_df / self.problem.responses

    @lazy
    def df_model(self) -> float:
        return (
            self.df - self.problem.has_intercept * self.problem.coordinates.independent_outputs / self.problem.responses
        )

    @lazy
    def scale(self) -> float:
        with self.blas_threads():
            return dispersion(self.model, self.total_df)

    @lazy
    def null_deviance(self) -> float:
        path = self.tuned.best.path if self.model is self.tuned.model else Path(self.problem)
        return 2 * self.sample.total_weight * path.null_loss

    @lazy
    def response_deviances(self) -> Array | None:
        if self.problem.responses == 1:
            return None
        return np.array(
            [self.problem.response_deviances(one.eta) for one in (self.model, Path(self.problem).null_model())]
        )

    @lazy
    def llf(self) -> float:
        return self.model.log_likelihood(self.design.trials)

    @lazy
    def llnull(self) -> float:
        if not self.family.has_likelihood:
            return np.nan
        with self.blas_threads():
            return self.tuned.best.path.null_model().settled().log_likelihood(self.design.trials)

    @lazy
    def bic(self) -> float:
        size = self.family.events(self.sample) or self.sample.n
        return -2 * self.llf + float(np.log(size)) * (self.df + self.family.counted_parameters)

    @lazy
    def concordance(self) -> float:
        return np.nan if self.facts.events is None else concordance(self.sample.y, self.sample.weights, self.eta[0])

    # What reports tell

    @lazy
    def facts(self) -> Facts:
        return gather_facts(self.design, self.tuned)

    @lazy
    def notes(self) -> list[str]:
        remarks = [remark.text for remark in self._remarks] + [FAR_ROW] * self.model.has_one_far_row()
        merged = self.penalty.remarks(self.coefficients, self.design.encoder.classes)
        return [*merged, *self.design.notes, *column_notes(self.design, self.tuned), *remarks, *self.troubles]

    @lazy
    def path(self) -> PathResults:
        with self.blas_threads():
            return traced_path(self.tuned.best, self.tuned.rule, self.labels, self.lam, self.design)

    @lazy
    def tuning(self) -> pd.DataFrame:
        return tuning_table(self.tuned.candidates, self.tuned.rule)

    # The rows

    @property
    def eta(self) -> Array:
        if self.problem.outputs == 1 and self.family.has_intercept:
            return self._solver_eta + self.problem.origin
        return self.problem.eta_on(self.sample, self.model.track)[0]  # the solver's differs from it by a constant

    @property
    def _solver_eta(self) -> Array:
        """With the infinite offsets that rows of weight 0 may have, for which the solver took 0."""
        eta, offset = self.model.eta, self.sample.offset
        return eta if offset is None or len(eta) > 1 else np.where(np.isinf(offset), offset, eta)

    def means(self) -> Labelled:
        return self.predictor.predict(self.design.training_rows(), self.eta, "mean")

    def residuals(self, kind: str) -> Labelled:
        return self.labels.by_output(self.residual_array(kind), self.design.index)

    def residual_array(self, kind: str) -> Array:
        """Those of one observation in each row: "response", "pearson" or "deviance"."""
        family, arrays = self.family, (self.problem.y, self.sample.weights, self._solver_eta)
        if kind == "response":
            return family.residuals(*arrays)
        of_rows = family.pearson_residuals(*arrays) if kind == "pearson" else family.deviance_residuals(*arrays)
        return of_rows / np.sqrt(np.maximum(self.sample.copies, 1))


def with_rows(fit: Fitted) -> Trained:
    """Return the fit, if it has its rows."""
    if not isinstance(fit, Trained):
        raise ValueError(
            "This needs the training data, which a loaded model does not hold. It can predict(data), report and test. "
            "For residuals, diagnostics and whatever takes another fit, fit again or use pickle."
        )
    return fit


def unshrunk(fit: Fitted) -> Trained:
    """Return the fit itself if it has no penalty, and otherwise its refit."""
    return with_rows(fit).refitted if fit.is_shrunk else with_rows(fit)
