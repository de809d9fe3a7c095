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


def predict_lazily(model: Predictor, data: Any, which: str, times: Any, **offsets: Any) -> Any:
    """Apply the model to each partition, once the result is computed. `offsets` are the offset and the exposure."""
    check_frame(data)
    series = {name: given for name, given in offsets.items() if not (given is None or np.isscalar(given))}
    predictor = partial(_predict, model, which, times, offsets | dict.fromkeys(series), tuple(series))
    meta = predictor(make_meta(data))
    if not series:
        return data.map_partitions(predictor, meta=meta, enforce_metadata=False)
    # map_partitions would let Dask merge the series' partitions and not the frame's.
    for name, given in series.items():
        Partitions(data).with_series(name, given)
    pieces = list(map(dask.delayed(predictor), pieces_of(data), *map(pieces_of, series.values())))
    with dask.config.set({"dataframe.convert-string": False}):  # labels keep their own type
        return dd.from_delayed(pieces, meta, data.divisions, verify_meta=False)


def _predict(
    model: Predictor,
    which: str,
    times: Any,
    offsets: dict[str, Any],
    names: tuple[str, ...],
    frame: pd.DataFrame,
    *series: Any,
) -> Any:
    if len(frame):
        return model.predict(*model.linear(frame, **offsets | dict(zip(names, series, strict=True))), which, times)
    no_rows = NewRows(None, None, frame.index, np.empty(0, bool), None)
    return model.predict(no_rows, np.empty((len(model.coefficients), 0)), which, times)
