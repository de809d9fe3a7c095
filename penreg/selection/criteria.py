"""Information criteria, which need no refits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from penreg.arrays import Array
from penreg.selection.base import Inputs, Rule, Scorer, Scores
from penreg.solvers.degrees import all_parameters, count_selected, effective_parameters
from penreg.solvers.path import Path
from penreg.solvers.problem import Problem
from penreg.solvers.track import Track
from penreg.spec import Spec


def _deviance(problem: Problem, track: Track) -> Array:
    return 2 * problem.sample.total_weight * track.loss


def _misfit(problem: Problem, track: Track) -> Array:
    sample = problem.sample
    if problem.responses > 1:
        deviances = [problem.response_deviances(eta) for eta in problem.etas(track)]
        return (deviances / problem.pilots.response_dispersions()).sum(axis=1)
    return problem.family.misfit(_deviance(problem, track), sample.n, sample.total_weight, problem.pilots.dispersion)


def _log_n(problem: Problem) -> float:
    return float(np.log(problem.family.events(problem.sample) or problem.sample.n))


def aic(problem: Problem, track: Track) -> Array:
    return _misfit(problem, track) + 2 * all_parameters(problem, track)


def bic(problem: Problem, track: Track) -> Array:
    return _misfit(problem, track) + _log_n(problem) * all_parameters(problem, track)


def ebic(problem: Problem, track: Track) -> Array:
    p, selected = problem.sample.p, count_selected(problem, track)
    return bic(problem, track) + 2 * (gammaln(p + 1) - gammaln(selected + 1) - gammaln(p - selected + 1))


def gcv(problem: Problem, track: Track) -> Array:
    n = problem.sample.n
    room = 1 - effective_parameters(problem, track, lqa=True) / (n * problem.responses)
    return np.divide(_deviance(problem, track), n * room**2, out=np.full(track.size, np.inf), where=room > 1e-8)


def cp(problem: Problem, track: Track) -> Array:
    penalty = 2 * problem.pilots.dispersion() * all_parameters(problem, track)
    return (_deviance(problem, track) + penalty) / problem.sample.n


@dataclass(frozen=True)
class Criterion(Rule):
    """`parameter_price` is given for a criterion on the scale of -2 log likelihood."""

    label: str
    formula: Callable[[Problem, Track], Array]
    parameter_price: Callable[[Problem], float] | None = None
    needs_dispersion: bool = False
    is_noisy = False

    @property
    def name(self) -> str:
        return self.label

    def bound(self, spec: Spec, rows: Inputs) -> Rule:
        family = spec.family
        if not family.has_criteria or (self.needs_dispersion and not family.has_dispersion):
            others = "'aic', 'bic', 'ebic', 'gcv', " if family.has_criteria else ""
            last = "a Holdout" if family.is_restricted else "'gdf'"
            raise ValueError(
                f"{self.label} is not defined for the {family.name} loss. Choose λ by {others}'cv', 'cv1se' or {last}."
            )
        if spec.penalty.ties_slopes and self is CRITERIA["gcv"]:
            raise ValueError(f"GCV is not offered for the {spec.penalty.name}. Choose λ by 'bic', 'aic' or 'cv'.")
        return self

    def scorer(self, path: Path) -> Scorer:
        return lambda track: Scores.of(track.lams, self.formula(path.problem, track))

    def price(self, path: Path, best: float) -> float:
        return self.parameter_price(path.problem) if self.parameter_price else super().price(path, best)


def _two(problem: Problem) -> float:
    return 2.0


def _ebic_price(problem: Problem) -> float:
    return _log_n(problem) + 2 * float(np.log(max(problem.sample.p, 1)))


CRITERIA = {
    "aic": Criterion("AIC", aic, _two),
    "bic": Criterion("BIC", bic, _log_n),
    "ebic": Criterion("EBIC", ebic, _ebic_price),
    "gcv": Criterion("GCV", gcv),
    "cp": Criterion("Cp", cp, needs_dispersion=True),
}
