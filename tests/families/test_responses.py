import numpy as np
import pytest
from numpy.testing import assert_allclose

import penreg

FORMULA = "cbind(y1, y2) ~ a + b + g"


def test_it_is_lm(data, answers):
    fit = penreg.glm(FORMULA, data, penalty="none", weights="w")
    assert fit.nobs == len(data.dropna())
    assert_allclose([*np.ravel(fit.params.T), *np.ravel(fit.bse.T), *fit.rsquared], answers["responses"], rtol=1e-8)


@pytest.mark.parametrize(("name", "penalty"), [("group", penreg.GroupLasso(range(4))), ("ridge", "ridge")])
def test_it_is_glmnets_mgaussian(data, answers, name, penalty):
    fit = penreg.glm(FORMULA, data, penalty=penalty, weights="w", lam=0.2)
    assert_allclose(np.ravel(fit.params.T), answers[name], rtol=1e-7)


@pytest.mark.parametrize("penalty", ["lasso", "enet", "mcp", penreg.RelaxedLasso(0.3)], ids=str)
def test_separable_penalties_fit_each_response_alone(data, penalty):
    fit = penreg.glm(FORMULA, data, penalty=penalty, lam=0.15)
    for name in ("y1", "y2"):
        alone = penreg.glm(f"{name} ~ a + b + g", data.dropna(), penalty=penalty, lam=0.15)
        assert_allclose(fit.params[name], alone.params, rtol=1e-7)


def test_the_relaxed_lasso_of_one_response_is_glmnets(data, answers):
    fit = penreg.glm("y1 ~ a + b + g", data.dropna(), penalty=penreg.RelaxedLasso(0.25), weights="w", lam=0.15)
    assert_allclose(fit.params, answers["relaxed"], rtol=1e-6)
