"""Folds and draws of data in memory, on the cluster of `joblib.parallel_config(backend="dask")`."""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
import numpy as np

_SMALLEST_SENT = 1 << 12  # bytes; a smaller array travels with the job


class Shipment:
    """The arrays of one fit that a cluster's workers already hold, so that none is sent twice."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._sent: dict[int, tuple[np.ndarray, Any]] = {}

    def run(self, function: Callable[..., Any], shared: Any, tasks: Sequence[Any], options: Any) -> Iterator[Any]:
        """Yield `function(shared, task)` for each task in order. `options` are those of `Client.submit`."""
        packer = _Packer(file := io.BytesIO())
        packer.dump((function, shared))
        arrays = self._futures(packer.arrays)
        job = self.client.scatter([file.getvalue()], broadcast=True, hash=False)[0]
        futures = [
            self.client.submit(_unpack_and_run, job, arrays, _Task(task), pure=False, **options) for task in tasks
        ]
        try:
            yield from (future.result() for future in futures)
        finally:
            self.client.cancel(futures)

    def _futures(self, arrays: dict[int, np.ndarray]) -> dict[int, Any]:
        for key, array in arrays.items():
            if key not in self._sent or self._sent[key][1].status != "finished":
                self._sent[key] = array, self.client.scatter([array], broadcast=True, hash=False)[0]
        return {key: self._sent[key][1] for key in arrays}


class _Task:
    """Keeps Dask from looking inside a task."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Packer(cloudpickle.Pickler):
    """Pickles all but the large arrays, which it collects."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: dict[int, np.ndarray] = {}

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is not np.ndarray or value.nbytes < _SMALLEST_SENT or value.dtype.hasobject:
            return None
        self.arrays[id(value)] = value
        return id(value)


class _Unpacker(pickle.Unpickler):
    def __init__(self, job: bytes, arrays: dict[int, np.ndarray]) -> None:
        super().__init__(io.BytesIO(job))
        self.arrays = arrays

    def persistent_load(self, key: int) -> np.ndarray:
        return self.arrays[key]


def _unpack_and_run(job: bytes, arrays: dict[int, np.ndarray], task: _Task) -> Any:
    function, shared = _Unpacker(job, arrays).load()
    return function(shared, task.value)
