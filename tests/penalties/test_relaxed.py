import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import penreg


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    family=st.sampled_from(["gaussian", "binomial", "poisson", "gamma", "cox", "theta", "ordinal"]),
    shape=st.sampled_from([(90, 7), (70, 100)]),
    gamma=st.sampled_from([0.0, 0.3, 0.8]),
    seed=st.integers(0, 1000),
    is_sparse=st.booleans(),
)
def test_it_blends_the_lasso_with_a_fit_that_has_no_gradient_on_its_columns(family, shape, gamma, seed, is_sparse):
    case = oracle.simulate(family, *shape, seed, density=0.5 if is_sparse else 1.0)
    lasso = case.fit("lasso", select="none", n_lam=5, lam_min_ratio=0.6)
    X = sparse.csc_array(case.X) if is_sparse else case.X
    relaxed = case.fit(penreg.RelaxedLasso(gamma), X, select="none", lam=lasso.path.lam)
    for own, blend in list(zip(oracle.path_params(lasso), oracle.path_params(relaxed), strict=True))[1:]:
        at = oracle.gradients(case, (blend - gamma * own) / (1 - gamma))
        assert ((own != 0) == (blend != 0)).all()
        assert max(np.abs(at.gradient[at.b != 0]).max(), at.on_intercept) < 1e-4 * at.size


def test_where_the_refit_does_not_exist_the_lasso_stands():
    X = np.random.default_rng(0).normal(size=(60, 4))
    relaxed, lasso = (penreg.glm_fit(X, X[:, 0] > 0, "binomial", p, lam=0.1) for p in (penreg.RelaxedLasso(0), "lasso"))
    assert_allclose(relaxed.params, lasso.params, rtol=1e-8)
    assert "no finite and unique refit" in str(relaxed.summary())
    assert "refit" not in str(penreg.glm_fit(X[:, 1:], X[:, 0], penalty=penreg.RelaxedLasso(0), lam=0.01).summary())


def test_each_fold_blends_its_own_fits():
    case, lams = oracle.simulate("gaussian", 60, 12, weighted=False, offset=False), [0.3, 0.1]
    X, y, folds = case.X, case.y, np.arange(60) % 3
    fit, errors = penreg.glm_fit(X, y, penalty=penreg.RelaxedLasso([0, 0.5]), lam=lams, select=penreg.CV(folds)), {}
    for gamma, lam, fold in ((g, lam, fold) for g in (0, 0.5) for lam in lams for fold in range(3)):
        lasso = penreg.glm_fit(X[folds != fold], y[folds != fold], lam=lam)
        predicted = gamma * lasso.predict(X) + (1 - gamma) * lasso.refit().predict(X)
        errors[gamma, lam] = errors.get((gamma, lam), 0) + np.sum((y - predicted)[folds == fold] ** 2) / 60
    assert (fit.penalty.gamma, fit.lam) == min(errors, key=errors.get)
    assert_allclose(fit.path.table["criterion"], [errors[fit.penalty.gamma, lam] for lam in lams], rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox", "ordinal", "responses"])
@pytest.mark.parametrize("seed", range(3))
def test_adaptive_groups_are_weighed_by_the_unpenalized_fit(family, seed):
    case, groups = oracle.simulate(family, 150, 6, seed), np.array([0, 1, 1, 2, 2, 2])
    first = oracle.gradients(case, case.fit("none").params).b
    fit = case.fit(penreg.GroupLasso(groups, orthonormalize=False, adaptive=True), lam=0.01)
    at = oracle.gradients(case, fit.params)
    for members in (groups == group for group in range(3)):
        threshold = 0.01 * np.sqrt(members.sum()) / np.linalg.norm(first[members])
        assert oracle.group_violation(at.b[members], at.gradient[members], 0, threshold) < 1e-8
