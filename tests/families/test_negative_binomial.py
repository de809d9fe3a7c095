import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import penreg


def test_it_is_glm_nb(data, answers):
    fit = penreg.glm("count ~ a + b + g", data, "negative_binomial", "none", weights="w", offset="o")
    found = [*fit.params, *fit.bse, fit.family.theta, fit.llf, fit.aic, fit.deviance, fit.null_deviance]
    assert_allclose(found, answers["theta"], rtol=1e-6)
    smaller = fit.update(". ~ . - g")
    assert_allclose([2 * (fit.llf - smaller.llf), *fit.drop1()["deviance"]], answers["theta_tests"], rtol=1e-6)


def test_another_link(data, answers):
    fit = penreg.glm("I(count + 1) ~ a + b", data, penreg.NegativeBinomial(link="sqrt"), "none")
    assert_allclose([*fit.params, fit.family.theta], answers["theta_sqrt"], rtol=1e-5)


def test_counts_without_overdispersion_give_poissons_fit(data):
    data = data.assign(count=np.random.default_rng(0).binomial(4, 0.5 + 0.1 * np.tanh(data.a)))
    fit, poisson = (penreg.glm("count ~ a + g", data, family, lam=0.02) for family in ("negative_binomial", "poisson"))
    assert fit.family.theta == np.inf and "theta is infinite" in str(fit.summary())
    assert_allclose([*fit.params, fit.llf], [*poisson.params, poisson.llf], rtol=1e-8)


@pytest.mark.parametrize(("theta", "mean"), [(0.02, 5), (1, 0.05), (3, 1e5), (300, 400)])
def test_theta_of_any_size(theta, mean):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(600, 2))
    y = rng.poisson(mean * np.exp(0.3 * x[:, 0]) * rng.gamma(theta, 1 / theta, 600))
    fit = penreg.glm_fit(x, y, "negative_binomial", "none")
    mu, found = fit.fittedvalues.to_numpy(), fit.family.theta
    lower, best, higher = (stats.nbinom.logpmf(y, t, t / (t + mu)).sum() for t in found * np.array([0.999, 1, 1.001]))
    assert lower < best > higher and np.isclose(fit.llf, best, rtol=1e-9)


def test_theta_is_found_after_means_that_were_far_off():
    case = oracle.simulate("theta", weighted=False, offset=False)
    y, share = case.y, case.weights / len(case.y)
    loss = penreg.NegativeBinomial().suited(y).compiled(y, share)
    for far in (40, -40, 300, 0):
        loss(np.full(len(y), float(far)))
        loss(np.log(mu := (y + y.mean()) / 2 * np.exp(case.X[:, 0] / case.X[:, 0].std() / 3)))
        assert np.isclose(1 / loss.alpha, oracle.best_theta(y, share, mu), rtol=1e-7)


def test_cross_validation_scores_the_likelihood_at_each_folds_theta(data):
    data, lams = data.dropna(), [0.3, 0.02]
    folds = np.arange(len(data)) % 3
    fit = penreg.glm("count ~ a + b + g", data, "negative_binomial", lam=lams, select=penreg.CV(folds))
    expected = np.zeros(2)
    for fold, at in np.ndindex(3, 2):
        own, held = penreg.glm(fit.formula, data[folds != fold], "negative_binomial", lam=lams[at]), data[folds == fold]
        theta = own.family.theta
        expected[at] -= 2 * stats.nbinom.logpmf(held["count"], theta, theta / (theta + own.predict(held))).sum()
    assert_allclose(fit.path.table["criterion"], expected / len(data), rtol=1e-5)
