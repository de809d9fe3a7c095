"""HTML, LaTeX and CSV, with names that each of them would take for something else."""

import csv
import io
import pickle
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import penreg
from penreg import compare
from penreg.reports.escaping import for_latex
from penreg.reports.text import screen_width

NAMES = [
    "<b>x</b> & y",
    "a_b %#{}$ ~^\\end",
    "[first]",
    "*star",
    '"quoted", twice',
    "=1+1",
    "+1",
    "-1",
    "@home",
    "Größe é č ñ å ø",
    "βΩ µg/m³ ≥ €5",
    "年齢",
    "two\nlines `a` b--c",
]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(80, len(NAMES) + 1)), columns=[*NAMES, "<i>left_out</i>"])
    y = pd.Series(X[NAMES] @ np.resize([1.0, -1.0], len(NAMES)) + rng.normal(size=80) / 10, name="=y<&>_")
    X["+1"] *= 1e9
    return penreg.glm_fit(X, y, lam=0.05)


def test_html_holds_names_as_text(fit):
    page = ElementTree.fromstring(fit.summary()._repr_html_().replace("<br>", "\n"))
    assert {node.tag for node in page.iter()} == {"div", "p", "strong", "table", "tr", "th", "td"}
    cells = [node.text for node in page.iter() if node.tag in ("th", "td")]
    assert {name.replace("\n", r"\n") for name in NAMES} | {"=y<&>_"} <= set(cells)
    assert "Not selected: <i>left_out</i>" in page[-1].text


def test_csv_has_every_digit_and_no_formula(fit):
    rows = list(csv.reader(io.StringIO(fit.summary().as_csv())))
    assert len({len(row) for row in rows}) == 1
    by_name, frame = {row[0]: row[1:] for row in rows}, fit.summary_frame()
    for name in NAMES:
        assert list(map(float, by_name["'" * (name[0] in "=+-@") + name])) == frame.loc[name].tolist()
    assert by_name["Dep. Variable:"][0] == "'=y<&>_"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("a_b & 5% #{$}", r"a\_b \& 5\% \#\{\$\}"),
        ("\\x^2~", r"\textbackslash{}x\textasciicircum{}2\textasciitilde{}"),
        ("P>|t|", r"P\textgreater{}\textbar{}t\textbar{}"),
        ("[a]", "{}[a]"),
        ("a---b", "a-{}-{}-b"),
        ("é β Ω µ", r"\'{e} $\beta$ $\Omega$ $\mu$"),
        ("年", "{}[U+5E74]"),
    ],
)
def test_latex_escapes(name, expected):
    assert for_latex(name) == expected


def test_latex_is_ascii_with_numbers_as_mathematics(fit):
    latex = fit.summary().as_latex()
    assert latex.isascii()
    assert all(f"\n{for_latex(name)} & $" in latex for name in NAMES)
    assert r"left\_out" in latex
    assert re.search(r"\$\d\.\d\d\\times10\^\{-10\}\$", latex)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles_without_packages(fit, tmp_path):
    every = " ".join(for_latex(chr(code)) for code in (*range(0x500), *range(0x2000, 0x2300)))
    body = "\n\n".join([fit.summary().as_latex(), compare(fit, fit.refit(), names=["a_1", "50%"]).as_latex(), every])
    (tmp_path / "report.tex").write_text(f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout[-1000:]


def test_text_lines_up_whatever_the_names(fit):
    lines = str(fit.summary().tables[1]).splitlines()
    assert len(lines) == len(NAMES) + 5
    assert len(set(map(screen_width, lines))) == 1
    assert screen_width("年齢") == 4


def test_a_table_alone_is_escaped_too(fit):
    table = fit.summary().tables[1]
    assert "&lt;b&gt;" in table.as_html()
    assert r"a\_b" in table.as_latex_tabular()
    assert "'=1+1" in table.as_csv()


def test_a_summary_takes_more_text_and_pickles(fit):
    summary = pickle.loads(pickle.dumps(fit.summary()))
    assert summary.as_csv() == fit.summary().as_csv()
    summary.add_extra_txt(["Source: R&D"])
    assert summary.as_text().endswith("\nSource: R&D")
    assert r"R\&D" in summary.as_latex()


def test_reports_import_no_more_than_they_need():
    script = """
import sys, penreg
fit = penreg.glm("y ~ bmi", penreg.datasets.load("diabetes"), lam=1)
str(fit), fit.summary_frame()
assert "statsmodels" not in sys.modules
str(fit.summary())
assert not {"statsmodels.api", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
