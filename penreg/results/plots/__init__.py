"""Pictures of a fit. matplotlib is imported only when one is drawn."""

from penreg.results.plots.intervals import plot_intervals

__all__ = ["plot_intervals"]
