"""The mean along each variable, with the others at their mean or mode."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import NewRows
from penreg.design.regressors import Regressor
from penreg.fitted import Fitted, Trained, with_rows
from penreg.fitted.prediction import get_prediction
from penreg.plots import style
from penreg.reports.escaping import for_plot
from penreg.reports.summary import importance
from penreg.sample import finite_offset

_MOST_PANELS = 16
_MOST_LEVEL_NAMES = 12


def plot_effects(given: Fitted, ax: Any) -> Array:
    """With too many variables, those that have the largest standardized coefficients."""
    from penreg.design.formula.regressors import regressors_of

    fit = with_rows(given)
    sample, sizes = fit.sample, importance(fit).max(axis=0)
    offset = finite_offset(sample.offset, fit.eta.shape) @ sample.share
    regressors = regressors_of(fit.design)
    every = [one for one in regressors.each if one.is_a_column and sample.moments.sd[one.js].any()]
    if not every:
        raise ValueError("The model has no variable whose effect could be drawn. Add a term to it.")
    weights = np.array([np.linalg.norm(sizes[one.js]) for one in every])
    most = len(every) if len(every) <= _MOST_PANELS else np.clip(np.count_nonzero(weights), 1, _MOST_PANELS)
    most = most if ax is None else min(most, np.size(ax))
    shown = [every[at] for at in np.sort(np.argsort(-weights, kind="stable")[:most])]
    axes, typical = style.panels(ax, len(shown), (3.1, 2.6)), regressors.typical_row()
    for one, regressor in zip(axes, shown, strict=True):
        handles = _draw(one, fit, regressor, typical, offset)
    _share_scale(axes, fit)
    if len(handles) > 1:
        style.class_legend(
            axes[min(axes[0].get_gridspec().ncols, len(axes)) - 1], fit.labels, range(len(handles)), handles
        )
    notes = ["The other variables are at their mean or mode."] * (len(every) > 1)
    notes += ["Bands: 95% intervals" + ", with the selected model taken as given" * bool(fit.facts.penalty) + "."] * (
        fit.covariance is not None
    )
    notes += ["The offset, or the log of the exposure, is at its mean."] * (sample.offset is not None)
    notes += [f"Shown: the leading {len(shown)} of {len(every):,} variables."] * (len(shown) < len(every))
    style.footnote(axes, (" " if len(axes) > 9 else "\n").join(notes))
    return axes


def _draw(ax: Any, fit: Trained, regressor: Regressor, typical: Array, offset: Array) -> list[Any]:
    values, block = regressor.sweep()
    X = np.tile(typical, (len(block), 1))
    X[:, regressor.js] = block
    if fit.family.domain.is_survival:  # which has no intercept, so the hazard is relative to the typical row's
        X, offset = X - typical, 0 * offset
    means, lower, upper = _predicted(
        fit,
        NewRows(
            np.asfortranarray(X), np.tile(offset, (len(X), 1)), pd.RangeIndex(len(X)), np.zeros(len(X), bool), None
        ),
    )
    handles = []
    for output, colour in zip(range(len(means)), np.resize(style.COLOURS, len(means)), strict=True):
        if regressor.levels:
            x = np.arange(len(values)) + 0.6 * ((output + 0.5) / len(means) - 0.5)
            ax.vlines(x, lower[output], upper[output], color=colour, linewidth=1.6, alpha=0.6)
            handles += ax.plot(x, means[output], "o", color=colour, markersize=4.5)
        else:
            ax.fill_between(values, lower[output], upper[output], color=colour, alpha=0.18, linewidth=0)
            handles += ax.plot(values, means[output], color=colour, linewidth=1.6)
    if regressor.levels:
        places = range(0, len(values), -(-len(values) // _MOST_LEVEL_NAMES))
        names = [for_plot(values[at], 14) for at in places]
        slant = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if len(names) * max(map(len, names)) > 28 else {}
        )
        ax.set_xticks(places, names, size=style.SMALL, **slant)
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif isinstance(values[0], pd.Timestamp):
        ax.tick_params(axis="x", labelrotation=40, labelsize=style.SMALL)
    ax.set_xlabel(for_plot(regressor.name))
    return handles


def _predicted(fit: Trained, rows: NewRows) -> Array:
    """The means and their intervals' ends, each with a row for each class."""
    eta = fit.predictor.eta(rows)
    if fit.covariance is None:
        return np.array([1, np.nan, np.nan])[:, None, None] * fit.family.mean(eta)
    prediction = get_prediction(fit, rows, eta)
    return (
        np.vstack([prediction.predicted_mean, prediction.conf_int().T]).reshape(3, len(rows.index), -1).swapaxes(1, 2)
    )


def _share_scale(axes: Array, fit: Trained) -> None:
    """One scale shows which effects are large."""
    family, name = fit.family, for_plot(fit.labels.response.name, 24)
    if family.classifies and family.is_smooth:
        is_of_one = fit.labels.response.labels and not family.domain.has_classes
        name = f"P({name} = {for_plot(fit.labels.classes[1], 12)})" if is_of_one else "Probability"
    limits = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(limits.min(), limits.max())
        if (place := ax.get_subplotspec()) is None or place.is_first_col() or ax is axes[0]:
            ax.set_ylabel("Relative hazard" if family.domain.is_survival else name)
