"""Read linear hypotheses, in the forms that statsmodels takes. Text is parsed, and never run."""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.errors import did_you_mean

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_hypotheses(given: Any, names: Sequence[str]) -> tuple[Array, Array, Array]:
    """Return the positions of the coefficients involved, and each hypothesis's weights on them and its value."""
    if isinstance(given, Mapping):
        given = [f"`{name}` = {value}" for name, value in given.items()]
    if isinstance(given, list | tuple | pd.Index) and len(given) and all(isinstance(item, str) for item in given):
        given = ", ".join(given)
    positions, weights, values = _from_text(given, names) if isinstance(given, str) else _from_numbers(given, names)
    if not (np.isfinite(weights).all() and np.isfinite(values).all()):
        raise ValueError("The hypotheses hold a number that is missing or infinite.")
    if not (len(weights) and weights.any(axis=1).all()):
        raise ValueError("Each hypothesis must give some coefficient a weight other than 0.")
    involved = weights.any(axis=0)
    return positions[involved], weights[:, involved], values


def _from_numbers(given: Any, names: Sequence[str]) -> tuple[Array, Array, Array]:
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    weights, values = given if is_pair else (given, 0)
    if isinstance(weights, pd.Series | pd.DataFrame):
        weights = _in_order(weights, names)
    try:
        weights = np.array(weights, float, ndmin=2)
        values = np.broadcast_to(np.array(0 if values is None else values, float).ravel(), len(weights))
    except (TypeError, ValueError):
        raise ValueError(
            "r_matrix must be text, rows of numbers, or a tuple of such rows and a value for each."
        ) from None
    if weights.shape[1:] != (len(names),):
        raise ValueError(f"r_matrix needs a column for each of the {len(names):,} params, but is {weights.shape}.")
    return np.arange(len(names)), weights, values


def _in_order(weights: Any, names: Sequence[str]) -> Array:
    """Labelled weights go by name if they have every name, and else by position, unless a label contradicts that."""
    labels = [":".join(map(str, label)) if isinstance(label, tuple) else label for label in weights.axes[-1]]
    place = {name: position for position, name in enumerate(names)}
    if len(labels) == len(names) and place.keys() == set(labels):
        return weights.to_numpy()[..., np.argsort([place[label] for label in labels])]
    strange = [label for label in labels if label not in place]
    if strange and any(place.get(label, position) != position for position, label in enumerate(labels)):
        raise ValueError(
            f"No coefficient is named {strange[0]!r}.{did_you_mean(strange[0], names)} See params for the names."
        )
    return weights.to_numpy()


def _from_text(text: str, names: Sequence[str]) -> tuple[Array, Array, Array]:
    found = {name: position for position, name in enumerate(names) if name and name in text}
    try:
        rows = np.array(_equations(ast.parse(_as_python(text, list(found), names), mode="eval").body, len(found)))
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            f"Cannot read the hypothesis {text[:200]!r}. Write equations that are linear in the coefficients, with "
            "commas between them, such as 'a = 0, b = 2 * c'."
        ) from None
    return np.array(list(found.values()), int), rows[:, :-1], 0 - rows[:, -1]


def _as_python(text: str, found: list[str], names: Sequence[str]) -> str:
    """The text with b0, b1, … for the names `found`, which may hold any character. The longest name wins."""
    known = "|".join(map(re.escape, sorted(found, key=len, reverse=True))) or "(?!)"
    tokens = rf"`({known})`|(?!{_NUMBER}(?:[-+*/(),=\s]|$))({known})(?![\w.\[:])|({_NUMBER})(?!\w)|(=+)|([-+*/(),])"
    parts = []
    for quoted, bare, number, equals, sign, other in re.findall(tokens + r"|([^-+*/,=\s]+)", text):
        if other:
            raise ValueError(
                f"No coefficient is named {other!r}.{did_you_mean(other, names)} See params for the names."
            )
        parts.append(f"b{found.index(quoted or bare)}" if quoted or bare else "==" if equals else number or sign)
    return " ".join(parts)


def _equations(node: ast.expr, size: int) -> list[Array]:
    """Rows of `size` weights and then a constant, each of which the hypothesis sets to 0."""
    if isinstance(node, ast.Tuple) and node.elts:
        return [row for item in node.elts for row in _equations(item, size)]
    if isinstance(node, ast.Compare):
        sides = [_linear(side, size) for side in (node.left, *node.comparators)]
        return [left - right for left, right in itertools.pairwise(sides)]
    return [_linear(node, size)]


def _linear(node: ast.expr, size: int) -> Array:
    match node:
        case ast.Name(name):
            return np.eye(1, size + 1, int(name[1:]))[0]
        case ast.Constant(int() | float() as number):
            return np.append(np.zeros(size), float(str(number)))
        case ast.UnaryOp(sign, operand):
            return _linear(operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operator, right):
            return _combine(_linear(left, size), operator, _linear(right, size))
    raise SyntaxError


def _combine(left: Array, operator: ast.operator, right: Array) -> Array:
    with np.errstate(all="ignore"):  # what is not finite is refused later
        match operator:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult() if not left[:-1].any():
                return left[-1] * right
            case ast.Mult() if not right[:-1].any():
                return left * right[-1]
            case ast.Div() if not right[:-1].any():
                return left / right[-1]
    raise SyntaxError
