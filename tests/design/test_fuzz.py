"""Any text is either a formula or gets a plain error, and so with any saved state."""

import copy
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from design.designs import design, through_json
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from penreg import DataWarning
from penreg.design import Response
from penreg.design.formula.functions import FUNCTIONS
from penreg.design.formula.syntax import parse_expression
from penreg.design.frames.names import quote
from penreg.storage.encoders import read_encoder, read_response, write_encoder, write_response

seeded = settings(max_examples=200, derandomize=True, deadline=None)
DATA = pd.DataFrame(
    {"y": [1, 0, 2, 5, 3, 4], "x": [3, 1, 4, 1, 5, 9], "z": [2, 7, 1, np.nan, 0, 8], "g": list("abcabc")}
)

PIECES = [*"xzg.+-*/:^()[]{},=~!&|`'\"$\\01 ", "%in%", "%%", "TRUE", "NA", "log(", "I(", "poly(", "factor(", "1e999"]
ATOMS = st.sampled_from(["x", "z", "g", "0", "2", "-1", "0.5", "'a'", "TRUE", "NA", "NULL", "c(2, 4)", "Sum"])
NAMES = st.sampled_from([name for name in FUNCTIONS if name[0].isalpha() and not name.startswith("np.")])
SYMBOLS = st.sampled_from(["+", "-", "*", "/", "^", ":", "==", "<", "&", "%in%"])
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, NAMES, st.lists(inner, max_size=3).map(", ".join))
        | st.builds("({} {} {})".format, inner, SYMBOLS, inner)
    ),
    max_leaves=4,
)


def check_fits_or_explains(right):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            fit = design(f"y ~ {right}", DATA)
        except ValueError as error:
            assert type(error) is ValueError
            return
        assert np.isfinite(fit.sample.X).all()
        assert fit.sample.X.shape[1] == len(fit.columns)
        new = through_json(fit.encoder, trusted=True).encode(DATA.loc[fit.index])
    assert_array_equal(new.X, fit.sample.X)


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=10))
def test_any_text(right):
    check_fits_or_explains(right)


@seeded
@given(EXPRESSIONS)
def test_any_calls(right):
    check_fits_or_explains(right)


@seeded
@given(st.lists(st.tuples(st.sampled_from("+-*/^"), st.sampled_from(["x", "-x", "2", "-0.5", "(x-2.5)"])), max_size=5))
def test_arithmetic_has_the_precedence_that_r_and_python_share(steps):
    text = "x" + "".join(symbol + operand for symbol, operand in steps)
    x = np.array([1.1, 1.3, 0.7])
    with np.errstate(all="ignore"), suppress(OverflowError):
        expected = eval(text.replace("^", "**"), {"x": x})
        if np.isrealobj(expected) and (abs(expected) < 1e100).all():
            assert_allclose(design(f"x ~ I({text})", {"x": x}).sample.X[:, 0], expected, rtol=1e-12)


@seeded
@given(st.text(max_size=8).filter(lambda name: name not in ("y", "Intercept")))
def test_any_name_is_only_a_name(name):
    assert parse_expression(quote(name)) == name
    data = DATA[["y", "x"]].set_axis(["y", name], axis=1)
    for right in (".", f"I({quote(name)})"):
        assert_array_equal(through_json(design(f"y ~ {right}", data).encoder).encode(data).X[:, 0], DATA.x)


def places(node, path=()):
    yield path
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield from places(node[key], (*path, key))


FORMULA = "y ~ poly(x, k) + C(g, Sum):scale(x) + bs(x) + ns(x, 2) + cut(x, 2) + factor(g, c('b', 'a', 'c')) + offset(x)"
SAVED = {
    "encoder": write_encoder(design(FORMULA, DATA, context={"k": 2}).encoder),
    "response": write_response(Response("y", ("a", pd.Interval(0, 1)))),
}
JUNK = [None, True, -1, 0, 1e300, 10**12, "", "x", "print(1)", [], [[]], [1, "a"], {}, {"float": "nan"}, {"date": 1}]


@settings(seeded, max_examples=400)
@given(st.sampled_from(list(places(SAVED))[1:]), st.sampled_from([*JUNK, "delete"]))
def test_damaged_state_gives_a_value_error_or_finite_numbers(path, junk):
    saved = parent = copy.deepcopy(SAVED)
    for key in path[:-1]:
        parent = parent[key]
    if junk == "delete":
        del parent[path[-1]]
    else:
        parent[path[-1]] = junk
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        read_response(saved.get("response"))
        encoder = read_encoder(saved.get("encoder"))
        X = encoder.encode(DATA).X
        assert np.isfinite(X).all()
        assert X.shape == (6, len(encoder.columns))
