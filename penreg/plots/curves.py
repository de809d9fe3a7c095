"""The coefficients along the path."""

from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.fitted import Fitted
from penreg.plots import style
from penreg.plots.scales import scales
from penreg.reports.escaping import for_plot

_LINE_INCHES = 1.55 * style.SMALL / 72
_LEADER_INCHES = 0.28
_MOST_NAMES = 18
_NAMES_IN_A_CROWD = 12


def plot_path(fit: Fitted, ax: Any) -> Any:
    """A curve for each coefficient that ever leaves 0. The leading ones are coloured and named, and the rest grey."""
    ax, labels, lams = style.axes(ax), fit.labels, fit.path.lam
    from matplotlib.collections import LineCollection

    sd, unit = scales(fit)
    is_slope = labels.coordinates.split(labels.positions[0])[1] < len(sd)
    slopes = fit.path.params.to_numpy().reshape(len(lams), labels.outputs, -1)[:, :, is_slope]
    sizes = np.abs(slopes * sd).max(axis=(1, 2), initial=0)
    end = _legible_end(lams, sizes, fit.lam)
    beyond = f"\nThe path goes on to λ = {lams[-1]:.2g}, and to a size of {sizes.max():.3g}." * (end < len(lams))
    lams, slopes = lams[:end], slopes[:end]
    is_nonzero = slopes != 0
    outputs, js = np.nonzero(is_nonzero.any(axis=0) & (sd > 0))
    curves = (slopes[:, outputs, js] * sd[js]).T
    named = _leading(ax, np.abs(fit.coefficients[outputs, js]) * sd[js], np.abs(curves).max(axis=1))
    names = [_name(fit, output, j) for output, j in zip(outputs[named], js[named], strict=True)]
    turns = outputs[named] if labels.outputs > 1 else range(len(named))
    colours = [style.COLOURS[turn % len(style.COLOURS)] for turn in turns]

    style.lam_axis(ax, np.append(lams, fit.lam))
    _make_room(ax, names)
    is_stepped = not fit.family.is_smooth and fit.path.lam[-1] == 0  # the exact path of a piecewise-linear loss
    x, y = _steps(lams, curves) if is_stepped else _filled_in(ax, lams, curves)
    ax.plot([x[0], x[-1]], [0, 0], color=style.MUTED, linewidth=0.8)
    others = np.delete(y, named, axis=0)
    if len(x) == 1:
        ax.plot(np.repeat(x, len(others)), others[:, 0], "o", color=style.FAINT, markersize=3)
    elif len(others):
        segments = np.stack(np.broadcast_arrays(x, others), axis=-1)
        ax.add_collection(LineCollection(list(segments), colors=style.FAINT, linewidths=0.6, rasterized=len(y) > 500))
    for values, name, colour in zip(y[named], names, colours, strict=True):
        ax.plot(x, values, color=colour, linewidth=1.6, marker="o" if len(x) == 1 else "", label=name, zorder=3)
    _set_height(ax, curves)
    _write_names(ax, x[-1], y[named, -1], names, colours)

    ax.axvline(fit.lam, color=style.INK, linestyle="--", linewidth=1, zorder=4)
    style.size_axis(ax, lams, is_nonzero.any(axis=1).sum(axis=1), fit.lam)
    ax.set_ylabel(unit)
    how = f", chosen by {for_plot(fit.chosen_by)}" if fit.chosen_by else ""
    crowd = f"\nNamed: the {len(named)} largest there, of {len(curves):,} curves." * (len(named) < len(curves))
    style.remark(ax, f"Dashed: λ = {fit.lam:.4g}{how}.{crowd}{beyond}")
    return ax


def _legible_end(lams: Array, sizes: Array, lam: float) -> int:
    """How many points to draw. An end that overfits would flatten all that happens near the chosen λ."""
    near = sizes[lams >= lam / 3].max(initial=0)
    return int(np.argmax(sizes > 2 * near)) if 0 < 4 * near < sizes.max() else len(lams)


