"""Factors that are held as codes give what their indicators give."""

import pickle
import tracemalloc
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import penreg
from penreg.columns import CodedMatrix, mixing_matrix, plain_columns, scaled_columns
from penreg.design.formula import filling
from penreg.families.multinomial import Multinomial
from penreg.solvers.products import _by_pairs


def frame(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: rng.choice(list("abcdefghijkl")[:size], n) for name, size in {"f": 12, "g": 9, "h": 4}.items()}
    )
    data = data.assign(
        x=rng.normal(size=n), year=rng.normal(2000, 5, n), flag=rng.random(n) < 0.4, w=rng.gamma(3, size=n)
    )
    eta = 0.5 * data["x"] + 0.6 * data["f"].isin(["b", "c"]) - 0.5 * (data["g"] == "d")
    responses = {"y": eta + rng.normal(size=n), "count": rng.poisson(np.exp(eta)), "yes": eta > rng.logistic(size=n)}
    return data.assign(**responses, kind=np.digitize(eta + rng.logistic(size=n), [-0.5, 0.8]))


def fit(coded, *arguments, **options):
    with mock.patch.multiple(filling, FEWEST_SAVED=0 if coded else np.inf, _NARROWEST_MEAN=1, _TOO_LARGE_TO_SPARE=0):
        return penreg.glm(*arguments, **options)


TERMS = [
    *("g", "h * x", "g:year", "f:h", "g:poly(x, 2)", "poly(x, 2):h:g", "C(h, contr.sum):g", "I(x > 0):g", "year"),
    *("C(g, base=3)", "relevel(h, 'c'):flag", "0"),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(TERMS), max_size=3, unique=True), st.sampled_from([150, 1100, 5000]), st.integers(0, 99)
)
def test_every_product_is_that_of_the_dense_columns(terms, n, seed):
    formula, data, rng = f"y ~ {' + '.join(['f', *terms])}", frame(n, seed), np.random.default_rng(seed)
    X, dense = (fit(coded, formula, data, lam=9)._fit.sample.X for coded in (True, False))
    assert isinstance(X, CodedMatrix) and isinstance(dense, np.ndarray)
    assert_array_equal(X.toarray(), dense)
    assert_array_equal(X.csc.toarray(), dense)

    weights = data["w"].to_numpy() * (data["f"] == "b" if seed % 5 == 0 else data["h"] != "b").to_numpy()
    weights /= weights.sum()
    mean, sd = plain_columns(X).moments(weights)
    assert_allclose(mean, weights @ dense, atol=1e-12)
    assert_allclose(sd, np.sqrt(weights @ (dense - mean) ** 2), atol=1e-11)
    assert_array_equal(sd == 0, np.ptp(dense[weights > 0], axis=0) == 0)

    scale = np.where(sd > 0, sd, 1 + np.abs(dense).max(axis=0))
    columns, Z = scaled_columns(X, mean, scale, mean, sd), np.column_stack([(dense - mean) / scale, np.ones(n)])
    if seed % 2:
        mixes = [(np.arange(2, 9), rng.normal(size=(7, 7)))]
        columns, Z = columns.mixed(mixes, weights), Z @ mixing_matrix(mixes, Z.shape[1])
    js, rows = rng.choice(Z.shape[1], 1 + seed % 30), rng.choice(n, 20)
    amounts, vectors = rng.normal(size=(1 + seed % 7, len(js))), rng.normal(size=(1 + seed % 6, n)) * weights
    known = seed % len(js)
    for found, expected in [
        (columns.block(js, rows), Z[rows][:, js]),
        (columns.times(js, amounts), amounts @ Z[:, js].T),
        (columns.products(vectors, js), vectors @ Z[:, js]),
        (columns.squares(js, weights), weights @ Z[:, js] ** 2),
        (columns.gram(js, weights, known), (Z[:, js[known:]].T * weights) @ Z[:, js]),
    ]:
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("left", "family", "penalty", "options"),
    [
        ("y", "gaussian", "none", {"cov_type": "HC3", "weights": "w"}),
        ("y", "gaussian", "group", {}),
        ("y", "gaussian", "ridge", {}),
        ("y", "gaussian", "lasso", {"solver": "homotopy"}),
        ("y", "gaussian", "lasso", {"select": penreg.GDF(draws=4)}),
        ("y", "gaussian", penreg.AdaptiveLasso("cr"), {"select": "cv"}),
        ("y", "huber", "enet", {"cluster": "g"}),
        ("y", penreg.Quantile(0.7), "lasso", {"lam": 0.01}),
        ("count", "quasipoisson", "alasso", {"offset": "log(w)"}),
        ("count", "poisson", "group", {"select": penreg.CV(3)}),
        ("yes", "binomial", "mcp", {"unpenalized": ["g"]}),
        ("yes", "binomial", "sgl", {"standardize": False}),
        ("kind", "multinomial", "lasso", {}),
        ("Surv(w, yes)", "cox", "lasso", {}),
    ],
)
def test_a_fit_is_that_of_the_dense_columns(left, family, penalty, options):
    data = frame(900)
    data.loc[::50, "x"] = np.nan
    arguments = f"{left} ~ f + g + h * x + year", data, family, penalty
    coded, dense = (fit(is_coded, *arguments, n_lam=12, tol=1e-9, **options) for is_coded in (True, False))
    assert isinstance(coded._fit.sample.X, CodedMatrix)
    assert coded.lam == pytest.approx(dense.lam, rel=1e-6)
    assert_allclose(coded.path.params, dense.path.params, rtol=1e-5, atol=1e-6)
    assert_allclose(coded.bse, dense.bse, rtol=1e-5)
    assert coded.design_matrix().equals(dense.design_matrix())
    expected = dense.predict(data, "linear")
    with mock.patch.multiple(filling, FEWEST_SAVED=0, _NARROWEST_MEAN=1, _TOO_LARGE_TO_SPARE=0):
        assert_allclose(pickle.loads(pickle.dumps(coded)).predict(data, "linear"), expected, atol=1e-6)


