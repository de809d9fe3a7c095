"""Designs are formulaic's: its `ModelSpec`, its `Formula`, its rank rule and its stateful transforms."""

import io
import json
import pickle

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
from formulaic import transforms
from formulaic.materializers import FormulaMaterializer
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse

import penreg
from penreg.design.formula.parser import RParser


def saved(fit):
    fit.save(stream := io.StringIO())
    return stream.getvalue()


def copies(fit):
    return fit, penreg.load(io.StringIO(saved(fit))), pickle.loads(pickle.dumps(fit))


def test_the_design_matrix_is_stock_formulaic_s(births):
    births.loc[3, "age"] = np.nan
    fit = penreg.glm("bwt ~ age * race + lwt + smoke:ht", births, penalty="none")
    expected = formulaic.model_matrix("age * race + lwt + smoke:ht", births).astype(float)
    assert_frame_equal(fit.design_matrix(), expected)
    assert_series_equal(fit.design_matrix() @ fit.params, fit.fittedvalues)
    spec, stock = fit.model_spec, formulaic.model_matrix("age * race + lwt + smoke:ht", births).model_spec
    assert isinstance(spec, formulaic.ModelSpec)
    assert (spec.term_indices, spec.required_variables) == (stock.term_indices, stock.required_variables)
    assert spec.encoder_state["race"][1]["categories"] == ["black", "other", "white"]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("bwt ~ poly(age, 2) * race + log(lwt) + offset(ptl)", "gaussian"),
        ("race ~ 0 + factor(smoke):age + cr(lwt, df=3)", "multinomial"),
        ("Surv(bwt, low) ~ race + age + strata(ui)", "cox"),
    ],
)
def test_the_model_spec_builds_new_rows_as_the_fit_does(formula, family, births):
    fit, new = penreg.glm(formula, births, family, lam=0.05), births[:5].assign(age=[np.nan, *births.age[1:5]])
    expected = fit.design_matrix()[1:5]
    for spec in (copy.model_spec for copy in copies(fit)):
        assert list(spec.column_names) == list(fit.params.index)
        assert_frame_equal(spec.get_model_matrix(new).__wrapped__, expected)
        assert_allclose(spec.get_model_matrix(new, output="sparse").toarray(), expected)
        assert_allclose(spec.get_model_matrix(new, drop_rows={4}), expected[:-1])
    with pytest.raises(ValueError, match="missing in"):
        fit.model_spec.get_model_matrix(new, na_action="raise")


def test_a_subset_of_the_model_spec_keeps_its_coding(births):
    fit = penreg.glm("bwt ~ age + race + lwt", births, lam=1)
    assert list(fit.model_spec.subset("0 + race").get_model_matrix(births[:1])) == ["race[T.other]", "race[T.white]"]
    with pytest.raises(ValueError, match="unseen level"):
        fit.model_spec.get_model_matrix(births.assign(race="green"))


def test_formulaic_makes_the_design_for_fitting_and_prediction(births, monkeypatch):
    calls, make = [], FormulaMaterializer.get_model_matrix
    monkeypatch.setattr(FormulaMaterializer, "get_model_matrix", lambda *a, **k: calls.append(1) or make(*a, **k))
    penreg.glm("bwt ~ age + lwt", births, lam=1).predict(births)
    assert len(calls) == 2


@pytest.mark.parametrize("layout", [np.asfortranarray, sparse.csr_array])
def test_the_design_matrix_of_arrays_is_a_copy(layout, births):
    X = births[["smoke", "ht"]].to_numpy(float)
    fit = penreg.glm_fit(layout(X.copy()), births.bwt.to_numpy(), lam=1)
    frame = fit.design_matrix()
    assert (fit.model_spec, list(frame)) == (None, ["Intercept", "x1", "x2"])
    assert isinstance(frame.x1.dtype, pd.SparseDtype) == (layout is sparse.csr_array)
    assert_allclose(frame.to_numpy(float), np.column_stack([np.ones(189), X]))
    alone = penreg.glm_fit(X := np.asfortranarray(X), births.bwt.to_numpy(), lam=1, intercept=False)
    assert not np.shares_memory(alone.design_matrix().to_numpy(), X)


