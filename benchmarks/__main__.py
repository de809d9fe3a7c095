"""Time everyday calls, and race penreg against its peers on 100 shared λ at equal accuracy. All use one thread."""

import argparse
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from benchmarks import everyday, report
from benchmarks.contenders import CONTENDERS
from benchmarks.race import Rules, race
from benchmarks.workloads import WORKLOADS, Variant, from_csv

_GROUPS = {"everyday": list(everyday.CALLS), "race": list(WORKLOADS)}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    groups = "; ".join(f"{group} is {', '.join(names)}" for group, names in _GROUPS.items())
    parser.add_argument("workloads", nargs="*", metavar="workload", help=f"by default all: {groups}")
    parser.add_argument("--json", type=Path, help="save the race's results, for python -m benchmarks.report")

    add = parser.add_argument_group("the data").add_argument
    add("--seed", type=int, default=0)
    add("--scale", type=float, default=1.0, help="multiply n and p")
    add("--scale-n", type=float, help="multiply n alone")
    add("--scale-p", type=float, help="multiply p alone")
    add("--standardize", action="store_true", help="columns come in assorted units, and the fit standardizes them")
    add("--c-order", action="store_true", help="row-major X, except in R")
    add("--weights", action="store_true", help="random weights on the rows")
    add("--csv", type=Path, help="race a logistic path on this file's numeric columns")
    add("--response", help="the file's two-valued response (default: its first column)")

    add = parser.add_argument_group("the race").add_argument
    add("--contenders", type=lambda text: tuple(text.split(",")), help=f"some of {','.join(CONTENDERS)}")
    add("--adelie-python", help="adelie's own interpreter, with numpy < 2 (default: $ADELIE_PYTHON)")
    add("--runs", type=int, default=Rules.runs, help="take the best of this many runs (default: %(default)s)")
    add("--budget", type=float, default=Rules.budget, help="stop repeating after these seconds (%(default)s)")
    add("--cap", type=float, default=Rules.cap, help="stop any one run after these CPU seconds (%(default)s)")
    add("--drop", type=float, default=Rules.drop, help="drop a peer this many times slower than another (%(default)s)")
    add("--clock", choices=["wall", "cpu"], default=Rules.clock, help="cpu is steadier on a busy machine")
    add("--memory", type=Path, help="a file that remembers the peers' tolerances; delete it when a peer is upgraded")
    return parser


def _filled(kind: type, arguments: argparse.Namespace) -> Any:
    return kind(**{field.name: getattr(arguments, field.name) for field in fields(kind)})


def main() -> None:
    """Run the command, which fails if penreg did not reach the accuracy somewhere."""
    parser = _parser()
    arguments = parser.parse_args()
    asked = arguments.workloads or ([] if arguments.csv else _GROUPS)
    names = [name for each in asked for name in _GROUPS.get(each, [each])]
    for given, known in [(names, [*everyday.CALLS, *WORKLOADS]), (arguments.contenders or [], list(CONTENDERS))]:
        if unknown := set(given) - set(known):
            parser.error(f"unknown {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    if arguments.csv and not arguments.csv.is_file():
        parser.error(f"there is no file {arguments.csv}")
    if arguments.adelie_python:
        os.environ["ADELIE_PYTHON"] = arguments.adelie_python
    arguments.scale_n, arguments.scale_p = arguments.scale_n or arguments.scale, arguments.scale_p or arguments.scale
    variant, rules = _filled(Variant, arguments), _filled(Rules, arguments)

    timings = []
    for name in filter(everyday.CALLS.get, names):
        timings.append(everyday.measure(name, variant))
        print(*timings[-1].cells(), sep="   ", flush=True)
    workloads = {name: WORKLOADS[name] for name in names if name in WORKLOADS}
    if arguments.csv:
        workloads[arguments.csv.name.partition(".")[0]] = from_csv(arguments.csv, arguments.response)
    results = []
    for name, workload in workloads.items():
        results.append(race(name, workload, variant, rules))
        print(report.details(results[-1]), flush=True)
        if arguments.json:
            report.save(results, asdict(variant) | {"clock": rules.clock}, arguments.json)
    if timings:
        print("\n" + everyday.table(timings))
    if results:
        print("\n" + report.table(results))
    if failed := [each.workload for each in results if "penreg" in each.entries and not each.entries["penreg"].seconds]:
        raise SystemExit(f"penreg did not pass on {', '.join(failed)}.")


if __name__ == "__main__":
    main()
