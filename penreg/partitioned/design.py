"""From a formula and a Dask DataFrame to a design, learned from all partitions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from formulaic import Formula

from penreg.design import Design, Encoder
from penreg.design.design import check_squares
from penreg.design.formula.computed import Computed, as_computed
from penreg.design.formula.layout import FormulaLayout
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import evaluate
from penreg.design.formula.parser import read_sides
from penreg.design.formula.row_by_row import depending_on_other_rows
from penreg.design.formula.scope import warn_of_nan
from penreg.design.formula.syntax import Call, Expression, spelling
from penreg.design.formula.variables import formula_text
from penreg.design.formulas import RightSide, learn_codings
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import examples
from penreg.design.layout import check_names
from penreg.design.response import Coded, ResponseCoder
from penreg.design.targets import NO_WEIGHT
from penreg.errors import match_option
from penreg.families.domain import Domain
from penreg.partitioned.partitions import Part, Partitions, check_frame
from penreg.partitioned.reading import Block, QuietScope, Reader, read_extras
from penreg.partitioned.sample import Blocks, PartitionedSample, refuse_rows, scatter_of
from penreg.partitioned.scatter import Scatter
from penreg.partitioned.states import WholeScope, refuse_other_rows
from penreg.partitioned.survey import Survey

_MOST_COLUMNS = 10_000
_NOT_OFFERED = {
    "subset": "Select the rows first, as in data[data.age > 20].",
    "freq_weights": "weights= gives the same coefficients, but counts each row once in the degrees of freedom.",
}


class PartitionedDesign(Design):
    """A design without an index, whose `sample` is partitioned."""

    sample: PartitionedSample
    index = property(refuse_rows)
    per_row = refuse_rows


@dataclass(frozen=True, eq=False)
class _CountedRows(Rows):
    n_kept: int = 0

    def __len__(self) -> int:
        return self.n_kept


class _Head(Table):
    """The first few rows, which ask the others before they call a column empty."""

    def __init__(self, part: Part, partitions: Partitions) -> None:
        super().__init__(part.frame)
        self.partitions = partitions

    def empty(self, names: list[str]) -> list[str]:
        if not (suspects := super().empty(names)):
            return []
        everywhere = self.partitions.only(suspects).total(partial(_empty_in, suspects), set.intersection)
        return [name for name in suspects if name in everywhere]


def _empty_in(names: list[str], part: Part) -> set[str]:
    return set(Table(part.frame).empty(names))


def from_partitions(
    formula: str | Formula,
    data: Any,
    domain: Domain,
    family_name: str,
    *,
    missing: str,
    context: Mapping[str, Any],
    **rows: Any,
) -> Design:
    """As `from_formula`. Beyond the passes that transforms ask for, it takes one for levels and one for moments."""
    missing = match_option("missing", missing, ("drop", "raise"))
    left, right = read_sides(formula := formula_text(formula))
    partitions, named = _with_extras(data, rows)
    head = partitions.head()
    table = _Head(head, partitions)
    for name in ("weights", "offset", "exposure"):
        text = named.get(name)
        if isinstance(text, str) and text not in table and (computed := as_computed(text, table)):
            _learn_states(table, computed.memory, [computed.expression], context)
            named[name] = computed
    extras = read_extras(table, head, named)
    side = RightSide.expand(table, left, right, extras, survival=False)
    draft = FormulaLayout(side.terms, side.intercept, {}, Memory(), side.offsets)
    left_side = Computed(left, Memory())
    _learn_states(table, left_side.memory, [left], context)
    _learn_states(table, draft.memory, draft.variables, context)
    partitions = partitions.only([*left_side.memory.columns, *draft.memory.columns, *extras.columns()])

    reader = Reader(draft, left_side, ResponseCoder(spelling(left), domain, family_name), named, missing)
    survey = partitions.total(partial(Survey.of, reader), Survey.merge)
    reader, coded = _learn_levels(reader, survey)
    if coded.y.ndim > 1 and not domain.has_classes:
        raise ValueError(
            "Several responses are not offered for a Dask DataFrame. Fit each alone, or pass data.compute()."
        )
    check_names(reader.layout.columns, side.intercept)
    sample = _measure(Blocks(partitions, reader), coded, extras.cluster is not None)

    kept = _CountedRows(
        survey.n_given, incomplete=survey.incomplete, n_incomplete=survey.n_given - survey.n_kept, n_kept=survey.n_kept
    )
    response, notes = reader.coder.describe(coded)
    encoder = Encoder(reader.layout, extras.source("offset"), coded.classes, extras.source("exposure"))
    notes = kept.report() + notes + side.notes
    return PartitionedDesign(
        sample,
        encoder,
        response,
        side.intercept,
        notes,
        kept,
        reader.coder,
        extras.origins,
        formula,
        left_side,
        spelt_out=side.spelt_out,
    )


def _with_extras(data: Any, rows: Mapping[str, Any]) -> tuple[Partitions, dict[str, Any]]:
    """Put the weights, offset and cluster that are series beside the frame, and return the others."""
    check_frame(data)
    for name, instead in _NOT_OFFERED.items():
        if rows.get(name) is not None:
            raise ValueError(f"{name} is not offered for a Dask DataFrame. {instead}")
    partitions, named = Partitions(data), {}
    for name, given in rows.items():
        if np.isscalar(given):
            named[name] = given
        elif given is not None:
            partitions = partitions.with_series(name, given)
    return partitions, named


def _learn_states(head: _Head, memory: Memory, variables: list[Expression], context: Mapping[str, Any]) -> None:
    memory.columns.update(head.position.keys() & variables)
    values = evaluate(WholeScope(head, memory, context, head.partitions), variables)
    if outside := sorted(memory.columns - head.position.keys()):
        raise ValueError(f"With a Dask DataFrame, {outside[0]!r} must be one of its columns. Add it with assign().")
    for name in depending_on_other_rows(head, memory, values, _Forgetful):
        raise refuse_other_rows(name)


class _Forgetful(QuietScope):
    """Lets formulaic's stateful transforms learn again. They have seen the first rows alone, which must not matter."""

    def _state(self, node: Call) -> dict[str, Any]:
        return {}


