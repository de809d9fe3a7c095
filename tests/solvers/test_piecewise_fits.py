"""lad, quantile and hinge through glm_fit, against scikit-learn's solvers and the definitions."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import QuantileRegressor
from sklearn.svm import SVC

import penreg

SOLVERS = ["auto", "cyclic", "greedy", "homotopy"]


def data(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X * rng.uniform(0.5, 20, p) + 3, X[:, :3].sum(axis=1) + rng.laplace(size=n)


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def params(*arguments, **options):
    return penreg.glm_fit(*arguments, **options).params.to_numpy()


def weighted_lasso(X, y, q, slopes):
    """HiGHS's standardized slopes for the mean check loss plus Σ slopes·|b|."""
    slopes = np.maximum(slopes, 1e-7)
    return QuantileRegressor(quantile=q, alpha=1).fit(standardized(X) / slopes, y).coef_ / slopes


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(81, 6), (31, 90)])
def test_quantile_lasso_is_scikit_learns(shape, solver):
    X, y = data(*shape)
    b = params(X, y, penreg.Quantile(0.3), lam=0.05, solver=solver)[1:] * X.std(axis=0)
    expected = weighted_lasso(X, y, 0.3, np.full(shape[1], 0.05))
    assert b == pytest.approx(expected, abs=1e-8)
    assert np.array_equal(b == 0, np.abs(expected) < 1e-10)


@pytest.mark.parametrize("shape", [(120, 5), (30, 200)])
def test_ridge_hinge_is_libsvms(shape):
    X, y = data(*shape)
    b = params(X, y > 1, "hinge", "ridge", lam=0.2)[1:] * X.std(axis=0)
    svm = SVC(kernel="linear", C=1 / (0.2 * len(y)), tol=1e-10).fit(standardized(X), y > 1)
    assert b == pytest.approx(svm.coef_[0], abs=1e-6)


@pytest.mark.parametrize("penalty", [penreg.MCP(rescale=False), penreg.SCAD(rescale=False)])
def test_a_concave_fit_solves_its_own_tangent_lasso(penalty):
    X, y = data(81, 10)
    lam = 0.12
    fit = penreg.glm_fit(X, 0.3 * y, penreg.Quantile(0.5), penalty, lam=lam)
    b = fit.params.to_numpy()[1:] * X.std(axis=0)
    slopes = lam - np.abs(b) / 3 if penalty.name == "MCP" else (3.7 * lam - np.abs(b)) / 2.7
    assert fit.converged
    assert np.any((slopes > 0) & (slopes < 0.9 * lam))
    assert b == pytest.approx(weighted_lasso(X, 0.3 * y, 0.5, slopes.clip(0, lam)), abs=1e-7)


@pytest.mark.parametrize("family", ["lad", "hinge"])
def test_the_exact_path_is_constant_between_its_knots(family):
    X, y = data(41, 4)
    y = y > 1 if family == "hinge" else y
    fit = penreg.glm_fit(X, y, family, solver="homotopy", select="none")
    lams, path = np.asarray(fit.path.lam), np.asarray(fit.path.params)
    assert lams[-1] == 0
    assert not path[0, 1:].any()
    for k in range(1, len(lams), 4):
        assert params(X, y, family, lam=(lams[k - 1] + lams[k]) / 2) == pytest.approx(path[k], abs=1e-9)
        assert fit.at(lams[k]).params.to_numpy() == pytest.approx(path[k], abs=1e-12)


@pytest.mark.parametrize("penalty", ["lasso", penreg.ElasticNet(rescale=False), "mcp", "ridge", penreg.L1Linf(0.3)])
def test_what_must_not_change_the_answer(penalty):
    X, y = data(45, 6)
    X[X < 0] = 0
    counts = np.random.default_rng(1).integers(4, size=45)
    counts[0] += 1 - counts.sum() % 2  # an odd total makes the median unique
    options = {"family": "lad", "penalty": penalty, "lam": 0.1}
    expected = params(X.repeat(counts, axis=0), y.repeat(counts), **options)
    assert params(X, y, weights=counts, **options) == pytest.approx(expected, abs=1e-9)
    assert params(sparse.csr_array(X), y, weights=counts, **options) == pytest.approx(expected, abs=1e-9)
    assert params(X, y + X[:, 0], offset=X[:, 0], weights=counts, **options) == pytest.approx(expected, abs=1e-9)
    assert params(X + 1e7, y + 1e8, weights=counts, **options)[1:] == pytest.approx(expected[1:], abs=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("penalty", ["lasso", "enet", "scad", "linf"])
def test_the_units_of_y_scale_the_path(penalty, unit):
    X, y = data(51, 6)
    plain, scaled = (penreg.glm_fit(X, u * y, "lad", penalty, select="none", n_lam=20).path for u in (1, unit))
    assert np.asarray(scaled.lam) == pytest.approx(np.asarray(plain.lam), rel=1e-9)
    assert np.asarray(scaled.params) / unit == pytest.approx(np.asarray(plain.params), abs=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_perfect_fit_is_found(solver):
    X, _ = data(40, 5)
    fit = penreg.glm_fit(X, 2 + X[:, 1], "lad", solver=solver, select="none")
    assert list(np.flatnonzero(fit.params)) == [0, 2]
    assert fit.params.to_numpy() == pytest.approx([2, 0, 1, 0, 0, 0], abs=1e-12)


def test_a_rare_class_that_no_column_explains_selects_nothing():
    X = np.tile([[0.0, 1], [1, 0], [1, 1], [0, 0]], (50, 1))
    assert list(params(X, np.arange(200) < 4, "hinge", select="none")) == [-1, 0, 0]


@pytest.mark.parametrize(
    ("family", "coefficients", "errors"),
    [
        ("lad", [-0.010131983421, 0.003267457976, 0.156715985426], [0.004771490411, 0.003783772693, 0.041971920358]),
        (
            penreg.Quantile(0.9),
            [-0.020740188255, 0.009781709712, 0.114767863740],
            [0.004000832250, 0.003547225208, 0.034774815776],
        ),
    ],
)
def test_without_a_penalty_it_is_quantregs_fit_and_kernel_sandwich(family, coefficients, errors):
    barro = penreg.datasets.load("barro")
    fit = penreg.glm_fit(barro[["lgdp2", "mse2", "Iy2"]], barro["y.net"], family, "none")
    assert fit.params.to_numpy()[1:] == pytest.approx(coefficients, rel=1e-8)
    assert fit.bse.to_numpy()[1:] == pytest.approx(errors, rel=1e-8)


def test_a_ridge_too_large_to_solve_is_refused():
    X = sparse.eye_array(10_002, format="csc")
    with pytest.raises(ValueError, match="out of reach"):
        penreg.glm_fit(X, np.arange(10_002) % 2, "hinge", "ridge", lam=1)
