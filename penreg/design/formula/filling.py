"""Writing a model frame's columns into X, with its factors as codes where that pays."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from formulaic import ModelSpec

from penreg.arrays import Array, Matrix
from penreg.columns import CodedMatrix
from penreg.design.formula.model_frame import ModelFrame, Scoped
from penreg.design.formula.structure import spans
from penreg.design.formula.syntax import Expression
from penreg.design.formula.variables import term_name
from penreg.design.frames.table import as_slice
from penreg.limits import check_size

FEWEST_SAVED = 200_000  # entries; fewer stay in the cache, where BLAS is quicker
_NARROWEST_BLOCK, _NARROWEST_MEAN = 3, 6
_TOO_LARGE_TO_SPARE = 20_000_000  # entries


class _Crossing(NamedTuple):
    """A product of factors, times each column of its `others`. `js` has a row of X's columns for each of those."""

    name: str
    factors: list[tuple[tuple[Expression, bool], Array]]
    others: Scoped
    js: Array


def fill(frame: ModelFrame, spec: ModelSpec, may_code: bool) -> Matrix:
    n, p = len(frame.rows), len(spec.column_names)
    crossings = list(_crossings(frame, spec)) if may_code and frame.codings and n * p >= FEWEST_SAVED else []
    width, count = sum(one.js.size for one in crossings), sum(len(one.js) for one in crossings)
    # A pass reads every block, but only the dense columns that are at work. So many narrow blocks save memory alone.
    is_crowded = 3 * width < count * count and n * width < _TOO_LARGE_TO_SPARE
    if is_crowded or width < max(_NARROWEST_MEAN * count, p / 3, 1) or n * width < FEWEST_SAVED:
        return _dense(frame, spec, np.ones(p, bool))
    check_size(n, count, "the factors' codes")
    crossings.sort(key=lambda one: not one.others)
    codes, values = np.empty((count, n), np.int32), np.empty((sum(len(one.js) for one in crossings if one.others), n))
    blocks, block = np.full(p, -1, np.intp), 0
    for one in crossings:
        cells = _cells(frame, one)
        with np.errstate(over="ignore", invalid="ignore"):
            for js, numbers in zip(one.js, frame.products(one.others), strict=True):
                codes[block], blocks[js] = np.append(js, p).astype(np.int32)[cells], block
                if one.others:
                    values[block] = numbers
                    frame.rows.check_finite(values[block], one.name)
                block += 1
    return CodedMatrix(_dense(frame, spec, blocks < 0), codes, values, blocks)


def _crossings(frame: ModelFrame, spec: ModelSpec) -> Iterator[_Crossing]:
    start = 0
    for product, parts, _ in spans(spec):
        for part in parts:
            codings = [(frame.codings.get(variable), reduced) for variable, reduced in part]
            widths = [coding.width(reduced) if coding else 1 for coding, reduced in codings]
            first, start = start, start + math.prod(widths)
            if start - first < _NARROWEST_BLOCK:
                continue
            columns = [coding.indicators(reduced) if coding else None for coding, reduced in codings]
            factors = {at: found for at, found in enumerate(columns) if found is not None}
            others = [at for at in range(len(part)) if at not in factors]
            js = np.arange(first, start).reshape(widths, order="F").transpose([*others, *factors])
            js = js.reshape(math.prod(widths[at] for at in others), -1, order="F")
            if js.shape[1] >= _NARROWEST_BLOCK:
                coded = [(part[at], found) for at, found in factors.items()]
                yield _Crossing(term_name(product), coded, [part[at] for at in others], js)


def _cells(frame: ModelFrame, crossing: _Crossing) -> Array:
    """Each row's place among the products of the factors' columns, of which the first varies fastest, or -1."""
    cells = np.zeros(len(frame.rows), np.intp)
    for (variable, reduced), columns in reversed(crossing.factors):
        own = columns[frame.column(variable)]
        cells = np.where((cells < 0) | (own < 0), -1, cells * frame.codings[variable].width(reduced) + own)
    return cells


def _dense(frame: ModelFrame, spec: ModelSpec, wanted: Array) -> Array:
    """The columns in the mask `wanted`, which takes a product's columns all or none."""
    shape = len(frame.rows), int(np.count_nonzero(wanted))
    check_size(*shape, "the columns that cannot be held as a factor's codes")
    X = np.empty(shape, order="F")
    plain: dict[str, int] = {}  # the table's own columns of finite numbers, which are copied in bulk
    j = place = 0
    for product, parts, _ in spans(spec):
        if len(product) == 1 and isinstance(product[0], str) and product[0] not in frame.values:
            plain[product[0]], j, place = place, j + 1, place + 1
            continue
        first = place
        with np.errstate(over="ignore", invalid="ignore"):
            for part in parts:
                for column in frame.products(part) if wanted[j] else ():
                    X[:, place], place = column, place + 1
                j += frame.width(part)
        frame.rows.check_finite(X[:, first:place], term_name(product))
    if len(plain) == X.shape[1] and frame.rows.kept is None and (lent := frame.table.lent(list(plain))) is not None:
        return lent
    places = list(plain.values())
    for some, chunk in frame.table.chunks(list(plain)):
        X[:, as_slice(places[some])] = frame.rows.take(chunk)
    return X
