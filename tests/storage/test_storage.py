import copy
import dataclasses
import io
import json
import os
import pickle
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import penreg
from penreg import compare, load, penalties
from penreg.fitted.facts import Facts
from penreg.storage import schema, values

FIXTURES = Path(__file__).parent / "fixtures"
KEPT = ["glm", "cox", "multinomial"]


def make(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.uniform(1, 3, n), "c": rng.normal(size=n)})
    data["g"], data["s"] = rng.choice(["u", "v", "é"], n), rng.choice(["north", "south"], n)
    signal = 0.5 * data.a + 0.5 * (data.g == "v")
    data["y"], data["count"] = rng.gamma(8, np.exp(signal) / 8), rng.poisson(np.exp(signal))
    data["yes"] = np.where(2 * signal + rng.logistic(size=n) > 0, "yes", "no")
    data["kind"] = np.digitize(2 * signal + rng.logistic(size=n), [-0.5, 1]) * 10
    return data.assign(event=rng.random(n) < 0.7)


DATA, NEW = make(120, 0), make(8, 1).assign(b=np.linspace(1.2, 2.8, 8))
NEW.loc[3, "a"] = np.nan


def text_of(fit):
    fit.save(stream := io.StringIO())
    return stream.getvalue()


def check_round_trip(fit, new=NEW):
    text = text_of(fit)
    loaded = pickle.loads(pickle.dumps(load(io.StringIO(text))))
    assert isinstance(loaded, penreg.Results)
    assert text_of(loaded) == text
    for which in ["mean", "linear"] + ["class"] * fit.family.classifies + ["survival"] * (fit.family.name == "cox"):
        assert loaded.predict(new, which).equals(fit.predict(new, which))
    for show in (repr, lambda f: str(f.summary()), lambda f: repr(f.path), lambda f: str(compare(f, fit))):
        assert show(loaded) == show(fit)
    for table in (lambda f: f.path.table, lambda f: f.path.params, lambda f: f.tuning, lambda f: f.summary_frame()):
        assert_frame_equal(table(loaded), table(fit), check_exact=True)
    assert_frame_equal(loaded.cov_params(), fit.cov_params(), rtol=1e-9, atol=1e-14)
    assert loaded.family == fit.family and type(loaded.penalty) is type(fit.penalty)
    np.testing.assert_equal(*([f.aic, f.bic, f.df_resid, f.selected, f.converged] for f in (loaded, fit)))
    if fit._fit.covariance is not None:
        assert_frame_equal(*(f.get_prediction(new).summary_frame() for f in (loaded, fit)), rtol=1e-9)
    if fit._fit.covariance is not None and fit._fit.labels.outputs == 1:
        assert str(loaded.wald_test(fit.selected[0]).pvalue)[:8] == str(fit.wald_test(fit.selected[0]).pvalue)[:8]
    return loaded


FAMILIES = [
    *(("y", family) for family in ("gaussian", "gamma", "lad", penreg.Quantile(0.8), penreg.Tweedie(1.3))),
    *(("y", family) for family in (penreg.InverseGaussian("log"), penreg.Quasi("mu^2", "log"))),
    *(("count", family) for family in ("poisson", "quasipoisson", penreg.NegativeBinomial(2))),
    *(
        ("yes", family)
        for family in ("binomial", "quasibinomial", "adaboost", "hinge", "psi", penreg.Binomial("probit"))
    ),
    ("y", penreg.Huber(0.8)),
    ("Surv(y, event)", penreg.Cox("breslow")),
    *(("kind", family) for family in ("multinomial", "hinge", "hinge_llw", "ordinal", penreg.Ordinal("cloglog"))),
    *((response, "negative_binomial") for response in ("count", "kind", "as.numeric(event)")),  # the last has θ = ∞
    ("cbind(y, count)", "gaussian"),
]


@pytest.mark.parametrize(("response", "family"), FAMILIES, ids=str)
def test_every_family_comes_back(response, family):
    check_round_trip(penreg.glm(f"{response} ~ a + b + c + g", DATA, family, lam=[0.03, 0.01]))


