"""`bootstrap()`, against plain refits of the same rows and against the sandwich."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse

import penreg
from penreg.families.domain import Domain
from penreg.inference.bootstrap import resample
from penreg.sample import Sample
from penreg.selection.folds import random_folds


def data(n=80, p=5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, 1.5 * X[:, 0] + 0.25 * X[:, 1] + rng.normal(size=n)


def numbered(n, weights=None, cluster=None):
    """A sample whose response is the row's number."""
    return Sample(np.zeros((n, 1)), np.arange(float(n)), np.ones(n) if weights is None else weights, None, cluster)


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "alasso"},
        {"penalty": penreg.AdaptiveLasso("lasso"), "n_lam": 20},
        {"penalty": penreg.ElasticNet([0.3, 1]), "select": penreg.CV(4), "n_lam": 15},
        {"family": "lad", "lam": 0.1},
    ],
)
def test_a_draw_repeats_weights_tuning_and_selection(options):
    X, y = data()
    result = penreg.glm_fit(X, y, **options).bootstrap(3, seed=5)
    for number in range(3):
        rows = resample(numbered(80), np.random.default_rng([5, number, 1])).y.astype(int)
        fit = penreg.glm_fit(X[rows], y[rows], cluster=rows, **options)
        np.testing.assert_allclose(result.draws.iloc[number], fit.params, atol=1e-8)
        assert result.lams[number] == pytest.approx(fit.lam)


def test_errors_agree_with_the_sandwich_and_clusters_widen_them():
    X, y = data(240, 2)
    cluster = np.arange(240) // 4
    y = y + 2 * np.random.default_rng(1).normal(size=60)[cluster]
    model = sm.OLS(y, sm.add_constant(X))
    by_row, by_cluster = (penreg.glm_fit(X, y, penalty="none", cluster=c).bootstrap(400) for c in (None, cluster))
    np.testing.assert_allclose(by_row.bse, model.fit(cov_type="HC0").bse, rtol=0.12)
    np.testing.assert_allclose(
        by_cluster.bse, model.fit(cov_type="cluster", cov_kwds={"groups": cluster}).bse, rtol=0.12
    )
    assert by_cluster.bse.iloc[0] > 1.5 * by_row.bse.iloc[0]


def test_clusters_are_drawn_whole_and_rows_without_weight_never():
    cluster, weights = np.arange(60) % 12, 1.0 * (np.arange(60) < 48)
    rows = resample(numbered(60, weights, cluster), np.random.default_rng(0)).y.astype(int)
    copies = np.bincount(rows, minlength=60).reshape(5, 12)
    assert (copies[:4] == copies[0]).all()
    assert (copies[0].sum(), copies[4].sum()) == (12, 0)


def test_copies_of_a_row_share_a_fold():
    drawn = resample(numbered(100), np.random.default_rng(0))
    held_out = [set(drawn.y[fold.test]) for fold in random_folds(drawn, Domain(), 10, 0)]
    assert sum(map(len, held_out)) == len(set(drawn.y)) < 100


def test_statistics_are_those_of_the_draws():
    fit = penreg.glm_fit(*data(), penalty="alasso")
    result = fit.bootstrap(60)
    draws = result.draws
    pd.testing.assert_series_equal(result.params, fit.params)
    np.testing.assert_allclose(result.bse, draws.std())
    np.testing.assert_allclose(result.conf_int(0.2), draws.quantile([0.1, 0.9]).T)
    np.testing.assert_allclose(result.selection_frequency, (draws != 0).mean())
    assert result.selection_frequency.iloc[1] == 1 > 0.5 > result.selection_frequency.iloc[3:].mean()
    assert result.pvalues.iloc[1] == pytest.approx(2 / 61)
    assert list(result.summary_frame()) == ["coef", "std err", "selected", "[0.025", "0.975]"]
    assert "100%" in str(result.summary())
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    bars = np.array(result.plot(ax).collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(bars, result.conf_int().iloc[1:] * data()[0].std(axis=0)[:, None])


def test_the_seed_decides_and_workers_and_storage_do_not():
    X, y = data()
    fit = penreg.glm_fit(X, y, select=penreg.GDF(3), n_lam=10, seed=3)
    draws = fit.bootstrap(6).draws
    joblib = pytest.importorskip("joblib")
    with joblib.parallel_config("loky"):
        assert draws.equals(fit.bootstrap(6, seed=3, n_jobs=2).draws)
    assert not draws.equals(fit.bootstrap(6, seed=4).draws)
    stored = penreg.glm_fit(sparse.csr_array(X), y, select=penreg.GDF(3), n_lam=10, seed=3)
    np.testing.assert_allclose(stored.bootstrap(6).draws, draws, atol=1e-7)


def test_a_given_lam_is_kept_and_a_refit_is_repeated():
    fit = penreg.glm_fit(*data()).at(0.5)
    shrunk, refitted = fit.bootstrap(10), fit.refit().bootstrap(10)
    assert (shrunk.lams == 0.5).all()
    assert (refitted.draws.iloc[:, 1] > shrunk.draws.iloc[:, 1] + 0.2).all()


@pytest.mark.parametrize("family", ["binomial", "hinge", "multinomial", "cox", "poisson"])
def test_a_draw_that_lacks_a_class_or_any_event_is_left_out_and_reported(family):
    X, rare = data(30, 3)[0], 1 * (np.arange(30) < 2)
    y = {"multinomial": np.where(rare, 2, np.arange(30) % 2), "cox": np.column_stack([np.arange(1, 31), rare])}
    fit = penreg.glm_fit(X, y.get(family, rare), family, lam=0.05)
    lacking = sum(resample(numbered(30), np.random.default_rng([0, at, 1])).y.min() >= 2 for at in range(30))
    with pytest.warns(penreg.ConvergenceWarning, match=f"{lacking} of 30 draws lacked"):
        result = fit.bootstrap(30)
    assert len(result.draws) == 30 - lacking < 30
    assert "left out" in str(result.summary())


def test_a_rare_level_is_missing_from_some_draws_and_not_zero():
    X, y = data(40, 2)
    X[:, 1] = np.arange(40) == 0
    with pytest.warns(penreg.ConvergenceWarning, match="could not estimate"):
        result = penreg.glm_fit(X, y + 20 * X[:, 1], penalty="none").bootstrap(30)
    assert result.draws.isna().any().tolist() == [False, False, True]
    assert result.conf_int().iloc[2, 0] > 15


def test_separation_in_a_draw_is_reported():
    x = np.arange(20.0)
    fit = penreg.glm_fit(x[:, None], (x > 9) ^ np.isin(x, [8, 11]), "binomial", "none")
    with pytest.warns(penreg.ConvergenceWarning, match="no finite solution"):
        assert len(fit.bootstrap(30).draws) == 30


def test_failed_draws_are_counted_with_their_cause():
    X, y = data(40, 2)
    fit = penreg.glm_fit(X, y, select="cv", cluster=np.arange(40) % 2, n_lam=5)
    with pytest.warns(penreg.ConvergenceWarning, match="draws failed.*at least two rows or clusters"):
        assert 2 <= len(fit.bootstrap(20).draws) < 20


@pytest.mark.parametrize("arguments", [{"draws": 1}, {"draws": 2.5}, {"seed": -1}, {"n_jobs": 0}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        penreg.glm_fit(*data(), lam=0.1).bootstrap(**arguments)
