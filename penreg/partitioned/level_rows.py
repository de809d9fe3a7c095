"""A few of the data's own rows that show every level, so that levels are found and sorted as they are in memory."""

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

from penreg.arrays import Array
from penreg.design.frames.values import Value, as_factor

MOST_LEVELS = 10_000


def showing_levels(value: Value, name: str) -> Array:
    """The positions of the first and the last row of each level."""
    codes = as_factor(value).codes
    first, last = (np.flatnonzero(~pd.Series(codes).duplicated(keep).to_numpy()) for keep in ("first", "last"))
    if len(first) > MOST_LEVELS:
        raise ValueError(
            f"{name} has over {MOST_LEVELS:,} different values, and a fit to a Dask DataFrame takes a few thousand "
            "columns at most. Leave it out, or merge its rare levels."
        )
    return np.union1d(first, last)


def stack(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Join rows as Dask itself would, which unites the categories."""
    return concat([first, second], uniform=True, ignore_order=False)
