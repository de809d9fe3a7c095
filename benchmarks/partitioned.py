"""The quasipoisson adaptive lasso on Parquet files, with two Dask workers that are each capped at 1.5 GB.

python -m benchmarks.partitioned --rows 2000000 20000000
"""

import argparse
import logging
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import penreg

COLUMNS = 30
ROWS_IN_A_FILE = 250_000
SLOPES = np.append([0.3, -0.25, 0.2, -0.15, 0.1, 0.05, -0.03, 0.02], np.zeros(COLUMNS - 8))


class PassCounter(logging.Handler):
    """penreg logs one record for each pass over the data."""

    count = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.count += 1


def write_file(number: int, folder: Path, rows: int) -> None:
    """Correlated normal columns, and overdispersed counts."""
    rng = np.random.default_rng(number)
    X = rng.standard_normal((COLUMNS, rows))
    X[1:] += 0.5 * X[:-1]
    frame = pd.DataFrame(X.T, columns=[f"x{j + 1}" for j in range(COLUMNS)])
    frame["y"] = rng.poisson(np.exp(0.5 + SLOPES @ X) * rng.gamma(2, 0.5, rows))
    frame.to_parquet(folder / f"part.{number}.parquet", use_dictionary=False)


def usage() -> tuple[float, float]:
    """This process's CPU seconds, and its peak resident memory in GB."""
    used = resource.getrusage(resource.RUSAGE_SELF)
    return used.ru_utime + used.ru_stime, used.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def measure(rows: int, folder: Path) -> dict[str, float]:
    """Fit on a fresh cluster. The time includes the summary, with its standard errors."""
    for number, start in enumerate(range(0, rows, ROWS_IN_A_FILE)):
        write_file(number, folder, min(ROWS_IN_A_FILE, rows - start))
    log, passes = logging.getLogger("penreg.partitioned"), PassCounter()
    log.setLevel(logging.DEBUG)
    log.addHandler(passes)
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit="1.5GB", scheduler_kwargs=scheduler, **loopback
    )
    with cluster, Client(cluster) as client:
        workers, started = set(client.nthreads()), time.perf_counter()
        fit = penreg.glm("y ~ .", dd.read_parquet(folder), family="quasipoisson", penalty="alasso")
        str(fit.summary())
        seconds, used = time.perf_counter() - started, client.run(usage)
    log.removeHandler(passes)
    if not fit.converged or set(used) != workers:
        raise RuntimeError("The fit did not converge, or a worker was lost.")
    return {
        "rows": fit.nobs,
        "Parquet GB": sum(file.stat().st_size for file in folder.iterdir()) / 1e9,
        "seconds": seconds,
        "workers' CPU seconds": sum(cpu for cpu, _ in used.values()),
        "passes": passes.count,
        "values of λ": len(fit.path),
        "peak GB, a worker": max(peak for _, peak in used.values()),
        "peak GB, the client": usage()[1],
        "selected": len(fit.selected),
        "largest error": np.abs(fit.params.to_numpy()[1:] - SLOPES).max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2_000_000, 20_000_000])
    for rows in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(rows, Path(folder))
        shown = (f"{name}: {value:,.0f}" if value >= 100 else f"{name}: {value:.3g}" for name, value in figures.items())
        print("; ".join(shown), flush=True)


if __name__ == "__main__":
    main()
