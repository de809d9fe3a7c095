"""The ways of working that only large data take, judged by the optimality conditions in NumPy."""

import tracemalloc

import numpy as np
import oracle
import pytest
from scipy import sparse

import penreg
from penreg._compiled.screen import largest_products
from penreg.columns import scaled_columns
from penreg.sample import Sample
from penreg.solvers.smooth import working_set
from penreg.solvers.smooth._batched import BatchedNewton


@pytest.fixture
def batched(monkeypatch):
    """A list that grows whenever several points are solved at once."""
    made = []
    monkeypatch.setattr(working_set, "BatchedNewton", lambda *arguments: made.append(1) or BatchedNewton(*arguments))
    return made


def check_path(case, name, X=None, every=1, **grid):
    fit = case.fit(oracle.penalties(case.X.shape[1])[name][0], X, select="none", **grid)
    assert fit.converged
    for lam, params in list(zip(fit.path.lam, oracle.path_params(fit), strict=True))[::every]:
        assert oracle.violation(case, name, lam, params) < 2e-5
    return fit


@pytest.mark.parametrize(
    ("family", "penalty"),
    [
        ("binomial", "lasso"),
        ("binomial", "ridge"),
        ("binomial", "l1linf"),
        ("poisson", "enet"),
        ("probit", "sgl"),
        ("gamma", "lasso"),
        ("multinomial", "lasso"),
    ],
)
def test_many_rows_solve_several_points_at_once(family, penalty, batched):
    check_path(oracle.simulate(family, 4501, 63), penalty, every=3, n_lam=31, lam_min_ratio=1e-3)
    assert batched


def test_least_squares_solves_several_points_at_once(batched):
    check_path(oracle.simulate("gaussian", 900, 500), "lasso", every=3, n_lam=31, lam_min_ratio=1e-3)
    assert batched


def test_a_grid_too_coarse_to_predict(batched):
    case = oracle.simulate("poisson", 4501, 63)
    case.y[:] = np.random.default_rng(0).poisson(np.exp(3 * case.X[:, 0] / case.X[:, 0].std()).clip(max=1e9))
    check_path(case, "lasso", lam=case.y.std() * np.array([1, 0.999, 0.1, 0.099, 1e-3, 1e-4, 9e-5, 1e-6]))
    assert batched


def test_several_points_at_once_end_where_the_deviance_is_explained(batched):
    X = np.random.default_rng(0).normal(size=(4000, 60))
    X[:, 0] += np.sign(X[:, 0])
    fit = penreg.glm_fit(X, X[:, 0] > 0, "binomial", "ridge", select="none", lam_min_ratio=1e-12)
    explained = fit.path.table["deviance_explained"].to_numpy()
    assert explained[-2] < 0.999 <= explained[-1]
    assert batched


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sparse.csc_array])
@pytest.mark.parametrize(("family", "penalty"), [("gaussian", "lasso"), ("binomial", "enet"), ("multinomial", "lasso")])
def test_many_columns_are_screened(family, penalty, layout):
    case = oracle.simulate(family, 120, 1500, density=0.2 if layout is sparse.csc_array else 1.0)
    assert len(check_path(case, penalty, layout(case.X), n_lam=30, lam_min_ratio=0.03).selected) > 40


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sparse.csc_array])
@pytest.mark.parametrize("depth", [1, 2, 3, 4, 5, 8, 9, 19])
def test_products_with_any_number_of_vectors(layout, depth):
    rng, n, p = np.random.default_rng(depth), 2100, 11
    X = rng.normal(3, size=(n, p)) * (rng.random((n, p)) < 0.5)
    mean, sd = Sample(layout(X), np.ones(n), np.ones(n)).moments
    columns, Z = scaled_columns(layout(X), mean, sd, mean, sd).holding(), np.column_stack([(X - mean) / sd, np.ones(n)])
    for js in ([4], [11], [7, 11, 0, 3, 2, 9], [1, 7], range(12)):
        js = np.array(js)
        vectors, amounts = rng.normal(size=(depth, n)), rng.normal(size=(depth, len(js)))
        amounts[rng.random(amounts.shape) < 0.4] = 0
        np.testing.assert_allclose(columns.products(vectors, js), vectors @ Z[:, js], atol=1e-10)
        np.testing.assert_allclose(columns.times(js, amounts), amounts @ Z[:, js].T, atol=1e-12)


def test_largest_products():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(5, 2, 3)), rng.normal(size=(3, 700))
    np.testing.assert_allclose(largest_products(left, right), np.abs(left @ right).max(axis=0), atol=1e-14)


