"""Options that several commands share. None means the library's default."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Recording = Annotated[Path, Argument(metavar="IN", help="An audio or video file.", readable=False)]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model file.", readable=False)]
AudioOutput = Annotated[
    Path, Option("--output", "-o", metavar="OUT", help="The file to write: .wav, .flac, .aiff, .mp3, .m4a, .ogg...")
]
Suffix = Annotated[
    str | None, Option("--format", metavar="wav|flac|...", help="The format of files written into a folder.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Bits = Annotated[str | None, Option(metavar="16|24|32|float", help="Sample format. Default: the input's, or 24.")]
OutputGain = Annotated[float, Option(metavar="DB", help="Change the level of what is written.", show_default=False)]

Window = Annotated[str | None, Option(metavar="NAME", help="Any scipy window, such as kaiser,8.6. Default: hann.")]
WindowDuration = Annotated[
    float | None, Option(metavar="SECONDS", help="Window length. Default: chosen for each passage.")
]
MinSpacing = Annotated[float | None, Option(metavar="HZ", help="Use a window that resolves partials this close.")]
HopDuration = Annotated[float | None, Option(metavar="SECONDS", help="Time between breakpoints. Default: 0.0058.")]
MaxPartials = Annotated[int | None, Option(metavar="N", help="The most partials at one time. Default: 100.")]
FloorDb = Annotated[
    float | None, Option(metavar="DB", help="Ignore peaks this far under a frame's strongest. Default: -90.")
]
MinDuration = Annotated[float | None, Option(metavar="SECONDS", help="Drop shorter partials. Default: 0.01.")]
Matcher = Annotated[
    str | None, Option(metavar="compiled|networkx", help="The tracker's solver; networkx is the slow reference.")
]
Refine = Annotated[bool, Option(help="Fit the partials to the waveform.")]

SETTINGS = (
    "window",
    "window_duration",
    "min_spacing",
    "hop_duration",
    "max_partials",
    "floor_db",
    "min_duration",
    "matcher",
    "refine",
)


def given(arguments: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Those of a command's `arguments` that are named and were set."""
    return {name: arguments[name] for name in names if arguments[name] is not None}


def pair(text: str) -> tuple[float, float] | None:
    """Read START:STOP, or return None if the text is something else."""
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        return None
    return start, stop
