"""Ordinary data gives the clean result, and ambiguous data a message with the cause and the fix."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from design.designs import assert_same, design
from numpy.testing import assert_allclose, assert_array_equal

from penreg import DataWarning, datasets


def test_missing_values_drop_rows(births):
    data = births.set_axis(births.index + 1000).astype({"age": float})
    data.loc[1001, "age"], data.loc[1005, "race"], data.loc[1007, "ftv"] = np.nan, None, np.nan
    before = data.copy()
    fit = design("bwt ~ . - ftv", data)
    assert_same(fit, design("bwt ~ . - ftv", data.drop([1001, 1005])))
    assert fit.index.equals(data.index.drop([1001, 1005]))
    assert fit.notes == ("Dropped 2 of 189 rows with missing values in 'age', 'race'.",)
    with pytest.raises(ValueError, match="missing in 'age', 'race', first in row 1001"):
        design("bwt ~ . - ftv", data, missing="RAISE")
    pd.testing.assert_frame_equal(data, before)


def test_losing_most_rows_warns(births):
    with pytest.warns(DataWarning, match="missing values in 'age'.*over half"):
        design("bwt ~ .", births.assign(age=births.age[:90]))


def test_a_level_of_dropped_rows_alone_gets_no_column(births):
    data = births.assign(age=births.age.where(births.race != "black"))
    assert design("bwt ~ age + race", data).columns == ("age", "race[T.white]")


@pytest.mark.parametrize("blank", [np.nan, None, " "])
def test_an_empty_column_is_left_out(blank, births):
    fit = design("bwt ~ .", births.assign(notes=blank))
    assert_same(fit, design("bwt ~ .", births))
    assert fit.notes == ("Left out as empty: 'notes'.",)
    with pytest.raises(ValueError, match=r"No rows are left.*'notes'"):
        design("bwt ~ notes", births.assign(notes=blank))


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("bwt ~ .", "'age'"),
        ("age ~ lwt", "response 'age'"),
        ("bwt ~ ns(age, 2)", r"ns\(age, 2\)"),
        ("bwt ~ scale(age)", r"scale\(age\)"),
        ("bwt ~ log(abs(lwt - 105))", r"log\(abs\(lwt - 105\)\)"),
        ("bwt ~ lwt + offset(age)", r"offset\(age\)"),
    ],
)
def test_infinity_is_an_error(formula, name, births):
    data = births.assign(age=np.where(births.index == 2, np.inf, births.age))
    with pytest.raises(ValueError, match=f"{name} is infinite .* in row 2"):
        design(formula, data)


def test_nan_from_a_transform_warns(births):
    with pytest.warns(DataWarning, match=r"sqrt\(age - 15\) produced NaN in 3 of 189"):
        assert design("bwt ~ sqrt(age - 15)", births).sample.n == 186
    assert design("bwt ~ sqrt(age)", births.assign(age=births.age[1:])).sample.n == 188


@pytest.mark.parametrize(
    ("spell", "fix"),
    [
        ("{},5".format, "decimal=','"),
        ("{}%".format, "no % or currency sign"),
        ("$1,{:03}".format, "thousands=','"),
        (lambda x: "?" if x == 105 else str(x), r"na_values=\['\?'\]"),
        (lambda x: "." if x > 100 else x, r"na_values=\['\.'\]"),
        (str, "to_numeric"),
        *((form.format, "plain minus") for form in ("−{}", "({})", "{}-")),
        (lambda x: "１０．５" if x == 105 else str(x), r"'１０．５'\. Convert full-width digits"),
    ],
)
def test_text_that_is_mostly_numbers(spell, fix, births):
    data = births.assign(lwt=births.lwt.map(spell))
    with pytest.raises(ValueError, match=rf"'lwt' is text that holds mostly numbers.*{fix}.*factor\(lwt\)"):
        design("bwt ~ .", data)
    for formula in ("lwt ~ age", "bwt ~ log(lwt)"):
        with pytest.raises(ValueError, match=fix):
            design(formula, data)
    assert len(design("bwt ~ factor(lwt)", data).columns) == data.lwt.nunique() - 1


def test_few_numbers_as_text_are_a_factor_with_a_warning(births):
    with pytest.warns(DataWarning, match="'ptl' is text that holds mostly numbers.*'n/a'"):
        fit = design("bwt ~ ptl", births.assign(ptl=births.ptl.astype(str).replace("3", "n/a")))
    assert fit.columns == ("ptl[T.1]", "ptl[T.2]", "ptl[T.n/a]")


@pytest.mark.parametrize("form", ["id-%j", "%Y-%m-%d", "%d.%m.%Y"])
def test_text_that_nearly_all_differs(form, births):
    data = births.assign(name=pd.date_range("2020-01-01", periods=189).strftime(form))
    with pytest.raises(ValueError, match=r"189 different values.*- name.*factor\(name\)"):
        design("bwt ~ .", data)
    assert_same(design("bwt ~ . - name", data), design("bwt ~ .", births))


def test_a_saved_row_number_warns(births):
    data = pd.read_csv(io.StringIO(births.to_csv()))
    with pytest.warns(DataWarning, match="'Unnamed: 0' looks like a saved row number"):
        design("bwt ~ .", data)
    assert_same(design("bwt ~ . - `Unnamed: 0`", data), design("bwt ~ .", births))


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_levels_that_differ_in_spaces_are_one(dtype, births):
    data = births.assign(race=(births.race + np.resize(["", " ", "\xa0"], 189)).astype(dtype))
    fit = design("bwt ~ race", data)
    assert_same(fit, design("bwt ~ race", births))
    assert_array_equal(fit.encoder.encode(births.assign(race=" " + births.race)).X, fit.sample.X)


def test_two_encodings_of_an_accent_are_one_level():
    assert design("y ~ g", {"y": [1, 2, 3], "g": ["a", "\u00e9", "e\u0301"]}).columns == ("g[T.\u00e9]",)
    with pytest.raises(ValueError, match="only looks the same"):
        design("y ~ \u00e9", {"y": [1, 2], "e\u0301": [1, 2]})


def test_levels_that_differ_in_case_stay_apart():
    with pytest.warns(DataWarning, match="only in letter case: 'Aa', 'aa'"):
        assert design("y ~ g", {"y": [1, 2, 3], "g": ["aa", "Aa", "b"]}).columns == ("g[T.aa]", "g[T.b]")


NUMERIC = [
    "int8",
    "uint8",
    "float16",
    "float32",
    "Int8",
    "Float32",
    "int8[pyarrow]",
    "double[pyarrow]",
    "Sparse",
    object,
]


@pytest.mark.parametrize("dtype", NUMERIC)
def test_numeric_dtypes(dtype, births):
    formula = "bwt ~ age + I(age^2) + I(-age * age) + factor(age > 20) + factor(age)"
    assert_same(design(formula, births.astype({"age": dtype})), design(formula, births.astype({"age": float})))


@pytest.mark.parametrize("dtype", ["Int64", "boolean", "bool[pyarrow]", "int64[pyarrow]", object])
def test_missing_values_in_any_dtype(dtype, births):
    data = births.assign(smoke=(births.smoke == 1).astype(dtype).mask(births.index == 4))
    formula = "bwt ~ smoke + I(smoke + smoke)"
    assert_same(design(formula, data), design(formula, births.drop(4)))


def test_booleans_and_decimals_are_numbers(births):
    data = births.assign(smoke=births.smoke == 1, lwt=births.lwt.map(Decimal))
    assert_same(design("bwt ~ .", data), design("bwt ~ .", births))


def test_a_categorical_keeps_its_order_and_loses_unused_levels(births):
    data = births.assign(race=pd.Categorical(births.race, ["unused", "white", "other", "black"], ordered=True))
    arrow = pa.Table.from_pandas(data)
    for table in (data, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert design("bwt ~ race", table).columns == ("race[T.other]", "race[T.black]")


DAYS = pd.Series(pd.to_datetime(["1970-01-02", "1969-12-31", None, "2000-01-01"]))


@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        DAYS.astype("datetime64[s]"),
        DAYS.dt.date,
        DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        DAYS.dt.to_period("D"),
        DAYS.astype("timestamp[ms][pyarrow]"),
        DAYS.astype("date32[pyarrow]"),
        DAYS - pd.Timestamp(0),
    ],
)
def test_dates_are_days_since_1970(days):
    assert_array_equal(design("y ~ .", pd.DataFrame({"y": range(4), "day": days})).sample.X[:, 0], [1, -1, 10957])


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda data: data.to_dict("list"),
        lambda data: data.to_dict("records"),
        lambda data: data.to_records(index=False),
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.set_axis([7] * len(data)),
        lambda data: data.set_axis(data.index[::-1]),
    ],
)
def test_other_tables(convert):
    data = datasets.load("breast_cancer")
    clean, fit = (design("class ~ . + log(size)", table, "binomial") for table in (data, convert(data)))
    assert_same(fit, clean)
    assert_array_equal(fit.encoder.encode(convert(data)).X, clean.encoder.encode(data).X)


def test_odd_names():
    names = ["class", "a b", "y.net", "größe", 7, "log", "x:y", "exit()"]
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(9, 8)), columns=names)
    assert design("class ~ .", data).columns == tuple(map(str, names[1:]))
    fit = design("`7` ~ class + `a b`:y.net + I(größe) + log(log) + I(`exit()` + `x:y`)", data, weights=7)
    columns = [data["class"], data["größe"], np.log(data["log"]), data["exit()"] + data["x:y"]]
    assert_allclose(fit.sample.X, np.column_stack([*columns, data["a b"] * data["y.net"]]))
    assert_array_equal(fit.sample.weights, data[7])


@pytest.mark.parametrize(
    ("names", "message"),
    [(["y", "x", "x"], "repeated column names: 'x'"), (["y", 1, "1"], "repeated"), (["y", "x", "Intercept"], "own")],
)
def test_names_that_clash(names, message):
    with pytest.raises(ValueError, match=message):
        design("y ~ .", pd.DataFrame(np.eye(3), columns=names))


def test_a_one_level_factor_is_one_constant_column(births):
    data = births.assign(site="A")
    assert_array_equal(design("bwt ~ site", data).sample.X, np.zeros((189, 1)))
    assert_array_equal(design("bwt ~ 0 + site", data).sample.X, np.ones((189, 1)))


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_bases_ignore_units_and_origin(unit, origin, births):
    formula = "bwt ~ poly(age, 3) + ns(age, 3) + bs(age, 5) + scale(age)"
    moved = design(formula, births.assign(age=births.age * unit + origin))
    assert_allclose(moved.sample.X, design(formula, births).sample.X, atol=1e-7)


def test_weights_align_by_index_and_count_before_rows_are_dropped(births):
    data = births.assign(age=births.age[1:])
    weights = pd.Series(np.arange(189.0)).mask(births.index == 3, 0)
    for given in (weights[::-1], weights.to_numpy(), weights.tolist()):
        fit = design("bwt ~ age", data, weights=given)
        assert_array_equal(fit.sample.weights, weights[1:])
        assert_array_equal(fit.per_row(given, "folds"), weights[1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.arange(189) - 0.5}, "cannot be negative, but row 0 has -0.5"),
        ({"weights": np.zeros(189)}, "every weight"),
        ({"weights": np.ones(5)}, "length 5, but the data has 189 rows"),
        ({"weights": "agee"}, "Did you mean 'age'"),
        ({"weights": "race"}, "weights must hold numbers"),
        ({"weights": pd.Series(1.0, range(1, 190))}, "index of weights does not match"),
        ({"offset": np.ones((189, 2))}, "one number a row"),
        ({"cluster": np.ones(189)}, "at least two clusters"),
        ({"missing": "omit"}, "'drop', 'raise'"),
    ],
)
def test_bad_arguments(options, message, births):
    with pytest.raises(ValueError, match=message):
        design("bwt ~ age", births, **options)


def test_no_rows_or_no_table(births):
    with pytest.raises(ValueError, match="no rows"):
        design("bwt ~ . + poly(age, 2)", births[:0])
    with pytest.raises(TypeError, match="read_csv"):
        design("bwt ~ .", "births.csv")
