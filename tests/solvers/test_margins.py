"""The hinges of several classes, and ψ-learning, against HiGHS."""

import numpy as np
import oracle
import programs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import penreg

K = 4


def classes(shape, seed, has_ties):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=shape) * rng.lognormal(size=shape[1]) + 1
    X = np.round(X / X.std(axis=0)) if has_ties else X
    y = np.digitize(X[:, 0] / X[:, 0].std() + 0.5 * rng.normal(size=len(X)), [0, 0.7, 1.5])
    y[: 2 * K] = [*range(K)] * 2
    weights = np.ones(len(y)) if has_ties else rng.uniform(0.3, 2, len(y))
    share = weights / weights.sum()
    return X, y, share, np.sqrt(share @ (X - share @ X) ** 2)


def margins(X, y, share, family):
    """A row for each margin, on the coefficients of the centred columns class by class, and its weight."""
    Z, (rows, others), eye = (
        np.column_stack([np.ones(len(y)), X - share @ X]),
        np.nonzero(y[:, None] != range(K)),
        np.eye(K),
    )
    signs = eye[others] - (family == "hinge") * eye[y[rows]]
    return (signs[:, :, None] * Z[rows, None]).reshape(len(rows), -1), share[rows]


def centred(params, X, share):
    return np.vstack([params[0] + share @ X @ params[1:], params[1:]]).T


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(
    family=st.sampled_from(["hinge", "hinge_llw"]),
    ratio=st.sampled_from([None, 1.0, 0.4, 0.05, 0.0]),
    shape=st.sampled_from([(40, 4), (16, 20)]),
    seed=st.integers(0, 1000),
    has_ties=st.booleans(),
)
def test_the_lasso_and_fused_classes_reach_the_minimum(family, ratio, shape, seed, has_ties):
    X, y, share, sd = classes(shape, seed, has_ties)
    penalty, ratio = ("lasso", 1.0) if ratio is None else (penreg.FusedClasses(ratio), ratio)
    fit = penreg.glm_fit(X, y, family, penalty, weights=share * len(y), select="none", n_lam=4, lam_min_ratio=0.02)
    assert fit.converged
    (rows, weights), sizes = margins(X, y, share, family), np.append(1, sd)
    steps, ceilings = (
        np.kron(np.diff(np.eye(K), axis=0), np.diag(sizes)),
        np.kron(np.eye(K - 1), np.ones((len(sizes), 1))),
    )
    constraints = {"A_ub": np.block([[steps, -ceilings], [-steps, -ceilings]])}
    if family == "hinge_llw":
        constraints["A_eq"] = np.pad(np.tile(np.eye(len(sizes)), K), [(0, 0), (0, K - 1)])
    kinks = np.vstack([np.pad(rows, [(0, 0), (0, K - 1)]), np.eye(rows.shape[1] + K - 1)])
    l1, targets = (
        np.append(ratio * np.tile(np.append(0, sd), K), [1 - ratio] * (K - 1)),
        -1.0 * (np.arange(len(kinks)) < len(rows)),
    )
    for lam, params in zip(fit.path.lam, oracle.path_params(fit), strict=True):
        b = centred(params, X, share)
        heights = np.abs(np.diff(b * sizes, axis=0)).max(axis=1)
        objective = weights @ np.maximum(1 + rows @ b.ravel(), 0) + lam * l1 @ np.abs(np.append(b, heights))
        least = programs.least_kinks(
            kinks, targets, np.append(0 * weights, lam * l1), np.append(weights, lam * l1), **constraints
        )
        assert objective == pytest.approx(least, rel=1e-7)
        assert_allclose(params[: 1 if family == "hinge" else None].sum(axis=1), 0, atol=1e-9)
        gaps = np.append(np.abs(params[1:]), np.abs(np.diff(params, axis=1)).max(axis=0) * (ratio < 1))
        assert not ((gaps > 0) & (gaps < 1e-10)).any()


@pytest.mark.parametrize("family", ["hinge", "hinge_llw"])
@pytest.mark.parametrize("shape", [(14, 3), (9, 12)])
def test_ridge_reaches_the_minimum(family, shape):
    X, y, share, sd = classes(shape, 0, False)
    fit = penreg.glm_fit(X, y, family, "ridge", weights=share * len(y), lam=0.1)
    (rows, weights), firmness = margins(X, y, share, family), 0.1 * np.tile(np.append(0, sd**2), K)
    size, sums = len(firmness), np.tile(np.eye(shape[1] + 1), K)[: 1 if family == "hinge" else None]
    least = minimize(
        lambda x: firmness @ x[:size] ** 2 / 2 + weights @ x[size:],
        np.append(0 * firmness, np.ones(len(rows))),
        jac=lambda x: np.append(firmness * x[:size], weights),
        bounds=[(None, None)] * size + [(0, None)] * len(rows),
        constraints=[
            {"type": "ineq", "fun": lambda x: x[size:] - 1 - rows @ x[:size]},
            {"type": "eq", "fun": lambda x: sums @ x[:size]},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
        method="SLSQP",
    )
    b = centred(fit.params.to_numpy(), X, share).ravel()
    assert firmness @ b**2 / 2 + weights @ np.maximum(1 + rows @ b, 0) == pytest.approx(least.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shape", [(80, 5), (40, 60)])
def test_psi_is_the_hinge_of_the_rows_that_it_gets_right_and_no_worse_than_its_start(seed, shape):
    case = oracle.simulate("binomial", *shape, seed)
    X, y, share = case.X, case.y, case.weights / case.weights.sum()
    options = {"weights": case.weights, "offset": case.offset, "select": "none", "n_lam": 5, "lam_min_ratio": 0.1}
    psi, hinge = (penreg.glm_fit(X, y, family, **options) for family in ("psi", "hinge"))
    assert psi.converged and (psi.path.lam == hinge.path.lam).all()
    Z, l1, signs = np.column_stack([np.ones(len(y)), X]), np.sqrt(share @ (X - share @ X) ** 2), 2 * y - 1
    for lam, own, start in zip(psi.path.lam, psi.path.params.to_numpy(), hinge.path.params.to_numpy(), strict=True):
        margin, before = (signs * (Z @ b + case.offset) for b in (own, start))
        penalty, right = lam * l1 @ np.abs(own[1:]), share * (margin >= 0)
        assert (
            share @ (1 - margin).clip(0, 1) + penalty
            <= share @ (1 - before).clip(0, 1) + lam * l1 @ np.abs(start[1:]) + 1e-12
        )
        sides = (np.append(right * side, lam * l1) for side in (y, 1 - y))
        least = programs.least_kinks(
            np.vstack([Z, np.eye(Z.shape[1])[1:]]), np.append(signs - case.offset, 0 * l1), *sides
        )
        assert right @ (1 - margin).clip(0) + penalty == pytest.approx(least, rel=1e-7, abs=1e-12)
