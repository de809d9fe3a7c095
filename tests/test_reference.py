"""Answers from R's packages and from other solvers. Each case in reference/ names its source."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import penreg

FOLDER = Path(__file__).with_name("reference")
CASES = [case for name in ("bundled", "simulated") for case in json.loads((FOLDER / f"{name}.json").read_text())]


def build(value):
    """Turn {"ElasticNet": {"l1_ratio": 0.5}} into penreg.ElasticNet(l1_ratio=0.5)."""
    if not isinstance(value, dict):
        return value
    ((name, arguments),) = value.items()
    return getattr(penreg, name)(**arguments)


def objective(fit, case, data):
    """The objective of a piecewise-linear loss, whose minimizer need not be unique."""
    terms = case["objective_terms"]
    y, X = model_matrix(case["formula"], data)
    y, eta = y.to_numpy()[:, -1], X.to_numpy() @ fit.params[X.columns].to_numpy()
    b = (fit.params[X.columns] * X.std(ddof=0)).abs().to_numpy()[1:]
    if terms["loss"] == "hinge":
        loss = np.maximum(0, 1 - (2 * y - 1) * eta)
    else:
        loss = np.abs(y - eta) if terms["loss"] == "lad" else (y - eta) * (terms["q"] - (y < eta))
    return loss.mean() + terms["l1"] * b.sum() + terms["linf"] * b.max() + terms["l2"] * (b @ b) / 2


READERS = {
    "criterion": lambda fit, case, data: fit.path.table["criterion"],
    "criterion_se": lambda fit, case, data: fit.path.table["criterion_se"],
    "knots": lambda fit, case, data: fit.path.lam,
    "path": lambda fit, case, data: fit.path.params.to_numpy().ravel(),
    "first_means": lambda fit, case, data: fit.predict(data.head(5)),
    "survival": lambda fit, case, data: fit.predict(data.head(3), "survival", times=[2, 5, 11]).to_numpy().ravel(),
    "concordance": lambda fit, case, data: fit._fit.concordance,
    "objective": objective,
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']} ({case['data']})")
def test_matches(case):
    data = pd.read_csv(FOLDER / "simulated.csv") if case["data"] == "simulated" else penreg.datasets.load(case["data"])
    fit = penreg.glm(case["formula"], data, tol=1e-10, **{name: build(value) for name, value in case["args"].items()})
    for name, expected in case["expect"].items():
        found = READERS[name](fit, case, data) if name in READERS else getattr(fit, name)
        if isinstance(expected, dict):
            assert set(found.index) == set(expected)
            found, expected = found[list(expected)], list(expected.values())
        found, expected = np.asarray(found, float), np.asarray(expected, float)
        if name.startswith(("resid_", "fitted")):  # the first rows stand for all
            found = found[: len(expected)]
        rtol, atol = case["rtol"], 1e-8 * np.nanmax(np.abs(expected))
        if name == "pvalues":  # the tails magnify a statistic's error
            rtol, atol = 100 * rtol, 1e-9
        assert np.shape(found) == np.shape(expected), name
        np.testing.assert_allclose(found, expected, rtol, atol, err_msg=f"{name}, from {case['source']}")
        if name in ("params", "path"):
            np.testing.assert_array_equal(found == 0, expected == 0)
