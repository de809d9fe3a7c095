"""The grid of λ: where it starts, when it ends early, and when it goes on."""

import subprocess
import sys
import textwrap

import numpy as np
import oracle
import pytest

import penreg


@pytest.mark.parametrize(("n", "p", "ratio"), [(80, 8, 1e-4), (60, 61, 1e-2)])
def test_the_automatic_grid(n, p, ratio):
    case = oracle.simulate("gaussian", n, p)
    fit = case.fit("lasso", select="none")
    first = np.abs(oracle.gradients(case, fit.path.params.iloc[0])[1]).max()
    np.testing.assert_allclose(fit.path.lam, np.geomspace(first, ratio * first, 100))
    assert fit.lam == fit.path.lam[-1]


@pytest.mark.parametrize("name", [name for name in oracle.PENALTIES if name not in ("none", "ridge")])
@pytest.mark.parametrize("family", ["gaussian", "probit", "cox", "multinomial"])
def test_lam_max_is_the_least_that_selects_nothing(family, name):
    penalty = oracle.penalties(8)[name][0]
    fit = oracle.simulate(family).fit(penalty, n_lam=1, select="none", unpenalized="x2")
    assert fit.selected == ["x2"]
    assert fit.path.table["selected"].tolist() == [1]
    assert len(fit.at(0.999 * fit.lam).selected) > 1


def test_a_given_grid_is_sorted_and_fitted_whole():
    fit = oracle.simulate("binomial", 20, 50).fit("lasso", lam=[1e-6, 0.1, 1e-5, 10], select="none")
    assert list(fit.path.lam) == [10, 0.1, 1e-5, 1e-6]
    assert fit.path.table["deviance_explained"].iloc[2] > 0.999


@pytest.mark.parametrize(("n", "p"), [(80, 8), (30, 200)])
@pytest.mark.parametrize("standardize", [True, False])
def test_ridge_spans_df_from_nearly_none_to_nearly_all(n, p, standardize):
    df = oracle.simulate("gaussian", n, p).fit("ridge", select="none", standardize=standardize).path.table["df"]
    assert df.iloc[0] < 1.05
    assert df.iloc[-1] > 0.98 * min(n, p + 1)


def test_it_ends_when_df_reaches_n():
    fit = oracle.simulate("gaussian", 15, 60).fit("lasso", select="none", lam_min_ratio=1e-6)
    df = fit.path.table["df"].to_numpy()
    assert df[:-1].max() < 15 == df[-1]
    assert "df reached" in fit.path.stop_reason


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
def test_it_ends_when_the_deviance_is_all_but_explained(family):
    X = np.column_stack([np.linspace(-1, 1, 30), np.cos(np.arange(30))])
    y = {"binomial": X[:, 0] > 0, "multinomial": np.arange(30) // 10, "cox": np.c_[2 + X[:, 0], np.ones(30)]}[family]
    fit = penreg.glm_fit(X, y, family, select="none", lam_min_ratio=1e-9)
    explained = fit.path.table["deviance_explained"].to_numpy()
    assert explained[-2] < 0.999 <= explained[-1]
    assert "99.9%" in fit.path.stop_reason


@pytest.fixture
def one_huge_effect():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6))
    return X, X @ [1e6, 1, -1, 0, 0, 0] + rng.normal(size=200)


@pytest.mark.parametrize("select", ["bic", "aic", "ebic", "gcv", "cp", "cv", "cv1se"])
@pytest.mark.parametrize("penalty", ["lasso", "alasso", "mcp"])
def test_it_goes_on_past_one_huge_effect(one_huge_effect, penalty, select):
    fit = penreg.glm_fit(*one_huge_effect, penalty=penalty, select=select)
    assert 100 < len(fit.path) <= 400
    np.testing.assert_allclose(np.diff(np.log(fit.path.lam)), np.log(1e-4) / 99)
    np.testing.assert_allclose(fit.params, [0, 1e6, 1, -1, 0, 0, 0], atol=0.35)


@pytest.mark.parametrize("seed", range(8))
def test_chance_on_a_flat_stretch_does_not_end_it(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(120, 4))
    y = X @ [1e6, 1, -1, 0] + 0.5 * rng.normal(size=120)
    for family, select in (("lad", penreg.CV(3)), ("gaussian", penreg.Holdout((X[80:], y[80:])))):
        assert {"x2", "x3"} <= set(penreg.glm_fit(X[:80], y[:80], family, "alasso", select=select, n_lam=20).selected)


@pytest.mark.parametrize("options", [{"select": "none"}, {"lam_min_ratio": 1e-4}])
def test_it_does_not_go_on_unasked(one_huge_effect, options):
    fit = penreg.glm_fit(*one_huge_effect, **options)
    assert (len(fit.path), fit.selected) == (100, ["x1"])


def test_it_goes_on_only_while_there_is_something_to_gain():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2))
    y = X @ [1e4, 1e4] + rng.normal(size=100)
    fit, full = penreg.glm_fit(X, y), penreg.glm_fit(X, y, penalty="none")
    before, last = ((fit.at(lam).deviance - full.deviance) / full.scale for lam in fit.path.lam[-2:])
    assert before > 0.01 >= last


def test_it_goes_on_for_300_values_at_most():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2))
    assert len(penreg.glm_fit(X, X @ [1e9, 1] + rng.normal(size=100), n_lam=500).path) == 800


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_one_lambda_of_a_concave_penalty_is_reached_by_the_path(penalty):
    case = oracle.simulate("gaussian", 40, 100)
    path = case.fit(penalty, select="none").path
    np.testing.assert_allclose(case.fit(penalty, lam=path.lam[50]).params, path.params.iloc[50], atol=1e-4)


@pytest.mark.parametrize("solver", ["cyclic", "greedy"])
def test_a_failure_to_converge_is_told_everywhere(solver):
    with pytest.warns(penreg.ConvergenceWarning, match="max_iter") as caught:
        fit = oracle.simulate("poisson", 100, 60).fit("lasso", max_iter=1, select="none", n_lam=8, solver=solver)
    table = fit.path.table
    assert caught[0].filename == oracle.__file__
    assert not fit.converged
    assert len(table) == 8
    assert list(table["converged"]) == list(table["optimality"] <= 1e-6)
    assert "did not converge" in str(fit.summary())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_fit():
    script = """
        import os, signal, threading, numpy as np, penreg
        import joblib  # a slow run would meet the signal in this import, which Python cannot then repeat
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng = np.random.default_rng(0)
        X = rng.normal(size=(1500, 1000)) + 3 * rng.normal(size=(1500, 1))
        y = X[:, 0] + rng.logistic(size=1500) > 0
        for family, n_jobs in [("binomial", 1), ("binomial", 2), ("hinge", 1)]:
            threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                penreg.glm_fit(X, y, family, select=penreg.CV(1500), n_lam=3 if n_jobs > 1 else 9999, n_jobs=n_jobs)
            except KeyboardInterrupt:
                print("stopped")
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["stopped"] * 3, done.stderr
