"""Predictions for a Dask DataFrame, as a lazy series."""

from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.utils import make_meta

from penreg.design import NewRows
from penreg.fitted import Predictor
from penreg.partitioned.partitions import Partitions, check_frame, pieces_of


def predict_lazily(model: Predictor, data: Any, which: str, offset: Any, times: Any) -> Any:
    """Apply the model to each partition, once the result is computed."""
    check_frame(data)
    predictor = partial(_predict, model, which, times)
    meta = predictor(make_meta(data), None)
    if offset is None or np.isscalar(offset):
        return data.map_partitions(predictor, offset, meta=meta, enforce_metadata=False)
    # map_partitions would let Dask merge the series' partitions and not the frame's.
    Partitions(data).with_series("offset", offset)
    pieces = list(map(dask.delayed(predictor), pieces_of(data), pieces_of(offset)))
    with dask.config.set({"dataframe.convert-string": False}):  # labels keep their own type
        return dd.from_delayed(pieces, meta, data.divisions, verify_meta=False)


def _predict(model: Predictor, which: str, times: Any, frame: pd.DataFrame, offset: Any) -> Any:
    if len(frame):
        return model.predict(*model.linear(frame, offset), which, times)
    no_rows = NewRows(None, None, frame.index, np.empty(0, bool), None)
    return model.predict(no_rows, np.empty((len(model.coefficients), 0)), which, times)
