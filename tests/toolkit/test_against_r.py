"""Unpenalized, the toolkit gives R's numbers: with weights, offsets, an aliased column and missing rows."""

import numpy as np
import pytest

import penreg

RIGHT = "x + twin + log(z) + g + log(z):g"
ROWS = [0, 1, 9, 49, 89]
GLMS = {
    "gaussian": ("y", "gaussian", {"weights": "w", "offset": "e"}),
    "poisson": ("k", "poisson", {"weights": "w", "exposure": "e"}),
    "quasipoisson": ("k", "quasipoisson", {"offset": "log(e)"}),
    "probit": ("cbind(hits, 6 - hits)", penreg.Binomial("probit"), {}),
    "gamma": ("size", penreg.Gamma("log"), {"weights": "w"}),
}


def same(ours, from_r, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(ours, float), np.array(from_r, float), rtol=rtol, atol=1e-8)


@pytest.fixture(params=GLMS)
def case(request, data, answers):
    left, family, options = GLMS[request.param]
    return penreg.glm(f"{left} ~ {RIGHT}", data, family, "none", **options), answers[request.param]


def test_anova(case):
    fit, r = case
    table = penreg.anova(fit)
    assert list(table.index) == ["NULL", "x", "twin", "log(z)", "g", "log(z):g"]
    same(table.drop(columns="statistic"), r["anova"])


def test_drop1_lets_an_aliased_column_stand_in(case):
    fit, r = case
    table = fit.drop1()
    assert list(table.index) == ["<none>", "x", "twin", "log(z):g"]
    same(table[["df_diff", "deviance"]], r["drop1"])
    same(table["aic"].iloc[[0, -1]], [fit.aic, fit.update(". ~ . - log(z):g").aic])


def test_sums(case):
    fit, r = case
    same([fit.pearson_chi2, fit.llnull], [r["pearson"], r["llnull"]])


def test_profile_intervals(case):
    fit, r = case
    ends = fit.conf_int(method="profile")
    assert ends.loc["twin"].isna().all()
    same(ends.drop("twin"), r["profile"])


def test_influence(case):
    fit, r = case
    same(fit.get_influence().summary_frame().loc[ROWS], r["influence"])


def test_hc2(case):
    fit, r = case
    same(fit.update(cov_type="HC2").bse.drop("twin"), r["hc2"])


def test_vif(case):
    fit, r = case
    same(fit.update(cov_type="HC0").vif(), r["vif"])


def test_marginal_effects(case):
    fit, r = case
    effects = fit.get_margeff()
    assert effects.margeff["twin"] == 0 and np.isnan(effects.margeff_se["twin"])
    same(effects.summary_frame().drop("twin").iloc[:, :2], r["margins"], 1e-5)


def test_least_squares(data, answers):
    fit, r = penreg.glm("y ~ x + twin + ns(z, 2) + g + x:g", data, penalty="none", weights="w"), answers["linear"]
    same([fit.rsquared, fit.rsquared_adj, fit.fvalue], [*r["shares"], r["f"]])
    same(fit.get_prediction(data[:3]).summary_frame(0.1)[["mean", "obs_ci_lower", "obs_ci_upper"]], r["interval"])
    same(penreg.anova(fit).drop(["NULL", "twin"]).iloc[:, 2:], r["anova"][:-1])
    same(fit.drop1()[["df_diff", "statistic"]], r["drop1"])
    same(fit.update("y ~ poly(x, 2) + g", weights=None, subset="g != 'a' & z > 2").params, r["subset"])


@pytest.mark.parametrize(
    ("name", "formula", "weights"),
    [
        ("cox", "Surv(stop, event) ~ x + log(z) + g", "w"),
        ("counting", "Surv(start, stop, event) ~ x + log(z) + g + strata(s)", None),
    ],
)
def test_cox(data, answers, name, formula, weights):
    fit, r = penreg.glm(formula, data, "cox", "none", weights=weights), answers[name]
    same(fit.test_ph(), r["km"])
    same(fit.test_ph("log"), r["log"])
    same(-penreg.anova(fit)["deviance"] / 2, r["loglik"])
    same(fit.get_influence().dfbetas.loc[ROWS], r["dfbetas"])
    same(fit.concordance, r["concordance"])
    same(fit.baseline_hazard()[["hazard", "time"]].T, [r["hazard"], r["time"]])


def test_copies_tie_as_repeated_rows_do(data, answers):
    fit = penreg.glm("Surv(stop, event) ~ ns(x, 2) + g", data, "cox", "none", freq_weights="copies")
    same(fit.summary_frame().iloc[:, :2], answers["repeated"]["cox"])
