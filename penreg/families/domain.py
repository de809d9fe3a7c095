"""What a family asks of its response."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from penreg.arrays import Array


@dataclass(frozen=True)
class Domain:
    """The values that a response may take. `design` checks the user's response against it, and encodes it.

    ============  ==========================================================================
    kind          encoded as
    ============  ==========================================================================
    number        one float a row, from `lower` to `upper`; `strict` excludes both ends
    proportion    one float a row within [0, 1], from labels, proportions or `cbind` counts
    binary        0.0 or 1.0, from two labels
    classes       a row of 0/1 indicators, one column a class
    ordered       the same, with the classes in their order
    survival      the columns start (-inf if none), stop, status (0/1) and stratum (0, 1, …)
    ============  ==========================================================================

    With frequency weights, survival has a fifth column: the weight of one copy. Efron's rule counts the copies as ties.
    """

    kind: Literal["number", "proportion", "binary", "classes", "ordered", "survival"] = "number"
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    takes_several: bool = False  # numbers may also have a column for each of several responses
    follows_labels: bool = False  # the kind is binary for two labels, and classes for more

    @property
    def has_classes(self) -> bool:
        """Whether the response has a column for each class."""
        return self.kind in ("classes", "ordered")

    @property
    def is_ordered(self) -> bool:
        return self.kind == "ordered"

    @property
    def implies_intercept(self) -> bool:
        """Whether a baseline hazard or thresholds stand in the intercept's place, whatever the formula says."""
        return self.kind in ("ordered", "survival")

    @property
    def is_survival(self) -> bool:
        return self.kind == "survival"

    @property
    def is_binary(self) -> bool:
        return self.kind == "binary"

    @property
    def takes_numbers(self) -> bool:
        """Whether the response may be measurements or proportions, one a row."""
        return self.kind in ("number", "proportion")

    def for_labels(self, count: int) -> "Domain":
        return Domain("classes" if count > 2 else "binary") if self.follows_labels and count else self

    def outcome_codes(self, y: Array) -> Array | None:
        """What folds are stratified by: the class, or whether there was an event."""
        if self.kind == "number":
            return None
        return y.argmax(axis=1) if self.has_classes else (y[:, 2] if self.is_survival else y > 0.5).astype(np.intp)

    def count_outcomes(self, y: Array) -> int:
        """How many of the outcomes that a fit cannot do without occur: classes, an event, or a count above 0."""
        if self.kind == "number":
            return int(self.lower == 0 and y.any())
        outcomes = y if self.has_classes else y[:, 2] if self.is_survival else np.column_stack([y, 1 - y])
        return int(np.count_nonzero(outcomes.any(axis=0)))
