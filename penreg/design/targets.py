"""Everything about the rows but their predictors: the response, weights, offset and clusters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penreg.arrays import Array
from penreg.design.extras import Extras
from penreg.design.frames.rows import Rows
from penreg.design.frames.values import Basis, Value, missing_rows
from penreg.design.layout import Predictors
from penreg.design.response import Coded, ResponseCoder
from penreg.sample import Sample

NO_WEIGHT = "No rows are left: every weight, or every total of successes and failures, is 0."


class Targets(NamedTuple):
    """`y` and `extras` cover the rows as `given`."""

    given: Rows
    y: Value
    coder: ResponseCoder
    extras: Extras
    missing: str = "drop"

    def gaps(self, predictor_gaps: Mapping[str, Array]) -> dict[str, Array]:
        gaps = dict(predictor_gaps)
        own = {self.coder.name: missing_rows(self.y)}
        if isinstance(self.y, Basis) and self.y.labelled and self.coder.domain.takes_several:
            own = dict(zip(self.y.names, np.isnan(self.y.matrix).T, strict=True))
        for name, gap in [*own.items(), *self.extras.gaps().items()]:
            gaps[name] = gaps[name] | gap if name in gaps else gap
        return gaps

    def complete_rows(self, predictor_gaps: Mapping[str, Array]) -> Rows:
        return self.given.complete(self.gaps(predictor_gaps), self.missing, self.extras.chosen())

    def sample(self, predictors: Predictors, rows: Rows) -> tuple[Sample, Coded]:
        sample, coded = self.unclustered(predictors, rows)
        if not sample.n:
            raise ValueError(NO_WEIGHT)
        clusters = self.extras.kept_clusters(rows)
        return sample if clusters is None else replace(sample, cluster=clusters), coded

    def unclustered(self, predictors: Predictors, rows: Rows) -> tuple[Sample, Coded]:
        copies = rows.take(self.extras.freq_weights)
        coded = self.coder.encode(rows.take(self.y), rows, predictors.stratum, copies)
        weights = self.extras.kept_weights(rows)
        if coded.trials is not None:
            weights *= coded.trials
        offset = self.extras.total_offset(rows, predictors.offsets, coded.classes, weights)
        if copies is None:
            return Sample(predictors.X, coded.y, weights, offset), coded
        y = np.column_stack([coded.y, weights]) if self.coder.domain.is_survival else coded.y
        return Sample(predictors.X, y, weights * copies, offset, copy_weights=weights), coded
