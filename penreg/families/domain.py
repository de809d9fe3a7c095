"""What a family asks of its response."""

import math
from dataclasses import dataclass
from typing import Literal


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
    survival      the columns start (-inf if none), stop, status (0/1) and stratum (0, 1, …)
    ============  ==========================================================================
    """

    kind: Literal["number", "proportion", "binary", "classes", "survival"] = "number"
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False

    @property
    def has_classes(self) -> bool:
        """Whether the response has a column for each class."""
        return self.kind == "classes"

    @property
    def is_survival(self) -> bool:
        return self.kind == "survival"
