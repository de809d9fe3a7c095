"""Which solver takes a problem, and which combinations are not offered."""

from functools import singledispatch

from penreg.penalties import Lasso, Ridge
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
    has_class_margins = family.domain.has_classes and not family.is_smooth
    if penalty.joins_classes and not has_class_margins:
        raise ValueError(
            "penalty='classes' is offered for family='hinge' and 'hinge_llw', with three classes or more. For the "
            "levels of a predictor, use penalty='levels'."
        )
    if family.is_restricted and not (isinstance(penalty, Lasso | Ridge) or penalty.joins_classes):
        others = ", 'ridge' and 'classes'" if has_class_margins else " and 'ridge'"
        raise ValueError(f"The {family.name} loss takes the penalties 'lasso'{others}, and not {penalty.name!r}.")
    if family.is_restricted and (spec.bounds is not None or spec.solver == "homotopy"):
        raise ValueError(
            f"The {family.name} loss takes neither bounds nor solver='homotopy'. They go with the hinge of two classes."
        )
    if penalty.ties_slopes and spec.sandwich == "lqa":
        raise ValueError(f"sandwich='lqa' is not offered for the {penalty.name}. Use the default, 'delta'.")
    if penalty.needs_smooth_loss and not family.is_smooth:
        raise ValueError(
            f"The {penalty.name} is not offered for the {family.name} loss. Its penalties are "
            "'none', 'lasso', 'alasso', 'ridge', 'enet', 'scad', 'mcp', 'l1linf', 'linf', 'fused' and 'levels'."
        )
    if spec.bounds is not None and not penalty.takes_bounds:
        raise ValueError(
            f"bounds are not offered with the {penalty.name} penalty. They go with "
            "'none', 'lasso', 'alasso', 'ridge', 'enet', 'scad' and 'mcp'."
        )
    if spec.solver == "homotopy" and not penalty.has_homotopy:
        raise ValueError(
            "solver='homotopy' is offered for the penalties 'lasso', 'alasso', 'scad', 'mcp', 'l1linf' and 'linf', "
            f"and {penalty.name} is not one. Use solver='auto', 'cyclic' or 'greedy'."
        )


@singledispatch
def make_solver(problem: Problem) -> Solver:
    if problem.spec.penalty.relaxation is not None:
        return RelaxedSolver(problem, _plain_solver)
    return _plain_solver(problem)


def _plain_solver(problem: Problem) -> Solver:
    if not problem.family.is_smooth:
        from penreg.solvers.piecewise import PiecewiseSolver, TruncatedSolver

        return (TruncatedSolver if problem.family.is_truncated else PiecewiseSolver)(problem)
    exact_step = None
    if problem.spec.solver == "homotopy" and problem.form.penalized.any():
        from penreg.solvers.homotopy import HomotopySolver, newton_step

        if problem.family.is_quadratic and problem.outputs == 1 and problem.form.is_convex:
            return HomotopySolver(problem)
        exact_step = newton_step
    if problem.family.edges(problem.y):
        return EdgeSolver(problem, exact_step)
    return WideRidgeSolver(problem) if suits_wide_ridge(problem) else SmoothSolver(problem, exact_step)