@pytest.mark.parametrize(
    "penalty",
    [
        *(name for name in penalties.PENALTIES if name != "classes"),
        penreg.GeneralizedLasso([[1, -2, 1, 0, 0], [0, 0, 0, 1, -1]]),
        penreg.ElasticNet([0.2, 0.9]),
        penreg.AdaptiveLasso("pcr", power=[1, 2], kappa=[0.01, 0.1]),
        penreg.AdaptiveLasso([1.0, 0.0, 0.2, 0.5, 0.1]),
        penreg.GroupLasso({"ab": ["a", "b"], "rest": ["c", "g"]}, weights=[1, 2]),
        penreg.GroupLasso(adaptive=True),
        penreg.GroupMCP([2, 4], groups=[0, 0, 1, 2, 2]),
    ],
    ids=str,
)
def test_every_penalty_comes_back(penalty):
    check_round_trip(penreg.glm("y ~ a + b + c + g", DATA, penalty=penalty, n_lam=8, select="bic"))


FORMAT_2 = """gaussian link, binomial link, poisson link, gamma link, inverse_gaussian link, adaboost link, lad, hinge,
multinomial, negative_binomial theta link, tweedie power link, quasi variance link, quantile q, cox ties, huber delta,
none, lasso, ridge, enet l1_ratio rescale, alasso init power kappa, scad a rescale, mcp gamma rescale,
group groups weights orthonormalize adaptive, sgl l1_ratio groups weights, l1linf l1_ratio, ordinal link,
mgaussian link, grmcp gamma groups weights, grscad a groups weights, relaxed gamma, hinge_ww, hinge_llw, psi,
fused l1_ratio, generalized D, levels adaptive, classes l1_ratio"""


def test_the_format_keeps_its_names_and_fields():
    found = {(name, *fields) for name, (_, fields) in (values.FAMILIES | values.PENALTIES).items()}
    assert found >= {tuple(entry.split()) for entry in FORMAT_2.split(",")}
    assert set(schema._REPORT | schema._OPTIONAL_REPORT) == {field.name for field in dataclasses.fields(Facts)}


def test_transforms_options_and_derived_fits_come_back():
    formula = "count ~ poly(a, 2) + bs(b, df=4) + ns(c, 2) * g + offset(log(b))"
    fit = penreg.glm(formula, DATA, "poisson", n_lam=8, select=penreg.CV(3), unpenalized=["g"], cov_type="HC1")
    for derived in (fit, fit.refit(), fit.at(0.02)):
        check_round_trip(derived)
    check_round_trip(penreg.glm("Surv(y, event) ~ a + g + strata(s)", DATA, "cox", n_lam=5))
    check_round_trip(penreg.glm("kind ~ a + g", DATA, "multinomial", "none"))
    check_round_trip(penreg.glm("kind ~ a + g", DATA, "hinge", "classes", lam=0.1))
    check_round_trip(penreg.glm("y ~ 0 + a + I(2 * a) + g", DATA, penalty="none"))


def test_pictures_are_the_same():
    figure = pytest.importorskip("matplotlib.figure")
    fit = penreg.glm("y ~ a + b + g", DATA, penalty=penreg.ElasticNet([0.2, 0.9]), n_lam=6, select=penreg.CV(3))
    loaded = load(io.StringIO(text_of(fit)))
    for kind in ("path", "criterion", "coef", "surface"):
        first, second = (f.plot(kind, figure.Figure().subplots()) for f in (fit, loaded))
        np.testing.assert_equal(*([line.get_xydata() for line in ax.lines] for ax in (first, second)))
        assert first.dataLim.bounds == second.dataLim.bounds


