"""Formulas mean what they mean in R, and name their columns as formulaic does."""

import math
import pickle
import warnings
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
from design.designs import assert_same, design, through_json
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from penreg import DataWarning, datasets
from penreg.design import caller_context

R_MATRICES = dict(line.split("\t") for line in Path(__file__).with_name("r_matrices.tsv").read_text().splitlines())


@pytest.mark.parametrize("right", R_MATRICES)
def test_matches_r_on_old_and_new_rows(right, births):
    new = births.iloc[[4, 59, 119]].assign(age=[10, 27.5, 52], lwt=[300, 133, 61])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "bs.. is extrapolating")
        fit = design(f"bwt ~ {right}", births)
        copies = fit.encoder, through_json(fit.encoder), pickle.loads(pickle.dumps(fit.encoder))
        predicted = [encoder.encode(new).X for encoder in copies]
    got = np.vstack([fit.sample.X[[0, 1, 2, 99, 188]], predicted[0]])
    expected = np.array(R_MATRICES[right].split(), float).reshape(8, -1)
    assert_allclose(np.column_stack([np.ones(8), got]) if fit.intercept else got, expected, rtol=1e-9, atol=1e-11)
    assert_array_equal(predicted[1], predicted[0])
    assert_array_equal(predicted[2], predicted[0])
    assert copies[1].columns == fit.columns


GRID = pd.MultiIndex.from_product([list("pq"), list("rst"), list("uv")], names=list("abc")).to_frame(index=False)
GRID = GRID.assign(**dict(zip("xyz", np.random.default_rng(0).normal(size=(3, 12)), strict=True)))
SIDES = st.recursive(
    st.sampled_from(["a", "b", "c", "x", "z", "C(b, Sum)", "poly(x, 2)"]),
    lambda side: st.builds("({}){}({})".format, side, st.sampled_from("+*:/"), side) | side.map("({})**2".format),
    max_leaves=5,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(["", "0 + "]), SIDES)
def test_names_and_order_are_formulaic_s(start, right):
    fit = design(f"y ~ {start}{right}", GRID)
    expected = formulaic.model_matrix(start + right, GRID).drop(columns="Intercept", errors="ignore")
    assert fit.columns == tuple(expected.columns)
    assert_allclose(fit.sample.X, expected.to_numpy(float), atol=1e-12)


def test_terms_keep_the_users_spelling(births):
    fit = design("bwt ~ race*I(age^2) + poly(lwt,  2) - poly( lwt,2 ) + {lwt+1}", births)
    assert fit.terms == {"race": (0, 1), "I(age^2)": (2,), "{lwt+1}": (3,), "race:I(age^2)": (4, 5)}
    assert fit.positions("I(age ^ 2):race", "unpenalized") == (4, 5)
    assert fit.positions("race[T.white]", "unpenalized") == (1,)
    with pytest.raises(ValueError, match=r"unpenalized names 'rac'.*Did you mean 'race'"):
        fit.positions("rac", "unpenalized")


def test_a_condition_is_named_like_a_number_unless_both_sides_get_a_column(births):
    assert design("bwt ~ I(age > 25) / lwt", births).columns == (
        "I(age > 25)",
        "I(age > 25)[False]:lwt",
        "I(age > 25)[True]:lwt",
    )


def test_python_spellings(births):
    fit = design("bwt ~ np.log(lwt) + I(age**2) + Q('ptl') + C(race, Treatment('white')) + center(ftv)", births)
    columns = [np.log(births.lwt), births.age**2, births.ptl, births.race == "black", births.race == "other"]
    assert_allclose(fit.sample.X, np.column_stack([*columns, births.ftv - births.ftv.mean()]))


def test_text_sorts_by_code_point():
    data = pd.DataFrame({"y": range(5), "g": ["b", "É", "a", "Z", "_"]})
    assert design("y ~ 0 + g", data).columns == ("g[Z]", "g[_]", "g[a]", "g[b]", "g[É]")


def test_dot_leaves_out_the_response_and_named_arguments(births):
    fit = design("log(bwt / lwt) ~ .", births, weights="age", offset="ptl", cluster="race")
    assert fit.columns == ("low", "smoke", "ht", "ui", "ftv")
    assert fit.sample.cluster.tolist() == births.race.map({"black": 0, "other": 1, "white": 2}).tolist()


@pytest.mark.parametrize("left", ["frame$bwt", "frame['bwt']", "frame.bwt", "bwt.clip(0)"])
def test_dot_leaves_out_a_response_reached_indirectly(left, births):
    assert_same(design(f"{left} ~ .", births, context={"frame": births}), design("bwt ~ .", births))


