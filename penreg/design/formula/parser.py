"""R's grammar of terms, as a parser for formulaic."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any, TypeAlias, cast

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import FormulaParser, OrderedSet
from formulaic.utils.structured import Structured

from penreg.design.formula.syntax import (
    CHAIN,
    COMPARISONS,
    DOT,
    Call,
    Expression,
    Literal,
    is_call,
    parse_sides,
    shorten,
    spelling,
    tokenize,
    walk,
)
from penreg.design.formula.variables import INTERCEPT, Product, as_terms
from penreg.errors import DataWarning, warn
from penreg.limits import check_terms

_Products: TypeAlias = dict[object, Product]  # in order, under a key that ignores the order within a term

_NOT_FOR_TERMS = {"|", "&", "!", "%%", "%/%", CHAIN, *COMPARISONS}


_RESOLVER = DefaultOperatorResolver()
_OPERATORS = {operator.symbol: operator for operator in _RESOLVER.operators}


class RParser(FormulaParser):
    """`dot` holds the columns that `.` stands for, and `n_rows` serves to refuse a design that is too large."""

    def __init__(self, dot: Sequence[str] = (), n_rows: int = 1) -> None:
        super().__init__(_RESOLVER)
        self.dot, self.n_rows = dot, n_rows

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> Any:
        return tokenize(formula)

    def get_ast_from_tokens(self, tokens: Any, *, context: Any) -> Any:
        left, right = parse_sides(tokens)
        if DOT in walk(left) or _is_several(left):
            raise ValueError(
                f"The left of ~ must be one response, not {spelling(left)!r}. For a sum write I(a + b), for counts "
                "cbind(successes, failures), and for several responses cbind(a, b)."
            )
        return left, right

    def get_terms_from_ast(self, ast: Any, *, context: Any) -> Structured:
        left, right = ast[0], self.expand(ast[1])
        terms = [INTERCEPT] * right.intercept + as_terms(right.terms, {})
        return Structured(lhs=OrderedSet(as_terms([(left,)], {})), rhs=OrderedSet(terms))

    def expand(self, side: Expression) -> "Expansion":
        return Expansion(side, self.dot, self.n_rows)


def _is_several(left: Expression) -> bool:
    """`a + b ~` may be meant as two responses. A difference, or a sum with a number, can only be arithmetic."""
    is_sum = isinstance(left, Call) and left.function == "+"
    return is_sum and not any(isinstance(part, Literal) or is_call(part, "-") for part in cast(Call, left).arguments)


def _is_computed(node: Expression) -> bool:
    """Whether an expression in parentheses is a term, such as (x > 3). In (x | g), another package's is meant."""
    if isinstance(node, Call) and node.function == "|":
        return all(is_call(side, "(") or _is_computed(side) for side in node.arguments)
    return isinstance(node, Call) and node.function in _NOT_FOR_TERMS


def read_sides(formula: str) -> tuple[Expression, Expression]:
    sides: Any = RParser().get_ast(formula)
    return sides


def _keyed(terms: Iterable[Product]) -> _Products:
    return {term[0] if len(term) == 1 else frozenset(term): term for term in terms}


class Expansion:
    """The terms of a right side, lowest order first, and whether it has an intercept.

    formulaic multiplies terms out. Sums, `.` and `.^k` are done here, which keeps thousands of columns cheap.
    """

    def __init__(self, side: Expression, dot: Sequence[str], n_rows: int) -> None:
        self._dot, self._n_rows = dot, n_rows
        self.intercept = True
        self.removed: list[Product] = []
        self.terms = sorted(self._expand(side, adding=True).values(), key=len)

    def _expand(self, node: Expression, adding: bool) -> _Products:
        if isinstance(node, str):
            return {node: (node,)}
        if isinstance(node, Literal):
            if node.value not in (0, 1):
                raise _not_a_term(node)
            self.intercept = bool(node.value) == adding
            return {}
        if node == DOT:
            return {name: (name,) for name in self._dot}
        if node.function == "(" and _is_computed(node.arguments[0]):
            return {node: (node,)}
        if node.function in ("+", "-", "("):
            return self._sum([node] if node.function == "-" else node.arguments, adding)
        if node.function == "^":
            return self._power(node, adding)
        if node.function in ("*", ":", "/", "%in%"):
            return self._product(node, adding)
        if node.function in _NOT_FOR_TERMS:
            mixed = " Random effects such as (1 | group) are not supported." if node.function == "|" else ""
            symbol = spelling(node.arguments[1]) if node.function == CHAIN else node.function
            raise ValueError(f"{symbol!r} does not join terms. To compute it, write I({node.text}).{mixed}")
        return {node: (node,)}

    def _sum(self, parts: Iterable[Expression], adding: bool) -> _Products:
        terms: _Products = {}
        for part in parts:
            if isinstance(part, Call) and is_call(part, "-"):
                for key, term in self._expand(part.arguments[0], not adding).items():
                    if len(term) == 1 and is_call(term[0], "offset"):
                        terms.setdefault(key, term)
                        _warn_of_minus(spelling(term[0]))
                    elif terms.pop(key, None) is None:
                        self.removed.append(term)
            else:
                for key, term in self._expand(part, adding).items():
                    terms.setdefault(key, term)
        return terms

    def _product(self, node: Call, adding: bool) -> _Products:
        if any(isinstance(side, Literal) or is_call(side, "-") for side in node.arguments):
            raise ValueError(f"{node.text!r} is no interaction of terms. For arithmetic, write I({node.text}).")
        left, right = (self._expand(side, adding) for side in node.arguments)
        if node.function == "%in%":
            within = tuple(dict.fromkeys(variable for term in right.values() for variable in term))
            return self._multiply(":", left, _keyed([within] if within else []), node)
        return self._multiply(node.function, left, right, node) if left or node.function == ":" else right

    def _power(self, node: Call, adding: bool) -> _Products:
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

    def _multiply(self, symbol: str, left: _Products, right: _Products, node: Call) -> _Products:
        check_terms(self._n_rows, len(right) if symbol == "/" else len(left) * len(right), shorten(node.text))
        terms = as_terms([*left.values(), *right.values()], {})
        product = _OPERATORS[symbol].to_terms(OrderedSet(terms[: len(left)]), OrderedSet(terms[len(left) :]))
        return _keyed(tuple(factor.expression for factor in term.factors) for term in product)


def _warn_of_minus(offset: str) -> None:
    warn(f"As in R, - {offset} still adds the offset. To subtract it, put the minus inside offset().", DataWarning)


def _not_a_term(node: Literal) -> ValueError:
    name = node.value if isinstance(node.value, str) else node.text
    return ValueError(f"{node.text} is not a term. If it is the name of a column, put it in backticks: `{name}`.")
