"""The contenders, each run on one thread in a process that can be stopped."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.fits import FITS
from benchmarks.task import Task

ROOT = Path(__file__).resolve().parent.parent
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


@dataclass(frozen=True)
class Contender:
    """A package in the race. Its tolerances are 10 to the minus 1, ..., `last`, and the search begins at `first`."""

    name: str
    first: int
    last: int

    @property
    def _python(self) -> str:
        return os.environ.get(f"{self.name.upper()}_PYTHON") or sys.executable

    def command(self, folder: Path) -> list[str]:
        """Return the command that serves the task in `folder`."""
        if self.name in FITS:
            return [self._python, "-m", "benchmarks.worker", self.name, str(folder)]
        return ["Rscript", str(ROOT / "benchmarks" / "worker.R"), self.name, str(folder)]

    def probe(self) -> list[str]:
        if self.name in FITS:
            code = f"import importlib.util as u; raise SystemExit(u.find_spec({FITS[self.name][0]!r}) is None)"
            return [self._python, "-c", code]
        return ["Rscript", "-e", f"quit(status = system.file(package = '{self.name}') == '')"]


CONTENDERS = {
    contender.name: contender
    for contender in [
        Contender("penreg", 3, 12),
        Contender("glmnet", 7, 18),
        Contender("adelie", 7, 18),
        Contender("scikit-learn", 3, 14),
        Contender("skglm", 2, 12),
        Contender("highs", 3, 10),
        Contender("quantreg", 6, 12),
    ]
}


@cache
def is_installed(name: str) -> bool:
    """Say whether a contender can run, and print once that it is skipped if not."""
    probe = CONTENDERS[name].probe()
    if shutil.which(probe[0]) and subprocess.run(probe, cwd=ROOT, capture_output=True).returncode == 0:
        return True
    advice = " Give its own interpreter in ADELIE_PYTHON or --adelie-python." * (name == "adelie")
    print(f"Skipping {name}: it is not installed for {probe[0]}.{advice}", flush=True)
    return False


class Seconds(NamedTuple):
    """The length of one run."""

    wall: float
    cpu: float


class WorkerError(RuntimeError):
    """A contender's process ended without a reply."""


class Worker:
    """A contender's process, started on first use, with the task saved in `folder`.

    The process warms up and prints its version. It answers each line "tolerance keep" with the wall and CPU seconds
    of one fit, and if `keep` is 1 leaves the path in the folder.
    """

    def __init__(self, name: str, task: Task, folder: Path) -> None:
        self.contender, self.version = CONTENDERS[name], ""
        self._task, self._folder = task, folder
        self._process: psutil.Popen | None = None

    def run(self, tol: float, limit: float, keep: bool = False) -> Seconds | None:
        """Time one fit, or return None if it took more than `limit` CPU seconds."""
        process = self._process or self._start()
        deadline = sum(process.cpu_times()[:2]) + limit
        print(tol, int(keep), file=process.stdin, flush=True)
        with ThreadPoolExecutor(1) as pool:
            reply = pool.submit(self._reply, process)
            while not wait([reply], timeout=0.25).done:
                if sum(process.cpu_times()[:2]) > deadline:
                    self.stop()
                    return None
        return Seconds(*map(float, reply.result().split()))

    def path(self) -> np.ndarray:
        """Return the path last kept, as λ × classes × coefficients."""
        return np.fromfile(self._folder / "path").reshape(-1, self._task.outputs, self._task.X.shape[1] + 1)

    def stop(self) -> None:
        """End the process; the next run starts another."""
        process, self._process = self._process, None
        if process is not None and process.poll() is None:
            process.kill()
            process.wait()

    def _start(self) -> psutil.Popen:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = self.contender.command(self._folder)
        self._process = psutil.Popen(command, cwd=ROOT, env=os.environ | ONE_THREAD, **pipes)
        self.version = self._reply(self._process)
        return self._process

    def _reply(self, process: psutil.Popen) -> str:
        if line := process.stdout.readline().strip():
            return line
        raise WorkerError(f"{self.contender.name} stopped with an error")
