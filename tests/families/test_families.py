"""The families against statsmodels, and users' own losses against the built-in ones."""

import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import xlogy

import penreg

LINKS = sm.families.links


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("gaussian", sm.families.Gaussian()),
        ("binomial", sm.families.Binomial()),
        ("binomial", sm.families.Binomial(LINKS.CLogLog())),
        ("binomial", sm.families.Binomial(LINKS.Cauchy())),
        ("poisson", sm.families.Poisson()),
        ("poisson", sm.families.NegativeBinomial(alpha=0.4)),
        ("poisson", sm.families.Tweedie(var_power=1.3)),
        ("gamma", sm.families.Gamma(LINKS.Log())),
        ("gamma", sm.families.InverseGaussian(LINKS.Log())),
    ],
)
def test_statsmodels_families_give_its_fit(name, family):
    case = oracle.simulate(name, 200, 4)
    fit = penreg.glm_fit(case.X, case.y, family, "none", weights=case.weights, offset=case.offset)
    model = sm.GLM(case.y, sm.add_constant(case.X), family, case.offset, var_weights=case.weights)
    expected = model.fit(tol=1e-13, tol_criterion="params")
    for attribute in ("params", "bse", "scale", "deviance", "df_model", "df_resid", "resid_pearson", "resid_deviance"):
        np.testing.assert_allclose(getattr(fit, attribute), getattr(expected, attribute), 1e-6, err_msg=attribute)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_is_phreg(ties):
    case, strata = oracle.simulate("cox", p=4), np.arange(80) % 3
    data = oracle.frame(case.X, time=case.y[:, 0], status=case.y[:, 1], site=strata, o=case.offset)
    formula = "Surv(time, status) ~ x0 + x1 + x2 + x3 + strata(site) + offset(o)"
    fit = penreg.glm(formula, data, penreg.Cox(ties), "none")
    expected = sm.PHReg(case.y[:, 0], case.X, case.y[:, 1], strata=strata, offset=case.offset, ties=ties).fit()
    for attribute in ("params", "bse", "pvalues", "llf"):
        np.testing.assert_allclose(getattr(fit, attribute), getattr(expected, attribute), 1e-6, err_msg=attribute)


