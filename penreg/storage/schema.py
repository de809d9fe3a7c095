"""The latest format of a saved model, which docs/saving.md describes. `migrations` brings earlier ones to it.

Each part has a writer and, next to it, a reader that trusts nothing.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Encoder, Response
from penreg.families import Family
from penreg.families.coordinates import Coordinates, columns_in
from penreg.families.parts import Baseline
from penreg.fitted import Fitted
from penreg.fitted.facts import Facts
from penreg.fitted.labels import Labels
from penreg.fitted.path import PathResults
from penreg.inference.sandwich import Covariance
from penreg.limits import check_size
from penreg.storage import values
from penreg.storage.encoders import read_encoder, read_response, write_encoder, write_response
from penreg.storage.portable import a, reading
from penreg.storage.values import number, numbers, plain, positions, require, shaped

FORMAT = 2
MOST_COVARIANCE_ENTRIES = 1_000_000  # in each factor; beyond it, a file keeps the standard errors alone
MOST_COEFFICIENTS = 50_000_000  # columns times classes

# Each key is a field of `Fitted` or of `Facts`, with its shape (see `values.shaped`) or None for any number.
_FIT: dict[str, Any] = {
    **dict.fromkeys(["deviance", "null_deviance", "scale", "llf", "bic", "optimality"]),
    "lam": float,
    "nobs": int,
    "df": None,
    "df_model": None,
    "cov_type": str,
    "converged": bool,
    "chosen_by": (str, None),
    "is_refit": bool,
    "notes": [str],
}
_REPORT: dict[str, Any] = {
    "formula": (str, None),
    "sd": [float],
    "unpenalized": [int],
    "tied": [int],
    "has_reference": bool,
    "total_weight": float,
    "events": (int, None),
    "clusters": (int, None),
    "sandwich": str,
    "penalty": (str, None),
    "weights_source": (str, None),
    "parameters": {str: float},
    "criterion": (str, None),
    "maximizes": bool,
    "best_lam": (float, None),
    "one_se_lam": (float, None),
    "surface_values": {str: [float]},
    "surface_lams": [[float]],
    "surface_criteria": [[(float, None)]],
}
_OPTIONAL_REPORT: dict[str, Any] = dict.fromkeys(["held_out_error", "held_out_se"], float)
_TABLE: dict[str, Any] = {
    "lam": float,
    "df": None,
    "selected": int,
    "deviance_explained": None,
    "criterion": None,
    "criterion_se": None,
    "optimality": None,
    "converged": bool,
}


def write(fit: Fitted) -> dict[str, Any]:
    """Return the parts of the file, or raise an error if the model holds the user's own code."""
    labels = fit.labels
    model = {
        "family": values.write_choice(fit.family, values.FAMILIES, "family"),
        "penalty": values.write_choice(fit.penalty, values.PENALTIES, "penalty"),
        "response": write_response(labels.response),
        "intercept": bool(labels.intercept),
        "predictors": write_encoder(labels.encoder),
    }
    require(fit.coefficients.size <= MOST_COEFFICIENTS, "This model has too many coefficients to save. Use pickle.")
    points = _path_points(fit)
    return model | {
        "fit": {key: plain(getattr(fit, key)) for key in _FIT},
        "fitted_parameters": fit.family.fitted_parameters,
        "response_deviances": plain(fit.response_deviances),
        "coefficients": _write_entries(_entries(fit.coefficients, fit.coefficients != 0)),
        "errors": _write_entries(_entries(fit.errors, ~np.isnan(fit.errors))),
        "covariance": _write_covariance(fit.covariance),
        "survival": fit.baseline and _write_survival(fit.baseline, fit.concordance),
        "path": {
            "stop_reason": fit.path.stop_reason,
            "table": _write_table(fit.path.table.reset_index()),
            "coefficients": list(map(_write_entries, points)),
        },
        "tuning": _write_tuning(fit.tuning),
        "report": _write_report(fit, points),
    }


