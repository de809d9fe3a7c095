"""Compute a formula's variables from a table."""

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.arrays import BooleanArray

from penreg.arrays import Array
from penreg.design.formula.bases import State
from penreg.design.formula.conditions import own_type
from penreg.design.formula.contrasts import CONTRASTS
from penreg.design.formula.functions import CONSTANTS, FUNCTIONS, WORDS, Learned, match_keywords
from penreg.design.formula.memory import Memory, as_constant, recall, remember
from penreg.design.formula.stateful import call_foreign, call_stateful, hides_missing, is_stateful
from penreg.design.formula.syntax import (
    ATTRIBUTE,
    CHAIN,
    COMPARISONS,
    DOT,
    INVOKE,
    ITEM,
    Call,
    Expression,
    Literal,
    shorten,
    spelling,
)
from penreg.design.frames.messy import unknown_column
from penreg.design.frames.table import Table
from penreg.design.frames.values import Basis, Factor, Value, missing_rows, without_rows
from penreg.errors import DataWarning, hint, warn

_PYTHON: dict[str, Callable[..., Any]] = {
    ATTRIBUTE: lambda owner, path: reduce(getattr, path.split("."), owner),
    ITEM: lambda owner, key: owner[key],
    INVOKE: lambda function, *arguments, **keywords: function(*arguments, **keywords),
}

_SPOKEN = [name for name in FUNCTIONS if name[0].isalpha()]


def look_up(name: str, names: Mapping[str, Any]) -> Any:
    """Return what a name such as `special.expit` stands for, or None."""
    head, *path = [name] if name in names else name.split(".")
    found = names.get(head)
    for attribute in path:
        found = None if found is None else getattr(found, attribute, None)
    return found


def warn_of_nan(name: str, count: int, total: int, first: str) -> None:
    warn(f"{name} produced NaN in {count:,} of {total:,} rows, first in {first}. They count as missing.", DataWarning)