def test_the_design_matrix_needs_the_rows(births):
    with pytest.raises(ValueError, match="needs the training data"):
        copies(penreg.glm("bwt ~ age", births, lam=1))[1].design_matrix()
    with pytest.raises(ValueError, match="never gathered"):
        penreg.glm("bwt ~ age", dd.from_pandas(births, 2), lam=1).design_matrix()


@pytest.mark.parametrize("parser", [None, RParser()])
@pytest.mark.parametrize(
    "text",
    ["bwt ~ age * race", "np.log(bwt) ~ 0 + race + I((age+lwt)^2)", "bwt ~ {age + 1}:`net weight` + `1`", "bwt ~ 1"],
)
def test_a_formula_object_is_read_as_its_text(text, parser, births):
    data = births.assign(**{"net weight": births.lwt, "1": births.ftv})
    if parser is None:
        text = text.replace(" + `1`", "")  # which stock formulaic takes for the intercept
    found, expected = (penreg.glm(one, data, penalty="none") for one in (formulaic.Formula(text, _parser=parser), text))
    assert_series_equal(found.params, expected.params)


@pytest.mark.parametrize("text", ["age + lwt", "bwt ~ age | lwt"])
def test_a_formula_object_needs_two_plain_sides(text, births):
    with pytest.raises(ValueError, match="one response and one right side"):
        penreg.glm(formulaic.Formula(text), births)


def test_names_that_formulaic_would_lose():
    data = pd.DataFrame({"y": range(6), "g": ["__a", "__b", "{c}"] * 2, "1": [3, 1, 4, 1, 5, 9]})
    fit = penreg.glm("y ~ 0 + g + `1`:g", data, lam=0.1)
    assert list(fit.params.index[[0, 2, 3]]) == ["g[__a]", "g[{c}]", "1:g[__a]"]
    assert list(fit.model_spec.column_names) == list(fit.params.index)


def test_ten_crossed_factors_span_their_cells():
    cells = pd.MultiIndex.from_product([list("ab")] * 10).to_frame(index=False).add_prefix("g")
    fit = penreg.glm("y ~ 0 + " + ":".join(cells), cells.assign(y=np.arange(1024)), lam=1e3)
    assert (fit.design_matrix().sum() == 1).all() and len(fit.params) == 1024


STATEFUL = [
    "cr(lwt, df=4)",
    "cc(lwt, df=3, constraints='center')",
    "transforms.scale(lwt)",
    "transforms.center(lwt)",
    "transforms.poly(lwt, 3)",
    "transforms.basis_spline(lwt, df=5)",
]


@pytest.mark.parametrize("term", STATEFUL)
def test_stateful_transforms_keep_their_state(term, births):
    births.loc[2, "lwt"] = np.nan
    fit = penreg.glm(f"bwt ~ 0 + {term}", births, penalty="none")
    stock = formulaic.model_matrix(f"0 + {term}", births.dropna())
    assert_allclose(fit.design_matrix(), stock)
    assert list(fit.params.index) == list(stock.columns)
    for copy in copies(fit):
        assert_allclose(copy.predict(births[:4]), fit.fittedvalues.reindex(range(4)))
        assert copy.predict(births[2:3]).isna().all()
        assert saved(copy) == saved(fit)


def test_a_users_stateful_transform_keeps_its_state(births):
    @transforms.stateful_transform
    def above_least(x, _state=None):
        return {"gap": x - _state.setdefault("least", x.min())}

    fit = penreg.glm("bwt ~ above_least(lwt)", births, penalty="none")
    assert list(fit.params.index) == ["Intercept", "above_least(lwt)"]
    assert_allclose(fit.predict(births[:3]), fit.fittedvalues[:3])


