"""What print(fit), summary() and summary_frame() say."""

import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.iolib.summary import Summary

import penreg
from penreg.datasets import load
from penreg.fitted.facts import Facts
from penreg.reports.tables import aligned, figure

README = """\
                            Penalized GLM Results
                                   art ~ .
==============================================================================
Dep. Variable:                       art     No. Observations:             915
Family:               quasipoisson (log)     Selected:                  3 of 5
Penalty:                  adaptive lasso     Df Residuals:                 911
Penalty weights:                     MLE     Deviance:                  1645.4
Lambda:                         0.006617     Null deviance:             1817.4
Chosen by:                           BIC     Dispersion:                 1.838
                                             Covariance:           model-based
==============================================================================
                       coef    std err        t     P>|t|     [0.025    0.975]
------------------------------------------------------------------------------
Intercept            0.3808     0.0779     4.89    <0.001     0.2279    0.5337
fem[T.Women]        -0.1503     0.1001    -1.50     0.134    -0.3468    0.0462
kid5                -0.0858     0.0612    -1.40     0.161    -0.2059    0.0342
ment                 0.0249     0.0028     8.94    <0.001     0.0194    0.0304
==============================================================================
Not selected: mar[T.Single], phd
Reference levels: fem = Men, mar = Married
Inference takes the selected model as given, so p-values can be too small and
  intervals can miss too often; see debiased() and bootstrap()."""


@pytest.fixture(scope="module")
def articles():
    return penreg.glm("art ~ .", load("biochemists"), family="quasipoisson", penalty="alasso")


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 50_000))
    X[:, 49_000] *= 1000
    return penreg.glm_fit(X, X[:, 49_000] / 200 + rng.normal(size=60), lam=0.1)


def row(text, name):
    (line,) = (line for line in str(text).splitlines() if line.startswith(f"{name}  "))
    return line[len(name) :].split()


def fact(text, label):
    return re.search(rf"{re.escape(label)}: +(\S+(?: \S+)*)", str(text))[1]


def test_the_main_example(articles):
    summary = articles.summary()
    assert isinstance(summary, Summary)
    assert str(summary) == repr(summary) == README
    assert "path" not in vars(articles)  # its table can cost more than the fit


def test_print_is_short_and_puts_values_under_names(articles):
    lines = str(articles).splitlines()
    at = lines.index("Coefficients:")
    shown = dict(zip(lines[at + 1].split(), map(float, lines[at + 2].split()), strict=True))
    assert shown == pytest.approx(articles.params[articles.params != 0].to_dict(), rel=1e-3)
    assert lines[0] == "Formula: art ~ ."
    assert len(lines) <= 12


def test_print_tells_a_refit_from_the_fit(articles):
    assert "without the penalty" in str(articles.refit()) and "without the penalty" not in str(articles)


def test_what_is_printed_can_be_piped_on_windows(articles):
    for printed in (articles, articles.summary(), articles.path, articles.debiased(), articles.drop1()):
        assert str(printed).encode("cp1252")


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_the_frame_equals_statsmodels(alpha):
    data = load("wesdr")
    theirs = GLM(data["ret"], data.assign(one=1.0)[["one", "dur", "gly", "bmi"]], families.Binomial()).fit(tol=1e-12)
    fit = penreg.glm("ret ~ .", data, "binomial", "none")
    frame = fit.summary_frame(alpha)
    assert list(frame) == ["coef", "std err", "z", "P>|z|", f"[{alpha / 2}", f"{1 - alpha / 2}]"]
    expected = np.column_stack([theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues, theirs.conf_int(alpha)])
    np.testing.assert_allclose(frame, expected, rtol=1e-5)
    ratios = fit.summary_frame(alpha, exponentiate=True)
    np.testing.assert_allclose(ratios.iloc[:, [0, -2, -1]], np.exp(expected[:, [0, -2, -1]]), rtol=1e-5)
    summary = fit.summary(alpha, exponentiate=True)
    assert "odds ratio" in str(summary)
    assert float(row(summary, "gly")[0]) == pytest.approx(np.exp(theirs.params["gly"]), rel=1e-3)
    assert float(fact(summary, "AIC")) == pytest.approx(theirs.aic, rel=1e-4)
    assert "as given" not in str(summary)


