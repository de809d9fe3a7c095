"""Which solver takes a problem, and which combinations are not offered."""

from functools import singledispatch

from penreg.solvers.base import Solver
from penreg.solvers.problem import Problem
from penreg.solvers.relaxed import RelaxedSolver
from penreg.solvers.smooth.edges import EdgeSolver
from penreg.solvers.smooth.solver import SmoothSolver
from penreg.solvers.smooth.wide_ridge import WideRidgeSolver, suits_wide_ridge
from penreg.spec import Spec

SOLVERS = ("auto", "cyclic", "greedy", "homotopy")


def check_offered(spec: Spec) -> None:
    family, penalty = spec.family, spec.penalty
    if penalty.needs_smooth_loss and not family.is_smooth:
        raise ValueError(
            f"The {penalty.name} is not offered for the {family.name} loss. Its penalties are "
            "'none', 'lasso', 'alasso', 'ridge', 'enet', 'scad', 'mcp', 'l1linf' and 'linf'."
        )
    if spec.bounds is not None and not penalty.takes_bounds:
        raise ValueError(
            f"bounds are not offered with the {penalty.name} penalty. They go with "
            "'none', 'lasso', 'alasso', 'ridge', 'enet', 'scad' and 'mcp'."
        )
    if spec.solver == "homotopy" and not penalty.has_homotopy:
        raise ValueError(
            f"solver='homotopy' follows piecewise-linear penalties ('lasso', 'alasso', 'l1linf' and 'linf'), "
            f"and {penalty.name} is not one. Use solver='auto', 'cyclic' or 'greedy'."
        )


@singledispatch
def make_solver(problem: Problem) -> Solver:
    if problem.spec.penalty.relaxation is not None:
        return RelaxedSolver(problem, _plain_solver)
    return _plain_solver(problem)


def _plain_solver(problem: Problem) -> Solver:
    if not problem.family.is_smooth:
        from penreg.solvers.piecewise import PiecewiseSolver

        return PiecewiseSolver(problem)
    exact_step = None
    if problem.spec.solver == "homotopy" and problem.form.penalized.any():
        from penreg.solvers.homotopy import HomotopySolver, newton_step

        if problem.family.is_quadratic and problem.outputs == 1:
            return HomotopySolver(problem)
        exact_step = newton_step
    if problem.family.edges(problem.y):
        return EdgeSolver(problem, exact_step)
    return WideRidgeSolver(problem) if suits_wide_ridge(problem) else SmoothSolver(problem, exact_step)
