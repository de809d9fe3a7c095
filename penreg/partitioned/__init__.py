"""Rows that stay in the partitions of a Dask DataFrame, as one more source of sums for the same engine.

    partitions ─► reading ─► sample ─► problem ─► solver, local, folds
    (a pass)      (arrays)   (moments)  (sums)     (what the engine asks for)

`design` and `states` learn the formula from all partitions. `solver`, `local` and `folds` register themselves with the
engine when they are imported.
"""

from penreg.partitioned import folds, local, solver
from penreg.partitioned.design import from_partitions
from penreg.partitioned.problem import check_offered

__all__ = ["check_offered", "folds", "from_partitions", "local", "solver"]
