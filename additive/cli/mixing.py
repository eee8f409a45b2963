"""The commands remix and separate."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from . import console, options

Sources = Annotated[int | None, Option(metavar="N", help="Find N pitched parts, highest first, instead of the lead.")]
Score = Annotated[Path | None, Option(metavar="MIDI", help="Take the parts from this score's tracks.")]
Align = Annotated[bool, Option(help="Align the score to the recording, or trust its times.")]
Pitch = Annotated[Path | None, Option(metavar="CSV", help="Take the lead's pitch from rows of seconds and Hz.")]
_NAMING = ("sources", "score", "align", "pitch", "bits")


def _gains(words: list[str]) -> dict[str | int, Any]:
    gains: dict[str | int, Any] = {}
    for word in words:
        name, _, setting = word.rpartition("=")
        level, _, times = setting.lower().partition("@")
        span = options.pair(times) if times else (0, math.inf)
        try:
            if not name or span is None:
                raise ValueError
            gains.setdefault(name, []).append((level if level == "mute" else float(level.removesuffix("db")), *span))
        except ValueError:
            example = "lead=+6, lead=mute or lead=-3@10:25"
            raise BadParameter(f"{word!r} is not of the form {example}", param_hint="--gain") from None
    return gains


def _summary(report: dict[str, Any]) -> str:
    from ..spectrum.pitch import note_of

    rows = [
        [
            source["name"],
            f"{note_of(source['lowest_hz'])[0]} to {note_of(source['highest_hz'])[0]}" if source["notes"] else "",
            f"{source['seconds_active']:.1f} s" if source["notes"] else "",
            "silent" if source["level_db"] is None else f"{source['level_db']:.1f} dBFS",
        ]
        for source in report["sources"]
    ]
    notes = sum(source["notes"] for source in report["sources"])
    return f"{notes:,} notes\n" + console.table(["source", "range", "active", "level in the input"], rows, left=2)


def remix(
    source: options.Recording,
    output: options.AudioOutput,
    gain: Annotated[
        list[str],
        Option(metavar="NAME=DB[@START:STOP]", help="Such as lead=+6, violin=mute or 2=-3@10:25. Repeat it for more."),
    ],
    sources: Sources = None,
    score: Score = None,
    align: Align = True,
    pitch: Pitch = None,
    bits: options.Bits = None,
    output_gain: options.OutputGain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Turn a source in a mix up or down."""
    chosen = options.given(locals(), _NAMING)
    chosen["gains"] = _gains(gain)
    from ..files import remix_file

    console.run(lambda: remix_file(source, output, output_gain_db=output_gain, **chosen), _summary, as_json)


def separate(
    source: options.Recording,
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write the sources.")],
    sources: Sources = None,
    score: Score = None,
    align: Align = True,
    pitch: Pitch = None,
    midi: Annotated[Path | None, Option(metavar="FILE", help="Also write the notes that were found.")] = None,
    suffix: options.Suffix = None,
    bits: options.Bits = None,
    output_gain: options.OutputGain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Write each source in a mix, and the rest, to its own file."""
    chosen = options.given(locals(), (*_NAMING, "midi", "suffix"))
    from ..files import separate_file

    console.run(lambda: separate_file(source, output, output_gain_db=output_gain, **chosen), _summary, as_json)
