"""The default rule and concave paths, where the unpenalized fit may not exist. HiGHS says whether it does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import penreg
from penreg.selection import pilots

load = penreg.datasets.load


def can_separate(gains, fixed=None):
    """Whether some direction makes `gains` positive somewhere and negative nowhere, and leaves `fixed` at 0."""
    zeros = {} if fixed is None else {"A_eq": fixed, "b_eq": np.zeros(len(fixed))}
    return optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1), **zeros).fun < -1e-7


def has_no_maximum(family, X, y):
    Z = np.column_stack([np.ones(len(X)), X])
    if family == "poisson":
        return (y == 0).any() and can_separate(-Z[y == 0], Z[y > 0])
    if family == "cox":
        return can_separate(np.vstack([X[i] - X[y[:, 0] >= y[i, 0]] for i in np.flatnonzero(y[:, 1])]))
    classes = np.eye(y.max() + 1)
    return can_separate(np.vstack([np.kron(classes[own] - classes, z) for own, z in zip(y, Z, strict=True)]))


@pytest.mark.parametrize("family", ["binomial", penreg.Binomial("probit"), "multinomial", "poisson", "cox"])
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10_000), strength=st.sampled_from([0.5, 2, 6]), far=st.sampled_from([0, 999]))
def test_the_default_cross_validates_just_where_there_is_no_maximum(family, seed, strength, far):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(30, 2)), np.arange(30) >= 26])
    signal = strength * X[:, 0]
    if family == "poisson":
        y = rng.poisson(np.exp(signal / strength - 1)) + (np.arange(30) < 3)
    elif family == "cox":
        y = np.column_stack([rng.exponential(np.exp(-signal / 3)), (rng.random(30) < 0.3) | (np.arange(30) < 3)])
    else:
        count = 3 if family == "multinomial" else 2
        y = (np.outer(signal, np.arange(count)) + rng.gumbel(size=(30, count))).argmax(axis=1)
        y[X[:, 0].argsort()[[0, 1, 14, 15, 28, 29]]] = [0, 0, 1, 1, count - 1, count - 1]
    X[5, 1] += far
    summary = str(penreg.glm_fit(X, y, family, n_lam=4).summary())
    assert ("10-fold CV" in summary) == ("does not exist" in " ".join(summary.split())) == has_no_maximum(family, X, y)


def test_separated_classes_get_the_cross_validated_fit():
    default, cv = (penreg.glm("type ~ .", load("glass"), "multinomial", select=s, n_lam=20) for s in ("auto", "cv"))
    assert default.lam == cv.lam > 1e-3
    assert "the classes are separated" in " ".join(str(default.summary()).split())
    assert "cross-validation, not BIC" not in str(default.reselect("bic").summary()) + str(cv.summary())


def test_the_proof_that_a_fit_exists_does_not_make_that_fit(monkeypatch):
    monkeypatch.delattr(pilots.PilotFits, "fit")
    assert "BIC" in repr(penreg.glm("ret ~ .", load("wesdr"), "binomial"))


@pytest.mark.parametrize(("events", "rule"), [(2, "10-fold CV"), (3, "BIC")])
def test_cox_with_under_three_events_cross_validates(events, rule):
    X = np.random.default_rng(0).normal(size=(40, 1))
    fit = penreg.glm_fit(X, np.column_stack([np.arange(1, 41), np.arange(40) < events]), "cox", n_lam=5)
    assert f"Chosen by: {rule}" in repr(fit)


def with_an_empty_level(family):
    """The level has no successes, counts or events."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(150, 3)), np.arange(150) < 25])
    y = (X[:, 0] + rng.logistic(size=150) > 0) * (1 - X[:, 3])
    responses = {"cox": np.column_stack([rng.exponential(size=150), y]), "multinomial": y + (X[:, 1] > 0.5) * 1}
    return X, responses.get(family, y)


@pytest.mark.parametrize("select", ["auto", "bic", "none", penreg.CV(3, search="golden")])
@pytest.mark.parametrize("penalty", ["mcp", penreg.SCAD(rescale=False)])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_concave_path_ends_where_its_fit_stops_being_finite(family, penalty, select):
    fit = penreg.glm_fit(*with_an_empty_level(family), family, penalty, select=select, n_lam=30)
    assert fit.converged
    assert np.abs(fit.path.params).max(axis=None) < 12
    assert "finit" in fit.path.stop_reason or "golden" in fit.path.stop_reason


def test_a_grid_that_is_given_is_fitted_whole_and_flagged():
    with pytest.warns(penreg.ConvergenceWarning, match="no finite solution"):
        fit = penreg.glm_fit(*with_an_empty_level("binomial"), "binomial", "mcp", lam=[0.1, 1e-3], select="none")
    assert len(fit.path) == 2


def test_too_few_passes_do_not_pass_for_the_end_of_a_path():
    with pytest.warns(penreg.ConvergenceWarning, match="max_iter"):
        penreg.glm_fit(*with_an_empty_level("binomial"), "binomial", "mcp", select="none", max_iter=1)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_several_separated_classes_get_a_concave_fit_without_a_warning(penalty):
    fit = penreg.glm("type ~ .", load("glass"), "multinomial", penalty, select=penreg.CV(3))
    assert fit.converged
    assert fit.path.table["criterion"].min() < 0.8 * fit.path.table["criterion"].iloc[0]


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_the_ridge_pilot_skips_values_of_lam_but_chooses_as_the_whole_grid_does(family):
    X, y = with_an_empty_level(family)
    ridge = penreg.glm_fit(X, y, family, "ridge", select="cv")
    fit = penreg.glm_fit(X, y, family, penreg.AdaptiveLasso("ridge"), lam=0.01)
    assert_allclose(
        fit.params, penreg.glm_fit(X, y, family, penreg.AdaptiveLasso(ridge.params), lam=0.01).params, atol=1e-7
    )


def test_one_far_row_does_not_set_the_unit_of_bic():
    rng = np.random.default_rng(3)
    x = rng.normal(size=3000)
    y = rng.poisson(np.exp(x))
    x[0], y[0] = -30, 1
    fit = penreg.glm("y ~ x", {"x": x, "y": y}, "quasipoisson")
    assert fit.params["x"] == pytest.approx(0.9958, abs=0.005)  # R's glm
    assert str(fit.summary()).count("far row") == 2
    x[0] = -999
    with pytest.warns(penreg.DataWarning, match="dispersion is infinite"):
        assert penreg.glm("y ~ x", {"x": x, "y": y}, "quasipoisson", "none").bse.isna().all()


def test_the_column_that_ends_a_concave_path_is_named():
    rng = np.random.default_rng(1)
    a, z = rng.normal(size=1000), rng.random(1000) < 0.3
    fit = penreg.glm("k ~ a + z", {"a": a, "z": z, "k": rng.poisson(np.exp(1 + 0.15 * a)) * ~z}, "poisson", "mcp")
    assert "a fit without z." in " ".join(str(fit.summary()).split())


def test_a_concave_path_that_breaks_off_before_a_finite_fit_warns():
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(1, 3, 62))
    data, family = {"x": x, "y": (0.6 + 7 * x) * rng.gamma(1.2, 1 / 1.2, 62)}, penreg.Gamma("identity")
    with pytest.warns(penreg.ConvergenceWarning, match="rescale=False"):
        penreg.glm("y ~ x", data, family, "mcp")
    literal, plain = (penreg.glm("y ~ x", data, family, penalty) for penalty in (penreg.MCP(rescale=False), "none"))
    assert_allclose(literal.params, plain.params, rtol=1e-5)
