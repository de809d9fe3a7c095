import numpy as np
import oracle
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import penreg

BIRTHS = penreg.datasets.load("birthwt")


def contaminated(n=200, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :2] @ [2.0, -1.0] + rng.standard_t(2, n)


def test_unpenalized_fit_and_errors_are_those_of_statsmodels_at_its_scale():
    X, y = contaminated()
    design = sm.add_constant(X)
    theirs = sm.RLM(y, design, sm.robust.norms.HuberT(1.0)).fit(tol=1e-14, maxiter=500)
    fit = penreg.glm_fit(X, y, penreg.Huber(theirs.scale), "none")
    np.testing.assert_allclose(fit.params, theirs.params, atol=1e-6)
    residuals, delta = y - design @ fit.params.to_numpy(), theirs.scale
    bread = np.linalg.inv(design.T * (np.abs(residuals) <= delta) @ design)
    middle = design.T * residuals.clip(-delta, delta) ** 2 @ design
    np.testing.assert_allclose(fit.cov_params(), bread @ middle @ bread)


def test_null_deviance_is_that_of_the_best_location():
    X, y = contaminated()
    best = optimize.minimize_scalar(lambda location: 2 * special.huber(0.7, y - location).sum(), tol=1e-12)
    assert penreg.glm_fit(X, y, penreg.Huber(0.7)).null_deviance == pytest.approx(best.fun, rel=1e-10)


def test_a_huge_delta_gives_least_squares():
    X, y = contaminated()
    options = {"cov_type": "nonrobust", "select": "bic"}
    huber, gaussian = (penreg.glm_fit(X, y, family, **options) for family in (penreg.Huber(1e6), "gaussian"))
    np.testing.assert_allclose(huber.params, gaussian.params, atol=1e-8)
    np.testing.assert_allclose(huber.bse, gaussian.bse, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:Only .* of the rows lie within")
@pytest.mark.parametrize("delta", [0.02, 1.0])
@pytest.mark.parametrize(("n", "p"), [(200, 6), (40, 90)])
def test_every_point_of_a_lasso_path_is_optimal(delta, n, p):
    X, y = contaminated(n, p)
    fit = penreg.glm_fit(X, y, penreg.Huber(delta), select="none", standardize=False)
    assert not fit.path.params.iloc[0, 1:].any()
    for lam, params in zip(fit.path.lam, fit.path.params.to_numpy(), strict=True):
        scores = (params[0] + X @ params[1:] - y).clip(-delta, delta)
        worst = max(oracle.separable_violation(params[1:], scores @ X / n, lam), abs(scores.mean()))
        assert worst < 2e-6 * np.sqrt(np.mean(scores**2))


def test_delta_must_be_positive():
    with pytest.raises(ValueError, match="delta must be a number greater than 0"):
        penreg.Huber(0)


@pytest.mark.parametrize(
    ("weights", "params", "delta"),
    [
        (None, [2468.293141780, 4.654792169, -272.813793872], 1003.3509),
        (1 + BIRTHS["ftv"], [2518.704135203, 4.364415612, -283.399104341], 972.3268253),
    ],
)
def test_the_default_is_rlm(weights, params, delta):
    """MASS::rlm(bwt ~ lwt + smoke, weights = ..., wt.method = "case", acc = 1e-12), and 1.345 times its scale."""
    fit = penreg.glm("bwt ~ lwt + smoke", BIRTHS, "huber", "none", weights=weights)
    np.testing.assert_allclose([*fit.params, fit.family.delta], [*params, delta], rtol=1e-7)


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "enet", "mcp"])
@pytest.mark.parametrize(("n", "p"), [(80, 4), (30, 20)])
def test_the_responses_units_do_not_matter(n, p, penalty):
    X, y = contaminated(n, p)
    options = {"n_lam": 8, "select": penreg.CV(3)}
    small, large = (penreg.glm_fit(X, unit * y, "huber", penalty, **options) for unit in (1e-6, 1e6))
    np.testing.assert_allclose(1e12 * small.params, large.params, rtol=1e-5)
    np.testing.assert_allclose(small.tvalues, large.tvalues, rtol=1e-4)


@pytest.mark.parametrize("p", [5, 150])
def test_delta_follows_the_noise_and_not_the_signal_or_the_outliers(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, p))
    y = X[:, :2] @ [10, -5] + rng.normal(size=120) + 1e9 * (np.arange(120) < 5)
    assert 1.1 < penreg.glm_fit(X, y, "huber", lam=0.1).family.delta < 2


def test_a_response_that_is_mostly_zero_gets_a_delta_and_a_warning():
    X, y = contaminated()
    with pytest.warns(penreg.DataWarning, match="median residual is 0"):
        fit = penreg.glm_fit(X, y * (np.arange(200) < 30), "huber", "none")
    assert fit.family.delta == pytest.approx(1.345 * np.abs(y[:30]).sum() / 200 / 0.7979, rel=1e-3)


@pytest.mark.parametrize("penalty", ["none", "ridge"])
def test_a_delta_far_below_the_noise_warns(penalty):
    with pytest.warns(penreg.DataWarning, match="of the rows lie within delta=1.345"):
        fit = penreg.glm("bwt ~ age + lwt + smoke", BIRTHS, penreg.Huber(1.345), penalty, n_lam=10)
    assert np.isfinite(fit.params).all()
