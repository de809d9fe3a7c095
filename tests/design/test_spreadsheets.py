"""The bundled data, saved as spreadsheets save it and read with a plain read_csv."""

import io

import pandas as pd
import pytest
from design.designs import design
from numpy.testing import assert_array_equal

from penreg import DataWarning, datasets

MODELS = {
    "biochemists": ("art ~ .", "poisson"),
    "veteran": ("Surv(time, status) ~ .", "cox"),
    "glass": ("type ~ .", "multinomial"),
    "breast_cancer": ("class ~ .", "binomial"),
}


def csv(data, **options):
    return data.to_csv(index=False, lineterminator="\n", **options)


def commas(data):
    return "," * (data.shape[1] - 1)


def fit(name, text):
    formula, family = MODELS[name]
    return design(formula, pd.read_csv(io.BytesIO(text.encode())), family)


HARMLESS = {
    "byte-order mark": lambda data: "\ufeff" + csv(data),
    "windows": lambda data: csv(data).replace("\n", "\r\n"),
    "all quoted": lambda data: csv(data, quoting=1),
    "empty rows": lambda data: csv(data) + (commas(data) + "\n") * 3,
    "trailing columns": lambda data: csv(data).replace("\n", ",,\n"),
    "n/a": lambda data: csv(data, na_rep="n/a"),
    "padded labels": lambda data: csv(data.map(lambda cell: f" {cell} " if isinstance(cell, str) else cell)),
}
EXPLAINED = {
    "semicolons": (lambda data: csv(data, sep=";"), "sep=';'"),
    "tabs": (lambda data: csv(data, sep="\t"), r"sep='\\t'"),
    "title": (lambda data: f"Study{commas(data)}\n{csv(data)}", "title.*header=1"),
    "bare title": (lambda data: f"Study\n\n{csv(data)}", "title.*header=1"),
    "separator line": (lambda data: f"sep=;\n{csv(data, sep=';')}", "header=1"),
    "padded names": (lambda data: csv(data.add_suffix(" ")), r"stray spaces.*str\.strip"),
    "upper case": (lambda data: csv(data.rename(columns=str.upper)), "letter case"),
    "repeated header": (lambda data: csv(data) + csv(data), "mostly numbers|only one row|3 classes"),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("variant", HARMLESS)
def test_gives_the_clean_result(name, variant):
    data = datasets.load(name)
    clean, messy = fit(name, csv(data)), fit(name, HARMLESS[variant](data))
    assert messy.columns == clean.columns
    assert_array_equal(messy.sample.X, clean.sample.X)
    assert_array_equal(messy.sample.y, clean.sample.y)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("variant", EXPLAINED)
def test_names_the_cause(name, variant):
    save, message = EXPLAINED[variant]
    with pytest.raises((ValueError, DataWarning), match=message):
        fit(name, save(datasets.load(name)))


def test_a_european_file_is_mended_by_the_advice():
    data = datasets.load("biochemists")
    text = csv(data, sep=";", decimal=",")
    with pytest.raises(ValueError, match="sep=';', and decimal=','"):
        fit("biochemists", text)
    with pytest.raises(ValueError, match=r"'phd'.*decimal=','"):
        design("art ~ .", pd.read_csv(io.StringIO(text), sep=";"))
    mended = design("art ~ .", pd.read_csv(io.StringIO(text), sep=";", decimal=","))
    assert_array_equal(mended.sample.X, fit("biochemists", csv(data)).sample.X)


def test_a_row_of_units_is_shown_although_it_is_incomplete():
    header, body = csv(datasets.load("biochemists")[["art", "phd"]]).split("\n", 1)
    with pytest.raises(ValueError, match="such as 'points'"):
        fit("biochemists", f"{header}\n,points\n{body}")


def test_rows_longer_than_the_header_warn():
    header, body = csv(datasets.load("wesdr")).split("\n", 1)
    with pytest.warns(DataWarning, match="index_col=False"):
        design("dur ~ .", pd.read_csv(io.StringIO(header + "\n" + body.replace("\n", ",\n"))))


def test_a_byte_order_mark_read_as_latin_1():
    text = csv(datasets.load("biochemists")).encode("utf-8-sig").decode("latin-1")
    with pytest.raises(ValueError, match="encoding='utf-8-sig'"):
        fit("biochemists", text)
