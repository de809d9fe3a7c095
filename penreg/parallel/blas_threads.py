"""How many threads BLAS may use.

The wheels of NumPy and SciPy each bring a BLAS. Its threads spin for a while after a product, and take the cores from
the other's, so a fit that uses both in turn is several times slower than on one thread.
"""

import threading
from collections import Counter
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

_LEAST_THREADED_WORK = 2e9  # multiplications in the smaller Gram matrix of X: about a tenth of a second

_lock = threading.Lock()
_users: Counter[str] = Counter()  # by the library's file, as is the next
_original: dict[str, int] = {}


@cache
def _libraries(only_scipy: bool) -> list[Any]:
    import scipy.linalg  # noqa: F401 (its BLAS is found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if not only_scipy or _came_with_scipy(Path(library.filepath))]


def _came_with_scipy(file: Path) -> bool:
    return file.parent.name == "scipy.libs" or file.parent.parent.name == "scipy"


class _OneThread:
    """Limits BLAS, a setting of the whole process, from when the first user enters until the last one leaves."""

    def __init__(self, only_scipy: bool) -> None:
        self._only_scipy = only_scipy

    def __enter__(self) -> None:
        with _lock:
            for library in _libraries(self._only_scipy):
                if not _users[library.filepath]:
                    _original[library.filepath] = library.get_num_threads()
                    library.set_num_threads(1)
                _users[library.filepath] += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            for library in _libraries(self._only_scipy):
                _users[library.filepath] -= 1
                if not _users[library.filepath]:
                    library.set_num_threads(_original[library.filepath])


one_blas_thread = _OneThread(only_scipy=False)


def blas_threads_for(n: int, p: int) -> AbstractContextManager[None]:
    """Leave NumPy's BLAS its threads if the data are large, and no BLAS otherwise."""
    return _OneThread(only_scipy=n * p * min(n, p) >= _LEAST_THREADED_WORK)