def test_cox_survives_risks_that_would_underflow():
    rng = np.random.default_rng(0)
    stop, stratum, weights = np.arange(60.0) // 2, rng.integers(0, 2, 60), rng.uniform(0.5, 2, 60)
    y = np.column_stack([np.full(60, -np.inf), stop, rng.random(60) < 0.8, stratum])
    eta, expected = rng.normal(size=60) - 1000 * (stop // 5), np.zeros(60)
    for block in np.unique(2 * (stop // 5) + stratum):  # later blocks add nothing to a risk set that holds this one
        rows = 2 * (stop // 5) + stratum == block
        score = oracle.cox_derivatives(y[rows, 1:3], weights[rows], eta[rows], np.zeros((rows.sum(), 1)))[0]
        expected[rows] = weights[rows] * score
    np.testing.assert_allclose(penreg.Cox().scores(y, weights, eta[None])[0], expected, atol=1e-10)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_multinomial_is_mnlogit(cov_type):
    case = oracle.simulate("multinomial", 150, 3)
    fit = penreg.glm_fit(case.X, np.array(list("abc"))[case.y], "multinomial", "none", cov_type=cov_type)
    expected = sm.MNLogit(case.y, sm.add_constant(case.X)).fit(disp=False, cov_type=cov_type)
    assert not fit.params["a"].any()
    for attribute in ("params", "bse", "pvalues"):
        np.testing.assert_allclose(getattr(fit, attribute)[["b", "c"]], getattr(expected, attribute), 1e-6)
    np.testing.assert_allclose([fit.llf, fit.aic, fit.bic], [expected.llf, expected.aic, expected.bic])
    np.testing.assert_allclose(fit.predict(case.X), expected.predict())


@pytest.mark.parametrize("penalty", ["lasso", "alasso"])
def test_multinomial_intercepts_sum_to_zero_and_slopes_have_median_zero(penalty):
    case = oracle.simulate("multinomial", 200, 4)
    params = penreg.glm_fit(
        case.X, case.y + (case.y == 2) * (case.X[:, 3] > 0), "multinomial", penalty, lam=1e-3
    ).params
    assert params.loc["Intercept"].sum() == pytest.approx(0, abs=1e-10)
    if penalty == "lasso":  # under unequal weights the slopes are unique
        np.testing.assert_allclose(params[1:].median(axis=1), 0, atol=1e-12)


BINOMIAL = penreg.Bregman(
    lambda mu: -xlogy(mu, mu) - (1 - mu) * np.log(1 - mu),
    lambda mu: np.log((1 - mu) / mu),
    lambda mu: -1 / (mu * (1 - mu)),
    "logit",
)
ADABOOST = penreg.Bregman(
    lambda mu: 2 * np.sqrt(mu * (1 - mu)),
    lambda mu: (1 - 2 * mu) / np.sqrt(mu * (1 - mu)),
    lambda mu: -0.5 * (mu * (1 - mu)) ** -1.5,
    "logit",
)


@pytest.mark.parametrize("penalty", ["none", "lasso", "alasso", "mcp", "group"])
@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("gaussian", penreg.Bregman(lambda mu: -(mu**2) / 2, lambda mu: -mu, lambda mu: -1)),
        ("binomial", BINOMIAL),
        ("adaboost", ADABOOST),
        ("quasipoisson", penreg.Quasi(lambda mu: mu, "log")),
        ("quasibinomial", penreg.Quasi(lambda mu: mu * (1 - mu), "logit")),
        ("gamma", penreg.Quasi(lambda mu: mu**2, "log")),
    ],
)
def test_own_losses_reproduce_the_built_in_ones(name, own, penalty):
    case = oracle.simulate(name, p=4)
    options = {"weights": case.weights, "offset": case.offset, "lam": 0.03, "cov_type": "HC0"}
    found, expected = (penreg.glm_fit(case.X, case.y, family, penalty, **options) for family in (own, case.family))
    for attribute in ("params", "bse", "deviance", "null_deviance"):
        np.testing.assert_allclose(getattr(found, attribute), getattr(expected, attribute), 1e-6, err_msg=attribute)


@pytest.mark.parametrize("name", ["adaboost", "bregman", "quasipoisson", "tweedie"])
def test_a_loss_that_is_no_likelihood_has_no_aic(name):
    fit = oracle.simulate(name).fit("lasso", lam=0.05)
    assert np.isnan([fit.llf, fit.aic, fit.bic]).all()
    assert fit.cov_type == ("HC0" if name in ("adaboost", "bregman") else "nonrobust")


@pytest.mark.parametrize(("name", "uses_t"), [("poisson", False), ("quasipoisson", True)])
def test_t_goes_with_an_estimated_dispersion(name, uses_t):
    fit = oracle.simulate(name).fit("lasso", lam=0.05)
    law = stats.t(fit.df_resid) if uses_t else stats.norm
    np.testing.assert_allclose(fit.pvalues, 2 * law.sf(np.abs(fit.params / fit.bse)))
    np.testing.assert_allclose(fit.conf_int(0.1)[1], fit.params + law.ppf(0.95) * fit.bse)


def test_a_statsmodels_family_with_its_own_variance_is_not_taken_for_the_usual_one():
    case, family = oracle.simulate("poisson", 200, 4), sm.families.Poisson()
    family.variance = sm.families.varfuncs.Power(1.5)
    with pytest.raises(ValueError, match=r"Quasi\(family.variance, 'log'\)"):
        penreg.glm_fit(case.X, case.y, family)
    fit = penreg.glm_fit(case.X, case.y, penreg.Quasi(family.variance, "log"), "none")
    expected = sm.GLM(case.y, sm.add_constant(case.X), family).fit(tol=1e-13)
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-6)
