"""`solver="homotopy"` as a user calls it."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import expit

import penreg
from penreg.solvers.homotopy import HomotopySolver

# R: lars(x, y, type = "lasso")$lambda / sqrt(n), on the diabetes data.
LARS_KNOTS = [45.160030020463, 42.300343077891, 21.542051665168, 15.034077495941, 6.189630875355, 4.223038464357]
LARS_KNOTS += [3.280320549771, 0.9504071158262, 0.2605398356934, 0.2420227195711, 0.1037998484811, 0.06233133813556, 0]


def path(X, y, family="gaussian", solver="homotopy", **options):
    return penreg.glm_fit(X, y, family, solver=solver, select="none", tol=1e-10, **options).path


@pytest.fixture(scope="module", autouse=True)
def descent():
    """Take coordinate descent from the homotopy, lest it be compared with itself. The fixture's value restores it."""
    original = vars(HomotopySolver)["_descent"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(HomotopySolver, "_descent", None)
        yield original


def objectives(X, y, weights, l1_ratio, lams, params):
    params = np.asarray(params)
    sizes = np.abs(params[:, 1:])
    loss = np.average((y - params[:, :1] - params[:, 1:] @ X.T) ** 2, axis=1, weights=weights) / 2
    return loss + lams * (l1_ratio * sizes.sum(axis=1) + (1 - l1_ratio) * sizes.max(axis=1))


def test_the_automatic_grid_is_the_knots_of_lars():
    fit = penreg.glm("y ~ .", penreg.datasets.load("diabetes"), solver="homotopy", select="none")
    np.testing.assert_allclose(fit.path.lam, LARS_KNOTS, rtol=1e-8)


def test_lam_min_ratio_ends_the_knots():
    fit = penreg.glm("y ~ .", penreg.datasets.load("diabetes"), solver="homotopy", select="none", lam_min_ratio=0.1)
    np.testing.assert_allclose(fit.path.lam, [*LARS_KNOTS[:5], 0.1 * LARS_KNOTS[0]], rtol=1e-8)


@pytest.mark.filterwarnings("ignore::penreg.DataWarning")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([1.0, 0.5, 0.1, 0.0]), st.booleans(), st.booleans())
def test_it_matches_coordinate_descent_at_and_between_the_knots(seed, l1_ratio, tied, weighted):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(6, 20), rng.integers(3, 25)
    X, y = rng.standard_normal((n, p)), rng.standard_normal(n)
    if tied:
        X, y = np.sign(X)[:, rng.integers(p, size=p)], np.round(2 * y)
    weights = rng.integers(1, 4, n) if weighted else None
    options = {"penalty": penreg.L1Linf(l1_ratio), "weights": weights, "standardize": False}
    exact = path(X, y, **options)
    knots, at_knots = np.asarray(exact.lam), np.asarray(exact.params)
    assert knots[-1] == 0
    lams = np.concatenate([knots[:-1], (knots[:-1] + knots[1:]) / 2])
    order = np.argsort(-lams)
    lams, linear = lams[order], np.concatenate([at_knots[:-1], (at_knots[:-1] + at_knots[1:]) / 2])[order]
    np.testing.assert_allclose(path(X, y, lam=lams, **options).params, linear, atol=1e-9)
    descended = path(X, y, solver="cyclic", lam=lams, **options).params
    ours, theirs = (objectives(X, y, weights, l1_ratio, lams, params) for params in (linear, descended))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.2, 0.7])
def test_orthonormal_columns_give_the_closed_form(l1_ratio):
    """Soft-threshold by λ₁, then cut the largest down to a common size until λ∞ has been taken off them."""
    rng = np.random.default_rng(0)
    X = np.sqrt(40) * np.linalg.qr(np.column_stack([np.ones(40), rng.standard_normal((40, 8))]))[0][:, 1:]
    y = X @ [3, -2.9, 2.5, 1, -0.5, 0.2, 0, 0] + rng.standard_normal(40)
    lams, least_squares = [3.0, 1.0, 0.3, 0.05], X.T @ y / 40
    found = path(X, y, penalty=penreg.L1Linf(l1_ratio), lam=lams, standardize=False).params
    for lam, slopes in zip(lams, np.asarray(found)[:, 1:], strict=True):
        soft = np.maximum(np.abs(least_squares) - lam * l1_ratio, 0)
        cap = max(0, np.max((np.sort(soft)[::-1].cumsum() - lam * (1 - l1_ratio)) / np.arange(1, 9)))
        np.testing.assert_allclose(slopes, np.sign(least_squares) * np.minimum(soft, cap), rtol=1e-10, atol=0)
        assert len(set(np.abs(slopes[soft >= cap]))) == 1


