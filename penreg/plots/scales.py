"""The scale on which coefficients are drawn."""

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted
from penreg.plots import style


def scales(fit: Fitted) -> tuple[Array, str]:
    """What each column's coefficients are multiplied by. Those that may merge must share it, or they would not meet."""
    sd = np.asarray(fit.facts.sd)
    if not (is_raw := fit.penalty.mergeable(len(sd), fit.labels.encoder.layout.factors)).any():
        return sd, style.STANDARDIZED
    return np.where(is_raw, sd > 0, sd), "Coefficient" + " (standardized, if not a level's)" * (not is_raw.all())
