"""How a factor or a basis becomes columns, and which factors of a term lose their first level."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
from pandas.arrays import BooleanArray

from penreg.design.formula.contrasts import contrast_columns
from penreg.design.formula.factors import portable_level, recode_strictly
from penreg.design.formula.parser import Term
from penreg.design.formula.syntax import Expression
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import Basis, Factor, Value, as_factor, level_name
from penreg.design.limits import check_size
from penreg.sample import Array

Block: TypeAlias = tuple[tuple[Expression, bool], ...]  # the variables of a product, and whether each is reduced


@dataclass(frozen=True, eq=False)
class Coding:
    """The `levels` of a factor, or else the `names` of several numeric columns.

    A reduced factor has an indicator for each level but the first, unless `contrast` has a row for each level and a
    column for each of `names`.
    """

    levels: tuple[object, ...] | None = None
    names: tuple[str, ...] = ()
    contrast: Array | None = None

    @classmethod
    def learn(cls, value: Factor | Basis | BooleanArray) -> "Coding":
        if isinstance(value, BooleanArray):  # a factor, as in R, whose one reduced column needs no suffix
            return cls((False, True), ("",), np.array([[0.0], [1.0]]))
        if isinstance(value, Basis):
            return cls(names=value.names)
        levels = value.without_unused().levels
        kept = tuple(map(portable_level, levels))
        if value.contrast is None or len(levels) < 2:
            return cls(kept)
        check_size(len(levels), len(levels), "a contrast")
        return cls(kept, *contrast_columns(value.contrast, list(levels)))

    def width(self, reduced: bool) -> int:
        if self.levels is None or (reduced and self.contrast is not None):
            return len(self.names)
        return max(1, len(self.levels) - reduced)

    def suffixes(self, reduced: bool) -> list[str]:
        if self.levels is None or (reduced and self.contrast is not None):
            return [name and f"[{name}]" for name in self.names]
        if reduced and len(self.levels) > 1:
            return [f"[T.{level_name(level)}]" for level in self.levels[1:]]
        return [f"[{level_name(level)}]" for level in self.levels]

    def conform(self, value: Value, name: str) -> Array:
        """Return the codes of a factor, or the numbers of a basis."""
        if self.levels is not None:
            return recode_strictly(as_factor(value), self.levels, repr(name)).codes
        numbers = require_numbers(value, repr(name))
        if numbers.shape[1:] != (len(self.names),):
            raise ValueError(f"{name} does not give the {len(self.names)} columns that it gave in the fit.")
        return numbers

    def columns(self, values: Array, reduced: bool) -> Iterator[Array]:
        """Yield the columns of conformed values. A reduced factor with one level is a column of zeros."""
        if self.levels is None:
            return iter(values.T)
        if reduced and self.contrast is not None:
            return (np.take(column, values) for column in self.contrast.T)
        return (values == code + reduced for code in range(self.width(reduced)))


def split_into_blocks(
    terms: tuple[Term, ...], codings: Mapping[Expression, Coding], intercept: bool
) -> dict[Term, list[Block]]:
    """Return the blocks of each term that has a coded variable, so that none repeats what earlier terms span.

    A product of factors spans the reduced products of every subset of them. Those that are new are merged where
    they can be: B and B:reduced(a) together are B:full(a). This is the rule of patsy and formulaic.
    """
    factors = {variable for variable, coding in codings.items() if coding.levels is not None}
    spanned: set[frozenset[Expression]] = {frozenset()} if intercept else set()
    blocks = {}
    for term in terms if codings else ():
        if codings.keys().isdisjoint(term):
            spanned.add(frozenset(term))
            continue
        choices = [[(variable, True), None] if variable in factors else [(variable, False)] for variable in term]
        subsets = [dict(filter(None, choice)) for choice in product(*choices)]
        merged: list[dict[Expression, bool]] = []
        for subset in sorted(subsets, key=len):
            if frozenset(subset) not in spanned:
                spanned.add(frozenset(subset))
                _merge(merged, subset)
        blocks[term] = [tuple(block.items()) for block in merged]
    return blocks


def _merge(blocks: list[dict[Expression, bool]], block: dict[Expression, bool]) -> None:
    """Add `block`, merged with any that lacks just one of its reduced factors."""
    for other in blocks:
        if len(other) + 1 == len(block) and other.items() <= block.items():
            (extra,) = block.keys() - other.keys()
            if block[extra]:
                blocks.remove(other)
                _merge(blocks, block | {extra: False})
                return
    blocks.append(block)
