import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg


@pytest.mark.parametrize(("link", "method"), [("logit", "logistic"), ("probit", "probit"), ("cloglog", "cloglog")])
def test_it_is_polr(data, answers, link, method):
    fit = penreg.glm("level ~ a + b + g", data, penreg.Ordinal(link), "none", weights="w", offset="o")
    found = [*fit.params, *fit.bse, fit.deviance, fit.aic, *fit.predict().iloc[0]]
    assert_allclose(found, answers[method], rtol=1e-4)  # polr differentiates numerically


def test_two_levels_are_logistic_regression(data):
    ordinal, logistic = (penreg.glm("I(level > 1) ~ a + g", data, name, lam=0.02) for name in ("ordinal", "binomial"))
    assert_allclose(ordinal.params, np.roll(logistic.params, -1) * [1, 1, 1, -1], rtol=1e-8)


def test_a_level_of_one_row_is_missing_from_a_fold(data):
    data = data.assign(level=data.level.mask(data.index == 0, 4))
    fit = penreg.glm("level ~ a + g", data, "ordinal", select="cv", n_lam=10)
    assert fit.converged and "a" in fit.selected and np.isfinite(fit.path.table["criterion"]).all()


def test_doubtful_levels_are_named(data):
    with pytest.warns(penreg.DataWarning, match="no row at the level 7"):
        penreg.glm("level ~ a", data.assign(level=pd.Categorical(data.level, [0, 1, 7, 2, 3])), "ordinal", "none")
    with pytest.warns(penreg.DataWarning, match="alphabetical order"):
        penreg.glm("g ~ a", data, "ordinal", "none")
    with pytest.raises(ValueError, match="at most 200"):
        penreg.glm_fit(np.eye(300, 2), np.arange(300), "ordinal")


def test_separated_levels(data):
    data = data.assign(level=np.digitize(data.a, [-0.5, 0.5]))
    with pytest.warns(penreg.ConvergenceWarning, match="levels are separated"):
        penreg.glm("level ~ a + g", data, "ordinal", "none")
    fit = penreg.glm("level ~ a + g", data, "ordinal", n_lam=10)
    assert fit.converged and "not BIC" in str(fit.summary())
