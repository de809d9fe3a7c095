"""Short ways to make a design in tests."""

import json

import numpy as np

from penreg.design import Encoder, from_arrays, from_formula
from penreg.families.domain import Domain

DOMAINS = {
    "gaussian": Domain(),
    "poisson": Domain(lower=0),
    "gamma": Domain(lower=0, strict=True),
    "binomial": Domain("proportion"),
    "hinge": Domain("binary"),
    "multinomial": Domain("classes"),
    "cox": Domain("survival"),
}


def design(formula, data, family="gaussian", **options):
    return from_formula(formula, data, DOMAINS[family], family, **options)


def arrays(X, y, family="gaussian", **options):
    return from_arrays(X, y, DOMAINS[family], family, **options)


def through_json(encoder, **options):
    return Encoder.from_dict(json.loads(json.dumps(encoder.to_dict(), allow_nan=False)), **options)


def assert_same(one, other):
    assert one.columns == other.columns
    for part in ("X", "y", "weights"):
        np.testing.assert_array_equal(getattr(one.sample, part), getattr(other.sample, part))
