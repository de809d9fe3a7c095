"""The bundled data sets."""

import re
from pathlib import Path

import pandas as pd

from penreg.errors import match_option

__all__ = ["describe", "load", "names"]


def _folder() -> Path:
    """Return data/, which is inside an installed package and beside a checked-out one."""
    package = Path(__file__).parent
    return package / "data" if (package / "data" / "README.md").exists() else package.parent / "data"


def names() -> list[str]:
    """Return the names of the bundled data sets.

    Examples
    --------
    >>> import penreg
    >>> penreg.datasets.names()[:3]
    ['barro', 'biochemists', 'birthwt']
    """
    return sorted(file.stem for file in _folder().glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Return a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    pandas.DataFrame
        A fresh copy, as `pandas.read_csv` reads it.

    Examples
    --------
    >>> import penreg
    >>> penreg.datasets.load("biochemists").shape
    (915, 6)
    """
    return pd.read_csv(_folder() / f"{match_option('data set', name, names())}.csv")


def describe(name: str) -> str:
    """Return what a bundled data set is: its source, its terms and its columns.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    str
        Markdown, to be printed.

    Examples
    --------
    >>> import penreg
    >>> penreg.datasets.describe("birthwt").splitlines()[0]
    'birthwt'
    """
    name = match_option("data set", name, names())
    sections = re.split(r"^## ", (_folder() / "README.md").read_text(encoding="utf-8"), flags=re.MULTILINE)
    return next(section.strip() for section in sections if section.startswith(f"{name}\n"))
