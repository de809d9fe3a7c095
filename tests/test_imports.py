"""The package's modules import one way. Late imports count, and those for type checking alone do not."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import penreg

ROOT = Path(penreg.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
DELIBERATE = {
    ("penreg.results.results", "penreg.storage.files"),  # fit.save(), beside load(), which builds a Results
    ("penreg.storage.files", "penreg"),  # a file records the __version__ that wrote it
}


def imported(node):
    """Yield each module that the code under `node` imports when it runs, with the name that it takes, if any."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, "") for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            yield (whole, "") if whole in MODULES else (node.module, alias.name)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


IMPORTS = {
    (module, source, name)
    for module, path in MODULES.items()
    for source, name in imported(ast.parse(path.read_text(encoding="utf-8")))
    if source in MODULES
}


def test_modules_import_one_way():
    order = TopologicalSorter()
    edges = {(module, source) for module, source, _ in IMPORTS}
    assert edges >= DELIBERATE
    for module, source in edges - DELIBERATE:
        order.add(module, source)
    assert set(order.static_order()) >= {"penreg.fit", "penreg.sample"}  # a cycle raises, and is named


def test_no_module_imports_a_private_name():
    assert not {(module, name) for module, _, name in IMPORTS if name.startswith("_") and not name.endswith("__")}
