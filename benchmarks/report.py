"""Print a race's JSON as a Markdown table, and draw its chart."""

import argparse
import json
import os
import platform
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from benchmarks.race import Entry, Result

_HEADER = ["workload", "n × p", "ratio at the default `tol`", "penreg, s", "ratio at equal accuracy", "penreg, s"]
_HEADER += ["fastest peer, s", "next, s"]


def figure(value: float | None) -> str:
    """Return three significant digits."""
    return "" if value is None else f"{float(f'{value:.3g}'):g}"


def _time(entry: Entry | None) -> str:
    return "" if entry is None else figure(entry.seconds) or entry.status


def _row(result: Result) -> list[str]:
    peers = [f"{name} {figure(seconds)}" for seconds, name in result.peers] + ["", ""]
    own = [(figure(result.ratio(name)), _time(result.entries.get(name))) for name in ("penreg default", "penreg")]
    return [result.workload, "{:,} × {:,}".format(*result.shape), *own[0], *own[1], *peers[:2]]


def markdown(header: list[str], rows: list[list[str]]) -> str:
    """Return a Markdown table whose columns also line up as plain text."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def table(results: list[Result]) -> str:
    """Return the ratios, and their geometric means."""
    text = markdown(_HEADER, [_row(result) for result in results])
    if pairs := [pair for result in results if all(pair := (result.ratio("penreg default"), result.ratio()))]:
        default, equal = map(geometric_mean, zip(*pairs, strict=True))
        text += f"\n\nThe geometric means of these {len(pairs)} ratios are {default:.1f} and {equal:.1f}."
    return text


def comparison(races: dict[str, list[Result]]) -> str:
    """Return a column for each race, of the ratios at the default tolerance and, in brackets, at equal accuracy."""
    cells = {
        (each.workload, label): f"{figure(each.ratio('penreg default'))} ({figure(each.ratio())})"
        for label, results in races.items()
        for each in results
    }
    workloads = dict.fromkeys(workload for workload, _ in cells)
    rows = [[workload, *(cells.get((workload, label), "") for label in races)] for workload in workloads]
    return markdown(["workload", *races], rows)


def details(result: Result) -> str:
    """Return a line for each contender, with its tolerance and its distance from the best objective."""
    lines = [f"{result.workload}: ratio {figure(result.ratio()) or 'none'}"]
    lines[0] += f"; one pass over X takes {figure(1000 * result.one_pass)} ms"
    for name, entry in result.entries.items():
        facts = [f"{label} {value:.0e}" for label, value in [("tol", entry.tol), ("gap", entry.gap)] if value]
        lines.append(f"  {name:<15}{_time(entry) + ' s' * (entry.seconds is not None):<24}{', '.join(facts)}")
    return "\n".join(lines)


def chart(results: list[Result], file: Path) -> None:
    """Draw each ratio at the default tolerance as a bar from 1, with a mark at equal accuracy."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    rated = [(result, ratio) for result in results if (ratio := result.ratio("penreg default"))]
    labels = [f"{result.workload}: {ratio:.1f} × {result.peers[0][1]}" for result, ratio in rated]
    canvas = Figure(figsize=(7, 1.2 + 0.3 * len(rated)), layout="constrained")
    axes = canvas.subplots()
    axes.barh(labels, [ratio - 1 for _, ratio in rated], left=1, height=0.6, color="#4c86b8", label="default tol")
    equal = [result.ratio() or float("nan") for result, _ in rated]
    axes.plot(equal, labels, "k|", markersize=14, markeredgewidth=2, label="equal accuracy")
    axes.set(xscale="log", xlabel="times faster than the fastest peer")
    axes.use_sticky_edges = False
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    canvas.legend(loc="outside upper right", ncols=2, frameon=False)
    canvas.savefig(file, dpi=150)


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, {platform.system()}"


def save(results: list[Result], settings: dict[str, Any], file: Path) -> None:
    """Write results as JSON, with the settings and the hardware."""
    document = {"hardware": _hardware(), "settings": settings, "results": [asdict(result) for result in results]}
    file.write_text(json.dumps(document, indent=1) + "\n")


def _results(document: dict[str, Any]) -> list[Result]:
    return [
        Result(**fields | {"entries": {name: Entry(**entry) for name, entry in fields["entries"].items()}})
        for fields in document["results"]
    ]


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("json", type=Path, nargs="+", help="from --json; a later file's workloads replace earlier ones")
    parser.add_argument("--chart", type=Path, help="an .svg or .png file to draw in")
    parser.add_argument("--compare", action="store_true", help="print the files' ratios side by side")
    arguments = parser.parse_args()
    documents = [json.loads(file.read_text()) for file in arguments.json]
    races = {file.stem: _results(document) for file, document in zip(arguments.json, documents, strict=True)}
    if arguments.compare:
        print(comparison(races))
        return
    results = list({each.workload: each for race in races.values() for each in race}.values())
    versions = {f"{name} {entry.version}" for each in results for name, entry in each.entries.items() if entry.version}
    packages = ", ".join(sorted(text for text in versions if "default" not in text))
    print(f"{table(results)}\n\n{documents[-1]['hardware']}; {packages}.")
    if arguments.chart:
        chart(results, arguments.chart)


if __name__ == "__main__":
    main()
