"""The criterion that chose the fit: along λ, and over a second parameter too."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted
from penreg.plots import style
from penreg.reports import figure
from penreg.reports.escaping import for_plot

_MOST_ROW_NAMES = 15
_FEW_UNITS, _FEW_PERCENT = 60, 0.2  # a range that is always shown whole: of an information criterion, and of another


def plot_criterion(fit: Fitted, ax: Any) -> Any:
    """The criterion with its standard errors, if it has any, and the values of λ that it picks."""
    name, facts, lams, table = _criterion_name(fit), fit.facts, fit.path.lam, fit.path.table
    values, errors = (_finite(table[column].to_numpy(float)) for column in ("criterion", "criterion_se"))
    ax = style.axes(ax)
    style.lam_axis(ax, np.append(lams, fit.lam))
    has_errors = np.isfinite(errors).any()
    if has_errors:
        ax.errorbar(lams, values, errors, fmt="none", ecolor="#a9bfd6", elinewidth=1, capsize=1.5, zorder=1)
    ax.plot(lams, values, "o-", color=style.BLUE, markersize=3, linewidth=0.8)
    _mark_choices(ax, fit)
    _leave_out_the_worst(ax, values, np.nan_to_num(errors), facts.maximizes, "IC" in name)
    style.size_axis(ax, lams, table["selected"].to_numpy(), fit.lam)
    ax.set_ylabel(name + " ± 1 SE" * bool(has_errors))
    style.legend(ax, loc="best")
    return ax


def _mark_choices(ax: Any, fit: Fitted) -> None:
    facts = fit.facts
    for label, lam, dashes in (("Best", facts.best_lam, "--"), ("Within 1 SE", facts.one_se_lam, ":")):
        if lam is not None:
            text = f"{label}: λ = {lam:.4g}" + " (this fit)" * (lam == fit.lam)
            ax.axvline(lam, color=style.RED, linestyle=dashes, linewidth=1.3, label=text)
    if fit.lam not in (facts.best_lam, facts.one_se_lam):
        ax.axvline(fit.lam, color=style.INK, linewidth=1, label=f"This fit: λ = {fit.lam:.4g}")


def _criterion_name(fit: Fitted) -> str:
    if (name := fit.facts.criterion) is None:
        raise ValueError(
            "No criterion chose this fit's λ, so there is none to draw. Fit a penalized model without lam and "
            "select='none', or score this path with reselect('cv')."
        )
    return for_plot(name[0].upper() + name[1:], 48)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _leave_out_the_worst(ax: Any, values: Array, errors: Array, maximizes: bool, counts_likelihood: bool) -> None:
    """Overfitted models can be so bad that the minimum would look flat beside them."""
    sign = -1 if maximizes else 1
    badness, errors = sign * values[np.isfinite(values)], errors[np.isfinite(values)]
    best = badness.argmin()
    span = max(badness[0] - badness[best], 2 * errors[best], np.quantile(badness, 0.3) - badness[best])
    few_units = _FEW_UNITS if counts_likelihood else _FEW_PERCENT * abs(badness[best])
    span = max(span, few_units / 4)
    if 0 < 4 * span < badness.max() - badness[best]:
        low, high = badness[best] - errors[best] - 0.15 * span, badness[best] + 3 * span
        ax.set_ylim(sorted([sign * low, sign * high]))
        style.remark(ax, f"{np.count_nonzero(badness > high)} worse values lie off the scale.")


def plot_surface(fit: Fitted, ax: Any) -> Any:
    """A band of colour for each value of the second parameters, along that value's own grid of λ."""
    facts = fit.facts
    if not facts.surface_values:
        raise ValueError(
            "The surface needs a second parameter that was tuned with λ, as in penalty='l1linf' or "
            "ElasticNet(l1_ratio=[0.1, 0.5, 1]). For λ alone, use plot('criterion')."
        )
    name, ax = _criterion_name(fit), style.axes(ax)
    settings = list(zip(*facts.surface_values.values(), strict=True))
    order = sorted(range(len(settings)), key=settings.__getitem__)
    grids = [np.array(facts.surface_lams[at]) for at in order]
    criteria = [np.array(facts.surface_criteria[at], float) for at in order]
    style.lam_axis(ax, np.concatenate([*grids, [fit.lam]]))

    colouring, ridge = _colouring(np.concatenate(criteria), facts.maximizes), []
    for row, (lams, values) in enumerate(zip(grids, criteria, strict=True)):
        mesh = ax.pcolormesh(_edges(ax, lams), [row - 0.5, row + 0.5], values[None], rasterized=True, **colouring)
        if np.isfinite(values).any():
            ridge.append((lams[np.nanargmax(values) if facts.maximizes else np.nanargmin(values)], row))
    ax.plot(
        *np.transpose(ridge), "o", color="white", markeredgecolor=style.INK, markersize=4.5, label="Best in its row"
    )
    chosen = tuple(facts.parameters[parameter] for parameter in facts.surface_values)
    words = ", ".join(f"{parameter} = {facts.parameters[parameter]:.3g}" for parameter in facts.surface_values)
    star = {"color": style.RED, "markeredgecolor": "white", "markersize": 15, "clip_on": False}
    ax.plot(fit.lam, order.index(settings.index(chosen)), "*", label=f"This fit: λ = {fit.lam:.4g}, {words}", **star)

    rows = range(0, len(order), -(-len(order) // _MOST_ROW_NAMES))
    ax.set_yticks(rows, [", ".join(f"{value:.3g}" for value in settings[order[row]]) for row in rows])
    ax.set(ylim=(-0.5, len(order) - 0.5), ylabel=", ".join(facts.surface_values))
    _colour_bar(ax, mesh, name, facts.maximizes)
    style.legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    return ax


def _colouring(values: Array, maximizes: bool) -> dict[str, Any]:
    """The best values are the brightest, and get most of the colours."""
    from matplotlib.colors import FuncNorm

    sign = -1 if maximizes else 1
    best, poor = sign * np.nanquantile(sign * values, [0, 0.85])
    span = (poor - best) or sign * (1e-3 * abs(best) or 1.0)

    def forward(value: Array) -> Array:
        way = (value - best) / span
        return np.asarray(sign * np.sign(way) * np.sqrt(np.abs(way)))

    def backward(shade: Array) -> Array:
        return np.asarray(best + span * sign * shade * np.abs(shade))

    return {"norm": FuncNorm((forward, backward), *sorted([best, best + span])), "cmap": "viridis" + "_r" * (sign > 0)}


def _colour_bar(ax: Any, mesh: Any, name: str, maximizes: bool) -> None:
    ticks = np.asarray(mesh.norm.inverse(np.linspace(0, 1, 5)))
    digits = int(np.clip(np.log10(np.abs(ticks).max() / np.diff(ticks).min()) + 2, 3, 8))
    bar = ax.figure.colorbar(mesh, ax=ax, label=name, extend="min" if maximizes else "max")
    bar.set_ticks(ticks, labels=[figure(tick, digits) for tick in ticks])
    bar.outline.set_visible(False)


def _edges(ax: Any, lams: Array) -> Array:
    """The bounds of each λ's cell, halfway to its neighbours on the axis."""
    scale = ax.xaxis.get_transform()
    places = scale.transform(lams)
    margin = np.diff(scale.transform(np.array(ax.get_xlim())))[0] * (0.005 if len(lams) > 1 else 0.05)
    edges = np.concatenate([places[:1] - margin, (places[1:] + places[:-1]) / 2, places[-1:] + margin])
    return np.asarray(scale.inverted().transform(edges))
