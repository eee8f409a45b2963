"""Patterns in the names of inputs, for shells that leave them to the program, as those of Windows do.

Only * and ? are wildcards, since Windows allows neither in a name. Brackets are common in names, so they are plain
text. Outputs are never expanded, and a file that exists under the very name is taken as it is.
"""

import glob
import os
from pathlib import Path

from typer import BadParameter, Exit

from . import console


def expand_inputs(paths: list[Path] | None) -> list[Path]:
    """Return the paths, with each pattern replaced by the files that match it. One that matches none is an error."""
    expanded = []
    for path in paths or ():
        text = str(path)
        if not {"*", "?"} & set(text) or os.path.lexists(path):
            expanded.append(path)
        elif matches := sorted(glob.glob(text.replace("[", "[[]"), recursive=True)):
            expanded += map(Path, matches)
        else:
            console.print_problem("error", f"{path}: no file matches this pattern")
            raise Exit(1)
    return expanded


def expand_input(path: Path | None) -> Path | None:
    """Return the path, or the one file that matches it. None stands for an argument that was left out."""
    if path is None:
        return None
    first, *others = expand_inputs([path])
    if others:
        raise BadParameter(f"{path} matches {1 + len(others)} files; give one")
    return first


def with_home_folder(words: list[str]) -> list[str]:
    """Replace the ~ at the start of any path by the home folder, which the shells of Windows leave undone."""
    return [os.path.expanduser(word) if word.startswith(("~/", "~\\")) else word for word in words]
