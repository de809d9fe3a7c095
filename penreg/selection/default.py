"""The rule that `select="auto"` stands for."""

from dataclasses import dataclass

from penreg.selection.base import LastPoint, Rows, Rule
from penreg.selection.criteria import CRITERIA, Criterion
from penreg.selection.metrics import as_metric
from penreg.selection.validation import CrossValidation
from penreg.solvers.path import Path
from penreg.spec import Spec

_FEWEST_EVENTS = 3  # with fewer, BIC's log(events) prices a parameter below 1


def default_rule(spec: Spec, rows: Rows) -> Rule:
    family, sample = spec.family, rows.sample
    has_one_lam = spec.lams is not None and len(spec.lams) == 1
    if (has_one_lam and not spec.penalty.is_tuned) or not spec.penalty.factors(spec.factors).any():
        return LastPoint()
    name = spec.penalty.default_rule(family.is_quadratic)
    if sample.n <= 2 * sample.p or family.needs_cross_validation or name == "cv":
        return _cross_validation(spec)
    if family.information_size(sample) < _FEWEST_EVENTS and family.domain.kind == "survival":
        return _cross_validation(spec, f"there are fewer than {_FEWEST_EVENTS} events")
    return _WhereItHolds(**vars(CRITERIA[name]))


def _cross_validation(spec: Spec, cause: str | None = None) -> Rule:
    reason = cause and f"Lambda was chosen by cross-validation, not BIC, since {cause}."
    return CrossValidation(as_metric(None, spec.family), reason=reason)


@dataclass(frozen=True)
class _WhereItHolds(Criterion):
    """A criterion, unless the likelihood has no maximum: it would then follow the path to ever larger coefficients."""

    def settled(self, path: Path) -> Rule:
        problem = path.problem
        if not problem.can_run_away:
            return self
        track = path.track if path.is_traced else path.trace()
        if problem.pilots.has_finite_fit(problem, track.points([-1])):
            return self
        return _cross_validation(problem.spec, f"the unpenalized fit does not exist: {problem.family.runaway_cause}")
