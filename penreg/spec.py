"""Everything that was asked of a fit, checked and in numbers."""

from dataclasses import dataclass, field, replace
from typing import Any

from penreg.arrays import Array
from penreg.families import Family
from penreg.parallel import Workers
from penreg.penalties import Penalty


@dataclass(frozen=True, eq=False)
class Spec:
    """`factors` and `bounds` have an entry for each column. A factor of 0 leaves it unpenalized, and inf keeps it out.

    `lams` is the user's own grid, largest first, or None for the automatic one.
    """

    family: Family
    penalty: Penalty
    factors: Array
    intercept: bool = True
    bounds: tuple[Array, Array] | None = None
    standardize: bool = True
    lams: Array | None = None
    n_lam: int = 100
    lam_min_ratio: float | None = None
    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int = 10_000
    cov_type: str = "nonrobust"
    sandwich: str = "delta"
    seed: int = 0
    workers: Workers = field(default_factory=Workers)

    def but(self, **changes: Any) -> "Spec":
        return replace(self, **changes)
