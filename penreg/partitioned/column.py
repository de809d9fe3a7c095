"""Exact statistics of one numeric expression over all partitions, in memory that does not grow with the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from penreg.arrays import Array
from penreg.design.formula.bases import one_column
from penreg.design.formula.memory import Memory
from penreg.design.formula.syntax import Expression
from penreg.design.frames.table import Table
from penreg.lazy import lazy
from penreg.partitioned.partitions import Part, Partitions, add
from penreg.partitioned.reading import QuietScope
from penreg.partitioned.scatter import Scatter

_DIGIT = 16  # bits of a number that one pass settles
_SIGN = np.uint64(1 << 63)


@dataclass(frozen=True, eq=False)
class Column:
    """The finite values of `expression`."""

    partitions: Partitions
    memory: Memory
    expression: Expression

    def total(self, function: Callable[[Array], Any], merge: Callable[[Any, Any], Any] = add) -> Any:
        return self.partitions.total(partial(_on_values, self.memory, self.expression, function), merge)

    @lazy
    def _scatter(self) -> Scatter:
        if (scatter := self.total(_scatter, Scatter.merge)) is None:
            raise ValueError("It has no finite values.")
        return scatter

    @property
    def n(self) -> int:
        return self._scatter.n

    @property
    def mean(self) -> float:
        return float(self._scatter.mean[0])

    @property
    def ends(self) -> Array:
        return np.array([self._scatter.low[0], self._scatter.high[0]])

    def variance(self, ddof: int, about: float | None = None) -> float:
        shift = 0.0 if about is None else self.mean - about
        return float(self._scatter.products[0, 0] + self.n * shift**2) / max(1, self.n - ddof)

    def distinct(self, most: int) -> Array:
        """The smallest few of the different values."""
        return self.total(lambda values: np.unique(values)[:most], lambda *both: np.union1d(*both)[:most])

    def quantiles(self, chances: Any, ends: Any = (-np.inf, np.inf)) -> Array:
        """NumPy's quantiles of the values within `ends`. Each pass counts the next digit of the ranks wanted."""
        chances = np.asarray(chances, float)
        if not ((chances >= 0) & (chances <= 1)).all():
            raise ValueError("Quantiles must be in the range [0, 1].")
        if (counts := self.total(partial(_count_digits, ends, np.zeros(1, np.uint64), 0))).sum() == 0:
            raise ValueError("No value lies between the boundary knots.")
        places = chances.ravel() * (counts.sum() - 1)
        ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
        prefixes = np.zeros(len(ranks), np.uint64)
        for known in range(0, 64, _DIGIT):
            different, rows = np.unique(prefixes, return_inverse=True)
            counts = self.total(partial(_count_digits, ends, different, known)) if known else counts
            is_passed = counts.cumsum(axis=1)[rows] <= ranks[:, None]
            ranks -= (counts[rows] * is_passed).sum(axis=1)
            prefixes = prefixes << np.uint64(_DIGIT) | is_passed.sum(axis=1).astype(np.uint64)
        below, above = np.where(prefixes & _SIGN, prefixes ^ _SIGN, ~prefixes).view(float).reshape(2, -1)
        return (below + (above - below) * (places % 1)).reshape(chances.shape)


def _on_values(memory: Memory, expression: Expression, function: Callable[[Array], Any], part: Part) -> Any:
    values = one_column(QuietScope(Table(part.frame), memory).variable(expression))
    values = values[np.isfinite(values)]
    return function(values) if len(values) else None


def _scatter(values: Array) -> Scatter:
    return Scatter.of(values[:, None].copy(), np.ones(len(values)))


def _count_digits(ends: Any, prefixes: Array, known: int, values: Array) -> Array:
    """Count the next digit among the values that begin with each prefix, in a code whose bits sort as they do."""
    bits = values[(values >= ends[0]) & (values <= ends[1])].view(np.uint64)
    leading = np.where(bits & _SIGN, ~bits, bits | _SIGN) >> np.uint64(64 - known - _DIGIT)
    heads, digits = np.divmod(leading, np.uint64(1 << _DIGIT))
    return np.array([np.bincount(digits[heads == head].astype(np.intp), minlength=1 << _DIGIT) for head in prefixes])
