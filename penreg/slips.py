"""Calls that can be fitted, but are seldom what was meant."""

import re

import numpy as np
from scipy.special import logsumexp, xlogy

from penreg.arrays import Array
from penreg.design import Design
from penreg.errors import DataWarning, warn
from penreg.families import Family
from penreg.families.parts import weighted_sd
from penreg.spec import Spec

LASSO_BY_DEFAULT = "No penalty was named, so this is the lasso. For none, write penalty='none'."

_LOGARITHM = re.compile("(?<![a-z])(log|ln)", re.IGNORECASE)
_WILDEST_SD = 5  # of a logarithm: typical rows' means would differ 20,000-fold
_EVIDENCE = 25  # in deviance over the dispersion


def check_lam(spec: Spec, lams: Array | float | None) -> None:
    if not spec.penalty.shrinks and lams is not None and np.any(lams):
        warn("lam has no effect without a penalty. Leave it out, or name one, as in penalty='ridge'.", DataWarning)


def offset_slips(design: Design, family: Family) -> tuple[str, ...]:
    """Warn of an offset that is given twice, or is an exposure without its logarithm, and return that as a note."""
    sample, names = design.sample, design.encoder.offset_names
    if len({"".join(name.split()) for name in names}) < len(names):
        warn(note := "The same offset is given twice, and so counts twice. Leave one of the two out.", DataWarning)
        return (note,)
    if design.encoder.exposure is not False:
        exposure = str(design.encoder.exposure)
        if any(name in (exposure, f"log({exposure})", f"np.log({exposure})") for name in names):
            warn(note := "The exposure is also given as an offset, and so counts twice. Leave that out.", DataWarning)
            return (note,)
        return ()
    is_named_log = design.encoder.offset is not True and all(map(_LOGARITHM.search, names))
    if sample.offset is None or is_named_log or not (family.has_log_link and family.domain.lower == 0):
        return ()
    rows = sample.condensed
    assert rows.offset is not None
    y, weights, offset = (values[rows.weights > 0] for values in (rows.y, rows.weights, rows.offset))
    is_wild = weighted_sd(offset, weights) > _WILDEST_SD and weights @ offset > 0
    if not (is_wild or (rows is sample and _logarithm_fits_better(y, weights, offset))):
        return ()
    name = names[0] if len(names) == 1 else "exposure"
    note = (
        "The offset looks like an exposure without its logarithm. It is added to the log of the mean, so give "
        f"log({name}) in its place, or use exposure=."
    )
    warn(note, DataWarning)
    return (note,)


def _logarithm_fits_better(y: Array, weights: Array, offset: Array) -> bool:
    """By Poisson's deviance without slopes. It takes less to convince of whole numbers or shares, as few logs are."""
    if offset.min() < 0 or y[offset == 0].any():
        return False
    y, weights, offset = (values[offset > 0] for values in (y, weights, offset))

    def deviance(eta: Array) -> float:
        shift = np.log(weights @ y) - logsumexp(eta, b=weights)
        return 2 * float(weights @ (xlogy(y, y) - y * (eta + shift)))

    # A second logarithm flattens a right offset, which must not pass for a gain.
    as_given, as_logarithm, without = deviance(offset), deviance(np.log(offset)), deviance(0 * offset)
    is_spread = weighted_sd(offset, weights) > 0.5 * np.average(offset, weights=weights)
    is_telling = offset.max() <= 1 or not (offset % 1).any() or (is_spread and as_given > 2 * as_logarithm)
    return is_telling and as_logarithm < without and as_given - as_logarithm > _EVIDENCE * as_logarithm / len(y)
