"""Penalties on differences, against other solvers."""

import numpy as np
import oracle
import programs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import null_space

import penreg

SEEDED = {"derandomize": True, "deadline": None, "database": None}
DESIGNS = {"kind": st.sampled_from(programs.KINDS), "seed": st.integers(0, 1000), "has_ties": st.booleans()}


def problem(family, shape, kind, seed, has_ties):
    """With ties, the columns and the response take few values, and two columns are the same."""
    case = oracle.simulate(family, *shape, seed, weighted=not has_ties, offset=False)
    if has_ties:
        case.X = np.round(case.X / case.X.std(axis=0))
        case.X[:, 3], case.y = case.X[:, 2], np.round(case.y) if family == "gaussian" else case.y
    D, share = programs.some_rows(kind, shape[1], np.random.default_rng(seed)), case.weights / case.weights.sum()
    sd = np.sqrt(share @ (case.X - share @ case.X) ** 2)
    return case, penreg.GeneralizedLasso(sparse.csr_array(D)), programs.weighed(D, sd), share, sd


def check_ties_are_exact(A, slopes):
    is_edge = ((A != 0).sum(axis=1) == 1) | (((A != 0).sum(axis=1) == 2) & (A.sum(axis=1) == 0))
    gaps = np.abs(np.sign(A[is_edge]) @ slopes)
    assert not ((gaps > 0) & (gaps < 1e-10 * np.abs(slopes).max())).any()


@settings(max_examples=60, **SEEDED)
@given(shape=st.sampled_from([(60, 12), (15, 30)]), **DESIGNS)
def test_least_squares_reaches_clarabels_minimum(shape, kind, seed, has_ties):
    case, penalty, A, share, _ = problem("gaussian", shape, kind, seed, has_ties)
    fit = case.fit(penalty, select="none", n_lam=5, lam_min_ratio=0.01)
    assert fit.converged
    for (lam, params), df in zip(fit.path.params.iterrows(), fit.path.table["df"], strict=True):
        intercept, slopes = params.iloc[0], params.to_numpy()[1:]
        objective = share @ (case.y - intercept - case.X @ slopes) ** 2 / 2 + lam * np.abs(A @ slopes).sum()
        assert objective == pytest.approx(programs.least_squares(case.X, case.y, share, lam * A), rel=1e-7)
        check_ties_are_exact(A, slopes)
        is_zero = np.abs(A @ slopes) <= 1e-10 * np.abs(slopes).max()
        assert df == 1 + null_space(A * is_zero[:, None], 1e-10).shape[1]
    at_first, below = (np.abs(A @ fit.at(fit.path.lam[0] * part).params[1:]).sum() for part in (1, 0.999))
    assert at_first < 1e-4 * below


@settings(max_examples=60, **SEEDED)
@given(
    family=st.sampled_from(["binomial", "poisson", "gamma", "cox", "multinomial", "ordinal", "theta", "responses"]),
    shape=st.sampled_from([(90, 10), (40, 50)]),
    **DESIGNS,
)
def test_every_smooth_family_is_optimal(family, shape, kind, seed, has_ties):
    case, penalty, A, _, sd = problem(family, shape if kind != "pairs" else (90, 10), kind, seed, has_ties)
    fit = case.fit(penalty, select="none", n_lam=4, lam_min_ratio=0.1)
    assert fit.converged
    for lam, params in zip(fit.path.lam, oracle.path_params(fit), strict=True):
        at = oracle.gradients(case, params)
        for b, gradient in zip(at.b.T, at.gradient.T, strict=True):
            assert max(programs.imbalance(gradient, lam * A / sd, b), at.on_intercept) < 2e-5 * at.size


@settings(max_examples=60, **SEEDED)
@given(level=st.sampled_from([0.5, 0.2, None]), shape=st.sampled_from([(50, 10), (15, 24)]), **DESIGNS)
def test_quantiles_and_the_hinge_reach_the_minimum_of_highs(level, shape, kind, seed, has_ties):
    case, penalty, A, share, _ = problem("gaussian" if level else "binomial", shape, kind, seed, has_ties)
    family, y = penreg.Quantile(level) if level else "hinge", case.y
    fit = penreg.glm_fit(case.X, y, family, penalty, weights=case.weights, select="none", n_lam=4, lam_min_ratio=0.02)
    assert fit.converged
    rows = np.block([[np.ones((len(y), 1)), case.X], [np.zeros((len(A), 1)), A]])
    targets = np.append(y if level else 2 * y - 1, np.zeros(len(A)))
    for lam, params in fit.path.params.iterrows():
        above, below = (
            np.append(share * side, np.full(len(A), lam)) for side in ((level, 1 - level) if level else (y, 1 - y))
        )
        gaps = targets - rows @ params
        least = programs.least_kinks(rows, targets, above, below)
        assert np.maximum(above * gaps, -below * gaps).sum() == pytest.approx(least, rel=1e-7, abs=1e-12)
        check_ties_are_exact(A, params.to_numpy()[1:])
    if lam_max := fit.path.lam[0]:
        assert (
            np.abs(A @ fit.path.params.iloc[0, 1:]).sum() < 1e-4 * np.abs(A @ fit.at(0.999 * lam_max).params[1:]).sum()
        )
