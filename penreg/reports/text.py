"""Tables as text for a terminal."""

import textwrap
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from penreg.reports.escaping import printable
from penreg.reports.tables import Table

WIDTH = 78
_WIDEST = 80
_LIMIT = 100  # beyond which the longest names are folded
_NARROWEST_FOLD = 20
_GAP = 2
_GUTTER = 3  # more, between two columns of labelled values
_LONGEST_STRETCH = 14


def as_text(title: str, tables: Sequence[Table], notes: Sequence[str], caption: str = "") -> str:
    """Tables with the same number of columns line up, and all are stretched to one width."""
    tables = [_narrowed(_printable(table)) for table in tables]
    shapes = [(len(table.rows[0]), table.labels) for table in tables]
    widths = {
        shape: _capped(_widths([t for t, s in zip(tables, shapes, strict=True) if s == shape])) for shape in shapes
    }
    total = max([WIDTH, *map(_span, widths.values())])
    lines = [line.strip().center(total).rstrip() for text in (title, caption) if text for line in wrap(text, total)]
    for at, (table, shape) in enumerate(zip(tables, shapes, strict=True)):
        lines.append(("-" if at and shape == shapes[at - 1] else "=") * total)
        lines += _lines(table, widths[shape], total)
    lines += ["=" * total] if tables else []
    return "\n".join(lines + [line for note in notes for line in wrap(note, total)])


def wrap(note: str, width: int = WIDTH) -> list[str]:
    note = printable(note)
    if screen_width(note) <= width:
        return [note]
    lines = textwrap.wrap(note, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return [piece for line in lines for piece in _folded(line, max(width, _LIMIT))]


def _folded(text: str, width: int) -> list[str]:
    """Pieces that fit the width, of which the later ones are indented. A name is best broken after a colon."""
    pieces = []
    while screen_width(text) > width:
        end = next(end for end in range(width, 0, -1) if screen_width(text[:end]) <= width)
        end = text.rfind(":", end // 2, end) + 1 or end
        pieces.append(text[:end])
        text = f"  {text[end:]}"
    return [*pieces, text]


def screen_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char))


def flush_right(text: str, width: int) -> str:
    return " " * (width - screen_width(text)) + text


def _printable(table: Table) -> Table:
    rows = [list(map(printable, row)) for row in table.rows]
    return table._replace(headings=list(map(printable, table.headings)), rows=rows)


def _narrowed(table: Table) -> Table:
    """Two columns of labelled values go one below the other if they do not fit side by side."""
    if len(table.labels) == 1 or _span(_widths([table])) <= _WIDEST:
        return table
    return Table((), [row[at : at + 2] for at in table.labels for row in table.rows if row[at]])


def _widths(tables: Sequence[Table]) -> list[int]:
    rows = [row for table in tables for row in (table.headings, *table.rows) if row]
    return [max(map(screen_width, column)) for column in zip(*rows, strict=True)]


def _capped(widths: list[int]) -> list[int]:
    for at in sorted(range(len(widths)), key=lambda at: -widths[at]):
        widths[at] = min(widths[at], max(widths[at] + _LIMIT - _span(widths), _NARROWEST_FOLD))
    return widths


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _lines(table: Table, widths: Sequence[int], total: int) -> list[str]:
    spare = total - _span(widths)
    gutter = min(spare, _GUTTER) * (len(table.labels) > 1)
    widths = _stretched(widths, table.labels, spare - gutter)

    def line(row: Sequence[str]) -> str:
        cells = (
            " " * gutter * (at > 0) + cell + " " * (width - screen_width(cell))
            if at in table.labels
            else flush_right(cell, width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        return (" " * _GAP).join(cells).rstrip()

    def folded(row: Sequence[str]) -> list[str]:
        if all(cell.isascii() and len(cell) <= width for cell, width in zip(row, widths, strict=True)):
            return [line(row)]
        return list(map(line, zip_longest(*map(_folded, row, widths), fillvalue="")))

    lines = [*folded(table.headings), "-" * total] if table.headings else []
    for at, row in enumerate(table.rows):
        if at in table.breaks:
            lines.append("-" * total)
        lines += folded(row)
    return lines


def _stretched(widths: Sequence[int], labels: Sequence[int], spare: int) -> list[int]:
    """Share the spare room among the columns of values, which stay near enough to their names to be read across."""
    values = [at for at in range(len(widths)) if at not in labels]
    each, rest = divmod(spare, max(len(values), 1))
    if each > _LONGEST_STRETCH and len(labels) == 1:
        each, rest = _LONGEST_STRETCH, 0
    return [width + each * (at in values) + rest * (at == 0) for at, width in enumerate(widths)]
