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


def test_debiasing_steps_to_the_unpenalized_fit(data):
    plain, lasso = (penreg.glm("level ~ a + b + g", data, "ordinal", lam=lam) for lam in (0, 0.01))
    assert_allclose([lasso.debiased().params, lasso.debiased().bse], [plain.params, plain.bse], atol=5e-3)


def test_debiasing_wide_data_of_two_levels_is_as_for_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 40))
    y = X[:, 0] + rng.logistic(size=60) > 0
    ordinal, logistic = (penreg.glm_fit(X, y, name, lam=0.1).debiased() for name in ("ordinal", "binomial"))
    assert_allclose([ordinal.params[:-1], ordinal.bse[:-1]], [logistic.params[1:], logistic.bse[1:]], atol=0.02)


def test_the_line_through_the_residuals_counts_each_copy_of_a_row(data):
    pytest.importorskip("matplotlib")
    table = data.groupby(["g", "w", "level"]).size().rename("n").reset_index()
    fits = (
        penreg.glm("level ~ g + w", rows, "ordinal", "none", freq_weights=n) for rows, n in [(table, "n"), (data, None)]
    )
    counted, listed = (fit.plot("residuals").lines[-1].get_ydata()[[0, -1]] for fit in fits)
    assert_allclose(counted, listed, atol=0.02)
