"""The operators and functions that a formula may use without running anyone's code."""

import inspect
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from penreg.design.formula import arithmetic, bases, conditions, factors
from penreg.design.formula.arithmetic import argument, as_result, fold, numeric, sequence
from penreg.design.formula.bases import State
from penreg.design.formula.conditions import logic
from penreg.design.formula.contrasts import CONTRASTS
from penreg.design.formula.stateful import FORMULAIC_TRANSFORMS
from penreg.design.formula.syntax import CHAIN, COMPARISONS
from penreg.design.frames.messy import require_numbers
from penreg.design.frames.values import Basis, Factor, Survival, Value, as_factor, logical, missing_rows


class Learned(NamedTuple):
    """A function with a state that comes from the training data: `apply(*arguments[:arity], **learn(*arguments))`.

    One that `is_optional` often has nothing to learn, and then no state is kept. It learns which values
    occur and not how often, as does one that `learns_levels`.
    """

    learn: Callable[..., State]
    apply: Callable[..., Value]
    arity: int | None = 1
    is_optional: bool = False
    learns_levels: bool = False


def _recall(x: Value, value: Any) -> Any:
    return value


def is_summary(function: object) -> bool:
    return isinstance(function, Learned) and function.apply is _recall


def match_keywords(function: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Spell R's names of arguments as Python's. As in R, the start of a name will do if no other shares it."""
    parameters = inspect.signature(function).parameters.values() if keywords else ()
    known = [one.name for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]

    def spelt(name: str) -> str:
        name = name.replace(".", "_").lower()
        begun = [one for one in known if one.startswith(name)]
        return begun[0] if len(begun) == 1 else name

    return {spelt(name): value for name, value in keywords.items()}


def _columns(*columns: Value, **named: Value) -> Basis:
    arrays = [np.atleast_1d(argument(column)) for column in (*columns, *named.values())]
    length = max(map(len, arrays))
    return as_result(np.column_stack([np.broadcast_to(array, (length, *array.shape[1:])) for array in arrays]))


def _surv(time: Value, time2: Value = None, event: Value = None, type: str | None = None) -> Survival:
    if type not in (None, "right" if time2 is None or event is None else "counting"):
        raise ValueError(
            "Its type is 'right' for (time, status), or 'counting' for (start, stop, status). No other is offered."
        )
    if time2 is None and event is None:
        event = 1
    if isinstance(status := time2 if event is None else event, Factor):
        require_numbers(status, "The status", " Say which is the event, as in Surv(time, status == 'dead').")
    return Survival.numbered(_columns(*(column for column in (time, time2, event) if column is not None)).matrix)


def _statistic(function: Callable[..., Any]) -> Learned:
    """Make a summary of the training data, such as its mean, which new rows must not compute afresh."""

    def learn(x: Value, *arguments: Any, na_rm: bool = True, **keywords: Any) -> State:
        return {"value": np.asarray(function(bases.observed(x), *arguments, **keywords), float).tolist()}

    return Learned(learn, _recall)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


_ELEMENTWISE = ["abs", "sqrt", "exp", "expm1", "exp2", "log1p", "log2", "log10", "floor", "trunc", "sign", "square"]
_ELEMENTWISE += ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_R_NAMES = {"ceiling": "ceil", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh"}
_FACTOR = Learned(factors.learn_factor, factors.apply_factor, learns_levels=True)

CONSTANTS: dict[str, Any] = {
    "T": True,
    "F": False,
    "pi": math.pi,
    "np.pi": math.pi,
    "np.inf": math.inf,
    "np.nan": math.nan,
}
CONSTANTS |= {name: name for name in ("int", "float", "bool", "str")}  # as in x.astype(int)

# The bare words that stand for themselves among a function's arguments, as in C(g, sum).
WORDS = {"C": factors.CONTRAST_WORDS.keys(), "reorder": factors.ORDERINGS.keys()}

FUNCTIONS: dict[str, Any] = {
    "(": lambda x: x,
    "I": lambda x: x,
    "+": fold(np.add),
    "-": numeric(np.negative),
    "*": numeric(np.multiply, 2),
    "/": numeric(np.divide, 2),
    "^": numeric(np.power, 2),
    "%%": numeric(np.mod, 2),
    "%/%": numeric(np.floor_divide, 2),
    "%in%": Learned(conditions.learn_members, conditions.is_in, 2, True),
    ":": sequence,
    "seq": arithmetic.seq,
    "diff": arithmetic.diff,
    "findInterval": arithmetic.find_interval,
    **dict.fromkeys(["&", "np.logical_and"], logic(operator.and_)),
    **dict.fromkeys(["|", "np.logical_or"], logic(operator.or_)),
    **dict.fromkeys(["!", "np.logical_not"], logic(operator.invert)),
    **dict.fromkeys(["xor", "np.logical_xor"], logic(operator.xor)),
    **{symbol: partial(conditions.compare, symbol) for symbol in COMPARISONS[:2]},
    **{
        symbol: Learned(conditions.learn_order, partial(conditions.compare, symbol), 2, True)
        for symbol in COMPARISONS[2:]
    },
    CHAIN: Learned(conditions.learn_chain, conditions.chain, None, True),
    **{prefix + name: numeric(getattr(np, name)) for name in _ELEMENTWISE for prefix in ("", "np.")},
    **{spelt: numeric(getattr(np, name)) for r_name, name in _R_NAMES.items() for spelt in (r_name, f"np.{name}")},
    "log": arithmetic.log,
    "signif": arithmetic.signif,
    "qlogis": numeric(special.logit),
    "plogis": numeric(special.expit),
    "qnorm": arithmetic.qnorm,
    "pnorm": arithmetic.pnorm,
    "np.log": numeric(np.log),
    "np.power": numeric(np.power, 2),
    "round": lambda x, digits=0: as_result(np.round(argument(x), int(digits))),
    **dict.fromkeys(["pmin", "np.minimum"], fold(np.minimum)),
    **dict.fromkeys(["pmax", "np.maximum"], fold(np.maximum)),
    **dict.fromkeys(["ifelse", "np.where"], conditions.ifelse),
    "as.logical": conditions.as_logical,
    "is.na": lambda x: logical(missing_rows(x).astype(float)),
    **dict.fromkeys(["as.numeric", "as.double", "unclass"], Learned(factors.learn_scores, factors.scores, 1, True)),
    "as.integer": Learned(
        factors.learn_scores, lambda x, **state: as_result(np.trunc(factors.scores(x, **state))), 1, True
    ),
    "paste": factors.paste,
    "paste0": partial(factors.paste, sep=""),
    "as.character": lambda x: Factor(as_factor(x).codes, as_factor(x).levels, declared=False),
    "c": lambda *items: [one for item in items for one in factors.as_list(item)],
    "cbind": _columns,
    "Surv": _surv,
    "offset": lambda x: as_result(argument(x)),
    "strata": partial(factors.interaction, sep=", "),
    "interaction": factors.interaction,
    "factor": _FACTOR,
    "as.factor": _FACTOR,
    **dict.fromkeys(["ordered", "as.ordered"], _FACTOR._replace(learn=partial(factors.learn_factor, ordered=True))),
    "addNA": factors.add_missing,
    "droplevels": lambda x: factors.apply_factor(x).without_unused(),
    "reorder": Learned(factors.learn_reorder, factors.apply_factor),
    "C": factors.with_contrast,
    **CONTRASTS,
    "relevel": Learned(factors.learn_relevel, factors.apply_relevel, learns_levels=True),
    "cut": Learned(factors.learn_cut, factors.apply_cut),
    "scale": Learned(bases.learn_scale, bases.apply_scale),
    "center": Learned(partial(bases.learn_scale, scale=False), bases.apply_scale),
    "standardize": Learned(partial(bases.learn_scale, ddof=0), bases.apply_scale),
    "poly": Learned(bases.learn_poly, bases.apply_poly),
    "bs": Learned(bases.learn_bs, bases.apply_bs),
    "ns": Learned(bases.learn_ns, bases.apply_ns),
    "cr": FORMULAIC_TRANSFORMS["natural_cubic_spline"],
    "cc": FORMULAIC_TRANSFORMS["cyclic_cubic_spline"],
    "mean": _statistic(lambda x: x.mean()),
    "median": _statistic(lambda x: np.median(x)),
    "min": _statistic(lambda x: x.min()),
    "max": _statistic(lambda x: x.max()),
    "sum": _statistic(lambda x: x.sum()),
    "sd": _statistic(lambda x: x.std(ddof=1)),
    "var": _statistic(lambda x: x.var(ddof=1)),
    "np.std": _statistic(lambda x: x.std()),
    "quantile": _statistic(_quantile),
    "range": _statistic(lambda x: [x.min(), x.max()]),
    "IQR": _statistic(lambda x: np.ptp(_quantile(x, [0.25, 0.75]))),
    "mad": _statistic(lambda x, constant=1.4826: constant * np.median(np.abs(x - np.median(x)))),
    "length": Learned(lambda x: {"value": float(len(x))}, _recall),
}
FUNCTIONS |= {f"np.{name}": FUNCTIONS[name] for name in ("mean", "median", "min", "max")}
