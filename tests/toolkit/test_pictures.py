import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import penreg


@pytest.fixture(autouse=True)
def closed():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def test_diagnostics_draw_the_influence(data):
    fit = penreg.glm("y ~ x + z + g", data, penalty="none", weights="w")
    frame = fit.get_influence().summary_frame()
    _, quantiles, _, levers = fit.plot("diagnostics", pyplot.subplots(2, 2)[1])
    assert_allclose(levers.collections[0].get_offsets(), frame[["hat_diag", "standard_resid"]])
    normal = stats.norm.ppf((np.arange(len(frame)) + 0.5) / len(frame))
    assert_allclose(quantiles.collections[0].get_offsets().T, [normal, np.sort(frame["standard_resid"])], atol=1e-12)
    with pytest.raises(ValueError, match="4 axes"):
        fit.plot("diagnostics", pyplot.subplots()[1])


def test_effects_are_predictions_at_the_mean_and_the_mode(data):
    fit = penreg.glm("k ~ poly(x, 2) * g + hits", data, "poisson", lam=0.001, exposure="e")
    axes = fit.plot("effects")
    assert [ax.get_xlabel() for ax in axes] == ["x", "g", "hits"]
    x, y = axes[0].lines[0].get_xydata().T
    rows = {"x": x, "g": data.g.mode()[0], "hits": data.hits.mean(), "e": stats.gmean(data.e)}
    frame = fit.get_prediction(rows).summary_frame()
    assert_allclose(y, frame["mean"])
    assert_allclose(axes[0].collections[0].get_paths()[0].vertices[:, 1].max(), frame["mean_ci_upper"].max())


def test_effects_of_500_columns_are_the_leading_ones():
    X = np.random.default_rng(0).normal(size=(200, 500))
    axes = penreg.glm_fit(X, 5 * X[:, 7] + X[:, 100:130].sum(axis=1), penalty="ridge", lam=1).plot("effects")
    assert len(axes) == 16 and "x8" in [ax.get_xlabel() for ax in axes]


def test_survival_has_a_line_for_each_stratum_at_the_means(data):
    fit = penreg.glm("Surv(stop, event) ~ x + strata(s)", data, "cox", "none")
    times, curve = fit.plot("survival").lines[1].get_xydata().T
    assert_allclose(curve, fit.predict({"x": data.x.mean(), "s": "v"}, "survival", times=times).iloc[0])


def test_the_roc_curve_has_scikit_learns_area(data):
    fit = penreg.glm("b ~ g + hits", data[:50], "binomial", "none", weights="e")
    x, y = fit.plot("roc", data=data[50:]).lines[1].get_xydata().T
    assert_allclose(
        np.diff(x) @ (y[1:] + y[:-1]) / 2, roc_auc_score(data.b[50:], fit.predict(data[50:]), sample_weight=data.e[50:])
    )
    with pytest.raises(ValueError, match="data goes with"):
        fit.plot("coef", data=data)
