"""Degrees of freedom and the information criteria, recomputed from their definitions."""

import numpy as np
import oracle
import pytest
from scipy.special import comb

import penreg

LAMS = [0.3, 0.1, 0.03, 0.005]
GROUPS = np.arange(8) % 2


def deviance(case, fit):
    mu = fit.fittedvalues.to_numpy()
    if case.name == "gaussian":
        return case.weights @ (case.y - mu) ** 2
    return 2 * case.weights @ (case.y * np.log(np.maximum(case.y, 1e-300) / mu) - case.y + mu)


def pilot_dispersion(case):
    if case.name == "poisson":
        return 1
    mu = case.fit("none").fittedvalues.to_numpy()
    return case.weights @ ((case.y - mu) ** 2 / (1 if case.name == "gaussian" else mu)) / (80 - 9)


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic", "cp", "gcv"])
@pytest.mark.parametrize("penalty", ["lasso", "ridge", "mcp"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "quasipoisson"])
def test_criteria(family, penalty, rule):
    case = oracle.simulate(family)
    fit, dispersion, n, total = case.fit(penalty, lam=LAMS, select=rule), pilot_dispersion(case), 80, case.weights.sum()
    expected = []
    for lam in LAMS:
        point = fit.at(lam)
        _, b, H = oracle.standardized(case, point)
        active, D = np.flatnonzero(b), deviance(case, point)
        size, H = np.abs(b[active]), H[np.ix_(active, active)]
        slope = {"lasso": lam, "ridge": lam * size, "mcp": np.maximum(lam - H.diagonal() / total * size / 3, 0)}
        effective = np.trace(np.linalg.solve(H + np.diag(total * slope[penalty] / size * (active > 0)), H))
        df = effective if penalty == "ridge" else len(active)
        bic = D / dispersion + np.log(n) * df
        criteria = {
            "aic": D / dispersion + 2 * df,
            "bic": bic,
            "ebic": bic + 2 * np.log(comb(8, len(active) - 1)),
            "cp": D / n + 2 * dispersion * df / n,
            "gcv": D / (n * (1 - effective / n) ** 2),
        }
        expected.append(criteria[rule])
        assert point.df_resid == pytest.approx(n - df)
    np.testing.assert_allclose(fit.path.table["criterion"], expected, rtol=1e-5)
    assert fit.lam == LAMS[np.argmin(expected)]


@pytest.mark.parametrize("shape", [(60, 8), (20, 30), (15, 200)])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_ridge_df_is_a_trace_for_any_shape(family, shape):
    case = oracle.simulate(family, *shape)
    factors = np.append(0, np.linspace(0.5, 2, shape[1] - 1))
    fit = case.fit("ridge", lam=np.geomspace(30, 0.05, 7), select="none", penalty_factor=factors, tol=1e-9)
    for lam, df in fit.path.table["df"].items():
        H = oracle.standardized(case, fit.at(lam))[2]
        J = H + case.weights.sum() * lam * np.diag(np.append(0, factors))
        assert df == pytest.approx(np.trace(np.linalg.solve(J, H)), rel=1e-6)


@pytest.mark.parametrize(
    "penalty", ["ridge", penreg.ElasticNet(0.5, rescale=False), penreg.GroupLasso(GROUPS), "linf", penreg.L1Linf(0.2)]
)
def test_df_is_the_divergence_of_the_fitted_values(penalty):
    case = oracle.simulate("gaussian", n=25, weighted=False, offset=False)
    fit, step = penreg.glm_fit(case.X, case.y, penalty=penalty, lam=0.15), 1e-5
    moved = [
        penreg.glm_fit(case.X, case.y + step * (np.arange(25) == i), penalty=penalty, lam=0.15).fittedvalues[i]
        for i in range(25)
    ]
    assert 1.5 < fit.df_model < 7.9
    assert fit.df_model + 1 == pytest.approx((moved - fit.fittedvalues).sum() / step, rel=1e-4)


def test_multinomial_df_is_the_rank_of_the_information():
    case = oracle.simulate("multinomial")
    assert case.fit("none").df_model == 16
    for lam in (0.05, 0.001):
        fit = case.fit("lasso", lam=lam)
        Z, mu = np.column_stack([np.ones(80), case.X]), fit.fittedvalues.to_numpy()
        H = sum(np.kron(np.diag(m) - np.outer(m, m), np.outer(z, z)) for m, z in zip(mu, Z, strict=True))
        active = fit.params.to_numpy().T.ravel() != 0
        assert fit.nobs - fit.df_resid == np.linalg.matrix_rank(H[np.ix_(active, active)], hermitian=True)


def test_cox_bic_counts_events():
    case = oracle.simulate("cox")
    aic, bic = (case.fit("lasso", lam=LAMS, select=rule).path.table for rule in ("aic", "bic"))
    np.testing.assert_allclose(bic["criterion"] - aic["criterion"], (np.log(case.y[:, 1].sum()) - 2) * aic["df"])


def test_lad_uses_the_log_of_the_mean_loss():
    case = oracle.simulate("gaussian")
    fit = penreg.glm_fit(case.X, case.y, "lad", lam=LAMS, select="aic")
    params = fit.path.params.to_numpy()
    loss = np.abs(case.y - params[:, :1] - params[:, 1:] @ case.X.T).mean(axis=1)
    np.testing.assert_allclose(fit.path.table["criterion"], 160 * np.log(loss) + 2 * (params != 0).sum(axis=1))


def test_wide_dispersion_comes_from_the_cross_validated_lasso():
    case = oracle.simulate("gaussian", n=50, p=40)
    fit, dispersion = case.fit("lasso", lam=LAMS, select="aic"), case.fit("lasso", select="cv").scale
    assert fit.path.table["criterion"][fit.lam] == pytest.approx(fit.deviance / dispersion + 2 * (fit.df_model + 1))


def test_a_tie_goes_to_the_larger_lambda():
    case = oracle.simulate("gaussian")
    assert case.fit("lasso", lam=[30, 50, 40], select="bic").lam == 50


@pytest.mark.parametrize(
    ("family", "penalty", "p", "rule"),
    [
        ("gaussian", "lasso", 8, "bic"),
        ("gaussian", "lasso", 40, "cv"),
        ("gaussian", "ridge", 8, "gcv"),
        ("poisson", "ridge", 8, "cv"),
        ("adaboost", "lasso", 8, "cv"),
        ("gaussian", "linf", 8, "cv"),
        ("cox", "group", 8, "bic"),
    ],
)
def test_the_automatic_rule(family, penalty, p, rule):
    case = oracle.simulate(family, p=p)
    automatic, named = (case.fit(penalty, lam=LAMS, select=select).path.table for select in ("auto", rule))
    np.testing.assert_array_equal(automatic["criterion"], named["criterion"])
