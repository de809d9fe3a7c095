"""What a fit offers: labels, predictions, the path, and other fits."""

import pickle

import numpy as np
import oracle
import pandas as pd
import pytest

import penreg


@pytest.fixture(scope="module")
def articles():
    return penreg.datasets.load("biochemists")


@pytest.fixture(scope="module")
def fit(articles):
    return penreg.glm("art ~ .", articles, "quasipoisson", "alasso")


def test_labels_and_exact_zeros(fit):
    names = ["Intercept", "fem[T.Women]", "mar[T.Single]", "kid5", "phd", "ment"]
    for labelled in (
        fit.params,
        fit.bse,
        fit.tvalues,
        fit.pvalues,
        fit.conf_int(),
        fit.cov_params(),
        fit.path.params.T,
    ):
        assert list(labelled.index) == names
    assert list(fit.params.index[fit.params == 0]) == list(fit.bse.index[fit.bse.isna()]) == ["mar[T.Single]", "phd"]
    assert (fit.nobs, fit.df_model, fit.df_resid, fit.converged) == (915, 3, 911, True)


def test_the_path_table(fit):
    table = fit.path.table
    assert list(table.index) == list(fit.path.lam)
    assert table["deviance_explained"][fit.lam] == pytest.approx(1 - fit.deviance / fit.null_deviance)
    np.testing.assert_array_equal(table["df"], (fit.path.params != 0).sum(axis=1))
    assert repr(fit.path).split()[:3] == ["Df", "%Dev", "Lambda"]


def test_rows_keep_the_index_of_the_data(articles):
    data = articles.set_axis([f"row {i}" for i in range(915)])
    data.loc["row 2", "phd"] = np.nan
    fit = penreg.glm("art ~ .", data, "poisson", lam=0.01)
    predicted = fit.predict(data[data.columns[::-1]])
    assert predicted.isna().tolist() == (data.index == "row 2").tolist()
    pd.testing.assert_series_equal(predicted.dropna(), fit.fittedvalues)
    pd.testing.assert_series_equal(fit.resid_response, (data["art"] - predicted).dropna())
    np.testing.assert_allclose(np.exp(fit.predict(which="Linear")), fit.predict())
    assert (fit.resid_deviance**2).sum() == pytest.approx(fit.deviance)


@pytest.mark.parametrize("family", ["binomial", "adaboost", "hinge", "multinomial"])
def test_classes_are_the_users_labels(family):
    data = penreg.datasets.load("breast_cancer")
    classes = penreg.glm("`class` ~ .", data, family, lam=0.01).predict(data, "class")
    assert classes.isna().equals(data["nuclei"].isna())
    assert (classes == data["class"]).mean() > 0.93


def test_an_offset_is_needed_again():
    case = oracle.simulate("poisson")
    fit = case.fit("lasso", lam=0.05)
    np.testing.assert_allclose(fit.predict(case.X, offset=case.offset), fit.fittedvalues)
    with pytest.raises(ValueError, match="offset"):
        fit.predict(case.X)


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "alasso", "scad", "sgl", "linf"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_at_is_solved_and_not_interpolated(family, penalty):
    case = oracle.simulate(family)
    fit = case.fit(penalty, n_lam=5, select="bic")
    before = fit.path.params.copy()
    for lam in (0.0317, 1e4, 0):
        found, expected = fit.at(lam), case.fit(penalty if lam else "none", lam=lam)
        assert found.lam == lam
        np.testing.assert_allclose(found.params, expected.params, atol=1e-7)
        np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-5)
    pd.testing.assert_frame_equal(fit.at(0.1).path.params, before)


def test_at_another_second_parameter():
    case = oracle.simulate("poisson")
    fit = case.fit(penreg.ElasticNet([0.2, 0.9]), n_lam=5).at(0.05, l1_ratio=0.6)
    assert fit.penalty.l1_ratio == 0.6
    np.testing.assert_allclose(fit.params, case.fit(penreg.ElasticNet(0.6), lam=0.05).params)


@pytest.mark.parametrize(
    "rule", ["aic", "gcv", "cv1se", penreg.CV(4, "mae", refit=True), penreg.CV(4, search="golden")]
)
def test_reselect_is_the_fit_with_that_rule(articles, fit, rule):
    before = fit.path.table.copy()
    expected = penreg.glm("art ~ .", articles, "quasipoisson", "alasso", select=rule)
    np.testing.assert_allclose(fit.reselect(rule).params, expected.params, atol=1e-8)
    pd.testing.assert_frame_equal(fit.reselect("bic").path.table, before)


def test_refit_is_the_unpenalized_fit_of_the_selected_columns(articles, fit):
    refit, expected = fit.refit(), penreg.glm("art ~ fem + kid5 + ment", articles, "quasipoisson", "none")
    assert refit.selected == fit.selected
    pd.testing.assert_series_equal(refit.params[refit.params != 0], expected.params)
    pd.testing.assert_series_equal(refit.bse.dropna(), expected.bse)


@pytest.mark.parametrize(
    ("formula", "family", "penalty"),
    [
        ("karno ~ poly(age, 2) + celltype + log(time)", "gaussian", "group"),
        ("Surv(time, status) ~ karno + age + strata(celltype)", "cox", "alasso"),
        ("celltype ~ karno + time", "multinomial", "enet"),
        ("time ~ karno + celltype", "lad", "lasso"),
        ("time ~ karno + celltype", "quasipoisson", "mcp"),
    ],
)
def test_pickle(formula, family, penalty):
    data = penreg.datasets.load("veteran")
    fit = penreg.glm(formula, data, family, penalty, n_lam=10, select=penreg.CV(3))
    summary = str(fit.summary())
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy.summary()) == summary
    np.testing.assert_array_equal(copy.predict(data), fit.predict(data))
    np.testing.assert_allclose(copy.at(0.02).params, fit.at(0.02).params)
    assert copy.reselect("bic").lam == fit.reselect("bic").lam


def test_editing_a_result_does_not_change_the_model(articles):
    fit = penreg.glm("art ~ .", articles, lam=0.1)
    before = fit.predict(articles)
    fit.params[:], fit.fittedvalues[:], fit.path.lam[:] = 0, 0, 0
    pd.testing.assert_series_equal(fit.predict(articles), before)
    pd.testing.assert_series_equal(fit.predict(), before)
    pd.testing.assert_series_equal(fit.reselect("aic").predict(), before)
