"""Short ways to make a design in tests."""

import json

import numpy as np

from penreg.design import from_arrays
from penreg.design.formulas import from_formula
from penreg.families.domain import Domain
from penreg.storage.encoders import read_encoder, write_encoder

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
    return read_encoder(json.loads(json.dumps(write_encoder(encoder), allow_nan=False)), **options)


def assert_same(one, other):
    assert one.columns == other.columns
    for part in ("X", "y", "weights"):
        np.testing.assert_array_equal(getattr(one.sample, part), getattr(other.sample, part))
