"""Fits to partitions against the same fits in memory."""

import numpy as np
import pandas as pd
import pytest

import penreg
from penreg.partitioned.partitions import Partitions
from penreg.partitioned.problem import Expansion

RIGHT = " ~ x1 + x2 + x3 + x4 + g"
LEAST_SQUARES = penreg.Bregman(lambda mu: -(mu**2) / 2, lambda mu: -mu, lambda mu: -1.0)


@pytest.mark.parametrize(
    ("response", "family", "options"),
    [
        ("y", "gaussian", {"weights": "w", "offset": "o"}),
        ("count", "quasipoisson", {"weights": "w", "offset": "o"}),
        ("label", "binomial", {"cov_type": "HC3"}),
        ("size", penreg.Gamma("log"), {"weights": "w", "cluster": "id"}),
        ("size", "gamma", {"cov_type": "HC1"}),
        ("size", penreg.InverseGaussian("log"), {}),
        ("count", penreg.NegativeBinomial(4), {"cov_type": "HC0"}),
        ("count", penreg.Tweedie(1.5), {"sandwich": "lqa"}),
        ("cbind(count, w)", penreg.Binomial("probit"), {}),
        ("label", "adaboost", {"select": "bic"}),
        ("y", LEAST_SQUARES, {}),
        ("y", "huber", {"select": "bic", "weights": "w", "offset": "o"}),
        *[("y", penreg.Huber(0.5), {"select": "bic", "cov_type": kind}) for kind in ("nonrobust", "HC3")],
        ("kind", "multinomial", {"cluster": "id"}),
    ],
)
def test_families(frame, parts, assert_same, response, family, options):
    fit, expected = (penreg.glm(response + RIGHT, d, family, "alasso", n_lam=30, **options) for d in (parts, frame))
    assert_same(fit, expected)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
@pytest.mark.parametrize(
    ("penalty", "options"),
    [
        ("none", {}),
        ("lasso", {"select": "ebic", "unpenalized": ["x4"], "bounds": {"x1": (None, 0.4), "x3": (0.01, 1)}}),
        ("lasso", {"select": "cp", "standardize": False, "solver": "greedy"}),
        ("ridge", {"offset": "o", "select": "gcv"}),
        ("enet", {"select": "aic"}),
        ("scad", {"select": "gcv"}),
        ("mcp", {}),
        (penreg.MCP(rescale=False), {"lam": 0.1}),
        ("group", {}),
        ("sgl", {}),
        (penreg.L1Linf(0.5), {"select": "bic"}),
    ],
)
def test_penalties(frame, parts, assert_same, response, family, penalty, options):
    fit, expected = (
        penreg.glm(response + RIGHT, d, family, penalty, n_lam=25, tol=1e-9, **options) for d in (parts, frame)
    )
    assert_same(fit, expected)
    np.testing.assert_allclose(fit.path.params, expected.path.params, atol=1e-6)
    np.testing.assert_allclose(fit.path.table.df, expected.path.table.df, atol=1e-6)


@pytest.mark.parametrize(
    ("response", "family", "penalty", "options"),
    [
        ("y", "gaussian", "alasso", {"rule": "1se"}),
        ("y", "gaussian", "lasso", {"metric": "mae", "refit": True}),
        ("label", "binomial", "lasso", {"metric": "misclass"}),
        ("count", "quasipoisson", "alasso", {}),
    ],
)
def test_cross_validation_on_given_folds(frame, parts, assert_same, response, family, penalty, options):
    fit, expected = (
        penreg.glm(response + RIGHT, d, family, penalty, n_lam=15, weights=d.w, select=penreg.CV(d.fold, **options))
        for d in (parts, frame)
    )
    assert_same(fit, expected)
    columns = ["criterion", "criterion_se"]
    np.testing.assert_allclose(fit.path.table[columns], expected.path.table[columns], rtol=1e-4)


