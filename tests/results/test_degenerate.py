"""Numbers that stay determined when others are not."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

import penreg

RNG = np.random.default_rng(0)
X = RNG.uniform(1, 2, size=(80, 2))
Y = RNG.gamma(20, 1 / (20 * X @ [1, 0.5]))


@pytest.mark.filterwarnings("ignore:The response holds fractions")
@pytest.mark.parametrize("offset", [None, np.linspace(-0.1, 0.1, 80)])
@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", penreg.Poisson("identity")])
def test_a_link_that_cannot_give_zero_has_a_null_model_with_an_intercept(family, offset):
    fit, whole = (penreg.glm_fit(X, Y, family, lam=1e-4, offset=offset, intercept=has) for has in (False, True))
    assert fit.null_deviance == pytest.approx(whole.null_deviance)
    assert np.isfinite(fit.path.table["deviance_explained"]).all()


def test_such_a_model_has_a_dispersion_for_its_criterion():
    fit, pilot = (penreg.glm_fit(X, Y, "gamma", penalty, intercept=False) for penalty in ("lasso", "none"))
    expected = fit.deviance / pilot.scale + np.log(len(Y)) * fit.df_model
    assert fit.path.table["criterion"][fit.lam] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("shift", "is_determined"), [(0, True), (1, False)])
def test_copies_of_a_column_leave_the_intercept_determined_unless_they_are_shifted(shift, is_determined):
    plain = penreg.glm_fit(X, Y, penalty="none")
    expected = [plain.bse.iloc[0] if is_determined else np.nan, np.nan, plain.bse.iloc[2], np.nan]
    fit = oracle.shared_by_copies(penreg.glm_fit(np.column_stack([X, X[:, 0] + shift]), Y, lam=1e-8), 0, 2)
    assert len(fit.selected) == 3
    with pytest.warns(penreg.DataWarning, match="no standard errors"):
        errors = fit.bse
    assert_allclose(errors / np.sqrt(fit.scale), expected / np.sqrt(plain.scale), rtol=1e-6)
    with pytest.warns(penreg.DataWarning, match="predictions have none"):
        fit.get_prediction()
    debiased = fit.debiased()
    assert_allclose(debiased.bse / np.sqrt(debiased.scale), expected / np.sqrt(plain.scale), rtol=1e-6)
    assert_allclose(debiased.params.iloc[0], plain.params.iloc[0] if is_determined else np.nan, rtol=1e-6)


@pytest.mark.parametrize("classes", [3, 4])
@pytest.mark.parametrize("l1_ratio", [0, 0.3])
def test_the_solver_does_not_choose_among_equal_multinomial_fits(l1_ratio, classes):
    rng = np.random.default_rng(1)
    Z = rng.normal(size=(120, 5))
    y = (Z @ (rng.normal(size=(5, classes)) * [[2], [1], [0.5], [0], [0]]) + rng.gumbel(size=(120, classes))).argmax(1)
    first, second = (
        penreg.glm_fit(Z, y, "multinomial", penreg.L1Linf(l1_ratio), lam=0.02, solver=solver)
        for solver in ("cyclic", "greedy")
    )
    assert_allclose(first.params, second.params, atol=1e-6)
    assert_allclose(first.bse, second.bse, atol=1e-6)
    assert_allclose(first.params.iloc[-2:].median(axis=1), 0, atol=1e-12)


def test_a_holdout_without_events_is_refused():
    holdout = penreg.Holdout((X, np.column_stack([Y, np.zeros(80)])))
    with pytest.raises(ValueError, match="no events"):
        penreg.glm_fit(X, np.column_stack([Y, np.ones(80)]), "cox", select=holdout)


@pytest.mark.parametrize("shift", [-14, 14])
@pytest.mark.parametrize("penalty", ["ridge", "lasso", "enet", "alasso", "mcp", "group", "linf"])
@pytest.mark.parametrize(("family", "classes"), [("poisson", 4), ("binomial", 2), ("multinomial", 3)])
def test_a_constant_offset_leaves_the_grid_as_it_is(family, classes, penalty, shift):
    y = (Y.argsort().argsort() + 30 * (np.arange(80) % 3 == 0)) % 80 * classes // 80
    offset = np.tile([shift, 0, 0], (80, 1)) if family == "multinomial" else np.full(80, shift)
    plain, moved = (penreg.glm_fit(X, y, family, penalty, offset=o, n_lam=4, select="none") for o in (None, offset))
    assert_allclose(moved.path.lam, plain.path.lam, rtol=1e-5)
    assert_allclose(moved.fittedvalues, plain.fittedvalues, rtol=1e-5)


def test_ridge_has_a_grid_under_a_link_that_cannot_give_zero():
    fit = penreg.glm_fit(X, Y, "gamma", "ridge", intercept=False, select="none", n_lam=10)
    assert fit.converged
    assert fit.df_model == pytest.approx(2, abs=0.05)
    assert fit.path.table["df"].iloc[0] < 1


@pytest.mark.parametrize("offset", [None, np.linspace(-0.1, 0.1, 80)])
@pytest.mark.parametrize(("family", "most"), [(penreg.Poisson("identity"), 99), (penreg.Binomial("log"), 1)])
def test_means_at_the_edge_of_their_range_are_named(family, most, offset):
    y = np.floor(np.exp(6 * (X[:, 0] - 1.5))).clip(0, most)
    with pytest.warns(penreg.ConvergenceWarning, match="edge of the family's range"):
        fit = penreg.glm_fit(X, y, family, "none", offset=offset, max_iter=200)
    assert not fit.converged
