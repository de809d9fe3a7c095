"""Cox models on data as people have it. The figures are those of R's survival::coxph."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import penreg

VETERANS = penreg.datasets.load("veteran")


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_times_that_differ_by_rounding_are_tied_in_any_unit(unit):
    data = VETERANS.assign(t=lambda d: unit * ((d.age + np.ceil(d.time / 30) / 10) - d.age))
    assert penreg.glm("Surv(t, status) ~ karno", data, "cox", "none").params["karno"] == pytest.approx(-0.03209034109)


def test_one_huge_time_ties_no_others():
    far = VETERANS.assign(time=VETERANS["time"].where(VETERANS["time"] < 999, 1e15))
    assert_allclose(*(penreg.glm("Surv(time, status) ~ karno", d, "cox", "none").params for d in (far, VETERANS)))


def test_a_start_that_rounds_just_below_an_event_is_not_at_risk_there():
    exact = VETERANS.assign(start=np.where(VETERANS["time"] > 100, 100.0, 0))
    rounded = exact.assign(start=exact["start"] * (1 - 1e-15))
    assert_allclose(
        *(penreg.glm("Surv(start, time, status) ~ karno", d, "cox", "none").params for d in (exact, rounded))
    )


def test_risks_and_errors_with_fractional_weights():
    arguments = "Surv(time, status) ~ karno + age", VETERANS.assign(w=VETERANS["diagtime"] / 10), "cox", "none"
    plain, robust = (penreg.glm(*arguments, weights="w", cov_type=kind) for kind in (None, "HC0"))
    assert_allclose(plain.predict(which="risk")[:3], [0.8264355416, 0.5431903686, 0.7320799112], rtol=1e-7)
    assert_allclose(robust.bse, [0.004856527529, 0.013663029649], rtol=1e-7)
    assert "cov_type='HC0'" in str(plain.summary())
    assert "as counts" not in str(robust.summary()) + str(penreg.glm(*arguments, weights="diagtime").summary())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_calendar_year_has_finite_risks_and_means_that_warn(sign):
    data = VETERANS.assign(year=2020 + sign * VETERANS["karno"] / 20)
    fit, plain = (penreg.glm(f"Surv(time, status) ~ {name}", data, "cox", "none") for name in ("year", "karno"))
    assert_allclose(fit.predict(data, "risk"), plain.predict(which="risk"), rtol=1e-7)
    for ask in (fit.predict, fit.get_prediction, lambda: fit.fittedvalues):
        with pytest.warns(penreg.DataWarning, match="which='risk'"):
            ask()


def test_only_cox_has_risks():
    with pytest.raises(ValueError, match="needs family='cox'"):
        penreg.glm("time ~ karno", VETERANS, "poisson").predict(which="risk")


@pytest.mark.parametrize("penalty", ["none", "ridge", "group", "linf"])
def test_a_column_that_is_constant_within_strata_is_not_estimated(penalty):
    data = VETERANS.assign(beds=VETERANS["celltype"].astype(str).str.len() * 1.7)
    fit, without = (
        penreg.glm(f"Surv(time, status) ~ karno + {more}strata(celltype)", data, "cox", penalty, lam=0.01)
        for more in ("beds + ", "")
    )
    assert fit.params["beds"] == 0
    assert np.isnan(fit.pvalues["beds"])
    assert_allclose([fit.bse["karno"], fit.df_model], [without.bse["karno"], without.df_model])
    assert "within strata" in str(fit.summary())


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_response_of_the_curvature_is_its_derivative(ties):
    formula = "Surv(diagtime, diagtime + time, status) ~ karno + age + trt + strata(celltype)"
    model = penreg.glm(formula, VETERANS, penreg.Cox(ties), "none", weights="1 + prior")._fit.model
    problem, js = model.problem, np.arange(3)
    Z = problem.columns.block(js)
    ends = ([problem.column_curvature(model.eta + step * z, js) for z in Z.T] for step in (1e-5, -1e-5))
    found = problem.family.curvature_response(problem.y, problem.sample.share, model.eta, Z, 0 * js)
    assert_allclose(found, np.subtract(*ends).T / 2e-5, atol=1e-8)