class Scope:
    """Evaluates expressions on a table. With the caller's `context` it fills `memory`; without, it only reads it."""

    def __init__(self, table: Table, memory: Memory, context: Mapping[str, Any] | None = None) -> None:
        self.table, self.memory = table, memory
        self.learning = context is not None
        self.context = {} if context is None else context
        self._inputs: list[Value] = []
        self._unknown: list[Array] = []  # where each condition that Python was given is missing
        self._operands: list[Value] = []  # the columns that have been computed, and not yet made into another

    def variable(self, expression: Expression) -> Value:
        """Return one value a row, and warn of any NaN that the data did not already hold."""
        name, rows = spelling(expression), self.table.rows
        self._inputs, self._unknown, self._operands = [], [], []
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
        if isinstance(node, Literal):
            return node.value
        if node == DOT:
            raise ValueError("'.' stands for the other columns only among the terms, not within a function.")
        if (state := self.memory.summary(node)) is not None:
            return recall(state)
        known = set(self.memory.states) if self.learning else set()
        unknown, first = len(self._unknown), len(self._operands)
        result = self._name(node) if isinstance(node, str) else self._call(node)
        if self.learning and self.memory.summary(node) is not None:  # then what went into it is not needed again
            del self._unknown[unknown:], self._operands[first:]
            for text in self.memory.states.keys() - known - {spelling(node)}:
                del self.memory.states[text]
        elif isinstance(result, Factor | BooleanArray | np.ndarray):
            is_column = isinstance(result, Factor) or result.shape == (self.table.rows.n_given,)
            self._operands[first:] = [result] * is_column
        return result

    def _call(self, node: Call) -> Any:
        start, first = (len(self._inputs), len(self._unknown)), len(self._operands)
        foreign = self._foreign_function(node.function)
        compute = partial(self._argument, node) if foreign is None else self._for_python
        arguments, keywords = list(map(compute, node.arguments)), {key: compute(item) for key, item in node.keywords}
        try:
            if foreign is None:
                return self._call_built_in(node, arguments, keywords)
            if is_stateful(foreign):
                result = call_stateful(foreign, self._state(node), *arguments, **keywords)
            else:
                result = call_foreign(foreign, *arguments, **keywords)
                if node.function not in self.memory.captured and hides_missing(node, result):
                    self._unknown += map(missing_rows, self._operands[first:])
            return result if isinstance(result, Factor) else self._from_python(result, node.text, *start)
        except Warning:
            raise
        except Exception as error:
            reason = f"{type(error).__name__}: {error}" if foreign else re.sub(r"^\S+\(\) ", "It ", str(error))
            raise ValueError(f"Cannot compute {shorten(node.text)}. {reason}") from (error if foreign else None)

    def _argument(self, call: Call, node: Expression) -> Any:
        if call.function in (*COMPARISONS, CHAIN, "%in%"):
            return self._compared(node)
        is_word = node in WORDS.get(call.function, ()) and not any(node is data for data in call.arguments[:1])
        return node if is_word and node not in self.table else self.evaluate(node)

    def _call_built_in(self, node: Call, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        function = FUNCTIONS[node.function]
        keywords = match_keywords(function.learn if isinstance(function, Learned) else function, keywords)
        if not isinstance(function, Learned):
            return function(*arguments, **keywords)
        if self.learning and ((state := self._learn(node, function, arguments, keywords)) or not function.is_optional):
            self.memory.states[node.text] = state
        return function.apply(*arguments[: function.arity] or [keywords["x"]], **self.memory.states.get(node.text, {}))

    def _compared(self, node: Expression) -> Any:
        """A column that would compare otherwise as float64 keeps its own type."""
        value = self.evaluate(node)
        is_data = isinstance(node, str) and node in self.memory.columns and node in self.table
        return own_type(self.table.series(spelling(node)), value) if is_data else value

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
        start = len(self._inputs), len(self._unknown)
        if (found := self._attribute_of_column(name)) is not None:
            return self._from_python(found, name, *start)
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
            self.memory.captured[name] = as_constant(found)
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
        self._operands.append(self._inputs[-1])
        self.memory.columns.add(head)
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
        advice = hint("formula", name, _SPOKEN, otherwise=": compute the term as a column.")
        raise ValueError(
            f"The formula calls {name}(), which is neither built in nor defined by the caller{advice} "
            "The built-in functions are listed in the manual's docs/formulas.md."
        )

    def _defined_by_caller(self, name: str, function: Any) -> bool:
        """The caller's definitions hide built-in functions, but imports such as `math.log` or NumPy's `poly` do not."""
        module = getattr(function, "__module__", None)
        return callable(function) and "." not in name and self.context.get("__name__", module) == module

    def _for_python(self, node: Expression) -> Any:
        """Evaluate an argument of the caller's own function, which gets columns as pandas objects."""
        if isinstance(node, Call) and node.function == "c" and not node.text.startswith("c"):
            items = list(map(self._for_python, node.arguments))
            if any(isinstance(item, pd.Series) for item in items):  # Python's list of columns, which R's c() would join
                return items
        value, index = self.evaluate(node), self.table.frame.index
        if isinstance(value, Basis):
            return pd.DataFrame(value.matrix, index, value.names, copy=True)
        is_data = isinstance(node, str) and node in self.memory.columns and node in self.table
        if is_data and (series := self.table.series(spelling(node))).dtype.kind in "Mm":
            return series.copy()
        if isinstance(value, Factor):
            labels = partial(pd.Categorical.from_codes, value.codes, list(value.levels), value.ordered)
            return pd.Series(labels() if value.declared else value.labels(), index)
        if isinstance(value, BooleanArray):
            self._unknown.append(value.isna())
            return pd.Series(value.to_numpy(bool, na_value=False), index)
        is_column = isinstance(value, np.ndarray) and value.shape == (len(index),)
        return pd.Series(value, index, copy=True) if is_column else value

    def _from_python(self, result: Any, name: str, inputs: int, unknown: int) -> Any:
        """Read a Python function's result. The columns and conditions from these positions on went into it."""
        shape = (len(result),) if isinstance(result, list) else getattr(result, "shape", ())
        if shape[:1] == (self.table.rows.n_given,):
            return reduce(without_rows, self._unknown[unknown:], self.table.rows.read(result, repr(name)))
        if len(self._inputs) > inputs and (state := remember(result)) is not None:
            return self._summarize(name, state)
        return result

    def _summarize(self, name: str, state: State) -> Any:
        """What comes of columns, and is no column, sums them up. New rows must not compute it afresh."""
        if self.learning:
            self.memory.states[name] = state
        else:
            warn(
                f"This model was saved without the training data's {name}, which is now taken from the new rows. "
                "Its predictions depend on which rows come together: fit and save it again.",
                DataWarning,
            )
        return recall(state)
