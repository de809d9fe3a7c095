"""Levels that are probably slips get a warning, and real ones none."""

import io
import re

import pandas as pd
import pytest
from design.designs import design

from penreg import DataWarning


def labelled(labels):
    return pd.DataFrame({"y": range(2 * len(labels)), "g": [*labels, *labels]})


@pytest.mark.parametrize(
    ("plain", "slip"),
    [
        *(("Married", slip) for slip in ["Married.", "married!", "Married ,", "'Married'", "**Married**", "Married。"]),
        *(("Married", slip) for slip in ["Ｍａｒｒｉｅｄ", "Married\u200b", "\ufeffMarried", "Married\x1a"]),
        ("New York", "New  York"),
        ("St Louis", "St. Louis"),
        ("non smoker", "non-smoker"),
        ("25-34", "25–34"),
        ("Bachelor's", "Bachelor’s"),
    ],
)
def test_a_slip_stays_apart_with_a_warning_whose_advice_merges_it(plain, slip):
    data = labelled([plain, slip, "other"])
    advice = re.escape(f".replace({slip!r}, {plain!r})")
    with pytest.warns(DataWarning, match=f"'g' has levels that differ only in punctuation.*{advice}"):
        assert len(design("y ~ g", data).columns) == 2
    with pytest.warns(DataWarning, match=advice):
        assert len(design("g ~ y", data, "multinomial").response.labels) == 3
    assert len(design("y ~ g", data.replace(slip, plain)).columns) == 1


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "A+", "A-", "A*", "A'", "AB", "A/B", "A B"],
        ["1.5", "15", "1,5", "1-5", "1 5", ".5", "5", "-5", "5%", "<5", ">5", "5+", "(5)"],
        ["C", "C#", "C++", ".NET", "NET"],
        ["(0,1]", "[0,1)", "-", "+", "--", "*", "**", "***", "?", ".", "!"],
        ["resume", "résumé", "v1.1", "v11", "v1_1"],
    ],
)
def test_real_labels_raise_no_alarm(labels):
    assert len(design("y ~ factor(g)", labelled(labels)).columns) == len(labels) - 1


@pytest.mark.parametrize("mark", ["?", ".", " NA", " n/a", "#DIV/0!"])
def test_a_mark_for_a_missing_value_is_not_silently_a_level(mark):
    text = labelled(["a", "b", mark]).to_csv(index=False)
    data, options = pd.read_csv(io.StringIO(text)), {"na_values": [mark.strip()], "skipinitialspace": True}
    for formula, family in [("y ~ g", "gaussian"), ("g ~ y", "multinomial")]:
        with pytest.warns(DataWarning, match=re.escape(f"na_values={options['na_values']} and skipinitialspace=True")):
            assert design(formula, data, family).sample.n == 6
    assert design("y ~ factor(g)", data).sample.n == 6
    assert design("y ~ g", pd.read_csv(io.StringIO(text), **options)).sample.n == 4


def test_words_that_are_often_real_levels_raise_no_alarm():
    assert len(design("y ~ g", labelled(["None", "unknown", "-", "Na", "total"])).columns) == 4


def test_a_row_of_totals():
    with pytest.warns(DataWarning, match="'Total' in one row"):
        design("y ~ g", {"y": [1, 2, 3, 6], "g": ["a", "a", "b", "Total"]})
    assert design("y ~ g", {"y": [1, 2, 3, None], "g": ["a", "a", "b", "Total"]}).columns == ("g[T.b]",)
    with pytest.raises(ValueError, match=r"such as 'Total'\. Drop the row of totals"):
        design("y ~ x", {"y": ["1", "2", "Total"], "x": [1, 3, None]})
