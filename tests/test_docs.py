"""The docstrings and the code in the manual all run."""

import doctest
import inspect
import pkgutil
import pydoc
import re
import runpy
import shlex
from importlib import import_module

import numpy as np
import pytest
from matplotlib.image import imread
from signals import ROOT

import additive

API = runpy.run_path(str(ROOT / "docs/make_api.py"))
DOCUMENTED = [each for things in API["SECTIONS"].values() for thing in things for each in API["with_methods"](thing)]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_page(page, checkout, cli):
    text, names = page.read_text("utf-8"), {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        for command in re.findall(r"^additive (?!edit)(.*)", code.replace("\\\n", ""), re.MULTILINE):
            cli(*shlex.split(command.partition(" #")[0]))
    for name in re.findall(r"images/(tutorial_\w+.png)", text):
        assert imread(f"out/{name}").shape == imread(page.parent / "images" / name).shape
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", text):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text("utf-8"), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_docstrings(checkout):
    names = [module.name for module in pkgutil.walk_packages(additive.__path__, "additive.")]
    results = [doctest.testmod(import_module(name), extraglobs={"additive": additive, "np": np}) for name in names]
    assert sum(result.attempted for result in results) > len(additive.__all__)
    assert not any(result.failed for result in results)


def test_the_reference_is_current_and_whole():
    assert (ROOT / "docs/api.md").read_text("utf-8") == API["page"](), "run python docs/make_api.py"
    assert {thing.__name__ for thing in DOCUMENTED} >= set(additive.__all__)


@pytest.mark.parametrize("function", list(filter(inspect.isroutine, DOCUMENTED)), ids=lambda f: f.__qualname__)
def test_a_public_function_explains_itself(function):
    sections, signature = API["parts_of"](function)[1], inspect.signature(function)
    explained = [item.partition(":")[0] for item in API["items_in"](sections.get("Args", ""))]
    assert explained == [name for name in signature.parameters if name != "self"]
    assert ("Returns" in sections) == (signature.return_annotation != "None")
    assert ">>>" in sections["Example"]
    assert "numpy._typing" not in pydoc.render_doc(function)
