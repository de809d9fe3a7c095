import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import penreg

DATA = penreg.datasets.load("biochemists")
FORMULA = "art ~ fem + kid5 + ment + phd"
HYPOTHESES = [
    "fem[T.Women] = 0",
    "kid5 = -0.1, 2 * ment + phd / 4 = 1e-2",
    "(kid5 = ment), (phd - (Intercept - 1) * 3)",
    "kid5 = ment = phd",
    ["kid5", "fem[T.Women] = kid5"],
    {"kid5": 0.1},
    [0, 1, -1, 0, 0],
    np.eye(5)[1:],
    (np.eye(5)[[1, 3]], [-0.1, 0.02]),
]


@pytest.fixture(scope="module", params=["gaussian", "poisson"])
def pair(request):
    family = getattr(sm.families, request.param.title())()
    theirs = smf.glm(FORMULA, DATA, family=family).fit(use_t=request.param == "gaussian", tol=1e-13)
    return penreg.glm(FORMULA, DATA, request.param, "none"), theirs


@pytest.mark.parametrize("hypothesis", HYPOTHESES, ids=range(len(HYPOTHESES)))
@pytest.mark.parametrize("use", [None, True, False])
def test_equal_to_statsmodels(pair, hypothesis, use):
    ours, theirs = (fit.t_test(hypothesis, use_t=use) for fit in pair)
    assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), rtol=1e-5)
    assert np.shape(ours.tvalue) == np.shape(theirs.tvalue)
    for scalar in (True, False):
        ours, theirs = (fit.wald_test(hypothesis, use_f=use, scalar=scalar) for fit in pair)
        assert_allclose(ours.statistic, theirs.statistic, rtol=1e-6)
        assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-4)
        assert (ours.distribution, ours.df_denom) == (theirs.distribution, theirs.df_denom)
        assert np.shape(ours.statistic) == np.shape(theirs.statistic)