def test_inference_is_that_of_the_dense_columns():
    fits = [fit(coded, "count ~ f + g:x", frame(600), "poisson", n_lam=8, tol=1e-10) for coded in (True, False)]
    for number in (lambda f: f.debiased().bse, lambda f: f.bootstrap(5).bse, lambda f: f.get_prediction().se_mean):
        assert_allclose(*map(number, fits), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("family", "penalty"), [("gaussian", "lasso"), ("quasipoisson", "group")])
def test_partitions_hold_codes_too(family, penalty):
    data, options = frame(1500).sort_values("g"), {"n_lam": 6, "cov_type": "HC1"}
    found = fit(True, "count ~ f + g * x", dd.from_pandas(data, 3, sort=False), family, penalty, **options)
    expected = fit(False, "count ~ f + g * x", data, family, penalty, **options)
    assert_allclose(found.params, expected.params, atol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=1e-5)


def test_more_levels_than_a_gram_matrix_is_worth():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"f": pd.Categorical(rng.integers(700, size=3000)), "y": rng.poisson(3, 3000)})
    coded, dense = (fit(is_coded, "y ~ f", data, "poisson", lam=0.003) for is_coded in (True, False))
    assert len(coded.selected) > 500
    assert_allclose(coded.params, dense.params, atol=1e-6)


@pytest.mark.parametrize("penalty", ["alasso", "group"])
def test_no_step_makes_the_dense_matrix(penalty):
    rng, n = np.random.default_rng(0), 60_000
    data = pd.DataFrame({"f": pd.Categorical(rng.integers(200, size=n)), "x": rng.normal(size=n)})
    data["y"] = rng.poisson(np.exp(rng.normal(0, 0.3, 200)[data["f"].cat.codes]))
    tracemalloc.start()
    try:
        result = penreg.glm("y ~ f + x", data, "quasipoisson", penalty, n_lam=10, cov_type="HC1")
        assert str(result.summary()) and len(result.predict(data)) == n
        assert tracemalloc.get_traced_memory()[1] < 8 * n * 200 / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("known", [0, 7])
def test_the_hessian_of_several_classes_by_pairs(known):
    rng = np.random.default_rng(0)
    X, eta, weights = np.asfortranarray(rng.normal(size=(50, 5))), rng.normal(size=(4, 50)), rng.random(50)
    outputs, js = np.divmod(rng.permutation(24)[:15], 6)
    Z, mu = np.column_stack([X, np.ones(50)])[:, js], Multinomial().mean(eta)[outputs].T
    expected = (Z * mu).T * weights @ Z * (outputs[:, None] == outputs) - (Z * mu).T * weights @ (Z * mu)
    curvature = Multinomial().curvature(None, weights, eta)
    found = _by_pairs(plain_columns(X), curvature, outputs, js, known, np.full((15 - known, 15), np.nan))
    assert_allclose(found, expected[known:], atol=1e-12)


@pytest.mark.parametrize(
    ("response", "family", "penalty"),
    [
        ("count", "negative_binomial", "lasso"),
        ("kind", "ordinal", "grmcp"),
        ("cbind(y, count)", "gaussian", "group"),
        ("yes", "binomial", "relaxed"),
        ("y", "gaussian", penreg.GroupLasso(adaptive=True)),
    ],
)
def test_models_that_take_codes_and_no_partitions(response, family, penalty):
    data, formula = frame(600), f"{response} ~ f + g + h * x"
    coded, plain = (fit(each, formula, data, family, penalty, weights="w", n_lam=6) for each in (True, False))
    assert isinstance(coded._fit.problem.sample.X, CodedMatrix)
    assert_allclose([coded.params, coded.bse], [plain.params, plain.bse], rtol=1e-5, atol=1e-7)
    with pytest.raises(ValueError, match="not offered for a Dask DataFrame"):
        penreg.glm(formula, dd.from_pandas(data, npartitions=2), family, penalty)
