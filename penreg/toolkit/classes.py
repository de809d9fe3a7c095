"""Observed classes against predicted ones."""

import numpy as np
import pandas as pd

from penreg.errors import check_number
from penreg.fitted import Fitted, with_rows


def pred_table(given: Fitted, threshold: float) -> pd.DataFrame:
    """See `Results.pred_table`."""
    family, threshold = given.family, check_number("threshold", threshold, 0, 1)
    if not family.classifies:
        raise ValueError(
            f"pred_table() needs a family of classes, and {family.name} is not one. See plot('residuals')."
        )
    has_threshold = family.is_smooth and not family.domain.has_classes
    if threshold != 0.5 and not has_threshold:
        raise ValueError(
            f"threshold needs one probability a row, and {family.name} predicts the likeliest class. Leave it out."
        )
    fit = with_rows(given)
    y, classes = fit.sample.y, fit.labels.classes
    predicted = family.mean(fit.eta)[0] > threshold if has_threshold else family.classify(fit.eta)
    shares = y.T if y.ndim == 2 else (1 - y, y)
    sums = np.array([np.bincount(predicted, fit.sample.weights * share, len(classes)) for share in shares])
    sums = np.rint(sums).astype(np.int64) if np.allclose(sums, np.rint(sums), rtol=1e-12, atol=1e-9) else sums
    return pd.DataFrame(sums, classes.rename("observed"), classes.rename("predicted"))