def test_the_frame_keeps_unselected_columns(articles):
    frame = articles.summary_frame()
    assert frame.index.equals(articles.params.index)
    assert frame.loc["phd", "coef"] == 0
    assert frame.loc["phd"].iloc[1:].isna().all()


def test_bad_arguments_are_named(articles):
    with pytest.raises(ValueError, match=r"log or logit link.*gaussian \(identity\)"):
        penreg.glm("y ~ bmi", load("diabetes"), lam=1).summary(exponentiate=True)
    with pytest.raises(ValueError, match="alpha must be"):
        articles.summary(95)
    with pytest.raises(ValueError, match="max_rows must be"):
        articles.summary(max_rows=-1)


def test_fifty_thousand_columns_take_one_screen(wide):
    assert len(wide.selected) > 25
    for text, most in ((str(wide.summary()), 44), (str(wide), 18)):
        assert len(text.splitlines()) <= most
        assert max(map(len, text.splitlines())) <= 80
        assert "x49001" in text  # the largest effect, though nearly the smallest coefficient
    assert f"Not shown: {len(wide.selected) - 25} " in str(wide.summary())
    assert len(wide.summary(max_rows=None).tables[1]) == len(wide.selected) + 2


def test_an_unpenalized_column_is_never_cut():
    summary = penreg.glm("y ~ .", load("diabetes"), lam=1, unpenalized=["age"]).summary(max_rows=2)
    assert [cells[0] for cells in summary.tables[1].data[1:]] == ["Intercept", "age", "bmi"]
    assert "Not penalized: age" in str(summary)


def test_tiny_and_huge_coefficients_keep_their_digits():
    data = load("diabetes")
    fit = penreg.glm("y ~ bmi + bp + s5", data.assign(bmi=data["bmi"] * 1e12, bp=data["bp"] * 1e-12), penalty="none")
    summary = str(fit.summary())
    for name in fit.params.index:
        assert float(row(summary, name)[0]) == pytest.approx(fit.params[name], rel=5e-3, abs=0)
        assert float(row(summary, name)[1]) == pytest.approx(fit.bse[name], rel=5e-2, abs=0)
    assert max(map(len, summary.splitlines())) <= 80


sizes = st.builds(lambda digits, power: digits * 10.0**power, st.floats(1, 10), st.integers(-15, 15))


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(sizes, sizes), min_size=1, max_size=5))
def test_any_mix_of_sizes_keeps_its_digits(pairs):
    values = np.array(pairs) * [-1, 1]
    for (estimate, error), shown in zip(values, aligned(values, values[:, 1]), strict=True):
        assert float(shown[0]) == pytest.approx(estimate, rel=5.1e-3, abs=0)
        assert float(shown[1]) == pytest.approx(error, rel=5.1e-2, abs=0)
        assert float(figure(estimate)) == pytest.approx(estimate, rel=5.1e-4, abs=0)
        assert max(map(len, shown)) <= 10


def test_notes_name_what_was_dropped_and_what_is_success():
    data = load("breast_cancer").assign(flat=1.0, twin=lambda rows: 2 * rows["size"])
    fit = penreg.glm("`class` ~ .", data, "binomial", "none")
    for text in map(str, (fit, fit.summary())):
        for words in ("Dropped 16 of 699 rows", "'malignant'", "Constant, so left at 0: flat", "left at 0: twin"):
            assert words in text


def test_a_failure_to_converge_is_reported():
    data = pd.DataFrame({"x": np.arange(10.0), "y": np.arange(10) > 4})
    with pytest.warns(penreg.ConvergenceWarning):
        fit = penreg.glm("y ~ x", data, "binomial", "none")
    for text in (fit, fit.summary(), fit.summary(exponentiate=True)):
        assert "no finite solution" in str(text)


@pytest.mark.parametrize("penalty", ["lasso", "ridge", "enet", "alasso", "scad", "mcp", "group", "sgl", "linf"])
def test_every_penalized_or_refitted_summary_has_the_caveat(penalty):
    fit = penreg.glm("low ~ age + lwt + factor(race) + smoke", load("birthwt"), "binomial", penalty, lam=0.01)
    for summary in map(str, (fit.summary(), fit.refit().summary())):
        assert summary.splitlines()[-2:] == README.splitlines()[-2:]
        assert max(map(len, summary.splitlines())) <= 80
        assert "Chosen by" not in summary
    assert "without the penalty" in summary


