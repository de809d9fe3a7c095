"""Compute a formula's variables from a table."""

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.formula.bases import State
from penreg.design.formula.contrasts import CONTRASTS
from penreg.design.formula.functions import CONSTANTS, FUNCTIONS, Learned
from penreg.design.formula.stateful import call_stateful, is_stateful
from penreg.design.formula.syntax import ATTRIBUTE, DOT, INVOKE, ITEM, Call, Expression, Literal, shorten, spelling
from penreg.design.frames.messy import unknown_column
from penreg.design.frames.table import Table
from penreg.design.frames.values import Basis, Factor, Value, as_numbers, missing_rows
from penreg.errors import DataWarning, did_you_mean, warn

_PYTHON: dict[str, Callable[..., Any]] = {
    ATTRIBUTE: lambda owner, path: reduce(getattr, path.split("."), owner),
    ITEM: lambda owner, key: owner[key],
    INVOKE: lambda function, *arguments, **keywords: function(*arguments, **keywords),
}


def look_up(name: str, names: Mapping[str, Any]) -> Any:
    """Return what a name such as `special.expit` stands for, or None."""
    head, *path = [name] if name in names else name.split(".")
    found = names.get(head)
    for attribute in path:
        found = None if found is None else getattr(found, attribute, None)
    return found


def warn_of_nan(name: str, count: int, total: int, first: str) -> None:
    warn(f"{name} produced NaN in {count:,} of {total:,} rows, first in {first}. They count as missing.", DataWarning)


@dataclass
class Memory:
    """What computing the variables on the training data settled, so that new rows get the same treatment."""

    columns: set[str] = field(default_factory=set)  # the names that stood for data
    captured: dict[str, Any] = field(default_factory=dict)  # the caller's constants and functions
    states: dict[str, State] = field(default_factory=dict)  # by the text of the call


