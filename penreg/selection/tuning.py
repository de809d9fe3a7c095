"""Fitting a specification to a sample: every candidate's path, the choice among them, and the chosen fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penreg.errors import ConvergenceWarning, warn
from penreg.selection.base import LastPoint, Rule, Scores
from penreg.solvers.local import LocalModel, local_models
from penreg.solvers.path import Path
from penreg.solvers.problem import Pilots
from penreg.spec import Spec


class Candidate(NamedTuple):
    """The path of one value of the penalty's second parameters."""

    path: Path
    scores: Scores

    def with_whole_path(self) -> "Candidate":
        """With the rest of a grid on which the rule paused, but not yet its scores."""
        if not len(self.path.ahead):
            return self
        (path := self.path.copy()).trace()
        path.release()
        return self._replace(path=path)

    def with_all_scores(self, rule: Rule) -> "Candidate":
        if (known := len(self.scores.lams)) == self.path.track.size:
            return self
        self.path.check_unchanged()
        scores = self.scores.join(rule.scorer(self.path)(self.path.track).points(slice(known, None)))
        if (best := rule.best(scores)) >= known:
            warn(
                f"λ was chosen before the path's end was solved, and there {rule.name} is better, at "
                f"{scores.lams[best]:.6g}. For that fit, use at({scores.lams[best]:.6g}).",
                ConvergenceWarning,
            )
        return self._replace(scores=scores)


@dataclass(frozen=True, eq=False)
class Tuned:
    """`model` is the fit to report. It lies at `lam` on the `best` candidate's path, or is that point's refit.

    `is_chosen` is False if the user, and not `rule`, picked that λ.
    """

    spec: Spec
    rule: Rule
    candidates: Sequence[Candidate]
    best: Candidate
    lam: float
    model: LocalModel
    is_chosen: bool
    is_refit: bool

    def again(self, pilots: Pilots) -> "Tuned":
        """Repeat all that led to this fit, on the pilots' sample."""
        if self.is_chosen:
            tuned = tune(self.spec, self.rule.resampled(), pilots)
        else:
            tuned = tune(self.best.path.problem.spec.but(lams=np.array([self.lam])), LastPoint(), pilots)
        return tuned.refitted() if self.is_refit else tuned

    def at(self, lam: float, second_parameters: Mapping[str, float]) -> "Tuned":
        """The fit at another λ, or also at other second parameters."""
        if not second_parameters:
            return replace(self, lam=lam, model=solve(self.best.path.copy(), lam), is_chosen=False, is_refit=False)
        penalty = self.best.path.problem.spec.penalty.with_values(second_parameters)
        return tune(self.spec.but(lams=np.array([lam]), penalty=penalty), LastPoint(), self.model.problem.pilots)

    def reselected(self, rule: Rule) -> "Tuned":
        return tune(self.spec, rule, self.model.problem.pilots, [candidate.path for candidate in self.candidates])

    def refitted(self) -> "Tuned":
        return self if self.is_refit else replace(self, model=refit(self.model), is_refit=True)


def tune(spec: Spec, rule: Rule, pilots: Pilots, paths: Sequence[Path] | None = None) -> Tuned:
    """Choose λ and any second parameter on the pilots' sample. `paths` that are already traced are not solved again."""
    if paths is None:
        penalties = spec.penalty.settled(pilots).candidates()
        fresh = (Path(pilots.problem(spec.but(penalty=penalty))) for penalty in penalties)
    candidates: list[Candidate] = []
    best, best_key = None, (np.inf, (np.inf, np.inf))
    for path in fresh if paths is None else map(Path.copy, paths):
        rule = rule if candidates else rule.settled(path)
        candidates.append(candidate := Candidate(path, rule.explore(path)))
        point = rule.best(candidate.scores)
        badness = rule.badness(candidate.scores)[point]
        tiebreak = (candidate.scores.tiebreak[point], -candidate.scores.lams[point] * spec.penalty.shares_grid)
        margin = 1e-10 * abs(badness) if np.isfinite(badness) else 0.0
        if (
            best is None
            or badness < best_key[0] - margin
            or (badness <= best_key[0] + margin and tiebreak < best_key[1])
        ):
            best, best_key = candidate, (badness, tiebreak)
        for other in candidates:
            if other is not best:
                other.path.release()
    assert best is not None
    has_choice = rule.is_choice and sum(len(candidate.scores.lams) for candidate in candidates) > 1
    if has_choice and not best_key[0] < np.inf:
        raise ValueError(f"{rule.name} is not finite at any λ, so it cannot choose. Use another select, or give lam.")
    lam = float(best.scores.lams[rule.choose(best.scores)])
    model = solve(best.path, lam)
    tuned = Tuned(spec, rule, candidates, best, lam, model, is_chosen=True, is_refit=False)
    return tuned.refitted() if rule.refit else tuned


def solve(path: Path, lam: float) -> LocalModel:
    """The fit at any λ, to its last digits."""
    problem = path.problem
    is_last_knot = problem.spec.lams is None and path.is_traced and path.track.lams[-1] == 0
    if lam == 0 and not is_last_knot and problem.form.penalized.any() and problem.sample.n > problem.sample.p:
        path = Path(problem.unpenalized(problem.usable))  # so that collinear columns are aliased
    track = path.solve(lam)
    path.release()
    return next(local_models(path.problem, track))


def refit(model: LocalModel) -> LocalModel:
    """The unpenalized fit of the columns that `model` selected."""
    return solve(Path(model.problem.refitting(model.track)), 0.0)
