"""What the pictures draw, and that their words can be read."""

import itertools
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import penreg
from penreg.datasets import load

pyplot.switch_backend("agg")


def wide():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 5000))
    return penreg.glm_fit(X, 3 * X[:, 4000] + rng.normal(size=60), lam=np.geomspace(3, 0.1, 12), select="aic")


def odd_names():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 3)), columns=["$\\nonsense$", "_hidden", "long " * 30])
    return penreg.glm_fit(X, X.sum(axis=1) + rng.normal(size=60))


FITS = {
    "narrow": lambda: penreg.glm("art ~ .", load("biochemists"), "quasipoisson", "alasso"),
    "wide": wide,
    "cox": lambda: penreg.glm("Surv(time, status) ~ .", load("veteran"), "cox", select="cv", n_lam=20),
    "classes": lambda: penreg.glm("type ~ .", load("glass"), "multinomial", lam=[0.2, 0.05, 0.01], select="bic"),
    "knots": lambda: penreg.glm("y ~ .", load("diabetes"), solver="homotopy"),
    "one": lambda: penreg.glm("y ~ .", load("diabetes"), lam=2),
    "unpenalized": lambda: penreg.glm("y ~ .", load("diabetes"), penalty="none"),
    "empty": lambda: penreg.glm("y ~ .", load("diabetes"), lam=1e6),
    "hinge": lambda: penreg.glm("ret ~ .", load("wesdr"), "hinge", lam=0.01),
    "quantile": lambda: penreg.glm("y ~ .", load("diabetes"), penreg.Quantile(0.9), lam=0.01),
    "net": lambda: penreg.glm("y ~ .", load("diabetes"), penalty=penreg.ElasticNet([0.9, 0.1, 0.5]), n_lam=20),
    "odd": odd_names,
}


@cache
def fitted(name):
    return FITS[name]()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(fit, kind, ax=None):
    ax = fit.plot(kind, ax)
    ax.figure.draw_without_rendering()
    return ax


def assert_apart(texts):
    boxes = [Text.get_window_extent(text) for text in texts]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def verticals(ax):
    return [line.get_xdata()[0] for line in ax.lines if list(line.get_ydata()) == [0, 1]]


def names_on(ax):
    return [text for text in ax.texts if text.arrow_patch is not None]


@pytest.mark.parametrize("name", ["narrow", "wide", "cox", "classes", "knots", "one", "unpenalized", "odd"])
def test_the_path_is_legible(name):
    fit = fitted(name)
    ax = drawn(fit, "path")
    (top,) = ax.child_axes
    assert len(names_on(ax)) >= 3
    assert_apart(names_on(ax))
    assert_apart(top.get_xticklabels())
    assert all(Text.get_window_extent(text).x1 <= ax.figure.bbox.x1 for text in names_on(ax))
    assert verticals(ax) == [fit.lam]
    # Each size stands right above a λ at which the model has that size.
    pixels = ax.transData.transform(np.column_stack([fit.path.lam, 0 * fit.path.lam]))[:, 0]
    for tick, label in zip(top.get_xticks(), top.get_xticklabels(), strict=True):
        (at,) = np.flatnonzero(np.abs(pixels - top.get_xaxis_transform().transform((tick, 0))[0]) < 0.01)
        assert int(label.get_text()) == fit.path.table["selected"].iloc[at]


def test_the_curves_are_standardized_coefficients():
    fit = fitted("narrow")
    (line,) = (line for line in drawn(fit, "path").lines if line.get_label() == "ment")
    np.testing.assert_allclose(line.get_xdata(), fit.path.lam)
    np.testing.assert_allclose(line.get_ydata(), fit.path.params["ment"] * load("biochemists")["ment"].std(ddof=0))


def test_the_curves_are_exact_between_knots():
    fit = fitted("knots")
    (line,) = (line for line in drawn(fit, "path").lines if line.get_label() == "s1")
    assert len(line.get_xdata()) > 3 * len(fit.path.lam)
    for lam, value in line.get_xydata()[::-15]:
        assert value == pytest.approx(fit.at(lam).params["s1"] * load("diabetes")["s1"].std(ddof=0), abs=1e-5)


def test_an_exact_lad_path_is_drawn_in_steps():
    data = load("diabetes")[:30]
    fit = penreg.glm("y ~ bmi + s5", data, "lad", solver="homotopy", select="bic")
    (line,) = (line for line in drawn(fit, "path").lines if line.get_label() == "s5")
    x, y = line.get_xydata()[::-1].T
    for lam in (fit.path.lam[1:] + fit.path.lam[:-1]) / 2:
        assert np.interp(lam, x, y) == pytest.approx(fit.at(lam).params["s5"] * data["s5"].std(ddof=0))


def test_an_exact_path_that_is_cut_short_keeps_its_steps():
    data = load("breast_cancer").dropna()[:120]
    ax = drawn(penreg.glm("class ~ .", data, "hinge", solver="homotopy", select=penreg.CV(3)), "path")
    assert any("goes on to λ = 0" in text.get_text() for text in ax.texts)
    moves = np.diff(next(line for line in ax.lines if line.get_label() == "shape").get_xydata(), axis=0)
    assert moves[:, 1].any() and not moves.all(axis=1).any()


def test_a_criterion_to_maximize_is_brightest_at_its_largest():
    rule = penreg.CV(folds=3, metric="auc")
    fit = penreg.glm("ret ~ .", load("wesdr"), "binomial", penreg.ElasticNet([0.2, 1]), select=rule, n_lam=8)
    band = drawn(fit, "surface").collections[0]
    brightness = band.to_rgba(values := band.get_array().ravel())[:, :3] @ [0.2, 0.7, 0.1]
    assert brightness[values.argmax()] == brightness.max() > brightness[values.argmin()]


