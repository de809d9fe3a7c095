"""`print(fit)`, `summary()` and `summary_frame()`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.fitted.labels import INTERCEPT
from penreg.inference.sandwich import LEAST_RESIDUAL_DF
from penreg.reports import coefficient_tables, figure, header, interval_headings, largest, report
from penreg.reports.coefficients import MARK
from penreg.reports.escaping import printable
from penreg.reports.text import WIDTH, flush_right, screen_width, wrap
from penreg.sample import Array

if TYPE_CHECKING:
    from penreg.results.results import Results

_BRIEF_ROWS = 15


def summary(fit: "Results", alpha: float, exponentiate: bool, max_rows: int | None) -> Any:
    """See `Results.summary`."""
    columns = _columns(fit, alpha, exponentiate)
    wanted = (fit._coefficients != 0) | np.isfinite(fit._errors)
    shown = largest(wanted, importance(fit), max_rows)
    notes = _row_notes(fit, wanted, shown)
    left, right = header.model_facts(fit), header.size_facts(fit) + header.fit_facts(fit)
    if fit._facts.penalty is None:
        left += header.likelihood_facts(fit)
    if np.isfinite(fit._errors[wanted]).any():
        (left if len(left) < len(right) else right).append(("Covariance", header.covariance(fit)))
    else:
        columns = dict(list(columns.items())[:1])
    if fit._facts.events is not None and not exponentiate and wanted.any():
        columns = _with_hazard_ratios(columns)
        notes.append("HR is the hazard ratio, exp(coef)." + " The interval is that of HR." * (len(columns) > 2))
    tables = coefficient_tables(fit._labels, columns, shown, fit._facts.tied)
    notes += [*_class_notes(fit, exponentiate), *fit._notes, *_caveats(fit, wanted)]
    return report(header.title(fit), left, right, tables, notes)


def summary_frame(fit: "Results", alpha: float, exponentiate: bool) -> pd.DataFrame:
    """See `Results.summary_frame`."""
    columns = _columns(fit, alpha, exponentiate)
    return pd.DataFrame({name: fit._labels.flat(values) for name, values in columns.items()}, fit._labels.flat_names)


def importance(fit: "Results") -> Array:
    """The size of each standardized coefficient. What the user kept out of the penalty comes before all else."""
    sizes = np.abs(fit._coefficients) * np.append(fit._facts.sd, 0)
    sizes[:, fit._facts.unpenalized] += sizes.max()
    return sizes


def ratio_name(fit: "Results") -> str:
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


def _columns(fit: "Results", alpha: float, exponentiate: bool) -> dict[str, Array]:
    estimate, reach = fit._coefficients, fit._critical_value(alpha) * fit._errors
    letter, (lower, upper) = "t" if fit.use_t else "z", interval_headings(alpha)
    tests = {letter: fit._statistics, f"P>|{letter}|": fit._two_sided(fit._statistics)}
    if exponentiate:
        return {ratio_name(fit): exp(estimate), **tests, lower: exp(estimate - reach), upper: exp(estimate + reach)}
    return {"coef": estimate, "std err": fit._errors, **tests, lower: estimate - reach, upper: estimate + reach}


def _with_hazard_ratios(columns: dict[str, Array]) -> dict[str, Array]:
    items = list(columns.items())
    return dict(items[:4]) | {"HR": exp(columns["coef"])} | {name: exp(end) for name, end in items[4:]}


# Notes


def _row_notes(fit: "Results", wanted: Array, shown: Array) -> list[str]:
    """Which columns the table leaves out or marks."""
    facts, notes = fit._facts, []
    if (hidden := int(wanted.sum() - shown.sum())) > 0:
        notes.append(f"Not shown: {hidden:,} with smaller standardized coefficients; use max_rows=None.")
    if facts.penalty and len(unselected := np.flatnonzero(~wanted[:, :-1].any(axis=0))):
        notes.append(_name_some("Not selected", fit, unselected))
    if facts.unpenalized:
        notes.append(_name_some("Not penalized", fit, facts.unpenalized))
    if facts.tied:
        notes.append(f"The {len(facts.tied):,} marked {MARK} are tied at the largest size, and count as one in df.")
    return notes


def _name_some(lead: str, fit: "Results", positions: Any) -> str:
    """A line that names as many of these columns as fit on it."""
    names = [fit._labels.encoder.columns[j] for j in positions[: WIDTH // 3]]
    while True:
        more = len(positions) - len(names)
        line = f"{lead}: {', '.join(names)}" + f" and {more:,} more" * (more > 0)
        if len(line) <= WIDTH or len(names) == 1:
            return line
        names.pop()


def _class_notes(fit: "Results", exponentiate: bool) -> list[str]:
    if fit._facts.has_reference:
        return [f"The reference class is {fit._labels.response.name}={fit._labels.classes[0]}."]
    if fit._labels.outputs > 1 and exponentiate:
        return ["No class is the reference: divide two classes' ratios to compare their odds."]
    return []


def _caveats(fit: "Results", wanted: Array) -> list[str]:
    notes = ["The selected columns were fitted again without the penalty."] if fit._is_refit else []
    if wanted.any() and not np.isfinite(fit._errors[wanted]).any():
        has_room = fit.df_resid >= LEAST_RESIDUAL_DF
        why = "bootstrap() gives intervals" if has_room else "it has as many parameters as rows"
        return [*notes, f"This fit has no standard errors; {why}."]
    if fit._facts.penalty:
        notes.append(as_given(fit.family.is_smooth))
    return notes


def as_given(can_debias: bool) -> str:
    return f"Inference takes the selected model as given; see {'debiased() and ' * can_debias}bootstrap()."


# print(fit)


def brief(fit: "Results") -> str:
    """The model, its nonzero coefficients under their names, and how well it fits: much as R prints one."""
    model, (_, family), *penalty = header.model_facts(fit)
    lines = wrap(f"Formula: {fit._facts.formula}" if fit._facts.formula else f"Response: {model[1]}")[:3]
    lines += [f"Family:  {family}", *_flowed(penalty), ""]
    wanted = fit._coefficients != 0
    shown = largest(wanted, importance(fit), _BRIEF_ROWS)
    lines += _brief_coefficients(fit, shown)
    if (hidden := int(wanted.sum() - shown.sum())) > 0:
        lines.append(f"... and {hidden:,} smaller ones, in params.")
    lines += ["", *_flowed(header.size_facts(fit)), *_flowed(header.fit_facts(fit))]
    return "\n".join(lines + [line for note in fit._notes for line in wrap(note)])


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


def _brief_coefficients(fit: "Results", shown: Array) -> list[str]:
    labels, lines = fit._labels, []
    names = (*labels.encoder.columns, INTERCEPT)
    for output, values in enumerate(fit._coefficients):
        if len(js := labels.order[shown[output, labels.order]]):
            whose = f" of {labels.response.name}={labels.classes[output]}" if labels.outputs > 1 else ""
            lines.append(printable(f"Coefficients{whose}:"))
            lines += _under_names([printable(names[j]) for j in js], [figure(values[j]) for j in js])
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
