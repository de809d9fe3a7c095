"""Run the vignettes, and rewrite their output and pictures in place.

    python vignettes/render.py [page.md ...]

What a `python` block prints becomes the `text` block below it. What it draws goes to the file that the image below it
names, so to add a picture, write its image line first.
"""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot
from PIL import Image

_CELL = re.compile(
    r"(?P<block>^```python\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n.*?^```\n)?"
    r"(?P<image>\n!\[[^\]]*\]\((?P<file>[^)]+)\)\n)?",
    re.DOTALL | re.MULTILINE,
)
_DOTS_PER_INCH = 100
_COLOURS = 128  # a palette makes the file a third of the size


def render(page: Path) -> None:
    """Run the page's blocks in order, in one namespace. A page that fails keeps its text."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    page.write_text(_CELL.sub(lambda cell: _run(cell, page, namespace), text), encoding="utf-8", newline="\n")


def _run(cell: re.Match[str], page: Path, namespace: dict[str, Any]) -> str:
    line = cell.string.count("\n", 0, cell.start("code"))
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile("\n" * line + cell["code"], page, "exec"), namespace)  # so that a traceback has the page's lines
    if len(pyplot.get_fignums()) != bool(cell["image"]):
        raise ValueError(f"{page}:{line}: a block draws one figure if an image follows it, and otherwise none.")
    if cell["image"]:
        _save_figure(page.parent / cell["file"])
    output = "\n".join(row.rstrip() for row in printed.getvalue().rstrip().splitlines())
    return cell["block"] + (f"\n```text\n{output}\n```\n" if output else "") + (cell["image"] or "")


def _save_figure(file: Path) -> None:
    pyplot.savefig(full := io.BytesIO(), dpi=_DOTS_PER_INCH)
    pyplot.close()
    file.parent.mkdir(exist_ok=True)
    picture = Image.open(full).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(file, optimize=True)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in [Path(name) for name in sys.argv[1:]] or sorted(Path(__file__).parent.glob("[0-9]*.md")):
        print(page.name, flush=True)
        render(page)
