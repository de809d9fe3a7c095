"""What the tables by term share."""

from collections.abc import Mapping

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted, Trained, unshrunk
from penreg.reports.summary import selection_notes


def check_one_response(fit: Fitted, verb: str) -> None:
    if fit.labels.has_responses:
        raise ValueError(
            f"{verb} is not offered for several responses. Fit one alone, or test across them by wald_test()."
        )


def refit_for(fit: Fitted, verb: str, instead: str) -> Trained:
    """Return the fit without its penalty, if its deviance gives tests."""
    check_one_response(fit, verb)
    if not fit.family.has_deviance_tests:
        raise ValueError(
            f"{verb} needs a likelihood or a quasi-likelihood, and the {fit.family.name} loss is neither. {instead}"
        )
    return unshrunk(fit)


def untied(fit: Trained, verb: str) -> Trained:
    """Return a refit, if each of its coefficients can move alone."""
    if fit.model.face is not None:
        raise ValueError(
            f"{verb} is not offered for a fit whose slopes are tied. Use drop1() or wald_test(), or give the merged "
            "levels or summed columns to a fit with penalty='none'."
        )
    return fit


def terms_among(fit: Fitted, columns: Array) -> Mapping[str, Array]:
    """Each term that has any of the columns in this mask, with those."""
    terms = ((name, np.array(js, np.intp)) for name, js in fit.labels.encoder.terms.items())
    return {name: js[columns[js]] for name, js in terms if columns[js].any()}


def refit_notes(fit: Fitted) -> list[str]:
    """For numbers that come from a refit, and trust the family's variance."""
    notes = ["The selected columns were fitted again without the penalty."] * (fit.facts.penalty is not None)
    if fit.cov_type != "nonrobust":
        notes.append(f"This takes no account of cov_type={fit.cov_type!r}; wald_test_terms() does.")
    return notes + selection_notes(fit)
