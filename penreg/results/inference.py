"""What `debiased()` and `bootstrap()` return: inference that does not take the selected model as given."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from penreg.arguments import read_seed, read_workers
from penreg.errors import ConvergenceWarning, check_count, check_number, warn
from penreg.fitted.notes import listing
from penreg.inference.bootstrap import Replicates, replicate
from penreg.inference.debias import OneStep, debias
from penreg.inference.estimable import not_estimated
from penreg.lazy import lazy
from penreg.reports import coefficient_tables, count, figure, header, interval_headings, largest, report
from penreg.reports.summary import exp, ratio_name
from penreg.sample import Array

if TYPE_CHECKING:
    from penreg.results.results import Results


def debiased(fit: "Results") -> "Debiased":
    """See `Results.debiased`."""
    return Debiased(fit, debias(fit._tuned, fit._df))


def bootstrap(fit: "Results", draws: int, seed: int | None, n_jobs: int | None, progress: bool | None) -> "Bootstrap":
    """See `Results.bootstrap`."""
    draws, spec = check_count("draws", draws, 2), fit._tuned.spec
    workers = read_workers(
        spec.workers.n_jobs if n_jobs is None else n_jobs, spec.workers.progress if progress is None else progress
    )
    replicates = replicate(fit._tuned, draws, spec.seed if seed is None else read_seed(seed), workers)
    if replicates.troubles:
        warn(" ".join(replicates.troubles), ConvergenceWarning)
    return Bootstrap(fit, replicates)


class _Inference(ABC):
    """An estimate, an error and an interval for each coefficient. Private arrays are shaped (outputs, p + 1)."""

    _title: str
    _leading: str  # what the rows of a shortened table have
    _importance: Array
    _column_frequency: Array | None = None

    def __init__(self, fit: "Results", estimates: Array, errors: Array, p_values: Array) -> None:
        self._fit, self._estimates, self._errors, self._p_values = fit, estimates, errors, p_values
        self._statistics = _ratio(estimates, errors)
        self.params, self.bse, self.tvalues, self.pvalues = map(
            fit._labels.coefficients, (estimates, errors, self._statistics, p_values)
        )

    @abstractmethod
    def _ends(self, tail: float) -> Array:
        """The lower and the upper ends of the intervals that miss with the chance `tail` on each side."""

    @abstractmethod
    def _evidence(self) -> dict[str, Array]:
        """The table's columns between the errors and the intervals."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _notes(self) -> list[str]: ...

    def _interval(self, alpha: float) -> Array:
        return self._ends(check_number("alpha", alpha, 0, 1, strict=True) / 2)

    def _columns(self, alpha: float, exponentiate: bool) -> dict[str, Array]:
        ends = self._interval(alpha)
        first = {"coef": self._estimates, "std err": self._errors}
        if exponentiate:
            first, ends = {ratio_name(self._fit): exp(self._estimates)}, exp(ends)
        return first | self._evidence() | dict(zip(interval_headings(alpha), ends, strict=True))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower ends in column 0 and the upper ends in column 1, at the confidence level 1 - `alpha`."""
        labels = self._fit._labels
        return pd.DataFrame(labels.flat(self._interval(alpha)).T, labels.flat_names)

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the summary's table as numbers, with a row for each of `params`. See `Results.summary_frame`."""
        labels, columns = self._fit._labels, self._columns(alpha, exponentiate)
        return pd.DataFrame({name: labels.flat(values) for name, values in columns.items()}, labels.flat_names)

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False, max_rows: int | None = 25) -> Any:
        """Return the report, which prints as text and has `as_html`, `as_latex` and `as_csv`. See `Results.summary`."""
        fit, columns, wanted = self._fit, self._columns(alpha, exponentiate), np.isfinite(self._errors)
        shown, notes = largest(wanted, self._importance, max_rows), self._notes()
        if hidden := int(wanted.sum() - shown.sum()):
            notes.insert(0, f"Not shown: {hidden:,} {self._leading}; use max_rows=None.")
        if fit._facts.has_reference:
            notes.append(f"The reference class is {fit._labels.response.name}={fit._labels.classes[0]}.")
        tables = coefficient_tables(fit._labels, columns, shown)
        return report(self._title, header.model_facts(fit), header.size_facts(fit) + self._facts(), tables, notes)

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Any:
        """Draw the slopes with their intervals, on `ax` or a new figure, and return the axes."""
        from penreg.plots import plot_intervals

        fit, (lower, upper) = self._fit, self._interval(alpha)
        name = f"{100 * (1 - alpha):.10g}% {type(self).__name__.lower()} interval"
        options: dict[str, Any] = {"importance": self._importance, "frequency": self._column_frequency}
        return plot_intervals(fit._labels, fit._facts.sd, self._estimates, lower, upper, ax, interval=name, **options)

    def __repr__(self) -> str:
        return str(self.summary())


