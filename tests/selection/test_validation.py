"""Cross-validation and validation sets, against loops that fit each fold from its own rows alone."""

import numpy as np
import oracle
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import penreg
from penreg.families.domain import Domain
from penreg.sample import Sample
from penreg.selection.concordance import concordance
from penreg.selection.folds import random_folds

LAMS = [0.2, 0.08, 0.03, 0.01]
LABELS = np.arange(80) % 4
SPLITS = [(np.flatnonzero(label != LABELS), np.flatnonzero(label == LABELS)) for label in range(4)]


def rows_of(case, rows):
    offset = None if case.offset is None else case.offset[rows]
    return oracle.Case(case.name, case.X[rows], case.y[rows], case.weights[rows], offset)


def squared_error(y, prediction, sample_weight):
    return np.average((y - prediction) ** 2, weights=sample_weight)


def by_hand(case, penalty, measure=squared_error, splits=SPLITS, refit=False):
    """The criterion and its standard error at each of LAMS."""
    table, sizes = [], [case.weights[test].sum() for _, test in splits]
    for train, test in splits:
        path, held = rows_of(case, train).fit(penalty, lam=LAMS, select="none"), rows_of(case, test)
        fits = (path.at(lam).refit() if refit else path.at(lam) for lam in LAMS)
        table.append([measure(held.y, f.predict(held.X, offset=held.offset), sample_weight=held.weights) for f in fits])
    mean = np.average(table, axis=0, weights=sizes)
    return mean, np.sqrt(np.average((table - mean) ** 2, axis=0, weights=sizes) / (len(splits) - 1))


def check(fit, expected):
    np.testing.assert_allclose(fit.path.table[["criterion", "criterion_se"]].T, expected, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize(
    "penalty",
    [
        *("lasso", "ridge", "enet", "mcp", "linf"),
        penreg.GroupLasso(np.arange(8) % 3),
        penreg.AdaptiveLasso("mle"),
        penreg.AdaptiveLasso("cr"),
        penreg.AdaptiveLasso("pcr", kappa=0.05),
    ],
)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_nothing_leaks_into_a_fold(family, penalty):
    case = oracle.simulate(family)
    check(case.fit(penalty, lam=LAMS, select=penreg.CV(LABELS, "mse")), by_hand(case, penalty))


@pytest.mark.parametrize(
    ("metric", "measure"),
    [
        (None, lambda y, p, sample_weight: 2 * metrics.log_loss(y, p, sample_weight=sample_weight)),
        ("mae", metrics.mean_absolute_error),
        ("misclass", lambda y, p, sample_weight: metrics.zero_one_loss(y, p > 0.5, sample_weight=sample_weight)),
        ("auc", metrics.roc_auc_score),
        (metrics.mean_squared_error, squared_error),
        (lambda y, prediction: (y - prediction) ** 2, squared_error),
    ],
)
def test_metrics(metric, measure):
    case = oracle.simulate("binomial", seed=3)
    fit, expected = case.fit("lasso", lam=LAMS, select=penreg.CV(LABELS, metric)), by_hand(case, "lasso", measure)
    check(fit, expected)
    assert expected[0][LAMS.index(fit.lam)] == (max if metric == "auc" else min)(expected[0])


@pytest.mark.parametrize("splitter", [KFold(3, shuffle=True, random_state=0), TimeSeriesSplit(3)])
def test_splitters(splitter):
    case = oracle.simulate("gaussian")
    expected = by_hand(case, "lasso", splits=list(splitter.split(case.X)))
    check(case.fit("lasso", lam=LAMS, select=penreg.CV(splitter)), expected)


def test_a_splitter_gets_the_clusters():
    case, cluster = oracle.simulate("gaussian"), np.arange(80) // 7
    expected = by_hand(case, "lasso", splits=list(GroupKFold(3).split(case.X, groups=cluster)))
    check(case.fit("lasso", lam=LAMS, cluster=cluster, select=penreg.CV(GroupKFold(3))), expected)


def test_labels_belong_to_the_rows_as_given():
    case = oracle.simulate("gaussian")
    data = oracle.frame(case.X, y=case.y)
    data.loc[3, "x1"] = np.nan
    expected = penreg.glm("y ~ .", data.drop(3), lam=LAMS, select=penreg.CV(np.delete(LABELS, 3))).path.table
    for labels in (LABELS, list("abcd") * 20, pd.Series(LABELS).sample(frac=1, random_state=0)):
        pd.testing.assert_frame_equal(
            penreg.glm("y ~ .", data, lam=LAMS, select=penreg.CV(labels)).path.table, expected
        )


def test_one_standard_error():
    fit = oracle.simulate("gaussian").fit("lasso", select="cv1se")
    table = fit.path.table
    best = table.loc[table["criterion"].idxmin()]
    assert fit.lam == table.index[table["criterion"] <= best["criterion"] + best["criterion_se"]][0] > best.name


def test_ties_in_misclassification_go_to_the_smaller_deviance():
    case = oracle.simulate("binomial", seed=1, weighted=False)
    fit = case.fit("lasso", select=penreg.CV(LABELS, "misclass"))
    errors, deviance = (one.path.table["criterion"] for one in (fit, fit.reselect(penreg.CV(LABELS))))
    tied = deviance[np.isclose(errors, errors.min())]
    assert fit.lam == tied.idxmin() < tied.index[0]


def test_refit():
    case = oracle.simulate("poisson")
    fit = case.fit("lasso", lam=LAMS, select=penreg.CV(LABELS, "mse", refit=True))
    check(fit, by_hand(case, "lasso", refit=True))
    kept = case.fit("lasso", lam=fit.lam).params.to_numpy() != 0
    np.testing.assert_allclose(fit.params[kept], case.fit("none", case.X[:, kept[1:]]).params)
    assert not fit.params[~kept].any()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_golden_section_finds_the_minimum_of_a_fine_grid(family):
    case = oracle.simulate(family)
    golden = case.fit("lasso", select=penreg.CV(LABELS, search="golden"))
    grid = case.fit("lasso", select=penreg.CV(LABELS), lam=np.geomspace(1, 0.005, 200))
    assert len(golden.path) < 35
    assert golden.lam == pytest.approx(grid.lam, rel=0.03)
    assert golden.path.table["criterion"][golden.lam] <= grid.path.table["criterion"].min() * (1 + 1e-4)


def test_random_folds_are_stratified_or_keep_clusters_whole():
    y, cluster = (np.arange(100) < 20).astype(float), np.arange(100) % 13
    folds = random_folds(Sample(np.empty((100, 0)), y, np.ones(100)), Domain("binary"), 10, 0)
    assert [(len(fold.test), y[fold.test].sum()) for fold in folds] == [(10, 2)] * 10
    folds = random_folds(Sample(np.empty((100, 0)), y, np.ones(100), cluster=cluster), Domain("binary"), 5, 0)
    assert sorted(np.concatenate([np.unique(cluster[fold.test]) for fold in folds])) == list(range(13))


def test_the_seed_deals_the_folds():
    case = oracle.simulate("gaussian")
    first, again, other = (case.fit("lasso", lam=LAMS, select="cv", seed=seed).path.table for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "group", "alasso", "mcp"])
