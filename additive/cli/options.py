"""The options that several commands share, and the parsers of times.

Typer reads a command's options from the annotations in its signature, so each option here is an annotation. An option
that the user leaves out is None, and the library's own default then applies.
"""

import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, BadParameter, Option

from .patterns import expand_input, expand_inputs

Command = TypeVar("Command", bound=Callable[..., None])
# A group of options maps the name of each keyword argument to its annotation.
Group = dict[str, Any]


def path_argument(metavar: str, text: str, *, is_output: bool = False) -> Any:
    """Return the declaration of a positional argument that names files. The help shows `metavar`, and then `text`.

    An input may be a pattern. A `metavar` that ends in dots takes several files.
    """
    expand = None if is_output else expand_inputs if metavar.endswith("...") else expand_input
    # This turns off Typer's own check that a file is readable. The library reports such a file itself, so that one bad
    # file does not stop a batch.
    return Argument(metavar=metavar, help=text, readable=False, callback=expand)


Recording = Annotated[Path, path_argument("IN", "An audio or video file, or - for standard input.")]
Recordings = Annotated[
    list[Path], path_argument("IN...", "Audio or video files, folders of them, or - for standard input.")
]
ModelFile = Annotated[Path, path_argument("MODEL", "A .npz, .sdif, .ats, .txt or .csv file.")]
ModelOrRecording = Annotated[
    Path, path_argument("FILE", "A model (.npz, .sdif, .ats, .txt, .csv), or an audio or video file.")
]
AudioOutput = Annotated[
    str,
    Option(
        "--output", "-o", metavar="OUT", help="An audio or video file, a folder for many, or - for standard output."
    ),
]
A4 = Annotated[
    float | None,
    Option(
        "--a4", metavar="HZ", help="The reference pitch. Default: the recording's own, or 440 if that is not clear."
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Edits = Annotated[Path | None, Option(metavar="FILE", help="Apply the edits that `additive edit` saved.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draw a picture: .png, .jpg, .svg or .pdf.")]


def value_option(kind: Any, metavar: str, text: str, *flags: str) -> Any:
    """Return the annotation of an option that takes a value of type `kind`.

    The help shows `metavar` for the value, and then `text`. Without `flags`, the flag is named after the argument.
    """
    return Annotated[kind | None, Option(*flags, metavar=metavar, help=text)]


def switch_option(flag: str, text: str) -> Any:
    """Return the annotation of an option that takes no value. `text` is its help."""
    return Annotated[bool | None, Option(flag, help=text)]


Window = Annotated[
    str | None,
    Option(metavar="NAME", help="The window's shape: any of scipy's, such as blackman or kaiser,8.6. Default: hann."),
]
Noise = Annotated[
    str | None,
    Option(
        metavar="START-STOP|FILE",
        help="A sample of the hiss alone: times such as 0:01-0:02, or a file. Default: estimate it.",
    ),
]
HISS: Group = {
    "denoise": switch_option("--denoise", "Filter out hiss before finding the partials. --noise implies it."),
    "noise": Noise,
}
ANALYSIS: Group = {
    "compact": switch_option(
        "--compact", "Make a small model that stretches far: one partial for each harmonic, transients and noise."
    ),
    "window": Window,
    "window_duration": value_option(float, "SECONDS", "Use one window of this length. Default: several."),
    "min_spacing": value_option(float, "HZ", "Use a window that resolves partials this close."),
    "hop_duration": value_option(float, "SECONDS", "Time between a partial's points. Default: 0.0058."),
    "max_partials": value_option(int, "N", "The most partials at one time. Default: 100."),
    "floor_db": value_option(
        float, "DB", "Ignore peaks under this level, taking a frame's strongest as 0. Default: -90."
    ),
    "min_duration": value_option(float, "SECONDS", "Drop shorter partials. Default: 0.01."),
    "matcher": value_option(
        str, "compiled|networkx", "What links peaks into partials; networkx gives the same, slowly. Default: compiled."
    ),
    "refine": switch_option("--refine/--no-refine", "Fit the partials to the waveform. Default: on."),
    "noise_part": switch_option("--noise-part", "Also model what the partials leave out, such as breath, as noise."),
    **HISS,
}
Track = Annotated[
    int | None, Option(metavar="N", help="Which of a video's sound tracks to read, from 1. Default: its main one.")
]
INPUT: Group = {"track": Track}
ENCODING: Group = {
    "bits": value_option(str, "16|24|32|float", "Sample format. Default: the input's, or 24."),
    "output_gain_db": value_option(
        float, "DB", "Change the level of what is written, such as -3 to avoid clipping.", "--output-gain"
    ),
}
BATCH: Group = {
    "suffix": value_option(
        str, "NAME", "The format of files written into a folder, such as flac for audio or sdif for models.", "--format"
    ),
    "jobs": value_option(
        int, "N", "Use this many cores, and work on as many files at once. Default: all, on up to 4 files."
    ),
    "skip_existing": switch_option("--skip-existing", "Leave finished outputs alone, to resume a run."),
    "scheduler": value_option(str, "ADDRESS", "Run on the Dask cluster at this address, such as tcp://HOST:8786."),
}


def with_options(*groups: Group) -> Callable[[Command], Command]:
    """Return a decorator that adds groups of options to a command, which receives them in its `**` argument.

    The decorator replaces the signature that Typer sees, and leaves the function itself as it is.
    """

    def add_options(command: Command) -> Command:
        parameters = inspect.signature(command).parameters.values()
        declared = [parameter for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD]
        shared = {name: annotation for group in groups for name, annotation in group.items()}
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in shared.items()
        ]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in declared} | shared
        command.__signature__ = inspect.Signature(declared + added)  # type: ignore[attr-defined]
        return command

    return add_options


