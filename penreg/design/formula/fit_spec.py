"""The `ModelSpec` that a fit hands out."""

from collections.abc import Mapping
from typing import Any

from formulaic import ModelSpec, SimpleFormula
from formulaic.materializers import FormulaMaterializer

from penreg.design.formula.materializer import Materializer
from penreg.design.formula.parser import RParser
from penreg.design.formula.syntax import parse_expression
from penreg.design.formula.variables import INTERCEPT, as_terms, product_of


class FitSpec(ModelSpec):
    """Its terms are in R's dialect, so text that names them is read as that, and one materializer can compute them."""

    def get_materializer(self, data: Any, context: Mapping[str, Any] | None = None) -> FormulaMaterializer:
        if self.materializer != Materializer.REGISTER_NAME:
            raise ValueError(
                "A fit's model_spec needs its own materializer, since another would learn the bases again from the new "
                "rows. Choose the kind of matrix by output='pandas', 'numpy' or 'sparse'."
            )
        return super().get_materializer(data, context)

    def subset(self, terms_spec: Any, **formula_kwargs: Any) -> ModelSpec:
        return super().subset(self._own_terms(terms_spec), **formula_kwargs)

    def get_term_indices(self, terms_spec: Any, **formula_kwargs: Any) -> list[int]:
        return super().get_term_indices(self._own_terms(terms_spec), **formula_kwargs)

    def _own_terms(self, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        own = {frozenset(product_of(term)): term for term in self.terms}
        wanted = RParser().expand(parse_expression(given))
        terms = [own.get(frozenset(product_of(term)), term) for term in as_terms(wanted.terms, {})]
        return SimpleFormula([INTERCEPT] * (wanted.intercept and INTERCEPT in self.terms) + terms, _ordering="none")