def test_predictions_equal_statsmodels(pair):
    for data in (None, DATA.iloc[::90]):
        ours, theirs = (fit.get_prediction(data).summary_frame(alpha=0.1) for fit in pair)
        assert list(ours) == list(theirs) + ["obs_ci_lower", "obs_ci_upper"] * pair[0].family.is_quadratic
        assert_allclose(ours[list(theirs)], theirs, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The InversePower link", "ignore::RuntimeWarning:statsmodels")
def test_a_decreasing_link_keeps_the_ends_in_order_and_is_open_past_its_pole():
    formula, new = "phd ~ ment + kid5", pd.DataFrame({"ment": [3, 20, 100, np.nan, 400], "kid5": 0}, list("abcde"))
    ours = penreg.glm(formula, DATA, "gamma", "none").get_prediction(new).summary_frame(1e-12)
    fit = smf.glm(formula, DATA, family=sm.families.Gamma()).fit(use_t=True, tol=1e-13)
    theirs = fit.get_prediction(new[:2]).summary_frame(1e-12).to_numpy()
    assert_allclose(ours[:2], np.column_stack([theirs[:, :2], np.sort(theirs[:, 2:])]), rtol=1e-5)
    assert 0 < ours.mean_ci_lower["c"] < ours["mean"]["c"] < ours.mean_ci_upper["c"] == np.inf
    assert ours.loc["d"].isna().all()
    assert ours.mean_ci_lower["e"] < ours["mean"]["e"] < ours.mean_ci_upper["e"] < 0  # beyond the pole itself


def test_cox_equals_statsmodels():
    X, status = DATA[["kid5", "ment"]].to_numpy(float), (DATA.art > 0).to_numpy()
    ours = penreg.glm_fit(X, np.column_stack([DATA.phd, status]), "cox", "none")
    theirs = sm.PHReg(DATA.phd.to_numpy(), X, status, ties="efron").fit()
    assert_allclose(ours.t_test("x1 = x2").pvalue, theirs.t_test([1, -1]).pvalue, rtol=1e-5)
    errors = np.exp(X @ theirs.params) * np.sqrt(np.einsum("ij,jk,ik->i", X, theirs.cov_params(), X))
    assert_allclose(ours.get_prediction(X).se_mean, errors, rtol=1e-5)


def test_multinomial_equals_statsmodels():
    data = DATA.assign(art=DATA.art.clip(upper=2))
    ours = penreg.glm("art ~ kid5 + ment", data, "multinomial", "none")
    theirs = smf.mnlogit("art ~ kid5 + ment", data).fit(disp=0)
    weights = np.array([0, 0, 1, 0, 0, -1])
    gap, variance = weights @ theirs.params.to_numpy().T.ravel(), weights @ theirs.cov_params().to_numpy() @ weights
    assert_allclose(ours.wald_test("1:ment = 2:ment").statistic, gap**2 / variance, rtol=1e-6)

    new, params = data.iloc[::200], theirs.params.to_numpy().T.ravel()
    X = sm.add_constant(new[["kid5", "ment"]].to_numpy(float))

    def chances(flat):
        return theirs.model.predict(flat.reshape(2, 3).T, X).ravel()

    slopes = np.column_stack([(chances(params + step) - chances(params - step)) / 2e-6 for step in 1e-6 * np.eye(6)])
    mean, se = chances(params), np.sqrt(np.diag(slopes @ theirs.cov_params().to_numpy() @ slopes.T))
    upper = 1 / (1 + (1 - mean) / mean * np.exp(-1.959964 * se / (mean * (1 - mean))))
    table = ours.get_prediction(new).summary_frame()
    assert list(table.index) == [(row, label) for row in new.index for label in range(3)]
    assert_allclose(table[["mean", "mean_se", "mean_ci_upper"]].T, [mean, se, upper], rtol=1e-5)
    holed = ours.get_prediction(new.assign(ment=new.ment.iloc[1:])).summary_frame()
    assert holed.iloc[:3].isna().all(axis=None)
    assert_frame_equal(holed.iloc[3:], table.iloc[3:])


def test_unselected_coefficients_are_refused_and_spoil_nothing_else():
    fit = penreg.glm("art ~ .", DATA, "quasipoisson", "alasso")
    assert_allclose(fit.t_test("ment + phd - phd").pvalue, fit.pvalues["ment"])
    assert_allclose(fit.wald_test("kid5, 2 * kid5").pvalue, fit.pvalues["kid5"])
    assert fit.get_prediction().summary_frame().notna().all(axis=None)
    for test in (fit.t_test, fit.wald_test):
        with pytest.raises(ValueError, match=r"involves phd.*debiased\(\)"):
            test("ment = phd")


def test_units_and_origins_do_not_matter():
    moved = DATA.assign(ment=DATA.ment * 1e12, kid5=DATA.kid5 * 1e-12, phd=DATA.phd + 1e7)
    first, second = (penreg.glm(FORMULA, data, penalty="none") for data in (DATA, moved))
    assert_allclose(*(fit.wald_test("ment, kid5, phd").statistic for fit in (first, second)), rtol=1e-6)
    assert_allclose(*(fit.get_prediction().se_mean for fit in (first, second)), rtol=1e-6)


def test_wide_sparse_fits():
    rng = np.random.default_rng(0)
    X = sparse.csc_array((rng.random(10**5), (rng.integers(100, size=10**5), np.arange(10**5) // 2)))
    fit = penreg.glm_fit(X, rng.normal(size=100), n_lam=5, lam_min_ratio=0.8, select="none")
    assert_allclose(fit.t_test(fit.selected[0]).pvalue, fit.pvalues[fit.selected[0]])
    rows = np.column_stack([np.ones(100), X[:, np.flatnonzero(fit.params[1:])].toarray()])
    assert_allclose(fit.get_prediction(X).se_mean ** 2, np.diag(rows @ fit.cov_params().to_numpy() @ rows.T))


def test_awkward_names():
    data = DATA[["art", "kid5", "ment", "phd"]].set_axis(["art", "a, b = c", "2", "a"], axis=1)
    fit = penreg.glm("art ~ .", data, penalty="none")
    assert_allclose(fit.t_test("a, b = c = 0, 2 * `2` = 2, a").effect, fit.params[1:] * [1, 2, 1])


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("kid55 = 0", "named 'kid55'. Did you mean 'kid5'"),
        ("fem = 0", "named 'fem'"),
        *((text, "Cannot read") for text in ("kid5 * ment", "kid5 =", "", "kid5 ment", "kid5(ment)", "1 / kid5")),
        ("kid5 / 0", "infinite"),
        ("1 = 1", "weight other than 0"),
        ("kid5 = 0, kid5 = 1", "contradict"),
        ([1, 0], "each of the 5 params"),
        ((np.eye(5), [1, 2]), "a value for each"),
    ],
)
def test_bad_hypotheses(pair, hypothesis, message):
    with pytest.raises(ValueError, match=message):
        pair[0].wald_test(hypothesis)


def test_labelled_weights_never_land_on_another_coefficient():
    fit = penreg.glm("art ~ kid5 + ment", DATA, "poisson", "none")
    for weights in ({"ment": 1, "kid5": 0, "Intercept": 0}, {"const": 0, "kid5": 0, "ment": 1}):
        assert fit.t_test(pd.Series(weights)).effect == fit.params["ment"]
    with pytest.raises(ValueError, match="No coefficient is named 'const'"):
        fit.t_test(pd.Series({"ment": 1, "kid5": 0, "const": 0}))
    classes = penreg.glm("race ~ age", penreg.datasets.load("birthwt"), "multinomial", "none")
    weights = pd.Series(0.0, classes.conf_int().index[::-1])
    weights["white", "age"] = 1
    assert classes.t_test(weights).effect == classes.params.loc["age", "white"]


def test_a_summary_takes_statsmodels_tables():
    summary, other = penreg.glm("art ~ kid5", DATA).summary(), smf.ols("art ~ phd", DATA).fit()
    summary.add_table_2cols(other, title="", gleft=[("Left", ["<1>"])], gright=[("Right", ["2"])])
    summary.add_table_params(other)
    assert f"{other.params['phd']:.4f}" in str(summary)
    assert "&lt;1&gt;" in summary.as_html()
    assert "Right" in summary.as_latex()
