"""Imports run one way, with the data: those inside functions and those for type checking too."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import penreg
from penreg.families import FAMILIES

ROOT = Path(penreg.__file__).parent

# A part of the package may import only the parts before it.
FLOW = [
    *("version", "familiar", "errors", "limits", "lazy", "arrays", "levels", "hints", "datasets", "parallel"),
    *("_compiled", "_cd", "columns", "sample"),
    *("families", "penalties", "spec", "solvers", "selection", "inference"),  # these see arrays only
    *("design", "arguments", "slips", "fitted", "reports", "toolkit", "plots", "storage", "partitioned"),
    *("results", "fit", "sklearn", "__init__"),
]
# Within a part, likewise.
INNER_FLOWS = {"design": ["frames", "formula"], "solvers": ["smooth", "homotopy", "piecewise"]}


def module_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


FILES = [path for kind in ("py", "pyx", "pxd") for path in ROOT.rglob(f"*.{kind}")]
MODULES = set(map(module_of, FILES))


def statements(path):
    """Cython's imports stand at the top level, and but for `cimport` they are Python."""
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        lines = [line for line in text.splitlines() if line.startswith(("from ", "import ", "cimport "))]
        text = "\n".join(line.replace("cimport", "import").replace("import (", "import *") for line in lines)
    return ast.parse(text)


def imported(tree):
    """Yield each module that the code imports, wherever it does, with the name that it takes, if any."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in MODULES else (node.module, alias.name)


IMPORTS = {
    (module_of(path), source, name)
    for path in FILES
    for source, name in imported(statements(path))
    if source in MODULES
}


def runs_against_the_flow(module, source):
    (part, inner), (source_part, source_inner) = ([*name.split("."), "__init__", ""][1:3] for name in (module, source))
    inner_flow = INNER_FLOWS.get(part, [])
    if part == source_part and inner in inner_flow and source_inner in inner_flow:
        return inner_flow.index(source_inner) > inner_flow.index(inner)
    return FLOW.index(source_part) > FLOW.index(part)


def test_no_import_runs_against_the_flow():
    assert {(module, source) for module, source, _ in IMPORTS if runs_against_the_flow(module, source)} == set()


@pytest.mark.parametrize(
    "code",
    [
        "from penreg.results import Results",
        "def late():\n    import penreg.results.results",
        "if TYPE_CHECKING:\n    from penreg import Results",
    ],
)
def test_a_report_that_imported_the_results_would_be_caught(code):
    ((source, _),) = imported(ast.parse(code))
    assert runs_against_the_flow("penreg.reports.summary", source)


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter()
    for module, source, _ in IMPORTS:
        order.add(module, source)
    assert set(order.static_order()) >= {"penreg.fit", "penreg._compiled.kernels"}  # a circle raises, and is named


def test_formulaic_waits_for_the_first_formula():
    code = "import sys, penreg; penreg.glm_fit([[1], [2], [4]], [1, 3, 2], lam=1); sys.exit('formulaic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_no_module_imports_a_private_name():
    assert not {(module, name) for module, _, name in IMPORTS if name.startswith("_") and not name.endswith("__")}


def test_no_module_outside_the_families_asks_which_family_it_has():
    """It may ask what a family can do. The response's encoder and the table of metrics go by its kind of response."""
    kinds = {kind.__name__ for kind in FAMILIES.values()} | {"Bregman", "MeanFamily", "PiecewiseLinear"}
    asks = re.compile(rf"isinstance\(.*\b({'|'.join(kinds)})\b|(type|getattr|hasattr)\([\w.]*family|family\.name [!=i]")
    by_kind = {"penreg.design.response", "penreg.selection.metrics"}
    for path in FILES:
        if not (module := module_of(path)).startswith("penreg.families"):
            text = path.read_text(encoding="utf-8")
            assert not asks.search(text) and (module in by_kind or "domain.kind" not in text), module
