"""Expand the right side of a formula into terms."""

import math
from collections.abc import Iterable
from functools import cache
from itertools import combinations
from typing import Any, TypeAlias

from penreg.design.formula.syntax import DOT, Call, Expression, Literal, is_call, shorten, spelling
from penreg.design.limits import check_terms
from penreg.errors import DataWarning, warn

Term: TypeAlias = tuple[Expression, ...]  # the variables that are multiplied
_Terms: TypeAlias = dict[object, Term]  # in order, under a key that ignores the order within a term

_NOT_FOR_TERMS = {"|", "&", "!", "==", "!=", "<", "<=", ">", ">=", "%%", "%/%"}


def term_name(term: Term) -> str:
    return spelling(term[0]) if len(term) == 1 else ":".join(map(spelling, term))


@cache
def _operators() -> dict[str, Any]:
    from formulaic.parser import DefaultOperatorResolver

    return {operator.symbol: operator for operator in DefaultOperatorResolver().operators}


def _keyed(terms: Iterable[Term]) -> _Terms:
    return {term[0] if len(term) == 1 else frozenset(term): term for term in terms}


class Expansion:
    """The terms of a right side, lowest order first, and whether it has an intercept.

    formulaic multiplies terms out. Sums, `.` and `.^k` are done here, which keeps thousands of columns cheap.
    `dot` holds the columns that `.` stands for.
    """

    def __init__(self, side: Expression, dot: list[str], n_rows: int) -> None:
        self._dot, self._n_rows = dot, n_rows
        self.intercept = True
        self.removed: list[Term] = []
        self.terms = sorted(self._expand(side, adding=True).values(), key=len)

    def _expand(self, node: Expression, adding: bool) -> _Terms:
        if isinstance(node, str):
            return {node: (node,)}
        if isinstance(node, Literal):
            if node.value not in (0, 1):
                raise _not_a_term(node)
            self.intercept = bool(node.value) == adding
            return {}
        if node == DOT:
            return {name: (name,) for name in self._dot}
        if node.function in ("+", "-", "("):
            return self._sum([node] if node.function == "-" else node.arguments, adding)
        if node.function == "^":
            return self._power(node, adding)
        if node.function in ("*", ":", "/", "%in%"):
            return self._product(node, adding)
        if node.function in _NOT_FOR_TERMS:
            mixed = " Random effects such as (1 | group) are not supported." if node.function == "|" else ""
            raise ValueError(f"{node.function!r} does not join terms. To compute it, write I({node.text}).{mixed}")
        return {node: (node,)}

    def _sum(self, parts: Iterable[Expression], adding: bool) -> _Terms:
        terms: _Terms = {}
        for part in parts:
            if isinstance(part, Call) and is_call(part, "-"):
                for key, term in self._expand(part.arguments[0], not adding).items():
                    if terms.pop(key, None) is None:
                        self.removed.append(term)
            else:
                for key, term in self._expand(part, adding).items():
                    terms.setdefault(key, term)
        return terms

    def _product(self, node: Call, adding: bool) -> _Terms:
        if any(isinstance(side, Literal) or is_call(side, "-") for side in node.arguments):
            raise ValueError(f"{node.text!r} is no interaction of terms. For arithmetic, write I({node.text}).")
        left, right = (self._expand(side, adding) for side in node.arguments)
        if node.function == "%in%":
            within = tuple(dict.fromkeys(variable for term in right.values() for variable in term))
            return self._multiply(":", left, _keyed([within] if within else []), node)
        return self._multiply(node.function, left, right, node) if left or node.function == ":" else right

    def _power(self, node: Call, adding: bool) -> _Terms:
        base, exponent = node.arguments
        order = exponent.value if isinstance(exponent, Literal) else None
        if not isinstance(order, int | float) or not order >= 1 or order % 1 != 0:
            raise ValueError(
                f"In {node.text!r}, ^ crosses terms and needs a whole number. For a power, write I({node.text})."
            )
        terms = first = self._expand(base, adding)
        if isinstance(base, str) and order > 1:
            warn(f"As in R, {node.text} is just {base}. For a power, write I({node.text}).", DataWarning)
        order = int(min(order, len(first)))
        if any(len(term) > 1 for term in first.values()):
            for _ in range(order - 1):
                terms = self._multiply("*", terms, first, node)
            return terms
        sizes = range(1, order + 1)
        check_terms(self._n_rows, sum(math.comb(len(first), size) for size in sizes[:30]), shorten(node.text))
        variables = [variable for (variable,) in first.values()]
        return _keyed(term for size in sizes for term in combinations(variables, size))

    def _multiply(self, symbol: str, left: _Terms, right: _Terms, node: Call) -> _Terms:
        from formulaic.parser.types import Factor, OrderedSet
        from formulaic.parser.types import Term as FormulaicTerm

        check_terms(self._n_rows, len(right) if symbol == "/" else len(left) * len(right), shorten(node.text))
        variables = list(dict.fromkeys(v for side in (left, right) for term in side.values() for v in term))
        factors = {variable: Factor(str(number)) for number, variable in enumerate(variables)}
        sides = [OrderedSet(FormulaicTerm(map(factors.get, term)) for term in side.values()) for side in (left, right)]
        product = _operators()[symbol].to_terms(*sides)
        return _keyed(tuple(variables[int(factor.expr)] for factor in term.factors) for term in product)


def _not_a_term(node: Literal) -> ValueError:
    name = node.value if isinstance(node.value, str) else node.text
    return ValueError(f"{node.text} is not a term. If it is the name of a column, put it in backticks: `{name}`.")
