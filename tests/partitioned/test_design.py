"""What is learned from all partitions, what is refused, and prediction."""

import pickle
import subprocess
import sys
from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.dataframe.io.parquet.arrow import ArrowDatasetEngine

import penreg
from penreg.design.formula.functions import FUNCTIONS, Learned
from penreg.partitioned.partitions import Partitions
from penreg.partitioned.states import _LEARNERS


def halved(x):
    return x / 2


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ poly(x2, 3) + scale(x3) * g + center(x4) + poly(x1, 2, raw=TRUE)",
        "y ~ bs(x2, df=6) + ns(round(x1), df=2) + ns(x3, knots=c(0, 1))",
        "y ~ ns(x2, df=3, Boundary.knots=c(-1, 1)) + cut(x4, 3)",
        "y ~ cut(x1, quantile(x1, c(0, 0.3, 1)), include.lowest=TRUE)",
        "scale(y) ~ I((x2 - median(x2)) / sd(x2)) + I(x3 > mean(x3)) + I(x4 / max(x4) + sum(o) + var(o))",
        "y ~ relevel(g, 'a') + factor(id) + poly(scale(x1), 2) + offset(o) + halved(x4)",
        "y ~ C(g, Sum) + factor(fold, labels=c('u', 'v', 'w')) + x1 + interaction(label, kind)",
        "y ~ . - id",
        "y ~ 1",
    ],
)
def test_formulas_are_learned_from_all_rows(frame, parts, assert_same, formula):
    fit, expected = penreg.glm(formula, parts, penalty="none"), penreg.glm(formula, frame, penalty="none")
    assert_same(fit, expected)
    assert str(fit.summary()) == str(expected.summary())


def test_every_transform_can_be_learned():
    assert {
        function for function in FUNCTIONS.values() if isinstance(function, Learned) and not function.is_optional
    } == set(_LEARNERS)


def test_partitions_that_see_one_class_or_no_value(frame, split, assert_same):
    data = frame.sort_values("label", ignore_index=True)[["label", "x1", "x2", "g"]].assign(nothing=np.nan)
    data["g"] = pd.Categorical(data.g, ["d", "unused", "c", "b", "a", "only in a dropped row"])
    data.loc[:149, "x2"] = np.nan
    for labels in (data.label, data.label.map({"no": 1, "yes": 2}), data.label == "yes"):
        data = data.assign(label=labels)
        fit, expected = (penreg.glm("label ~ .", d, "binomial", lam=0.01) for d in (split(data), data))
        assert_same(fit, expected)
        assert str(fit.summary()) == str(expected.summary())


def test_parquet_files_with_folds_in_a_column(frame, assert_same, tmp_path):
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path)
    fits = [penreg.glm("y ~ x1 + g", d, select=penreg.CV(d.fold)) for d in (dd.read_parquet(tmp_path), frame)]
    assert_same(*fits)


def test_parquet_files_stay_apart_and_only_the_columns_in_use_are_read(frame, tmp_path, monkeypatch):
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path)
    data, read, original = dd.read_parquet(tmp_path), [], ArrowDatasetEngine.read_partition

    def read_partition(*arguments, **keywords):
        read.append(part := original(*arguments, **keywords))
        return part

    monkeypatch.setattr(ArrowDatasetEngine, "read_partition", read_partition)
    assert Partitions(data).only(["y", "x1"]).total(lambda part: [part.number]) == list(range(6))
    assert [set(part.columns) for part in read] == [{"y", "x1"}] * 6
    fit, expected = (penreg.glm("count ~ x4", d, "poisson", lam=0.1, offset=d.o) for d in (data, frame))
    np.testing.assert_allclose(fit.predict(data, offset=data.o).compute(), expected.fittedvalues)


