"""All that it takes to predict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design import Design, NewRows
from penreg.errors import match_option
from penreg.families import Family
from penreg.families.coordinates import intercepts_of, slopes_of
from penreg.families.parts import Baseline
from penreg.fitted.labels import Labels
from penreg.hints import (
    Labelled,
)
from penreg.sample import with_offset


@dataclass(frozen=True, eq=False)
class Predictor:
    """It holds no training data. `coefficients` are on the data's scale, and `baseline` is a survival model's."""

    family: Family
    labels: Labels
    coefficients: Array
    baseline: Baseline | None

    def check(self, which: str, times: Any) -> str:
        """Return the kind of prediction that `which` names, if this model has it."""
        which, name = prediction_kind(which), self.family.name
        if which == "class" and not self.family.classifies:
            raise ValueError(f"which='class' needs a family of classes, and {name} is not one.")
        if (which == "survival" or times is not None) and (which != "survival" or self.baseline is None):
            raise ValueError("Survival curves need family='cox', and times goes with which='survival'.")
        if which == "risk" and self.baseline is None:
            raise ValueError(f"which='risk' needs family='cox'. For {name}, use which='mean'.")
        return which

    def linear(self, data: Any, offset: Any, exposure: Any = None) -> tuple[NewRows, Array]:
        """Return the rows of new data, and their η."""
        rows = rows_to_predict(self.family, self.labels, None, data, offset, exposure)
        return rows, self.eta(rows)

    def eta(self, rows: NewRows) -> Array:
        return with_offset((rows.X @ slopes_of(self.coefficients).T + intercepts_of(self.coefficients)).T, rows.offset)

    def predict(self, rows: NewRows, eta: Array, which: str, times: Any = None) -> Labelled:
        """Return the predictions of a kind that has passed `check`, on the rows' index."""
        if which == "class":
            classes = pd.Series(self.labels.classes[self.family.classify(eta)], rows.index, name=None)
            return classes.where(~rows.missing) if rows.missing.any() else classes
        if which == "survival" and self.baseline:
            return _survival(self.baseline, rows, eta[0], times)
        if which == "risk" and self.baseline:
            eta = eta - centre_of(self.baseline)
        eta = np.where(rows.missing, np.nan, eta)
        if which != "linear":
            self.family.check_means(eta)
        return self.labels.by_output(
            eta[: self.labels.outputs] if which == "linear" else self.family.mean(eta), rows.index
        )


def prediction_kind(which: str) -> str:
    return match_option("which", which, ("mean", "linear", "class", "risk", "survival"))


def rows_to_predict(
    family: Family, labels: Labels, design: Design | None, data: Any, offset: Any, exposure: Any
) -> NewRows:
    """Those of new data, or else of the training data's `design`."""
    if data is not None:
        family.check_exposure(exposure)
        return labels.encoder.encode(data, offset, exposure)
    if offset is not None or exposure is not None:
        name = "exposure" if offset is None else "offset"
        raise ValueError(f"{name} goes with new data. The training rows keep the {name} that they were fitted with.")
    if design is None:
        raise ValueError("This needs the training data, which a loaded model does not hold. Pass the rows as data=.")
    return design.training_rows()


def centre_of(baseline: Baseline) -> float:
    if baseline.centre is None:
        raise ValueError(
            "This model was saved without the columns' means, which which='risk' needs. Fit and save it again, or "
            "subtract a reference row's predict(which='linear') from the others' and exponentiate."
        )
    return baseline.centre


def _survival(baseline: Baseline, rows: NewRows, eta: Array, times: Any) -> pd.DataFrame:
    try:
        times = np.unique(baseline.times) if times is None else np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or np.isnan(times).any():
        raise ValueError("times must be a number or a list of numbers, with none missing.")
    curves = baseline.survival(eta, np.zeros(len(eta), int) if rows.stratum is None else rows.stratum, times)
    return pd.DataFrame(np.where(rows.missing[:, None], np.nan, curves), rows.index, pd.Index(times, name="time"))
