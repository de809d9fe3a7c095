"""Where pandas, polars, Arrow or formulaic would read data otherwise than the user means it."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from design.designs import arrays, design
from formulaic.transforms.contrasts import PolyContrasts, SumContrasts
from numpy.testing import assert_allclose, assert_array_equal

from penreg import DataWarning


def column(values, right="x", **options):
    return design(f"y ~ {right}", {"y": np.arange(len(values)), "x": values}, **options)


LABELS = ["yes", "no", "yes", "maybe"]
ORDER = ["no", "yes", "maybe"]


@pytest.mark.parametrize("has_arrow", [True, False])
@pytest.mark.parametrize(("dtype", "levels"), [(pl.Categorical, sorted(ORDER)), (pl.Enum(ORDER), ORDER)])
def test_polars_levels_have_polars_order(dtype, levels, has_arrow, monkeypatch):
    def lacking(*_):
        raise ImportError("pyarrow")

    if not has_arrow:
        monkeypatch.setattr(pl.DataFrame, "to_pandas", lacking)
        monkeypatch.setattr(pl.Series, "to_pandas", lacking)
    labels = pl.Series([*LABELS, None], dtype=dtype)
    for fit in (design("y ~ x", pl.DataFrame({"y": range(5), "x": labels})), column(labels)):
        assert fit.columns == tuple(f"x[T.{level}]" for level in levels[1:])
        assert_array_equal(fit.sample.X, np.equal.outer(LABELS, levels[1:]))
    assert arrays(np.eye(3), labels[:3], "binomial").response.labels == ("no", "yes")


def test_other_libraries_columns_and_types():
    assert column(pa.array(pd.Categorical(LABELS, ORDER))).columns == ("x[T.yes]", "x[T.maybe]")
    wide = pl.DataFrame({"y": [1, 2], "x": pl.Series([3, 5], dtype=pl.Int128)})
    assert_array_equal(design("y ~ x", wide).sample.X[:, 0], [3, 5])
    empty = pa.table({"y": [1, 2], "x": [1, 3], "none": pa.nulls(2)}).to_pandas(types_mapper=pd.ArrowDtype)
    assert design("y ~ .", empty).columns == ("x",)
    masked = np.genfromtxt(["y,x", "1,1", "2,", "3,4"], delimiter=",", names=True, usemask=True)
    assert_array_equal(design("y ~ x", masked).sample.X[:, 0], [1, 4])
    with pytest.raises(TypeError, match="collect"):
        design("y ~ x", wide.lazy())


FAR = [datetime.date(9999, 12, 31), datetime.date(1500, 1, 1), None]
DAYS = [(day - datetime.date(1970, 1, 1)).days for day in FAR[:2]]
SPANS = [*map(datetime.timedelta, DAYS), None]


@pytest.mark.parametrize(
    "times",
    [
        FAR,
        np.array(FAR, "M8[D]"),
        pd.array(FAR, "date32[pyarrow]"),
        pa.array(FAR),
        pl.Series(FAR),
        pd.PeriodIndex(["9999-12-31", "1500-01-01", None], freq="D"),
        np.array(SPANS, "m8[D]"),
        pd.Series(SPANS, dtype=object),
        pd.Series(list(np.array(SPANS, "m8[h]")), dtype=object),
        pd.arrays.ArrowExtensionArray(pa.array(SPANS, pa.duration("s"))),
    ],
)
def test_times_beyond_the_range_of_nanoseconds(times):
    assert_array_equal(column(times).sample.X[:, 0], DAYS)


@pytest.mark.parametrize(
    ("values", "condition", "expected"),
    [
        (pd.date_range("2020-01-01", periods=3), "x == '2020-01-02'", [0, 1, 0]),
        (pd.date_range("2020-01-01", periods=3), "'2020-01-01 12:00' < x", [0, 1, 1]),
        (pd.date_range("2020-01-01", periods=3), "x %in% c('2020-01-01', '2020-01-03')", [1, 0, 1]),
        (["2020-01-01", "2020-01-02", "soon"], "x == '2020-01-02'", [0, 1, 0]),
        ([True, False, True], "x == 'TRUE'", [1, 0, 1]),
    ],
)
def test_text_compares_with_the_dates_and_truth_values_that_it_spells(values, condition, expected):
    assert_array_equal(column(values, f"I({condition})").sample.X[:, 0], expected)


@pytest.mark.parametrize("labels", [["a\0b", "a\0c", "z"], ["caf\udce9", "caf\udce8", "z"]])
def test_text_that_is_no_c_string_stays_apart(labels):
    assert len(column(pd.Series(labels, dtype=object)).columns) == 2


IDS = [10**17, 10**17 + 1, 10**17 + 2, 10**17, None]


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]"])
def test_long_ids_are_separate_clusters_although_one_is_missing(dtype):
    assert_array_equal(column(np.arange(5), cluster=pd.array(IDS, dtype)).sample.cluster, [0, 1, 2, 0])


def test_long_ids_in_floating_point_warn():
    with pytest.warns(DataWarning, match="more digits.*dtype=str"):
        column(IDS[:4], "factor(x)")
    with pytest.warns(DataWarning, match="more digits"):
        column(np.arange(6), cluster=[*IDS, 7])
    assert len(column(list(map(str, IDS[:4])), "factor(x)").columns) == 2


@pytest.mark.parametrize(
    ("contrast", "reference"),
    [
        ("contr.treatment(3, base=2)", 20),
        ("contr.treatment(3, 3)", 30),
        ("contr.treatment(3)", 10),
        ("contr.SAS(3)", 30),
        ("contr.treatment(20)", 20),
        ("contr.treatment(base=30)", 30),
        ("Treatment(reference=20)", 20),
    ],
)
def test_the_reference_as_r_or_formulaic_gives_it(contrast, reference):
    x = np.array([10, 20, 30])
    assert_array_equal(column(x, f"C(x, {contrast})").sample.X, np.equal.outer(x, x[x != reference]))


def test_a_number_that_is_both_a_level_and_their_count():
    assert_array_equal(column([1, 2, 3], "C(x, contr.treatment(3, base=2))").sample.X, [[1, 0], [0, 0], [0, 1]])
    with pytest.warns(DataWarning, match=r"Treatment\(3\) or Treatment\(1\)"):
        assert_array_equal(column([1, 2, 3], "C(x, contr.treatment(3))").sample.X, np.eye(3, 2))


@pytest.mark.parametrize("name", ["sum", "helmert", "poly"])
def test_a_contrast_may_be_told_the_number_of_levels(name):
    assert_array_equal(*(column(ORDER, f"C(x, contr.{name}{count})").sample.X for count in ("", "(3)")))


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("contr.treatment(4, base=2)", "number of levels"),
        ("contr.sum(4)", "does not take"),
        ("contr.poly(scores=c(1, 1, 5))", "3 different numbers"),
        ("contr.sum, 1", "list of levels"),
    ],
)
def test_bad_contrasts(contrast, message):
    with pytest.raises(ValueError, match=message):
        column(ORDER, f"C(x, {contrast})")


def test_polynomial_contrasts_are_orthonormal_however_many_levels():
    X = column(np.arange(120), "C(x, contr.poly)").sample.X
    assert_allclose(X.T @ X, np.eye(119), atol=1e-12)
    assert_allclose(X[:, :4], column(np.arange(120), "poly(x, 4)").sample.X, atol=1e-12)


@pytest.mark.parametrize("own", [PolyContrasts([1, 2, 5]), SumContrasts()])
def test_formulaic_s_own_objects(own):
    X = column([1, 2, 3], "C(x, own)", context={"own": own}).sample.X
    assert_allclose(X, own.get_coding_matrix([1, 2, 3]), atol=1e-14)


@pytest.mark.parametrize("fill", [0, np.nan, pd.NA])
def test_sparse_frames_of_mixed_types(fill):
    X = np.array([[0, 1, 0], [2.5, 0, 0], [0, 1, 3], [1.5, 0, 4]])
    kinds = [
        pd.SparseDtype(float, 0),
        pd.SparseDtype(bool, False),
        pd.SparseDtype(object if fill is pd.NA else float, fill),
    ]
    frame = pd.DataFrame({name: pd.Series(X[:, j]).astype(kinds[j]) for j, name in enumerate("abc")})
    read = arrays(frame, np.arange(4.0)).sample.X
    assert_array_equal(read if isinstance(read, np.ndarray) else read.toarray(), X)