def test_a_tuned_parameter_and_the_weights_source():
    fit = penreg.glm("y ~ .", load("diabetes"), penalty=penreg.AdaptiveLasso("ridge", power=[0.5, 2]))
    assert fact(fit.summary(), "power") == f"{fit.penalty.power:g} (tuned)"
    assert fact(fit.summary(), "Penalty weights") == "ridge"
    assert Facts(**json.loads(json.dumps(dataclasses.asdict(fit._fit.facts), allow_nan=False))) == fit._fit.facts


def test_the_tied_group_is_marked():
    data = load("diabetes")
    fit = penreg.glm("y ~ .", data, penalty=penreg.L1Linf(0.2), lam=30)
    sizes = (fit.params * data.std(ddof=0)).dropna().abs()
    marked = re.findall(r"^(\w+) = ", str(fit.summary()), re.MULTILINE)
    assert len(marked) > 1
    assert set(marked) == set(sizes.index[np.isclose(sizes, sizes.max())])


def test_the_hinge_points_to_the_bootstrap():
    summary = str(penreg.glm("ret ~ .", load("wesdr"), "hinge", lam=0.01).summary())
    assert "no standard errors; bootstrap()" in summary
    assert not re.search("nan|std err|debiased", summary)


def test_cox_shows_hazard_ratios_and_concordance():
    data = load("veteran")
    theirs = PHReg(data["time"], data[["karno", "age"]], data["status"], ties="efron").fit()
    summary = penreg.glm("Surv(time, status) ~ karno + age", data, "cox", "none").summary()
    expected = np.exp([theirs.params[0], *theirs.conf_int()[0]])
    np.testing.assert_allclose(np.array(row(summary, "karno")[-3:], float), expected, rtol=1e-3)
    time, died, risk = data["time"].to_numpy(), data["status"].to_numpy() == 1, data[["karno", "age"]] @ theirs.params
    earlier = died[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~died))
    concordance = (1 + np.sign(np.subtract.outer(risk.to_numpy(), risk.to_numpy())))[earlier].mean() / 2
    assert float(fact(summary, "Concordance")) == pytest.approx(concordance, abs=1e-3)
    assert fact(summary, "No. Events") == "128"
    assert "hazard ratio" in str(summary)


@pytest.mark.parametrize(("penalty", "lam", "blocks"), [("lasso", 0.02, slice(None)), ("none", None, slice(1, None))])
def test_multinomial_has_a_block_for_each_class(penalty, lam, blocks):
    fit = penreg.glm("celltype ~ karno + time", load("veteran"), "multinomial", penalty, lam=lam)
    tables = fit.summary().tables[1:]
    for label, table in zip(fit.params.columns[blocks], tables, strict=True):
        assert table.data[0][0] == f"celltype={label}"
        shown = {name: float(value) for name, value, *_ in table.data[1:]}
        assert shown == pytest.approx(fit.params[label][fit.params[label] != 0].to_dict(), rel=5e-3)
    assert ("reference class is celltype=adeno" in str(fit.summary())) == (penalty == "none")
    assert fit.summary_frame().loc[("large", "time"), "coef"] == fit.params.loc["time", "large"]


