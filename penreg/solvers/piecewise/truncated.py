"""ψ-learning: from the hinge's fit, leave out the rows on the wrong side and fit again, until they stay the same."""

from dataclasses import replace

import numpy as np

from penreg.solvers.piecewise.minimizer import Minimizer
from penreg.solvers.piecewise.program import Loss, Minimum
from penreg.solvers.piecewise.solver import PiecewiseSolver
from penreg.solvers.track import Track

_MOST_ROUNDS = 200


class TruncatedSolver(PiecewiseSolver):
    """Each refit minimizes a bound that touches the objective at the fit before, so no step climbs."""

    def _track(self, minima: list[Minimum], tol: float) -> Track:
        minima = list(map(self._truncated, minima))
        loss = [self.problem.mean_loss(self.problem.offset + minimum.eta) for minimum in minima]
        return super()._track(minima, tol)._replace(loss=np.array(loss))

    def _truncated(self, minimum: Minimum) -> Minimum:
        loss, signs = self._loss, 2 * self.problem.y - 1
        counts = np.ones(len(signs), bool)
        for _ in range(_MOST_ROUNDS):
            before, counts = counts, signs * (minimum.eta + self.problem.offset[0]) >= -1e-10
            counts |= loss.above + loss.below == 0
            own = Loss(loss.target, loss.above * counts, loss.below * counts)
            if (counts == before).all() or not (own.above + own.below).any():
                return minimum
            minimum = Minimizer(self._columns, own, self._norm, minimum.coef, self.problem.spec.solver).solve(
                minimum.lam
            )
        return replace(minimum, optimality=np.inf)
