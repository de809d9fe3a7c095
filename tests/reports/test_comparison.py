"""Models side by side."""

import csv
import io

import numpy as np
import pytest

import penreg
from penreg import compare
from penreg.datasets import load


@pytest.fixture(scope="module")
def fits():
    data = load("biochemists")
    return penreg.glm("art ~ ment + phd", data, "poisson", "none"), penreg.glm("art ~ .", data, "poisson", lam=0.1)


def cells(summary):
    return {row[0]: row[1:] for row in summary.tables[0].data}


def test_columns_are_matched_by_name(fits):
    summary = compare(*fits, names=["full", "sparse"], errors=False)
    table = cells(summary)
    assert table[""] == ["full", "sparse"]
    assert list(map(float, table["ment"])) == pytest.approx([fit.params["ment"] for fit in fits], rel=5e-3)
    assert fits[1].params["phd"] == 0
    assert table["phd"][1] == "."
    assert table["kid5"][0] == ""
    assert table["Penalty"] == ["none", "lasso"]
    assert table["Lambda"] == ["", "0.1"]
    assert list(map(float, table["AIC"])) == pytest.approx([fit.aic for fit in fits], rel=1e-4)
    assert "cannot be compared" not in str(summary)


def test_standard_errors_stand_below_their_coefficients(fits):
    summary = compare(*fits)
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    below = rows[[row[0] for row in rows].index("ment") + 1]
    assert list(map(float, below[1:])) == [fit.bse["ment"] for fit in fits]
    assert f"({fits[0].bse['ment']:.4f})" in str(summary)
    assert "selected model as given" in str(summary)


def test_a_refit_is_told_from_its_fit(fits):
    assert cells(compare(fits[1], fits[1].refit()))["Refitted"] == ["", "yes"]


def test_ratios(fits):
    summary = compare(*fits, exponentiate=True)
    assert float(cells(summary)["ment"][0]) == pytest.approx(np.exp(fits[0].params["ment"]), rel=1e-3)
    assert "rate ratio" in str(summary)
    assert "parentheses" not in str(summary)


def test_many_columns_are_cut_to_the_leading_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 500))
    both = [penreg.glm_fit(X, 5 * X[:, j] + rng.normal(size=60), lam=0.05) for j in (400, 499)]
    summary = compare(*both, max_rows=2, errors=False)
    assert [name for name in cells(summary) if name.startswith("x")] == ["x401", "x500"]
    assert f"Not shown: {len({*both[0].selected, *both[1].selected}) - 2} " in str(summary)


def test_unlike_models_keep_their_notes():
    data = load("veteran")
    classes = penreg.glm("celltype ~ karno", data, "multinomial", "none")
    cox = penreg.glm(
        "Surv(time, status) ~ karno", data.assign(karno=data["karno"].where(data.index > 2)), "cox", "none"
    )
    summary = compare(classes, cox)
    assert float(cells(summary)["celltype=large: karno"][0]) == pytest.approx(classes.params["large"]["karno"], 5e-3)
    assert "(2): Dropped 3 of 137" in str(summary)
    assert "cannot be compared" in str(summary)


def test_bad_arguments_are_named(fits):
    with pytest.raises(TypeError, match="at least one"):
        compare()
    with pytest.raises(TypeError, match=r"compare\(\*fits\)"):
        compare(list(fits))
    with pytest.raises(ValueError, match="each of the 2 fits"):
        compare(*fits, names=["one"])
