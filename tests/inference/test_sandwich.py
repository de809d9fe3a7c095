"""Cov(b) = J⁻¹ G V Gᵀ J⁻¹, recomputed from its definition."""

import numpy as np
import oracle
import pytest

import penreg

LAM = 0.04
COV_TYPES = ["nonrobust", "HC0", "HC1", "HC3", "cluster"]


def fit_with(case, penalty, cov_type, lam=LAM, **options):
    cluster = np.arange(len(case.y)) % 7 if cov_type == "cluster" else None
    return case.fit(penalty, lam=lam, cov_type=cov_type, cluster=cluster, **options)


def check(case, fit, bend, noise=None, basis=None):
    """`bend` is the penalty's curvature, `noise` the d of G, and `basis` spans the directions in which b may move."""
    Z, b, H = oracle.standardized(case, fit)
    (n, size), w, model = Z.shape, case.weights, oracle.MODELS[case.name]
    basis, eta = np.eye(size)[:, b != 0] if basis is None else basis, fit.predict(which="linear").to_numpy()
    inverse = basis @ np.linalg.inv(basis.T @ (H + w.sum() * bend) @ basis) @ basis.T
    df = fit.nobs - fit.df_resid
    score, h = model.score(case.y, eta), model.curvature(eta)
    U = (w * score)[:, None] * Z
    shrunk = U / (1 - w * h * np.einsum("ij,jk,ik->i", Z, inverse, Z))[:, None]
    sums = np.array([U[cluster::7].sum(axis=0) for cluster in range(7)])
    V = {
        "nonrobust": H * (w @ (score**2 / h) / (n - df) if fit.use_t else 1),
        "HC0": U.T @ U,
        "HC1": U.T @ U * n / (n - df),
        "HC3": shrunk.T @ shrunk,
        "cluster": sums.T @ sums * 7 / 6 * (n - 1) / (n - df),
    }[fit.cov_type]
    G = np.eye(size) + (0 if noise is None else w.sum() * fit.lam * noise[:, None] * np.linalg.inv(H))
    to_data_scale = back(case)
    expected = to_data_scale @ inverse @ G @ V @ G.T @ inverse @ to_data_scale.T
    expected[b == 0] = expected[:, b == 0] = np.nan
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(fit.bse, np.sqrt(expected.diagonal()), rtol=1e-6)
    return np.trace(inverse @ H)


def back(case):
    """The matrix that takes standardized coefficients to the data's scale."""
    mean = np.average(case.X, axis=0, weights=case.weights)
    sd = np.sqrt(np.average((case.X - mean) ** 2, axis=0, weights=case.weights))
    matrix = np.diag(np.append(1, 1 / sd))
    matrix[0, 1:] = -mean / sd
    return matrix


def slopes_only(values):
    return np.append(0, values[1:])


@pytest.fixture(params=["gaussian", "probit", "quasipoisson"])
def case(request):
    return oracle.simulate(request.param)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("penalty", ["lasso", "mcp", penreg.AdaptiveLasso("cr")])
def test_a_penalty_without_curvature(case, penalty, cov_type):
    check(case, fit_with(case, penalty, cov_type), 0)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("shape", [(80, 8), (20, 30), (20, 150)])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_ridge_for_any_shape(family, shape, cov_type):
    case, factors = oracle.simulate(family, *shape), np.linspace(0, 2, shape[1])
    check(case, fit_with(case, "ridge", cov_type, 3, penalty_factor=factors), 3 * np.diag(np.append(0, factors)))


def test_the_elastic_net(case):
    fit = fit_with(case, penreg.ElasticNet(0.7, rescale=False), "HC1")
    assert check(case, fit, 0.3 * LAM * np.diag(slopes_only(np.ones(9)))) == pytest.approx(fit.df_model + 1)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize("orthonormalize", [True, False])
