import datetime
import json

import numpy as np
import pandas as pd
import pytest
from design.designs import arrays, design
from numpy.testing import assert_allclose, assert_array_equal

from penreg import datasets
from penreg.design import Response
from penreg.storage.encoders import read_response, write_response

X = np.arange(6.0)[:, None]
CODES = [1, 0, 0, 1, 1, 0]


@pytest.mark.parametrize("family", ["binomial", "hinge"])
@pytest.mark.parametrize("labels", [(False, True), ("no", "yes"), (-1, 1), (1, 2), (0, 1)])
def test_the_later_of_two_labels_is_success(labels, family):
    fit = arrays(X, np.array(labels)[CODES], family)
    assert_array_equal(fit.sample.y, CODES)
    assert repr(fit.response.labels) == repr(labels)
    note = f"Success is y = {labels[1]!r}, against {labels[0]!r}."
    assert fit.notes == (() if repr(labels) == "(0, 1)" else (note,))


def test_a_categorical_response_keeps_its_order():
    fit = arrays(X, pd.Categorical.from_codes(CODES, ["yes", "no", "unused"]), "binomial")
    assert (fit.response.labels, fit.sample.y.tolist()) == (("yes", "no"), CODES)


def test_proportions_are_never_recoded():
    y = np.array([0.2, 0.7])[CODES]
    fit = arrays(X, y, "binomial")
    assert (fit.response.labels, fit.sample.y.tolist()) == (None, y.tolist())


def test_counts_multiply_the_weights():
    data = pd.DataFrame({"s": [1, 0, 3], "n": [4, 0, 3], "x": [1, 2, 4], "w": [2, 1, 0.5]})
    counts = np.column_stack([data.s, data.n - data.s])
    fits = (
        design("cbind(s, n - s) ~ .", data, "binomial", weights="w"),
        arrays(data.x, counts, "binomial", weights=data.w),
    )
    for fit in fits:
        assert fit.columns == ("x",)
        assert_allclose([fit.sample.y, fit.sample.weights, fit.trials], [[0.25, 0, 1], [8, 0, 1.5], [4, 0, 3]])


def test_classes_are_indicators_and_offsets_follow_their_names():
    y, offset = list("cabcab"), pd.DataFrame({"c": X[:, 0], "a": 1.0, "b": 2.0})
    fit = arrays(X, y, "multinomial", offset=offset)
    assert fit.response.labels == ("a", "b", "c")
    assert_array_equal(fit.sample.y, pd.get_dummies(y))
    assert_array_equal(fit.sample.offset, offset[["a", "b", "c"]])
    assert_array_equal(fit.encoder.encode(X, offset=0).offset, np.zeros((6, 3)))
    with pytest.raises(ValueError, match="a column for each of the 3 classes"):
        arrays(X, y, "multinomial", offset=np.ones(6))


@pytest.mark.parametrize("status", ["status", "status + 1", "status == 1", "event = status"])
def test_survival(status):
    data = datasets.load("veteran")
    fit = design(f"Surv(time, {status}) ~ 0 + celltype", data, "cox")
    assert_array_equal(fit.sample.y.T, [np.full(137, -np.inf), data.time, data.status, np.zeros(137)])
    assert (fit.intercept, fit.response.labels, len(fit.columns)) == (False, None, 3)
    assert_array_equal(arrays(data.age, data[["time", "status"]], "cox").sample.y, fit.sample.y)


@pytest.mark.parametrize("strata", ["strata(trt, prior)", "strata(trt) + strata(prior)"])
def test_start_times_and_strata(strata):
    data = datasets.load("veteran").assign(start=lambda data: data.time / 2)
    fit = design(f"Surv(start, time, status) ~ . - celltype + {strata}", data, "cox")
    stratum = data.groupby(["prior", "trt"]).ngroup()
    assert fit.columns == ("karno", "diagtime", "age")
    assert_array_equal(fit.sample.y.T, [data.start, data.time, data.status, stratum])
    assert_array_equal(fit.encoder.encode(data[-3:]).stratum, stratum[-3:])


TIMES = np.arange(1.0, 7)


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("poisson", [1, 2, -3, 0, 1, 2], "-3 in row 2.*at least 0.*family='gaussian'"),
        ("gamma", [1, 0, 3, 0, 1, 2], "0 in row 1.*above 0.*family='poisson'"),
        ("binomial", [0, 1, 3, 0, 1, 2], "3 in row 2.*family='poisson'.*family='multinomial'"),
        ("binomial", list("abcabb"), "3 classes.*'c' is in row 2.*family='multinomial'"),
        ("binomial", np.column_stack([TIMES, 2 - TIMES]), "-1 in row 2.*successes and failures"),
        ("hinge", TIMES / 10, "0.1 in row 0.*family='binomial'"),
        ("gaussian", list("ababab"), "must hold numbers.*family='binomial'"),
        ("gaussian", np.ones((6, 2)), "has 2 columns"),
        ("gaussian", [3] * 6, "constant: it is 3"),
        ("binomial", ["a"] * 6, "constant: it is 'a'"),
        ("multinomial", ["a"] * 6, "constant: it is 'a'"),
        ("multinomial", list("aabbbc"), "only one row.*class 'c'"),
        ("cox", TIMES, r"Surv\(time, status\)"),
        ("cox", np.column_stack([TIMES, 0 * TIMES]), "no events"),
        ("cox", np.column_stack([TIMES, TIMES % 3]), "status in 'y' is 2 in row 1"),
        ("cox", np.column_stack([TIMES, [9, 9, 2, 9, 9, 9], CODES]), r"stop time \(2\).*start time \(3\) in row 2"),
    ],
)
def test_a_response_that_the_family_cannot_take(family, y, message):
    with pytest.raises(ValueError, match=message):
        arrays(X, y, family)


def test_only_rows_of_positive_weight_count_as_variation():
    with pytest.raises(ValueError, match="constant"):
        arrays(X, CODES, "binomial", weights=CODES)


def test_survival_times_need_cox():
    with pytest.raises(ValueError, match="family='cox'"):
        design("Surv(time, status) ~ .", datasets.load("veteran"), "binomial")


@pytest.mark.parametrize(
    "labels",
    [None, (False, True), ("a", 2, 2.5), (pd.Interval(0.5, np.inf), (1, "a"), pd.Timestamp(0), datetime.date.min)],
)
def test_labels_survive_json(labels):
    saved = json.loads(json.dumps(write_response(Response("y", labels)), allow_nan=False))
    assert repr(read_response(saved).labels) == repr(labels)
