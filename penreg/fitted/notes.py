"""What a user must be told about a fit: the columns that took no part, and whatever did not converge."""

from collections.abc import Sequence

import numpy as np

from penreg.design import Design
from penreg.families.parts import Remark
from penreg.inference.sandwich import LEAST_RESIDUAL_DF
from penreg.selection.tuning import Tuned
from penreg.solvers.existence import diverges, runaway_columns
from penreg.solvers.local import LocalModel
from penreg.solvers.relaxed import lacks_refit

FAR_ROW = "One far row makes up most of the dispersion, and inflates the errors. resid_pearson shows which."


def listing(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def column_notes(design: Design, tuned: Tuned) -> list[str]:
    problem, columns, notes = tuned.model.problem, design.columns, []
    is_constant, is_filled = problem.sample.moments.sd == 0, problem.selected(tuned.model.track)
    constant = [columns[j] for j in np.flatnonzero(is_constant & ~is_filled) if j != problem.stand_in]
    if filled := [columns[j] for j in np.flatnonzero(is_constant & is_filled) if j != problem.stand_in]:
        notes.append(f"Without rows, so given a mean of the other levels: {listing(filled)}.")
    if problem.stand_in is not None:
        notes.append(f"The constant column {columns[problem.stand_in]} serves as the intercept, and is not penalized.")
    if constant:
        notes.append(f"Constant, so left at 0: {listing(constant)}.")
    if len(problem.aliased):
        notes.append(f"Aliased with earlier columns, so left at 0: {listing([columns[j] for j in problem.aliased])}.")
    if len(problem.uninformative):
        names = listing([columns[j] for j in problem.uninformative])
        notes.append(f"Constant among the rows that are compared, such as within strata, so left at 0: {names}.")
    if len(held := np.flatnonzero(problem.form.held(tuned.model.b) & ((tuned.model.b != 0) | problem.form.free))):
        names = listing([columns[j] for j in np.flatnonzero(problem.coordinates.columns(held))])
        notes.append(f"Held at a bound, so without a standard error and not counted in df: {names}.")
    return notes


def fit_remarks(design: Design, tuned: Tuned, model: LocalModel) -> list[Remark]:
    """What the rule, the weights and the family give cause to say."""
    problem = model.problem
    remarks = [Remark(tuned.rule.reason)] if tuned.is_chosen and tuned.rule.reason else []
    family, sample = problem.family, problem.sample
    if _is_cut_short(tuned) and problem.can_run_away:
        remarks.append(Remark(_last_fit(design, tuned)))
    if problem.spec.penalty.ties_slopes and not tuned.is_refit:
        remarks += _on_differences(design, tuned)
    if lacks_refit(problem, model.lam):
        remarks.append(Remark("The selected columns have no finite and unique refit, so this is the lasso's own fit."))
    if family.has_dispersion and not family.estimates_dispersion and abs(sample.total_weight - 1) < 1e-6:
        remarks.append(
            Remark(
                f"The weights sum to 1, so the {sample.n:,} rows count as one observation in BIC and in model-based "
                "standard errors. If they are relative weights, divide them by their mean.",
                warns=True,
            )
        )
    return remarks + family.remarks(model.total_over_copies, problem.spec.cov_type)


def _on_differences(design: Design, tuned: Tuned) -> list[Remark]:
    problem, (mean, sd) = tuned.best.path.problem, design.sample.moments
    if not problem.form.penalized.any() and problem.factors.any():
        text = "Nothing is penalized, since every difference has an unpenalized or constant column in it."
        return [Remark(text, warns=True)]
    is_one_row = np.isclose(sd**2, mean**2 * (design.sample.n - 1), atol=0)
    if tuned.is_chosen and tuned.rule.holds_out and not design.factors and is_one_row.mean() > 0.5:
        text = "Most columns are 0 in all rows but one, so a fit to the other rows cannot judge them. Give lam."
        return [Remark(text, warns=True)]
    return []


def _is_cut_short(tuned: Tuned) -> bool:
    """Whether the rule chose the last fit before a concave path broke off, and so might have gone on."""
    path = tuned.best.path
    return bool(path.ran_away and tuned.is_chosen and tuned.lam == path.track.lams[-1])


def _last_fit(design: Design, tuned: Tuned) -> str:
    path, advice = tuned.best.path, "The lasso would go further"
    if (pilots := path.problem.pilots).limit_of_loss() is not None:
        runaway = runaway_columns(pilots.model("mle"))
        if 0 < runaway.sum() < len(runaway):
            advice += f", and so would a fit without {listing([design.columns[j] for j in np.flatnonzero(runaway)])}"
    return (
        f"This is the last fit of the path: {path.stop_reason}. Columns may be shrunk or left out for that reason "
        f"alone. {advice}."
    )


def missing_errors(names: Sequence[str], df_resid: float, scale: float) -> str:
    """Why these selected coefficients have no standard error."""
    if not df_resid >= LEAST_RESIDUAL_DF:
        return "There are no standard errors, since the fit has as many parameters as rows."
    if scale == np.inf:
        return f"There are no standard errors, since the dispersion is infinite. {FAR_ROW}"
    return (
        f"There are no standard errors for {listing(names)}: the "
        "selected columns are collinear, or a few rows decide their coefficients. Drop redundant columns, or use a "
        "penalty with a ridge term, such as 'enet'. With a row of leverage 1, use cov_type='HC1' for 'HC2' or 'HC3'."
    )


def convergence_troubles(tuned: Tuned) -> list[str]:
    """A sentence for each way in which the numbers fall short."""
    model, troubles = tuned.model, []
    advice = f"Raise max_iter (now {tuned.spec.max_iter:,}), or check the link and the data for extreme values."
    if model.is_at_edge():
        verdict = "is the best within it" if model.track.converged[0] else "stopped short of its optimum there"
        troubles.append(
            f"Some means lie at the edge of the family's range. The fit {verdict}, and its standard errors do not have "
            "their usual meaning. Use bootstrap(), or a link that stays inside the range, such as the family's default."
        )
    elif diverges(model):
        troubles.append(
            f"The fit has no finite solution, since {model.problem.family.runaway_cause}: some coefficients grow "
            "without limit, and their standard errors mean nothing. Penalize those columns, or drop them."
        )
    elif not model.track.converged[0]:
        troubles.append(f"The fit did not converge: its optimality is {model.track.optimality[0]:.1e}. {advice}")
    if _is_cut_short(tuned) and not model.problem.can_run_away:
        troubles.append(
            "The rule chose the last fit before the rescaled penalty lost its stable solution, so the coefficients "
            "may be shrunk far too much. Give the penalty rescale=False, or use the family's log link or the lasso."
        )
    failed = sum(int((~candidate.path.track.converged).sum()) for candidate in tuned.candidates)
    total = sum(candidate.path.track.size for candidate in tuned.candidates)
    if failed and not (total == 1 and troubles):
        troubles.append(f"The path did not converge at {failed} of {total} values of lambda; see path.table. {advice}")
    elif failed := sum(int((~candidate.scores.converged).sum()) for candidate in tuned.candidates):
        troubles.append(f"The refits behind {tuned.rule.name} did not converge at {failed} values of lambda. {advice}")
    return troubles
