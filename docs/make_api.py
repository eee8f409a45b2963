"""Write docs/api.md from the docstrings. Usage: python docs/make_api.py"""

import inspect
import re
import textwrap
from pathlib import Path

import additive
from additive.estimation.design import WindowDesign
from additive.estimation.modes import Modes
from additive.estimation.sinusoids import Sinusoids
from additive.jobs import reports
from additive.model.lists import Notes, Partials
from additive.model.noise_bands import NoiseBands
from additive.model.transient import Transient
from additive.pitch.fundamental import Pitch
from additive.sources.separation import Source
from additive.sources.summary import SourceSummary


def _public(names: str) -> list:
    return [getattr(additive, name) for name in names.split()]


_REPORTS = [value for value in vars(reports).values() if getattr(value, "__module__", "") == reports.__name__]
SECTIONS = {
    "Analysis and synthesis": [
        *_public("analyze resynth load Model Partial"),
        Partials,
        Transient,
        NoiseBands,
        additive.Note,
        Notes,
    ],
    "Stages": _public("find_peaks track_peaks Peaks LiveAnalyzer LiveSynthesizer"),
    "Restoring": _public("denoise repair"),
    "Sources and notes": [*_public("separate remix find_sources"), Source, *_public("retouch NoteEdit")],
    "Files": _public("read_audio write_audio write_midi")
    + [getattr(additive, n) for n in additive.__all__ if "_file" in n],
    "Reports": [report for report in [*_REPORTS, SourceSummary] if report.__doc__],
    "Measuring": [
        *_public("estimate_sinusoids fit_sinusoids cramer_rao_bound"),
        Sinusoids,
        additive.estimate_modes,
        Modes,
        additive.estimate_pitch,
        Pitch,
        additive.design_window,
        WindowDesign,
    ],
    "Errors": _public("InputError AdditiveWarning"),
}
_INTRODUCTION = """# API reference

`docs/make_api.py` writes this page from the docstrings, which `help()` also shows. The examples assume
`import additive` and `import numpy as np`, in a clone of the project. Reports are plain dicts.
"""


def with_methods(thing: object) -> list:
    """A function alone, or a class and its own documented methods."""
    names = [name for name in vars(thing) if name[0] != "_"] if inspect.isclass(thing) else []
    members = (getattr(thing, name) for name in names)
    return [thing, *(member for member in members if inspect.isfunction(member) or inspect.ismethod(member))]


def parts_of(thing: object) -> tuple[str, dict[str, str]]:
    """A docstring's opening, and its sections by title."""
    opening, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return opening.strip(), dict(zip(rest[::2], (textwrap.dedent(text).strip() for text in rest[1::2]), strict=True))


def items_in(section: str) -> list[str]:
    return re.sub(r"\n +", " ", section).splitlines()


def _signature(thing: object) -> str:
    parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    plain = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    return textwrap.fill(f"{thing.__qualname__}{plain}", 100, subsequent_indent="    ")


def _entry(thing: object) -> str:
    opening, sections = parts_of(thing)
    blocks = [f"{'####' if '.' in thing.__qualname__ else '###'} {thing.__qualname__}"]
    blocks += [f"```text\n{_signature(thing)}\n```"] if inspect.isroutine(thing) or "Args" in sections else []
    blocks.append(opening)
    for title, text in sections.items():
        if title == "Example":
            blocks.append(f"```pycon\n{text}\n```")
        elif title == "Returns":
            blocks.append(f"**Returns:** {text}")
        elif title == "References":
            blocks.append("**References:** " + " ".join(items_in(text)))
        else:
            blocks.append("\n".join("- `{}`: {}".format(*item.split(": ", 1)) for item in items_in(text)))
    return "\n\n".join(blocks)


def page() -> str:
    contents = "\n".join(f"- [{title}](#{title.lower().replace(' ', '-')})" for title in SECTIONS)
    blocks = [_INTRODUCTION + "\n" + contents]
    for title, things in SECTIONS.items():
        blocks += [f"## {title}", *(_entry(member) for thing in things for member in with_methods(thing))]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
