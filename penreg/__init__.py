"""Penalized regression with R's formulas and statsmodels' reports."""

from penreg.errors import ConvergenceWarning, DataWarning

__all__ = ["ConvergenceWarning", "DataWarning"]