def test_offsets_are_summed():
    data = datasets.load("insurance")
    fit = design("Claims ~ Age + offset(log(Holders)) + offset(District)", data, offset=np.arange(64))
    assert_allclose(fit.sample.offset, np.log(data.Holders) + data.District + np.arange(64))
    assert list(fit.terms) == ["Age"]
    assert design("Claims ~ Age", data).sample.offset is None


def test_a_sum_of_thousands_of_names():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 3001))).add_prefix("x")
    assert_same(design("x0 ~ " + " + ".join(data.columns[1:]), data), design("x0 ~ .", data))


def test_no_predictors(births):
    fit = design("bwt ~ 1", births)
    assert fit.sample.X.shape == (189, 0)
    assert fit.encoder.encode(births[:3]).X.shape == (3, 0)


def test_the_callers_functions_and_variables(births):
    def per_year(x):
        return x / births.age.mean()

    def scale(x):
        return 2 * x

    degree, extra, log, age = 2, births.ui[::-1], math.log, "hidden by the column"  # noqa: F841
    formula = "bwt ~ per_year(lwt) + scale(ptl) + poly(age, degree, raw=TRUE) + extra + log(lwt)"
    fit = design(formula, births, context=caller_context())
    columns = [per_year(births.lwt), 2 * births.ptl, births.age, births.age**2, births.ui, np.log(births.lwt)]
    assert_allclose(fit.sample.X, np.column_stack(columns))
    assert_array_equal(fit.encoder.encode(births.assign(extra=births.ui, degree=9)).X, fit.sample.X)
    with pytest.raises(ValueError, match="no column 'extra'"):
        fit.encoder.encode(births)


def test_a_callers_function_cannot_change_the_data(births):
    def wipe(x):
        x[:] = 0.0
        return x

    data = births.astype({"age": float})
    fit = design("bwt ~ wipe(age) + age", data, context={"wipe": wipe})
    assert_array_equal(fit.sample.X[:, 1], births.age)
    assert_array_equal(data.age, births.age)


def test_summaries_are_those_of_the_training_data(births):
    fit = design("bwt ~ I((age - mean(age)) / sd(age)) + cut(lwt, 3)", births)
    assert fit.columns[1:] == ("cut(lwt, 3)[T.(137,193]]", "cut(lwt, 3)[T.(193,250]]")  # as R labels them
    assert_array_equal(fit.encoder.encode(births[:2]).X, fit.sample.X[:2])


def test_levels_that_factor_leaves_out_are_missing(births):
    with pytest.warns(DataWarning, match="produced NaN in 67"):
        fit = design("bwt ~ factor(race, levels=c('white', 'black'))", births)
    assert_array_equal(fit.sample.X[:, 0], births.race[births.race != "other"] == "black")


@pytest.mark.parametrize(
    ("formula", "message"), [("bwt ~ age^2", r"write I\(age\^2\)"), ("bwt ~ bwt + age", "also on the right")]
)
def test_legal_but_suspicious(formula, message, births):
    with pytest.warns(DataWarning, match=message):
        assert design(formula, births).columns == ("age",)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + lwt", "has no response"),
        ("~ age", "has no response"),
        ("bwt ~", "it ends, where a name"),
        ("bwt ~ age lwt", "backticks"),
        ("bwt ~ log(age", r"'\)' or an operator"),
        ("bwt ~ `age", "never closed"),
        ("bwt ~ age ~ lwt", "it has '~'"),
        ("bwt + low ~ age", "one response"),
        ("bwt ~ 2020", "backticks: `2020`"),
        ("bwt ~ age/10", r"write I\(age/10\)"),
        ("bwt ~ age^0.5", r"write I\(age\^0.5\)"),
        ("bwt ~ age > 20", r"write I\(age > 20\)"),
        ("bwt ~ (1 | race)", "Random effects"),
        ("bwt ~ . - agee", "Did you mean 'age'"),
        ("bwt ~ lg(age)", "Did you mean 'log'"),
        ("bwt ~ log(race)", r"log\(race\).*must hold numbers"),
        ("bwt ~ log(.)", "only among the terms"),
        ("bwt ~ sqrt(age, lwt)", "takes 1 argument"),
        ("bwt ~ I(2)", "one value for each row"),
        ("bwt ~ poly(smoke, 2)", "less than the number of distinct values"),
        ("bwt ~ poly(age, lwt)", "takes one column"),
        ("bwt ~ ns(age, dof=3)", "unexpected keyword argument 'dof'"),
        ("bwt ~ bs(age, knots=99)", "between the boundary knots"),
        ("bwt ~ relevel(race, 'White')", "Did you mean 'white'"),
        ("bwt ~ C(race, Treatment('green'))", "green"),
        ("bwt ~ race:offset(age)", "offset cannot be part"),
        ("bwt ~ age + strata(race)", "needs family='cox'"),
    ],
)
def test_errors_name_the_cause(formula, message, births):
    with pytest.raises(ValueError, match=message):
        design(formula, births)
