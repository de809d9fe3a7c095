"""Messy data from the frame to the summary, for each kind of response and each solver."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import penreg
from penreg import DataWarning

N = 90
RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=N), "k": RNG.integers(0, 100, N), "g": RNG.choice(["a", "b", "c"], N)})
SIGNAL = X.x + (X.g == "b") + X.k / 50 - 1 + RNG.normal(size=N)
TWO = {"y": np.where(SIGNAL > 0, "yes", "no")}
RESPONSES = {
    "gaussian": {"y": SIGNAL},
    "lad": {"y": SIGNAL},
    "poisson": {"y": np.exp(SIGNAL / 2).round()},
    "binomial": TWO,
    "hinge": TWO,
    "multinomial": {"y": pd.qcut(SIGNAL, 3, labels=["low", "mid", "top"]).astype(str)},
    "cox": {"y": np.exp(-SIGNAL), "dead": RNG.uniform(size=N) < 0.8},
}


@pytest.fixture(scope="module", params=RESPONSES)
def family(request):
    return request.param


@pytest.fixture(scope="module")
def data(family):
    return X.assign(**RESPONSES[family])


@pytest.fixture(scope="module")
def fit(family):
    def fit(table, right=".", **options):
        left = "Surv(y, dead)" if family == "cox" else "y"
        return penreg.glm(f"{left} ~ {right}", table, family, **{"lam": 0.0137} | options)

    return fit


def assert_same(one, other):
    assert one.converged
    assert_allclose(one.params.loc[other.params.index], other.params, atol=1e-7)


def test_ordinary_data_gives_the_clean_fit(fit, data):
    clean = fit(data)
    for table in [
        data.assign(g=data.g + np.resize(["", " "], N), k=data.k.astype("int8"), x=data.x.astype(object)),
        data.assign(g=pd.Categorical(data.g, ["unused", "a", "b", "c"]), k=pd.to_datetime(data.k, unit="D")),
        data.convert_dtypes(),
        data.convert_dtypes(dtype_backend="pyarrow"),
        data.set_axis([7] * N),
        data.iloc[::-1, ::-1],
    ]:
        before = table.copy()
        assert_same(fit(table), clean)
        pd.testing.assert_frame_equal(table, before)
    for table in (pl.from_pandas(data), pa.Table.from_pandas(data), data.to_dict("list")):
        assert_same(fit(table), clean)
    renamed = data.rename(columns={"x": "größe in m.", "k": 7, "g": "class"})
    assert_allclose(fit(renamed, "`größe in m.` + `7` + class").params, clean.params, atol=1e-7)


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_origins(fit, data, unit, origin):
    moved = fit(data.assign(k=data.k * unit + origin))
    assert_allclose(moved.params.loc["k"] * unit, fit(data).params.loc["k"], atol=1e-7)


def test_what_is_left_out_is_noted(fit, data):
    holed = data.assign(x=data.x.drop(3), y=data.y.drop(5), empty=np.nan, one=1, site="A").set_axis(data.index + 100)
    messy = fit(holed)
    assert_same(messy, fit(data.drop([3, 5])))
    assert not messy.params.loc[["one", "site[A]"]].to_numpy().any()
    assert messy.resid_response.index.equals(holed.index.drop([103, 105]))
    for note in ("Dropped 2 of 90 rows", "Left out as empty: 'empty'", "Constant, so left at 0: one, site[A]"):
        assert note in messy.summary().extra_txt


def test_unpenalized_copies_are_aliased(fit, data):
    messy, clean = fit(data.assign(twice=2 * data.x), penalty="none", lam=None), fit(data, penalty="none", lam=None)
    assert messy.deviance == pytest.approx(clean.deviance)
    assert messy.df_model == clean.df_model
    assert not np.any(messy.params.loc["twice"])
    assert np.isnan(messy.bse.loc["twice"]).all()
    assert "Aliased with earlier columns, so left at 0: twice" in messy.summary().extra_txt


def test_doubtful_data_warns(fit, data):
    for table, right, message in [
        (data.assign(x=data.x[:40]), ".", "'x'.*over half"),
        (data, "sqrt(k - 9)", "produced NaN"),
        (data.assign(g=data.g.replace({"a": "1,5", "b": "2,5"})), ".", "mostly numbers"),
        (data.assign(g=data.g.replace("c", "A")), ".", "letter case"),
        (data.assign(g=data.g.replace("c", "a.")), ".", "punctuation"),
        (pd.read_csv(io.StringIO(data.to_csv())), ".", "saved row number"),
    ]:
        with pytest.warns(DataWarning, match=message):
            assert fit(table, right).converged


def test_bad_data_is_explained(fit, data):
    for table, options, message in [
        (data.assign(x=data.x.drop(3)), {"missing": "raise"}, "missing in 'x', first in row 3"),
        (data.assign(x=data.x.mask(data.index == 3, np.inf)), {}, "'x' is infinite .* row 3"),
        (data.assign(k=data.k.astype(str) + ",5"), {}, "decimal=','"),
        (data.assign(name=[f"id{row}" for row in range(N)]), {}, "- name"),
        (data.rename(columns={"k": "x"}), {}, "repeated column names"),
        (data.rename(columns=str.upper), {}, "letter case"),
        (pd.read_csv(io.StringIO(data.to_csv(sep=";"))), {}, "sep=';'"),
        (data.assign(y=data.y[0], dead=False), {}, "constant|no events"),
        (data, {"weights": -np.ones(N)}, "negative, but row 0"),
        (data[:0], {}, "no rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(table, **options)


def test_new_rows(fit, data):
    model, new = fit(data), data[:5].iloc[:, ::-1].assign(extra="?", x=data.x[1:])
    predicted = model.predict(new).to_numpy()
    assert np.isnan(predicted[0]).all()
    assert_allclose(predicted[1:], model.fittedvalues[1:5], atol=1e-12)
    with pytest.raises(ValueError, match="unseen level 'z'"):
        model.predict(new.assign(g="z"))


@pytest.mark.parametrize("family", sorted(RESPONSES.keys() - {"lad", "hinge"}), indirect=True)  # which pivot to the end
def test_a_fit_that_is_cut_short_says_so(fit, data):
    many = data.join(pd.DataFrame(np.random.default_rng(1).normal(size=(N, 30)) + 9 * data[["x"]].to_numpy()))
    with pytest.warns(penreg.ConvergenceWarning, match="did not converge"):
        model = fit(many, lam=[0.01, 0.001, 0.0001], select="none", max_iter=1)
    assert not model.converged
    assert len(model.path) == 3
    assert "did not converge" in model.summary().extra_txt
