"""What the path asks of a solver."""

from abc import ABC, abstractmethod

import numpy as np

from penreg.arrays import Array
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track

NULL_TOL = 1e-13  # of the fit at an infinite λ, whose error λ_max has


class Solver(ABC):
    """Solves one problem at one λ after another, each from the solution before. It starts at an infinite λ."""

    #: The smallest factor by which λ should fall in one step; the path puts unreported steps in between. 0 for any.
    longest_stride = 0.0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lam = np.inf  # where it stands

    @property
    def is_compiled(self) -> bool:
        """Whether it gets from one λ to the next with few calls of Python."""
        return False

    @property
    @abstractmethod
    def lam_max(self) -> float:
        """The smallest λ at which every penalized coefficient is 0. It is not asked of a pure ridge penalty."""

    def knots(self) -> Array | None:
        """The λ at which an exact path turns, from `lam_max` down to 0, if they are to serve as the automatic grid."""
        return None

    @abstractmethod
    def resume(self, b: Array, lam: float) -> None:
        """Stand at `b`, a solution for `lam` that was found before."""

    @abstractmethod
    def advance(self, lams: Array, tol: float, floor: float = -np.inf) -> Track:
        """Solve for as many of the falling `lams` as is convenient, the first at least, and stand at the last of them.

        The optimality conditions are checked over all coordinates. It may stop once the loss is at most `floor`.
        """
