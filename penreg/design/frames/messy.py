"""Recognize what went wrong between a spreadsheet and a frame, and say how to mend it."""

import re
from collections.abc import Sequence
from itertools import chain
from unicodedata import normalize

import numpy as np
import pandas as pd

from penreg.arrays import Array
from penreg.design.frames.names import quote
from penreg.design.frames.values import Factor, Value, as_numbers, examples
from penreg.errors import DataWarning, did_you_mean, warn

_DIGITS = r"(?:\d+(?:[.,'’\s]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"['(]?[-+−]?\s?[$€£¥₹]?\s?[-+−]?{_DIGITS}\s?[-%$€£¥₹]?\)?")
_STYLES = [
    (
        re.compile(r"[,'’\s%$€£¥₹]|\..*\."),
        "read the file with decimal=',' for a decimal comma or thousands=',' for grouped digits, with no % or "
        "currency sign",
    ),
    (re.compile(r"[−()]|-$"), "write negative numbers with a plain minus in front, as -1.5"),
    (re.compile("[\uff01-\uff5e]"), "convert full-width digits with .str.normalize('NFKC') and pandas.to_numeric()"),
]
_NO_VALUE = re.compile(r"[-–—?.*_]+|n[./]?[ad]\.?|nan|null|none|missing|unknown|#.*", re.IGNORECASE)
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_ENOUGH_LEVELS = 2000  # to judge a column by


def is_total(text: str) -> bool:
    return bool(re.fullmatch(r"(grand )?totals?:?", text, re.IGNORECASE))


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text if text.isascii() else text.translate(_NARROW)))