def test_a_wide_model_is_small():
    rng = np.random.default_rng(0)
    X = sparse.csc_array((rng.random(10**5), (rng.integers(100, size=10**5), np.arange(10**5) // 2)))
    fit = penreg.glm_fit(X, rng.normal(size=100), n_lam=10, lam_min_ratio=0.7, select="none")
    text = text_of(fit)
    assert len(text) < 200_000
    assert load(io.StringIO(text)).predict(X).equals(fit.predict(X))


def test_a_wide_ridge_keeps_its_covariance_until_it_is_too_large(monkeypatch):
    X = np.random.default_rng(0).normal(size=(20, 301))
    fit = penreg.glm_fit(X[:, 1:], X[:, 0], penalty="ridge", lam=20)
    check_round_trip(fit, X[:3, 1:])
    monkeypatch.setattr(schema, "MOST_COVARIANCE_ENTRIES", 100)
    loaded = load(io.StringIO(text := text_of(fit)))
    assert str(loaded.summary()) == str(fit.summary()) and text_of(loaded) == text
    with pytest.raises(ValueError, match="too large to save"):
        loaded.t_test("x1")


def test_a_file_holds_no_rows():
    data = make(3000, 2)
    rule = penreg.Holdout(make(3000, 3))
    assert len(text_of(penreg.glm("y ~ a + g", data, lam=[0.1, 0.01], select=rule, weights="b"))) < 4000


@pytest.mark.parametrize(
    "ask",
    [
        *(lambda f: f.fittedvalues, lambda f: f.resid_response, lambda f: f.resid_deviance, lambda f: f.predict()),
        *(lambda f: f.at(0.1), lambda f: f.reselect("aic"), lambda f: f.refit(), lambda f: f.get_prediction()),
        *(lambda f: f.debiased(), lambda f: f.bootstrap(5)),
    ],
)
def test_what_needs_the_data_says_so(ask):
    with pytest.raises(ValueError, match="needs the training data"):
        ask(load(FIXTURES / "glm.json"))


@pytest.mark.parametrize("name", KEPT)
def test_format_1_still_opens(name):
    """These files were written once. Never write them again."""
    expected = json.loads((FIXTURES / "expected.json").read_text())
    fit, new = load(FIXTURES / f"{name}.json"), pd.DataFrame(expected["data"])
    for which, predictions in expected[name].items():
        np.testing.assert_allclose(fit.predict(new, which), predictions, rtol=1e-10)
    assert fit.selected[0] in str(fit.summary())


@pytest.mark.parametrize("name", ["group", "theta"])
def test_format_1_is_migrated(name):
    """Written by cdc6077, before a group lasso could be adaptive or θ estimated. Never write them again."""
    expected = json.loads((FIXTURES / "migrated.json").read_text())[name]
    fit = load(io.StringIO(json.dumps(expected["file"])))
    assert expected["file"]["format"] == 1 and json.loads(text_of(fit))["format"] == schema.FORMAT
    for model in (fit, load(io.StringIO(text_of(fit)))):
        found = [*model.params, *model.pvalues, model.aic, model.df_resid, *model.predict(expected["data"])]
        np.testing.assert_allclose(found, np.array(expected["figures"], float), rtol=1e-12)
        assert not getattr(model.penalty, "adaptive", False) and getattr(model.family, "theta", 2) == 2


@pytest.mark.parametrize("name", ["huber", "interpolating"])
def test_a_model_keeps_its_numbers_where_a_new_fit_would_have_others(name):
    """Written by cdc6077, with δ = 1.345 for "huber" and errors for a saturated ridge. Never write them again."""
    fit, expected = load(FIXTURES / f"{name}.json"), json.loads((FIXTURES / "corrected_since.json").read_text())[name]
    np.testing.assert_allclose([fit.params, fit.pvalues], [expected["params"], expected["pvalues"]], rtol=1e-12)
    assert getattr(fit.family, "delta", 1.345) == 1.345


def test_centred_risks_are_saved_and_an_older_file_says_that_it_lacks_them():
    fit = penreg.glm("Surv(y, event) ~ a + b", DATA, "cox", "none")
    assert check_round_trip(fit).predict(NEW, "risk").equals(fit.predict(NEW, "risk"))
    older = load(io.StringIO(text_of(load(FIXTURES / "cox.json"))))
    with pytest.raises(ValueError, match="saved without the columns' means"):
        older.predict(pd.DataFrame(json.loads((FIXTURES / "expected.json").read_text())["data"]), "risk")


def test_an_estimated_delta_is_saved():
    assert check_round_trip(penreg.glm("y ~ a + b", DATA, "huber", "none")).family.delta > 0


def test_own_functions_cannot_be_saved(tmp_path):
    def twice(x):
        return 2 * x

    squares = penreg.Bregman(lambda mu: -(mu**2), lambda mu: -2 * mu, lambda mu: np.full_like(mu, -2))
    for formula, family in (("y ~ twice(a)", "gaussian"), ("y ~ a", penreg.Quasi(twice, "log")), ("y ~ a", squares)):
        fit = penreg.glm(formula, DATA, family, lam=0.1)
        with pytest.raises(ValueError, match=r"cannot be saved.*your own"):
            fit.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_code_in_a_formula_needs_trust_and_never_runs_on_loading():
    calls = []

    def mine(x):
        calls.append(1)
        return np.log(x)

    fit = penreg.glm("y ~ log(b)", DATA, penalty="none")
    text = text_of(fit).replace("log(b)", "mine(b)")
    with pytest.raises(ValueError, match="trusted=True"):
        load(io.StringIO(text))
    loaded = load(io.StringIO(text), trusted=True)
    assert not calls
    np.testing.assert_array_max_ulp(loaded.predict(NEW), fit.predict(NEW), 2)  # np.log may round by memory layout
    assert calls


def test_saving_is_atomic(tmp_path, monkeypatch):
    fit, path = load(FIXTURES / "glm.json"), tmp_path / "model.json"
    fit.save(str(path))
    fit.save(stream := io.BytesIO())
    assert path.read_bytes() == stream.getvalue()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        load(FIXTURES / "cox.json").save(path)
    assert path.read_bytes() == stream.getvalue() and list(tmp_path.iterdir()) == [path]


def test_files_that_are_no_models():
    good = (FIXTURES / "glm.json").read_bytes()
    for content, message in [
        (good[: len(good) // 2], "cut short"),
        (b"", "cut short"),
        (good.replace(b'"format": 1', b'"format": %d' % (schema.FORMAT + 1)), "newer penreg"),
        (good.replace(b'"survival": null', b'"survival": NaN'), "NaN is not JSON"),
        *((other, "not a model") for other in (b"a,b\n1,2", b"[]", b'{"a": 1}', pickle.dumps([1]), b"[" * 10**5)),
    ]:
        with pytest.raises(ValueError, match=message):
            load(io.BytesIO(content))


def test_a_short_file_cannot_claim_a_huge_model():
    text = text_of(penreg.glm_fit(DATA[["a", "b"]].to_numpy(), DATA.y, lam=0.1))
    with pytest.raises(ValueError, match="number of columns"):
        load(io.StringIO(text.replace('"width":2', '"width":2000000000')))


def mutate(document, rng):
    odd = [None, True, -1, 0, 1, 10**9, 10**400, 1e308, 0.5, "", "inf", "exit()", [], [[]], [10**9], {}, {"a": 1}]
    parent, key = document, rng.choice([*document, *["predictors"] * 4])
    while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.85:
        parent, key = child, rng.choice(list(child) if isinstance(child, dict) else range(len(child)))
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = child * 2 if isinstance(child, list | str) and rng.random() < 0.3 else rng.choice(odd)


@pytest.mark.parametrize("name", KEPT)
def test_a_mutated_file_is_refused_or_gives_a_working_model(name):
    rng, original, refused = random.Random(0), json.loads((FIXTURES / f"{name}.json").read_text()), 0
    for _ in range(draws := 150):
        mutate(document := copy.deepcopy(original), rng)
        try:
            fit = load(io.StringIO(json.dumps(document)))
        except ValueError as error:
            assert any(words in str(error) for words in ("saved", "not a model", "too large")), error
            refused += 1
            continue
        with warnings.catch_warnings(action="ignore"):
            assert repr(fit) and str(fit.summary()) and repr(fit.path)
    assert draws / 2 < refused < draws


def table_in(summary):
    return re.split(r"^=+$", summary, flags=re.M)[2].replace("--", "").split()


WITHOUT_MARGINS = json.loads((FIXTURES / "without_margins.json").read_text())


@pytest.mark.parametrize("formula", WITHOUT_MARGINS["models"])
def test_format_1_names_the_columns_of_interactions_without_their_margins(formula):
    """A file holds terms and codings, not names. These files and their figures were written by cdc6077."""
    expected = WITHOUT_MARGINS["models"][formula]
    model = load(io.StringIO(json.dumps(expected["file"])))
    assert list(model.params.items()) == list(expected["params"].items())
    assert list(model.model_spec.column_names) == list(expected["params"])
    assert table_in(str(model.summary())) == table_in(expected["summary"])
    np.testing.assert_allclose(model.predict(WITHOUT_MARGINS["data"], "linear"), expected["linear"], rtol=1e-12)
