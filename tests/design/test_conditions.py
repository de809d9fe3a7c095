"""Comparisons give pandas' answer, a missing condition stays missing, and special terms have R's meaning."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import penreg

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"y": RNG.normal(size=60), "a": RNG.normal(size=60), "g": RNG.choice(list("uvw"), 60)})
DATA = DATA.assign(
    h=["u", "v"] * 30,
    dose=np.float32(DATA["a"].round(1)),
    key=2**60 + DATA.index,
    day=pd.date_range("2020-01-01", periods=60).astype("M8[ns]"),
    local=pd.date_range("2020-01-01", periods=60, tz="Europe/Berlin"),
    wait=pd.to_timedelta(DATA.index, "h"),
    band=pd.Categorical(DATA["g"], list("wuv"), ordered=True),
)
CUTOFF, PATIENCE, KEPT = DATA["day"].to_numpy()[20], DATA["wait"].to_numpy()[30], frozenset("uv")


@pytest.mark.parametrize(
    ("condition", "truth"),
    [
        ("0 < a < 1", DATA["a"].between(0, 1)),
        ("1 > a >= -0.5 != 3", DATA["a"].between(-0.5, 1)),
        ("dose > 0.1", DATA["dose"] > 0.1),
        (f"key == {2**60 + 3}", DATA.index == 3),
        ("day >= CUTOFF", DATA.index >= 20),
        ("wait > PATIENCE", DATA.index > 30),
        ("local >= '2020-01-21'", DATA.index >= 20),
        ("g %in% KEPT", DATA["g"] != "w"),
        ("g %in% h", DATA["g"] != "w"),
        ("band >= 'u'", DATA["g"] != "w"),
    ],
)
def test_a_comparison(condition, truth):
    for term in (f"I({condition})", f"({condition})")[: 1 if "%in%" in condition else 2]:  # between terms, %in% nests
        fit = penreg.glm(f"y ~ {term}", DATA, penalty="none")
        assert_array_equal(fit.design_matrix().iloc[:, 1], truth)
        fit.save(file := io.StringIO())
        assert_allclose(penreg.load(io.StringIO(file.getvalue())).predict(DATA[18:22]), fit.fittedvalues[18:22])


def indicator(condition):
    return np.array([1.0 if one else 0.0 for one in condition])


@pytest.mark.parametrize(
    "term",
    [
        "np.where(a > 0, 1, 0)",
        "ifelse(a > 0, 1, 0)",
        "np.select([a > 0], [1], 0)",
        "indicator(a > 0)",
        "(a > 0).astype('float')",
        "as.numeric(!(a <= 0))",
        "(a > 0).astype(int)",
        "a.gt(0)",
        "(2 * a).between(0, 99)",
        "np.greater(a, 0)",
        "np.digitize(a, [0])",
        "np.where(a.abs().eq(a), 1, 0)",
    ],
)
def test_a_missing_condition_makes_its_row_missing(term):
    fit = penreg.glm(f"y ~ {term}", DATA.assign(a=DATA["a"].mask(DATA.index < 10)), penalty="none")
    means = DATA[10:].groupby(DATA["a"][10:] > 0)["y"].mean()
    assert fit.nobs == 50
    assert_allclose(fit.predict({"a": [-1, 1, np.nan]}), [*means, np.nan])


@pytest.mark.parametrize(
    "term", ["a.isna()", "np.isnan(a)", "(2 * a).notna()", "a.fillna(0).gt(0)", "dose.gt(mean(a))", "is.na(a)"]
)
def test_a_term_may_ask_what_is_missing(term):
    fit = penreg.glm(f"y ~ {term}", DATA.assign(a=DATA["a"].mask(DATA.index < 10)), penalty="none")
    assert fit.nobs == 60
    assert_allclose(fit.predict(DATA[:1].assign(a=np.nan)), fit.fittedvalues[0])


def test_an_expression_for_the_weights_takes_no_column_from_the_dot():
    assert "a" in penreg.glm("y ~ .", DATA[["y", "a"]], penalty="none", weights="a^2").params


def test_python_gets_a_list_of_columns_as_a_list():
    fit = penreg.glm("y ~ np.sum([a, dose], axis=0)", DATA, penalty="none")
    assert_allclose(fit.design_matrix().iloc[:, 1], DATA["a"] + DATA["dose"])


def test_a_subtracted_offset_does_not_vanish():
    with pytest.warns(penreg.DataWarning, match="offset"):
        fit = penreg.glm("y ~ g - offset(a)", DATA, penalty="none")
    assert_allclose(fit.params, penreg.glm("y - a ~ g", DATA, penalty="none").params)


def test_weights_and_offsets_may_be_expressions():
    cells = penreg.datasets.load("insurance")
    fit = penreg.glm("Claims ~ Age", cells, "poisson", "none", offset="log(Holders)", weights="1 / District")
    given = penreg.glm("Claims ~ Age + offset(log(Holders))", cells, "poisson", "none", weights=1 / cells["District"])
    assert_allclose(fit.params, given.params)
    fit.save(file := io.StringIO())
    assert_allclose(penreg.load(io.StringIO(file.getvalue())).predict(cells[:3]), given.fittedvalues[:3])


def test_a_row_is_read_by_name_after_a_sparse_frame():
    fit = penreg.glm_fit(DATA[["a", "dose"]].astype(pd.SparseDtype(float, 0)), DATA["y"], penalty="none")
    assert_allclose(fit.predict(pd.Series({"dose": 1.0, "a": 0.0})), fit.params[["Intercept", "dose"]].sum())


@pytest.mark.parametrize("call", ["poly(a, 2)", "cut(a, 3)", "scale(a)", "ns(a, 3)", "bs(a)"])
def test_a_saved_state_that_lacks_a_part_is_refused(call):
    penreg.glm(f"y ~ {call}", DATA, penalty="none").save(file := io.StringIO())
    for key in json.loads(file.getvalue())["predictors"]["layout"]["states"][call]:
        saved = json.loads(file.getvalue())
        del saved["predictors"]["layout"]["states"][call][key]
        with pytest.raises(ValueError, match="damaged"):
            penreg.load(io.StringIO(json.dumps(saved)))
