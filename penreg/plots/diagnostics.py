"""R's four pictures of a fit's residuals."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from penreg.arrays import Array
from penreg.fitted import Fitted, with_rows
from penreg.plots import style
from penreg.plots.residuals import name_outliers, repeated, smooth_line
from penreg.toolkit.influence import get_influence


def plot_diagnostics(given: Fitted, ax: Any) -> Array:
    """Residuals against the linear predictor, normal quantiles, their size against it, and against leverage."""
    influence, fit = get_influence(given), with_rows(given)
    leverage, standardized = influence.hat_matrix_diag.to_numpy(), influence.resid_studentized.to_numpy()
    rows, index, is_linear = fit.sample.weights > 0, influence.hat_matrix_diag.index, fit.family.is_quadratic
    if not (shown := np.isfinite(standardized)).any():
        raise ValueError("The fit leaves no residuals to draw, since it passes through every row.")
    eta, pearson, deviance = (
        values[0, rows][shown] for values in (fit.eta, *map(fit.residual_array, ("pearson", "deviance")))
    )
    index, leverage, standardized = index[shown], leverage[shown], standardized[shown]
    copies = fit.sample.copies[rows][shown]
    scaled = deviance / np.sqrt(fit.scale * (1 - leverage))
    fitted = "Fitted value" if is_linear else "Linear predictor"
    of_pearson, of_deviance = ("", "") if is_linear else ("Pearson ", "deviance ")
    axes = residuals, quantiles, spread, levers = style.panels(ax, 4, (4.3, 3.4))

    _cloud(residuals, eta, pearson, copies, index)
    residuals.set(title="Residuals against fitted", xlabel=fitted, ylabel=f"{of_pearson}residual".capitalize())
    _normal_quantiles(quantiles, scaled, copies, index)
    quantiles.set(title="Normal Q–Q", xlabel="Normal quantile", ylabel=f"Standardized {of_deviance}residual")
    _cloud(spread, eta, np.sqrt(np.abs(standardized)), copies, index)
    spread.set(title="Scale–location", xlabel=fitted, ylabel=f"√|standardized {of_pearson}residual|", ylim=(0, None))
    _cloud(levers, leverage, standardized, copies, index, influence.cooks_distance[0].to_numpy()[shown])
    levers.set(title="Residuals against leverage", xlabel="Leverage", ylabel=f"Standardized {of_pearson}residual")
    _cooks_contours(levers, fit.df)
    for one in (residuals, levers):
        one.axhline(0, color=style.MUTED, linewidth=0.8)
    notes = ["Leverage takes the selected model as given."] * (fit.facts.penalty is not None)
    notes += [f"Not drawn: {np.count_nonzero(~shown):,} with leverage 1."] * (not shown.all())
    style.footnote(axes, " ".join(notes))
    return axes


def _cloud(ax: Any, x: Array, y: Array, copies: Array, index: Any, sizes: Array | None = None) -> None:
    style.dots(ax, x, y)
    name_outliers(ax, x, y, index, sizes)
    ax.plot(*smooth_line(*repeated(x, y, copies)), color=style.RED, linewidth=1.4, scaley=False)


def _normal_quantiles(ax: Any, values: Array, copies: Array, index: Any) -> None:
    """With R's plotting positions, and its line through the quartiles. A row stands at the middle of its copies."""
    order, n = values.argsort(kind="stable"), copies.sum()
    margin, ranks = 3 / 8 if n <= 10 else 1 / 2, copies[order].cumsum() - (copies[order] - 1) / 2
    x, y = ndtri((ranks - margin) / (n + 1 - 2 * margin)), values[order]
    style.dots(ax, x, y)
    name_outliers(ax, x, y, index[order])
    low, high = np.interp(1 + (n - 1) * np.array([0.25, 0.75]), ranks, y)
    ax.axline((0, (low + high) / 2), slope=(high - low) / (2 * ndtri(0.75)), color=style.MUTED, linewidth=0.8)


def _cooks_contours(ax: Any, df: float) -> None:
    ax.set(xlim=(0, ax.get_xlim()[1]), ylim=ax.get_ylim())
    h, reach = np.linspace(1e-3, 1, 200) * min(ax.get_xlim()[1], 1), np.abs(ax.get_ylim()).max()
    for level, dashes in ((0.5, ":"), (1, "--")):
        if (size := np.sqrt(level * df * (1 - h) / h)).min() < reach:
            line = {"color": style.MUTED, "linestyle": dashes, "linewidth": 1}
            ax.plot(h, size, label=f"Cook's distance {level:g}", **line)
            ax.plot(h, -size, **line)
            style.legend(ax, loc="lower left")
