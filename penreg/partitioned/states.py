"""The state of poly(), scale(), splines and the like, from all partitions."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.formula.bases import State, apply_poly, learn_poly, poly_options
from penreg.design.formula.functions import FUNCTIONS, Learned
from penreg.design.formula.memory import Memory
from penreg.design.formula.syntax import Call, Expression, spelling
from penreg.design.frames.table import Table
from penreg.design.frames.values import Factor, Value
from penreg.partitioned.column import Column
from penreg.partitioned.level_rows import showing_levels, stack
from penreg.partitioned.partitions import Part, Partitions
from penreg.partitioned.reading import QuietScope


def refuse_other_rows(name: str) -> ValueError:
    return ValueError(
        f"{name} depends on other rows than its own, so it would differ from partition to partition. Use built-in "
        "functions such as scale() and mean(), or make it a column with Dask."
    )


class WholeScope(QuietScope):
    """Finds a formula's names on the first few rows, and the state of its transforms on all rows."""

    def __init__(self, head: Table, memory: Memory, context: Mapping[str, Any], partitions: Partitions) -> None:
        super().__init__(head, memory, context)
        self.partitions = partitions

    def _learn(self, node: Call, function: Learned, arguments: list[Any], keywords: dict[str, Any]) -> State:
        if node.text in self.memory.states:
            return self.memory.states[node.text]
        if function.is_optional:
            return self._from_every_level(node, function, arguments)
        if isinstance(arguments[0] if arguments else keywords["x"], list | int | float):  # a constant
            return function.learn(*arguments, **keywords)
        expression = node.arguments[0] if arguments else dict(node.keywords)["x"]
        column = Column(self.partitions.only(self.memory.columns), self.memory, expression)
        options = {name: value for name, value in keywords.items() if name not in ("x", "na_rm")}
        return _LEARNERS[function](function.learn, column, *arguments[1:], **options)

    def _from_every_level(self, node: Call, function: Learned, arguments: list[Any]) -> State:
        """The first rows tell whether there are levels to learn, and all rows which they are."""
        if not function.learn(*arguments).keys() & {"levels", "members"}:
            return function.learn(*arguments)
        columns = (Column(self.partitions.only(self.memory.columns), self.memory, one) for one in node.arguments)
        is_learned = [isinstance(one, Factor) or (node.function, at) == ("%in%", 1) for at, one in enumerate(arguments)]
        found = zip(columns, arguments, is_learned, strict=True)
        return function.learn(*(_every_level(column) if wanted else one for column, one, wanted in found))

    def _summarize(self, name: str, state: State) -> Any:
        raise refuse_other_rows(name)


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


def _poly(learn: Learn, column: Column, *arguments: Any, **keywords: Any) -> State:
    """The recurrence of `learn_poly`, with a pass for each degree."""
    degree, raw = poly_options(*arguments, **keywords)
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
    if not (arguments or keywords or isinstance(learn, partial)):  # a bare factor(x)
        return learn(None)
    return learn(_every_level(column), *arguments, **keywords)


def _every_level(column: Column) -> Value:
    rows = column.partitions.total(partial(_level_rows, column.memory, column.expression), stack)
    return QuietScope(Table(rows), column.memory).variable(column.expression)


def _not_offered(advice: str, *_: Any, **__: Any) -> State:
    raise ValueError(f"It is not offered for a Dask DataFrame. {advice}")


def _count_rows(part: Part) -> int:
    return len(part.frame)


def _level_rows(memory: Memory, expression: Expression, part: Part) -> pd.DataFrame:
    value = QuietScope(Table(part.frame), memory).variable(expression)
    return part.frame.iloc[showing_levels(value, spelling(expression))]


def _statistic(compute: Callable[..., Any]) -> Learn:
    return lambda learn, *arguments, **keywords: {"value": np.asarray(compute(*arguments, **keywords), float).tolist()}


_BY_NAME: dict[str, Learn] = {
    "factor": _from_levels,
    "ordered": _from_levels,
    "relevel": _from_levels,
    "reorder": partial(_not_offered, "Write factor(x, levels=c(...)) in the order that you want."),
    "mad": partial(_not_offered, "Write 1.4826 * median(abs(x - median(x)))."),
    "range": _from_ends,
    "length": _statistic(lambda column: column.partitions.total(_count_rows)),
    "IQR": _statistic(lambda column: np.ptp(column.quantiles([0.25, 0.75]))),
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
