"""What the results of `debiased()` and `bootstrap()` share."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.fitted import Trained
from penreg.inference.wald import Wald
from penreg.reports import coefficient_tables, header, largest, report
from penreg.reports.summary import level_notes, reference_note, table_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Inference(ABC):
    """An estimate, an error and an interval for each coefficient. Private arrays are tables."""

    _title: str
    _leading: str  # what the rows of a shortened table have
    _importance: Array
    _column_frequency: Array | None = None

    def __init__(self, fit: Trained, wald: Wald, p_values: Array) -> None:
        self._fit, self._wald = fit, wald
        self.params, self.bse, self.tvalues, self.pvalues = map(
            fit.labels.coefficients, (wald.estimate, wald.error, wald.statistic, p_values)
        )

    @abstractmethod
    def _interval(self, alpha: float) -> Array:
        """The lower ends and the upper ends."""

    @abstractmethod
    def _evidence(self) -> dict[str, Array]:
        """The table's columns between the errors and the intervals."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _notes(self) -> list[str]: ...

    def _columns(self, alpha: float, exponentiate: bool) -> dict[str, Array]:
        return table_columns(self._fit, self._wald, self._evidence(), self._interval(alpha), alpha, exponentiate)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower ends in column 0 and the upper ends in column 1, at the confidence level 1 - `alpha`."""
        return self._fit.labels.intervals(self._interval(alpha))

    def summary_frame(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """Return the summary's table as numbers, with a row for each of `params`. See `Results.summary_frame`."""
        return self._fit.labels.frame(self._columns(alpha, exponentiate))

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False, max_rows: int | None = 25) -> "Summary":
        """Return the report, which prints as text and has `as_html`, `as_latex` and `as_csv`. See `Results.summary`."""
        fit, columns, wanted = self._fit, self._columns(alpha, exponentiate), np.isfinite(self._wald.error)
        shown, notes = largest(wanted, self._importance, max_rows), self._notes()
        if hidden := int(wanted.sum() - shown.sum()):
            notes.insert(0, f"Not shown: {hidden:,} {self._leading}; use max_rows=None.")
        notes += level_notes(fit)
        if fit.facts.has_reference:
            notes.append(reference_note(fit))
        tables = coefficient_tables(fit.labels, columns, shown)
        left, right = header.model_facts(fit), header.size_facts(fit) + self._facts()
        return report(self._title, left, right, tables, notes, header.caption(fit))

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw the slopes with their intervals, on `ax` or a new figure, and return the axes."""
        from penreg.plots import plot_intervals

        fit, (lower, upper) = self._fit, self._interval(alpha)
        name = f"{100 * (1 - alpha):.10g}% {type(self).__name__.lower()} interval"
        options: dict[str, Any] = {"importance": self._importance, "frequency": self._column_frequency}
        return plot_intervals(fit, self._wald.estimate, lower, upper, ax, interval=name, **options)

    def __repr__(self) -> str:
        return str(self.summary())
