"""A folder imports only from those above it in the layout."""

import ast
from importlib.util import resolve_name

import pytest
from signals import ROOT

import additive

ORDER = [
    "errors",
    "limits",
    "runtime",
    "model",
    "io",
    "dsp",
    "peaks",
    "estimation",
    "noise",
    "tracking",
    "pitch",
    "synthesis",
    "analysis",
    "compact",
    "analyses",
    "grouping",
    "transform",
    "instrument",
    "vocoder",
    "plot",
    "notebook",
    "live",
    "restoration",
    "sources",
    "retouching",
    "edits",
    "jobs",
    "editor",
    "cli",
]
PACKAGE = ROOT / "additive"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or path.stem[0] != "_")


def imported_layers(path):
    """Yield the top-level folder or module of the package that each import in a file names."""
    package, tree = ".".join(path.relative_to(ROOT).parts[:-1]), ast.parse(path.read_text())
    # The methods of Model and Peaks lead to the stages, and import them only when they are called.
    for node in tree.body if path in (PACKAGE / "model/model.py", PACKAGE / "model/peaks.py") else ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("additive."))


@pytest.mark.parametrize("layer", sorted({path.relative_to(PACKAGE).with_suffix("").parts[0] for path in MODULES}))
def test_imports_point_upward(layer):
    allowed = {*ORDER[: ORDER.index(layer) + 1], "__version__"}
    for path in MODULES:
        if path.relative_to(PACKAGE).with_suffix("").parts[0] == layer:
            assert set(imported_layers(path)) <= allowed, path


def test_no_module_hides_a_public_name():
    assert not {path.stem for path in PACKAGE.iterdir()} & set(additive.__all__)
