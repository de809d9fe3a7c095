"""What `glm` and `glm_fit` return."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import NewRows, is_dask
from penreg.errors import check_number, did_you_mean, hint, refuse_unknown
from penreg.fitted import Trained, with_rows
from penreg.fitted.call import Call
from penreg.fitted.prediction import Prediction, get_prediction
from penreg.fitted.predictor import rows_to_predict
from penreg.hints import (
    ColumnLike,
    FileLike,
    FormulaLike,
    Labelled,
    MatrixLike,
    Numbers,
    PerRow,
)
from penreg.penalties import as_penalty
from penreg.reports.summary import brief, summary, summary_frame
from penreg.results.bootstrap import Bootstrap, bootstrap
from penreg.results.debiased import Debiased, debiased
from penreg.results.diagnostics import Diagnostics
from penreg.selection import RuleLike, as_rule
from penreg.selection.tuning import Tuned
from penreg.slips import check_lam
from penreg.toolkit.update import update

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Results(Diagnostics):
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

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
    >>> fit.nobs, round(fit.lam, 3), fit.converged
    (915, 0.023, True)
    """

    if not TYPE_CHECKING:  # or a type checker would let any name pass

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)
            known = [known for known in dir(self) if not known.startswith("_")]
            raise AttributeError(f"A fit has no attribute {name!r}{hint('Results', name, known)}")

    # Prediction

    def predict(
        self,
        data: MatrixLike | None = None,
        which: str = "mean",
        offset: PerRow = None,
        *,
        exposure: PerRow = None,
        times: Numbers | None = None,
        **unknown: object,
    ) -> Labelled:
        """Predict for new rows, through the transforms of the training data.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            By default, the training rows. A row with a missing value gets NaN. A Dask DataFrame gets a lazy result.
        which : {"mean", "linear", "class", "risk", "survival"}, default "mean"
            "class" gives the response's own labels. For the hinge, "mean" is the decision value. For Cox it is exp(η),
            the risk relative to a row of zeros; "risk" is relative to the columns' weighted means, and "survival" is
            the chance to outlive each of `times`.
        offset, exposure : str or array_like, optional
            For the new rows, if the fit had one that they do not hold by name.
        times : array_like, optional
            For ``which="survival"``. By default, every time at which the training data has an event.

        Returns
        -------
        Series or DataFrame
            On the index of `data`, with a column for each class or time where there are several.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.predict({"lwt": [120, 150], "smoke": [1, 0]}).round().tolist()
        [2737.0, 3137.0]
        """
        refuse_unknown("predict", unknown, ("data", "which", "offset", "exposure", "times"))
        predictor = self._fit.predictor
        which = predictor.check(which, times)
        if is_dask(data):
            from penreg.partitioned.prediction import predict_lazily

            return predict_lazily(predictor, data, which, times, offset=offset, exposure=exposure)
        return predictor.predict(*self._linear(data, offset, exposure), which, times)

    def _linear(self, data: Any, offset: Any, exposure: Any) -> tuple[NewRows, Array]:
        if data is not None:
            return self._fit.predictor.linear(data, offset, exposure)
        fit = with_rows(self._fit)
        return rows_to_predict(fit.family, fit.labels, fit.design, None, offset, exposure), fit.eta

    def get_prediction(
        self, data: MatrixLike | None = None, offset: PerRow = None, *, exposure: PerRow = None, **unknown: object
    ) -> Prediction:
        """Predict means with their standard errors, which take the selected model as given.

        Parameters
        ----------
        data, offset, exposure
            As for `predict`.

        Returns
        -------
        Prediction
            Its `summary_frame(alpha=0.05)` has the columns mean, mean_se, mean_ci_lower and mean_ci_upper. Least
            squares adds obs_ci_lower and obs_ci_upper, the interval for a new observation.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.get_prediction({"lwt": 120, "smoke": 1}).summary_frame().round().iloc[0].tolist()
        [2737.0, 83.0, 2573.0, 2902.0, 1331.0, 4144.0]
        """
        refuse_unknown("get_prediction", unknown, ("data", "offset", "exposure"), "predict")
        return get_prediction(self._fit, *self._linear(data, offset, exposure))

    # Inference that allows for selection

    def debiased(self) -> Debiased:
        """Return the one-step desparsified estimate, with an interval and a p-value for every coefficient.

        It uses the inverse information when n > 2p, and the nodewise lasso otherwise. It needs a smooth family.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.debiased().conf_int().loc["kid5"].round(2).tolist()
        [-0.29, -0.08]
        """
        return debiased(with_rows(self._fit))

    def bootstrap(
        self, draws: int = 500, *, seed: int | None = None, n_jobs: int | None = None, progress: bool | None = None
    ) -> Bootstrap:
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

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.bootstrap(draws=20).selection_frequency["ment"].item()
        1.0
        """
        return bootstrap(with_rows(self._fit), draws, seed, n_jobs, progress)

    # Reports

    def __repr__(self) -> str:
        return brief(self._fit)

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False, max_rows: int | None = 25) -> "Summary":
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

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> print(fit.summary().tables[1])
        ==============================================================================
                         coef     std err         t      P>|t|      [0.025      0.975]
        ------------------------------------------------------------------------------
        Intercept     2501.13      230.84     10.84     <0.001     2045.73     2956.52
        lwt              4.24        1.69      2.51      0.013        0.90        7.57
        smoke         -272.08      105.59     -2.58      0.011     -480.39      -63.77
        ==============================================================================
        """
        return summary(self._fit, alpha, exponentiate, max_rows)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the summary's table of coefficients as numbers, with a row for each of `params`.

        Parameters
        ----------
        alpha, exponentiate
            As for `summary`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.summary_frame()[["coef", "std err"]].round(1)
                     coef  std err
        Intercept  2501.1    230.8
        lwt           4.2      1.7
        smoke      -272.1    105.6
        """
        return summary_frame(self._fit, alpha, exponentiate)

    def plot(
        self,
        kind: str | None = None,
        ax: "Axes | np.ndarray | None" = None,
        *,
        data: MatrixLike | tuple[MatrixLike, ColumnLike] | None = None,
    ) -> "Axes | np.ndarray":
        """Draw the fit. This needs the extra `plot`.

        Parameters
        ----------
        kind : str, optional
            "path", "criterion", "coef", "residuals", "surface", "diagnostics", "effects", "survival", "roc" or
            "mfdr". By default "path", or "coef" for a fit that has one λ.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw. By default, a new figure.
        data : DataFrame, optional
            The rows whose "survival" curves to draw, or on which to take the "roc". For arrays, that is `(X, y)`.

        Returns
        -------
        matplotlib.axes.Axes
            For "diagnostics" and "effects", an array of them.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.plot("criterion").get_ylabel()
        'BIC'
        """
        from penreg.plots import plot

        return plot(self._fit, kind, ax, data)

    def save(self, file: FileLike) -> None:
        """Write the model as versioned JSON, without the training data, for `penreg.load`.

        Parameters
        ----------
        file : str, path or file object
            A path is replaced atomically.

        Examples
        --------
        >>> import penreg
        >>> import io
        >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
        >>> fit.save(file := io.StringIO())
        >>> file.getvalue().splitlines()[1]
        '"kind": "penreg model",'
        """
        from penreg.storage.files import write

        write(self._fit, file)

    # Other fits

    def at(self, lam: float, **second_parameter: float) -> "Results":
        """Return the fit at another λ, solved exactly and not interpolated.

        Parameters
        ----------
        lam : float
            Any λ ≥ 0, on the path's grid or not.
        **second_parameter
            Another value of the penalty's `l1_ratio`, `power`, `kappa`, `a` or `gamma`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.at(0.2).selected
        ['ment']
        """
        if isinstance(lam, str):
            raise TypeError(f"lam must be a number, not {lam!r}{hint('at', lam, ())}")
        if lam != lam:
            raise ValueError("lam is NaN, as lam_min and lam_1se are without cross-validation. Use reselect('cv').")
        lam = check_number("lam", lam, 0)
        check_lam(with_rows(self._fit).tuned.spec, lam)
        for name, value in second_parameter.items():
            if name not in self.penalty.second_parameters:
                known = self.penalty.second_parameters
                raise TypeError(
                    f"The {self.penalty.name} penalty has no parameter {name!r}.{did_you_mean(name, known)}"
                )
            check_number(name, value)
        values = {name: getattr(self.penalty, name) for name in self.penalty.second_parameters} | second_parameter
        given = (call := with_rows(self._fit).call).arguments["penalty"]
        penalty = as_penalty(given).with_values(values) if values else given
        call = call._replace(pinned={"lam": lam, "select": "auto", "penalty": penalty})
        return self._derived(lambda fit: fit.tuned.at(lam, second_parameter), call)

    def reselect(self, rule: RuleLike) -> "Results":
        """Return the fit that another rule chooses on the same path.

        Parameters
        ----------
        rule : str or rule object
            Anything that `select` takes.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> fit.reselect("cv1se").selected
        ['ment']
        """
        call = with_rows(self._fit).call.but(select=rule)
        return self._derived(lambda fit: fit.tuned.reselected(as_rule(rule, fit.tuned.spec, fit.design)), call)

    def refit(self) -> "Results":
        """Return the unpenalized fit of the selected columns, whose tests still take their selection as given.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "quasipoisson")
        >>> [one.params["kid5"].round(3).item() for one in (fit, fit.refit())]
        [-0.145, -0.185]
        """
        return Results(with_rows(self._fit).refitted)

    def update(self, formula: FormulaLike | None = None, **arguments: object) -> "Results":
        """Repeat the call, tuning included, with some changes. As in R, it reads the data as that is now.

        Parameters
        ----------
        formula : str, optional
            In it, `.` stands for the old side, as in ``". ~ . - x"`` or ``"log(.) ~ ."``.
        **arguments
            Any other of `glm`, or of `glm_fit`.

        Examples
        --------
        >>> import penreg
        >>> fit = penreg.glm("art ~ .", penreg.datasets.load("biochemists"), "poisson")
        >>> fit.update(". ~ . - phd - mar", penalty="none").formula
        'art ~ fem + kid5 + ment'
        """
        fit = with_rows(self._fit)
        again: Results = update(fit, formula, arguments)
        return again.refit() if fit.is_refit and not {"penalty", "select"} & arguments.keys() else again

    def _derived(self, tune: Callable[[Trained], Tuned], call: Call) -> "Results":
        fit = with_rows(self._fit)
        with fit.blas_threads():
            return Results(Trained(fit.design, tune(fit), call))
