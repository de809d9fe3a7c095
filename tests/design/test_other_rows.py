"""A row's prediction depends on that row alone, or the fit has warned."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401  (formulas call it)

import penreg

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"a": RNG.normal(size=40), "b": RNG.gamma(2, size=40), "k": RNG.integers(4, size=40)})
DATA = DATA.assign(g=RNG.choice(list("uvw"), 40), y=RNG.normal(size=40), gappy=DATA["a"].mask(DATA.index % 7 == 3))

SUMMARIES = [
    *("mean({})", "sd({})", "max({})", "median({})", "IQR({})", "length({})", "quantile({}, 0.3)", "diff(range({}))"),
    *("np.nanmean({})", "np.var({})", "np.nanquantile({}, 0.9)", "np.ptp({})", "np.linalg.norm({})"),
    *("({}).mean()", "({}).std()", "({}).quantile(0.2)", "({}).nunique()", "({}).abs().max()", "({}).count()"),
]
ROW_BY_ROW = [
    *("abs({})", "np.tanh({})", "np.clip({}, 0, 1)", "({}).clip(0)", "({}).fillna(0)", "pmax({}, b)", "scale({})"),
    *("np.where({} > 0.5, b, 0)", "ifelse(g == 'u', {}, 1)", "cut({}, 3, labels=FALSE)", "as.numeric(0 < {} < 1)"),
    "({} * as.numeric(g))",
]
ACROSS_ROWS = [
    *("({}).rank()", "({}).cumsum()", "np.cumsum({})", "({}).shift(1)", "({}).diff()", "np.sort({})", "({}).ffill()"),
    *("({}).rolling(3).mean()", "({}).groupby(g).transform('mean')", "stats.zscore({})", "stats.rankdata({})"),
    *("np.gradient({})", "({}).cummax()", "centred({})", "pd.qcut({}, 2, labels=False)"),
]
TERMS = ["I({})", "I({}):g", "poly({}, 2)", "ns({}, 2)", "({} > 0.4)", "cut({}, 2)", "b + offset({})"]


def centred(x):
    return x - x.mean()


def filled(patterns, parts):
    return st.builds(str.format, st.sampled_from(patterns), parts)


def wrapped(parts):
    summarized = st.builds("({} {} {})".format, parts, st.sampled_from("-*"), filled(SUMMARIES, parts))
    return summarized | filled(ROW_BY_ROW, parts) | filled(ROW_BY_ROW + ACROSS_ROWS, parts)


EXPRESSIONS = st.recursive(st.sampled_from(["a", "b", "k", "gappy"]), wrapped, max_leaves=3)


def quiet_fit(formula):
    """None if the formula is refused or warned of."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", penreg.DataWarning)
            return penreg.glm(formula, DATA, penalty="ridge", lam=0.1)
    except (ValueError, penreg.DataWarning):
        return None


@settings(max_examples=150, deadline=None, derandomize=True)
@given(filled(TERMS, EXPRESSIONS), st.lists(st.integers(0, len(DATA) - 1), min_size=1, max_size=6, unique=True))
def test_a_prediction_does_not_depend_on_other_rows_and_survives_saving(term, rows):
    assume((fit := quiet_fit(f"y ~ {term}")) is not None)
    expected = fit.fittedvalues.reindex(rows)
    assert_allclose(fit.predict(DATA.loc[rows]), expected, rtol=1e-8, atol=1e-10)
    if not any(name in term for name in ("centred", "stats.", "pd.")):  # the caller's functions are not saved
        fit.save(file := io.StringIO())
        loaded = penreg.load(io.StringIO(file.getvalue()), trusted=True)
        assert_allclose(loaded.predict(DATA.loc[rows]), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("pattern", [*(f"a - {summary}" for summary in SUMMARIES), *ROW_BY_ROW])
def test_summaries_are_remembered_and_row_by_row_terms_pass(pattern):
    fit = penreg.glm(f"y ~ I({pattern.format('a')})", DATA, penalty="none")
    assert_allclose(fit.predict(DATA[5:7]), fit.fittedvalues[5:7])


@pytest.mark.parametrize("pattern", ACROSS_ROWS)
def test_any_other_term_that_looks_across_rows_warns(pattern):
    with pytest.warns(penreg.DataWarning) as caught:
        penreg.glm(f"y ~ I({pattern.format('gappy' if 'fill' in pattern else 'a')})", DATA, penalty="none")
    assert any("depends on other rows" in str(warning.message) for warning in caught)
