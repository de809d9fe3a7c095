"""What the studies share: correlated columns, a clock, the command line, and tables with Monte Carlo errors."""

import argparse
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

Row = dict[str, Any]  # one replicate's `case` and `method`, and what was measured
Data = tuple[np.ndarray, np.ndarray]
KEYS = ["case", "method"]


def decaying(p: int, rho: float = 0.5) -> np.ndarray:
    """The correlations rho ** |j - k|."""
    return toeplitz(rho ** np.arange(p))


def constant(p: int, rho: float) -> np.ndarray:
    """The correlation rho between every two columns."""
    return rho + (1 - rho) * np.eye(p)


def normal_rows(rng: np.random.Generator, n: int, p: int, leading: np.ndarray) -> np.ndarray:
    """Standard normal columns, of which the first have the correlations `leading` and the rest are independent."""
    X, k = rng.normal(size=(n, p)), len(leading)
    X[:, :k] = X[:, :k] @ np.linalg.cholesky(leading).T
    return X


def timed(work: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its CPU seconds."""
    start = time.process_time()
    return work(*args, **options), time.process_time() - start


def share(replicates: int, divisor: int) -> int:
    """The number of replicates for a costly table."""
    return -(-replicates // divisor)


def with_errors(means: pd.Series, errors: pd.Series, digits: int = 3) -> pd.Series:
    """Each mean as text, with its standard error in parentheses."""
    text = _text(means, f".{digits}f")
    return text.where(errors.isna(), text + " (" + _text(errors, f".{digits}f") + ")")


def _text(values: pd.Series, form: str) -> pd.Series:
    return values.map(lambda value: "" if np.isnan(value) else format(value, form))


def report(title: str, rows: Iterable[Row] | pd.DataFrame, digits: Mapping[str, int], figures: str = "") -> Any:
    """Print a Markdown table of the mean of each measure in `digits`, and return the means.

    Beside each stand the paper's and the independent figures, from the file of that name in `published`, and z, the
    distance from the independent figure in this run's standard errors.
    """
    groups = pd.DataFrame(rows).groupby(KEYS, sort=False)[list(digits)]
    means, errors = groups.mean(), groups.sem()
    paper, independent = (_published(figures, source).reindex_like(means) for source in ("paper", "independent"))
    columns = [groups.size().map(str).rename("runs")]
    for name, places in digits.items():
        z = (means[name] - independent[name]) / errors[name].where(errors[name] > 0)
        columns += [
            with_errors(means[name], errors[name], places).rename(name),
            _text(paper[name], f".{places}f").rename("paper"),
            _text(independent[name], f".{places}f").rename("indep."),
            _text(z, "+.1f").rename("z"),
        ]
    table = pd.concat([column for column in columns if (column != "").any()], axis=1)
    print(f"{title}\n\n{_markdown(table)}\n", flush=True)
    return means


def _published(name: str, source: str) -> pd.DataFrame:
    if not name:
        return pd.DataFrame(columns=KEYS).set_index(KEYS)
    figures = pd.read_csv(Path(__file__).with_name("published") / f"{name}.csv", index_col=KEYS, encoding="utf-8")
    return figures[figures.pop("source") == source]


def _markdown(table: pd.DataFrame) -> str:
    keys = table.index.to_frame(index=False)
    keys["case"] = keys["case"].mask(keys["case"] == keys["case"].shift(), "")
    cells = np.vstack([[*KEYS, *table.columns], np.hstack([keys, table])])
    widths = [max(map(len, column)) for column in cells.T]
    lines = [" | ".join(map(str.ljust, row, widths)) for row in cells]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "\n".join(f"| {line} |" for line in lines)


def run(main: Callable[..., Any], description: str | None, **files: str) -> None:
    """Call `main` with the command line's options. `files` describes each data set that it takes by path."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="run a few replicates of the small cases only")
    parser.add_argument("--replicates", type=int, help="of the cheapest table; the costlier ones run a share of them")
    for name, text in files.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    options = vars(parser.parse_args())
    if options["replicates"] is not None and options["replicates"] < 1:
        parser.error("--replicates must be at least 1")
    for name in files:
        if options[name] and not options[name].is_file():
            parser.error(f"--{name}: there is no file {options[name]}")
    _, seconds = timed(main, **options)
    print(f"{seconds:.0f} CPU seconds")