class Debiased(_Inference):
    """The one-step desparsified estimate, with a test and an interval for every coefficient.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or DataFrame
        Labelled as the fit's. They are NaN for a column that is constant, kept out, or a copy of others.
    scale : float
        The dispersion, from the unpenalized fit when n > 2p and otherwise from the cross-validated lasso.
    df_resid : float
        That fit's residual degrees of freedom, for Student's t where the dispersion is estimated.
    """

    _title = "Debiased Estimates"
    _leading = "with larger p-values"

    def __init__(self, fit: "Results", step: OneStep) -> None:
        self.scale, self.df_resid, self._is_nodewise = step.dispersion, step.df_resid, step.is_nodewise
        self._use_t = fit.family.estimates_dispersion
        below = -np.abs(_ratio(step.estimates, step.errors))
        p_values = 2 * (special.stdtr(self.df_resid, below) if self._use_t else special.ndtr(below))
        super().__init__(fit, step.estimates, step.errors, p_values)
        self._importance = np.nan_to_num(-below)

    def _ends(self, tail: float) -> Array:
        reach = -(special.stdtrit(self.df_resid, tail) if self._use_t else special.ndtri(tail)) * self._errors
        return np.array([self._estimates - reach, self._estimates + reach])

    def _evidence(self) -> dict[str, Array]:
        letter = "t" if self._use_t else "z"
        return {letter: self._statistics, f"P>|{letter}|": self._p_values}

    def _facts(self) -> list[tuple[str, str]]:
        method = "nodewise lasso" if self._is_nodewise else "inverse information"
        dispersion: list[tuple[str, str]] = [("Dispersion", figure(self.scale))] * self._use_t
        return [("Debiased by", method), ("Covariance", self._fit.cov_type), *dispersion]

    def _notes(self) -> list[str]:
        fit, notes = self._fit, []
        if len(missing := np.flatnonzero(np.isnan(self._estimates[:, :-1]).any(axis=0))):
            names = listing([fit._labels.encoder.columns[j] for j in missing])
            notes.append(f"Constant, kept out or collinear, so without an estimate: {names}.")
        if fit._labels.outputs > 1 and not fit._facts.has_reference:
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
        return [*notes, *fit._troubles, "The p-values are not adjusted for the number of tests."]


class Bootstrap(_Inference):
    """The fit, repeated with its weights, tuning and selection on resampled rows.

    The percentile intervals describe the penalized estimate, and so share its shrinkage.

    Attributes
    ----------
    params : Series or DataFrame
        The fit's own coefficients.
    bse, tvalues : Series or DataFrame
        The standard deviation over the draws, and `params` over that.
    pvalues : Series or DataFrame
        Twice the share of the draws that are 0 or on the rarer side of it: the level at which the interval reaches 0.
    selection_frequency : Series or DataFrame
        The share of the draws in which each coefficient is not 0.
    lams : ndarray
        The λ of each of `draws`.
    """

    _title = "Bootstrap Results"
    _leading = "that are selected less often"

    def __init__(self, fit: "Results", replicates: Replicates) -> None:
        self._draws, self.lams, self._troubles = replicates
        draws = self._draws
        self._counts = counts = np.isfinite(draws).sum(axis=0)
        deviations = draws - _ratio(np.nansum(draws, axis=0), counts)
        errors = np.sqrt(_ratio(np.nansum(deviations**2, axis=0), np.maximum(counts - 1, 0)))
        above, below = (draws > 0).sum(axis=0), (draws < 0).sum(axis=0)
        p_values = np.minimum(2 * (counts - np.maximum(above, below) + 1) / (counts + 1), 1)
        held = not_estimated(fit._model)
        held &= ~(np.abs(draws - fit._coefficients) > 1e-12 * np.abs(fit._coefficients)).any(axis=0)
        errors[held] = p_values[held] = np.nan
        super().__init__(fit, fit._coefficients, errors, p_values)
        self._frequency = _ratio(above + below, counts)
        self._importance = np.nan_to_num(self._frequency + 1e-9 * np.arctan(np.abs(np.nan_to_num(self._statistics))))
        if fit._facts.penalty is not None:
            self._column_frequency = _ratio((np.abs(draws) > 0).any(axis=1).sum(axis=0), counts.max(axis=0))
        self.selection_frequency = fit._labels.coefficients(self._frequency)

    @lazy
    def draws(self) -> pd.DataFrame:
        """The coefficients, with a row for each draw that gave a fit."""
        labels = self._fit._labels
        return pd.DataFrame(labels.flat(self._draws), columns=labels.flat_names).rename_axis("draw")

    def _ends(self, tail: float) -> Array:
        ends = np.quantile(self._draws, [tail, 1 - tail], axis=0)
        if (gaps := np.isnan(ends[0]) & (self._counts > 1)).any():
            ends[:, gaps] = np.nanquantile(self._draws[:, gaps], [tail, 1 - tail], axis=0)
        return ends

    def _evidence(self) -> dict[str, Array]:
        return {"selected": self._frequency}

    def _facts(self) -> list[tuple[str, str]]:
        unit = "rows" if self._fit._design.sample.cluster is None else "clusters"
        return [("Draws", count(len(self.lams))), ("Resampled", unit)]

    def _notes(self) -> list[str]:
        caveat = ["Percentile intervals of the penalized estimate, which share its shrinkage."]
        return [*self._troubles, *(caveat if self._fit._facts.penalty else ["The intervals are percentiles."])]


def _ratio(top: Array, bottom: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return top / bottom
