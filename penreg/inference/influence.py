"""How much each row moves a fit, to first order, from J⁻¹ on the active set."""

import numpy as np

from penreg.arrays import Array
from penreg.solvers.inverses import Inverse
from penreg.solvers.local import LocalModel

_CHUNK_VALUES = 1 << 21


def standardized_moves(model: LocalModel, inverse: Inverse, pulls: Array | None) -> tuple[Array, Array]:
    """J⁻¹ x times each row's pull, over √diag J⁻¹, on the data's scale. Without `pulls`, the rows' own scores serve.

    Return the coordinates that it reaches, and a row for each of the data's.
    """
    problem, active, n = model.problem, model.active, model.problem.columns.n
    reached, matrix = problem.data_scale.matrix(active)
    step = max(_CHUNK_VALUES // len(active), 256)
    parts = (matrix[start : start + step].toarray() for start in range(0, len(reached), step))
    roots = np.sqrt(np.concatenate([np.einsum("ij,ji->i", part, inverse.times(part.T)) for part in parts]))
    out, step = np.empty((n, len(reached)), order="F"), n if pulls is None else step
    for rows in (slice(start, start + step) for start in range(0, n, step)):
        scores = (
            -model.row_scores(active, rows)
            if pulls is None
            else problem.columns.block(active, rows) * pulls[rows, None]
        )
        out[rows] = (matrix @ inverse.times(scores.T)).T / roots
    return reached, out
