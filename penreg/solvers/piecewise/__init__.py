"""One exact solver for the piecewise-linear losses: lad, quantile and the hinges."""

from penreg.solvers.piecewise.solver import PiecewiseSolver
from penreg.solvers.piecewise.truncated import TruncatedSolver

__all__ = ["PiecewiseSolver", "TruncatedSolver"]
