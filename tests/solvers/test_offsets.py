"""Offsets in the elastic net, and in rows that take no part."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg
from penreg.families import Curvature, Family

DIABETES = penreg.datasets.load("diabetes")


def test_the_elastic_net_with_an_offset_is_glmnets():
    """glmnet(cbind(bmi, bp), y, offset = 3 * age, alpha = 0.5, lambda = 5)."""
    fit = penreg.glm("y ~ bmi + bp + offset(3 * age)", DIABETES, penalty="enet", lam=5)
    assert_allclose(fit.params, [-223.1221525081, 7.3056645300, 0.3910176309], rtol=1e-7)


@pytest.mark.parametrize("family", ["lad", "huber"])
def test_an_offset_is_taken_from_the_response(family):
    formulas = "y ~ bmi + bp + offset(30 * age)", "I(y - 30 * age) ~ bmi + bp"
    assert_allclose(
        *(penreg.glm(formula, DIABETES, family, "enet", lam=0.05).params for formula in formulas), rtol=1e-6
    )


def exposures():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=50), "years": np.r_[0, 0, rng.uniform(0.5, 2, 48)]})
    return data.assign(y=rng.poisson(data["years"] * np.exp(data["x"])), w=1.0 * (data["years"] > 0))


@pytest.mark.parametrize(
    "options", [{"penalty": "none", "cov_type": "HC3"}, {"select": "cv"}, {"select": penreg.GDF(3)}]
)
def test_a_row_of_weight_zero_may_have_no_exposure(options):
    data, formula = exposures(), "y ~ x + offset(log(years))"
    fit, rest = (
        penreg.glm(formula, rows, "quasipoisson", weights="w", n_lam=8, **options) for rows in (data, data[2:])
    )
    assert_allclose([fit.params, fit.bse], [rest.params, rest.bse])
    assert_allclose(fit.path.table["criterion"], rest.path.table["criterion"])
    for means in (fit.fittedvalues, fit.predict(data)):
        assert_allclose(means, [0, 0, *rest.fittedvalues])
    for residuals in (fit.resid_response, fit.resid_pearson, fit.resid_deviance):
        assert not residuals[:2].any()


def test_a_row_that_is_fitted_may_not():
    with pytest.raises(ValueError, match=r"offset\(log\(years\)\) is infinite \(-inf\) in row 0"):
        penreg.glm("y ~ x + offset(log(years))", exposures(), "poisson")


@pytest.mark.filterwarnings("ignore:The offset looks like an exposure")
@pytest.mark.parametrize(("size", "partitions"), [(40, 0), (40, 2), (300, 0)])
def test_a_start_far_from_the_fit_excuses_no_violation(size, partitions):
    """A column absorbs the offset, so the deviance is that of the model without it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "u": rng.uniform(1, 2, 200), "y": rng.poisson(5, 200)})
    expected = penreg.glm("y ~ 0 + u + x", data, "poisson", "none")
    data = dd.from_pandas(data, partitions) if partitions else data
    fit = penreg.glm(f"y ~ 0 + u + x + offset({size} * u)", data, "poisson", "none")
    assert fit.converged
    assert_allclose(fit.params, expected.params - [size, 0], atol=1e-7)


@pytest.mark.filterwarnings("ignore:The offset looks like an exposure")
def test_scores_that_overflow_are_not_called_converged():
    data = pd.DataFrame({"u": np.linspace(1, 2, 20), "y": np.arange(20)})
    with pytest.warns(penreg.ConvergenceWarning):
        assert not penreg.glm("y ~ 0 + u + offset(300 * u)", data, "poisson", lam=1e-4).converged


@pytest.mark.parametrize("mean", [40, 1000])
def test_a_bare_family_starts_where_its_loss_is_sane(mean):
    class Counts(Family):
        name = "counts"

        def losses(self, y, eta):
            return np.exp(eta) - y * eta + y * np.log(y) - y

        def derivatives(self, y, eta):
            return np.exp(eta) - y

        def curvature(self, y, weights, eta):
            return Curvature(weights * np.exp(eta))

    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1))
    y = rng.poisson(mean * np.exp(0.3 * x[:, 0]))
    assert_allclose(*(penreg.glm_fit(x, y, family, "none").params for family in (Counts(), "poisson")))
