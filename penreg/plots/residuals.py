"""Residuals against fitted values."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.fitted import Fitted, with_rows
from penreg.plots import style
from penreg.reports.escaping import for_plot

_SPAN = 2 / 3  # the share of the rows that each point of the line draws on, as in R
_POINTS = 40
_OUTLIERS = 3
_FEWEST_REPEATS = 5000


def plot_residuals(fit: Fitted, ax: Any) -> Any:
    """A point for each row and class, and a smooth line, which keeps near 0 if the model is right."""
    view, fitted = fit.family.residual_view, with_rows(fit).means()
    residuals = with_rows(fit).residuals("pearson" if view.is_pearson else "response")
    fitted = np.log(fitted.clip(np.finfo(float).tiny)) if view.is_logarithmic else fitted
    sample = with_rows(fit).sample
    counts = sample.copies if view.is_pearson else sample.weights  # Pearson's residuals hold the prior weights
    fitted, residuals = (values[sample.weights > 0] for values in (fitted, residuals))
    ax, labels = style.axes(ax), fit.labels
    xs, ys = (np.asarray(values, float).reshape(len(values), -1).T for values in (fitted, residuals))
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    lines = []
    for output, (x, y) in enumerate(zip(xs, ys, strict=True)):
        x, y, own = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y, counts[sample.weights > 0]))
        colour = style.COLOURS[output % len(style.COLOURS)]
        style.dots(ax, x, y, colour, xs.size)
        if view.centre is not None:
            x, y = repeated(x, y, own)
            line = smooth_line(x, y) if view.centre == "mean" else _running_quantile(x, y, view.centre)
            lines += ax.plot(*line, color=colour if len(xs) > 1 else style.RED, linewidth=1.6)
        else:
            lines += ax.plot([], [], "o", color=colour)  # for the legend
    ax.set(xlabel=view.fitted, ylabel=view.residual)
    if len(xs) > 1:
        style.class_legend(ax, labels, range(len(xs)), lines)
    else:
        name_outliers(ax, xs[0], ys[0], residuals.index)
    if view.centre is not None:
        name = "lowess" if view.centre == "mean" else "median" if view.centre == 0.5 else f"{view.centre:g} quantile"
        style.remark(ax, f"Line: the {name} of the residuals, which keeps near 0 if the model is right.")
    return ax


def repeated(x: Array, y: Array, counts: Array) -> tuple[Array, Array]:
    """The points, each about as often as it counts, for a smoother that takes no weights."""
    if not len(x) or not np.ptp(counts):
        return x, y
    order, size = x.argsort(), max(3 * len(x), _FEWEST_REPEATS)
    rows = order[counts[order].cumsum().searchsorted((np.arange(size) + 0.5) * counts.sum() / size)]
    return x[rows], y[rows]


def smooth_line(x: Array, y: Array) -> tuple[Array, Array]:
    """Without its robust steps, which would follow the median of skewed residuals, and that is not 0."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    values, groups, counts = np.unique(x, return_inverse=True, return_counts=True)
    if counts.max() > _SPAN * len(x) / 2:  # a few groups, within which lowess has no neighbours to draw on
        return values, np.bincount(groups, y) / counts
    return tuple(lowess(y, x, _SPAN, it=0, delta=np.ptp(x) / 100).T)


def _running_quantile(x: Array, y: Array, level: float) -> tuple[Array, Array]:
    """A lowess follows the mean. This takes the quantile of the nearest rows, with lowess's weights."""
    order = np.argsort(y)
    x, y, places, heights = x[order], y[order], np.unique(np.quantile(x, np.linspace(0.02, 0.98, _POINTS))), []
    for place in places:
        distances = np.abs(x - place)
        reach = 1.001 * np.quantile(distances, _SPAN / 2)
        weights = np.cumsum((1 - np.minimum(distances / reach, 1) ** 3) ** 3 if reach else distances == 0)
        heights.append(y[weights.searchsorted(level * weights[-1])])
    return places, np.array(heights)


def name_outliers(ax: Any, x: Array, y: Array, index: pd.Index, sizes: Array | None = None) -> None:
    """Label the rows with the largest `sizes` or residuals, as R does, unless one label would cover another."""
    ax.autoscale_view()
    rows = np.argsort(-np.nan_to_num(np.abs(y if sizes is None else sizes)), kind="stable")[:_OUTLIERS]
    places = ax.transLimits.transform(np.column_stack([x[rows], y[rows]]))
    for turn, (row, place) in enumerate(zip(rows, places, strict=True)):
        if not (np.abs(places[:turn] - place) < (0.15, 0.04)).all(axis=1).any():
            side, align = (4, "left") if place[0] < 0.8 else (-4, "right")
            options = {"ha": align, "va": "center", "size": style.SMALL, "color": style.MUTED}
            ax.annotate(for_plot(index[row], 16), (x[row], y[row]), (side, 0), textcoords="offset points", **options)
