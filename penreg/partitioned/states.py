"""The state of poly(), scale(), splines and the like, from all partitions."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.formula.bases import State, apply_poly, learn_poly
from penreg.design.formula.functions import FUNCTIONS, Learned
from penreg.design.formula.scope import Memory
from penreg.design.formula.syntax import Call, Expression, spelling
from penreg.design.frames.table import Table
from penreg.partitioned.column import Column
from penreg.partitioned.level_rows import showing_levels, stack
from penreg.partitioned.partitions import Part, Partitions
from penreg.partitioned.reading import QuietScope


class WholeScope(QuietScope):
    """Finds a formula's names on the first few rows, and the state of its transforms on all rows."""

    def __init__(self, head: Table, memory: Memory, context: Mapping[str, Any], partitions: Partitions) -> None:
        super().__init__(head, memory, context)
        self.partitions = partitions

    def _learn(self, node: Call, function: Learned, arguments: list[Any], keywords: dict[str, Any]) -> State:
        if node.text in self.memory.states:
            return self.memory.states[node.text]
        if isinstance(arguments[0] if arguments else keywords["x"], list | int | float):  # a constant
            return function.learn(*arguments, **keywords)
        expression = node.arguments[0] if arguments else dict(node.keywords)["x"]
        column = Column(self.partitions.only(self.memory.columns), self.memory, expression)
        options = {name: value for name, value in keywords.items() if name not in ("x", "na_rm")}
        return _LEARNERS[function](function.learn, column, *arguments[1:], **options)


Learn = Callable[..., State]


def _options(learn: Learn, *arguments: Any, **keywords: Any) -> dict[str, Any]:
    """Every argument but the first, by name."""
    bound = inspect.signature(learn).bind(None, *arguments, **keywords)
    bound.apply_defaults()
    return dict(list(bound.arguments.items())[1:])


def _from_ends(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    return learn(column.ends, *arguments, **keywords)


def _cut(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    options = _options(learn, *arguments, **keywords)
    return learn(column.ends if np.size(options["breaks"]) == 1 else None, **options)


def _scale(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    options = _options(learn, *arguments, **keywords)
    center = column.mean if options["center"] is True else float(options["center"])
    scale = column.variance(options["ddof"], center) ** 0.5 if options["scale"] is True else options["scale"]
    return learn(np.zeros(1), center=center, scale=scale)


def _spline(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    options = _options(learn, *arguments, **keywords)
    bounded = np.ravel(options["boundary_knots"]) if options["boundary_knots"] is not None else column.ends
    state = learn(np.asarray(bounded, float), **options)
    if options["knots"] is None and (count := len(state["knots"])):
        state["knots"] = column.quantiles(np.linspace(0, 1, count + 2)[1:-1], state["ends"]).tolist()
    return state


def _poly(learn: Learn, column: Column, degree: Any = 1, raw: bool = False) -> State:
    """The recurrence of `learn_poly`, with a pass for each degree."""
    state = learn_poly(np.zeros(1), degree, raw=True)
    if raw:
        return state
    degree = state["degree"]
    learn_poly(column.distinct(degree + 1), degree)  # which refuses too few values
    state = {"center": column.mean, "constant": column.n**-0.5, "shifts": [], "norms": []}
    shift = 0.0
    for _ in range(degree):
        state["shifts"].append(shift)
        squares, moment = column.total(partial(_next_polynomial, state | {"norms": [*state["norms"], 1.0]}))
        state["norms"].append(float(squares) ** 0.5)
        shift = float(moment / squares)
    return {"degree": degree, **state}


def _next_polynomial(state: State, values: Array) -> tuple[float, float]:
    squares = apply_poly(values, len(state["shifts"]), **state).matrix[:, -1] ** 2
    return squares.sum(), (values - state["center"]) @ squares


def _from_levels(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    if not (arguments or keywords):
        return learn(None)
    level_rows = column.partitions.total(partial(_level_rows, column.memory, column.expression), stack)
    return learn(QuietScope(Table(level_rows), column.memory).variable(column.expression), *arguments, **keywords)


def _level_rows(memory: Memory, expression: Expression, part: Part) -> pd.DataFrame:
    value = QuietScope(Table(part.frame), memory).variable(expression)
    return part.frame.iloc[showing_levels(value, spelling(expression))]


def _statistic(compute: Callable[..., Any]) -> Learn:
    return lambda learn, *arguments, **keywords: {"value": np.asarray(compute(*arguments, **keywords), float).tolist()}


_BY_NAME: dict[str, Learn] = {
    "factor": _from_levels,
    "relevel": _from_levels,
    "cut": _cut,
    "scale": _scale,
    "center": _scale,
    "standardize": _scale,
    "poly": _poly,
    "bs": _spline,
    "ns": _spline,
    "min": _from_ends,
    "max": _from_ends,
    "mean": _statistic(lambda column: column.mean),
    "sum": _statistic(lambda column: column.mean * column.n),
    "var": _statistic(lambda column: column.variance(1)),
    "sd": _statistic(lambda column: column.variance(1) ** 0.5),
    "np.std": _statistic(lambda column: column.variance(0) ** 0.5),
    "median": _statistic(lambda column: column.quantiles(0.5)),
    "quantile": _statistic(lambda column, probs=(0, 0.25, 0.5, 0.75, 1): column.quantiles(probs)),
}
_LEARNERS = {FUNCTIONS[name]: learner for name, learner in _BY_NAME.items()}
