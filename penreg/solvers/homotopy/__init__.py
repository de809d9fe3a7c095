"""Exact piecewise-linear paths for least squares, and exact Newton steps for other smooth losses."""

from penreg.solvers.homotopy.solver import HomotopySolver, newton_step

__all__ = ["HomotopySolver", "newton_step"]
