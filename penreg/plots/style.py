"""What all the pictures share: their axes, colours and the scale of λ."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.fitted.labels import Labels
from penreg.reports.escaping import for_plot

INK, MUTED, FAINT = "#222222", "#666666", "#cccccc"
BLUE, RED = "#1f66a8", "#c8402f"
# Dark enough to write a name in.
COLOURS = (BLUE, "#d9730d", "#1b8a5a", RED, "#7b52ab", "#8c5a3c", "#c2509a", "#1598a8", "#8a8a1a", "#44506b")
SMALL = 8.5
STANDARDIZED = "Standardized coefficient"


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'Pictures need matplotlib, which comes with the extra "plot". In penreg\'s checkout, run '
            '`pip install ".[plot]"`, or just `pip install matplotlib`.'
        ) from error
    return pyplot


def panels(given: Any, count: int, size: tuple[float, float]) -> Array:
    """So many of the user's axes, or of a new figure that has each of this size."""
    if given is None:
        across = int(np.ceil(np.sqrt(count))) if count > 3 else count
        down = -(-count // across)
        figure = _pyplot().figure(figsize=(max(size[0] * across, 5), size[1] * down + 0.3), layout="constrained")
        given = [figure.add_subplot(down, across, at + 1) for at in range(count)]
    elif np.size(given) < count:
        raise ValueError(
            f"This picture needs {count} axes, and ax has {np.size(given)}. Leave ax out for a new figure."
        )
    found = np.array([axes(ax) for ax in np.ravel(given)[:count]], object)
    for ax in found:
        ax.locator_params(axis="x", nbins=4)
    return found


def axes(ax: Any, height: float = 4.6) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is None:
        ax = _pyplot().subplots(figsize=(7.5, height), layout="constrained")[1]
    elif not hasattr(ax, "spines"):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. From several, pick one: axes[0].")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def lam_axis(ax: Any, lams: Array) -> None:
    """A logarithmic axis along which λ falls, so that models grow to the right. It turns linear to reach a λ of 0."""
    from matplotlib import ticker

    positive = lams[lams > 0]
    low, high = (positive.min(), positive.max()) if len(positive) else (1.0, 1.0)
    decades = np.log10(high / low)
    if len(positive) == len(lams):
        ax.set_xscale("log")
        margin = 10 ** (0.02 * decades if decades else 0.5)
        ax.set_xlim(high * margin, low / margin)
    else:
        stretch = max(decades, 1) / 12
        ax.set_xscale("symlog", linthresh=low, linscale=stretch)
        ax.set_xlim(high * 10 ** (stretch / 4), -low / 4)
    ticks = _round_values(low, high) if len(positive) else []
    ax.xaxis.set_major_locator(ticker.FixedLocator(ticks + [0.0] * (len(positive) < len(lams))))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.5g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel("λ")


def _round_values(low: float, high: float) -> list[float]:
    """Three to eight round numbers between two, evenly spread on a logarithmic scale."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for multiples in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]):
        values = np.outer(powers, multiples).ravel()
        if len(values := values[(values >= low * 0.999) & (values <= high * 1.001)]) >= 3:
            return list(values[:: -(-len(values) // 8)])
    return sorted({float(f"{end:.4g}") for end in (low, high)})


def size_axis(ax: Any, lams: Array, sizes: Array, lam: float) -> None:
    """Along the top, the number of columns selected: at `lam` if it is on the grid, the last, and others with room."""
    places, room = fractions(ax, lams), (0.2 + 0.09 * len(f"{sizes.max():,}")) / inches(ax)[0]
    kept = list(np.flatnonzero(lams == lam)[:1])
    *earlier, last = np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(sizes)) + 1)
    wanted = [] if np.isin(kept, last).any() else [last]  # the last count may stand wherever it holds
    for choices in wanted + [run[:1] for run in earlier]:
        has_room = (np.abs(places[choices, None] - places[kept]) >= room).all(axis=1)
        kept.extend(choices[has_room][:1])
    kept.sort()
    # A secondary axis would not follow the scale that reaches 0, so these axes use the scale's own coordinate.
    top, scale = ax.inset_axes((0, 1, 1, 1e-9), frameon=False, yticks=[]), ax.xaxis.get_transform()
    top.set_xticks(scale.transform(lams[kept]), [f"{size:,}" for size in sizes[kept]])
    top.xaxis.set(ticks_position="top", label_position="top")
    top.set_xlabel("Columns selected", color=MUTED)
    top.tick_params(colors=MUTED, labelsize=SMALL)

    def follow(_: Any) -> None:
        top.set_xlim(scale.transform(np.array(ax.get_xlim())))

    follow(ax)
    ax.callbacks.connect("xlim_changed", follow)


def fractions(ax: Any, lams: Array) -> Array:
    """How far across the axes each λ lies."""
    scale = ax.xaxis.get_transform()
    start, end = scale.transform(np.array(ax.get_xlim()))
    return np.asarray((scale.transform(lams) - start) / (end - start))


def inches(ax: Any) -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def legend(ax: Any, **options: Any) -> None:
    ax.legend(fontsize=SMALL, framealpha=0.9, edgecolor="none", **options)


def class_legend(ax: Any, labels: Labels, outputs: Iterable[int], handles: Sequence[Any]) -> None:
    names, title = [for_plot(labels.classes[output], 20) for output in outputs], for_plot(labels.response.name, 20)
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(names) // 20)}
    legend(ax, handles=handles, labels=names, title=title, **place)


def footnote(axes: Array, text: str) -> None:
    """A line below several axes: the figure's own, unless they share it with others."""
    if text and len(axes[0].figure.axes) == len(axes):
        axes[0].figure.supxlabel(text, size=SMALL, color=MUTED)
    elif text:
        remark(axes[-1], text)


def dots(ax: Any, x: Array, y: Array, colour: str = BLUE, crowd: int | None = None) -> None:
    """Smaller and fainter, the more there are in the picture."""
    crowd = crowd or len(x)
    alpha, size = float(np.clip(12 / np.sqrt(crowd), 0.05, 0.7)), 16 if crowd < 2000 else 5
    ax.scatter(x, y, s=size, color=colour, alpha=alpha, linewidths=0, rasterized=crowd > 5000)


def remark(ax: Any, text: str) -> None:
    """A line below the axis' label, where it can cover nothing."""
    ax.annotate(
        text, (0.5, 0), (0, -4), ax.xaxis.label, "offset points", ha="center", va="top", size=SMALL, color=MUTED
    )
