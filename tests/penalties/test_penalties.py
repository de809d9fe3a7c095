"""The penalties against scikit-learn, closed forms and one another."""

import numpy as np
import oracle
import pytest
from sklearn import linear_model

import penreg

EXACT = {"tol": 1e-13, "max_iter": 100_000}


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("name", "penalty", "peer"),
    [
        ("gaussian", "lasso", lambda total: linear_model.Lasso(0.05, **EXACT)),
        ("gaussian", penreg.ElasticNet(0.3, False), lambda total: linear_model.ElasticNet(0.05, l1_ratio=0.3, **EXACT)),
        ("gaussian", "ridge", lambda total: linear_model.Ridge(0.05 * total)),
        (
            "poisson",
            "ridge",
            lambda total: linear_model.PoissonRegressor(alpha=0.05, solver="newton-cholesky", **EXACT),
        ),
        ("gamma", "ridge", lambda total: linear_model.GammaRegressor(alpha=0.05, solver="newton-cholesky", **EXACT)),
        (
            "binomial",
            "ridge",
            lambda total: linear_model.LogisticRegression(C=20 / total, solver="newton-cg", tol=1e-9),
        ),
        (
            "multinomial",
            "ridge",
            lambda total: linear_model.LogisticRegression(C=20 / total, solver="newton-cg", tol=1e-9),
        ),
    ],
)
def test_scikit_learn(name, penalty, peer, intercept):
    case = oracle.simulate(name, offset=False)
    fit = case.fit(penalty, lam=0.05, standardize=False, intercept=intercept)
    expected = peer(case.weights.sum()).set_params(fit_intercept=intercept).fit(case.X, case.y, case.weights)
    np.testing.assert_allclose(fit.params.to_numpy()[-8:].T, expected.coef_.squeeze(), atol=1e-6)
    if intercept:
        np.testing.assert_allclose(fit.params.loc["Intercept"], expected.intercept_, atol=1e-6)


@pytest.mark.parametrize("rescale", [True, False])
def test_concave_thresholds_on_orthonormal_columns(rescale):
    X, z = np.vstack([np.eye(6), -np.eye(6)]) * 6**0.5, np.array([0.5, -1.5, 2.5, -2.9, 3.5, 5])
    mcp = np.where(np.abs(z) <= 3, oracle.soft(z, 1) * 1.5, z)
    scad = np.select([np.abs(z) <= 2, np.abs(z) <= 3.7], [oracle.soft(z, 1), oracle.soft(z, 3.7 / 2.7) * 2.7 / 1.7], z)
    for penalty, expected in ((penreg.MCP(rescale=rescale), mcp), (penreg.SCAD(rescale=rescale), scad)):
        np.testing.assert_allclose(penreg.glm_fit(X, X @ z, penalty=penalty, lam=1).params[1:], expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_logistic_mcp_selects_well(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 40))
    fit = penreg.glm_fit(X, X[:, :3] @ [1.5, -1.5, 1] + rng.logistic(size=400) > 0, "binomial", "mcp", select="ebic")
    assert fit.selected == ["x1", "x2", "x3"]


@pytest.mark.parametrize(
    ("penalty", "twin"),
    [
        (penreg.ElasticNet(1), "lasso"),
        (penreg.ElasticNet(0), "ridge"),
        (penreg.L1Linf(1), "lasso"),
        (penreg.MCP(1e9), "lasso"),
        ("group", "lasso"),
        (penreg.SparseGroupLasso(1, np.arange(8) // 3), "lasso"),
        (penreg.SparseGroupLasso(0, np.arange(8) // 3), penreg.GroupLasso(np.arange(8) // 3, orthonormalize=False)),
    ],
)
def test_limits(penalty, twin):
    case, factors = oracle.simulate("poisson"), [1, 0, 2, 0.5, np.inf, 1, 1, 3]
    found, expected = (case.fit(one, lam=0.03, penalty_factor=factors) for one in (penalty, twin))
    np.testing.assert_allclose(found.params, expected.params, atol=1e-7)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-5)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("init", "penalty"), [("mle", "none"), ("ridge", "ridge"), ("lasso", "lasso")])
def test_adaptive_weights(init, penalty, power):
    case = oracle.simulate("poisson")
    first = case.fit(penalty, select="cv")
    with np.errstate(divide="ignore"):
        factors = np.abs(oracle.gradients(case, first.params)[0][:, 0]) ** -float(power)
    expected = case.fit("lasso", lam=0.002, penalty_factor=factors).params
    for given in (init, first.params, first.params[::-1].to_dict(), first.params.to_numpy()):
        np.testing.assert_allclose(case.fit(penreg.AdaptiveLasso(given, power), lam=0.002).params, expected, atol=1e-7)


def test_the_automatic_first_estimate():
    case = oracle.simulate("binomial")
    designs = [
        ("mle", case.X),
        ("ridge", np.column_stack([case.X, case.X[:, 0]])),
        ("ridge", np.column_stack([case.X, case.y + np.linspace(0, 0.9, 80)])),
        ("lasso", np.random.default_rng(0).normal(size=(80, 40))),
    ]
    for init, X in designs:
        assert case.fit("alasso", X, lam=0.05).penalty.init == init


def test_adaptive_weights_from_a_fit_that_does_not_exist_warn():
    case = oracle.simulate("binomial")
    with pytest.warns(penreg.ConvergenceWarning, match="does not exist"):
        case.fit(penreg.AdaptiveLasso("mle"), np.column_stack([case.X, case.y]), lam=0.05)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_main_effects_coding_does_not_matter_to_the_group_lasso(family):
    data = penreg.datasets.load("birthwt")
    codings = [
        "race + poly(lwt, 2)",
        "relevel(race, ref='white') + poly(lwt, 2, raw=TRUE)",
        "C(race, contr.sum) + poly(lwt, 2)",
    ]
    first, *others = (penreg.glm(f"low ~ age + {terms}", data, family, "group", lam=0.02) for terms in codings)
    assert len(first.selected) >= 4
    for other in others:
        np.testing.assert_allclose(other.fittedvalues, first.fittedvalues, atol=1e-8)
        assert other.df_model == pytest.approx(first.df_model)


def test_a_rank_deficient_group_counts_by_its_rank():
    case, groups = oracle.simulate("poisson", p=5), list("ababc")
    X = np.column_stack([case.X, case.X[:, 0] - 2 * case.X[:, 2]])
    padded, plain = (
        case.fit(penreg.GroupLasso([*groups, "a"]), X, lam=0.05),
        case.fit(penreg.GroupLasso(groups), lam=0.05),
    )
    np.testing.assert_allclose(padded.fittedvalues, plain.fittedvalues)
    assert padded.df_model == pytest.approx(plain.df_model)


def test_groups_and_their_weights_by_name():
    case = oracle.simulate("gaussian", p=4)
    named = penreg.GroupLasso({"odd": ["x1", "x3"], "even": ["x2", "x4"]}, {"even": 50, "odd": 0.5})
    fit = case.fit(named, lam=0.1)
    assert fit.selected == ["x1", "x3"]
    np.testing.assert_allclose(fit.params, case.fit(penreg.GroupLasso([7, 2, 7, 2], [0.5, 50]), lam=0.1).params)


def test_a_term_enters_whole_and_in_every_class():
    data = penreg.datasets.load("birthwt")
    path = penreg.glm("race ~ factor(ptl > 0) + poly(age, 3) + smoke", data, "multinomial", "group", n_lam=12).path
    entered = (path.params.filter(like="poly") != 0).sum(axis=1)
    assert set(entered) == {0, 9}
