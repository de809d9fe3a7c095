"""The manual's translations from R, statsmodels and scikit-learn give those packages' numbers.

R's figures are from R 4.2.2, with glmnet 4.1-6 (at thresh = 1e-20), quantreg 5.94 and survival 3.5-3.
"""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn import linear_model as lm
from sklearn.svm import SVC

import penreg

DIABETES, FORMULA = penreg.datasets.load("diabetes"), "y ~ bmi + bp + s5"
TIGHT = {"tol": 1e-10, "max_iter": 10_000}


def as_in_r(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def as_in_python(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"lam": 5}, [-275.35727, 5.896707, 0.693382, 44.455002]),
        ({"penalty": "enet", "lam": 5}, [-297.19745, 6.044832, 0.806232, 46.017535]),
        ({"penalty": "ridge", "lam": 5 / DIABETES.y.std(ddof=0)}, [-318.27925, 6.193017, 0.912648, 47.547528]),
        ({"penalty_factor": [0, 1, 4], "lam": 5 / np.mean([0, 1, 4])}, [-242.46352, 7.994747, 0.926217, 20.697488]),
        ({"family": "poisson", "penalty": "enet", "lam": 5}, [2.0452306, 0.03806145, 0.00533302, 0.3057154]),
    ],
)
def test_glmnet_at_a_lambda_of_five(options, expected):
    as_in_r(penreg.glm(FORMULA, DIABETES, **options).params, expected)


def test_cv_glmnet_on_the_same_folds():
    fit = penreg.glm(FORMULA, DIABETES, lam=[20, 10, 5, 2, 1, 0.5], select=penreg.CV(np.arange(442) % 10, rule="1se"))
    as_in_r(fit.path.table.criterion, [3788.2560, 3285.0209, 3158.6386, 3122.9902, 3117.8042, 3116.4668])
    as_in_r(fit.path.table.criterion_se, [243.77749, 204.83819, 189.09656, 180.72619, 178.12299, 176.85847])
    assert fit.lam == 10


def test_rq_with_kernel_errors_and_with_a_lambda_of_a_hundred():
    upper = penreg.glm(FORMULA, DIABETES, penreg.Quantile(0.75), "none")
    as_in_r(upper.params, [-331.25248, 7.277662, 0.999882, 50.592079])
    as_in_r(upper.bse, [35.725830, 1.197282, 0.362997, 9.619590])
    sparse = penreg.glm(FORMULA, DIABETES, penreg.Quantile(0.75), lam=100 / (2 * len(DIABETES)), standardize=False)
    as_in_r(sparse.params, [-171.68966, 8.864097, 1.410243, 0])


def test_coxph_and_glmnets_cox():
    veteran, formula = penreg.datasets.load("veteran"), "Surv(time, status) ~ karno + age + trt"
    as_in_r(penreg.glm(formula, veteran, "cox", "none").params, [-0.03444390, -0.003864418, 0.1895464])
    lasso = penreg.glm(formula, veteran, penreg.Cox("breslow"), lam=0.02)
    as_in_r(lasso.params, [-0.03224550, -0.000352184, 0.1231883])


def test_statsmodels():
    students, formula = penreg.datasets.load("biochemists"), "art ~ fem + kid5 + phd + ment"
    model = smf.glm(formula, students, family=sm.families.Poisson())

    ours, theirs = penreg.glm(formula, students, "poisson", "none", cov_type="HC0"), model.fit(cov_type="HC0")
    for name in ["params", "bse", "aic"]:
        as_in_python(getattr(ours, name), getattr(theirs, name))

    ours = penreg.glm(formula, students, "poisson", penreg.ElasticNet(0.5, rescale=False), lam=0.05, standardize=False)
    theirs = model.fit_regularized(alpha=[0, 0.05, 0.05, 0.05, 0.05], L1_wt=0.5, cnvrg_tol=1e-10, maxiter=500)
    as_in_python(ours.params, theirs.params)

    robust = smf.rlm(formula, students, M=sm.robust.norms.HuberT(1.345)).fit()
    as_in_python(penreg.glm(formula, students, penreg.Huber(1.345 * robust.scale), "none").params, robust.params)


def test_scikit_learn():
    eyes = penreg.datasets.load("wesdr").head(200)
    X = eyes[["dur", "bmi"]].to_numpy()
    X, gly, ret, n = (X - X.mean(axis=0)) / 5, eyes.gly, eyes.ret, len(eyes)
    for theirs, y, family, penalty, lam in [
        (lm.Lasso(0.1, **TIGHT), gly, "gaussian", "lasso", 0.1),
        (lm.ElasticNet(0.1, l1_ratio=0.3, **TIGHT), gly, "gaussian", penreg.ElasticNet(0.3, rescale=False), 0.1),
        (lm.Ridge(50), gly, "gaussian", "ridge", 50 / n),
        (lm.LogisticRegression(C=0.1, **TIGHT), ret, "binomial", "ridge", 1 / (0.1 * n)),
        (lm.PoissonRegressor(alpha=2, **TIGHT), gly.round(), "poisson", "ridge", 2),
        (lm.GammaRegressor(alpha=2, **TIGHT), gly, penreg.Gamma("log"), "ridge", 2),
        (lm.QuantileRegressor(quantile=0.77, alpha=0.01), gly, penreg.Quantile(0.77), "lasso", 0.01),
        (SVC(kernel="linear", C=0.1, tol=1e-9), X[:, 0] + gly > 12, "hinge", "ridge", 1 / (0.1 * n)),
    ]:
        ours = penreg.glm_fit(X, y, family, penalty, lam=lam, standardize=False)
        as_in_python(ours.params.iloc[1:], theirs.fit(X, y).coef_.ravel())