def test_random_folds_follow_the_seed(frame, parts):
    first, again, other = (penreg.glm("y" + RIGHT, parts, select="cv", seed=seed).path.table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not np.allclose(first.criterion.iloc[:50], other.criterion.iloc[:50], rtol=1e-6)
    assert first.criterion.min() == pytest.approx(
        penreg.glm("y" + RIGHT, frame, select="cv").path.table.criterion.min(), 0.03
    )


def test_folds_keep_clusters_whole(frame, parts):
    fit = penreg.glm("y" + RIGHT, parts, cluster="fold", select=penreg.CV(3), n_lam=10)
    expected = penreg.glm("y" + RIGHT, frame, select=penreg.CV(frame.fold), n_lam=10)
    np.testing.assert_allclose(fit.path.table.criterion, expected.path.table.criterion, rtol=1e-5)


def test_other_fits_and_a_holdout(frame, parts, assert_same):
    fit, expected = (penreg.glm("count ~ 0 + g + x1 + x2 + x4", d, "poisson", n_lam=10) for d in (parts, frame))
    assert_same(fit.at(0.05), expected.at(0.05))
    assert_same(fit.refit(), expected.refit())
    assert_same(fit.reselect(penreg.Holdout(frame[600:])), expected.reselect(penreg.Holdout(frame[600:])))


def test_least_squares_takes_a_fixed_few_passes(parts, passes):
    str(penreg.glm("y" + RIGHT, parts, penalty="alasso").bse)
    assert passes() == 2
    penreg.glm("y" + RIGHT, parts, penalty="alasso", select="cv")
    assert passes() == 2 + 3


def test_a_whole_path_takes_few_passes(parts, passes):
    fit = penreg.glm("count" + RIGHT, parts, "quasipoisson", "alasso")
    assert len(fit.path) >= 100
    assert passes() <= 22


@pytest.mark.parametrize(
    "change", [{"y": "3 * x1 + x2 + 1e-7 * y"}, {"x2": "x2 + 1e9"}, {"x4": "x1 - 2 * x2"}, {"x4": "0 * x1 + 7"}]
)
def test_least_squares_keeps_its_digits(frame, split, assert_same, change):
    data = frame.assign(**{name: frame.eval(expression) for name, expression in change.items()})
    assert_same(*(penreg.glm("y" + RIGHT, d, penalty="none") for d in (split(data), data)))


def test_separation_is_reported(frame, split):
    data = split(frame.assign(label=frame.label.where(frame.g != "d", "yes")))
    with pytest.warns(penreg.ConvergenceWarning, match="separated"):
        assert not penreg.glm("label" + RIGHT, data, "binomial", "none").converged


@pytest.mark.parametrize(("family", "most"), [(penreg.Poisson("identity"), 99), (penreg.Binomial("log"), 1)])
def test_means_at_the_edge_of_their_range_are_reported(split, family, most):
    x = np.linspace(1, 2, 80)
    inside = pd.DataFrame({"x": x, "y": np.resize([0, 1, 0], 80)})
    assert penreg.glm("y ~ x", split(inside, [0, 40, 80]), family, "none").converged
    at_the_edge = inside.assign(y=np.floor(np.exp(6 * (x - 1.5))).clip(0, most))
    with pytest.warns(penreg.ConvergenceWarning, match="edge of the family's range"):
        assert not penreg.glm("y ~ x", split(at_the_edge, [0, 40, 80]), family, "none", max_iter=60).converged


@pytest.mark.filterwarnings("error")
def test_infinities_of_both_signs_are_refused_without_a_warning(split):
    frame = split(pd.DataFrame({"score": [np.inf, -np.inf]}), [0, 1, 2])
    assert np.isnan(Partitions(frame).total(lambda part: part.frame["score"].to_numpy())).all()
    assert not Expansion(np.zeros(2), 1.0, np.array([np.inf, -np.inf]), 1.0, np.ones(2), np.nan, None).is_finite


def test_an_unfinished_fit_is_flagged(parts):
    with pytest.warns(penreg.ConvergenceWarning, match="did not converge"):
        assert not penreg.glm("count" + RIGHT, parts, "poisson", "none", max_iter=1).converged


def test_many_columns_reuse_the_hessian(split, assert_same):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(1500, 220))).add_prefix("x")
    data["y"] = rng.poisson(np.exp(0.5 * data.x0 - 0.3 * data.x1))
    assert_same(*(penreg.glm("y ~ .", d, "poisson", n_lam=12) for d in (split(data, [0, 700, 1500]), data)))


def test_a_concave_path_keeps_to_the_minima_of_warm_starts(split):
    rng, n = np.random.default_rng(3), 400
    X = rng.normal(size=(n, 20)) + 1.2 * rng.normal(size=(n, 1))
    rng.logistic(size=n)  # moves on to counts for which SCAD has several local minima
    data = pd.DataFrame(X).add_prefix("x").assign(y=rng.poisson(np.exp(X[:, :4] @ [1, -0.8, 0.5, 0.3])))
    fit, expected = (penreg.glm("y ~ .", d, "poisson", "scad") for d in (split(data, [0, 100, n]), data))
    np.testing.assert_allclose(fit.path.params, expected.path.params, atol=1e-4)


def test_held_out_means_are_clipped_as_in_memory(split):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": np.append(8, rng.normal(size=89)), "fold": np.arange(90) % 3})
    data["y"] = rng.gamma(4, np.exp(0.8 * data["x"].clip(-2, 2)) / 4)
    fits = [
        penreg.glm("y ~ x", rows, "gamma", lam=[0.3, 0.05], select=penreg.CV(rows["fold"]))
        for rows in (data, split(data, [0, 40, 90]))
    ]
    assert np.isfinite(fits[0].path.table["criterion"]).all()
    np.testing.assert_allclose(*(fit.path.table["criterion"] for fit in fits), rtol=1e-4)


def test_separated_classes_are_cross_validated_as_in_memory(frame, split):
    data = frame.assign(label=np.where(frame["g"] == "d", "no", frame["label"]))
    assert "the classes are separated" in " ".join(
        repr(penreg.glm("label ~ x1 + g", split(data), "binomial", lam=[0.1, 0.05])).split()
    )


def test_a_path_that_stalls_at_an_edge_is_flagged(split):
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(100, 2)), columns=["a", "b"])
    data["y"], options = (
        rng.logistic(size=100) < 2 * data["a"] + data["b"],
        {"n_lam": 6, "select": "none", "max_iter": 60},
    )
    with pytest.warns(penreg.ConvergenceWarning):
        right, fit = (
            penreg.glm("y ~ .", d, penreg.Binomial("log"), **options) for d in (data, split(data, [0, 50, 100]))
        )
    is_right = (fit.path.params - right.path.params.to_numpy()).abs().max(axis=1) < 1e-4
    assert (is_right | ~fit.path.table["converged"]).all()