def flag_of(name: str) -> str:
    """Return the flag that sets a keyword argument."""
    return "--" + name.replace("_", "-")


def omit_unset(**arguments: Any) -> dict[str, Any]:
    """Return the keyword arguments that are not None."""
    return {name: value for name, value in arguments.items() if value is not None}


def pop_group(arguments: dict[str, Any], group: Group) -> dict[str, Any]:
    """Remove a group's options from `arguments`, and return those that were set."""
    return omit_unset(**{name: arguments.pop(name, None) for name in group})


def parse_seconds(text: str) -> float:
    """Return the seconds in a time such as 62.5, 62.5s, 1:02.5 or 0:01:02.5, or raise ValueError."""
    fields = [float(field) for field in text.removesuffix("s").split(":")]
    if len(fields) > 1:
        is_clock_time = len(fields) <= 3 and "-" not in text and max(fields[1:]) < 60
        if not is_clock_time:
            raise ValueError(text)
    return sum(field * 60**power for power, field in enumerate(reversed(fields)))


def parse_time_option(flag: str, text: str) -> float:
    """Return the seconds in the value of an option, or end the command with a usage error that names its `flag`."""
    try:
        return parse_seconds(text)
    except ValueError:
        raise BadParameter(
            f"{text!r} is not a time; give seconds or M:SS, such as 62.5 or 1:02.5", param_hint=flag
        ) from None


def parse_time_range(text: str) -> tuple[float, float] | None:
    """Return the start and stop of a range in seconds, or None if the text is not a range.

    A range is START:STOP in plain seconds, or START-STOP in any form of time.
    """
    for parse, separator in ((float, ":"), (parse_seconds, "-")):
        with suppress(ValueError):
            start, stop = map(parse, text.split(separator))
            return start, stop
    return None


def parse_noise_sample(text: str | None) -> tuple[float, float] | Path | None:
    """Return the value of --noise as a range in seconds or as a path, or None if it was not given.

    A name such as "1-2" could be either. It is taken as a path if that file exists.
    """
    if not text:
        return None
    if "-" in text and os.path.isfile(text):
        return Path(text)
    return parse_time_range(text) or Path(text)
