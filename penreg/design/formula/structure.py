"""The structure of a `ModelSpec`: formulaic applies its rank rule and names the columns, without any rows."""

import math
from collections import UserString
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from formulaic import ModelSpec
from formulaic.materializers import FormulaMaterializer
from formulaic.materializers.types import EvaluatedFactor, FactorValues, ScopedTerm
from formulaic.parser.types import Factor, OrderedSet, Term
from formulaic.utils.variables import Variable as Name

from penreg.design.formula.coding import Coding
from penreg.design.formula.memory import Memory
from penreg.design.formula.model_frame import Scoped
from penreg.design.formula.syntax import Expression, spelling
from penreg.design.formula.variables import Block, Product, Variable, as_terms, product_of, term_name


def with_blocks(products: Sequence[Product], codings: Mapping[Expression, Coding]) -> list[Term]:
    """Return the terms, with a `Block` for each run of those that the rank rule need not see."""
    coded = [product for product in products if not codings.keys().isdisjoint(product)] if codings else []
    margins = {frozenset(variable for variable in product if variable not in codings) for product in coded}
    seen = dict.fromkeys(coded + [product for product in products if margins and frozenset(product) in margins])
    own = dict(zip(seen, as_terms(list(seen), codings), strict=True))
    runs = ((is_seen, list(run)) for is_seen, run in groupby(products, own.__contains__))
    return [term for is_seen, run in runs for term in ([own[one] for one in run] if is_seen else [Term([Block(run)])])]


class Span(NamedTuple):
    """A term's columns, which are those of each of its `parts` in turn."""

    product: Product
    parts: Sequence[Scoped]
    width: int


def spans(spec: ModelSpec) -> Iterator[Span]:
    """Yield each term of a specification that has its structure, those within blocks too."""
    for term, scoped_terms, columns in spec.structure or ():
        if isinstance(block := term.factors[0], Block):
            yield from (Span(product, [[(one, False) for one in product]], 1) for product in block.products)
        else:
            parts = [[(one.factor.factor.expression, one.reduced) for one in part.factors] for part in scoped_terms]
            yield Span(product_of(term), parts, len(columns))


class Outliner(FormulaMaterializer):
    """Encodes every column as the number 1, which leaves their names. The parameter `columns` names the data's."""

    INTERFACE_EXPLICIT_OVERRIDES = False

    @property
    def data_context(self) -> Mapping[str, Any]:
        return {}

    def outline(self, spec: ModelSpec) -> ModelSpec:
        """Return the specification with its structure."""
        for term in spec.formula:
            for factor in term.factors:
                self._evaluate_factor(factor, spec, set())
        outlined: Any = super()._build_model_matrix(spec, []).model_spec
        return outlined.update(structure=[row._replace(columns=_names(*row)) for row in outlined.structure])

    def _evaluate_factor(self, factor: Factor, spec: ModelSpec, drop_rows: set[int]) -> EvaluatedFactor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return super()._evaluate_factor(factor, spec, drop_rows)
        if factor.expr not in self.factor_cache:
            is_categorical = isinstance(factor, Variable) and bool(factor.coding and factor.coding.levels)
            kind = "categorical" if is_categorical else "numerical"
            memory = Memory(self.params["columns"])
            used = memory.columns_in(factor.expression) if isinstance(factor, Variable) else ()
            values: FactorValues = FactorValues(factor, kind=kind, spans_intercept=is_categorical)
            names = {Name(name, roles=["value"], source="data") for name in used}
            self.factor_cache[factor.expr] = EvaluatedFactor(factor, values, names)
        return self.factor_cache[factor.expr]

    @classmethod
    def _simplify_scoped_terms(cls, scoped_terms: Iterable[ScopedTerm]) -> OrderedSet[ScopedTerm]:
        """Offer formulaic two at a time. It would start afresh after each merge: 12 s for nine crossed factors."""
        kept: dict[frozenset[Any], ScopedTerm] = {}

        def add(term: ScopedTerm) -> None:
            factors = frozenset(term.factors)
            for key in [key for key in kept if len(key) + 1 == len(factors) and key < factors]:
                if len(merged := simplify([kept[key], term])) == 1:
                    del kept[key]
                    add(*merged)
                    return
            kept[factors] = term

        simplify = super()._simplify_scoped_terms
        for term in sorted(scoped_terms, key=lambda term: len(term.factors)):
            add(term)
        return OrderedSet(kept.values())

    def _encode_constant(self, value: Any, metadata: Any, encoder_state: Any, spec: Any, drop_rows: Any) -> Any:
        return 1

    def _encode_numerical(self, values: Any, metadata: Any, encoder_state: Any, spec: Any, drop_rows: Any) -> Any:
        return 1 if getattr(values, "coding", None) is None else _fields(values.coding, False)

    def _encode_categorical(
        self, values: Any, metadata: Any, encoder_state: Any, spec: Any, drop_rows: Any, reduced_rank: bool = False
    ) -> Any:
        encoder_state["categories"], encoder_state["contrasts"] = list(values.coding.levels), values.coding.state
        return _fields(values.coding, reduced_rank)

    def _flatten_encoded_evaled_factor(self, name: str, values: FactorValues[dict]) -> dict[str, Any]:
        """A name loses any backticks that its factor needed."""
        factor = self.factor_cache[name].factor
        name = spelling(factor.expression) if isinstance(factor, Variable) else name
        return super()._flatten_encoded_evaled_factor(name, values)

    def _combine_columns(self, cols: Any, spec: ModelSpec, drop_rows: Any) -> Any:
        return cols


def _fields(coding: Coding, reduced: bool) -> FactorValues:
    form, fields = coding.fields(reduced)
    # formulaic would skip a field that is text and starts with two underscores.
    return FactorValues(dict.fromkeys(map(UserString, fields), 1), format=form)


def _names(term: Term, scoped_terms: list[ScopedTerm], columns: list[str]) -> list[str]:
    if isinstance(block := term.factors[0], Block):
        return list(map(term_name, block.products))
    parts: Any = ([(one.factor.factor, one.reduced) for one in part.factors] for part in scoped_terms)
    if len(columns) < sum(math.prod(v.coding.width(reduced) for v, reduced in part if v.coding) for part in parts):
        raise ValueError(f"Two columns of the term {term} would have the same name. Rename a level or a column.")
    return columns
