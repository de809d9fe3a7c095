"""One pass over a Dask DataFrame: a function of each partition, merged in a fixed order."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd
from dask.core import literal
from dask.delayed import Delayed

from penreg.design import is_dask
from penreg.lazy import lazy

_log = logging.getLogger("penreg.partitioned")
_FAN_IN = 8
_HEAD_ROWS = 1009


class Part(NamedTuple):
    """A partition, with its share of the series that go `beside` the frame."""

    number: int
    frame: pd.DataFrame
    beside: dict[str, pd.Series]


def check_frame(data: Any) -> None:
    if not hasattr(data, "columns"):
        raise TypeError(f"The data must be a Dask DataFrame, not a Dask {type(data).__name__}.")


def add(first: Any, second: Any) -> Any:
    """Add two numbers or arrays, or two tuples of them."""
    return tuple(map(add, first, second)) if isinstance(first, tuple) else first + second


@dataclass(frozen=True, eq=False)
class Partitions:
    """A lazy frame, and series that are partitioned like it."""

    frame: Any
    beside: Mapping[str, Any] = field(default_factory=dict)

    def with_series(self, name: str, series: Any) -> "Partitions":
        if not (is_dask(series) and series.ndim == 1 and series.npartitions == self.frame.npartitions):
            raise TypeError(
                f"With a Dask DataFrame, {name} must be partitioned like the data, which this "
                f"{type(series).__name__} is not. Make it a column, and pass data['column']."
            )
        return replace(self, beside={**self.beside, name: series})

    def only(self, names: Iterable[str]) -> "Partitions":
        """The named columns, so that no other is read."""
        wanted = set(names)
        kept = [name for name in self.frame.columns if str(name) in wanted]
        return self if len(kept) == len(self.frame.columns) else replace(self, frame=self.frame[kept])

    @lazy
    def _graph(self) -> tuple[dict[Any, Any], list[tuple[Any, ...]]]:
        """The tasks that make the partitions, and for each partition its keys in the frame and in each series."""
        graph: dict[Any, Any] = {}
        keys = []
        for collection in (self.frame, *self.beside.values()):
            pieces = pieces_of(collection)
            graph.update(pieces[0].__dask_graph__())
            keys.append([piece.key for piece in pieces])
        return graph, list(zip(*keys, strict=True))

    def total(self, function: Callable[[Part], Any], merge: Callable[[Any, Any], Any] = add) -> Any:
        """Merge the function's values on all partitions, but for None. The order does not depend on the workers."""
        _log.debug("A pass over %d partitions", self.frame.npartitions)
        return self._run(function, merge, range(len(self._graph[1])))

    def head(self) -> Part:
        """A few rows of the first partition that has any."""
        for number in range(len(self._graph[1])):
            if (part := self._run(_head, add, [number])) is not None:
                return part
        raise ValueError("The data has no rows.")

    def _run(self, function: Callable[[Part], Any], merge: Callable[[Any, Any], Any], numbers: Iterable[int]) -> Any:
        (sources, keys), token = self._graph, uuid4().hex
        job = f"penreg-job-{token}"
        level = {(f"penreg-sums-{token}", at): (_visit, job, at, *keys[at]) for at in numbers}
        graph = {**sources, job: (literal(partial(_apply, function, tuple(self.beside))),), **level}
        while len(level) > 1:
            below, name = list(level), f"penreg-merge{len(level)}-{token}"
            starts = range(0, len(below), _FAN_IN)
            level = {(name, at): (partial(_merge, merge), *below[at : at + _FAN_IN]) for at in starts}
            graph.update(level)
        return Delayed(next(iter(level)), graph).compute()


def pieces_of(collection: Any) -> list[Delayed]:
    """Dask may merge small files once it reads few columns. Folds and series need the partitions as they were."""
    pieces = collection.to_delayed()
    return pieces if len(pieces) == collection.npartitions else collection.simplify().to_delayed(optimize_graph=False)


def _head(part: Part) -> Part | None:
    beside = {name: series.iloc[:_HEAD_ROWS].copy() for name, series in part.beside.items()}
    return Part(part.number, part.frame.iloc[:_HEAD_ROWS].copy(), beside)


def _visit(job: Callable[..., Any], *arguments: Any) -> Any:
    return job(*arguments)


def _apply(function: Callable[[Part], Any], names: tuple[str, ...], number: int, frame: Any, *series: Any) -> Any:
    return function(Part(number, frame, dict(zip(names, series, strict=True)))) if len(frame) else None


def _merge(merge: Callable[[Any, Any], Any], *values: Any) -> Any:
    present = [value for value in values if value is not None]
    with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses a total that is not finite
        return reduce(merge, present) if present else None
