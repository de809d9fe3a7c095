"""One exact solver for the piecewise-linear losses: lad, quantile and hinge."""

from penreg.solvers.piecewise.solver import PiecewiseSolver

__all__ = ["PiecewiseSolver"]
