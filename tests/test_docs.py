"""The README, the manual and the vignettes: their examples run, their links lead somewhere, and they leave nothing out.

A `python` block that cannot run here has the line `<!-- not run: why -->` above it.
"""

import doctest
import importlib
import inspect
import re
from pathlib import Path
from urllib.parse import unquote

import jupytext
import matplotlib
import pytest
from matplotlib import pyplot

import penreg
import penreg.sklearn
from penreg.families import FAMILIES
from penreg.penalties import PENALTIES
from penreg.selection import RULES

ROOT = Path(__file__).parents[1]
VIGNETTES = sorted(ROOT.glob("vignettes/[0-9]*.md"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("vignettes/**/*.md"))]
WITH_DOCTESTS = sorted(file for file in ROOT.glob("penreg/**/*.py") if b">>> " in file.read_bytes())

EXAMPLE = re.compile(r"(?P<excuse>^<!-- not run\b[^\n]*-->\n+)?^```python\n(?P<code>.*?)^```$", re.S | re.M)
FENCED = re.compile(r"^```.*?^```$", re.S | re.M)


def read(file):
    return file.read_text(encoding="utf-8")


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def each(argument, files):
    return pytest.mark.parametrize(argument, files, ids=[file.relative_to(ROOT).as_posix() for file in files])


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return penreg.glm("art ~ .", penreg.datasets.load("biochemists"), family="quasipoisson", penalty="alasso")


@pytest.mark.filterwarnings("error::penreg.DataWarning")
@each("page", [page for page in PAGES if EXAMPLE.search(read(page))])
def test_the_examples_run(page, scratch):
    text, namespace = read(page), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        if not example["excuse"]:
            lines_above = "\n" * text.count("\n", 0, example.start("code"))
            exec(compile(lines_above + example["code"], page, "exec"), namespace)


@pytest.mark.filterwarnings("error::penreg.DataWarning")
@each("file", WITH_DOCTESTS)
def test_the_docstrings_examples_run(file, scratch):
    failed, attempted = doctest.testmod(importlib.import_module(module_name(file)), verbose=False)
    assert attempted and not failed


def test_the_printed_summary_is_the_real_one(fit):
    def trimmed(text):
        return "\n".join(line.rstrip() for line in text.splitlines())

    assert trimmed(str(fit.summary())) in trimmed(read(ROOT / "README.md"))


@each("page", VIGNETTES)
def test_a_vignette_opens_as_a_notebook(page):
    cells = [cell.source for cell in jupytext.read(page).cells if cell.cell_type == "code"]
    assert cells == [example["code"].rstrip("\n") for example in EXAMPLE.finditer(read(page))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", read(page)))
    return [unquote(link) for link in re.findall(r"\]\(([^)\s]+)\)", prose) if not re.match(r"\w+:", link)]


def resolves(page, link):
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each("page", [page for page in PAGES if links(page)])
def test_the_links_resolve(page):
    assert [link for link in links(page) if not resolves(page, link)] == []


def test_the_index_lists_every_vignette():
    assert {page.name for page in VIGNETTES} <= set(links(ROOT / "vignettes/README.md"))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def arguments(things):
    signatures = [inspect.signature(thing) for thing in things if callable(thing)]
    return {name for one in signatures for name, kind in one.parameters.items() if kind.kind != kind.VAR_KEYWORD}


def test_the_reference_names_everything_public(fit):
    results = [
        fit,
        fit.path,
        fit.debiased(),
        fit.bootstrap(20),
        fit.get_prediction(),
        fit.get_influence(),
        fit.get_margeff(),
    ]
    exported = [getattr(penreg, name) for name in penreg.__all__ if not name.endswith(("Results", "Warning"))]
    names = {*penreg.__all__, *penreg.datasets.__all__, *penreg.sklearn.__all__, *FAMILIES, *PENALTIES, *RULES}
    names |= arguments(exported)
    for result in results:
        names |= public(result) | arguments(getattr(result, name) for name in public(result))
    as_code = " ".join(re.findall(r"`+([^`]+)`+", read(ROOT / "docs/reference.md")))
    assert names - set(re.findall(r"\w+", as_code)) == set()


def public_names(fit):
    """Each public function and class, and each method or computed attribute of `Results`."""
    modules = [penreg, penreg.datasets, penreg.sklearn]
    named = {f"{one.__name__}.{name}": getattr(one, name) for one in modules for name in one.__all__}
    named |= {f"Results.{name}": getattr(penreg.Results, name) for name in public(penreg.Results)}
    results = [fit.path, fit.debiased(), fit.bootstrap(3), fit.get_prediction(), fit.get_influence(), fit.get_margeff()]
    named |= {type(result).__name__: type(result) for result in results}
    return {name: getattr(thing, "func", thing) for name, thing in named.items() if not inspect.ismodule(thing)}


def test_every_public_name_has_an_example_that_is_run(fit):
    modules = map(importlib.import_module, map(module_name, WITH_DOCTESTS))
    run = {test.docstring for module in modules for test in doctest.DocTestFinder().find(module) if test.examples}
    assert [name for name, thing in public_names(fit).items() if thing.__doc__ not in run] == []


def test_every_public_name_is_typed_without_any(fit):
    functions = {}
    for name, thing in public_names(fit).items():
        members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else [("", thing)]
        functions |= {f"{name} {key}": one for key, one in members if not key.startswith("_")}
        if name.startswith("penreg.") and inspect.isclass(thing) and not issubclass(thing, Warning | penreg.Results):
            functions[name] = thing.__init__
    inner = re.compile(r"penreg\.(families|penalties|selection)|sklearn")  # their methods are not ours, or not public
    for name, function in functions.items():
        if function.__name__ == "__init__" or not inner.match(function.__module__):
            signature = inspect.signature(function)
            types = [one.annotation for one in signature.parameters.values() if one.name != "self"]
            assert not re.search(r"\bAny\b|_empty", str([*types, signature.return_annotation])), name
