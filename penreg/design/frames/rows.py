"""The rows as the user gave them, and those that are kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.values import Value, any_in_row, examples, read_values
from penreg.errors import DataWarning, warn

_LOG_OF_A_COUNT = "for the logarithm of a count that can be 0, use log1p()"


@dataclass(frozen=True, eq=False)
class Rows:
    """`labels` is the data's own index, if it has one. `kept` holds positions, or is None for all."""

    n_given: int
    labels: pd.Index | None = None
    kept: Array | None = None
    incomplete: tuple[str, ...] = ()  # what had missing values, worst first
    n_incomplete: int = 0

    def __len__(self) -> int:
        return self.n_given if self.kept is None else len(self.kept)

    @cached_property
    def index(self) -> pd.Index:
        return self.take(pd.RangeIndex(self.n_given) if self.labels is None else self.labels)

    def check_any(self) -> None:
        if self.n_given == 0:
            raise ValueError("The data has no rows.")

    def take(self, values: Any) -> Any:
        return values if self.kept is None or values is None else values[self.kept]

    def first(self, mask: Array) -> str:
        """Name the first of the kept rows that `mask` marks."""
        (label,) = self.index[[np.argmax(any_in_row(mask))]].tolist()
        return f"row {label!r}"

    def align(self, values: Any, name: str) -> Any:
        """Return `values` in the order of the given rows: by index where both have one, else by position."""
        if self.labels is not None and isinstance(values, pd.Series | pd.DataFrame):
            if values.index.equals(self.labels):
                return values
            if values.index.is_unique and self.labels.isin(values.index).all():
                return values.reindex(self.labels)
            if len(values) == self.n_given:
                raise ValueError(
                    f"The index of {name} does not match the data's, so its rows cannot be aligned. "
                    "To match them by position, pass its .to_numpy()."
                )
        return values

    def read(self, values: Any, name: str) -> Value:
        """Return one value for each given row."""
        value = read_values(self.align(values, name), name)
        self.check_length(value, name)
        return value

    def check_length(self, values: Any, name: str) -> None:
        if len(values) != self.n_given:
            raise ValueError(
                f"{name} has length {len(values):,}, but the data has {self.n_given:,} rows. "
                "It needs one value for each row of the data as given, before any is dropped."
            )

    def complete(self, gaps: dict[str, Array], missing: str, chosen: Array | None = None) -> "Rows":
        """Return the `chosen` rows in which nothing is missing. `gaps` marks those of each thing that is used."""
        gaps = gaps if chosen is None else {name: mask & chosen for name, mask in gaps.items()}
        counts = {name: count for name, mask in gaps.items() if (count := np.count_nonzero(mask))}
        if not counts:
            return self if chosen is None else replace(self, kept=np.flatnonzero(chosen))
        worst = tuple(sorted(counts, key=lambda name: -counts[name]))
        dropped = np.logical_or.reduce([gaps[name] for name in worst])
        if missing == "raise":
            raise ValueError(
                f"Values are missing in {examples(worst)}, first in {self.first(dropped)}. "
                "Fill them in, or pass missing='drop' to leave those rows out."
            )
        if not len(kept := np.flatnonzero(~dropped if chosen is None else chosen & ~dropped)):
            raise ValueError(f"No rows are left: every row has a missing value, in {examples(worst)}.")
        return replace(self, kept=kept, incomplete=worst, n_incomplete=int(np.count_nonzero(dropped)))

    def report(self) -> tuple[str, ...]:
        """Return the note on dropped rows, and warn if they are most of the data."""
        if not (dropped := self.n_incomplete):
            return ()
        note = (
            f"Dropped {dropped:,} of {len(self) + dropped:,} rows with missing values in {examples(self.incomplete)}."
        )
        if dropped > len(self):
            warn(f"{note} That is over half: fill the values in, or leave those columns out.", DataWarning)
        return (note,)

    def check_finite(self, values: Array, name: str, advice: str = _LOG_OF_A_COUNT) -> None:
        """Raise an error if the kept rows' `values` hold ±inf."""
        if np.count_nonzero(infinite := np.isinf(values)):
            raise ValueError(
                f"{name} is infinite ({values[infinite][0]}) in {self.first(infinite)}. Correct that value or make it "
                f"NaN to drop the row; {advice}."
            )
