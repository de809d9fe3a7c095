"""A Python contender in a process of its own; `benchmarks.contenders.Worker` describes the exchange."""

import os
import sys
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.fits import FITS
from benchmarks.task import Task


def serve(name: str, folder: Path) -> None:
    """Fit the task in `folder` once for each line of standard input."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a contender prints is no reply
    module, fit = FITS[name]
    task = Task.load(folder)
    fit(replace(task, lam=task.lam[:10]), 1e-4)  # imports and compiles off the clock
    print(getattr(sys.modules[module], "__version__", None) or version(module), file=replies)
    for request in sys.stdin:
        tol, keep = request.split()
        wall, cpu = time.perf_counter(), time.process_time()
        read = fit(task, float(tol))
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        if int(keep):
            np.asarray(read(), dtype=float).tofile(folder / "path")
        del read
        print(wall, cpu, file=replies)


if __name__ == "__main__":
    serve(sys.argv[1], Path(sys.argv[2]))
