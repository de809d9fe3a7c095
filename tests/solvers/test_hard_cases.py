"""Numerically hard data, on every solver: the right answer or a clear message, and never a quiet NaN."""

import numpy as np
import oracle
import pytest
from scipy import sparse
from scipy.special import expit

import penreg

FAMILIES = ["gaussian", "binomial", "poisson", "gamma", "cox", "multinomial", "lad", "hinge"]
DRAWN_AS = {"lad": "gaussian", "hinge": "binomial"}
every_solver = pytest.mark.parametrize("solver", ["cyclic", "greedy", "homotopy"])
every_family = pytest.mark.parametrize("family", FAMILIES)


def draw(family, n=41, p=4):
    return oracle.simulate(DRAWN_AS.get(family, family), n, p, seed=4, weighted=False, offset=False)


def fit(X, y, family, penalty="lasso", **options):
    """A fit whose numbers have all been asked for, and are finite."""
    result = penreg.glm_fit(X, y, family, penalty, **{"n_lam": 8} | options)
    table = result.path.table[["df", "deviance_explained", "optimality"]]
    for values in (result.params, result.fittedvalues, result.resid_deviance, result.predict(X), table):
        assert np.isfinite(np.asarray(values)).all()
    assert 0 <= result.deviance <= result.null_deviance * (1 + 1e-9)
    assert "Family" in repr(result)
    return result


def objective(result, X, lam):
    slopes = result.params.to_numpy()[-X.shape[1] :]
    return result.deviance / (2 * result.nobs) + lam * (np.abs(slopes).T * X.std(axis=0)).sum()


@every_solver
@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "multinomial"])
def test_two_rows(family, p, solver):
    X = np.array([[0.0, 1, 5], [1, 3, 2]])[:, :p]
    y = np.array([[2, 1], [1, 1]]) if family == "cox" else np.array([1, 2])
    means = fit(X, y, family, lam=0.01, solver=solver).fittedvalues
    assert means[0] < means[1]
    if family == "gaussian":
        np.testing.assert_allclose(means, [1.01, 1.99])
    fit(X, y, family, solver=solver)


@every_solver
@every_family
@pytest.mark.parametrize("X", [np.empty((41, 0)), np.full((41, 2), 0.1), sparse.csc_array((41, 3))])
def test_no_usable_column(X, family, solver):
    result = fit(X, draw(family).y, family, solver=solver)
    assert (result.selected, result.df_model) == ([], 0)
    assert result.deviance == pytest.approx(result.null_deviance)
    assert ("Constant" in str(result.summary())) == (X.shape[1] > 0)


@pytest.mark.parametrize("penalty", ["none", "ridge", "enet", "alasso", "mcp", "group", "sgl", "l1linf"])
@pytest.mark.parametrize("p", [0, 1])
def test_every_penalty_on_no_column_or_one(penalty, p):
    case = draw("poisson", 100, 1)
    assert len(fit(case.X[:, :p], case.y, "poisson", penalty).selected) == p


@every_solver
def test_one_column_is_soft_thresholded(solver):
    case = draw("gaussian", p=1)
    x = case.X[:, 0]
    expected = oracle.soft(np.cov(x, case.y, ddof=0)[0, 1] / x.std(), 0.1) / x.std()
    assert fit(case.X, case.y, "gaussian", lam=0.1, solver=solver).params["x1"] == pytest.approx(expected)


@every_solver
@every_family
@pytest.mark.parametrize("apart", [0, 1e-10, 1e-6])
def test_duplicated_and_nearly_collinear_columns(family, solver, apart):
    case = draw(family)
    X = np.column_stack([case.X, -3 * case.X[:, :2] + apart * np.random.default_rng(0).normal(size=(41, 2))])
    doubled, plain = (fit(columns, case.y, family, lam=0.01, solver=solver) for columns in (X, case.X))
    assert objective(doubled, X, 0.01) == pytest.approx(objective(plain, case.X, 0.01), rel=1e-8 + 10 * apart)