@pytest.mark.parametrize("select", ["cv", "holdout"])
def test_held_out_rows_are_scored_a_few_points_at_a_time(select):
    rng, n = np.random.default_rng(0), 40_000
    X = np.asfortranarray(rng.normal(size=(n, 60)))
    y, halves = X[:, 0] + rng.normal(size=n), np.arange(n) % 2
    rule = penreg.CV(halves, "mse") if select == "cv" else penreg.Holdout((X, y), "mse")
    tracemalloc.start()
    fit = penreg.glm_fit(X, y, select=rule, lam=np.geomspace(1, 1e-3, 100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1 if select == "cv" else 1.5) * X.nbytes  # a Holdout copies its rows

    def errors(train, test):
        params = penreg.glm_fit(X[train], y[train], select="none", lam=fit.path.lam).path.params.to_numpy()
        return ((y[test] - params[:, :1] - params[:, 1:] @ X[test].T) ** 2).mean(axis=1)

    splits = [(halves == 0, halves == 1), (halves == 1, halves == 0)] if select == "cv" else [(halves >= 0,) * 2]
    np.testing.assert_allclose(fit.path.table["criterion"], np.mean([errors(*one) for one in splits], 0), rtol=1e-5)


def test_more_rows_than_blas_can_count_are_refused():
    n = 2**31
    with pytest.raises(ValueError, match=r"2,147,483,648 rows.*Dask"):
        Sample(sparse.csc_array((n, 1)), np.broadcast_to(0.0, n), np.broadcast_to(1.0, n))


def test_rows_of_weight_zero_do_not_blow_up_wide_ridge():
    rng, n = np.random.default_rng(0), 200_000
    X, y, weights = (
        sparse.random_array((n, 60), density=0.01, random_state=rng).tolil(),
        rng.normal(size=n),
        np.zeros(n),
    )
    X[:30], weights[:30] = rng.normal(size=(30, 60)), 1
    fit = penreg.glm_fit(X, y, penalty="ridge", lam=1.0, weights=weights)
    np.testing.assert_allclose(fit.params, penreg.glm_fit(X[:30], y[:30], penalty="ridge", lam=1.0).params, rtol=1e-7)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "multinomial", "cox", "ordinal", "theta"])
@pytest.mark.parametrize("most_steps", [80, 12])
def test_wide_ridge_by_conjugate_gradients_is_optimal_and_hands_over(family, most_steps, monkeypatch):
    case = oracle.simulate(family, 30, 160)
    by_eigenvectors = case.fit("ridge", select="none", n_lam=30)
    monkeypatch.setattr("penreg.solvers.smooth.wide_ridge._FEW_ROWS", 0)
    monkeypatch.setattr("penreg.solvers.smooth.dual._MOST_STEPS", most_steps)
    fit = case.fit("ridge", select="none", n_lam=30)
    assert fit.path.table["converged"].all()
    np.testing.assert_allclose(fit.path.params, by_eigenvectors.path.params, atol=1e-4)
    for lam in fit.path.lam[[2, 15, -1]]:
        np.testing.assert_allclose(fit.at(lam).params, by_eigenvectors.at(lam).params, atol=1e-7)
    for lam, params in zip(fit.path.lam, oracle.path_params(fit), strict=True):
        assert oracle.violation(case, "ridge", lam, params) < 1e-6


@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_a_long_multinomial_path_is_optimal_in_the_class_whose_products_are_skipped(penalty):
    case = oracle.simulate("multinomial", 6000, 21)
    fit = case.fit(penalty, select="none", n_lam=12)
    for lam, params in zip(fit.path.lam, oracle.path_params(fit), strict=True):
        assert oracle.violation(case, penalty, lam, params) < 2e-6


def test_a_step_of_wide_ridge_that_overflows_is_not_taken_for_a_solution():
    rng = np.random.default_rng(8)
    X = rng.normal(size=(350, 700))
    y = rng.poisson(np.exp(1 + X[:, :20].sum(axis=1) / 20**0.5))
    fit = penreg.glm_fit(X, y, "poisson", "ridge", lam=1.0, standardize=False)
    standardized = penreg.glm_fit(X, y, "poisson", "ridge", lam=1.0)
    for found, scale in ((fit, 1), (standardized, X.var(axis=0))):
        pull = X.T @ (y - found.fittedvalues) / len(y)
        np.testing.assert_allclose(pull, scale * found.params.iloc[1:], atol=1e-8)
