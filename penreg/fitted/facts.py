"""What reports and pictures need to know of a fit, beyond its public numbers."""

import math
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Array
from penreg.design import Design
from penreg.penalties import Penalty
from penreg.selection.tuning import Tuned


@dataclass(frozen=True)
class Facts:
    """Plain JSON values, none of them NaN or infinite: `Facts(**json)` undoes `dataclasses.asdict`."""

    formula: str | None
    sd: list[float]  # of each column
    unpenalized: list[int]  # the columns that a penalized fit leaves alone
    tied: list[int]  # the coordinates of the coefficients tied at the largest size
    has_reference: bool  # whether the first class is held at 0
    total_weight: float
    events: int | None
    clusters: int | None
    sandwich: str

    penalty: str | None  # its name
    weights_source: str | None
    parameters: dict[str, float]  # the penalty's second parameters

    criterion: str | None  # its name
    maximizes: bool
    best_lam: float | None
    one_se_lam: float | None

    # A row for each value of the second parameters that were tuned.
    surface_values: dict[str, list[float]]
    surface_lams: list[list[float]]
    surface_criteria: list[list[float | None]]

    # The criterion of this very fit, where that is an error on held-out rows, and its standard error.
    held_out_error: float | None = None
    held_out_se: float | None = None


def gather_facts(design: Design, tuned: Tuned) -> Facts:
    """Collect the facts, without any arithmetic on the data."""
    sample, problem, rule = design.sample, tuned.model.problem, tuned.rule
    penalty = tuned.best.path.problem.spec.penalty
    tied = np.flatnonzero(problem.form.tied(tuned.model.b))
    surface = tuned.candidates if len(tuned.candidates) > 1 else ()
    settings = [_parameters(candidate.path.problem.spec.penalty) for candidate in surface]
    values = {name: [setting[name] for setting in settings] for name in _parameters(penalty)}
    best_lam, one_se_lam = _choices(tuned) if rule.is_choice else (None, None)
    held_out_error, held_out_se = _held_out(tuned)
    return Facts(
        formula=design.formula,
        sd=sample.moments.sd.tolist(),
        unpenalized=np.flatnonzero(tuned.spec.factors == 0).tolist() if penalty.shrinks else [],
        tied=tied.tolist() if len(tied) > 1 else [],
        has_reference=problem.coordinates.has_reference,
        total_weight=sample.total_weight,
        events=problem.family.events(sample),
        clusters=sample.n_clusters if problem.spec.cov_type == "cluster" else None,
        sandwich=problem.spec.sandwich,
        penalty=penalty.name if penalty.shrinks else None,
        weights_source=penalty.source,
        parameters=_parameters(penalty),
        criterion=rule.criterion_name if rule.is_choice else None,
        maximizes=bool(rule.maximizes),
        best_lam=best_lam,
        one_se_lam=one_se_lam,
        surface_values={name: column for name, column in values.items() if len(set(column)) > 1},
        surface_lams=[candidate.scores.lams.tolist() for candidate in surface],
        surface_criteria=[_finite_or_none(candidate.scores.criterion) for candidate in surface],
        held_out_error=held_out_error,
        held_out_se=held_out_se,
    )


def _parameters(penalty: Penalty) -> dict[str, float]:
    return {name: float(value) for name in penalty.second_parameters if (value := getattr(penalty, name)) is not None}


def _choices(tuned: Tuned) -> tuple[float, float | None]:
    """The best λ and, if the criterion has a standard error, the largest λ within one of it."""
    scores, rule = tuned.best.scores, tuned.rule
    near = rule.within_one_error(scores)
    return float(scores.lams[rule.best(scores)]), None if near is None else float(scores.lams[near])


def _held_out(tuned: Tuned) -> list[float | None]:
    scores, rule = tuned.best.scores, tuned.rule
    at = np.flatnonzero(scores.lams == tuned.lam)[:1]
    if not (rule.holds_out and len(at) and tuned.is_refit == rule.refit):
        return [None, None]
    return _finite_or_none(np.append(scores.criterion[at], scores.error[at]))


def _finite_or_none(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
