import importlib
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import penreg

pytest.importorskip("sklearn")

from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from penreg.sklearn import PenalizedClassifier, PenalizedRegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 4)) * [1, 2, 3, 4]
Y, WEIGHTS = X[:, 0] - X[:, 1] + RNG.normal(size=150), RNG.uniform(0.5, 2, 150)


@pytest.mark.parametrize("kind", [PenalizedRegressor, PenalizedClassifier])
@pytest.mark.parametrize("lam", [0.01, None])
def test_check_estimator(kind, lam):
    outcomes = check_estimator(kind(lam=lam, n_lam=10), on_fail=None, on_skip=None)
    failed = {one["check_name"]: one["exception"] for one in outcomes if one["status"] == "failed"}
    if lam is None:  # repeating rows changes n and the folds, and so the choice of λ
        failed = {name: error for name, error in failed.items() if "sample_weight_equivalence" not in name}
    assert len(outcomes) > 40 and not failed


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_equal_to_their_lasso(form):
    ours = PenalizedRegressor(lam=0.3, standardize=False).fit(form(X), Y, WEIGHTS)
    theirs = linear_model.Lasso(0.3, tol=1e-12).fit(X, Y, WEIGHTS)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-7)


@pytest.mark.parametrize("cuts", [[0], [-1, 1]])
def test_equal_to_their_logistic_regression(cuts):
    labels = np.array(["c", "a", "b"])[np.digitize(Y, cuts)]
    ours = PenalizedClassifier(penalty="ridge", lam=0.1, standardize=False).fit(X, labels, WEIGHTS)
    theirs = linear_model.LogisticRegression(C=10 / WEIGHTS.sum(), tol=1e-10, solver="newton-cg").fit(
        X, labels, WEIGHTS
    )
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    assert list(ours.predict(X)) == list(theirs.predict(X)) == list(ours.results_.predict(X, "class"))


def test_a_class_of_one_row_at_a_fixed_lam():
    labels = np.append(2, Y[1:] > 0)
    ours = PenalizedClassifier(penalty="ridge", lam=0.1, standardize=False).fit(X, labels)
    theirs = linear_model.LogisticRegression(C=10 / len(X), tol=1e-10, solver="newton-cg").fit(X, labels)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)


def test_in_a_pipeline_and_a_search():
    frame = pd.DataFrame(X, columns=["a", "b b", "c", "d"])
    model = PenalizedRegressor(unpenalized=["d"], n_lam=10, select=penreg.CV(KFold(3)))
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    grid = {"penalizedregressor__penalty": ["scad", penreg.ElasticNet(0.3)], "penalizedregressor__lam": [None, 50]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(frame, Y)
    best = search.best_estimator_[-1]
    assert best.lam is None and best.lam_ == best.results_.lam and search.best_score_ > 0.7
    assert {"a", "b b", "d"} <= set(best.results_.selected)


def test_other_families():
    svm = PenalizedClassifier("hinge", lam=0.01).fit(X, Y > 0)
    assert svm.score(X, Y > 0) > 0.8 and not hasattr(svm, "predict_proba")
    levels = np.digitize(Y, [-1, 1])
    assert PenalizedClassifier("hinge", lam=0.01).fit(X, levels).score(X, levels) > 0.6
    with pytest.warns(penreg.DataWarning, match="no counts"):
        counts = PenalizedRegressor("poisson", "none").fit(X, np.abs(Y))
    theirs = linear_model.PoissonRegressor(alpha=0, tol=1e-10, solver="newton-cholesky").fit(X, np.abs(Y))
    assert_allclose(counts.predict(X), theirs.predict(X), rtol=1e-6)
    for model, message in [
        (PenalizedClassifier("psi"), "Only binary"),
        (PenalizedClassifier("poisson"), "PenalizedRegressor"),
        (PenalizedRegressor("multinomial"), "PenalizedClassifier"),
        (PenalizedClassifier("ordinal"), "ordinal family is not offered"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, np.digitize(Y, [-1, 1]))


def test_a_missing_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "penreg.sklearn")
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match=r"\[sklearn\]"):
        importlib.import_module("penreg.sklearn")


@pytest.mark.filterwarnings("ignore::penreg.DataWarning")
@pytest.mark.parametrize("labels", [["", "a", "b"], ["a", "a ", "b"], ["", "NA"]])
def test_labels_are_kept_as_they_are(labels):
    codes = np.digitize(Y, [-1, 1][: len(labels) - 1])
    named, numbered = (PenalizedClassifier(lam=0.01).fit(X, y) for y in (np.sort(labels)[codes], codes))
    assert_allclose(named.predict_proba(X), numbered.predict_proba(X))
    assert list(named.results_.predict(X, "class")) == list(named.predict(X))


@pytest.mark.parametrize("model", [PenalizedClassifier(), PenalizedRegressor("poisson")])
def test_weights_that_sum_to_one_are_relative(model):
    found = model.fit(X, 1 * (Y > 0), WEIGHTS / WEIGHTS.sum()).coef_.ravel()
    expected = penreg.glm_fit(X, 1 * (Y > 0), model.results_.family, weights=WEIGHTS / WEIGHTS.mean())
    assert_allclose(found, expected.params[1:])
    assert found.any()


def test_glm_warns_of_such_weights_since_it_takes_them_as_counts():
    with pytest.warns(penreg.DataWarning, match="weights sum to 1"):
        penreg.glm_fit(X, Y > 0, "binomial", weights=WEIGHTS / WEIGHTS.sum())


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_positive_decision_is_the_likelier_class(link):
    model = PenalizedClassifier(penreg.Binomial(link), lam=0.05).fit(X, Y > 0)
    assert np.array_equal(model.decision_function(X) > 0, model.predict_proba(X)[:, 1] > 0.5)
    assert np.array_equal(model.decision_function(X) > 0, model.predict(X))


@pytest.mark.parametrize("kind", [PenalizedRegressor, PenalizedClassifier])
def test_a_sparse_frame_keeps_its_names(kind):
    frame, y = pd.DataFrame(X, columns=["x2", "x1", "c", "d"]), np.digitize(Y, [-1, 1])
    forms = frame, frame.astype(pd.SparseDtype(float, 0))
    dense, stored = (kind(lam=10, unpenalized=["x1"]).fit(one, y) for one in forms)
    assert_allclose(stored.coef_, dense.coef_, atol=1e-9)
    assert stored.results_.selected == ["x1"]


def test_predefined_splits_count_the_rows_as_given():
    gaps, labels = np.where(np.arange(150)[:, None] < 7, np.nan, X), np.arange(150) % 5

    def criterion(folds):
        return penreg.glm_fit(gaps, Y, lam=[0.1, 0.01], select=penreg.CV(folds)).path.table["criterion"]

    for given in (labels, labels[7:]):
        assert_allclose(criterion(PredefinedSplit(given)), criterion(labels))
    with pytest.raises(ValueError, match="test_fold has length 100"):
        criterion(PredefinedSplit(labels[:100]))


@pytest.mark.parametrize("test", [[-1, 0], [0, 150], [0.5]])
def test_a_splitters_positions_are_checked(test):
    splitter = SimpleNamespace(split=lambda X, y: [(np.arange(5, 150), test)])
    with pytest.raises(ValueError, match="positions from 0 to 149"):
        penreg.glm_fit(X, Y, select=penreg.CV(splitter))
