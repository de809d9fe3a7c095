"""Links that could take a mean out of its range, against SciPy's minimum under linear constraints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special

import penreg

pytestmark = pytest.mark.filterwarnings("ignore:Some means lie at the edge.*is the best within it")


def log(x):
    return np.log(np.maximum(x, 1e-300))


def coins(rng, signal):
    return rng.binomial(1, special.expit(2 * signal))


def counts(rng, signal):
    return rng.poisson(np.exp(signal))


# The response, the loss, and the range of η.
CASES = {
    penreg.Binomial("log"): (coins, lambda y, eta: -y * eta - (1 - y) * log(-np.expm1(eta)), (-np.inf, 0)),
    penreg.Binomial("identity"): (coins, lambda y, eta: -y * log(eta) - (1 - y) * log(1 - eta), (0, 1)),
    penreg.Poisson("identity"): (counts, lambda y, eta: eta - y * log(eta), (0, np.inf)),
    penreg.Poisson("sqrt"): (counts, lambda y, eta: eta**2 - 2 * y * log(eta), (0, np.inf)),
    penreg.Quasi(lambda mu: mu, "identity"): (counts, lambda y, eta: eta - y * log(eta), (0, np.inf)),
}


def least(objective, X, offset, ends, start):
    """With each slope as the difference of two positive parts, so that the lasso is smooth."""
    both = np.column_stack([np.ones(len(X)), X, -X])
    inside = optimize.LinearConstraint(both, ends[0] - offset, ends[1] - offset)
    bounds = [(None, None)] + [(0, None)] * (2 * X.shape[1])
    options = {"method": "SLSQP", "constraints": inside, "bounds": bounds, "options": {"ftol": 1e-13, "maxiter": 300}}
    first = np.append(start, np.zeros(2 * X.shape[1]))
    return optimize.minimize(
        lambda b: objective(offset + both @ b, b[1:].reshape(2, -1).sum(axis=0)), first, **options
    ).fun


@pytest.mark.parametrize("options", [{}, {"unpenalized": "x1"}, {"solver": "homotopy"}])
@pytest.mark.parametrize("family", CASES, ids=[family.label for family in CASES])
def test_each_point_is_the_minimum_over_the_allowed_means(family, options):
    (draw, loss, ends), rng = CASES[family], np.random.default_rng(2)
    X, weights, offset = rng.normal(size=(120, 3)), rng.uniform(0.5, 2, 120), rng.uniform(-0.05, 0.05, 120)
    y, factors = draw(rng, X @ [1.2, 0.6, 0]), np.array(["unpenalized" not in options, 1, 1])
    given = {"weights": weights, "offset": offset, "standardize": False, "n_lam": 6, "lam_min_ratio": 1e-3}
    fit = penreg.glm_fit(X, y, family, select="none", **given, **options)
    assert fit.path.table["converged"].all()
    assert not fit.path.params.iloc[0, 2:].any()
    for lam, params in zip(fit.path.lam, fit.path.params.to_numpy(), strict=True):

        def objective(eta, sizes, lam=lam):
            return np.average(loss(y, eta), weights=weights) + lam * factors @ sizes

        eta = params[0] + X @ params[1:] + offset
        assert ends[0] <= eta.min() <= eta.max() <= ends[1]
        best = least(objective, X, offset, ends, -1 if ends[1] == 0 else 0.5)
        assert objective(eta, np.abs(params[1:])) == pytest.approx(best, abs=1e-7)
    assert np.abs(eta[:, None] - ends).min() < 1e-8


def test_a_level_of_zeros_under_the_identity_link_has_the_mean_zero():
    y, level = np.array([3, 5, 1, 0, 0, 0, 8, 6, 7.0]), np.repeat(list("abc"), 3)
    with pytest.warns(penreg.ConvergenceWarning, match="edge of the family's range. The fit is the best within it"):
        fit = penreg.glm("y ~ level", {"y": y, "level": level}, penreg.Poisson("identity"), "none")
    assert_allclose(fit.params, [3, -3, 4], atol=1e-8)


@pytest.mark.parametrize("penalty", ["ridge", "alasso", "group", "l1linf"])
def test_other_penalties_and_sparse_columns_reach_the_edge_too(penalty):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 3)) * (rng.random((100, 3)) < 0.7)
    y, penalty = coins(rng, X[:, 0]), penreg.L1Linf(0.5) if penalty == "l1linf" else penalty
    dense, stored = (
        penreg.glm_fit(one, y, penreg.Binomial("log"), penalty, lam=1e-3) for one in (X, sparse.csr_array(X))
    )
    assert dense.fittedvalues.max() == pytest.approx(1, abs=1e-8)
    assert_allclose(stored.params, dense.params, atol=1e-7)
