"""Pictures of a fit. matplotlib is imported only when one is drawn."""

from typing import Any

from penreg.errors import match_option
from penreg.fitted import Fitted
from penreg.plots.criteria import plot_criterion, plot_surface
from penreg.plots.curves import plot_path
from penreg.plots.intervals import plot_coefficients, plot_intervals
from penreg.plots.residuals import plot_residuals

_PICTURES = {
    "path": plot_path,
    "criterion": plot_criterion,
    "coef": plot_coefficients,
    "residuals": plot_residuals,
    "surface": plot_surface,
}


def plot(fit: Fitted, kind: str | None, ax: Any) -> Any:
    """See `Results.plot`."""
    if kind is None:
        kind = "path" if len(fit.path) > 1 else "coef"
    return _PICTURES[match_option("kind", kind, _PICTURES)](fit, ax)


__all__ = ["plot", "plot_intervals"]
