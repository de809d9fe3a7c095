"""The receiver operating characteristic of a fit to two classes."""

from typing import Any

import numpy as np

from penreg.fitted import Fitted, with_rows
from penreg.plots import style


def plot_roc(given: Fitted, ax: Any, data: Any) -> Any:
    """Tied scores make one slanted step, so the area counts a tie as a half."""
    family = given.family
    if not family.classifies or len(given.labels.classes) > 2:
        advice = "Use pred_table()." if family.classifies else "See plot('residuals')."
        raise ValueError(f"The ROC curve needs two classes, which this {family.name} fit does not have. {advice}")
    fit = with_rows(given)
    sample = fit.sample if data is None else fit.design.holdout(data)
    eta = fit.problem.eta_on(sample, fit.model.track)[0]
    y, score = (sample.y, family.margin(eta)[0]) if sample.y.ndim == 1 else (sample.y[:, 1], family.mean(eta)[1])
    rank = np.unique(-score, return_inverse=True)[1]
    false, true = (np.append(0, np.bincount(rank, sample.weights * share).cumsum()) for share in (1 - y, y))
    if not (false[-1] > 0 and true[-1] > 0):
        raise ValueError("data holds one class only, and the curve needs both.")
    false, true = false / false[-1], true / true[-1]
    ax = style.axes(ax, 5.2)
    ax.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.8, linestyle=":")
    area = np.diff(false) @ (true[1:] + true[:-1]) / 2
    ax.plot(false, true, color=style.BLUE, linewidth=1.8, label=f"Area under the curve: {area:.3f}")
    ax.set(xlabel="False positive rate (1 − specificity)", ylabel="True positive rate (sensitivity)", aspect="equal")
    style.legend(ax, loc="lower right")
    if data is None:
        style.remark(ax, "On the training rows, which flatter the fit. For others, pass data=.")
    return ax