def number_advice(factor: Factor) -> str | None:
    """If text is mostly numbers, return the values that keep it from being read as such, and the fix."""
    counts = dict(zip(map(str, factor.levels), factor.counts().tolist(), strict=True))
    texts = [text for text, count in counts.items() if count]
    sampled = texts[:: 1 + len(texts) // _ENOUGH_LEVELS]
    numeric = sum(counts[text] for text in sampled if _is_number(text))
    if 2 * numeric <= sum(counts[text] for text in sampled if not _NO_VALUE.fullmatch(text)):
        return None
    # A level that is no longer in use, such as that of an incomplete row, is still why the column is text.
    texts = texts if factor.declared else list(counts)
    words = [text for text in texts if not _is_number(text)]
    numbers = [text for text in texts if _is_number(text)]
    styles = {advice: odd for style, advice in _STYLES if (odd := list(filter(style.search, numbers)))}
    fixes = [f"read the file with na_values={words[:5]} only if those mean missing"] * bool(words)
    fixes = ["drop the row of totals"] * any(map(is_total, words)) + fixes + list(styles)
    fix = ", and ".join(fixes) or "read the file with na_values=[' '] for blank cells, or use pandas.to_numeric()"
    shown = list(dict.fromkeys(chain(words[:3], *styles.values()))) or texts
    return f"such as {examples(shown[:5])}. {fix[0].upper()}{fix[1:]}"


def check_text(name: str, factor: Factor) -> None:
    """Question a text column that is about to become a factor although nobody asked for one."""
    distinct, present = np.count_nonzero(factor.counts()), np.count_nonzero(factor.codes >= 0)
    if advice := number_advice(factor):
        message = f"Column {name!r} is text that holds mostly numbers, {advice}."
        if distinct > 10:
            raise ValueError(f"{message} If the values are categories, write factor({quote(name)}).")
        warn(f"{message} It is taken as a factor; write factor({quote(name)}) if that is meant.", DataWarning)
    elif distinct > 20 and distinct >= 0.8 * present:
        raise ValueError(
            f"Column {name!r} is text with {distinct:,} different values in {present:,} rows, such as "
            f"{examples(factor.levels[:3])}, like names, ids or dates. Leave it out (- {quote(name)}), convert "
            f"dates with pandas.to_datetime(), or write factor({quote(name)}) for a coefficient for each value."
        )


def require_numbers(value: Value, name: str, otherwise: str = "") -> Array:
    """Return `value` as numbers, or say why it is text."""
    if isinstance(value, Factor):
        if advice := number_advice(value):
            raise ValueError(f"{name} must hold numbers, but is text that holds mostly numbers, {advice}.")
        if (value.codes < 0).all():
            return np.full(len(value), np.nan)
        raise ValueError(f"{name} must hold numbers, but holds {examples(value.without_unused().levels)}.{otherwise}")
    return as_numbers(value)


def warn_of_row_number(name: str) -> None:
    warn(
        f"Column {name!r} looks like a saved row number or name, and is used as a predictor. "
        f"Read the file with index_col=0, or leave it out by writing - {quote(name)} in the formula.",
        DataWarning,
    )


def check_shifted(frame: pd.DataFrame, empty: Sequence[str]) -> None:
    """Warn of rows longer than their header: pandas makes their first cell the index, and misnames the rest."""
    last, index = str(frame.columns[-1]), frame.index
    if last in empty and not (last.startswith("Unnamed") or index.name or index.equals(pd.RangeIndex(len(index)))):
        warn(
            f"The last column, {last!r}, is empty. If the file's rows end in a separator that its header lacks, "
            "every column has its neighbour's name: read it with index_col=False.",
            DataWarning,
        )


def unknown_column(name: str, frame: pd.DataFrame) -> ValueError:
    """Return the error for a name that the data lacks, with the cause where the frame shows one."""
    names = [str(column) for column in frame.columns]
    cause = _misspelt(name, names) or _unsplit(name, names) or _below_title(name, frame)
    if not cause:
        cause = f"{did_you_mean(name, names)} Its columns are {examples(names, 8) or 'none'}."
        if names and all(re.fullmatch(r"-?\d+(\.\d+)*", column) for column in names[:2]):
            cause += " If the file has no header, read it with header=None and names=[...]."
    return ValueError(f"The data has no column {name!r}.{cause}")


def _misspelt(name: str, names: list[str]) -> str | None:
    for column in names:
        if normalize("NFKC", column) == normalize("NFKC", name) and column.strip() == column:
            return f" It has {column!a}, which only looks the same: use data.columns.str.normalize('NFKC')."
        if column.strip().casefold() == name.strip().casefold():
            if column.strip() == column:
                return f" Did you mean {column!r}? Names must match in letter case."
            return f" It has {column!r}, with stray spaces: remove them with data.columns = data.columns.str.strip()."
        if column.startswith(("\ufeff", "ï»¿", "ÿþ", "þÿ")):
            encoding = "utf-8-sig" if column[0] in "\ufeffï" else "utf-16"
            return f" The name {column!r} starts with a byte-order mark: read the file with encoding={encoding!r}."
    return None


def _unsplit(name: str, names: list[str]) -> str | None:
    for column in names:
        for separator, spelt in _SEPARATORS.items():
            parts = [part.strip(" \"'") for part in column.split(separator)]
            lone = len(names) == 1 and separator in ";\t" and not column.startswith("sep=")
            if len(parts) > 1 and (lone or (name in parts and (separator in ";\t|" or len(names) == 1))):
                comma = ", and decimal=',' if it has decimal commas" if separator == ";" else ""
                return f" Its column {examples([column])} holds several: read the file with sep={spelt}{comma}."
    return None


def _below_title(name: str, frame: pd.DataFrame) -> str | None:
    if name in frame.index.names:
        return " That is the name of its index: make it a column with data.reset_index()."
    for number, (label, *cells) in enumerate(frame.iloc[:10, :200].itertuples(name=None), start=1):
        row = [*(label if isinstance(label, tuple) else [label]), *cells]
        if any(name in map(str.strip, re.split(r"[;\t]", cell)) for cell in row if isinstance(cell, str)):
            return (
                f" That name stands in row {number} of the values, so a title was taken as the header: "
                f"read the file with header={number}, or skiprows= for the lines above the names."
            )
    return None
