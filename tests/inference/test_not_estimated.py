"""What a fit did not estimate has no error and no df. And the one covariance, wherever it is used."""

import numpy as np
import oracle
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import penreg

CASE = oracle.simulate("gaussian", 60, 3, offset=False)


@pytest.mark.parametrize(("family", "penalty"), [("gaussian", "none"), ("gaussian", "ridge"), ("lad", "lasso")])
@pytest.mark.parametrize("bounds", [(5, 5), (5, None), (None, -5)])
def test_a_coefficient_at_its_bound_is_as_an_offset(family, penalty, bounds):
    at, options = bounds[0] or bounds[1], {"lam": 0.01, "weights": CASE.weights}
    held = penreg.glm_fit(CASE.X, CASE.y, family, penalty, bounds={"x3": bounds}, **options)
    plain = penreg.glm_fit(CASE.X[:, :2], CASE.y, family, penalty, offset=at * CASE.X[:, 2], **options)
    assert_allclose(held.bse, [*plain.bse, np.nan])
    assert_allclose(
        [held.df_model, held.aic, held.path.table["df"].iloc[0]], [plain.df_model, plain.aic, plain._fit.df]
    )
    assert "Held at a bound" in str(held.summary())
    with pytest.raises(ValueError, match="no standard error for x3"):
        held.t_test("x3 = 0")


def test_debiasing_a_bounded_fit_gives_least_squares():
    found = penreg.glm_fit(CASE.X, CASE.y, penalty="none", bounds=(5, None)).debiased()
    expected = sm.OLS(CASE.y, sm.add_constant(CASE.X)).fit()
    assert_allclose([found.params, found.bse], [expected.params, expected.bse])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3"])
def test_debiasing_an_unpenalized_huber_fit_changes_nothing(cov_type):
    fit = penreg.glm_fit(CASE.X, CASE.y, penreg.Huber(0.5), "none", cov_type=cov_type)
    assert_allclose([fit.debiased().params, fit.debiased().bse], [fit.params, fit.bse])


def wide():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40, 100))
    return X, X[:, :5] @ [3, -2, 2, 1.5, 1] + rng.normal(size=40)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_without_residual_df_there_are_no_errors(cov_type):
    fit = penreg.glm_fit(*wide(), penalty="ridge", cov_type=cov_type)
    assert 0 < fit.df_resid < 1
    with pytest.warns(penreg.DataWarning, match="as many parameters as rows"):
        assert fit.conf_int().isna().all(axis=None)
    assert "as many parameters as rows" in str(fit.summary())


def test_the_bootstrap_gives_no_error_to_what_no_draw_estimates():
    X = np.column_stack([CASE.X, CASE.X[:, 0]])
    found = penreg.glm_fit(X, CASE.y, penalty="none", bounds={"x3": (50, None)}).bootstrap(10)
    assert found.bse.isna().tolist() == found.pvalues.isna().tolist() == [False, False, False, True, True]


@pytest.mark.parametrize("cluster", [None, np.arange(60) % 12])
def test_robust_quantile_errors_do_not_depend_on_the_rows_order_or_the_responses_sign(cluster):
    def errors(rows, sign):
        options = {"cov_type": "HC0"} if cluster is None else {"cluster": cluster[rows]}
        return penreg.glm_fit(CASE.X[rows], sign * CASE.y[rows], penreg.Quantile(0.5 - sign / 5), "none", **options).bse

    for seed in range(6):
        assert_allclose(errors(np.random.default_rng(seed).permutation(60), (-1) ** seed), errors(np.arange(60), 1))


@pytest.mark.parametrize("options", [{"penalty": "none"}, {"lam": 0.001}, {"penalty": "ridge", "lam": 1e-5}])
def test_a_draw_without_the_reference_level_counts_for_no_level(options):
    rng, g = np.random.default_rng(1), pd.Series(["a"] * 2 + ["b"] * 30 + ["c"] * 30)
    data = pd.DataFrame(
        {"g": g, "x": rng.normal(size=62), "y": g.map({"a": 0, "b": 10, "c": 20}) + rng.normal(0, 0.1, 62)}
    )
    with pytest.warns(penreg.ConvergenceWarning, match="could not estimate"):
        result = penreg.glm("y ~ g + x", data, **options).bootstrap(40)
    lacking = result.draws.isna().sum()
    assert lacking["Intercept"] == lacking["g[T.b]"] == lacking["g[T.c]"] > lacking["x"] == 0
    assert_allclose(result.conf_int(), [[0, 0], [10, 10], [20, 20], [0, 0]], atol=0.3)


def test_a_cox_draw_without_the_reference_level_counts_for_no_level():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": ["a"] + ["b", "c"] * 20, "t": [0.7, *rng.exponential(size=40)], "s": 1})
    with pytest.warns(penreg.ConvergenceWarning, match="could not estimate"):
        lacking = penreg.glm("Surv(t, s) ~ g", data, "cox", "none").bootstrap(20).draws.isna()
    assert lacking["g[T.b]"].equals(lacking["g[T.c]"])
    assert lacking["g[T.b]"].any()


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_debiased_intervals_hold_large_effects_on_wide_classes(link):
    rng, hits = np.random.default_rng(3), []
    slopes = np.r_[2, -2, 2, 2, np.zeros(106)] / (1 if link == "logit" else 1.7)
    for _ in range(25):
        X, noise = rng.normal(size=(200, 110)), rng.logistic(size=200) if link == "logit" else rng.normal(size=200)
        lower, upper = (
            penreg.glm_fit(X, noise < X @ slopes, penreg.Binomial(link), lam=0.05).debiased().conf_int()[1:].T.values
        )
        hits.append((lower <= slopes) & (slopes <= upper))
    assert np.mean(hits, axis=0)[:4].mean() >= 0.85
    assert np.mean(hits, axis=0)[4:].mean() >= 0.93