def test_groups(case, orthonormalize, cov_type):
    groups = np.arange(8) % 3
    fit = fit_with(case, penreg.GroupLasso(groups, orthonormalize=orthonormalize), cov_type)
    (Z, b, _), bend = oracle.standardized(case, fit), np.zeros((9, 9))
    for js in (1 + np.flatnonzero(groups == group) for group in range(3)):
        gram = np.cov(Z[:, js].T, aweights=case.weights, ddof=0) if orthonormalize else np.eye(len(js))
        if norm := np.sqrt(b[js] @ gram @ b[js]):
            pull = gram @ b[js] / norm
            bend[np.ix_(js, js)] = LAM * np.sqrt(len(js)) * (gram - np.outer(pull, pull)) / norm
    assert check(case, fit, bend) == pytest.approx(fit.df_model + 1)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_l1linf_collapses_the_tied_coefficients(case, cov_type):
    fit = fit_with(case, penreg.L1Linf(0.1), cov_type, 0.6)
    b = oracle.standardized(case, fit)[1]
    tied = np.isclose(np.abs(slopes_only(b)), np.abs(b[1:]).max())
    basis = np.column_stack([np.eye(9)[:, (b != 0) & ~tied], np.sign(b) * tied])
    assert tied.sum() > 1
    assert check(case, fit, 0, basis=basis) == pytest.approx(fit.df_model + 1)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("power", [1, 2])
def test_the_noise_of_adaptive_weights(case, power, cov_type):
    fit = fit_with(case, penreg.AdaptiveLasso(power=power), cov_type, 0.005)
    b, first = (oracle.standardized(case, one)[1] for one in (fit, case.fit("none")))
    check(case, fit, 0, slopes_only(power * np.sign(b * first) / np.abs(first) ** (power + 1)))


@pytest.mark.parametrize("penalty", ["lasso", "alasso", penreg.SCAD(rescale=False)])
def test_the_local_quadratic_approximation(case, penalty):
    fit = fit_with(case, penalty, "nonrobust", sandwich="lqa")
    size, first = (np.abs(oracle.standardized(case, one)[1]) for one in (fit, case.fit("none")))
    size[size == 0] = np.inf
    slope = {"lasso": LAM, "alasso": LAM / first}.get(penalty, np.clip((3.7 * LAM - size) / 2.7, 0, LAM))
    check(case, fit, np.diag(slopes_only(slope / size)), slopes_only(size**-2) if penalty == "alasso" else None)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
@pytest.mark.parametrize("family", ["cox", "multinomial"])
def test_wide_ridge_with_coupled_rows_agrees_with_the_direct_inverse(family, cov_type):
    case = oracle.simulate(family, 20, 60)
    # Rows of weight 0 change nothing, except that there are no longer more columns than rows.
    rows = np.arange(63) % 20
    offset = None if case.offset is None else case.offset[rows]
    padded = oracle.Case(family, case.X[rows], case.y[rows], case.weights[rows] * (np.arange(63) < 20), offset)
    wide, direct = (fit_with(one, "ridge", cov_type, 2) for one in (case, padded))
    np.testing.assert_allclose(wide.bse, direct.bse, rtol=1e-6)
    assert wide.df_model == pytest.approx(direct.df_model)


def test_the_hinge_has_none():
    case = oracle.simulate("binomial")
    fit = penreg.glm_fit(case.X, case.y, "hinge", lam=LAM)
    assert fit.bse.isna().all()
    assert "bootstrap()" in str(fit.summary())


@pytest.mark.parametrize(("penalty", "bend"), [("lasso", 0), ("ridge", 0.01)])
def test_several_classes_use_the_pseudo_inverse(penalty, bend):
    case = oracle.simulate("multinomial")
    fit = case.fit(penalty, lam=0.01)
    Z, mu = np.column_stack([np.ones(80), case.X]) @ back(case), fit.fittedvalues.to_numpy()
    rows = zip(case.weights, mu, Z, strict=True)
    H = sum(w * np.kron(np.diag(m) - np.outer(m, m), np.outer(z, z)) for w, m, z in rows)
    active = fit.params.to_numpy().T.ravel() != 0
    J = H + case.weights.sum() * bend * np.diag(np.tile(slopes_only(np.ones(9)), 3))
    inverse = np.linalg.pinv(J * np.outer(active, active), 1e-12)
    expected = np.sqrt(np.abs(np.diag(inverse @ H @ inverse))).reshape(3, 9) * back(case).diagonal()
    np.testing.assert_allclose(fit.bse[1:].fillna(0), expected.T[1:], rtol=1e-6, atol=1e-9)
