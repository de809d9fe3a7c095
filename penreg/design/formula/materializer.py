"""The materializer that makes every design of a formula, for fitting and for prediction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelMatrix, ModelSpec
from formulaic.materializers import NAAction
from scipy import sparse

from penreg.design.formula.filling import fill
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import ModelFrame, evaluate, gaps_in
from penreg.design.formula.scope import Scope
from penreg.design.formula.structure import Outliner
from penreg.design.formula.variables import Variable
from penreg.design.frames.table import Table


class Materializer(Outliner):
    """Fills the matrix in place. Its data is any table, or a `ModelFrame`, whose factors may stay codes.

    The parameters `columns` and `captured` are those of a `Memory`, whose `states` are the specification's.
    """

    REGISTER_NAME = "penreg"
    REGISTER_OUTPUTS = ("pandas", "numpy", "sparse")

    def get_model_matrix(self, spec: Any, drop_rows: set[int] | None = None, **spec_overrides: Any) -> Any:
        """As in formulaic, `drop_rows` is told of the rows that are left out."""
        self._dropped = set() if drop_rows is None else drop_rows
        return super().get_model_matrix(spec, drop_rows, **spec_overrides)

    def _prepare_model_specs(self, spec: Any) -> Any:
        if not (isinstance(spec, ModelSpec) and list(spec.formula) == [row.term for row in spec.structure or ()]):
            raise ValueError(
                "A fit's model_spec builds the fit's own terms, or a subset() of them. For other terms, fit those, or "
                "use formulaic.model_matrix."
            )
        return super()._prepare_model_specs(spec)

    def _build_model_matrix(self, spec: ModelSpec, drop_rows: Sequence[int]) -> ModelMatrix:
        frame = self.data if isinstance(self.data, ModelFrame) else self._model_frame(spec, drop_rows)
        X = fill(frame, spec, may_code=frame is self.data)
        if spec.output == "pandas":
            X = pd.DataFrame(X, frame.rows.index, list(spec.column_names), copy=False)
        return ModelMatrix(sparse.csc_matrix(X) if spec.output == "sparse" else X, spec)

    def _model_frame(self, spec: ModelSpec, drop_rows: Sequence[int]) -> ModelFrame:
        """Read the table that a user of `ModelSpec.get_model_matrix` has given."""
        if spec.na_action is NAAction.IGNORE:
            raise ValueError("na_action='ignore' is not offered for a fit's model_spec. Use 'drop' or 'raise'.")
        table, memory = Table(self.data), Memory(self.params["columns"], self.params["captured"], spec.transform_state)
        variables = [one for row in spec.structure or () for one in row.term.factors if isinstance(one, Variable)]
        codings = {variable.expression: variable.coding for variable in variables if variable.coding}
        values = evaluate(Scope(table, memory), list(dict.fromkeys(one.expression for one in variables)), codings)
        rows = table.rows.complete(gaps_in(values), spec.na_action.value)
        every = np.arange(rows.n_given)
        if len(drop_rows):
            rows = replace(rows, kept=np.setdiff1d(rows.take(every), drop_rows))
        self._dropped.update(np.setdiff1d(every, rows.take(every)).tolist())
        return ModelFrame(table, values, rows, codings)
