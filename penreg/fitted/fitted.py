"""A fit that came from a file, and so has no training data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.design.limits import check_size
from penreg.fitted.labels import Labels
from penreg.fitted.path import PathResults
from penreg.inference.sandwich import Covariance
from penreg.lazy import lazy
from penreg.results.results import Results
from penreg.sample import Array


class Entries(NamedTuple):
    """Some of the coefficients, by their flat positions in an array (outputs, p + 1)."""

    positions: Array
    values: Array

    def spread(self, labels: Labels, fill: float = 0.0) -> Array:
        whole = np.full((labels.outputs, len(labels.encoder.columns) + 1), fill)
        whole.flat[self.positions] = self.values
        return whole


class LoadedPath(PathResults):
    """The path as it was saved."""

    def __init__(self, labels: Labels, points: list[Entries], table: pd.DataFrame, stop_reason: str) -> None:
        self._labels, self._points = labels, points
        self.lam, self.table, self.stop_reason = table.index.to_numpy(copy=True), table, stop_reason

    @lazy
    def params(self) -> pd.DataFrame:
        labels = self._labels
        check_size(len(self), len(labels.flat_names), "the path")
        values = labels.flat(np.array([point.spread(labels) for point in self._points]))
        return pd.DataFrame(values, self.table.index, labels.flat_names, copy=False)


class LoadedResults(Results):
    """What `penreg.load` returns. It is given the attributes that `Results` would compute from the data."""

    def __init__(self, covariance: Covariance | None, **attributes: Any) -> None:
        self._kept_covariance = covariance
        vars(self).update(attributes)

    @lazy
    def _covariance(self) -> Covariance | None:
        if self._kept_covariance is None and np.isfinite(self._errors).any():
            raise ValueError(
                "This model's covariance was too large to save, so it has standard errors only. For contrasts and "
                "the errors of predictions, fit it again or keep it with pickle."
            )
        return self._kept_covariance

    @lazy
    def _centre(self) -> float:
        raise ValueError(
            "This model was saved without the columns' means, which which='risk' needs. Fit and save it again, or "
            "subtract a reference row's predict(which='linear') from the others' and exponentiate."
        )

    @property
    def _training(self) -> Any:
        raise ValueError(
            "This needs the training data, which a loaded model does not hold. It can predict(data), report and test. "
            "For fitted values, residuals, other fits, debiased() or bootstrap(), fit again or use pickle."
        )

    _design = _tuned = _model = _training
