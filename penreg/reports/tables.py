"""A table that belongs to no format yet, and the digits that its numbers show."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from penreg.arrays import Array

Pairs: TypeAlias = Sequence[tuple[str, str]]

_MOST_DECIMALS = 5
_MOST_DIGITS = 8
_MOST_RATIO_DECIMALS = 12


class Number(str):
    """A cell that shows a number. It is never escaped as text is, and CSV gets its `value` with every digit."""

    value: float

    def __new__(cls, shown: str, value: float = math.nan) -> Self:
        cell = super().__new__(cls, shown)
        cell.value = value
        return cell


class Table(NamedTuple):
    """The columns in `labels` are flush left. A rule is drawn above each row in `breaks`."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: tuple[int, ...] = (0,)
    breaks: tuple[int, ...] = ()


def count(value: int) -> Number:
    return Number(f"{value:,}", int(value))


def figure(value: float, digits: int = 4) -> Number:
    """A number with so many significant digits, and an exponent only if it is tiny or huge."""
    if not math.isfinite(value) or value == 0:
        return Number(f"{value + 0.0:g}", value)
    exponent = int((scientific := f"{value:.{digits - 1}e}").partition("e")[2])
    return Number(f"{value:.{max(digits - 1 - exponent, 0)}f}" if -4 <= exponent < 7 else scientific, value)


def short(value: float) -> Number:
    """A setting, which needs no trailing zeros."""
    return Number(f"{value:.4g}", value)


def statistic(value: float) -> Number:
    return Number(f"{value:.2f}" if abs(value) < 1e4 else f"{value:.1e}", value)


def p_value(value: float) -> Number:
    return Number("<0.001" if value < 0.001 else f"{value:.3f}", value)


def share(value: float) -> Number:
    return Number(f"{value:.0%}", value)


def aligned(values: Array, errors: Array) -> list[list[Number]]:
    """Rows of numbers on one scale, each led by its estimate, with as many decimals in common as they can have.

    An estimate keeps three significant digits, and its error two. A row too tiny or huge for that gets exponents.
    """
    largest = np.where(np.isfinite(values), np.abs(values), 0).max(axis=1, initial=0)
    needed = np.maximum(np.maximum(2 - _exponents(values[:, 0]), 1 - _exponents(errors)), 0)
    whole = np.maximum(_exponents(largest, 0) + 1, 1)
    ordinary = (needed <= _MOST_DECIMALS) & (whole + needed <= _MOST_DIGITS)
    wanted = max(needed[ordinary].max(initial=0), 4 - whole[ordinary].max(initial=1))
    decimals = np.minimum(wanted, _MOST_DIGITS - whole)
    return [
        [Number(f"{value:z.{places}f}", value) if is_plain else _apart(value, error) for value in row]
        for row, error, places, is_plain in zip(values.tolist(), errors, decimals.tolist(), ordinary, strict=True)
    ]


def _apart(value: float, error: float) -> Number:
    if 0 < error < 1e-3 and 0.9 < value < 1.1:  # a ratio, whose distance from 1 is all that it tells
        return Number(f"{value:.{min(1 - math.floor(math.log10(error)), _MOST_RATIO_DECIMALS)}f}", value)
    return Number(f"{value:.2e}", value) if 0 < abs(value) < 0.01 or abs(value) >= 1e7 else figure(value)


def _exponents(values: Array, otherwise: int = 99) -> Array:
    """The power of ten of each value's first digit."""
    usable = np.isfinite(values) & (values != 0)
    return np.where(usable, np.floor(np.log10(np.abs(np.where(usable, values, 1)))), otherwise).astype(int)