def data(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))) * (rng.random((n, p)) < 0.6)
    return rng, X, X[:, :4] @ [1, -1, 0.5, -0.5]


OPTIONS = {
    "adaptive": {"penalty": penreg.AdaptiveLasso(init="ridge")},
    "bounds": {"bounds": (-0.1, 0.4)},
    "no intercept": {"intercept": False},
    "offset": {"offset": np.linspace(-1, 1, 50)},
    "zero weights": {"weights": np.arange(50) % 4},
}


@pytest.mark.parametrize("p", [8, 250])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, sparse.csc_array])
@pytest.mark.parametrize("option", [*OPTIONS, "factors", "factors in L1Linf"])
def test_the_solver_does_not_change_the_answer(option, layout, p):
    rng, X, eta = data(50, p)
    options = OPTIONS.get(option) or {"penalty_factor": np.arange(p) % 200 / 4}
    options = options | {"lam": [0.3, 0.1, 0.02]} | ({"penalty": penreg.L1Linf(0.3)} if "L1Linf" in option else {})
    y = 5 + eta + rng.standard_normal(50)
    exact, descended = (path(layout(X), y, solver=each, **options).params for each in ("homotopy", "cyclic"))
    np.testing.assert_allclose(exact, descended, atol=1e-7)
    np.testing.assert_array_equal(exact == 0, descended == 0)


RESPONSES = {
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta / 2)),
    "cox": lambda rng, eta: np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(eta)) < 0.8]),
    "multinomial": lambda rng, eta: np.digitize(eta + rng.logistic(size=len(eta)), [-1, 1]),
}


@pytest.mark.parametrize("shape", [(80, 8), (30, 60)])
@pytest.mark.parametrize("penalty", ["lasso", penreg.L1Linf(0.3)], ids=str)
@pytest.mark.parametrize("family", RESPONSES)
def test_newton_steps_by_homotopy_reach_the_same_fit(family, penalty, shape):
    rng, X, eta = data(*shape)
    options = {"penalty": penalty, "n_lam": 8, "lam_min_ratio": 0.05}
    y = RESPONSES[family](rng, eta)
    exact, descended = (path(X, y, family, each, **options).params for each in ("homotopy", "cyclic"))
    np.testing.assert_allclose(exact, descended, atol=1e-6)


def test_wide_data_never_form_the_gram_matrix():
    rng, X, eta = data(15, 4000)
    tracemalloc.start()
    exact = path(X, eta + rng.standard_normal(15))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert exact.lam[-1] == 0
    assert peak < 8 * 4000**2 / 10


def test_nearly_repeated_columns_still_converge(descent, monkeypatch):
    monkeypatch.setattr(HomotopySolver, "_descent", descent)
    rng, X, eta = data(60, 6)
    X = np.column_stack([X, X + 1e-7 * rng.standard_normal(X.shape)])
    y, lams = eta + rng.standard_normal(60), np.array([0.3, 0.1, 0.01, 0.001])
    found = [path(X, y, solver=each, lam=lams, standardize=False).params for each in ("homotopy", "cyclic")]
    np.testing.assert_allclose(*(objectives(X, y, None, 1.0, lams, params) for params in found), rtol=1e-9)


def test_a_fit_goes_on_to_other_lam_after_pickling():
    rng, X, eta = data(50, 8)
    y = eta + rng.standard_normal(50)
    fit = pickle.loads(pickle.dumps(penreg.glm_fit(X, y, solver="homotopy", select="cv")))
    np.testing.assert_allclose(fit.at(0.05).params, penreg.glm_fit(X, y, lam=0.05).params, atol=1e-8)
