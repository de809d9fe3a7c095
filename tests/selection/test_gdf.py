"""GDF against the true prediction error, which a simulation knows."""

import numpy as np
import pytest
from scipy import sparse, special

import penreg
from penreg.families import as_family

SIGMA = 0.5 + 0.5 * np.eye(20)
BETA = np.tile(np.repeat([0.0, 2.0], 5), 2)


def example_three(rng):
    """Of the L1L∞ dissertation."""
    X = rng.multivariate_normal(np.zeros(20), SIGMA, 50, method="cholesky")
    return X, X @ BETA + rng.normal(0, 9, 50)


def criterion(fit):
    return fit.path.table["criterion"].to_numpy()


def test_gdf_tracks_the_prediction_error_where_cp_does_not():
    rng, curves = np.random.default_rng(0), []
    for seed in range(60):
        fit = penreg.glm_fit(*example_three(rng), lam=[6, 3, 1, 0.3, 0.1, 0.001], select=penreg.GDF(5), seed=seed)
        params = fit.path.params.to_numpy()
        miss = params[:, 1:] - BETA
        true = 81 + params[:, 0] ** 2 + ((miss @ SIGMA) * miss).sum(axis=1)
        others = fit.reselect("cp"), fit.reselect(penreg.GDF(5, tau=0.5))
        curves.append([true, criterion(fit), *map(criterion, others)])
    true, gdf, cp, perturbed = np.mean(curves, axis=0)
    np.testing.assert_allclose(gdf, true, rtol=0.15)
    assert cp[-1] < 0.87 * true[-1]
    assert perturbed[-1] > 1.3 * true[-1]


def sample_of(family, rng, n):
    X = rng.normal(size=(n, 8))
    eta = 0.7 * X[:, 0] - 0.5 * X[:, 1]
    if family == "poisson":
        return X, rng.poisson(np.exp(eta))
    return X, eta + rng.laplace(size=n) if family == "lad" else 1 * (rng.random(n) < special.expit(2 * eta))


ERRORS = {
    "binomial": lambda y, eta: 2 * (np.logaddexp(0, eta) - y * eta),
    "poisson": lambda y, eta: 2 * (special.xlogy(y, y) - y * eta - y + np.exp(eta)),
    "lad": lambda y, eta: np.abs(y - eta),
    "hinge": lambda y, eta: (eta > 0) != y,
}


@pytest.mark.parametrize("family", ERRORS)
def test_optimism_of_other_families(family):
    rng, curves = np.random.default_rng(0), []
    test = sample_of(family, rng, 20_000)
    for seed in range(25):
        train = sample_of(family, rng, 100)
        fit = penreg.glm_fit(*train, family, lam=[0.1, 0.03, 0.005], select=penreg.GDF(4), seed=seed)
        params = fit.path.params.to_numpy()
        errors = [ERRORS[family](y, params[:, :1] + params[:, 1:] @ X.T).mean(axis=1) for X, y in (test, train)]
        curves.append([*errors, criterion(fit)])
    true, apparent, gdf = np.mean(curves, axis=0)
    assert abs(gdf - true)[-1] < 0.5 * (true - apparent)[-1]
    np.testing.assert_allclose(gdf, true, rtol=0.1)


@pytest.mark.parametrize(
    ("family", "variance"),
    [
        (penreg.Gaussian("log"), 1.0),
        ("quasipoisson", 0.4),
        (penreg.Tweedie(1.5), 0.4**1.5),
        ("gamma", 0.16),
        ("inverse_gaussian", 0.064),
        (penreg.NegativeBinomial(2), 0.48),
        ("binomial", 0.24),
    ],
)
def test_draws_have_the_familys_mean_and_variance(family, variance):
    family = as_family(family)
    eta = np.full((1, 100_000), family.null_intercepts(np.array([0.4]), np.ones(1))[0])
    y = family.draw(eta, np.full(100_000, 3.0), np.random.default_rng(0))
    assert (y.mean(), y.var()) == pytest.approx((0.4, variance / 3), rel=0.025)


@pytest.mark.parametrize("tau", [None, 0.5])
def test_workers_storage_and_rows_without_weight_change_nothing(tau, monkeypatch):
    monkeypatch.setattr(
        "penreg.parallel.workers._SHORTEST_THREADED_TASK", 0
    )  # or these small draws would get no threads
    X, y = example_three(np.random.default_rng(1))
    options = {"select": penreg.GDF(4, tau), "n_lam": 10, "penalty": penreg.ElasticNet([0.5, 1.0]), "tol": 1e-9}
    fit = penreg.glm_fit(X, y, **options)
    assert len(fit.tuning) == 2
    assert (criterion(penreg.glm_fit(X, y, n_jobs=2, **options)) == criterion(fit)).all()
    padded = penreg.glm_fit(np.vstack([9 * X[:3], X]), np.r_[y[:3], y], weights=np.arange(53) > 2, **options)
    for other in (padded, penreg.glm_fit(sparse.csr_array(X), y, **options)):
        np.testing.assert_allclose(criterion(other), criterion(fit), rtol=1e-6)
    assert (criterion(penreg.glm_fit(X, y, seed=1, **options))[:5] != criterion(fit)[:5]).any()


def test_a_grid_that_goes_on_scores_as_if_it_were_given_whole():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(80, 4))
    y = 1e4 * X[:, 0] + X[:, 1] + rng.normal(size=80)
    fit = penreg.glm_fit(X, y, penalty="alasso", select=penreg.GDF(5))
    assert len(fit.path.lam) > 100
    assert fit.params.iloc[2] == pytest.approx(1, abs=0.3)
    whole = penreg.glm_fit(X, y, penalty="alasso", select=penreg.GDF(5), lam=fit.path.lam)
    np.testing.assert_allclose(criterion(fit), criterion(whole), rtol=1e-4)


@pytest.mark.parametrize(("family", "classes"), [("multinomial", 3), ("adaboost", 2)])
def test_classes(family, classes):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(150, 5))
    y = np.digitize(2 * X[:, 0] + rng.logistic(size=150), [0, 1.5][: classes - 1])
    fit = penreg.glm_fit(X, y, family, select=penreg.GDF(10), n_lam=15)
    assert fit.params.iloc[1].any()
    assert criterion(fit)[-1] > fit.at(fit.path.lam[-1]).deviance / 150


def test_what_is_not_offered():
    X, y = sample_of("poisson", np.random.default_rng(0), 40)
    with pytest.raises(ValueError, match="not offered for this cox"):
        penreg.glm_fit(X, np.column_stack([y + 1, y > 0]), "cox", select="gdf")
    with pytest.raises(ValueError, match="least squares only"):
        penreg.glm_fit(X, y, "poisson", select=penreg.GDF(tau=0.5))
    with pytest.raises(ValueError, match="no distribution"):
        penreg.glm_fit(X, y, penreg.Quasi(lambda mu: mu, "log"), select="gdf", n_lam=3)
    for arguments in ({"draws": 0}, {"tau": 0}, {"tau": 1.5}):
        with pytest.raises(ValueError, match=next(iter(arguments))):
            penreg.GDF(**arguments)
