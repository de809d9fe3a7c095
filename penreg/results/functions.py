"""The public functions that take or give several results, or a saved one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from penreg.errors import refuse_unknown
from penreg.fitted import Fitted
from penreg.hints import (
    FileLike,
)
from penreg.results.results import Results
from penreg.toolkit.anova import nested, sequential

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def _records(function: str, fits: Sequence[Results]) -> list[Fitted]:
    if not fits:
        raise TypeError(f"{function} needs at least one fit, as in {function}(first, second).")
    for at, fit in enumerate(fits, 1):
        if not isinstance(fit, Results):
            hint = f" Unpack a list with {function}(*fits)." * isinstance(fit, list | tuple)
            raise TypeError(f"{function} takes penreg's fits, but argument {at} is a {type(fit).__name__}.{hint}")
    return [fit._fit for fit in fits]  # noqa: SLF001


def anova(*fits: Results, **unknown: object) -> pd.DataFrame:
    """Test the terms of one fit as they are added in order, or each of several nested fits against the one before.

    The test is F where the dispersion is estimated, with that of the largest model, and otherwise χ². A penalized fit
    is first refitted without its penalty, and the tests take its selection as given.

    Parameters
    ----------
    *fits : Results
        Several must share their rows, response and family.

    Returns
    -------
    DataFrame
        `df_resid`, `deviance`, `df_diff`, `deviance_diff`, `statistic` and `pvalue`.

    Examples
    --------
    >>> import penreg
    >>> fit = penreg.glm("bwt ~ lwt + race + smoke", penreg.datasets.load("birthwt"), penalty="none")
    >>> penreg.anova(fit)["statistic"].round(2).to_dict()
    {'NULL': nan, 'lwt': 7.45, 'race': 5.48, 'smoke': 13.57}
    >>> penreg.anova(fit.update(". ~ . - race"), fit)["pvalue"].round(4).tolist()
    [nan, 0.0003]
    """
    refuse_unknown("anova", unknown, ())
    records = _records("anova", fits)
    return sequential(records[0]) if len(records) == 1 else nested(records)


def compare(
    *fits: Results,
    names: Sequence[str] | None = None,
    errors: bool = True,
    exponentiate: bool = False,
    max_rows: int | None = 25,
) -> "Summary":
    """Put models side by side, with a column for each.

    Parameters
    ----------
    *fits : Results
        Their columns are matched by name. They may differ in formula, family, penalty and data.
    names : sequence of str, optional
        The headings. By default, (1), (2) and so on.
    errors : bool, default True
        Show each standard error in parentheses, below its coefficient.
    exponentiate : bool, default False
        Show odds, rate or hazard ratios, without standard errors.
    max_rows : int or None, default 25
        Beyond so many coefficients, show those that rank highest in any model by standardized size. None shows all.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        It prints as text, and has `as_html`, `as_latex` and `as_csv`.

    Examples
    --------
    >>> import penreg
    >>> births = penreg.datasets.load("birthwt")
    >>> fits = [penreg.glm("bwt ~ lwt + smoke", births, penalty=name) for name in ("none", "lasso")]
    >>> table = penreg.compare(*fits, names=["OLS", "lasso"])
    >>> "OLS" in table.as_text()
    True
    """
    records = _records("compare", fits)
    from penreg.reports.comparison import comparison

    return comparison(records, names, errors, exponentiate, max_rows)


def load(file: FileLike, *, trusted: bool = False) -> Results:
    """Read a model that `Results.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    file : str, path or file object
    trusted : bool, default False
        Accept a formula that goes beyond arithmetic and the built-in transforms. Predicting then runs that code.

    Returns
    -------
    Results
        It predicts, reports and tests as the saved fit did. What needs the training data raises an error.

    Raises
    ------
    ValueError
        If the file is cut short, damaged, not a model, of a newer format, or holds code that is not trusted.

    Examples
    --------
    >>> import penreg
    >>> import io
    >>> fit = penreg.glm("bwt ~ lwt + smoke", penreg.datasets.load("birthwt"), penalty="none")
    >>> fit.save(file := io.StringIO())
    >>> penreg.load(io.StringIO(file.getvalue())).predict({"lwt": 120, "smoke": 1}).round().tolist()
    [2737.0]
    """
    from penreg.storage.files import read

    if not isinstance(trusted, bool):
        raise TypeError(f"trusted must be True or False, not {trusted!r}.")
    return Results(read(file, trusted))
