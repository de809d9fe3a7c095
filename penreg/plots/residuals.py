"""Residuals against fitted values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.fitted import Fitted, with_rows
from penreg.plots import style
from penreg.reports.escaping import for_plot

_MOST_BINS = 15
_LEAST_IN_A_BIN = 12
_OUTLIERS = 3


def plot_residuals(fit: Fitted, ax: Any) -> Any:
    """A point for each row and class, and a line through bins of them, which keeps near 0 if the model is right."""
    view, fitted = fit.family.residual_view, with_rows(fit).means()
    residuals = with_rows(fit).residuals(fit.family.pearson_residuals if view.is_pearson else fit.family.residuals)
    fitted = np.log(fitted.clip(np.finfo(float).tiny)) if view.is_logarithmic else fitted
    trend = _trend(view.centre)
    ax, labels = style.axes(ax), fit.labels
    xs, ys = (np.asarray(values, float).reshape(len(values), -1).T for values in (fitted, residuals))
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    dots = {"s": 16 if xs.size < 2000 else 5, "alpha": float(np.clip(12 / np.sqrt(xs.size), 0.05, 0.7))}
    lines = []
    for output, (x, y) in enumerate(zip(xs, ys, strict=True)):
        x, y = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y))
        colour = style.COLOURS[output % len(style.COLOURS)]
        ax.scatter(x, y, color=colour, linewidths=0, rasterized=xs.size > 5000, **dots)
        if trend is not None:
            line = {"color": colour if labels.outputs > 1 else style.RED, "linewidth": 1.6, "markersize": 3.5}
            lines += ax.plot(*_binned(x, y, trend[1], by_value=labels.outputs > 1), "o-", **line)
    ax.set(xlabel=view.fitted, ylabel=view.residual)
    if labels.outputs > 1:
        style.class_legend(ax, labels, range(labels.outputs), lines)
    else:
        _name_outliers(ax, xs[0], ys[0], residuals.index)
    if trend is not None:
        style.remark(ax, f"Line: the {trend[0]} residual of rows with similar fitted values.")
    return ax


def _trend(centre: str | float | None) -> tuple[str, Callable[..., Any]] | None:
    """The name of the statistic that the right model holds at 0, and its function."""
    if isinstance(centre, float):
        return "median" if centre == 0.5 else f"{centre:g} quantile", partial(np.quantile, q=centre)
    return None if centre is None else ("mean", np.mean)


def _binned(x: Array, y: Array, statistic: Callable[..., Any], by_value: bool) -> tuple[list[float], list[float]]:
    """Bins of equal counts, or of equal widths where most values crowd at one end. Equal values stay together."""
    count = int(np.clip(len(x) // _LEAST_IN_A_BIN, 1, min(_MOST_BINS, np.sqrt(len(x)))))
    edges = (
        np.linspace(x.min(), x.max(), min(count, 5) + 1) if by_value else np.quantile(x, np.arange(count + 1) / count)
    )
    bins = np.searchsorted(edges[1:-1], x)
    members = [bins == at for at in np.flatnonzero(np.bincount(bins) >= min(8, len(x)))]
    return [x[rows].mean() for rows in members], [statistic(y[rows]) for rows in members]


def _name_outliers(ax: Any, x: Array, y: Array, index: pd.Index) -> None:
    """Label the rows with the largest residuals, as R does, unless one label would cover another."""
    ax.autoscale_view()
    rows = np.argsort(-np.nan_to_num(np.abs(y)), kind="stable")[:_OUTLIERS]
    places = ax.transLimits.transform(np.column_stack([x[rows], y[rows]]))
    for turn, (row, place) in enumerate(zip(rows, places, strict=True)):
        if not (np.abs(places[:turn] - place) < (0.15, 0.04)).all(axis=1).any():
            side, align = (4, "left") if place[0] < 0.8 else (-4, "right")
            options = {"ha": align, "va": "center", "size": style.SMALL, "color": style.MUTED}
            ax.annotate(for_plot(index[row], 16), (x[row], y[row]), (side, 0), textcoords="offset points", **options)
