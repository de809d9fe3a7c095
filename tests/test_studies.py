"""The studies' quick modes. Their few replicates can show only the papers' largest effects."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

STUDIES = Path(__file__).parents[1] / "vignettes" / "studies"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    return lambda name, **options: runpy.run_path(str(STUDIES / f"{name}.py"), **options)


def by_method(means, measure):
    return means[measure].groupby("method").mean()


def test_adaptive_lasso_drops_more_idle_columns(load):
    tables = load("adaptive_lasso")["main"](quick=True)
    zeros = by_method(tables["selection"], "correct zeros")
    assert zeros["adaptive BIC"] > zeros["lasso BIC"] > zeros["lasso GCV"]
    assert by_method(tables["selection"], "model error")["adaptive BIC"] < 1
    assert by_method(tables["coverage"], "debiased").min() > 0.8
    # R's glm(ret ~ ., binomial, wesdr)
    assert tables["retinopathy"].loc[("gly", "MLE")].tolist() == pytest.approx([0.388944, 0.039943], abs=1e-5)


def test_the_spread_of_the_estimates_is_their_standard_deviation(load):
    study = load("adaptive_lasso")
    slopes = study["by_slope"](pd.DataFrame(study["simulate"]("gaussian", 50, 3))).groupby(["case", "method"])
    np.testing.assert_allclose(slopes["SD"].mean(), slopes["estimate"].std())


def test_weights_beat_the_lasso_on_counts_and_the_solvers_agree(load, tmp_path):
    rng = np.random.default_rng(0)
    patients = pd.DataFrame(rng.normal(size=(150, 3)), columns=["V1", "V2", "V3"])
    patients.assign(abnormal=(patients["V1"] > rng.normal(0, 0.5, 150)).astype(int)).to_csv(
        file := tmp_path / "patients.csv", index=False
    )
    tables = load("bregman")["main"](quick=True, arrhythmia=file)
    errors = by_method(tables["counts"], "L1 error")
    assert errors[["CR", "PCR", "oracle"]].max() < errors["lasso"] < 0.4
    assert tables["race"]["gap"].max() < 1e-6
    assert tables["arrhythmia"]["error"].max() < 0.3
    assert tables["arrhythmia race"]["gap"].max() == 0


def test_mcp_comes_first(load):
    means = load("logistic_mcp")["main"](quick=True).loc["200 test rows"]
    assert means["errors"].idxmin() == means["false"].idxmin() == "MCP"
    assert (means["true"] == 3).all()


def test_refitted_cross_validation_finds_the_true_columns(load):
    tables = load("wu_lange")["main"](quick=True)
    accuracy, mice = tables["accuracy"], tables["mice"].droplevel("case")
    assert (accuracy["true"] == 5).all()
    assert (accuracy["test error"] < 1.15 * accuracy["best error"]).all()
    assert tables["race"]["gap"].max() < 1e-6
    assert mice.loc["group", "in both sexes"] == mice.loc["group", "genes"]
    assert mice.loc["lasso", "in both sexes"] < mice.loc["lasso", "genes"]


def test_l1linf_does_as_well_as_its_two_ends(load, tmp_path):
    samples = pd.DataFrame(np.random.default_rng(0).lognormal(6, 0.3, (40, 6)))
    samples.iloc[::2, :2] *= 10
    samples.assign(split=np.repeat(["train", "test"], 20), type=["ALL", "AML"] * 20).to_csv(
        file := tmp_path / "samples.csv.gz", index=False
    )
    tables = load("l1linf")["main"](quick=True, leukemia=file)
    best = tables["regression"]["test error"].unstack().filter(like="best", axis=0)
    assert len(best) == 6
    assert (best["L1Linf"] <= best[["lasso", "Linf"]].min(axis=1) + 1e-6).all()
    assert tables["machines"]["test error"].between(0.12, 0.3).all()  # the Bayes error is 0.132
    assert tables["breast cancer"]["test error"].max() < 0.06
    assert tables["leukemia"]["errors"].max() == 0


def test_mfdr_is_calibrated_on_independent_noise_and_conservative_on_correlated_noise(load):
    means = load("mfdr")["main"](quick=True).groupby("noise").sum()
    ratios = means["false"] / means["expected"]
    assert 0.8 < ratios["independent"] < 1.15 and ratios["correlated"] < 0.7


def test_true_groupings_lie_on_the_path(load):
    shares = load("merging")["main"](quick=True).droplevel("n")
    assert shares.loc[["levels, ordered", "classes, hinge"], "on the path"].min() >= 0.75
    assert (shares["chosen"] <= shares["on the path"]).all()


def test_a_table_shows_errors_beside_the_published_figures(load, capsys):
    rows = [{"case": "200 test rows", "method": "MCP", "errors": errors} for errors in (12.8, 16.8)]
    load("montecarlo")["report"]("Title", rows, {"errors": 1}, "logistic_mcp")
    cells = [cell.strip() for cell in capsys.readouterr().out.splitlines()[4].strip("|").split("|")]
    assert cells == ["200 test rows", "MCP", "2", "14.8 (2.0)", "40.1", "12.8", "+1.0"]


def test_the_command_line_sets_the_replicates(load, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["logistic_mcp.py", "--replicates", "1"])
    load("logistic_mcp", run_name="__main__")
    assert capsys.readouterr().out.count("| 1    |") == 6


@pytest.mark.parametrize(
    ("options", "message"), [(["--replicates", "0"], "at least 1"), (["--arrhythmia", "absent.csv"], "no file")]
)
def test_the_command_line_refuses_before_any_work(load, monkeypatch, capsys, options, message):
    monkeypatch.setattr(sys, "argv", ["bregman.py", *options])
    with pytest.raises(SystemExit):
        load("bregman", run_name="__main__")
    assert message in capsys.readouterr().err
