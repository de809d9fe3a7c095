"""`debiased()`, against statsmodels and against the formulas written out in NumPy."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, special
from sklearn.linear_model import Lasso

import penreg
from penreg.parallel import Workers
from penreg.solvers.nodewise import nodewise


def data(n, p, family="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    X[:, 1:] += 0.5 * X[:, :-1]
    eta = X[:, 0] - 0.7 * X[:, 2]
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": 1 * (rng.random(n) < special.expit(eta)),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "multinomial": (np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(n, 3))).argmax(axis=1),
        "cox": np.column_stack([rng.exponential(np.exp(-eta)), rng.random(n) < 0.8]),
    }[family]
    return X, y


@pytest.mark.parametrize("penalty", ["lasso", "alasso", "ridge", "mcp", "l1linf", penreg.GroupLasso([0, 0, 1, 1, 2])])
def test_least_squares_is_debiased_to_ols(penalty):
    X, y = data(60, 5)
    X, weights, offset = X * [1, 100, 1, 0.01, 1] + 3, np.arange(60) % 4, np.arange(60) / 60
    ours = penreg.glm_fit(X, y + 50, penalty=penalty, weights=weights, offset=offset, lam=0.2).debiased()
    rows = weights > 0
    theirs = sm.WLS((y + 50 - offset)[rows], sm.add_constant(X[rows]), weights[rows]).fit()
    for name in ("params", "bse", "tvalues", "pvalues"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-7)
    np.testing.assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-7)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3", "cluster"])
def test_logistic_is_one_newton_step(cov_type):
    (X, y), n, cluster = data(150, 6, "binomial"), 150, np.arange(150) // 5
    fit = penreg.glm_fit(X, y, "binomial", lam=0.05, cov_type=cov_type, cluster=cluster)
    Z, df = sm.add_constant(X), 7
    model = sm.Logit(y, Z)
    stepped = fit.params - np.linalg.solve(model.hessian(fit.params), model.score(fit.params))
    mu = model.predict(stepped)
    root, scores = Z * np.sqrt(mu * (1 - mu))[:, None], Z * (y - mu)[:, None]
    leverage, inverse = (np.linalg.qr(root)[0] ** 2).sum(axis=1), np.linalg.inv(root.T @ root)
    middle = {
        "nonrobust": root,
        "HC0": scores,
        "HC1": scores * np.sqrt(n / (n - df)),
        "HC3": scores / (1 - leverage[:, None]),
        "cluster": scores.reshape(30, 5, -1).sum(axis=1) * np.sqrt(30 / 29 * (n - 1) / (n - df)),
    }[cov_type]
    np.testing.assert_allclose(fit.debiased().params, stepped, rtol=1e-8)
    np.testing.assert_allclose(fit.debiased().bse, np.linalg.norm(middle @ inverse, axis=0), rtol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "multinomial", "cox"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_an_unpenalized_fit_is_its_own_debiased_estimate(family, cov_type):
    fit = penreg.glm_fit(*data(120, 4, family), family, "none", cov_type=cov_type)
    np.testing.assert_allclose(fit.debiased().params, fit.params, atol=1e-8)
    np.testing.assert_allclose(fit.debiased().bse, fit.bse, rtol=1e-7)


def newton_step(model, start):
    """Where it ends, and the inverse information there."""
    stepped = start - np.linalg.solve(model.hessian(start), model.score(start))
    return stepped, np.linalg.inv(-model.hessian(stepped))


def test_a_step_that_overshoots_keeps_the_fits_information():
    x = 1.0 * (np.arange(50) == 0)
    y = 1 + 200 * x
    result = penreg.glm_fit(x[:, None], y, "poisson", lam=1e3).debiased()
    Z = sm.add_constant(x)
    np.testing.assert_allclose(result.bse**2, np.linalg.inv(y.mean() * Z.T @ Z).diagonal())


def test_cox_is_one_newton_step():
    X, y = data(100, 4, "cox")
    fit, model = penreg.glm_fit(X, y, "cox", lam=0.1), sm.PHReg(y[:, 0], X, y[:, 1], ties="efron")
    stepped, inverse = newton_step(model, fit.params.to_numpy())
    np.testing.assert_allclose(fit.debiased().params, stepped)
    np.testing.assert_allclose(fit.debiased().bse, np.sqrt(inverse.diagonal()))


def test_multinomial_is_one_newton_step_centred_over_the_classes():
    X, y = data(200, 3, "multinomial")
    fit, model = penreg.glm_fit(X, y, "multinomial", lam=0.05), sm.MNLogit(y, sm.add_constant(X))
    start = (fit.params.to_numpy()[:, 1:] - fit.params.to_numpy()[:, :1]).ravel("F")
    (stepped, inverse), centring = newton_step(model, start), np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(4))
    table = fit.debiased().summary_frame()
    np.testing.assert_allclose(table["coef"], centring @ stepped, rtol=1e-7)
    np.testing.assert_allclose(table["std err"] ** 2, np.diag(centring @ inverse @ centring.T), rtol=1e-7)


def test_each_node_is_a_lasso_at_a_level_that_follows_its_residual():
    X = data(40, 90)[0]
    X /= np.linalg.norm(X, axis=0)
    nodes, level = nodewise(X.T.copy(), np.arange(90), 40, Workers()), 0.5 * np.sqrt(np.log(90) / 40)
    assert not nodes.failed.any()
    for j in (0, 17, 89):
        weights, others = nodes.weights.toarray()[j], np.delete(X, j, axis=1)
        lam = np.abs(X @ weights @ others).max()
        theirs = Lasso(lam / 40, fit_intercept=False, tol=1e-12, max_iter=100_000).fit(others, X[:, j]).coef_
        np.testing.assert_allclose(-np.delete(weights, j), theirs, atol=1e-4)
        assert level * np.linalg.norm(X @ weights) <= lam <= level


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_wide_least_squares_is_zhang_and_zhangs_estimate(cov_type):
    X, y = data(50, 80)
    fit, centred = penreg.glm_fit(X, y, cov_type=cov_type), X - X.mean(axis=0)
    Z = nodewise(centred.T.copy(), np.arange(80), 50, Workers()).weights @ centred.T
    Z /= (Z * centred.T).sum(axis=1, keepdims=True)
    Z, residuals = np.vstack([1 / 50 - X.mean(axis=0) @ Z, Z]), fit.resid_response.to_numpy()
    spread = np.sqrt(fit.scale) if cov_type == "nonrobust" else residuals
    np.testing.assert_allclose(fit.debiased().params, fit.params + Z @ residuals, atol=1e-5)
    np.testing.assert_allclose(fit.debiased().bse, np.linalg.norm(Z * spread, axis=1), rtol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial", "cox"])
def test_wide_tests_hold_their_level_and_find_the_signal(family):
    statistics = []
    for seed in range(4):
        fit = penreg.glm_fit(*data(110, 60, family, seed), family, lam=0.06, cov_type=[None, "HC1"][seed % 2])
        statistics.append(np.reshape(fit.debiased().tvalues.to_numpy()[-60:], (60, -1))[:, -1])
    statistics = np.array(statistics)
    assert 0.75 < statistics[:, 3:].std() < 1.2
    assert statistics[:, 0].mean() > 2.5
    assert statistics[:, 2].mean() < -2


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"cluster": np.arange(40) // 2}, {"intercept": False}])
def test_wide_estimates_follow_the_columns_units_and_ignore_their_storage(options):
    X, y = data(40, 150, "poisson")
    units, options = np.geomspace(1e-3, 1e3, 150), {"family": "poisson", "lam": 0.3, **options}
    plain = penreg.glm_fit(X, y, **options).debiased()
    other = penreg.glm_fit(sparse.csr_array(X * units), y, n_jobs=2, **options).debiased()
    np.testing.assert_allclose(other.params.iloc[-150:] * units, plain.params.iloc[-150:], atol=1e-5)
    np.testing.assert_allclose(other.bse.iloc[-150:] * units, plain.bse.iloc[-150:], rtol=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "multinomial", "cox"])
@pytest.mark.parametrize("p", [8, 60])
def test_constant_and_repeated_columns_have_no_estimate(family, p):
    X, y = data(80, p, family)
    X[:, 3], X[:, 5] = 2.0, -3 * X[:, 4]
    result = penreg.glm_fit(X, y, family, lam=0.1).debiased()
    for values in (result.params, result.bse):
        assert np.flatnonzero(np.isnan(values.to_numpy()[-p:].reshape(p, -1)).any(axis=1)).tolist() == [3, 4, 5]
    assert "without an estimate" in str(result.summary())


def test_sparse_columns_that_others_span_still_have_estimates():
    X = np.hstack([np.eye(30), np.eye(30) + np.roll(np.eye(30), 1, axis=0)])
    result = penreg.glm_fit(sparse.csc_array(X), data(30, 3)[1], lam=0.2).debiased()
    assert (result.bse > 0).all()


def test_a_refit_is_debiased_on_all_columns():
    X, y = data(60, 6)
    fit = penreg.glm_fit(X, y, lam=0.3).refit()
    assert len(fit.selected) < 6
    np.testing.assert_allclose(fit.debiased().params, sm.OLS(y, sm.add_constant(X)).fit().params)


def test_reports():
    X, y = data(60, 200, "binomial")
    result = pickle.loads(pickle.dumps(penreg.glm_fit(X, y, "binomial", lam=0.1).debiased()))
    text, table = str(result.summary()), result.summary_frame()
    assert "nodewise lasso" in text
    assert "Not shown: 175" in text
    assert f"\n{result.pvalues.iloc[1:].idxmin()} " in text
    assert list(table) == ["coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    np.testing.assert_allclose(result.summary_frame(exponentiate=True).iloc[:, -2:], np.exp(result.conf_int()))
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    bars = np.array(result.plot(ax, alpha=0.1).collections[0].get_segments())[..., 0]
    leading = np.sort(result.pvalues.to_numpy()[1:].argsort()[: len(bars)])
    np.testing.assert_allclose(bars, (result.conf_int(0.1).to_numpy()[1:] * X.std(axis=0)[:, None])[leading])
    with pytest.raises(ValueError, match="alpha"):
        result.conf_int(95)


def test_a_loss_with_corners_is_sent_to_the_bootstrap():
    with pytest.raises(ValueError, match=r"smooth loss.*bootstrap"):
        penreg.glm_fit(*data(30, 3), "lad", lam=0.1).debiased()


def test_a_level_without_events_leaves_the_other_slopes_unshrunk():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 200))
    X[:, 3] = rng.random(300) < 0.2
    y = (rng.random(300) < special.expit(X[:, :3] @ [2, -1.5, 1])) & (X[:, 3] == 0)
    oracle = sm.Logit(y[X[:, 3] == 0], sm.add_constant(X[X[:, 3] == 0, :3])).fit(disp=False)
    found = penreg.glm_fit(X, y, "binomial", select="ebic").debiased()
    assert (np.abs(found.params.to_numpy()[1:4] - oracle.params[1:]) < oracle.bse[1:]).all()
