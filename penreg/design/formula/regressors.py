"""The variables behind a formula's columns: each term is computed again with one of them changed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.design import Design
from penreg.design.formula.layout import FormulaLayout
from penreg.design.formula.model_frame import ModelFrame, evaluate
from penreg.design.formula.scope import Scope
from penreg.design.formula.structure import Span
from penreg.design.formula.syntax import Expression, spelling
from penreg.design.formula.variables import term_name, variables_of
from penreg.design.frames.table import Table
from penreg.design.frames.values import Factor, Value, as_factor, as_numbers, level_name, read_values
from penreg.design.regressors import GRID_POINTS, PlainColumn, Regressor, Regressors
from penreg.errors import held_warnings
from penreg.lazy import lazy

_STEP = 6e-6  # of a central difference, in standard deviations: the cube root of the rounding error


def regressors_of(design: Design) -> Regressors:
    if isinstance(layout := design.encoder.layout, FormulaLayout):
        return _FormulaRegressors(design, layout)
    return Regressors(design.sample, design.columns)


class _FormulaRegressors(Regressors):
    def __init__(self, design: Design, layout: FormulaLayout) -> None:
        self.sample, self.layout, self.is_counted = design.sample, layout, design.sample.weights > 0
        self.reads = {one: sorted(layout.memory.columns_in(one)) for one in variables_of(layout.products)}
        spans_of: dict[Expression, list[Span]] = {}
        for span in layout.spans:
            names = [name for variable in span.product for name in self.reads[variable]]
            for key in dict.fromkeys([*names, *filter(self.is_coded, span.product)]):
                spans_of.setdefault(key, []).append(span)
        given = Table(design.frame)
        truths = {str(name) for name, dtype in given.frame.dtypes.items() if dtype.kind == "b"}
        lone = (key for key, spans in spans_of.items() if [span.product for span in spans] == [(key,)])
        self._plain = {key for key in lone if key not in layout.codings and key not in truths}
        names = [key for key in spans_of if isinstance(key, str) and key not in self._plain]
        if outside := [name for name in names if name not in given]:
            raise ValueError(f"This needs {outside[0]!r} to be a column of the data. Add it there, and fit again.")
        self.table = Table(design.kept(given.select(names).set_axis(names, axis=1)))
        self._spans = [span for span in layout.spans if span.product[0] not in self._plain]
        self._check_unchanged()
        found = {key: self._of_column(key, spans) for key, spans in spans_of.items() if isinstance(key, str)}
        self.each = []
        for key, spans in spans_of.items():
            if isinstance(key, str):
                self.each.append(found[key])
            elif not all(found[name].levels for name in self.reads[key]):
                self.each.append(_Factor(self, key, spans, as_factor(self.values[key])))

    def _check_unchanged(self) -> None:
        rows = np.unique(np.linspace(0, len(self.is_counted) - 1, 1000).astype(np.intp))
        if self._spans:
            now = self.columns(self._spans, self.table.frame.iloc[rows])
            if not np.allclose(now, self.sample.columns.block(self.js(self._spans), rows), rtol=1e-6, atol=1e-9):
                raise ValueError(
                    "The formula no longer gives the fit's columns: the data has changed, or a term depends on other "
                    "rows than its own. Fit again, with such a term computed as a column."
                )

    @lazy
    def values(self) -> dict[Expression, Value]:
        """Those of the formula's factors."""
        with held_warnings():
            return evaluate(
                Scope(self.table, self.layout.memory), coded := list(filter(self.is_coded, self.reads)), coded
            )

    def is_coded(self, variable: Expression) -> bool:
        return variable in self.layout.codings and self.layout.codings[variable].levels is not None

    def js(self, spans: Sequence[Span]) -> Array:
        return np.array([j for span in spans for j in self.layout.terms[term_name(span.product)]], np.intp)

    def _of_column(self, name: str, spans: list[Span]) -> Regressor:
        """A column is a factor if it holds labels, or if the formula gives each of its values a level."""
        if name in self._plain:
            return PlainColumn(name, self.js(spans), self.sample)
        own = self.table.column(name)
        recodings = [
            one
            for one in variables_of(span.product for span in spans)
            if self.is_coded(one) and self.reads[one] == [name]
        ]
        if not (recodings or isinstance(own, Factor | BooleanArray)):
            return _Number(self, name, spans)
        factor = as_factor(own).without_unused()
        for variable in recodings:
            codes = self.layout.codings[variable].conform(self.values[variable], name)
            if len(np.unique(codes)) == len(factor.levels):
                order = np.unique(codes, return_index=True)[1]
                return _Factor(self, name, spans, factor.recode([factor.levels[code] for code in factor.codes[order]]))
        return (
            _Factor(self, name, spans, factor) if isinstance(own, Factor | BooleanArray) else _Number(self, name, spans)
        )

    def columns(self, spans: Sequence[Span], frame: pd.DataFrame, fixed: Mapping[Expression, Value] = {}) -> Array:
        """Those of the spans, on this frame. The variables in `fixed` are not computed."""
        table, variables = Table(frame), variables_of(span.product for span in spans)
        codings = {one: self.layout.codings[one] for one in variables if one in self.layout.codings}
        with held_warnings():  # as of a spline, a step beyond its last knot
            values = evaluate(Scope(table, self.layout.memory), [one for one in variables if one not in fixed], codings)
        model_frame = ModelFrame(table, {**values, **fixed}, table.rows, codings)
        return np.array(
            [column for span in spans for part in span.parts for column in model_frame.products(part)], float
        ).T

    @lazy
    def typical(self) -> pd.DataFrame:
        columns = {
            one.name: one.typical() for one in self.each if isinstance(one, _Number | _Factor) and one.is_a_column
        }
        return pd.DataFrame({name: column.reset_index(drop=True) for name, column in columns.items()})

    def typical_row(self) -> Array:
        row = self.sample.moments.mean.copy()
        if self._spans:
            row[self.js(self._spans)] = self.columns(self._spans, self.typical)[0]
        return row

    def along(self, name: str, spans: Sequence[Span], values: pd.Series) -> Array:
        return self.columns(spans, _with(self.typical.iloc[np.zeros(len(values), np.intp)], name, values))


