"""Refuse a design that would not fit in memory, before it is built."""

import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_TERMS = 1_000_000
_BYTES_PER_NAME = 500  # what a column costs beside its numbers
_ALWAYS_FITS = 50e6
_SQUARE_MATRICES = 6  # about so many of p × p are alive at once in a fit


def memory_limit() -> float:
    """Return the bytes that this process may use: the machine's memory, or a lower cap on it or its container."""
    if sys.platform == "win32":
        return 64e9  # Windows commits memory up front, so beyond its true limit NumPy raises MemoryError
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_size(n_rows: int, n_columns: int, cause: str, may_code: bool = False) -> None:
    """Raise an error if a design of this shape would take over half of the memory: dense, or at best as codes."""
    size = n_columns * (8 * (min(n_rows, _SQUARE_MATRICES * n_columns) if may_code else n_rows) + _BYTES_PER_NAME)
    if size > _ALWAYS_FITS and size > (limit := memory_limit()) / 2:
        raise ValueError(
            f"The design would have {n_rows:,} rows and {_count(n_columns)} columns, or {_count(size / 10**9)} GB, "
            f"which is too large: the limit is half of the {limit / 1e9:,.1f} GB of memory. "
            f"Its largest part is {cause}. Use fewer terms or levels, or pass a scipy.sparse matrix to glm_fit()."
        )


def check_terms(n_rows: int, n_terms: int, cause: str) -> None:
    """Raise an error if an interaction expands to more terms than could be held."""
    check_size(n_rows, n_terms, cause)
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"{cause} is too large: it expands to {n_terms:,} columns or more, or {n_rows * n_terms * 8 / 1e9:,.1f} GB "
            f"of memory, and the limit is {MAX_TERMS:,} terms. Use fewer columns or a lower order of interaction."
        )


def _count(number: float) -> str:
    return f"{number:,.1f}".removesuffix(".0") if number < 1e15 else f"{number:.2g}"
