"""Tables as HTML, LaTeX and CSV."""

import csv
import io
from collections.abc import Sequence
from itertools import groupby

from penreg.reports.escaping import for_csv, for_html, for_latex
from penreg.reports.tables import Table

_RULE = "border-top:1px solid #888"


def as_html(title: str, tables: Sequence[Table], notes: Sequence[str], caption: str = "") -> str:
    # A notebook would set what stands between two dollar signs as mathematics, but for these classes.
    lines = ['<div class="penreg tex2jax_ignore mathjax_ignore" style="max-width:48em">']
    lines += [f'<p style="text-align:center"><strong>{for_html(title)}</strong></p>'] if title else []
    lines += [f'<p style="text-align:center">{for_html(caption)}</p>'] if caption else []
    for alike in _runs(tables):
        lines.append(f'<table class="simpletable" style="width:100%;border-collapse:collapse;{_RULE}">')
        for table in alike:
            lines += [_html_row(table, table.headings, "th", True)] if table.headings else []
            ruled = {0, *table.breaks}
            lines += [_html_row(table, row, "td", at in ruled) for at, row in enumerate(table.rows)]
        lines.append("</table>")
    lines += [f'<p style="font-size:90%">{"<br>".join(map(for_html, notes))}</p>'] if notes else []
    return "\n".join([*lines, "</div>"])


def _html_row(table: Table, row: Sequence[str], tag: str, is_ruled: bool) -> str:
    cells = (
        f'<th style="text-align:left">{for_html(cell)}</th>'
        if at in table.labels
        else f'<{tag} style="text-align:right">{for_html(cell)}</{tag}>'
        for at, cell in enumerate(row)
    )
    return (f'<tr style="{_RULE}">' if is_ruled else "<tr>") + "".join(cells) + "</tr>"


def as_latex(title: str, tables: Sequence[Table], notes: Sequence[str], caption: str = "") -> str:
    """It needs no package. Each table is a tabular of its own, so that a page may end between two."""
    parts = [f"\\textbf{{{for_latex(title)}}}"] if title else []
    parts += [for_latex(caption)] if caption else []
    parts += [tabular(table) for table in tables]
    text = "\\begin{center}\\small\\setlength{\\tabcolsep}{3pt}\n" + "\n\n\\smallskip\n".join(parts) + "\n\\end{center}"
    lines = "\\par\n".join(f"\\noindent {for_latex(note)}" for note in notes)
    return f"{text}\n{{\\small\n{lines}\\par}}" if notes else text


def tabular(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join(map(for_latex, row)) + r" \\"

    columns = "".join("l" if at in table.labels else "r" for at in range(len(table.rows[0])))
    lines = [f"\\begin{{tabular*}}{{\\linewidth}}{{@{{\\extracolsep{{\\fill}}}}{columns}@{{}}}}", r"\hline"]
    lines += [line(table.headings), r"\hline"] if table.headings else []
    lines += ["\\hline\n" * (at in table.breaks) + line(row) for at, row in enumerate(table.rows)]
    return "\n".join([*lines, r"\hline", r"\end{tabular*}"])


def as_csv(title: str, tables: Sequence[Table], notes: Sequence[str], caption: str = "") -> str:
    """Every line has the same number of fields, and numbers have all their digits."""
    rows: list[Sequence[str]] = [[line] for line in (title, caption) if line]
    for table in tables:
        rows += [row for row in (table.headings, *table.rows) if row]
    rows += [[note] for note in notes]
    width, out = max(map(len, rows), default=0), io.StringIO()
    # With the default line ending, the writer quotes a cell that holds either of its characters.
    csv.writer(out).writerows([*map(for_csv, row), *[""] * (width - len(row))] for row in rows)
    return out.getvalue().replace("\r\n", "\n")


def _runs(tables: Sequence[Table]) -> list[list[Table]]:
    """Neighbours with the same columns, which should line up."""
    return [list(run) for _, run in groupby(tables, lambda table: (len(table.rows[0]), table.labels))]