def read(saved: Mapping[str, Any], trusted: bool, context: Mapping[str, Any]) -> Fitted:
    """Return the model, or raise a ValueError."""
    encoder = read_encoder(saved.get("predictors"), trusted, context)
    response = read_response(saved.get("response"))
    with reading("model"):
        family = values.read_choice(saved["family"], values.FAMILIES)
        require(not (family.needs_scale or family.suited(np.empty(0)).is_profiled), "the family lacks a parameter")
        family = family.as_estimated() if a(int, saved["fitted_parameters"]) else family
        outputs, intercept = _outputs(family, response), a(bool, saved["intercept"])
        facts = _read_report(saved["report"], encoder, outputs)
        coordinates = family.coordinates(len(facts.sd), outputs, intercept, facts.has_reference)
        labels, size = Labels(encoder, response, intercept, coordinates), coordinates.size
        coefficients = _read_coefficients(saved["coefficients"], size).spread(labels)
        errors = _read_entries(saved["errors"], size)
        is_survival = family.domain.is_survival
        require((facts.events is not None) == is_survival, "events go with Cox models")
        return Fitted(
            family=family,
            penalty=values.read_choice(saved["penalty"], values.PENALTIES),
            labels=labels,
            coefficients=coefficients,
            baseline=_read_baseline(saved["survival"]) if is_survival else None,
            concordance=number(saved["survival"]["concordance"]) if is_survival else np.nan,
            response_deviances=_read_deviances(saved["response_deviances"], outputs) if labels.has_responses else None,
            errors=errors.spread(labels, np.nan),
            covariance=_read_covariance(saved["covariance"], size, errors),
            facts=facts,
            path=_read_path(saved["path"], family, labels, size, values.finite(saved["fit"]["lam"])),
            tuning=_read_tuning(saved["tuning"]),
            **{key: _read(shape, saved["fit"][key]) for key, shape in _FIT.items()},
        )


def _read(shape: Any, saved: Any) -> Any:
    return number(saved) if shape is None else shaped(shape, saved)


def _read_deviances(saved: Any, responses: int) -> Array:
    own, null = a(list, saved)
    return np.array([numbers(own, responses), numbers(null, responses)])


def _outputs(family: Family, response: Response) -> int:
    labels = response.labels
    if family.domain.has_classes or family.responses(np.empty((0, 2))) > 1:
        require(labels and len(set(labels)) == len(labels) > 1, "the classes are too few or repeated")
        return len(labels or ())
    require(labels is None or len(set(labels)) == len(labels) == 2, "the classes are not two")
    return 1


# Coefficients


class Entries(NamedTuple):
    """Some of the coefficients, by their coordinates."""

    positions: Array
    values: Array

    def spread(self, labels: Labels, fill: float = 0.0) -> Array:
        whole = np.full(labels.coordinates.shape, fill)
        whole.flat[self.positions] = self.values
        return whole


def _entries(whole: Array, kept: Array) -> Entries:
    return Entries(np.flatnonzero(kept), whole[kept])


def _write_entries(entries: Entries) -> dict[str, Any]:
    return {"at": entries.positions.tolist(), "values": plain(entries.values)}


def _read_entries(saved: Any, size: int) -> Entries:
    at = positions(saved["at"], size)
    return Entries(at, numbers(saved["values"], len(at)))


def _read_coefficients(saved: Any, size: int) -> Entries:
    entries = _read_entries(saved, size)
    require(np.isfinite(entries.values).all(), "a coefficient is not finite")
    return entries


def _write_covariance(covariance: Covariance | None) -> dict[str, Any] | None:
    if covariance is None or len(covariance.left) * min(covariance.left.shape) > MOST_COVARIANCE_ENTRIES:
        return None
    at, left, right = covariance
    # A rotation leaves at most a column for each coefficient, and none that stands for one training row.
    if len(at) < right.shape[1] or (len(at) > right.shape[1] and np.triu(right, 1).any()):
        rotation, triangle = np.linalg.qr(right.T)
        left, right = left @ rotation, triangle.T
    return {"at": at.tolist(), "left": plain(left), "right": plain(right)}


def _read_covariance(saved: Any, size: int, errors: Entries) -> Covariance | None:
    if saved is None:
        return None
    at = positions(saved["at"], size)
    left, right = (np.array(list(map(numbers, a(list, saved[side])))) for side in ("left", "right"))
    require(left.ndim == 2 and left.shape == right.shape and len(left) == len(at), "the covariance has the wrong shape")
    require(np.isin(errors.positions, at).all(), "a standard error has no covariance")
    return Covariance(at, left, right)


