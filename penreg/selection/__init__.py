"""Selection rules, and the table of their names."""

from collections.abc import Callable
from typing import TypeAlias

from penreg.errors import match_option
from penreg.selection.base import Inputs, LastPoint, Rule, Selector
from penreg.selection.criteria import CRITERIA
from penreg.selection.default import default_rule
from penreg.selection.gdf import GDF
from penreg.selection.metrics import as_metric
from penreg.selection.validation import CV, CrossValidation, Holdout
from penreg.spec import Spec

__all__ = ["CV", "GDF", "Holdout", "Rule", "RuleLike", "as_rule"]

RuleLike: TypeAlias = str | Selector | type[Selector] | None

RULES: dict[str, Callable[[Spec, Inputs], Rule]] = {
    **{name: criterion.bound for name, criterion in CRITERIA.items()},
    "gdf": GDF().bound,
    "cv": lambda spec, rows: CrossValidation(as_metric(None, spec.family)),
    "cv1se": lambda spec, rows: CrossValidation(as_metric(None, spec.family), one_standard_error=True),
    "none": lambda spec, rows: LastPoint(),
}


def as_rule(select: RuleLike, spec: Spec, rows: Inputs) -> Rule:
    """Return the rule that is given by name or as an object, bound to the model and the data."""
    if isinstance(select, type):
        select = select()
    if isinstance(select, Selector):
        return select.bound(spec, rows)
    name = match_option("select", "none" if select is None else select, ["auto", *RULES])
    if name == "none" and spec.penalty.is_tuned:
        raise ValueError(
            f"select='none' cannot choose the {spec.penalty.name}'s second parameter. Give one value, or a rule."
        )
    return default_rule(spec, rows) if name == "auto" else RULES[name](spec, rows)
