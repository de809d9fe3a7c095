"""What the toolkit means for a penalized fit, recomputed in NumPy, and what it refuses."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special

import penreg


def same(first, second, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(first, float), np.asarray(second, float), rtol=rtol, atol=1e-9)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([4, 60]), st.sampled_from([0.0, 0.5]), st.booleans())
def test_influence_has_the_penalized_hessian(seed, p, l1_ratio, is_sparse):
    rng = np.random.default_rng(seed)
    X, w = rng.normal(2, 3, (30, p)) * (rng.random((30, p)) < 0.6), rng.uniform(0.5, 2, 30)
    y, lam = rng.poisson(np.exp(X[:, 0] / 6)), 0.4
    fit = penreg.glm_fit(
        sparse.csc_array(X) if is_sparse else X, y, "poisson", penreg.ElasticNet(l1_ratio), lam=lam, weights=w
    )
    used = fit.params.to_numpy()[1:] != 0
    Z, a = np.column_stack([np.ones(30), X[:, used]]), w * fit.fittedvalues.to_numpy()
    variances = np.cov(X.T, aweights=w, ddof=0).diagonal()[used]
    inverse = np.linalg.inv(Z.T * a @ Z + np.diag(np.append(0, w.sum() * lam * (1 - l1_ratio) * variances)))
    h, d = a * np.einsum("ij,jk,ik->i", Z, inverse, Z), fit.resid_deviance.to_numpy()
    influence = fit.get_influence()
    same(influence.hat_matrix_diag, h)
    same(h.sum(), fit.nobs - fit.df_resid)
    with np.errstate(invalid="ignore"):
        s = np.sqrt((fit.deviance - d**2 / (1 - h)) / (fit.df_resid - 1))
    same(influence.dfbetas, Z @ inverse * (np.sqrt(a) * d / (1 - h) / s)[:, None] / np.sqrt(inverse.diagonal()))


def test_influence_holds_no_square_of_the_rows():
    X = np.random.default_rng(0).normal(size=(200_000, 4))
    fit = penreg.glm_fit(X, X[:, 0] + X[:, 1] ** 2, penalty="ridge", lam=0.1)
    tracemalloc.start()
    frame = fit.get_influence().summary_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * frame.to_numpy().nbytes


@pytest.mark.parametrize("penalty", ["lasso", "group", "mcp"])
def test_the_tests_are_those_of_the_refit(data, penalty):
    fit = penreg.glm("y ~ x + z + g + s + e + w", data, penalty=penalty, lam=0.15)
    plain = penreg.glm_fit(fit.design_matrix()[fit.selected], data.y[fit.resid.index], penalty="none")
    assert 1 < len(fit.selected) < 7
    same([fit.fvalue, fit.f_pvalue, fit.llr], [plain.fvalue, plain.f_pvalue, plain.llr])
    same(penreg.anova(fit)["deviance"].iloc[-1], plain.deviance)
    same(fit.conf_int(method="profile").dropna(), plain.conf_int())
    same(fit.rsquared, 1 - fit.deviance / plain.null_deviance)
    for table in (
        penreg.anova(fit),
        fit.drop1(),
        fit.vif(),
        fit.wald_test_terms(),
        fit.get_influence(),
        fit.get_margeff(),
    ):
        assert "as given" in str(table) and "as given" in table._repr_html_()
    assert "R-squared" in str(fit.summary()) and "F-statistic" not in str(fit.summary())
    assert "refitted" not in vars(penreg.glm("y ~ x", data)._fit)


def test_marginal_effects_of_steps_kinks_recodings_and_dates(data):
    data = data.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.stop, "D"), flag=data.b > 0)
    right = "relevel(factor(g), 'c') * hits + I(hits * (hits >= 3)) + cut(e, c(0, 2, 9)) + log(size) + day + flag"
    fit = penreg.glm(f"y ~ {right}", data, penalty="none")
    b, effects = fit.params, fit.get_margeff().margeff
    names = ["g[T.a]", "g[T.b]", "hits", "cut(e, c(0, 2, 9))[T.(2,9]]", "size", "day", "flag[T.True]"]
    assert list(effects.index) == names
    by_level = b.iloc[-2] * (data.g == "a") + b.iloc[-1] * (data.g == "b")
    expected = [
        b.iloc[1] + b.iloc[-2] * data.hits.mean(),
        b.iloc[2] + b.iloc[-1] * data.hits.mean(),
        b["hits"] + by_level.mean() + b.iloc[4] * (data.hits >= 3).mean(),
        b.iloc[5],
        b["log(size)"] * (1 / data["size"]).mean(),
        b["day"],
        b["flag"],
    ]
    same(effects, expected)


def test_marginal_effects_of_a_matrix_equal_statsmodels(data):
    import statsmodels.api as sm

    X = data[["x", "e", "hits"]].to_numpy()
    theirs = sm.Logit(data.b, sm.add_constant(X)).fit(disp=0).get_margeff()
    ours = penreg.glm_fit(sparse.csr_array(X), data.b, "binomial", "none").get_margeff()
    same(
        [ours.margeff, ours.margeff_se, *ours.conf_int().T.to_numpy()],
        [theirs.margeff, theirs.margeff_se, *theirs.conf_int().T],
    )


def test_changed_data_is_noticed():
    data = pd.DataFrame({"y": [1.0, 3, 2, 5], "x": np.arange(1.0, 5)})
    fit = penreg.glm("y ~ log(x)", data, penalty="none")
    before = fit.get_margeff().margeff
    data.loc[:, "x"] *= 2
    if int(pd.__version__.split(".")[0]) >= 3:  # which copies on writing
        assert fit.get_margeff().margeff.equals(before)
    else:
        with pytest.raises(ValueError, match="data has changed"):
            fit.get_margeff()


def test_a_separated_profile_has_one_infinite_end():
    data = {"x": [0, 0, 0, 0, 1, 1, 1], "y": [0, 0, 1, 1, 1, 1, 1]}
    with pytest.warns(penreg.ConvergenceWarning):
        lower, upper = penreg.glm("y ~ x", data, "binomial", "none").conf_int(method="profile").loc["x"]
    eta = np.linspace(-3, 3, 60001)
    deviance = -2 * (2 * special.log_expit(eta) + 2 * special.log_expit(-eta) + 3 * special.log_expit(eta + lower))
    same(deviance.min() - 8 * np.log(2), 3.841459)
    assert upper == np.inf


def test_a_profile_stops_at_a_bound_and_takes_a_constant_for_the_intercept(data):
    fit = penreg.glm("b ~ x + e", data, "binomial", "none")
    ends, floor = fit.conf_int(method="profile"), fit.params["x"] - 0.01
    same(fit.update(bounds={"x": (floor, None)}).conf_int(method="profile").loc["x"], [floor, ends.loc["x", 1]])
    twin = penreg.glm_fit(data[["x", "e"]].assign(two=2), data.b, "binomial", "none", intercept=False)
    same(twin.conf_int(method="profile").loc["two"] * 2, ends.loc["Intercept"])
    same(twin.drop1(), fit.drop1())


def test_nesting_goes_by_the_span(data):
    def fit(right):
        return penreg.glm(f"y ~ {right}", data, penalty="none")

    assert penreg.anova(fit("hits"), fit("poly(hits, 2)"), fit("0 + factor(hits)"))["df_diff"].tolist()[1:] == [1, 4]
    same(penreg.anova(fit("x + e"), fit("x + offset(2 * e)"))["pvalue"][1], fit("x + e").t_test("e = 2").pvalue)
    for pair, words in {
        ("x", "e"): "not nested",
        ("x + offset(e)", "x + g"): "not nested",
        ("x", "x + z"): "same rows",
    }.items():
        with pytest.raises(ValueError, match=words):
            penreg.anova(*map(fit, pair))


@pytest.mark.parametrize(
    ("formula", "family", "which", "options"),
    [
        ("k ~ x + e", "poisson", "mean", {"offset": 1.0}),
        ("g ~ x + e", "multinomial", "mean", {}),
        ("b ~ x + e", "hinge", "class", {}),
        ("Surv(stop, event) ~ x + e", "cox", "survival", {"times": [2, 5]}),
    ],
)
def test_the_path_predicts_as_each_of_its_fits(data, formula, family, which, options):
    fit = penreg.glm(formula, data, family, lam=[0.1, 0.013], select="none")
    for lam in fit.path.lam:
        ours, alone = fit.path.predict(data[:5], which, **options)[lam], fit.at(lam).predict(data[:5], which, **options)
        same(ours, alone, 1e-4)


def test_both_choices_of_cross_validation_are_kept(data):
    fit = penreg.glm("y ~ x + z + g + e", data, select="cv1se")
    fit.save(file := io.StringIO())
    for one in (fit, fit.reselect("cv"), penreg.load(io.StringIO(file.getvalue()))):
        assert (one.lam_min, one.lam_1se) == (fit.reselect("cv").lam, fit.lam)
    assert np.isnan([fit.reselect("bic").lam_min, fit.reselect("bic").lam_1se]).all()


def test_a_loaded_model_keeps_what_needs_no_rows(data):
    fit = penreg.glm("y ~ x + g", data, penalty="none", cov_type="HC2")
    fit.save(file := io.StringIO())
    model = penreg.load(io.StringIO(file.getvalue()))
    assert str(model.summary()) == str(fit.summary()) and model.formula == fit.formula
    same(model.wald_test_terms(), fit.wald_test_terms())
    same(model.fvalue, fit.f_test("x = 0, g[T.b] = 0, g[T.c] = 0").fvalue)
    for needs_rows in (
        model.drop1,
        model.vif,
        model.get_influence,
        model.get_margeff,
        model.update,
        model.pseudo_rsquared,
    ):
        with pytest.raises(ValueError, match="training data"):
            needs_rows()


@pytest.mark.parametrize(
    ("formula", "family", "call", "words"),
    [
        ("y ~ x", "huber", lambda fit: fit.drop1(), "wald_test_terms"),
        ("b ~ x", "adaboost", penreg.anova, "likelihood"),
        ("y ~ x", "lad", lambda fit: fit.vif(), "gaussian"),
        ("g ~ x", "multinomial", lambda fit: fit.conf_int(method="profile"), "wald"),
        ("g ~ x", "multinomial", lambda fit: fit.pred_table(0.2), "likeliest"),
        ("y ~ x", "gaussian", lambda fit: fit.pred_table(), "family of classes"),
        ("y ~ x", "gaussian", lambda fit: fit.test_ph(), "cox"),
        ("y ~ x", "gaussian", lambda fit: fit.baseline_hazard(), "cox"),
        ("k ~ x", "quasipoisson", lambda fit: fit.pseudo_rsquared(), "null_deviance"),
        ("k ~ x", "poisson", lambda fit: fit.get_prediction().conf_int(obs=True), "least squares"),
        ("Surv(stop, event) ~ x", "cox", lambda fit: fit.get_influence().hat_matrix_diag, "dfbetas"),
        ("I(y > 0) ~ x", "hinge", lambda fit: fit.wald_test_terms(), "bootstrap"),
    ],
)
def test_what_does_not_apply_says_what_does(data, formula, family, call, words):
    with pytest.raises(ValueError, match=words):
        call(penreg.glm(formula, data, family, "ridge", lam=0.01))


def test_a_table_is_a_frame_that_prints_names_as_text(data):
    table = penreg.glm("y ~ x + `<b>`", data.rename(columns={"e": "<b>"}), penalty="none").drop1()
    assert "&lt;b&gt;" in table._repr_html_() and "NaN" not in str(table)
    assert type(table.round(2)) is pd.DataFrame
    table["mine"] = "text"
    assert "mine" in str(table)


def test_long_refits_show_progress(data, capsys):
    fit = penreg.glm("b ~ x + g", data, "binomial", "none", progress=True)
    fit.drop1(), fit.conf_int(method="profile")
    assert {"Dropping terms", "Profiling"} <= {line.partition(":")[0] for line in capsys.readouterr().err.split("\r")}


def test_complete_separation_leaves_the_intercept_open_on_one_side():
    with pytest.warns(penreg.ConvergenceWarning):
        fit = penreg.glm("y ~ x", {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}, "binomial", "none")
    ends = fit.conf_int(method="profile").to_numpy()
    assert np.isinf(ends).tolist() == [[True, False], [False, True]]


def test_numbers_that_would_mislead_are_refused_or_flagged(data):
    with pytest.raises(ValueError, match="bounds"):
        penreg.glm("y ~ x + e", data, penalty="none", bounds=(0, 0.1)).drop1()
    with pytest.warns(penreg.DataWarning, match="g, s rest on aliased"):
        penreg.glm("y ~ g * s", data, penalty="none", subset="!(g == 'c' & s == 'v')").get_margeff()
    with pytest.warns(penreg.DataWarning, match="infinite in some row"):
        penreg.glm("y ~ sqrt(hits)", data, penalty="none").get_margeff()
    wide = np.random.default_rng(0).normal(size=(20, 41))
    assert np.isnan(penreg.glm_fit(wide[:, 1:], wide[:, 0], penalty="ridge", lam=1).llr_pvalue)


def test_least_squares_needs_no_refits_for_their_numbers(data):
    fit = penreg.glm("y ~ x * g + ns(z, 2)", data, penalty="none", weights="w", offset="e")
    refitted = fit.update(". ~ . + twin")  # the alias takes the long way
    same(penreg.anova(fit), penreg.anova(refitted).drop("twin"))
    same(fit.drop1(), refitted.drop1().drop("twin"))
