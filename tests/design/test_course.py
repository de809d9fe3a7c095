"""The formulas of regression courses, beside R's fits of them. course.R writes those from course.txt."""

import io
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import penreg

FOLDER = Path(__file__).parent
CASES = [line.split("\t") for line in (FOLDER / "course.tsv").read_text().splitlines()]

# Each with what its error says to write.
REFUSED = {
    "bwt ~ C(factor(ftv), poly, 1)": r"poly\(as.numeric\(g\), 1\)",
    "rank(bwt) ~ race": r"pandas' rank\(\)",
    "bwt ~ rank(lwt)": r"pandas' rank\(\)",
    "bwt ~ I(lwt - ave(lwt, race))": r"groupby\(\)",
    "y ~ poly(bmi, bp, degree = 2)": r"poly\(x, 2\) \* poly\(z, 2\)",
    "y ~ polym(bmi, bp, degree = 2, raw = TRUE)": r"poly\(x, 2\) \* poly\(z, 2\)",
    "cbind(ncases, ncontrols) ~ agegp + C(tobgp, , 1) + C(alcgp, , 1)": "name those that follow",
}
LOSE_A_ROW = {"bwt ~ cut(lwt, quantile(lwt, 0:3 / 3))", "bwt ~ factor(ftv, exclude = 6)"}


@cache
def load(name):
    return penreg.datasets.load(name, ordered=True)


def test_r_has_fitted_every_formula_and_few_are_refused():
    formulas = [line for line in (FOLDER / "course.txt").read_text().splitlines() if "~" in line]
    assert [case[2] for case in CASES] == formulas
    assert REFUSED.keys() <= set(formulas)
    assert len(formulas) >= 200 and len(REFUSED) <= 0.05 * len(formulas)


@pytest.mark.parametrize("case", CASES, ids=[case[2] for case in CASES])
def test_a_formula_gives_rs_fit(case):
    name, family, formula, *figures = case
    if formula in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[formula]):
            penreg.glm(formula, load(name), family, "none")
        return
    with pytest.warns(penreg.DataWarning, match="produced NaN") if formula in LOSE_A_ROW else nullcontext():
        fit = penreg.glm(formula, load(name), family, "none")
    values, size = (fit.resid_response, fit.llf) if family == "cox" else (fit.fittedvalues, fit.deviance)
    rank, weighted = fit.df_model + ("Intercept" in fit.params), values @ np.sin(np.arange(len(values)) + 1)
    assert_allclose(
        [len(values), rank, size, weighted, *values.iloc[[0, 19, -1]]], np.array(figures, float), 1e-6, 1e-7
    )

    fit.save(file := io.StringIO())
    rows = values.index[[19, 0]]
    found = penreg.load(io.StringIO(file.getvalue())).predict(load(name).loc[rows], "linear")
    assert_allclose(found, fit.predict(which="linear")[rows], rtol=1e-9, atol=1e-9)
