"""statsmodels' `ContrastResults`, printed as a summary is. Importing this is slow, so it is done late."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from penreg.arrays import Array
from penreg.fitted.notes import listing
from penreg.reports import Table, report
from penreg.reports.coefficients import cells, interval_headings
from penreg.reports.header import degrees
from penreg.reports.tables import p_value, statistic

_MOST_TERMS = 6


def spell(weights: Array, names: Sequence[str], value: float) -> str:
    """A hypothesis as an equation."""
    used = np.flatnonzero(weights)
    sizes = {j: "" if abs(weights[j]) == 1 else f"{abs(weights[j]):.4g} * " for j in used[:_MOST_TERMS]}
    terms = [f"{'-' if weights[j] < 0 else '+'} {size}{names[j]}" for j, size in sizes.items()]
    return f"{' '.join(terms).removeprefix('+ ')}{' + ...' * (len(used) > _MOST_TERMS)} = {value + 0.0:g}"


class _Printed(ContrastResults):
    def __init__(self, hypotheses: Sequence[str], notes: Sequence[str], **numbers: Any) -> None:
        super().__init__(**numbers)
        self._hypotheses, self._notes = list(hypotheses), list(notes)

    def _report(self) -> Any:
        raise NotImplementedError

    def __str__(self) -> str:
        return str(self._report())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return str(self._report().as_html())


class SingleTests(_Printed):
    """`coef` is the estimate of each hypothesis's left side."""

    def _report(self, names: Sequence[str] | None = None, alpha: float = 0.05) -> Any:
        letter = "t" if self.distribution == "t" else "z"
        numbers = (self.effect, self.sd, self.statistic, self.pvalue, *self.conf_int(alpha).T)
        headings = ("coef", "std err", letter, f"P>|{letter}|", *interval_headings(alpha))
        rows = cells({heading: np.ravel(values) for heading, values in zip(headings, numbers, strict=True)})
        named = [[name, *row] for name, row in zip(names or self._hypotheses, rows, strict=True)]
        return report("Tests of Hypotheses", (), (), [Table(["", *headings], named)], self._notes)

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: Any = None) -> Any:
        """Return the table of tests, as a statsmodels `SimpleTable`. A `title` gets statsmodels' own layout."""
        if title is not None:
            return super().summary(xname or self._hypotheses, alpha, title)
        return self._report(None if xname is None else list(xname), alpha).tables[0]


class JointTests(_Printed):
    def _report(self) -> Any:
        name = "F" if self.distribution == "F" else "chi2"
        sizes = {"df": self.df_num, "Df Residuals": self.df_denom} if name == "F" else {"df": self.df_denom}
        row = [statistic(float(np.squeeze(self.statistic))), *map(degrees, sizes.values()), p_value(float(self.pvalue))]
        table = Table(["", name, *sizes, f"P>{name}"], [["Wald", *row]])
        return report("Joint Test", (), (), [table], self._notes, listing(self._hypotheses))

    def summary(self, xname: Any = None, alpha: float = 0.05, title: Any = None) -> str:
        """Return the test as text."""
        return str(self)
