"""freq_weights, subset, exposure and update."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import penreg

RIGHT = "poly(x, 2) + ns(z, 2) + g + I(e > median(e)) + I(e - e.mean())"


def same(first, second, rtol=1e-7):
    np.testing.assert_allclose(np.asarray(first, float), np.asarray(second, float), rtol=rtol, atol=1e-9)


def both(data, formula, *arguments, **options):
    """The fit to counts, and that to the repeated rows."""
    repeated = data.loc[data.index.repeat(data["copies"])]
    counted = penreg.glm(formula, data, *arguments, freq_weights="copies", tol=1e-10, **options)
    return counted, penreg.glm(formula, repeated, *arguments, tol=1e-10, **options)


def first_copies(values):
    return values[~values.index.duplicated()]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "cluster"])
@pytest.mark.parametrize(
    ("left", "family"),
    [
        ("scale(y)", "gaussian"),
        ("cbind(hits, 6 - hits)", "binomial"),
        ("size", penreg.Gamma("log")),
        ("y", "huber"),
        ("y", penreg.Quantile(0.37)),
        ("Surv(start, stop, event)", "cox"),
        ("cut(y, c(-9, -1, 1, 9))", "multinomial"),
    ],
)
def test_every_number_is_that_of_repeated_rows(data, left, family, cov_type):
    cov_type = "HC0" if cov_type == "HC3" and family in ("cox", "multinomial") else cov_type
    options = {"weights": "w", "cov_type": cov_type, "cluster": "k" if cov_type == "cluster" else None, "lam": 0.02}
    counted, repeated = both(data, f"{left} ~ {RIGHT}", family, "enet", **options)
    for name in ("params", "bse", "nobs", "df_resid", "scale", "llf", "bic", "llnull", "pearson_chi2", "concordance"):
        same(getattr(counted, name), getattr(repeated, name), 1e-6)
    for name in ("fittedvalues", "resid", "resid_pearson", "resid_deviance"):
        same(
            getattr(counted, name) ** 3, first_copies(getattr(repeated, name)) ** 3, 1e-5
        )  # a root magnifies rounding at 0


@pytest.mark.parametrize(("left", "family"), [("k", "quasipoisson"), ("Surv(stop, event)", "cox")])
def test_the_toolkit_counts_the_copies(data, left, family):
    counted, repeated = both(data, f"{left} ~ x + log(z) + g", family, "none")
    same(counted.drop1(), repeated.drop1())
    same(counted.conf_int(method="profile"), repeated.conf_int(method="profile"))
    same(counted.get_influence().summary_frame(), first_copies(repeated.get_influence().summary_frame()))
    last = (lambda fit: fit.test_ph()) if family == "cox" else (lambda fit: fit.get_margeff().summary_frame())
    same(last(counted), last(repeated), 1e-6)


@pytest.mark.parametrize(
    ("left", "family", "select"),
    [("y", "gaussian", "cv"), ("b", "binomial", "cv"), ("Surv(stop, event)", "cox", "cv"), ("k", "poisson", "gdf")],
)
def test_folds_and_draws_deal_the_copies(data, left, family, select):
    counted, repeated = both(data, f"{left} ~ x + z + g", family, select=select, lam=[0.2, 0.05, 0.01])
    if select == "cv":
        same(counted.path.table[["criterion", "criterion_se"]], repeated.path.table[["criterion", "criterion_se"]])
        same(counted.bootstrap(3).draws, repeated.bootstrap(3).draws, 1e-6)
    else:
        same(counted.path.table["criterion"], repeated.path.table["criterion"], 0.02)


def test_a_table_of_billions_is_never_repeated():
    table = pd.DataFrame({"y": [0, 1] * 3, "g": list("aabbcc"), "n": np.array([4, 1, 3, 2, 4, 1]) * 10**9})
    fit = penreg.glm("y ~ .", table, "binomial", select="cv", freq_weights="n")
    assert fit.nobs == 15 * 10**9 and list(fit.params.index) == ["Intercept", "g[T.b]", "g[T.c]"]
    same(fit.path.table["criterion"].min(), fit.deviance / fit.nobs, 1e-6)
    plain = fit.update(penalty="none")
    same(plain.bootstrap(200).bse / plain.bse, 1, 0.15)
    with pytest.raises(ValueError, match="learns from every copy"):
        fit.update("y ~ scale(n)")


def test_a_level_without_copies_goes_and_a_class_may_have_one_row():
    table = {"y": list("pqrp"), "g": list("aaab"), "n": [5, 3, 2, 0]}
    fit = penreg.glm("y ~ 1", table, "multinomial", "none", freq_weights="n")
    same(fit.fittedvalues.iloc[0], [0.5, 0.3, 0.2])
    assert len(fit.fittedvalues) == 3


@pytest.mark.parametrize(
    "subset", ["z > 3 & !b", lambda d: (d.z > 3) & (d.b == 0), lambda d: ((d.z > 3) & (d.b == 0))[::-1]]
)
def test_a_subset_is_those_rows(data, subset):
    fit = penreg.glm("y ~ x + g", data, subset=subset if isinstance(subset, str) else subset(data), missing="raise")
    alone = penreg.glm("y ~ x + g", data[(data.z > 3) & (data.b == 0)])
    assert fit.params.equals(alone.params) and fit.resid.index.equals(alone.resid.index)
    assert f"Subset of {alone.nobs} of 90 rows" in str(fit.summary()) and "Dropped" not in str(fit.summary())


def test_arrays_take_them_too(data):
    rows = data.dropna().reset_index(drop=True)
    options = {"exposure": rows.e, "freq_weights": rows.copies, "subset": rows.g != "a"}
    fit = penreg.glm_fit(sparse.csr_array(rows[["x", "z"]]), rows.k, "poisson", lam=0.01, **options)
    same(fit.params, penreg.glm("k ~ x + z", rows, "poisson", lam=0.01, **options).params)
    same(fit.update(lam=0.1).params, fit.at(0.1).params)


@pytest.mark.parametrize("exposure", ["e", "e / 2"])
def test_an_exposure_is_saved_and_found_in_new_rows(data, exposure):
    fit = penreg.glm("k ~ x + offset(z / 10)", data, "poisson", exposure=exposure, offset="w")
    twin = fit.update(exposure=None, offset=f"w + log({exposure})")
    fit.save(file := io.StringIO())
    for model in (fit, penreg.load(io.StringIO(file.getvalue()))):
        same(model.predict(data), twin.predict(data))
        same(model.predict(data, exposure=3), 3 * model.get_prediction(data, exposure=1).predicted_mean)
        with pytest.raises(ValueError, match="exposure, the column 'e'"):
            model.predict(data.drop(columns="e"))


def test_a_holdout_reads_the_counts_and_the_exposure(data):
    train, test = data[::2], data[1::2]
    fit = penreg.glm("k ~ x + g", train, "poisson", select=penreg.Holdout(test), exposure="e", freq_weights="copies")
    twin = fit.update(exposure=None, freq_weights=None, offset="log(e)", weights="copies")
    same(fit.path.table["criterion"].iloc[:50], twin.path.table["criterion"].iloc[:50], 1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"freq_weights": "w"}, "whole numbers.*weights="),
        ({"freq_weights": "copies - 1"}, "whole numbers"),
        ({"freq_weights": "0 * copies"}, "freq_weights is 0"),
        ({"subset": "z > 99"}, "subset is False"),
        ({"subset": [3, 5, 8]}, "isin"),
        ({"subset": "g == 'a' and x > 0"}, "as in R, with &"),
        ({"subset": "g"}, "True or False"),
        ({"subset": [True, False]}, "length 2"),
        ({"exposure": "x"}, "negative.*offset="),
        ({"exposure": "w"}, "without exposure"),
        ({"exposure": "e", "family": "gaussian"}, "log link"),
    ],
)
def test_bad_rows_are_named(data, options, words):
    with pytest.raises(ValueError, match=words):
        penreg.glm("k ~ x", data, **{"family": "poisson"} | options)


def test_an_exposure_that_is_also_the_offset_is_warned_of(data):
    with pytest.warns(penreg.DataWarning, match="counts twice"):
        penreg.glm("k ~ x + offset(log(e))", data, "poisson", exposure="e")


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("size ~ x * g", ". ~ . - x:g", "size ~ x + g"),
        ("size ~ .", "log(.) ~ . - x", "log(size) ~ g + e"),
        ("size ~ .", "e ~ .", "e ~ x + g"),
        ("size ~ x + g", "~ .^2 - 1", "size ~ 0 + x + g + x:g"),
        ("size ~ 0 + x", ". ~ . + 1", "size ~ x"),
        ("size ~ x + offset(e)", ". ~ . + g", "size ~ x + offset(e) + g"),
        ("size ~ x + offset(e)", ". ~ . - offset(e)", "size ~ x"),
        ("size - 1.5 ~ 1", "I(2 * .) ~ . + I(x * 0.5)", "I(2 * (size - 1.5)) ~ I(x * 0.5)"),
    ],
)
@pytest.mark.filterwarnings("ignore:The response 'e' is also")
def test_update_reads_dots_as_r_does(data, old, change, new):
    fit = penreg.glm(old, data[["size", "x", "g", "e"]]).update(change)
    assert fit.formula.removesuffix(" + e" * (change == "e ~ .")) == new


def test_update_repeats_what_led_to_the_fit(data):
    def fitted():
        power = 2  # noqa: F841
        return penreg.glm("y ~ I(z^power) + x + e", data, penalty=penreg.ElasticNet([0.5, 1]), seed=None)

    fit = pickle.loads(pickle.dumps(fitted()))
    for one in (fit, fit.reselect("cv"), fit.at(0.3), fit.at(0.3, l1_ratio=0.2), fit.refit()):
        same(one.update().params, one.params)
    with pytest.raises(ValueError, match="no term 'xx'"):
        fit.update(". ~ . - xx")
    with pytest.raises(TypeError, match="use lam="):
        fit.update(s=1)


def test_update_reads_the_variables_that_it_is_given_again(data):
    m = 1
    fit = penreg.glm("y ~ poly(x, m)", data, subset="hits > m", lam=0.01)
    m = 2
    assert (fit.update().nobs, fit.update(subset="hits > m").nobs) == (fit.nobs, (data.hits > m).sum())
    assert len(fit.update("y ~ poly(x, m)").params) == 3
    assert len(fit.update(lam=None).at(0.5).update(select="cv").path) >= 100
