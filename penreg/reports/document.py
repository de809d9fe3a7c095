"""statsmodels' `Summary` and `SimpleTable`, with names escaped. Importing this is slow, so it is done late."""

from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from penreg.reports import markup, text
from penreg.reports.tables import Table


class Report(Summary):
    """A title, `tables` and notes (`extra_txt`), which `as_text`, `as_html`, `as_latex` and `as_csv` write out."""

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str], caption: str = "") -> None:
        self._caption = caption
        self.title, self._content, self._notes = title, list(tables), list(notes)

    @property
    def tables(self) -> list[SimpleTable]:
        """A copy of each table, to be written out alone."""
        return [_Part(table) for table in self._content]

    @property
    def extra_txt(self) -> str | None:
        return "\n".join(self._notes) or None

    @extra_txt.setter
    def extra_txt(self, notes: str | None) -> None:
        self._notes = (notes or "").splitlines()

    def add_table_2cols(self, *arguments: Any, **keywords: Any) -> None:
        """Add statsmodels' table of facts about one of its results."""
        self._add(Summary.add_table_2cols, *arguments, **keywords)

    def add_table_params(self, *arguments: Any, **keywords: Any) -> None:
        """Add statsmodels' table of the coefficients of one of its results."""
        self._add(Summary.add_table_params, *arguments, **keywords)

    def _add(self, add: Any, /, *arguments: Any, **keywords: Any) -> None:
        add(plain := Summary(), *arguments, **keywords)
        self._content.append(Table((), [[str(cell).strip() for cell in row] for row in plain.tables[0].data]))

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the report as text."""
        return text.as_text(self.title, self._content, self._notes, self._caption)

    def as_html(self) -> str:
        """Return the report as a fragment of HTML."""
        return markup.as_html(self.title, self._content, self._notes, self._caption)

    def as_latex(self) -> str:
        """Return the report as a fragment of LaTeX, which needs no package."""
        return markup.as_latex(self.title, self._content, self._notes, self._caption)

    def as_csv(self) -> str:
        """Return the report as CSV, with every digit of its numbers."""
        return markup.as_csv(self.title, self._content, self._notes, self._caption)


class _Part(SimpleTable):
    def __init__(self, table: Table) -> None:
        super().__init__([list(row) for row in table.rows], list(table.headings) or None)
        self._content = [table]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self, **_: Any) -> str:
        return text.as_text("", self._content, ())

    def as_html(self, **_: Any) -> str:
        return markup.as_html("", self._content, ())

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return markup.as_latex("", self._content, ()) if center else markup.tabular(self._content[0])

    def as_csv(self, **_: Any) -> str:
        return markup.as_csv("", self._content, ())
