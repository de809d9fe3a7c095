"""`print(fit)`, `summary()` and `summary_frame()`."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.families.coordinates import columns_in
from penreg.fitted import Fitted
from penreg.fitted.notes import listing
from penreg.inference.sandwich import LEAST_RESIDUAL_DF
from penreg.inference.wald import Wald
from penreg.reports import coefficient_tables, figure, header, interval_headings, largest, report
from penreg.reports.coefficients import MARK
from penreg.reports.escaping import printable
from penreg.reports.text import WIDTH, flush_right, screen_width, wrap

_BRIEF_ROWS = 15
_MOST_REFERENCES = 12


def summary(fit: Fitted, alpha: float, exponentiate: bool, max_rows: int | None) -> Any:
    """See `Results.summary`."""
    columns = _columns(fit, alpha, exponentiate)
    wanted = (fit.coefficients != 0) | np.isfinite(fit.errors)
    shown = largest(wanted, importance(fit), max_rows)
    notes = _row_notes(fit, wanted, shown)
    left, right = header.model_facts(fit), header.size_facts(fit) + header.fit_facts(fit)
    (left if fit.is_shrunk else right).extend(header.rsquared_facts(fit))
    left += header.validation_facts(fit) + header.test_facts(fit)
    if fit.facts.penalty is None:
        left += header.likelihood_facts(fit)
    if np.isfinite(fit.errors[wanted]).any():
        (left if len(left) < len(right) else right).append(("Covariance", header.covariance(fit)))
    else:
        columns = dict(list(columns.items())[:1])
    if fit.facts.events is not None and not exponentiate and wanted.any():
        columns = _with_hazard_ratios(columns)
        notes.append("HR is the hazard ratio, exp(coef)." + " The interval is that of HR." * (len(columns) > 2))
    tables = coefficient_tables(fit.labels, columns, shown, fit.facts.tied)
    tables += header.response_tables(fit)
    notes += [*level_notes(fit), *_class_notes(fit, exponentiate), *fit.notes, *_caveats(fit, wanted)]
    return report(header.title(fit), left, right, tables, notes, header.caption(fit))


def summary_frame(fit: Fitted, alpha: float, exponentiate: bool) -> pd.DataFrame:
    """See `Results.summary_frame`."""
    return fit.labels.frame(_columns(fit, alpha, exponentiate))


def importance(fit: Fitted) -> Array:
    """The size of each standardized coefficient. What the user kept out of the penalty comes before all else."""
    sizes = np.abs(fit.coefficients) * np.append(fit.facts.sd, 0)
    sizes[:, fit.facts.unpenalized] += sizes.max()
    return sizes


def ratio_name(fit: Fitted) -> str:
    """What exp(coefficient) is called, or an error if it means nothing."""
    if fit.family.ratio_name is None:
        raise ValueError(
            f"exponentiate=True needs a log or logit link, or a Cox or multinomial model. For {fit.family.label}, "
            "exp(coefficient) is no ratio of odds, rates or hazards: leave exponentiate out."
        )
    return fit.family.ratio_name


def exp(values: Array) -> Array:
    with np.errstate(over="ignore"):  # separated classes have infinite odds
        return np.exp(values)


def table_columns(
    fit: Fitted, estimate: Wald, evidence: dict[str, Array], ends: Array, alpha: float, exponentiate: bool
) -> dict[str, Array]:
    """The columns of a table of coefficients: the estimates, the `evidence` for them, and their intervals."""
    first = {"coef": estimate.estimate, "std err": estimate.error}
    if exponentiate:
        first, ends = {ratio_name(fit): exp(estimate.estimate)}, exp(ends)
    return first | evidence | dict(zip(interval_headings(alpha), ends, strict=True))


def wald_columns(wald: Wald) -> dict[str, Array]:
    letter = "z" if wald.df is None else "t"
    return {letter: wald.statistic, f"P>|{letter}|": wald.p_value}


def _columns(fit: Fitted, alpha: float, exponentiate: bool) -> dict[str, Array]:
    return table_columns(fit, fit.wald, wald_columns(fit.wald), fit.wald.interval(alpha), alpha, exponentiate)


def _with_hazard_ratios(columns: dict[str, Array]) -> dict[str, Array]:
    items = list(columns.items())
    return dict(items[:4]) | {"HR": exp(columns["coef"])} | {name: exp(end) for name, end in items[4:]}


# Notes


def _row_notes(fit: Fitted, wanted: Array, shown: Array) -> list[str]:
    """Which columns the table leaves out or marks."""
    facts, notes = fit.facts, []
    if (hidden := int(wanted.sum() - shown.sum())) > 0:
        notes.append(f"Not shown: {hidden:,} with smaller standardized coefficients; use max_rows=None.")
    if facts.penalty and len(unselected := np.flatnonzero(~columns_in(wanted))):
        notes.append(_name_some("Not selected", fit, unselected))
    if facts.unpenalized:
        notes.append(_name_some("Not penalized", fit, facts.unpenalized))
    if facts.tied:
        notes.append(f"The {len(facts.tied):,} marked {MARK} are tied at the largest size, and count as one in df.")
    return notes


def _name_some(lead: str, fit: Fitted, positions: Any) -> str:
    """A line that names as many of these columns as fit on it."""
    names = [fit.labels.encoder.columns[j] for j in positions[: WIDTH // 3]]
    while True:
        more = len(positions) - len(names)
        line = f"{lead}: {', '.join(names)}" + f" and {more:,} more" * (more > 0)
        if len(line) <= WIDTH or len(names) == 1:
            return line
        names.pop()


def level_notes(fit: Fitted) -> list[str]:
    layout = fit.labels.encoder.layout
    is_lost = ~columns_in(fit.coefficients) & (fit.facts.penalty is None)  # an aliased level is the reference instead
    references = layout.references.items()
    levels = [f"{name} = {level}" for name, level in references if not is_lost[list(layout.terms.get(name, ()))].any()]
    return [f"Reference level{'s' * (len(levels) > 1)}: {listing(levels, _MOST_REFERENCES)}"] if levels else []


def reference_note(fit: Fitted) -> str:
    return f"The reference class is {fit.labels.class_title(0)}."


def _class_notes(fit: Fitted, exponentiate: bool) -> list[str]:
    if fit.facts.has_reference:
        return [reference_note(fit)]
    if fit.labels.coordinates.is_redundant and exponentiate:
        return ["No class is the reference: divide two classes' ratios to compare their odds."]
    return []


def _refit_notes(fit: Fitted) -> list[str]:
    return ["The selected columns were fitted again without the penalty."] if fit.is_refit else []


def _caveats(fit: Fitted, wanted: Array) -> list[str]:
    notes = _refit_notes(fit)
    if wanted.any() and not np.isfinite(fit.errors[wanted]).any():
        has_room = fit.df_resid >= LEAST_RESIDUAL_DF
        why = "bootstrap() gives intervals" if has_room else "it has as many parameters as rows"
        return [*notes, f"This fit has no standard errors; {why}."]
    return notes + selection_notes(fit)


def selection_notes(fit: Fitted) -> list[str]:
    return [as_given(fit.family.is_smooth)] if fit.facts.penalty else []


def as_given(can_debias: bool) -> str:
    return (
        "Inference takes the selected model as given, so p-values can be too small and intervals can miss too often; "
        f"see {'debiased() and ' * can_debias}bootstrap()."
    )


# print(fit)


def brief(fit: Fitted) -> str:
    """The model, its nonzero coefficients under their names, and how well it fits: much as R prints one."""
    model, (_, family), *penalty = header.model_facts(fit)
    lines = wrap(f"Formula: {fit.facts.formula}" if fit.facts.formula else f"Response: {model[1]}")[:3]
    lines += [f"Family:  {family}", *_flowed(penalty), ""]
    wanted = fit.coefficients != 0
    shown = largest(wanted, importance(fit), _BRIEF_ROWS)
    lines += _brief_coefficients(fit, shown)
    if (hidden := int(wanted.sum() - shown.sum())) > 0:
        lines.append(f"... and {hidden:,} smaller ones, in params.")
    quality = header.fit_facts(fit) + header.rsquared_facts(fit)[:1] + header.validation_facts(fit)
    lines += ["", *_flowed(header.size_facts(fit)), *_flowed(quality)]
    return "\n".join(lines + [line for note in [*fit.notes, *_refit_notes(fit)] for line in wrap(note)])


def _flowed(pairs: list[tuple[str, str]]) -> list[str]:
    """Labelled values, as many to a line as fit."""
    lines: list[str] = []
    for label, value in pairs:
        item = f"{label}: {value}"
        if lines and len(lines[-1]) + 3 + len(item) <= WIDTH:
            lines[-1] += f"   {item}"
        else:
            lines.append(item)
    return lines


def _brief_coefficients(fit: Fitted, shown: Array) -> list[str]:
    labels, lines = fit.labels, []
    for output, positions in enumerate(labels.positions):
        if (kept := shown.ravel()[positions]).any():
            title, values = labels.class_title(output), fit.coefficients.ravel()[positions[kept]]
            whose = title and f" of {title}"
            lines.append(printable(f"Coefficients{whose}:"))
            lines += _under_names(list(map(printable, labels.names[kept])), list(map(figure, values)))
    return lines or ["No coefficient differs from 0."]


def _under_names(names: list[str], values: list[Any]) -> list[str]:
    lines: list[str] = []
    for name, value in zip(names, values, strict=True):
        width = max(screen_width(name), len(value)) + 2
        if not lines or len(lines[-1]) + width > WIDTH:
            lines += ["", ""]
        lines[-2] += flush_right(name, width)
        lines[-1] += flush_right(value, width)
    return lines