@every_solver
@every_family
def test_all_zero_sparse_columns(family, solver):
    case = draw(family)
    X = sparse.csc_array(np.column_stack([np.zeros((41, 2)), case.X]))
    padded, plain = (fit(columns, case.y, family, lam=0.01, solver=solver) for columns in (X, case.X))
    np.testing.assert_allclose(padded.params.drop(["x1", "x2"]), plain.params, atol=1e-7)
    assert not np.asarray(padded.params.loc[["x1", "x2"]]).any()


@every_solver
@pytest.mark.parametrize("penalty", ["lasso", "alasso"])
@pytest.mark.parametrize("family", ["gaussian", "lad", "quasipoisson", "gamma"])
def test_a_perfect_fit(family, penalty, solver):
    X = np.random.default_rng(0).random((41, 4))
    eta = 1 + X[:, 0] - X[:, 1] / 2
    y = {"quasipoisson": np.exp(eta), "gamma": 1 / eta}.get(family, eta)
    result = fit(X, y, family, penalty, solver=solver)
    np.testing.assert_allclose(result.params, [1, 1, -0.5, 0, 0], atol=1e-6)
    assert result.selected == ["x1", "x2"]


def separated(family):
    X = np.random.default_rng(0).normal(size=(41, 3))
    responses = {
        "multinomial": np.digitize(X[:, 0], [-0.5, 0.5]),
        "cox": np.column_stack([np.exp(-X[:, 0]), np.ones(41)]),
    }
    return X, responses.get(family, X[:, 0] > 0)


@every_solver
@pytest.mark.filterwarnings("ignore:Some risks are too large")
@pytest.mark.parametrize("penalty", ["lasso", penreg.AdaptiveLasso("cr")])
@pytest.mark.parametrize("family", ["binomial", penreg.Binomial("probit"), "adaboost", "multinomial", "hinge", "cox"])
def test_separation_under_a_penalty(family, penalty, solver):
    X, y = separated(family)
    result = fit(X, y, family, penalty, solver=solver)
    assert "x1" in result.selected
    assert result.deviance < 0.3 * result.null_deviance


@pytest.mark.filterwarnings("ignore:There are no standard errors")
@pytest.mark.parametrize("options", [{"penalty": "none"}, {"lam": 0}, {"unpenalized": "x1", "lam": 0.1}])
@pytest.mark.parametrize("family", ["binomial", penreg.Binomial("cloglog"), "adaboost", "multinomial", "cox"])
def test_separation_without_a_penalty_warns(family, options):
    with pytest.warns(penreg.ConvergenceWarning, match="no finite solution"):
        result = penreg.glm_fit(*separated(family), family, max_iter=500, **options)
    assert not result.converged
    assert "no finite solution" in str(result.summary())


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_without_events_warns(family):
    case = draw(family)
    X = np.column_stack([case.X, (case.y == 0) & (np.arange(41) < 12)])
    with pytest.warns(penreg.ConvergenceWarning, match="no finite solution"):
        penreg.glm_fit(X, case.y, family, "none")


@every_solver
@pytest.mark.parametrize("select", ["auto", "cv"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox", "hinge"])
def test_one_event_in_a_thousand_rows(family, select, solver):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1000, 3)), 1.0 * (np.arange(1000) == 5)
    y = np.column_stack([rng.random(1000), y]) if family == "cox" else y
    result = fit(X, y, family, select=select, solver=solver, n_lam=4)
    if family in ("binomial", "poisson"):
        assert result.fittedvalues.sum() == pytest.approx(1)


@every_solver
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", penreg.NegativeBinomial(1e9), penreg.Tweedie()])
def test_counts_in_the_billions(family, solver):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 4))
    result = fit(X, rng.poisson(np.exp(22 + 2 * X[:, 0] - X[:, 1])), family, solver=solver)
    np.testing.assert_allclose(result.params, [22, 2, -1, 0, 0], atol=2e-4)


