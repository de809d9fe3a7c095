"""Pictures of a fit. matplotlib is imported only when one is drawn."""

from typing import Any

from penreg.errors import match_option
from penreg.fitted import Fitted
from penreg.plots.criteria import plot_criterion, plot_surface
from penreg.plots.curves import plot_path
from penreg.plots.diagnostics import plot_diagnostics
from penreg.plots.effects import plot_effects
from penreg.plots.intervals import plot_coefficients, plot_intervals
from penreg.plots.mfdr import plot_mfdr
from penreg.plots.residuals import plot_residuals
from penreg.plots.roc import plot_roc
from penreg.plots.survival import plot_survival

_PICTURES = {
    "path": plot_path,
    "criterion": plot_criterion,
    "coef": plot_coefficients,
    "residuals": plot_residuals,
    "surface": plot_surface,
    "diagnostics": plot_diagnostics,
    "effects": plot_effects,
    "mfdr": plot_mfdr,
}
_OF_DATA = {"survival": plot_survival, "roc": plot_roc}


def plot(fit: Fitted, kind: str | None, ax: Any, data: Any) -> Any:
    """See `Results.plot`."""
    if kind is None:
        kind = "path" if len(fit.path) > 1 else "coef"
    if (kind := match_option("kind", kind, [*_PICTURES, *_OF_DATA])) in _OF_DATA:
        return _OF_DATA[kind](fit, ax, data)
    if data is not None:
        raise ValueError(f"data goes with the pictures 'survival' and 'roc'. {kind!r} shows the fit itself.")
    return _PICTURES[kind](fit, ax)


__all__ = ["plot", "plot_intervals"]
