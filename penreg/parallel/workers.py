"""Running refits side by side: workers, the progress bar and Ctrl-C."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from penreg.parallel.blas_threads import one_blas_thread

Result = TypeVar("Result")

_SHORTEST_THREADED_TASK = 0.01  # seconds without the GIL; with fewer, waiting for it costs more than is gained
_PROGRESS_DELAY = 2.0

_current = threading.local()


def checkpoint() -> None:
    """Give Ctrl-C a chance. The main thread gets it by running any Python; a worker thread is told here."""
    abandoned = getattr(_current, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise KeyboardInterrupt


@dataclass(frozen=True)
class Workers:
    """How tasks are run. `n_jobs` has joblib's meaning; `progress=None` shows a bar to a person kept waiting."""

    n_jobs: int | None = None
    progress: bool | None = None
    _shipments: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)  # by Dask client

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.n_jobs, self.progress)

    def map(
        self, function: Callable[..., Result], shared: Any, tasks: Sequence[Any], label: str, seconds: float = 1.0
    ) -> list[Result]:
        """Return `function(shared, task)` for each task, in order. One runs about `seconds` without the GIL."""
        if getattr(_current, "in_task", False):  # the cores and the bar are already taken
            return [function(shared, task) for task in tasks]
        # Workers need the cores, and a lone task is no faster with BLAS threads.
        with one_blas_thread, self._bar(label, len(tasks)) as advance:
            results = []
            for result in self._run(function, shared, tasks, seconds):
                results.append(result)
                advance()
            return results

    def _run(self, function: Callable[..., Result], shared: Any, tasks: Sequence[Any], seconds: float) -> Iterator[Any]:
        if self.n_jobs is None and "joblib" not in sys.modules:  # then nobody has configured it
            yield from (_run_task(function, shared, task, None) for task in tasks)
            return
        import joblib

        backend, n_jobs = joblib.parallel.get_active_backend(prefer="threads")
        if hasattr(backend, "client"):
            yield from self._run_on_cluster(backend, partial(_run_task, function, abandoned=None), shared, tasks)
            return
        n_jobs = backend.effective_n_jobs(self.n_jobs if self.n_jobs is not None else n_jobs)
        threads = getattr(backend, "uses_threads", False)
        if n_jobs == 1 or (threads and seconds < _SHORTEST_THREADED_TASK):
            yield from (_run_task(function, shared, task, None) for task in tasks)
            return
        abandoned = threading.Event() if threads else None
        try:
            kind = "generator" if backend.supports_return_generator else "list"
            run = joblib.Parallel(n_jobs=self.n_jobs, prefer="threads", return_as=kind)
            yield from run(joblib.delayed(_run_task)(function, shared, task, abandoned) for task in tasks)
        finally:
            if abandoned is not None:
                abandoned.set()

    def _run_on_cluster(self, backend: Any, function: Any, shared: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        """joblib's own Dask backend would send the data along with every batch of tasks."""
        from penreg.parallel.cluster import Shipment

        shipment = self._shipments.setdefault(backend.client.id, Shipment(backend.client))
        return shipment.run(function, shared, tasks, backend.submit_kwargs)

    @contextmanager
    def _bar(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if self.progress is None else self.progress):
            yield lambda: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, leave=False, delay=0 if self.progress else _PROGRESS_DELAY) as bar:
            yield bar.update


def _run_task(function: Callable[..., Result], shared: Any, task: Any, abandoned: threading.Event | None) -> Result:
    _current.in_task, _current.abandoned = True, abandoned
    try:
        checkpoint()
        return function(shared, task)
    finally:
        _current.in_task, _current.abandoned = False, None
