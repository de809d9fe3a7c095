"""Predictions for a Dask DataFrame, as a lazy series."""

from dataclasses import replace
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from penreg.partitioned.partitions import Partitions, check_frame, pieces_of


def predict_lazily(fit: Any, data: Any, which: str, offset: Any, times: Any) -> Any:
    """Apply `Results.predict` to each partition, once the result is computed."""
    check_frame(data)
    predictor = _Predictor(fit, which, times)
    meta = predictor(data._meta, None)
    if offset is None or np.isscalar(offset):
        return data.map_partitions(predictor, offset, meta=meta, enforce_metadata=False)
    # map_partitions would let Dask merge the series' partitions and not the frame's.
    Partitions(data).with_series("offset", offset)
    pieces = list(map(dask.delayed(predictor), pieces_of(data), pieces_of(offset)))
    with dask.config.set({"dataframe.convert-string": False}):  # labels keep their own type
        return dd.from_delayed(pieces, meta, data.divisions, verify_meta=False)


class _Predictor:
    """Holds a fit without its training data, which the workers have no use for."""

    def __init__(self, fit: Any, which: str, times: Any) -> None:
        self.fit, self.which, self.times = object.__new__(type(fit)), which, times
        self.fit.family, self.fit._coefficients = fit.family, fit._coefficients
        self.fit._labels = replace(fit._labels, response=replace(fit._labels.response, trials=None))
        if which == "risk":
            self.fit._centre = fit._centre
        if which == "survival":
            self.fit._baseline_hazard = fit._baseline_hazard

    def __call__(self, frame: pd.DataFrame, offset: Any) -> Any:
        if len(frame):
            return self.fit.predict(frame, self.which, offset, times=self.times)
        eta = np.empty((len(self.fit._coefficients), 0))
        return self.fit._predicted(self.which, self.times, eta, frame.index, np.empty(0, bool), np.empty(0, int))