@pytest.mark.parametrize("family", ["binomial", "multinomial", "poisson", "cox"])
def test_a_fold_may_lack_a_level_a_class_or_every_event(family, penalty):
    case, rare = oracle.simulate("gaussian", p=3), (LABELS == 0) & (np.arange(80) < 40)
    data = oracle.frame(case.X, y=rare.astype(int), time=np.exp(case.y), level=["a", "b", "c", "d", "b"] * 16)
    data.loc[[0, 44, 48], "level"] = "rare"
    if family == "multinomial":
        data["y"] = np.where(rare, 2, case.y > 0)
    formula = "Surv(time, y) ~ ." if family == "cox" else "y ~ . - time"
    fit = penreg.glm(formula, data, family, penalty, lam=LAMS, select=penreg.CV(LABELS))
    assert np.isfinite(fit.path.table["criterion"]).all()


@pytest.mark.parametrize("refit", [False, True])
def test_holdout(refit):
    case, (train, test) = oracle.simulate("poisson"), SPLITS[0]
    with np.errstate(invalid="ignore"):  # one split has no standard error
        expected = by_hand(case, "lasso", splits=SPLITS[:1], refit=refit)[0]
    held, data = rows_of(case, test), oracle.frame(case.X, y=case.y, w=case.weights, o=case.offset)
    rule = penreg.Holdout((held.X, held.y), "mse", refit, held.weights, held.offset)
    arrays = rows_of(case, train).fit("lasso", lam=LAMS, select=rule)
    rule = penreg.Holdout(data.iloc[test], "mse", refit)
    formula = penreg.glm("y ~ .", data.iloc[train], "poisson", lam=LAMS, select=rule, weights="w", offset="o")
    for fit in (arrays, formula):
        np.testing.assert_allclose(fit.path.table["criterion"], expected, rtol=1e-5)
        assert fit.lam == LAMS[expected.argmin()]