class Scope:
    """Evaluates expressions on a table. With the caller's `context` it fills `memory`; without, it only reads it."""

    def __init__(self, table: Table, memory: Memory, context: Mapping[str, Any] | None = None) -> None:
        self.table, self.memory = table, memory
        self.learning = context is not None
        self.context = {} if context is None else context
        self._inputs: list[Value] = []

    def variable(self, expression: Expression) -> Value:
        """Return one value a row, and warn of any NaN that the data did not already hold."""
        name, rows = spelling(expression), self.table.rows
        self._inputs = []
        with np.errstate(all="ignore"):
            result = self.evaluate(expression)
        if isinstance(expression, str) and not self._inputs:
            raise unknown_column(expression, self.table.frame)
        value = rows.read(result, repr(shorten(name)))
        if isinstance(expression, Call) and (made := missing_rows(value)).any():
            for column in self._inputs:
                made = made & ~missing_rows(column)
            if made.any():
                self._report_nan(name, made)
        return value

    def _report_nan(self, name: str, made: Array) -> None:
        warn_of_nan(name, int(made.sum()), len(made), self.table.rows.first(made))

    def evaluate(self, node: Expression) -> Any:
        if isinstance(node, str):
            return self._name(node)
        if isinstance(node, Literal):
            return node.value
        if node == DOT:
            raise ValueError("'.' stands for the other columns only among the terms, not within a function.")
        foreign = self._foreign_function(node.function)
        compute = self.evaluate if foreign is None else self._for_python
        arguments, keywords = list(map(compute, node.arguments)), {key: compute(item) for key, item in node.keywords}
        try:
            if foreign is None:
                return self._call_built_in(node, arguments, keywords)
            function = partial(call_stateful, foreign, self._state(node)) if is_stateful(foreign) else foreign
            return self._from_python(function(*arguments, **keywords), node.text)
        except Warning:
            raise
        except Exception as error:
            reason = f"{type(error).__name__}: {error}" if foreign else re.sub(r"^\S+\(\) ", "It ", str(error))
            raise ValueError(f"Cannot compute {shorten(node.text)}. {reason}") from (error if foreign else None)

    def _call_built_in(self, node: Call, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        function = FUNCTIONS[node.function]
        keywords = {key.replace(".", "_").lower(): value for key, value in keywords.items()}
        if not isinstance(function, Learned):
            return function(*arguments, **keywords)
        if self.learning:
            self.memory.states[node.text] = self._learn(node, function, arguments, keywords)
        return function.apply(arguments[0] if arguments else keywords["x"], **self.memory.states[node.text])

    def _state(self, node: Call) -> State:
        """That of a stateful transform. New rows get a copy, which cannot change the model."""
        return (
            self.memory.states.setdefault(node.text, {}) if self.learning else deepcopy(self.memory.states[node.text])
        )

    def _learn(self, node: Call, function: Learned, arguments: list[Any], keywords: dict[str, Any]) -> State:
        return function.learn(*arguments, **keywords)

    def _name(self, name: str) -> Any:
        memory = self.memory
        if name in (self.table if self.learning else memory.columns):
            memory.columns.add(name)
            self._inputs.append(self.table.column(name))
            return self._inputs[-1]
        if name in memory.captured:
            return memory.captured[name]
        if name in CONTRASTS:
            return CONTRASTS[name]
        if (found := self._attribute_of_column(name)) is not None:
            return self._from_python(found, name)
        found = look_up(name, self.context)
        if found is None and self.learning:
            found = CONSTANTS.get(name, look_up(name, {"np": np}))
        if found is None or isinstance(found, ModuleType):
            raise unknown_column(name, self.table.frame)
        return self._adopt(name, found)

    def _adopt(self, name: str, found: Any) -> Any:
        """Take in one of the caller's objects: as data if it has a value a row, else as a constant to remember."""
        shape = (len(found),) if isinstance(found, list | tuple | range) else getattr(found, "shape", None)
        if not (isinstance(shape, tuple) and shape[:1] == (self.table.rows.n_given,)):
            if isinstance(found, pd.Series | pd.DataFrame | np.ndarray | np.generic):
                found = found.copy() if isinstance(found, pd.DataFrame | pd.Series) else found.tolist()
            self.memory.captured[name] = list(found) if isinstance(found, list | tuple | range) else found
            return self.memory.captured[name]
        self.memory.columns.add(name)
        if isinstance(found, pd.DataFrame):
            return found
        self._inputs.append(self.table.rows.read(found, repr(name)))
        return self._inputs[-1]

    def _attribute_of_column(self, name: str) -> Any:
        """Return what pandas means by a name such as `day.dt.month`, or None."""
        head, dot, _ = name.partition(".")
        if not dot or head not in self.table:
            return None
        self._inputs.append(self.table.column(head))
        return look_up(name, {head: self.table.series(head).copy()})

    def _foreign_function(self, name: str) -> Callable[..., Any] | None:
        """Return the Python function behind a name, or None for a built-in one."""
        if name in _PYTHON:
            return _PYTHON[name]
        if callable(own := self.memory.captured.get(name)):
            return own
        own = look_up(name, self.context)
        if name in FUNCTIONS and not self._defined_by_caller(name, own):
            return FUNCTIONS[name] if is_stateful(FUNCTIONS[name]) else None
        for found in (look_up(name, {"np": np}), self._attribute_of_column(name)):
            if callable(found):
                return found
        if callable(own):
            self.memory.captured[name] = own
            return own
        advice = " Pass clusters as cluster=." if name == "cluster" else did_you_mean(name, FUNCTIONS)
        raise ValueError(f"The formula calls {name}(), which is neither built in nor defined by the caller.{advice}")

    def _defined_by_caller(self, name: str, function: Any) -> bool:
        """The caller's definitions hide built-in functions, but imports such as `math.log` or NumPy's `poly` do not."""
        module = getattr(function, "__module__", None)
        return callable(function) and "." not in name and self.context.get("__name__", module) == module

    def _for_python(self, node: Expression) -> Any:
        """Evaluate an argument of the caller's own function, which gets columns as pandas objects."""
        value, index = self.evaluate(node), self.table.frame.index
        if isinstance(value, Basis):
            return pd.DataFrame(value.matrix, index, value.names, copy=True)
        is_data = isinstance(node, str) and node in self.memory.columns and node in self.table
        if is_data and (series := self.table.series(spelling(node))).dtype.kind in "Mm":
            return series.copy()
        if isinstance(value, Factor):
            labels = pd.Categorical.from_codes(value.codes, list(value.levels)) if value.declared else value.labels()
            return pd.Series(labels, index)
        if isinstance(value, BooleanArray):
            return pd.Series(as_numbers(value) if value.isna().any() else value.to_numpy(bool), index)
        is_column = isinstance(value, np.ndarray) and value.shape == (len(index),)
        return pd.Series(value, index, copy=True) if is_column else value

    def _from_python(self, result: Any, name: str) -> Any:
        shape = (len(result),) if isinstance(result, list) else getattr(result, "shape", ())
        return self.table.rows.read(result, repr(name)) if shape[:1] == (self.table.rows.n_given,) else result
