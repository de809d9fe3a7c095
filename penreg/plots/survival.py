"""Survival curves from a Cox model."""

from typing import Any

import numpy as np

from penreg.fitted import Fitted, Trained
from penreg.fitted.predictor import centre_of
from penreg.plots import style
from penreg.reports.escaping import for_plot


def plot_survival(fit: Fitted, ax: Any, data: Any) -> Any:
    """A step line for each row of `data`, or else for each stratum at the columns' means."""
    if (baseline := fit.baseline) is None:
        raise ValueError(f"Survival curves need family='cox', and this fit is {fit.family.name}. See plot('effects').")
    if data is None:
        names = list(fit.labels.encoder.layout.strata_names) or [""]
        strata, eta = np.arange(len(names)), np.full(len(names), centre_of(baseline))
        title = (fit.labels.encoder.layout.stratification or [None])[0]
    else:
        rows, etas = fit.predictor.linear(data, None)
        if rows.missing.all():
            raise ValueError("Every row of data has a missing value, so there is no curve to draw.")
        strata = np.zeros(len(rows.index), int) if rows.stratum is None else rows.stratum
        names, strata, eta, title = (
            list(rows.index[~rows.missing]),
            strata[~rows.missing],
            etas[0, ~rows.missing],
            "Row",
        )
    ax, is_crowd = style.axes(ax), len(eta) > len(style.COLOURS)
    for at, name in enumerate(names):
        times = np.append(min(0, baseline.times.min()), baseline.times[baseline.strata == strata[at]])
        if isinstance(fit, Trained):  # which knows how long the rows were followed
            times = np.append(times, fit.sample.y[fit.sample.y[:, 3] == strata[at], 1].max())
        curve = np.append(1, baseline.survival(eta[[at]], strata[[at]], times[1:]))
        look = (
            {"color": style.BLUE, "alpha": max(3 / np.sqrt(len(eta)), 0.05), "linewidth": 0.8}
            if is_crowd
            else {"color": style.COLOURS[at]}
        )
        ax.plot(times, curve, drawstyle="steps-post", label=for_plot(name), **look)
    ax.set(xlabel="Time", ylabel="Chance of survival", ylim=(0, 1.02))
    if title and not is_crowd:
        style.legend(ax, loc="upper right", title=for_plot(title))
    if data is None:
        style.remark(ax, "At the columns' means. For chosen rows, pass data=.")
    return ax
