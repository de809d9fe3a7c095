"""What a formula remembers of the training data, and of the caller's variables."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.formula.bases import State
from penreg.design.formula.functions import FUNCTIONS, is_summary
from penreg.design.formula.syntax import Call, Expression, spelling, walk

_SCALARS = (bool, int, float, str, datetime.date, datetime.timedelta)


@dataclass
class Memory:
    """What computing the variables on the training data settled, so that new rows get the same treatment."""

    columns: set[str] = field(default_factory=set)  # the names that stood for data
    captured: dict[str, Any] = field(default_factory=dict)  # the caller's constants and functions
    states: dict[str, State] = field(default_factory=dict)  # by the text of the call

    def columns_in(self, expression: Expression) -> set[str]:
        """The data's columns that an expression reads, also as in x.clip(0)."""
        names = [node.function if isinstance(node, Call) else node for node in walk(expression)]
        heads = [name.partition(".")[0] for name in names if isinstance(name, str) and "." in name]
        return self.columns.intersection([*(node for node in walk(expression) if isinstance(node, str)), *heads])

    def summary(self, node: Expression) -> State | None:
        """The state of an expression that sums up the training data, such as mean(x) or x.mean()."""
        if (state := self.states.get(spelling(node))) is None or node in self.columns:
            return None
        is_built_in = isinstance(node, Call) and is_summary(FUNCTIONS.get(node.function)) and "value" in state
        return state if is_built_in or "summary" in state else None


def as_constant(found: Any) -> Any:
    """Return a copy of the caller's object, in Python's own types where it has them."""
    if isinstance(found, np.datetime64 | np.timedelta64):  # which would become a count of its own units
        return pd.Timestamp(found) if isinstance(found, np.datetime64) else pd.Timedelta(found)
    if isinstance(found, np.ndarray | np.generic) and found.dtype.kind not in "Mm":
        return found.tolist()
    if isinstance(found, list | tuple | range | np.ndarray):
        return list(map(as_constant, found))
    return found.copy() if isinstance(found, pd.DataFrame | pd.Series) else found


def remember(result: Any) -> State | None:
    """Return a summary as a state. None for what is no data, such as a method or pandas' groups."""
    if isinstance(result, pd.Series):
        return {"summary": as_constant(result.to_numpy()), "index": result.index.tolist()}
    if isinstance(result, pd.Index | pd.api.extensions.ExtensionArray):
        result = np.asarray(result)
    if isinstance(result, np.ndarray) and result.ndim:
        return {"summary": as_constant(result), "is_array": True}
    value = as_constant(result)
    return {"summary": value} if isinstance(value, (*_SCALARS, list)) else None


def recall(state: State) -> Any:
    if "index" in state:
        return pd.Series(state["summary"], state["index"])
    return np.array(state["summary"]) if "is_array" in state else state.get("summary", state.get("value"))
