"""Every smooth family with every penalty, judged by optimality conditions that are recomputed in NumPy."""

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

CONVEX = [name for name in oracle.PENALTIES if "mcp" not in name and "scad" not in name]


def check_path(case, name, X=None, solver="auto", lowest=0.02, **options):
    penalty = oracle.penalties(case.X.shape[1])[name][0]
    fit = case.fit(penalty, X, select="none", n_lam=6, lam_min_ratio=lowest, solver=solver, **options)
    assert fit.converged
    for lam, params in zip(fit.path.lam, oracle.path_params(fit), strict=True):
        assert oracle.violation(case, name, lam, params, **options) < 2e-5
    assert oracle.violation(case, name, fit.lam, fit.params, **options) < 1e-8
    return fit


@pytest.mark.parametrize("penalty", oracle.PENALTIES)
@pytest.mark.parametrize("family", oracle.FAMILIES)
def test_every_family_with_every_penalty(family, penalty):
    fit = check_path(oracle.simulate(family), penalty)
    assert fit.selected
    assert fit.optimality <= 1e-10
    assert (fit.path.table["optimality"] <= 1e-6).all()
    assert (np.asarray(fit.bse)[np.asarray(fit.params) != 0] > 0).all()
    assert 0 < fit.df_model <= np.count_nonzero(fit.params) + 1e-9


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    family=st.sampled_from(oracle.FAMILIES),
    penalty=st.sampled_from(oracle.PENALTIES[1:]),
    shape=st.sampled_from([(60, 1), (60, 7), (150, 45), (30, 70), (25, 200)]),
    seed=st.integers(0, 1000),
    switches=st.tuples(*[st.booleans()] * 5),
)
def test_any_shape_and_options(family, penalty, shape, seed, switches):
    weighted, offset, is_sparse, intercept, standardize = switches
    case = oracle.simulate(family, *shape, seed, weighted, offset, density=0.4 if is_sparse else 1.0)
    X = sparse.csc_array(case.X) if is_sparse else case.X
    options = {"intercept": intercept or family == "cox" or family in oracle.ORDINAL, "standardize": standardize}
    options["lowest"] = 0.1 if penalty in CONVEX else 0.6
    cyclic = check_path(case, penalty, X, "cyclic", **options)
    greedy = check_path(case, penalty, X, "greedy", **options)
    if penalty in CONVEX:
        np.testing.assert_allclose(greedy.fittedvalues, cyclic.fittedvalues, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("penalty", ["lasso", "alasso", "l1linf", "linf", "mcp", "scad", "literal mcp"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma", "cox", "multinomial"])
def test_newton_steps_by_homotopy(family, penalty):
    check_path(oracle.simulate(family, seed=1), penalty, solver="homotopy")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma", "cox"])
def test_bounds_and_factors(family):
    case, lam = oracle.simulate(family, seed=2), 0.01
    factors, limit = np.array([1, 0, 2, 0.5, np.inf, 1, 1, 3]), 0.15 / case.X.std(axis=0)
    bounds = {f"x{j}": (-limit[j], limit[j]) for j in range(8)}
    fit = case.fit("lasso", oracle.frame(case.X), lam=lam, penalty_factor=factors, bounds=bounds)
    b, gradient = (values[:, 0] for values in oracle.gradients(case, fit.params)[:2])
    slopes = fit.params.to_numpy()[-8:]
    held = np.isclose(np.abs(slopes), limit, rtol=1e-12)
    assert (np.abs(slopes) <= limit).all()
    assert held.any()
    assert slopes[4] == 0
    assert (np.sign(b) * gradient + lam * factors)[held].max() < 0
    inside = ~held & np.isfinite(factors)
    assert oracle.separable_violation(b[inside], gradient[inside], lam * factors[inside]) < 1e-9


def test_the_oracle_refuses_a_wrong_answer():
    case = oracle.simulate("poisson")
    for name, (penalty, _) in oracle.penalties(8).items():
        fit = case.fit(penalty, lam=0.05)
        assert oracle.violation(case, name, 0.05, 1.01 * fit.params) > 1e-3
