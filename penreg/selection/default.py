"""The rule that `select="auto"` stands for."""

from dataclasses import dataclass

from penreg.selection.base import Inputs, LastPoint, Rule
from penreg.selection.criteria import CRITERIA, Criterion
from penreg.selection.metrics import as_metric
from penreg.selection.validation import CrossValidation
from penreg.solvers.path import Path
from penreg.spec import Spec

_FEWEST_EVENTS = 3  # with fewer, BIC's log(events) prices a parameter below 1


def default_rule(spec: Spec, rows: Inputs) -> Rule:
    family, sample = spec.family, rows.sample
    has_one_lam = spec.lams is not None and len(spec.lams) == 1
    if (has_one_lam and not spec.penalty.is_tuned) or not spec.penalty.factors(spec.factors).any():
        return LastPoint()
    name = spec.penalty.default_rule(family.is_quadratic)
    if sample.n <= 2 * sample.p or family.needs_cross_validation or name == "cv":
        return _cross_validation(spec)
    if (events := family.events(sample)) is not None and events < _FEWEST_EVENTS:
        return _cross_validation(spec, f"there are fewer than {_FEWEST_EVENTS} events")
    return _WhereItHolds(**vars(CRITERIA[name]))


def _cross_validation(spec: Spec, cause: str | None = None) -> Rule:
    reason = cause and f"Lambda was chosen by cross-validation, not BIC, since {cause}."
    return CrossValidation(as_metric(None, spec.family), reason=reason)


@dataclass(frozen=True)
class _WhereItHolds(Criterion):
    """A criterion, unless one row sets its unit, or it would follow a likelihood without a maximum for ever."""

    def settled(self, path: Path) -> Rule:
        problem = path.problem
        family = problem.family
        if family.estimates_dispersion and not family.is_quadratic and problem.pilots.pilot().has_one_far_row():
            return _cross_validation(problem.spec, "one far row makes up most of the dispersion that BIC would use")
        if not problem.can_run_away:
            return self
        if problem.pilots.has_finite_fit(problem, path.trace().points([-1])):
            return self
        return _cross_validation(problem.spec, f"the unpenalized fit does not exist: {family.runaway_cause}")