class _Factor(Regressor):
    def __init__(self, all_: _FormulaRegressors, key: Expression, spans: list[Span], factor: Factor) -> None:
        self._all, self._key, self.name, self.is_a_column = all_, key, spelling(key), isinstance(key, str)
        # The columns of a term that has nothing else in it are the same in every row of a level.
        own = [span for span in spans if all(one == key or all_.reads[one] == [key] for one in span.product)]
        self._own, self._shared = own, [span for span in spans if span not in own]
        self.js = all_.js([*own, *self._shared])
        rows = np.flatnonzero(all_.is_counted)
        codes, first = np.unique(factor.codes[rows], return_index=True)
        self._examples, self._weights = rows[first], np.bincount(factor.codes, all_.sample.weights)[codes]
        self.levels = [level_name(factor.levels[code]) for code in codes]

    def at_level(self, level: int) -> Array:
        regressors, example = self._all, self._examples[[level]]
        own = regressors.sample.columns.block(regressors.js(self._own), example)
        if not self._shared:
            return own
        frame, rows = regressors.table.frame, example.repeat(len(regressors.is_counted))
        if self.is_a_column:
            shared = regressors.columns(self._shared, _with(frame, self.name, frame[self.name].iloc[rows]))
        else:
            shared = regressors.columns(self._shared, frame, {self._key: regressors.values[self._key][rows]})
        return np.hstack([own.repeat(len(shared), axis=0), shared])

    def typical(self) -> pd.Series:
        return self._all.table.series(self.name).iloc[self._examples[[self._weights.argmax()]]]

    def sweep(self) -> tuple[Sequence[object], Array]:
        values = self._all.table.series(self.name).iloc[self._examples]
        return self.levels, self._all.along(self.name, [*self._own, *self._shared], values)


class _Number(Regressor):
    def __init__(self, all_: _FormulaRegressors, name: str, spans: list[Span]) -> None:
        self._all, self.name, self._spans, self.js = all_, name, spans, all_.js(spans)
        self._series, self._values = all_.table.series(name), as_numbers(all_.table.column(name))
        self._variables = variables_of(span.product for span in spans)
        self.has_margin = any(name in all_.reads[one] and not all_.is_coded(one) for one in self._variables)

    def _moved(self, rows: Array, to: Array) -> pd.Series:
        """The column's own type is kept for dates, which count in days."""
        if self._series.dtype.kind not in "Mm":
            return pd.Series(to)
        return self._series.iloc[rows] + pd.to_timedelta(to - self._values[rows], unit="D").to_numpy()

    def slopes(self) -> Array:
        """Central differences. Where a term jumps at a row's own value, that on the other side serves."""
        regressors, x, rows = self._all, self._values, np.arange(len(self._values))
        spread = x.std() or np.abs(x).max() or 1.0
        step = _STEP * (np.minimum(x, spread).clip(1e-6 * spread) if x.min() > 0 else spread)  # log x bends near 0
        fixed = {one: regressors.values[one] for one in self._variables if regressors.is_coded(one)}
        moved = [self._moved(rows, x + sign * step) for sign in (1, -1)]
        up, down = (
            regressors.columns(self._spans, _with(regressors.table.frame, self.name, one), fixed) for one in moved
        )
        here = regressors.sample.columns.block(self.js)
        rise, fall = up - here, here - down
        ahead, behind = ((as_numbers(read_values(one, self.name)) - x)[:, None] for one in moved)
        margin = 1e-3 * regressors.sample.moments.sd[self.js]
        jumps_ahead, jumps_behind = (
            ~(np.abs(a) <= 100 * np.abs(np.nan_to_num(b)) + margin) for a, b in ((rise, fall), (fall, rise))
        )
        return np.select([jumps_ahead, jumps_behind], [-fall / behind, rise / ahead], (rise + fall) / (ahead - behind))

    def typical(self) -> pd.Series:
        return self._moved(np.zeros(1, np.intp), np.array([self._all.sample.share @ self._values]))

    def sweep(self) -> tuple[Sequence[object], Array]:
        counted = self._values[self._all.is_counted]
        values = self._moved(np.zeros(GRID_POINTS, np.intp), np.linspace(counted.min(), counted.max(), GRID_POINTS))
        return values.tolist(), self._all.along(self.name, self._spans, values)


def _with(frame: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame[name] = values.array
    return frame
