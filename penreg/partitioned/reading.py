"""On a worker: from a partition to arrays, with what was learned from all of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.extras import PER_ROW, Extras, read_labels
from penreg.design.formula.computed import Computed
from penreg.design.formula.layout import FormulaLayout
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import evaluate, gaps_in
from penreg.design.formula.scope import Scope
from penreg.design.formula.syntax import Expression
from penreg.design.frames.rows import Rows
from penreg.design.frames.table import Table
from penreg.design.frames.values import Value, level_name
from penreg.design.response import ResponseCoder
from penreg.design.targets import Targets
from penreg.partitioned.partitions import Part
from penreg.sample import Sample


class QuietScope(Scope):
    """Notes the NaN that a formula makes, since a worker would warn of them unheard, and in every pass."""

    def __init__(self, table: Table, memory: Memory, context: Mapping[str, Any] | None = None) -> None:
        super().__init__(table, memory, context)
        self.made_nan: dict[str, tuple[int, str]] = {}

    def _report_nan(self, name: str, made: Array) -> None:
        self.made_nan[name] = int(made.sum()), self.table.rows.first(made)


class Block(NamedTuple):
    """A partition's complete rows. Its `sample` has no clusters: `labels` holds those, and any folds, as given."""

    number: int
    sample: Sample
    trials: Array | None = None
    labels: Mapping[str, Array] = {}

    def keys(self, name: str) -> Array:
        return label_keys(self.labels[name])


def label_keys(labels: Array) -> Array:
    """A number for each label that is the same in every partition, whatever the dtype there."""
    codes, found = pd.factorize(labels)
    return pd.util.hash_array(np.array(list(map(level_name, found.tolist())), object), categorize=False)[codes]


class Opened(NamedTuple):
    """A partition's variables. `rows` are the complete ones, and None if there is none."""

    table: Table
    values: dict[Expression, Value]
    targets: Targets
    gaps: dict[str, Array]
    rows: Rows | None
    made_nan: dict[str, tuple[int, str]]


@dataclass(frozen=True, eq=False)
class Reader:
    """`named` holds the weights, offset and cluster that were not given as series. `plain` is the survey's."""

    layout: FormulaLayout
    left: Computed
    coder: ResponseCoder
    named: Mapping[str, Any]
    missing: str
    plain: frozenset[str] = frozenset()

    def open(self, part: Part) -> Opened:
        table = Table(part.frame, may_lend=True, plain=self.plain)
        left, right = QuietScope(table, self.left.memory), QuietScope(table, self.layout.memory)
        extras = read_extras(table, part, self.named)
        targets = Targets(table.rows, left.variable(self.left.expression), self.coder, extras, self.missing)
        values = evaluate(right, self.layout.variables, self.layout.codings)
        gaps = targets.gaps(gaps_in(values))
        is_void = self.missing == "drop" and np.logical_or.reduce(list(gaps.values())).all()
        rows = None if is_void else table.rows.complete(gaps, self.missing)
        return Opened(table, values, targets, gaps, rows, left.made_nan | right.made_nan)

    def read(self, part: Part) -> Block | None:
        table, values, targets, _, rows, _ = self.open(part)
        if rows is None:
            return None
        (sample, coded), extras = targets.unclustered(self.layout.build(table, values, rows), rows), targets.extras
        labels = {} if extras.cluster is None else {"cluster": rows.take(extras.cluster)}
        if "folds" in part.beside:
            labels["folds"] = rows.take(read_labels(part.beside["folds"], "folds", rows))
            if (absent := pd.isna(labels["folds"])).any():
                raise ValueError(f"folds is missing in {rows.first(absent)}. Every row in use needs a value.")
        return Block(part.number, sample, coded.trials, labels) if sample.n else None


def read_extras(table: Table, part: Part, named: Mapping[str, Any]) -> Extras:
    given = {name: part.beside.get(name, named.get(name)) for name in PER_ROW}
    return Extras.read(table.rows, table, given)