def _learn_levels(reader: Reader, survey: Survey) -> tuple[Reader, Coded]:
    """Return the reader with the levels of factors and of the response, and the level rows' response."""
    for name, (count, first) in survey.made_nan.items():
        warn_of_nan(name, count, survey.n_given, first)
    if survey.level_rows is None:
        raise ValueError(f"No rows are left: every row has a missing value, in {examples(survey.incomplete)}.")
    table = Table(survey.level_rows)
    values = evaluate(QuietScope(table, reader.layout.memory), reader.layout.variables)
    layout = replace(reader.layout, codings=learn_codings(values, table.rows, None))
    _check_width(layout.terms.values())
    y = QuietScope(table, reader.left.memory).variable(reader.left.expression)
    coded = reader.coder.encode(y, table.rows, None)
    return replace(reader, layout=layout, coder=reader.coder.with_levels(coded.levels), plain=survey.plain), coded


def _check_width(terms: Iterable[tuple[int, ...]]) -> None:
    if (width := sum(map(len, terms))) > _MOST_COLUMNS:
        raise ValueError(
            f"The model has {width:,} columns. A fit to a Dask DataFrame sums the products of every pair, and takes "
            f"at most {_MOST_COLUMNS:,}. Use fewer terms or levels."
        )


def _block_scatter(block: Block) -> Scatter:
    return scatter_of(block.sample)


def _measure(source: Blocks, coded: Coded, has_clusters: bool) -> PartitionedSample:
    """Take the moments, and check that there is something to fit."""
    if (scatter := source.total(_block_scatter, Scatter.merge)) is None:
        raise ValueError(NO_WEIGHT)
    sample = PartitionedSample(source, scatter, len(coded.classes) or 1, has_clusters)
    names = [*source.reader.layout.columns, *[source.reader.coder.name] * sample.outputs, *["offset"] * sample.outputs]
    check_squares(scatter.mean + scatter.sd, names.__getitem__)
    y, weights = sample.responses
    source.reader.coder.check_varies(coded._replace(y=y), 2 * (weights > 0))  # a class must have two rows
    return sample
