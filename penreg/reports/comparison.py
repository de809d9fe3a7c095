"""Models side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from penreg.errors import check_count
from penreg.families.coordinates import INTERCEPT
from penreg.fitted import Fitted
from penreg.reports import Table, count, header, report
from penreg.reports.summary import as_given, exp, importance, ratio_name
from penreg.reports.tables import Number, aligned

_ZERO = Number(".", 0.0)
_Key = tuple[str, str]  # a class's title, and a coefficient's name


def comparison(
    fits: Sequence[Fitted], names: Sequence[str] | None, errors: bool, exponentiate: bool, max_rows: int | None
) -> Any:
    """See `penreg.compare`."""
    headings = _headings(fits, names)
    ratios = dict.fromkeys(ratio_name(fit) for fit in fits) if exponentiate else {}
    errors = errors and not exponentiate
    places = [_places(fit) for fit in fits]
    keys, hidden = _rows_to_show(fits, places, max_rows)
    columns = [
        _cells(fit, [found.get(key) for key in keys], exponentiate) for fit, found in zip(fits, places, strict=True)
    ]
    rows: list[list[str]] = []
    for (title, name), cells in zip(keys, zip(*columns, strict=True), strict=True):
        rows.append([f"{title}: {name}" if title else name, *(estimate for estimate, _ in cells)])
        if errors and any(error for _, error in cells):
            rows.append(["", *(error for _, error in cells)])
    notes = [f"Each entry is the {' or '.join(ratios)}, exp(coef)."] if ratios else []
    notes += ["Standard errors are in parentheses."] * any(not row[0] for row in rows)
    notes += ["A dot marks a coefficient that the model sets to 0."] * any(c is _ZERO for row in rows for c in row)
    notes += [f"Not shown: {hidden:,} with smaller standardized coefficients; use max_rows=None."] * (hidden > 0)
    table = Table(["", *headings], rows + _fact_rows(fits), breaks=(len(rows),) if rows else ())
    return report("Model Comparison", (), (), [table], notes + _warnings(fits, headings, errors))


def _headings(fits: Sequence[Fitted], names: Sequence[str] | None) -> list[str]:
    if names is None:
        return [f"({at})" for at in range(1, len(fits) + 1)]
    if isinstance(names, str) or len(names) != len(fits):
        raise ValueError(f"names must be a list with one name for each of the {len(fits)} fits, not {names!r}.")
    return list(map(str, names))


def _places(fit: Fitted) -> dict[_Key, tuple[int, int]]:
    """Where each coefficient is in the fit's arrays."""
    labels = fit.labels
    names, titles = labels.names.tolist(), map(labels.class_title, range(labels.outputs))
    rows = zip(titles, labels.positions.tolist(), strict=True)
    return {
        (title, name): divmod(at, labels.coordinates.width)
        for title, row in rows
        for name, at in zip(names, row, strict=True)
    }


def _rows_to_show(
    fits: Sequence[Fitted], places: Sequence[dict[_Key, tuple[int, int]]], max_rows: int | None
) -> tuple[list[_Key], int]:
    """The coefficients that any model uses, class by class with the intercept first, and how many are left out."""
    ranks: dict[_Key, float] = {}
    for fit, found in zip(fits, places, strict=True):
        sizes, is_used = importance(fit), fit.coefficients != 0
        rank = np.argsort(np.argsort(-sizes, axis=None, kind="stable")).reshape(sizes.shape)
        for key, at in found.items():
            ranks[key] = min(ranks.get(key, np.inf), rank[at] if is_used[at] else np.inf)
    used = [key for key, rank in ranks.items() if rank < np.inf]
    slopes = sorted((key for key in used if key[1] != INTERCEPT), key=ranks.__getitem__)
    hidden = set() if max_rows is None else set(slopes[check_count("max_rows", max_rows, 0) :])
    titles = list(dict.fromkeys(title for title, _ in used))
    kept = [key for key in used if key not in hidden]
    return sorted(kept, key=lambda key: (titles.index(key[0]), key[1] != INTERCEPT)), len(hidden)


def _cells(fit: Fitted, places: Sequence[tuple[int, int] | None], exponentiate: bool) -> list[tuple[str, str]]:
    """Each row's estimate and standard error."""
    used = [at for at in places if at is not None and fit.coefficients[at] != 0]
    estimates, errors = (np.array([values[at] for at in used]) for values in (fit.coefficients, fit.errors))
    if exponentiate:
        estimates, errors = exp(estimates), exp(estimates) * errors
    numbers = dict(zip(used, aligned(np.column_stack([estimates, errors]), errors), strict=True))
    cells: dict[tuple[int, int] | None, tuple[str, str]] = {None: ("", "")}
    for at, (estimate, error) in numbers.items():
        cells[at] = estimate, "" if np.isnan(error.value) else Number(f"({error})", error.value)
    return [cells.get(at, (_ZERO, "")) for at in places]


def _fact_rows(fits: Sequence[Fitted]) -> list[list[str]]:
    """A row for each fact that any model has."""
    sections = (
        _model,
        _sizes,
        header.fit_facts,
        header.rsquared_facts,
        header.validation_facts,
        header.likelihood_facts,
    )
    rows = []
    for section in sections:
        facts = [dict(section(fit)) for fit in fits]
        for label in dict.fromkeys(label for one in sorted(facts, key=len, reverse=True) for label in one):
            rows.append([label, *(one.get(label, "") for one in facts)])
    return rows


def _model(fit: Fitted) -> list[tuple[str, str]]:
    return header.model_facts(fit) + [("Refitted", "yes")] * fit.is_refit


def _sizes(fit: Fitted) -> list[tuple[str, str]]:
    return [*header.row_facts(fit), ("Selected", count(len(fit.selected))), ("Df Model", header.degrees(fit.df_model))]


def _warnings(fits: Sequence[Fitted], headings: Sequence[str], errors: bool) -> list[str]:
    shared = [note for note in fits[0].notes if all(note in fit.notes for fit in fits)]
    notes = shared + [
        f"{name}: {note}" for fit, name in zip(fits, headings, strict=True) for note in fit.notes if note not in shared
    ]
    if len({(fit.nobs, fit.labels.response.name) for fit in fits}) > 1:
        notes.append("The rows or responses differ, so the measures of fit cannot be compared.")
    if errors and (penalized := [fit for fit in fits if fit.facts.penalty]):
        notes.append(as_given(all(fit.family.is_smooth for fit in penalized)))
    return notes
