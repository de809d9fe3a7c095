"""Cross-validation that pauses its path chooses what the whole grid would, and shows the whole grid when asked."""

import io
import pickle
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import penreg
from penreg.selection import early_stop


def draw(seed, family="gaussian", n=80, p=50, gap=None):
    """With a `gap`, the signal is the small difference of two columns, which enter late."""
    rng = np.random.default_rng(seed)
    X, difference = rng.normal(size=(n, p)), rng.normal(size=n)
    eta = X[:, 2] - X[:, 3]
    if gap:
        X[:, 1], eta = X[:, 0] + gap * difference, eta / 2 + 4 * difference
    y = {"gaussian": eta + rng.normal(size=n), "binomial": eta > rng.logistic(size=n)}.get(family)
    return X, rng.poisson(np.exp(eta.clip(-6, 6) / 2)) if y is None else y, family


def fit(may_pause, *arguments, **options):
    with mock.patch.object(early_stop, "FEWEST_ENTRIES", 0 if may_pause else np.inf):
        return penreg.glm_fit(*arguments, **options)


def has_paused(result):
    return len(result._fit.tuned.best.path.ahead) > 0


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from(["gaussian", "binomial", "poisson"]),
    st.sampled_from(["lasso", "enet", "ridge", "alasso"]),
    st.sampled_from([None, 0.1, 0.01]),
)
def test_the_choice_is_that_of_the_whole_grid(seed, family, penalty, gap):
    paused, whole = (fit(may, *draw(seed, family, gap=gap), penalty, select=penreg.CV(5)) for may in (True, False))
    assert paused.lam == pytest.approx(whole.lam, rel=1e-9)
    assert_allclose(paused.params, whole.params, atol=1e-6)


@pytest.mark.parametrize(("family", "penalty"), [("gaussian", "lasso"), ("binomial", "lasso"), ("gaussian", "mcp")])
def test_the_path_and_a_saved_model_hold_the_whole_grid(family, penalty):
    paused, whole = (fit(may, *draw(1, family), penalty, select="cv1se") for may in (True, False))
    assert has_paused(paused) and not has_paused(whole)
    assert str(paused.summary()) == str(whole.summary())
    pickle.loads(pickle.dumps(paused)).save(file := io.StringIO())
    for found in (paused, penreg.load(io.StringIO(file.getvalue()))):
        assert found.path.stop_reason == whole.path.stop_reason
        assert_allclose(found.path.params, whole.path.params, atol=1e-2)
        assert_allclose(found.path.table["criterion"], whole.path.table["criterion"], rtol=1e-3)
    assert paused.reselect("aic").lam == pytest.approx(whole.reselect("aic").lam)
    assert_allclose(paused.at(lam := whole.path.lam[-3]).params, whole.at(lam).params, atol=1e-6)


def test_the_scout_sees_a_late_valley_and_a_missed_one_is_warned_of():
    data = draw(3, n=120, p=70, gap=0.003)
    scouted, whole = (fit(may, *data) for may in (True, False))
    assert scouted.lam == pytest.approx(whole.lam) and whole.lam < whole.path.lam[60]
    with mock.patch("penreg.selection.validation.CrossValidation._first_fold", return_value=np.arange(20.0) + 1):
        blind = fit(True, *data)
    assert blind.lam > 10 * whole.lam
    with pytest.warns(penreg.ConvergenceWarning, match="use at"):
        assert len(blind.path.table) == 100


@pytest.mark.parametrize("kind", [np.asfortranarray, sparse.csc_array])
def test_a_paused_path_does_not_go_on_with_a_changed_x(kind):
    X, y, _ = draw(1)
    paused = fit(True, X := kind(X), y)
    np.random.default_rng(0).shuffle(X.data if sparse.issparse(X) else X)
    for ask in (lambda: paused.path.table, lambda: paused.reselect("aic"), lambda: paused.save(io.StringIO())):
        with pytest.raises(ValueError, match="X has changed since the fit"):
            ask()
