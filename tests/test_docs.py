"""The examples, the docstrings and the code in the manual all run."""

import doctest
import pkgutil
import re
import runpy
import shlex
from importlib import import_module

import pytest
from signals import DATA, ROOT

import additive


@pytest.fixture
def checkout(folder):
    (folder / "data").symlink_to(DATA)
    return folder


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, checkout, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(path)])
    runpy.run_path(path, run_name="__main__")
    assert any((checkout / "out").iterdir())


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_page(page, checkout, cli):
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        for command in re.findall(r"^additive (?!edit)(.*)", code.replace("\\\n", ""), re.MULTILINE):
            cli(*shlex.split(command.partition(" #")[0]))
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(additive.__path__, "additive.")]
    results = [doctest.testmod(import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)