def test_small_axes_get_fewer_names():
    given = pyplot.subplots(3, 2)[1][0, 0]
    assert drawn(fitted("wide"), "path", given) is given
    assert "x4001" in [text.get_text() for text in names_on(given)]
    assert_apart(names_on(given))


def test_cross_validation_has_bars_and_both_choices():
    fit = fitted("cox")
    ax, table = drawn(fit, "criterion"), fit.path.table
    assert verticals(ax) == [fit.lam, fit.reselect("cv1se").lam]
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars.T, [table["criterion"] + sign * table["criterion_se"] for sign in (-1, 1)])


@pytest.mark.parametrize("name", ["narrow", "wide", "classes", "knots"])
def test_an_information_criterion(name):
    fit = fitted(name)
    ax = drawn(fit, "criterion")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.path.table["criterion"])
    assert verticals(ax) == [fit.lam]
    assert ax.get_ylabel() in ("AIC", "BIC")


def test_intervals_are_those_of_conf_int():
    fit, data = fitted("one"), load("diabetes")
    ax = drawn(fit, "coef")
    assert [label.get_text() for label in ax.get_yticklabels()] == fit.selected
    expected = fit.conf_int().loc[fit.selected].mul(data[fit.selected].std(ddof=0), axis=0)
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], expected)


@pytest.mark.parametrize("name", ["wide", "cox", "classes", "hinge", "odd"])
def test_the_coefficients_are_legible(name):
    labels = drawn(fitted(name), "coef").get_yticklabels()
    assert len(labels) == min(len(fitted(name).selected), 25)
    assert_apart(labels)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("narrow", "resid_pearson"), *((name, "resid_response") for name in ("cox", "classes", "hinge", "quantile"))],
)
def test_residuals(name, kind):
    ax = drawn(fitted(name), "residuals")
    points = np.column_stack([dots.get_offsets()[:, 1] for dots in ax.collections])
    np.testing.assert_array_equal(points.squeeze(), getattr(fitted(name), kind))


def test_the_surface_has_a_band_for_each_value():
    fit = fitted("net")
    ax = drawn(fit, "surface")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0.1", "0.5", "0.9"]
    np.testing.assert_allclose(
        [band.get_array().min() for band in ax.collections], fit.tuning["criterion"].sort_index()
    )
    assert ax.lines[-1].get_xydata().tolist() == [[fit.lam, [0.1, 0.5, 0.9].index(fit.penalty.l1_ratio)]]


def test_a_model_without_slopes():
    assert not names_on(drawn(fitted("empty"), "path"))
    assert "No column is selected" in [text.get_text() for text in drawn(fitted("empty"), "coef").texts]
    assert len(drawn(fitted("empty"), "residuals").collections[0].get_offsets()) == 442


@pytest.mark.parametrize(
    ("kind", "words"), [("paths", "Did you mean 'path'"), ("criterion", "reselect"), ("surface", "second parameter")]
)
def test_what_cannot_be_drawn_says_why(kind, words):
    with pytest.raises(ValueError, match=words):
        fitted("one").plot(kind)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("kind", ["path", "criterion", "coef", "residuals", "surface"])
def test_without_matplotlib_the_error_names_the_extra(kind, monkeypatch):
    for module in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        fitted("net").plot(kind)


@pytest.mark.parametrize("name", ["narrow", "cox", "knots", "net"])
def test_the_top_axis_ends_with_the_last_count(name):
    fit = fitted(name)
    (top,) = drawn(fit, "path").child_axes
    assert top.get_xticklabels()[-1].get_text() == str(fit.path.table["selected"].iloc[-1])


def test_the_bootstrap_shows_how_often_each_column_is_selected():
    result = fitted("narrow").bootstrap(10)
    expected = [f"{name} ({share:.0%})" for name, share in (result.draws.iloc[:, 1:] != 0).mean().items()]
    assert [label.get_text() for label in result.plot().get_yticklabels()] == expected


def test_a_bare_plot_of_one_lambda_shows_the_coefficients():
    assert "λ" in FITS["narrow"]().plot().get_xlabel()
    for name in ("one", "unpenalized"):
        assert FITS[name]().plot().get_xlabel() == "Standardized coefficient"


def test_the_residual_line_bends_with_a_parabola():
    x = np.linspace(0, 1, 32)
    line = penreg.glm("y ~ x", {"x": x, "y": x**2}, penalty="none").plot("residuals").lines[-1]
    heights = line.get_ydata()
    assert min(heights[0], heights[-1]) > 0.1 and heights[len(heights) // 2] < -0.04


def test_a_criterion_that_spans_a_few_units_is_shown_whole():
    fit = penreg.glm("bwt ~ age + lwt + race + smoke + ptl + ftv", load("birthwt"))
    low, high = fit.plot("criterion").get_ylim()
    assert fit.path.table["criterion"].between(low, high).all()


def test_an_overfitted_end_does_not_flatten_the_path():
    fit = penreg.glm("type ~ .", load("glass"), "multinomial", n_lam=30, select="bic")
    size = (fit.params.iloc[1:].T * load("glass").iloc[:, :-1].std(ddof=0)).abs().max(axis=None)
    assert max(np.abs(fit.plot().get_ylim())) < 8 * size


def test_rows_without_weight_have_no_residuals_to_draw():
    ax = penreg.glm("bwt ~ lwt", load("birthwt"), penalty="none", weights="smoke").plot("residuals")
    assert len(ax.collections[0].get_offsets()) == load("birthwt")["smoke"].sum()