@pytest.mark.parametrize(
    ("formula", "family"), [("time ~ 0 + age", "gaussian"), ("Surv(time, status) ~ age", "cox"), ("time ~ 1", "gamma")]
)
def test_a_model_without_slopes(formula, family):
    fit = penreg.glm(formula, load("veteran"), family, lam=1e6)
    summary = fit.summary()
    for text in (str(fit), summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert re.search("0 of [01]", text)
        assert "nan" not in text


def test_a_saturated_fit_says_why_it_has_no_errors():
    with pytest.warns(penreg.DataWarning, match="no standard errors"):
        summary = penreg.glm("y ~ bmi + bp", load("diabetes")[:3], penalty="none").summary()
    assert "as many parameters as rows" in str(summary)


def test_clusters_are_counted():
    data = load("diabetes").assign(clinic=np.arange(442) % 17)
    summary = penreg.glm("y ~ bmi", data, lam=1, cluster="clinic").summary()
    assert (fact(summary, "No. Clusters"), fact(summary, "Covariance")) == ("17", "sandwich (cluster)")


def test_least_squares_has_the_figures_of_rs_lm():
    summary = penreg.glm("bwt ~ lwt + relevel(race, 'white')", load("birthwt"), penalty="none").summary()
    assert str(summary).splitlines()[1].strip() == "bwt ~ lwt + relevel(race, 'white')"
    facts = ["Df Residuals", "RSS", "Residual std. error", "Covariance", "Reference level"]
    expected = ["185", "9.1444e+07", "703.1", "model-based", "relevel(race, 'white') = white"]
    assert [fact(summary, label) for label in facts] == expected


def test_strata_an_offset_and_robust_errors_are_named():
    formula, options = "Surv(time, status) ~ karno + strata(celltype)", {"offset": "age / 100", "cov_type": "HC0"}
    summary = penreg.glm(formula, load("veteran"), "cox", "none", **options).summary()
    found = [fact(summary, label) for label in ("Strata", "Offset", "Covariance")]
    assert found == ["celltype (4)", "age / 100", "sandwich (HC0)"]


def test_the_cross_validated_error_is_that_of_the_held_out_rows():
    data, folds = load("diabetes")[:440], np.arange(440) % 5
    fit = penreg.glm("y ~ bmi + bp", data, penalty="none", select=penreg.CV(folds))
    X, y = fit.design_matrix().to_numpy(), data["y"].to_numpy()
    splits = [(folds != fold, folds == fold) for fold in range(5)]
    errors = [
        np.mean((y[out] - X[out] @ np.linalg.lstsq(X[kept], y[kept], rcond=None)[0]) ** 2) for kept, out in splits
    ]
    assert float(fact(fit.summary(), "CV mse")) == pytest.approx(np.mean(errors), rel=1e-3)
    assert float(fact(fit.summary(), "CV std. error")) == pytest.approx(np.std(errors, ddof=1) / 5**0.5, rel=1e-2)
    assert "CV mse" not in str(penreg.glm("y ~ bmi + bp", data, select="cv").refit().summary())


def test_a_ratio_near_one_keeps_its_digits():
    fit = penreg.glm("ret ~ gly + x", load("wesdr").assign(x=lambda data: data["bmi"] * 1e4), "binomial", "none")
    shown = np.array(row(fit.summary(exponentiate=True), "x"))[[0, -2, -1]].astype(float)
    np.testing.assert_allclose(np.log(shown), [fit.params["x"], *fit.conf_int().loc["x"]], rtol=0.03)


def test_a_long_name_is_folded():
    name = "answer_to_" * 14
    fit = penreg.glm(f"bwt ~ {name} * race", load("birthwt").rename(columns={"lwt": name}), penalty="none")
    assert max(map(len, str(fit.summary()).splitlines())) <= 100
    assert f"{name}:race[T.white]" in fit.summary().as_csv()


def test_the_formats_say_the_same(articles):
    def numbers(text):
        return re.findall(r"\d+\.\d+", text)

    summary = articles.summary()
    html = re.sub("<[^>]*>", " ", summary.as_html())
    assert numbers(str(summary)) == numbers(html) == numbers(summary.as_latex())
    for words in ("model-based", "Df Residuals", "Reference levels", "p-values can be too small"):
        assert all(words in text for text in (str(summary), html, summary.as_latex(), summary.as_csv()))


def test_the_path_shows_the_chosen_lambda(articles):
    (line,) = (line for line in str(articles.path).splitlines() if line.endswith("<- this fit"))
    assert f"{articles.lam:.4g}" in line.split()


def test_tests_print_as_the_summary_does(articles):
    assert row(articles.t_test("ment = 0"), "ment = 0") == row(articles.summary(), "ment")
    joint = articles.wald_test("ment = 0, kid5 = 0")
    assert row(joint, "Wald") == [f"{joint.statistic:.2f}", "2", "911", "<0.001"]
    assert "as given" in str(joint)


def test_weights_show_and_a_level_without_any_is_no_reference():
    births = load("birthwt")
    summary = penreg.glm("bwt ~ race", births, penalty="none", weights="2 * (race != 'black')").summary()
    assert fact(summary, "Total weight") == str(2 * (births["race"] != "black").sum())
    assert "Reference level" not in str(summary)
