"""The labelled facts at the head of a report."""

import math

from penreg.fitted import Fitted
from penreg.reports.tables import Number, Table, count, figure, short

_SOURCES = {"mle": "MLE", "cr": "CR", "pcr": "PCR"}
_LONGEST_FORMULA = 140


def title(fit: Fitted) -> str:
    return f"{'Refitted ' if fit.is_refit else 'Penalized ' if fit.facts.penalty else ''}{fit.family.title} Results"


def caption(fit: Fitted) -> str:
    """The formula, or as much of it as two lines hold."""
    formula = " ".join((fit.facts.formula or "").split())
    return formula if len(formula) <= _LONGEST_FORMULA else f"{formula[: _LONGEST_FORMULA - 4].rstrip()} ..."


def model_facts(fit: Fitted) -> list[tuple[str, str]]:
    """What was fitted, and how λ came about."""
    facts = fit.facts
    pairs = [("Dep. Variable", fit.labels.response.name), ("Family", fit.family.label)]
    if strata := fit.labels.encoder.layout.stratification:
        pairs.append(("Strata", f"{strata[0]} ({strata[1]:,})"))
    if offset := fit.labels.encoder.offset:
        pairs.append(("Offset", "given" if offset is True else str(offset)))
    if exposure := fit.labels.encoder.exposure:
        pairs.append(("Exposure", "given" if exposure is True else str(exposure)))
    pairs.append(("Penalty", facts.penalty or "none"))
    if facts.penalty is None:
        return pairs
    if facts.weights_source:
        pairs.append(("Penalty weights", _SOURCES.get(facts.weights_source, facts.weights_source)))
    for name, value in facts.parameters.items():
        if name in facts.surface_values and facts.criterion:
            pairs.append((name, f"{short(value)} (tuned)"))
        elif (name, value) != ("power", 1):
            pairs.append((name, short(value)))
    pairs.append(("Lambda", short(fit.lam)))
    return [*pairs, ("Chosen by", fit.chosen_by)] if fit.chosen_by else pairs


def row_facts(fit: Fitted) -> list[tuple[str, str]]:
    counts = {"No. Observations": fit.nobs, "No. Events": fit.facts.events, "No. Clusters": fit.facts.clusters}
    pairs: list[tuple[str, str]] = [(label, count(number)) for label, number in counts.items() if number is not None]
    return pairs + [("Total weight", degrees(fit.facts.total_weight))] * (fit.facts.total_weight != fit.nobs)


def size_facts(fit: Fitted) -> list[tuple[str, str]]:
    """How many rows there are, and how many columns are in use."""
    facts, selected, pairs = fit.facts, len(fit.selected), row_facts(fit)
    if facts.penalty:
        pairs.append(("Selected", f"{selected:,} of {len(facts.sd):,}"))
    if not facts.penalty or abs(fit.df_model - selected) > 1e-6:
        pairs.append(("Df Model", degrees(fit.df_model)))
    return pairs if facts.events is not None else [*pairs, ("Df Residuals", degrees(fit.df_resid))]


def fit_facts(fit: Fitted) -> list[tuple[str, str]]:
    """How well it fits."""
    if fit.family.is_quadratic:
        pairs = [("RSS", figure(fit.deviance, 5)), ("Null RSS", figure(fit.null_deviance, 5))]
        pairs += [("Residual std. error", figure(math.sqrt(fit.scale)))] * (fit.labels.outputs == 1)
    elif fit.family.is_smooth:
        pairs = [("Deviance", figure(fit.deviance, 5)), ("Null deviance", figure(fit.null_deviance, 5))]
    else:
        both = 2 * fit.facts.total_weight
        pairs = [("Mean loss", figure(fit.deviance / both)), ("Null mean loss", figure(fit.null_deviance / both))]
    if fit.family.estimates_dispersion and not fit.family.is_quadratic:
        pairs.append(("Dispersion", figure(fit.scale)))
    pairs += [(name, figure(value)) for name, value in fit.family.own_parameters.items()]
    if fit.facts.events is not None:
        pairs.append(("Concordance", figure(fit.concordance, 3)))
    return list(pairs)


def rsquared_facts(fit: Fitted, response: int | None = None) -> list[tuple[str, str]]:
    if response is None and fit.labels.outputs > 1:
        return []
    shares = {"R-squared": fit.rsquared[response or 0], "Adj. R-squared": fit.rsquared_adj[response or 0]}
    return [(label, Number(f"{share:z.4f}", share)) for label, share in shares.items() if math.isfinite(share)]


def response_tables(fit: Fitted) -> list[Table]:
    """How well each of several responses is fitted."""
    if not fit.labels.has_responses:
        return []
    facts = [
        [("Residual std. error", figure(math.sqrt(scale))), *rsquared_facts(fit, at)]
        for at, scale in enumerate(fit.scales)
    ]
    rows = [[str(name), *(value for _, value in pairs)] for name, pairs in zip(fit.labels.classes, facts, strict=True)]
    return [Table(["", *(label for label, _ in facts[0])], rows)]


def test_facts(fit: Fitted) -> list[tuple[str, str]]:
    """The F test of all slopes, where it takes no refit."""
    if fit.is_shrunk or math.isnan((test := fit.test_of_slopes).statistic):
        return []
    chance = Number(f"{test.p_value:.3g}" if test.p_value > 1e-300 else "<1e-300", test.p_value)
    return [("F-statistic", figure(test.statistic)), ("Prob (F-statistic)", chance)]


def validation_facts(fit: Fitted) -> list[tuple[str, str]]:
    """The error on held-out rows, if the fit's rule measured one."""
    facts = fit.facts
    if facts.held_out_error is None or facts.criterion is None:
        return []
    # It is a mean over the rows, where the deviance beside it is a sum.
    label = facts.criterion.replace("cross-validated", "CV").replace("loss", "mean loss")
    label = label.replace("deviance", "mse" if fit.family.is_quadratic else "mean deviance")
    pairs: list[tuple[str, str]] = [(label[0].upper() + label[1:], figure(facts.held_out_error))]
    return pairs if facts.held_out_se is None else [*pairs, ("CV std. error", figure(facts.held_out_se, 3))]


def likelihood_facts(fit: Fitted) -> list[tuple[str, str]]:
    numbers = {"Log-Likelihood": fit.llf, "AIC": fit.aic, "BIC": fit.bic}
    return [(label, figure(number, 5)) for label, number in numbers.items() if math.isfinite(number)]


def covariance(fit: Fitted) -> str:
    is_lqa = fit.facts.penalty is not None and not fit.is_refit and fit.facts.sandwich == "lqa"
    return covariance_name(fit.cov_type, *["kernel"] * (not fit.family.is_smooth), *["LQA"] * is_lqa)


def covariance_name(cov_type: str, *details: str) -> str:
    name, details = ("model-based", details) if cov_type == "nonrobust" else ("sandwich", (cov_type, *details))
    return f"{name} ({', '.join(details)})" if details else name


def degrees(value: float) -> Number:
    return count(round(value)) if math.isfinite(value) and abs(value - round(value)) < 1e-6 else figure(value)
