"""The bundled data sets."""

import re
from pathlib import Path

import pandas as pd

from penreg.errors import match_option

__all__ = ["describe", "load", "names"]

# In the files, each column's bands first appear in their natural order.
_BANDS = {"esoph": ("agegp", "alcgp", "tobgp"), "insurance": ("Group", "Age")}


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


def load(name: str, *, ordered: bool = False) -> pd.DataFrame:
    """Return a bundled data set.

    Parameters
    ----------
    name : str
        One of `names()`.
    ordered : bool, default False
        Give bands, such as those of age, as ordered categoricals. As text they would sort alphabetically.

    Returns
    -------
    pandas.DataFrame
        A fresh copy, as `pandas.read_csv` reads it.

    Examples
    --------
    >>> import penreg
    >>> penreg.datasets.load("biochemists").shape
    (915, 6)
    >>> list(penreg.datasets.load("insurance", ordered=True)["Age"].cat.categories)
    ['<25', '25-29', '30-35', '>35']
    """
    name = match_option("data set", name, names())
    data = pd.read_csv(_folder() / f"{name}.csv")
    bands = _BANDS.get(name, ()) if ordered else ()
    return data.astype({column: pd.CategoricalDtype(data[column].unique(), ordered=True) for column in bands})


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
