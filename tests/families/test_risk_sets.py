"""Cox's sums keep their digits, however far the risks of different times lie apart."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import penreg


@pytest.fixture(scope="module")
def periods():
    """Rows that are at risk within one period each, with ties, strata and weights."""
    rng, n = np.random.default_rng(0), 400
    period, x, z = rng.integers(0, 23, n), rng.normal(size=n), rng.normal(size=n)
    wait = np.ceil(5 * rng.exponential(np.exp(-x))) / 5
    columns = {"start": period, "stop": period + wait.clip(max=1), "event": wait <= 1, "x": x, "z": z}
    return pd.DataFrame(columns | {"site": rng.integers(0, 2, n), "w": rng.integers(0, 4, n)})


@pytest.mark.parametrize("trend", [0.7, 3, -3, 1000])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_trend_in_time_cancels_within_each_risk_set(periods, ties, trend):
    def fit(data):
        formula = "Surv(start, stop, event) ~ x + z + strata(site)"
        return penreg.glm(formula, data, penreg.Cox(ties), "none", weights="w", cov_type="HC0")

    plain, trending = fit(periods), fit(periods.assign(x=periods["x"] + trend * periods["start"]))
    assert trending.converged
    np.testing.assert_allclose(trending.params, plain.params, rtol=1e-6)
    np.testing.assert_allclose(trending.bse, plain.bse, rtol=1e-6)
    np.testing.assert_allclose(trending.resid_response, plain.resid_response, atol=1e-6)
    assert trending.llf == pytest.approx(plain.llf, rel=1e-10)


@pytest.mark.parametrize("is_late", [False, True])
def test_times_in_the_order_of_a_column(is_late):
    rng, n = np.random.default_rng(0), 100
    X = rng.normal(size=(n, 2))
    stop = np.argsort(np.argsort(-X[:, 0])) + 1.0
    start = 0.9 * stop * rng.random(n) * is_late
    y = np.column_stack([start, stop, np.ones(n)])
    with pytest.warns(penreg.ConvergenceWarning, match="no finite solution"):
        penreg.glm_fit(X, y, "cox", "none")
    fit = penreg.glm_fit(X, y, "cox", lam=1e-4)
    eta, sees = X @ fit.params, (start < stop[:, None]) & (stop[:, None] <= stop)
    assert np.ptp(eta) > 700
    log_totals = logsumexp(np.where(sees, eta, -np.inf), axis=1)
    gradient = (np.exp(np.where(sees, eta - log_totals[:, None], -np.inf)) @ X - X).mean(axis=0)
    assert fit.llf == pytest.approx((eta - log_totals).sum(), rel=1e-9)
    assert gradient[0] / X[:, 0].std() == pytest.approx(-1e-4, rel=1e-6)
