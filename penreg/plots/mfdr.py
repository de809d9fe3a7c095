"""The marginal false discovery rate along the path."""

from typing import Any

import numpy as np

from penreg.fitted import Fitted
from penreg.plots import style
from penreg.toolkit.mfdr import mfdr


def plot_mfdr(fit: Fitted, ax: Any) -> Any:
    table, ax = mfdr(fit), style.axes(ax)
    lams, rates = table.index.to_numpy(), table["mfdr"].to_numpy()
    style.lam_axis(ax, np.append(lams, fit.lam))
    ax.plot(lams, rates, "o-", color=style.BLUE, markersize=3, linewidth=1)
    ax.axvline(fit.lam, color=style.INK, linestyle="--", linewidth=1)
    style.size_axis(ax, lams, table["selected"].to_numpy(), fit.lam)
    ax.set(ylabel="Marginal false discovery rate", ylim=(-0.02, 1.02))
    there = f", where the rate is {rates[lams == fit.lam][0]:.2g}" if fit.lam in lams else ""
    style.remark(ax, f"Dashed: λ = {fit.lam:.4g}{there}.")
    return ax