def _name(fit: Fitted, output: int, j: int) -> str:
    labels = fit.labels
    if labels.outputs == 1:
        return for_plot(labels.encoder.columns[j], 26)
    return f"{for_plot(labels.encoder.columns[j], 20)} ({for_plot(labels.classes[output], 12)})"


def _leading(ax: Any, now: Array, ever: Array) -> Array:
    """The curves to name: all if there is room, or else the largest in this fit, and then on the whole path."""
    room = min(max(int(style.inches(ax)[1] / _LINE_INCHES), 1), _MOST_NAMES)
    order = np.lexsort((-ever, -now))
    return order if len(order) <= room else order[: min(room, _NAMES_IN_A_CROWD)]


def _make_room(ax: Any, names: list[str]) -> None:
    """Carry the axis on past the path's end, so that the names stay within the axes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=style.SMALL)
    points = max((text_to_path.get_text_width_height_descent(name, font, False)[0] for name in names), default=0)
    part = min((_LEADER_INCHES + points / 72) / style.inches(ax)[0], 0.5)
    scale, limits = ax.xaxis.get_transform(), ax.get_xlim()
    start, end = scale.transform(np.array(limits))
    ax.set_xlim(limits[0], scale.inverted().transform(np.array([start + (end - start) / (1 - part)]))[0])
    ax.spines["bottom"].set_bounds(*limits)


def _steps(lams: Array, curves: Array) -> tuple[Array, Array]:
    """Each knot's solution holds up to the knot before it."""
    return np.repeat(lams, 2)[:-1], np.repeat(curves, 2, axis=1)[:, 1:]


def _filled_in(ax: Any, lams: Array, curves: Array) -> tuple[Array, Array]:
    """Between knots a path is straight in λ, which is not straight on this axis. So wide gaps get more points."""
    pieces = np.ceil(np.diff(style.fractions(ax, lams)) / 0.012).astype(int).clip(1)
    if not (pieces > 1).any():
        return lams, curves
    scale, gaps = ax.xaxis.get_transform(), np.repeat(np.arange(len(pieces)), pieces)
    places, steps = scale.transform(lams), np.concatenate([np.arange(size) / size for size in pieces])
    x = np.where(steps, scale.inverted().transform(places[gaps] + steps * np.diff(places)[gaps]), lams[gaps])
    way = np.divide(x - lams[gaps], np.diff(lams)[gaps], out=np.zeros(len(x)), where=steps > 0)
    y = curves[:, gaps] + way * np.diff(curves, axis=1)[:, gaps]
    return np.append(x, lams[-1]), np.column_stack([y, curves[:, -1]])


def _set_height(ax: Any, curves: Array) -> None:
    low, high = curves.min(initial=0), curves.max(initial=0)
    margin = 0.05 * (high - low) or 1.0
    ax.set_ylim(low - margin, high + margin)


def _write_names(ax: Any, lam: float, ends: Array, names: list[str], colours: list[str]) -> None:
    (width, height), (low, high) = style.inches(ax), ax.get_ylim()
    x = style.fractions(ax, np.array([lam]))[0] + _LEADER_INCHES / width
    heights = spread((ends - low) / (high - low), _LINE_INCHES / height)
    for end, y, name, colour in zip(ends, heights, names, colours, strict=True):
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "linestyle": ":", "relpos": (0, 0.5)}
        options = {"color": colour, "size": style.SMALL, "va": "center", "arrowprops": leader | {"patchA": None}}
        ax.annotate(name, (lam, end), (x, y), textcoords="axes fraction", **options)


def spread(places: Array, gap: float) -> Array:
    """The places between 0 and 1 that are nearest to these, in least squares, and at least `gap` apart."""
    from scipy.optimize import isotonic_regression

    if not len(places):
        return places
    order, steps = np.argsort(places, kind="stable"), gap * np.arange(len(places))
    moved = np.empty(len(places))
    moved[order] = isotonic_regression(places[order] - steps).x.clip(gap / 2, 1 - gap / 2 - steps[-1]) + steps
    return moved
