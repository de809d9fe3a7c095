"""Coefficients with their intervals."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.families.coordinates import slopes_of
from penreg.fitted import Fitted
from penreg.plots import style
from penreg.plots.scales import scales
from penreg.reports.escaping import for_plot

_MOST_ROWS = 25
_MOST_POINTS = 80


def plot_coefficients(fit: Fitted, ax: Any) -> Any:
    """The selected coefficients, with their Wald intervals."""
    interval = "95% interval" + " (selected model taken as given)" * (fit.facts.penalty is not None)
    lower, upper = fit.wald.interval(0.05)
    return plot_intervals(fit, fit.coefficients, lower, upper, ax, interval=interval)


def plot_intervals(
    fit: Fitted,
    estimate: Array,
    lower: Array,
    upper: Array,
    ax: Any = None,
    *,
    interval: str = "95% interval",
    shown: Array | None = None,
    importance: Array | None = None,
    frequency: Array | None = None,
) -> Any:
    """Draw slopes and their intervals per standard deviation of their columns, so that they share one scale.

    Parameters
    ----------
    fit : Fitted
    estimate, lower, upper
        On the data's scale, as tables of coefficients. Intercepts are not drawn, nor is an end that is NaN.
    ax : matplotlib.axes.Axes, optional
    interval : str
        What the picture calls the intervals.
    shown : ndarray, optional
        A mask of that shape. By default, all that is nonzero or has an interval.
    importance : ndarray, optional
        Which to keep if there are too many. By default, the largest.
    frequency : ndarray, optional
        The share of draws that select each column, which is written after its name.
    """
    labels, (sd, unit) = fit.labels, scales(fit)
    estimate, lower, upper = (slopes_of(values) * sd for values in (estimate, lower, upper))
    shown = (estimate != 0) | np.isfinite(lower) if shown is None else slopes_of(shown)
    shown = shown & np.isfinite(estimate) & (sd > 0)  # a constant column may serve as the intercept
    outputs, wanted = np.flatnonzero(shown.any(axis=1)), np.flatnonzero(shown.any(axis=0))
    sizes = np.where(shown, np.abs(estimate) if importance is None else slopes_of(importance), 0).max(axis=0)
    most = min(_MOST_ROWS, max(_MOST_POINTS // max(len(outputs), 1), 3))
    if ax is not None:
        most = min(most, max(int(style.inches(style.axes(ax))[1] * 6.5), 3))
    js = np.sort(wanted[np.argsort(-sizes[wanted], kind="stable")[:most]])
    ax = style.axes(ax, max(2.4, 1.1 + len(js) * max(0.24, 0.085 * len(outputs))))

    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    for turn, output in enumerate(outputs):
        rows = np.flatnonzero(shown[output, js])
        y, at = rows + 0.75 * ((turn + 0.5) / len(outputs) - 0.5), (output, js[rows])
        colour = style.COLOURS[output % len(style.COLOURS)]
        ends = np.isfinite(lower[at]) & np.isfinite(upper[at])
        ax.hlines(y[ends], lower[at][ends], upper[at][ends], color=colour, linewidth=1.6, alpha=0.75)
        ax.plot(estimate[at], y, "o", color=colour, markersize=5 if len(outputs) == 1 else 3.8)
    shares = ["" if frequency is None else f" ({frequency[j]:.0%})" for j in js]
    _name_rows(ax, [for_plot(labels.encoder.columns[j]) + share for j, share in zip(js, shares, strict=True)])
    ax.set_xlabel(unit)
    if labels.outputs > 1 and len(outputs):
        style.class_legend(ax, labels, outputs, ax.lines[-len(outputs) :])
    remarks = [f"Bars: {interval}."] * bool(np.isfinite(lower[shown]).any())
    remarks += ["After each name: the share of draws that select it."] * any(shares)
    remarks += [f"Shown: the leading {len(js)} of {len(wanted):,} columns."] * (len(js) < len(wanted))
    style.remark(ax, "\n".join(remarks))
    if not len(js):
        ax.text(0.5, 0.5, "No column is selected", transform=ax.transAxes, ha="center", backgroundcolor="white")
    return ax


def _name_rows(ax: Any, names: list[str]) -> None:
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=style.MUTED, alpha=0.07, linewidth=0, zorder=0)