@pytest.mark.parametrize("select", ["bic", penreg.CV(LABELS)])
@pytest.mark.parametrize(
    ("make", "name", "values"),
    [
        (penreg.ElasticNet, "l1_ratio", [0.1, 1, 0.5]),
        (penreg.AdaptiveLasso, "power", [0.5, 2]),
        (penreg.MCP, "gamma", [1.5, 20]),
        (penreg.SCAD, "a", [30, 2.5]),
        (penreg.L1Linf, "l1_ratio", [0, 0.5, 1]),
        (lambda kappa: penreg.AdaptiveLasso("pcr", kappa=kappa), "kappa", [0.2, 0.01]),
    ],
)
def test_a_second_parameter_is_tuned_with_lambda(make, name, values, select):
    case = oracle.simulate("gaussian")
    fit, *each = (case.fit(make(**{name: value}), select=select, n_lam=15) for value in (values, *values))
    least = [one.path.table["criterion"].min() for one in each]
    assert list(fit.tuning.index) == values
    assert fit.tuning.index.name == name
    np.testing.assert_allclose(fit.tuning["criterion"], least)
    assert getattr(fit.penalty, name) == values[np.argmin(least)]
    np.testing.assert_allclose(fit.params, each[np.argmin(least)].params)


def test_concordance_counts_pairs():
    rng = np.random.default_rng(0)
    start, status, stratum, risk = rng.integers(0, [[4], [2], [3], [9]], (4, 90))
    stop, weights = start + rng.integers(1, 6, 90), rng.random(90)
    outlives = (stop > stop[:, None]) | (stop == stop[:, None]) & (status == 0)
    pairs = np.outer(weights * status, weights) * outlives * (start < stop[:, None]) * (stratum == stratum[:, None])
    expected = (pairs * (np.sign(risk[:, None] - risk) + 1) / 2).sum() / pairs.sum()
    y = np.column_stack([start, stop, status, stratum]).astype(float)
    assert concordance(y, weights, risk) == pytest.approx(expected)


def test_cox_by_concordance_takes_the_largest():
    fit = oracle.simulate("cox").fit("lasso", lam=[5, *LAMS], select=penreg.CV(LABELS, "concordance"))
    criterion = fit.path.table["criterion"]
    assert criterion[5] < 0.6 < criterion[fit.lam] == criterion.max()


def test_a_criterion_that_is_never_finite():
    case, rule = oracle.simulate("gaussian"), penreg.CV(LABELS, lambda y, prediction: np.inf)
    assert case.fit("none", select=rule).selected  # there is nothing to choose
    for search in ("grid", "golden"):
        with pytest.raises(ValueError, match="not finite at any"):
            case.fit("lasso", select=penreg.CV(LABELS, rule.metric, search=search))


@pytest.mark.parametrize("progress", [True, False])
def test_the_progress_bar(capsys, progress):
    oracle.simulate("gaussian").fit("lasso", lam=LAMS, select="cv", progress=progress)
    assert ("Cross-validation" in capsys.readouterr().err) == progress


def skewed():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(300, 4))
    return X, rng.gamma(4, np.exp(X[:, :2] @ [0.8, 0.5]) / 4)


def test_a_held_out_mean_below_zero_bars_no_lam():
    """cv.glmnet(X, y, family = Gamma(), foldid = ...)$lambda.min."""
    fit = penreg.glm_fit(*skewed(), "gamma", select=penreg.CV(np.arange(300) % 10))
    assert fit.lam == pytest.approx(0.06459176572)
    assert np.isfinite(fit.path.table["criterion"]).all()


@pytest.mark.parametrize(
    ("family", "far"), [("gamma", 50), (penreg.Gamma("identity"), -50), (penreg.Gamma("log"), -1e4)]
)
def test_a_mean_outside_the_range_is_clipped_to_the_fitted_ones(family, far):
    X, y = skewed()
    fit = penreg.glm_fit(X, y, family, lam=[0.05], select=penreg.Holdout(([[far, 0, 0, 0]], [2.0])))
    ratio = 2 / (fit.fittedvalues.max() if far > 0 else fit.fittedvalues.min())
    assert fit.path.table["criterion"].iloc[0] == pytest.approx(2 * (ratio - 1 - np.log(ratio)), rel=1e-3)
