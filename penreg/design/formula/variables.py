"""R's expressions as formulaic's factors and terms, and back."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import TypeAlias

from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor, Term

from penreg.design.formula.coding import Coding
from penreg.design.formula.syntax import Call, Expression, spelling
from penreg.design.frames.names import quote

Product: TypeAlias = tuple[Expression, ...]  # the variables that a term multiplies

INTERCEPT = Term([Factor("1", eval_method="literal")])


def term_name(product: Product) -> str:
    return spelling(product[0]) if len(product) == 1 else ":".join(map(spelling, product))


def variables_of(products: Iterable[Product]) -> list[Expression]:
    return list(dict.fromkeys(chain.from_iterable(products)))


def source_text(variable: Expression) -> str:
    return quote(variable) if isinstance(variable, str) else variable.text


def sum_text(products: Iterable[Product], intercept: bool) -> str:
    """A right side that has these terms."""
    return " + ".join(["0"] * (not intercept) + [":".join(map(source_text, product)) for product in products]) or "1"


class Variable(Factor):
    """A factor, in formulaic's sense, with its tree and its coding. Two spellings of one call share a `key`."""

    def __init__(self, expression: Expression, text: str, key: str, coding: Coding | None) -> None:
        super().__init__(text, eval_method="lookup" if isinstance(expression, str) else "python")
        self.expression, self.key, self.coding = expression, key, coding

    def __eq__(self, other: object) -> bool:
        return self.key == other.key if isinstance(other, Variable) else super().__eq__(other)

    def __lt__(self, other: object) -> bool:
        return self.key < other.key if isinstance(other, Variable) else super().__lt__(other)

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return super().__repr__() if self.key == self.expr else self.key


class Block(Factor):
    """A run of terms that are one numeric column each. formulaic takes it as one, since each would cost 0.1 ms."""

    def __init__(self, products: Sequence[Product]) -> None:
        super().__init__(f"`{term_name(products[0])}`…", kind="numerical")
        self.products = products


def as_terms(products: Sequence[Product], codings: Mapping[Expression, Coding]) -> list[Term]:
    """A column that is named like the intercept or like a call gets backticks, or it would be taken for that."""
    calls = {variable: variable.text for variable in variables_of(products) if isinstance(variable, Call)}
    taken = {"1", *(variable.text for product in products for variable in product if isinstance(variable, Call))}

    def as_factor(variable: Expression) -> Variable:
        if isinstance(variable, Call):
            return Variable(variable, variable.text, calls[variable], codings.get(variable))
        text = source_text(variable) if variable in taken else spelling(variable)
        return Variable(variable, text, text, codings.get(variable))

    return [Term(map(as_factor, product)) for product in products]


def product_of(term: Term) -> Product:
    return tuple(factor.expression for factor in term.factors if isinstance(factor, Variable))


def formula_text(formula: str | Formula) -> str:
    """Return a formula as text in R's dialect."""
    if isinstance(formula, str):
        return formula
    if not isinstance(formula, Formula):
        raise TypeError(
            f"The formula must be text such as 'y ~ x', not {type(formula).__name__}. For arrays, use glm_fit(X, y)."
        )
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise ValueError("A formulaic.Formula must have one response and one right side, as Formula('y ~ x') has.")
    terms = [_term_text(term) for term in right if term != INTERCEPT]
    return f"{' + '.join(map(_term_text, left))} ~ {' + '.join(['0'] * (INTERCEPT not in right) + terms) or 1}"


def _term_text(term: Term) -> str:
    return ":".join(map(_factor_text, term.factors))


def _factor_text(factor: Factor) -> str:
    if isinstance(factor, Variable):
        return source_text(factor.expression)
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return quote(factor.expr) if factor.eval_method is Factor.EvalMethod.LOOKUP else factor.expr
    # `expr` has been through Python's parser, which turns (a + b)^2 into a + b ^ 2.
    token, text = factor.token, factor.expr
    if token and token.source and token.source_start is not None and token.source_end is not None:
        text = token.source[token.source_start : token.source_end + 1]
    return text if re.fullmatch(r"[\w.]+\(.*\)", text, re.DOTALL) else f"{{{text.removeprefix('{').strip()}}}"