def test_nan_from_the_formula_is_reported_once(frame, parts):
    with pytest.warns(penreg.DataWarning) as caught:
        penreg.glm("y ~ log(x4 + 1)", parts)
    assert len(caught) == 1
    assert f"NaN in {(frame.x4 < -1).sum()} of 700 rows" in str(caught[0].message)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {"family": "lad"}, "not offered for a Dask"),
        ("Surv(size) ~ x1", {"family": "cox"}, "not offered for a Dask"),
        ("y ~ x1", {"select": "gdf"}, "never gathered"),
        ("y ~ x1", {"penalty": penreg.AdaptiveLasso("cr")}, "never gathered"),
        ("label ~ x1", {"family": "binomial", "select": penreg.CV(2, "auc"), "n_lam": 3}, "never gathered"),
        ("y ~ x1", {"weights": np.ones(700)}, "partitioned like the data"),
        ("y ~ x4.rank()", {}, "depends on other rows"),
        ("y ~ x1", {"missing": "raise"}, "missing in 'x1', first in row 150"),
        ("y ~ x1", {"family": "poisson"}, "at least 0"),
        ("count ~ x1", {"family": "binomial"}, "two labels"),
        ("I(0 * y) ~ x1", {}, "is constant"),
        ("y ~ x9", {}, "no column 'x9'"),
        ("y ~ poly(fold, 3)", {}, "distinct values"),
    ],
)
def test_what_cannot_work_says_so(parts, formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        penreg.glm(formula, parts, **options)


def test_rows_are_never_gathered(frame, parts):
    fit = penreg.glm("y ~ x1 + x2", parts)
    for ask in (lambda: fit.fittedvalues, lambda: fit.resid_pearson, fit.predict, fit.debiased, fit.bootstrap):
        with pytest.raises(ValueError, match="never gathered"):
            ask()
    for ask in (
        lambda: penreg.glm_fit(parts[["x2"]], frame.y),
        lambda: penreg.glm_fit(parts[["x2"]].to_dask_array(), frame.y),
        lambda: penreg.glm("y ~ x1", frame, weights=parts.w),
        lambda: fit.reselect(penreg.Holdout(parts)),
        lambda: fit.get_prediction(parts),
    ):
        with pytest.raises(TypeError, match="gather into memory"):
            ask()


@pytest.mark.parametrize(
    ("response", "family", "which"),
    [("count", "poisson", "mean"), ("label", "binomial", "class"), ("kind", "multinomial", "mean")],
)
def test_predictions_are_lazy(frame, parts, response, family, which):
    fit = penreg.glm(response + " ~ poly(x2, 2) + x1 + g", frame, family, lam=0.01)
    lazy = fit.predict(parts, which)
    assert isinstance(lazy, dd.Series | dd.DataFrame)
    pd.testing.assert_frame_equal(pd.DataFrame(lazy.compute()), pd.DataFrame(fit.predict(frame, which)))
    fit.predict(parts.map_partitions(lambda part: 1 / 0, meta=parts._meta), which)


def test_a_fit_is_saved_and_pickled(frame, tmp_path):
    data = dd.from_pandas(frame, npartitions=2)
    fit = penreg.glm("count ~ scale(x2) + x1 + g", data, "poisson", offset=data.o, lam=0.01)
    fit.save(tmp_path / "fit.json")
    for copy in (penreg.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(copy.bse, fit.bse)
        pd.testing.assert_series_equal(copy.predict(data, offset=data.o).compute(), fit.predict(frame, offset="o"))


def test_import_leaves_dask_out():
    code = "import sys, penreg; sys.exit('dask' in sys.modules or 'distributed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_numeric_parts_are_read_in_place_and_left_as_they_were(frame, assert_same):
    data = frame[["x1", "x2", "x3", "x4"]].dropna().copy().assign(count=frame["count"], w=frame.w)
    parts = dd.from_pandas(data, npartitions=3).persist()
    for penalty in ("alasso", penreg.GroupLasso([0, 0, 1, 1])):
        fit = partial(penreg.glm, "count ~ . - w", family="quasipoisson", penalty=penalty, weights="w")
        assert_same(fit(data=parts), fit(data=data))
    pd.testing.assert_frame_equal(parts.compute(), data)