@every_solver
@pytest.mark.parametrize("penalty", ["lasso", "alasso"])
@pytest.mark.parametrize("family", ["gaussian", "lad"])
def test_one_effect_a_million_times_the_others(family, penalty, solver):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(101, 5))
    result = fit(X, X @ [1e6, 1, -1, 0, 0] + 0.3 * rng.normal(size=101), family, penalty, solver=solver)
    np.testing.assert_allclose(result.params, [0, 1e6, 1, -1, 0, 0], atol=0.2)


@every_solver
@pytest.mark.parametrize("penalty", ["lasso", "alasso", "linf"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "lad", "hinge"])
def test_a_response_orthogonal_to_every_column(family, penalty, solver):
    X = np.tile([[1, 1], [1, -1], [-1, 1], [-1, -1]], (5, 1)) * [0.1, 0.7] + 0.3
    result = fit(
        X, np.tile([1, 0, 0, 1], 5), family, penalty, solver=solver, select="bic" if family != "hinge" else "cv"
    )
    assert result.selected == []


@every_solver
@every_family
def test_a_response_of_pure_noise(family, solver):
    X = np.random.default_rng(1).normal(size=(41, 60))
    table = fit(X, draw(family).y, family, solver=solver, select=penreg.CV(4)).path.table
    assert table["criterion"].min() > table["criterion"].iloc[0] - 2 * table["criterion_se"].max()


@pytest.mark.parametrize("seed", [2, 3, 17, 20, 88])
def test_a_hard_start_far_from_the_offset(seed):
    rng, offset = np.random.default_rng(seed), np.where(np.arange(41) % 2, 30.0, -30.0)
    X = np.column_stack([rng.normal(size=(41, 4)), offset])
    y = X[:, 0] > rng.logistic(size=41)
    result = penreg.glm_fit(X, y, "binomial", "none", offset=offset)
    np.testing.assert_allclose(result.fittedvalues, penreg.glm_fit(X, y, "binomial", "none").fittedvalues)
    np.testing.assert_allclose(result.fittedvalues, expit(result.predict(which="linear")))


@pytest.mark.parametrize("family", FAMILIES[:6])
def test_unpenalized_collinear_columns_are_aliased(family):
    case = draw(family)
    X = np.column_stack([case.X[:, :2], case.X[:, :2] @ [2, -1] + 7, case.X[:, 2:]])
    aliased, plain = (fit(columns, case.y, family, "none") for columns in (X, case.X))
    np.testing.assert_allclose(aliased.params.drop("x3"), plain.params, rtol=1e-6)
    np.testing.assert_allclose(aliased.bse.drop("x3"), plain.bse, rtol=1e-6)
    assert np.all(aliased.params.loc["x3"] == 0)
    assert np.all(np.isnan(aliased.bse.loc["x3"]))
    assert aliased.df_resid == plain.df_resid
    assert "Aliased with earlier columns, so left at 0: x3" in str(aliased.summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson", "multinomial", "lad"])
def test_a_constant_column_serves_as_the_intercept(family):
    case = draw(family)
    X = np.column_stack([np.zeros(41), np.full(41, 4.0), case.X, np.ones(41)])
    result, plain = fit(X, case.y, family, lam=0.02, intercept=False), fit(case.X, case.y, family, lam=0.02)
    np.testing.assert_allclose(result.params.to_numpy()[1:-1].T * [4, 1, 1, 1, 1], plain.params.T, atol=1e-9)
    assert "x2 serves as the intercept" in str(result.summary())


def test_a_missing_standard_error_is_explained():
    case = draw("gaussian")
    tied = oracle.shared_by_copies(penreg.glm_fit(np.column_stack([case.X, case.X[:, 0]]), case.y, lam=0.1), 0, 4)
    saturated = penreg.glm_fit(case.X[:5], case.y[:5], penalty="none")
    with pytest.warns(penreg.DataWarning, match="x1, x5.*collinear"):
        assert np.isnan(tied.bse["x1"])
    with pytest.warns(penreg.DataWarning, match="as many parameters as rows"):
        assert saturated.bse.isna().all()