def test_a_state_that_lacks_a_part_is_refused(births):
    document = json.loads(saved(penreg.glm("bwt ~ transforms.scale(lwt)", births, lam=1)))
    state = document["predictors"]["layout"]["states"]["transforms.scale(lwt)"]
    del state["scale"]
    with pytest.raises(ValueError, match="damaged"):
        penreg.load(io.StringIO(json.dumps(document))).predict(births)
    state.clear()
    with pytest.raises(ValueError, match="has no state"):
        penreg.load(io.StringIO(json.dumps(document)))


def test_partitions_refuse_a_state_that_depends_on_the_rows(births):
    parts, fixed = dd.from_pandas(births, 3), "bwt ~ 0 + cr(lwt, knots=[120], lower_bound=80, upper_bound=250)"
    with pytest.raises(ValueError, match=r"cr\(lwt, df=4\) depends on other rows"):
        penreg.glm("bwt ~ cr(lwt, df=4)", parts)
    assert_series_equal(*(penreg.glm(fixed, data, penalty="none").params for data in (parts, births)))


def test_the_model_spec_shares_no_state_and_refuses_what_it_cannot_build(births):
    fit = penreg.glm("bwt ~ scale(lwt) * age", births, penalty="none")
    fit.model_spec.transform_state.clear()
    assert_series_equal(fit.predict(births[:3]), fit.fittedvalues[:3], check_names=False)
    with pytest.raises(ValueError, match="its own materializer"):
        fit.model_spec.get_model_matrix(births, materializer="pandas")
    for other in fit.model_spec.differentiate("age"), fit.model_spec.update(formula="age + ftv", structure=None):
        with pytest.raises(ValueError, match="the fit's own terms"):
            other.get_model_matrix(births)


def test_the_model_spec_tells_of_dropped_rows_and_contrasts(births):
    births.loc[[3, 7], "age"] = np.nan
    spec, dropped = penreg.glm("bwt ~ age + race + C(ftv > 0, Sum)", births, lam=1).model_spec, {1}
    assert (len(spec.get_model_matrix(births, drop_rows=dropped)), dropped) == (186, {1, 3, 7})
    matrices = {str(factor): state.get_coding_matrix().to_numpy() for factor, state in spec.factor_contrasts.items()}
    assert_allclose(matrices["race"], [[0, 0], [1, 0], [0, 1]])
    assert_allclose(matrices["C(ftv > 0, Sum)"], [[1], [-1]])


@pytest.mark.parametrize("text", ["poly(age,2)", "poly(age, 2)"])
def test_terms_of_the_model_spec_are_named_in_r_s_dialect(text, births):
    spec = penreg.glm("bwt ~ log(lwt+1) + poly(age,2)", births, lam=1).model_spec
    assert spec.get_term_indices(text) == [0, 2, 3]
    assert_allclose(spec.subset(f"0 + {text}").get_model_matrix(births), spec.get_model_matrix(births).iloc[:, 2:])


def test_formulaic_s_c_keeps_its_meaning_under_another_name(births):
    formula = "bwt ~ transforms.C(ptl, transforms.contrasts.SumContrasts())"
    fit = penreg.glm(formula, births, penalty="none")
    assert_allclose(fit.design_matrix(), formulaic.model_matrix(formula, births).rhs)
    assert_allclose(fit.predict(births[:3]), fit.fittedvalues[:3])
    with pytest.raises(ValueError, match="a coding of its own"):
        penreg.glm("bwt ~ transforms.hashed(race, levels=5)", births)


@pytest.mark.parametrize("term", ["transforms.poly(lwt, 2, raw=True)", "transforms.scale(data=lwt)"])
def test_a_transform_with_no_state_or_a_keyword_is_saved(term, births):
    fit = penreg.glm(f"bwt ~ {term}", births, penalty="none")
    assert_allclose(copies(fit)[1].predict(births[:3]), fit.fittedvalues[:3])