def _write_survival(baseline: Baseline, concordance: float) -> dict[str, Any]:
    steps = {"strata": baseline.strata.astype(int), "times": baseline.times, "log_hazards": baseline.log_steps}
    centre = {} if baseline.centre is None else {"centre": baseline.centre}
    return {key: plain(part) for key, part in {"concordance": concordance, **steps, **centre}.items()}


def _read_baseline(saved: Any) -> Baseline:
    strata, times, steps = (numbers(saved[key], len(saved["times"])) for key in ("strata", "times", "log_hazards"))
    require(np.isfinite([strata, times]).all() and not np.isnan(steps).any(), "the baseline hazard has a gap")
    require((np.lexsort((times, strata)) == np.arange(len(times))).all(), "the event times are out of order")
    return Baseline(strata, times, steps, values.finite(saved["centre"]) if "centre" in saved else None)


# The path


def _path_points(fit: Fitted) -> list[Entries]:
    points, labels = [], fit.labels
    for flat in fit.path.params.to_numpy():
        whole = np.zeros(fit.coefficients.shape)
        whole.flat[labels.flat_positions] = flat
        points.append(_entries(whole, whole != 0))
    return points


def _read_path(saved: Any, family: Family, labels: Labels, size: int, lam: float) -> PathResults:
    table = _read_table(saved["table"]).set_index("lam")
    points = [_read_entries(point, size) for point in a(list, saved["coefficients"])]
    require(len(points) == len(table), "the path has the wrong length")
    coefficients = partial(_spread_points, labels, points)
    return PathResults(
        labels, table.index.to_numpy(), lam, a(str, saved["stop_reason"]), coefficients, table.copy, family
    )


def _spread_points(labels: Labels, points: list[Entries]) -> Array:
    check_size(len(points), len(labels.flat_names), "the path")
    return np.array([point.spread(labels) for point in points])


def _write_table(table: pd.DataFrame) -> dict[str, Any]:
    return {name: plain(table[name].to_numpy()) for name in _TABLE}


def _read_table(saved: Any) -> pd.DataFrame:
    table = pd.DataFrame({key: [_read(shape, item) for item in a(list, saved[key])] for key, shape in _TABLE.items()})
    require(len(table) and (table["lam"] >= 0).all(), "a table is empty, or has a negative λ")
    return table


def _write_tuning(table: pd.DataFrame) -> dict[str, Any]:
    parameters = {name: plain(table.index.get_level_values(name).tolist()) for name in table.index.names if name}
    return {"parameters": parameters, "table": _write_table(table)}


def _read_tuning(saved: Any) -> pd.DataFrame:
    table, parameters = _read_table(saved["table"]), a(dict, saved["parameters"])
    levels = [pd.Index(numbers(column, len(table)), name=name) for name, column in parameters.items()]
    return table.set_index(levels) if levels else table


# What only reports and pictures need


def _write_report(fit: Fitted, points: list[Entries]) -> dict[str, Any]:
    """Most columns of a wide fit never leave 0, and nothing then needs their standard deviations."""
    report = {key: getattr(fit.facts, key) for key in _REPORT}
    report |= {key: value for key in _OPTIONAL_REPORT if (value := getattr(fit.facts, key)) is not None}
    is_used = fit.coefficients != 0
    for point in points:
        is_used.flat[point.positions] = True
    sd = [size if used else 0 for size, used in zip(report["sd"], columns_in(is_used), strict=True)]
    return report | {"sd": sd}


def _read_report(saved: Any, encoder: Encoder, outputs: int) -> Facts:
    shapes = _REPORT | {key: shape for key, shape in _OPTIONAL_REPORT.items() if key in saved}
    facts = Facts(**{key: shaped(shape, saved[key]) for key, shape in shapes.items()})
    # There is an sd for each column, so a short file cannot ask for a huge model.
    width, size = len(facts.sd), Coordinates(len(facts.sd), outputs).size
    require(getattr(encoder.layout, "width", width) == width, "the number of columns is wrong")
    require(len(encoder.columns) == width, "the number of columns is wrong")
    require(size <= MOST_COEFFICIENTS, "there are too many coefficients")
    require(facts.total_weight > 0, "the total weight is not positive")
    positions(facts.unpenalized, width)
    positions(facts.tied, size)
    lengths = list(map(len, facts.surface_lams))
    require(lengths == list(map(len, facts.surface_criteria)), "the surface has the wrong shape")
    require(all(len(row) == len(lengths) for row in facts.surface_values.values()), "the surface has the wrong shape")
    return facts
