"""A bad argument gets an error that names it, and the fix."""

import numpy as np
import pandas as pd
import pytest

import penreg

DATA = penreg.datasets.load("birthwt")


def fit(formula="bwt ~ age + lwt + race", **options):
    return penreg.glm(formula, DATA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 1}, "l1_ratio.*lam="),
        ({"lamda": 1}, "use lam="),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"family": "exponential"}, "adaboost.*gamma"),
        ({"family": "tweedie"}, "power"),
        ({"family": "binomial", "formula": "race ~ age"}, "multinomial"),
        ({"penalty": "laso"}, "Did you mean 'lasso'"),
        ({"penalty": 0.1}, "penalty"),
        ({"select": "bicc"}, "Did you mean 'bic'"),
        ({"solver": "greed"}, "Did you mean 'greedy'"),
        ({"cov_type": "HC4"}, "cov_type"),
        ({"cov_type": "cluster"}, "needs cluster="),
        ({"cluster": np.zeros(189)}, "at least two clusters"),
        ({"cov_type": "HC3", "family": "multinomial", "formula": "race ~ age"}, "HC0"),
        ({"sandwich": "ham"}, "sandwich"),
        *(({"lam": lam}, "lam must") for lam in (-1, [], np.nan, np.inf, "auto", [[1, 2]], True)),
        *(({"n_lam": n_lam}, "n_lam must") for n_lam in (0, 2.5)),
        ({"lam_min_ratio": 1}, "lam_min_ratio must"),
        ({"tol": 0}, "tol must"),
        ({"max_iter": 0}, "max_iter must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"seed": -1}, "seed must"),
        ({"standardize": "no"}, "True or False"),
        ({"unpenalized": ["agee"]}, "unpenalized names 'agee'.*Did you mean 'age'"),
        ({"penalty_factor": [1, 2]}, "2 numbers.*4 columns"),
        ({"penalty_factor": {"lwt": -1}}, "'lwt' is negative"),
        ({"penalty_factor": {"lwt": None}}, "'lwt' is negative or missing"),
        ({"penalty_factor": {"race": [1, 2, 3]}}, "penalty_factor for 'race'"),
        ({"bounds": 0}, r"\(lower, upper\)"),
        ({"bounds": {"age": (1, 0)}}, "'age' leave no room"),
        ({"bounds": (0, None), "penalty": "group"}, "bounds are not offered"),
        ({"bounds": (1, 2), "penalty_factor": {"age": np.inf}}, "'age'.*0"),
        ({"family": "lad", "penalty": "group"}, "not offered for the lad"),
        ({"solver": "homotopy", "penalty": "ridge"}, "homotopy"),
        ({"family": "hinge", "formula": "low ~ age", "select": "bic"}, "BIC is not defined"),
        ({"penalty": "l1linf", "select": "none"}, "second parameter"),
        ({"select": penreg.CV(190)}, "folds=190 is more than the 189 rows"),
        ({"select": penreg.CV(5), "cluster": "race", "formula": "bwt ~ age"}, "3 clusters"),
        ({"select": penreg.CV([1, 2])}, "folds"),
        ({"select": penreg.CV(np.ones(189))}, "two different labels"),
        ({"select": penreg.CV(metric="auc")}, "'auc' does not apply"),
        ({"select": penreg.CV(metric=lambda y, prediction: [1, 2])}, "metric must return"),
        ({"select": penreg.CV(search="golden"), "lam": [1, 2]}, "Leave out lam"),
        ({"select": penreg.Holdout(DATA.drop(columns="lwt"))}, "lwt"),
        ({"penalty": penreg.GroupLasso([1, 2])}, "each of the 4 columns"),
        ({"penalty": penreg.GroupLasso({"a": ["age", "race"]})}, "does not cover the column 'lwt'"),
        ({"penalty": penreg.GroupLasso({"a": ["age", "race"], "b": ["age", "lwt"]})}, "'age' in two groups"),
        ({"penalty": penreg.GroupLasso(weights=[1, 2])}, "2 entries.*3 groups"),
        ({"penalty": penreg.AdaptiveLasso([1, 2])}, "2 coefficients.*4 columns"),
        ({"penalty": penreg.AdaptiveLasso({"age": 1})}, "no coefficient for the column 'lwt'"),
        ({"family": penreg.Bregman(np.square, lambda mu: 2 * mu, lambda mu: 2)}, "concave"),
        ({"family": penreg.Bregman(lambda mu: -(mu**2), lambda mu: -mu, lambda mu: -1)}, "not the derivative"),
        ({"family": penreg.Quasi(lambda mu: 1000 - mu)}, "variance must be positive"),
        ({"family": penreg.Quasi(lambda mu: max(mu, 1))}, "array of means"),
        ({"family": penreg.Gaussian("logit")}, "logit link cannot give"),
    ],
)
def test_a_bad_argument(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: penreg.MCP(1), "gamma must be a number greater than 1"),
        (lambda: penreg.SCAD([3, 2]), "a must be a number greater than 2"),
        (lambda: penreg.ElasticNet(1.5), "l1_ratio must"),
        (lambda: penreg.ElasticNet([]), "empty list"),
        (lambda: penreg.AdaptiveLasso(power=0), "power must"),
        (lambda: penreg.AdaptiveLasso("mle", kappa=1), "pcr"),
        (lambda: penreg.Binomial("probt"), "Did you mean 'probit'"),
        (lambda: penreg.Tweedie(0.5), "power must"),
        (lambda: penreg.NegativeBinomial(0), "theta must"),
        (lambda: penreg.Cox("exact"), "ties"),
        (lambda: penreg.CV(1), "folds must"),
        (lambda: penreg.CV(metric="rmse"), "use 'mse'"),
        (lambda: fit(lam=1).at(-1), "lam must"),
        (lambda: fit(lam=1).at(1, gamma=3), "no parameter 'gamma'"),
        (lambda: fit(lam=1).predict(which="class"), "family of classes"),
        (lambda: fit(lam=1).predict(which="survival"), "cox"),
        (lambda: fit(lam=1).conf_int(95), "alpha must"),
        (lambda: penreg.glm_fit(np.eye(4), [1, 2, 3, 5], penalty=penreg.AdaptiveLasso("mle")), "more rows than"),
    ],
)
def test_a_bad_parameter(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_options_ignore_case():
    upper = fit(family="Gaussian", penalty="LASSO", select="AIC", cov_type="hc1", solver="Greedy")
    np.testing.assert_allclose(upper.bse, fit(select="aic", cov_type="HC1").bse)


def test_terms_and_columns_by_name():
    expected = fit(lam=50, penalty_factor=[2, 1, 0, 0]).params
    for options in (
        {"penalty_factor": {"age": 2, "race": 0}},
        {"penalty_factor": pd.Series({"race[T.white]": 0, "age": 2, "race[T.other]": 0})},
        {"penalty_factor": {"age": 2}, "unpenalized": ["Intercept", "race"]},
    ):
        pd.testing.assert_series_equal(fit(lam=50, **options).params, expected)


def test_bounds_need_not_hold_zero():
    bounded = fit(bounds={"age": (-30, -20), "lwt": (7, 7)})
    assert (bounded.path.params["lwt"] == 7).all()
    np.testing.assert_allclose(bounded.path.params["age"], -20)


def test_labelled_bounds_go_by_name():
    def slopes(bounds):
        return fit("bwt ~ age + lwt", penalty="none", bounds=bounds).params.to_numpy()

    expected, upper = slopes({"age": (2, 100), "lwt": (-1, 1)}), pd.Series({"lwt": 1, "age": 100})
    lower = pd.Series({"lwt": -1, "age": 2})
    for bounds in [(lower, upper), pd.concat([lower, upper], axis=1), ([2, -1], pd.Series([100, 1]))]:
        np.testing.assert_array_equal(slopes(bounds), expected)
    with pytest.raises(ValueError, match="bound for 'age' is missing"):
        slopes((None, upper[["lwt"]]))
    with pytest.raises(ValueError, match=r"must be \(lower, upper\)"):
        slopes("01")
