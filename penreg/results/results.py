"""What `glm` and `glm_fit` return."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.design import Design, NewRows, is_dask
from penreg.errors import ConvergenceWarning, DataWarning, check_number, did_you_mean, match_option, warn
from penreg.families import Cox
from penreg.families.cox import BaselineHazard
from penreg.fitted.notes import FAR_ROW, column_notes, convergence_troubles, fit_remarks
from penreg.fitted.path import PathResults, tuning_table
from penreg.fitted.trained import Estimates
from penreg.lazy import lazy
from penreg.sample import Array
from penreg.selection import as_rule
from penreg.selection.base import LastPoint
from penreg.selection.concordance import concordance
from penreg.selection.tuning import Tuned, solve, tune

if TYPE_CHECKING:
    from penreg.fitted.facts import Facts
    from penreg.results.contrasts import Prediction
    from penreg.results.inference import Bootstrap, Debiased


class Results(Estimates):
    """A fitted model, under statsmodels' names.

    Attributes
    ----------
    lam : float
        The chosen λ.
    family, penalty
        As fitted: the penalty holds the chosen value of any second parameter.
    nobs : int
        The number of rows of positive weight.
    deviance : float
        Twice the weighted loss.
    converged : bool
        Whether the fit, its path and every refit behind the choice of λ reached their tolerance.
    optimality : float
        The largest violation of the optimality conditions over all columns, relative to the size of the scores.
    """

    def __init__(self, design: Design, tuned: Tuned) -> None:
        super().__init__(design, tuned)
        self._chosen_by = tuned.rule.name if tuned.is_chosen and tuned.rule.is_choice else None
        self._is_refit = tuned.is_refit
        self._troubles = convergence_troubles(tuned)
        self.converged = not self._troubles
        for trouble in self._troubles:
            warn(trouble, ConvergenceWarning)
        self._remarks = fit_remarks(design, tuned)
        for remark in self._remarks:
            if remark.warns:
                warn(remark.text, DataWarning)

    @lazy
    def _notes(self) -> list[str]:
        notes = [*self._design.notes, *column_notes(self._design, self._tuned), *(one.text for one in self._remarks)]
        if self._model.has_one_far_row():
            notes.append(FAR_ROW)
        return notes + self._troubles

    @lazy
    def _facts(self) -> "Facts":
        from penreg.fitted.facts import gather_facts

        return gather_facts(self._design, self._tuned)

    @lazy
    def path(self) -> PathResults:
        """The fits at every λ: `path.lam`, `path.params`, `path.table` and `path.stop_reason`."""
        return PathResults(self._tuned.best, self._labels)

    @lazy
    def tuning(self) -> pd.DataFrame:
        """`path.table` over the penalty's second parameter: a row for each value, at its best λ."""
        return tuning_table(self._tuned.candidates, self._tuned.rule)

    # Prediction

    def predict(self, data: Any = None, which: str = "mean", offset: Any = None, *, times: Any = None) -> Any:
        """Predict for new rows, through the transforms of the training data.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            By default, the training rows. A row with a missing value gets NaN. A Dask DataFrame gets a lazy result.
        which : {"mean", "linear", "class", "risk", "survival"}, default "mean"
            "class" gives the response's own labels. For the hinge, "mean" is the decision value. For Cox it is exp(η),
            the risk relative to a row of zeros; "risk" is relative to the columns' weighted means, and "survival" is
            the chance to outlive each of `times`.
        offset : str or array_like, optional
            For the new rows, if the fit had one that they do not hold by name.
        times : array_like, optional
            For ``which="survival"``. By default, every time at which the training data has an event.

        Returns
        -------
        Series or DataFrame
            On the index of `data`, with a column for each class or time where there are several.
        """
        which = match_option("which", which, ("mean", "linear", "class", "risk", "survival"))
        if which == "class" and not self.family.classifies:
            raise ValueError(f"which='class' needs a family of classes, and {self.family.name} is not one.")
        if (which == "survival" or times is not None) and not (which == "survival" and isinstance(self.family, Cox)):
            raise ValueError("Survival curves need family='cox', and times goes with which='survival'.")
        if which == "risk" and not isinstance(self.family, Cox):
            raise ValueError(f"which='risk' needs family='cox'. For {self.family.name}, use which='mean'.")
        if is_dask(data):
            from penreg.partitioned.prediction import predict_lazily

            return predict_lazily(self, data, which, offset, times)
        return self._predicted(which, times, *self._linear(data, offset))

    def _predicted(self, which: str, times: Any, eta: Array, index: pd.Index, missing: Array, strata: Array) -> Any:
        if which == "class":
            labels = pd.Series(self._labels.classes[self.family.classify(eta)], index, name=None)
            return labels.where(~missing) if missing.any() else labels
        if which == "survival":
            times = _read_times(self._baseline_hazard, times)
            curves = self._baseline_hazard.survival(eta[0], strata, times)
            return pd.DataFrame(np.where(missing[:, None], np.nan, curves), index, pd.Index(times, name="time"))
        eta = np.where(missing, np.nan, eta - self._centre if which == "risk" else eta)
        values = eta if which == "linear" else self._means(eta)
        return self._labels.by_output(values, index)

    def _linear(self, data: Any, offset: Any) -> tuple[Array, pd.Index, Array, Array]:
        """η, and each row's label, whether it lacks a value, and its stratum."""
        if data is not None:
            rows = self._labels.encoder.encode(data, offset)
            strata = np.zeros(len(rows.index), int) if rows.stratum is None else rows.stratum
            return self._linear_on(rows), rows.index, rows.missing, strata
        if offset is not None:
            raise ValueError("offset goes with new data. The training rows keep the offset that they were fitted with.")
        y = self._design.sample.y
        is_survival = self.family.domain.kind == "survival"
        strata = y[:, 3] if is_survival else np.zeros(len(y))
        return self._eta, self._design.index, np.zeros(len(y), bool), strata

    def _linear_on(self, rows: NewRows) -> Array:
        slopes, intercepts = self._coefficients[:, :-1], self._coefficients[:, -1:]
        eta = (rows.X @ slopes.T).T + intercepts
        return eta if rows.offset is None else eta + rows.offset.T

    @lazy
    def _baseline_hazard(self) -> BaselineHazard:
        assert isinstance(self.family, Cox)
        return self.family.baseline_hazard(self._design.sample.y, self._design.sample.weights, self._eta)

    @lazy
    def _centre(self) -> float:
        """η at the columns' weighted means, without an offset."""
        return float(self._coefficients[0, :-1] @ self._design.sample.moments.mean)

    @lazy
    def _concordance(self) -> float:
        return concordance(self._design.sample.y, self._design.sample.weights, self._eta[0])

    def get_prediction(self, data: Any = None, offset: Any = None) -> "Prediction":
        """Predict means with their standard errors, which take the selected model as given.

        Parameters
        ----------
        data, offset
            As for `predict`.

        Returns
        -------
        Prediction
            Its `summary_frame(alpha=0.05)` has the columns mean, mean_se, mean_ci_lower and mean_ci_upper.
        """
        from penreg.results.contrasts import get_prediction

        return get_prediction(self, data, offset)

    # Tests

    def t_test(self, r_matrix: Any, use_t: bool | None = None) -> Any:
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
        """
        from penreg.results.contrasts import t_test

        return t_test(self, r_matrix, use_t)

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> Any:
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
        """
        from penreg.results.contrasts import wald_test

        return wald_test(self, r_matrix, use_f, scalar)

    # Inference that allows for selection

    def debiased(self) -> "Debiased":
        """Return the one-step desparsified estimate, with an interval and a p-value for every coefficient.

        It uses the inverse information when n > 2p, and the nodewise lasso otherwise. It needs a smooth family.
        """
        from penreg.results.inference import debiased

        with self._blas_threads():
            return debiased(self)

    def bootstrap(
        self, draws: int = 500, *, seed: int | None = None, n_jobs: int | None = None, progress: bool | None = None
    ) -> "Bootstrap":
        """Repeat the weights, the tuning and the selection on rows (or clusters) drawn with replacement.

        Parameters
        ----------
        draws : int, default 500
        seed, n_jobs, progress : optional
            By default, those of the fit.

        Returns
        -------
        Bootstrap
            Percentile intervals, and how often each column is selected.
        """
        from penreg.results.inference import bootstrap

        return bootstrap(self, draws, seed, n_jobs, progress)

    # Reports

    def __repr__(self) -> str:
        from penreg.reports.summary import brief

        return brief(self)

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False, max_rows: int | None = 25) -> Any:
        """Return the report of the fit, which prints as text and has `as_html`, `as_latex` and `as_csv`.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the intervals' confidence level.
        exponentiate : bool, default False
            Show odds, rate or hazard ratios in place of coefficients.
        max_rows : int or None, default 25
            Beyond so many selected columns, show those with the largest standardized coefficients. None shows all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.reports.summary import summary

        return summary(self, alpha, exponentiate, max_rows)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the summary's table of coefficients as numbers, with a row for each of `params`.

        Parameters
        ----------
        alpha, exponentiate
            As for `summary`.
        """
        from penreg.reports.summary import summary_frame

        return summary_frame(self, alpha, exponentiate)

    def plot(self, kind: str = "path", ax: Any = None) -> Any:
        """Draw the fit. This needs the extra `plot`.

        Parameters
        ----------
        kind : {"path", "criterion", "coef", "residuals", "surface"}, default "path"
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.plots import plot

        return plot(self, kind, ax)

    def save(self, file: Any) -> None:
        """Write the model as versioned JSON, without the training data, for `penreg.load`.

        Parameters
        ----------
        file : str, path or file object
            A path is replaced atomically.
        """
        from penreg.storage.files import save

        save(self, file)

    # Other fits

    def at(self, lam: float, **second_parameter: float) -> "Results":
        """Return the fit at another λ, solved exactly and not interpolated.

        Parameters
        ----------
        lam : float
            Any λ ≥ 0, on the path's grid or not.
        **second_parameter
            Another value of the penalty's `l1_ratio`, `power`, `kappa`, `a` or `gamma`.
        """
        lam, tuned = check_number("lam", lam, 0), self._tuned
        for name, value in second_parameter.items():
            if name not in self.penalty.second_parameters:
                known = self.penalty.second_parameters
                raise TypeError(
                    f"The {self.penalty.name} penalty has no parameter {name!r}.{did_you_mean(name, known)}"
                )
            check_number(name, value)
        with self._blas_threads():
            if second_parameter:
                spec = tuned.spec.but(lams=np.array([lam]), penalty=self.penalty.with_values(second_parameter))
                return Results(self._design, tune(spec, LastPoint(), tuned.model.problem.pilots))
            model = solve(tuned.best.path.copy(), lam)
            return Results(self._design, replace(tuned, lam=lam, model=model, is_chosen=False, is_refit=False))

    def reselect(self, rule: Any) -> "Results":
        """Return the fit that another rule chooses on the same path.

        Parameters
        ----------
        rule : str or rule object
            Anything that `select` takes.
        """
        tuned = self._tuned
        paths = [candidate.path for candidate in tuned.candidates]
        rule = as_rule(rule, tuned.spec, self._design)
        with self._blas_threads():
            return Results(self._design, tune(tuned.spec, rule, tuned.model.problem.pilots, paths))

    def refit(self) -> "Results":
        """Return the unpenalized fit of the selected columns, whose tests still take their selection as given."""
        with self._blas_threads():
            return Results(self._design, self._tuned.refitted())


def _read_times(hazard: BaselineHazard, times: Any) -> Array:
    try:
        values = np.unique(hazard.times) if times is None else np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or np.isnan(values).any():
        raise ValueError("times must be a number or a list of numbers, with none missing.")
    return values
