"""The commands remix and separate."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, jobs, options

NAMING: options.Group = {
    "sources": options.value(int, "N", "Find up to 8 pitched parts instead of the lead, numbered from the highest."),
    "score": options.value(Path, "FILE", "Take the parts from this MIDI or MusicXML score."),
    "align": options.switch(
        "--align/--no-align", "Align the score to the recording, or trust its times. Default: align."
    ),
    "pitch": options.value(Path, "FILE", "Take the lead's pitch from this file: rows of seconds and Hz, or Praat's."),
    "guide": options.value(
        list[str], "NAME=FILE", "Find a source by a rough stem of it, such as voice=vocals.wav. Repeat it for more."
    ),
    "guides": options.value(Path, "FOLDER", "Take as guides all the stems that Demucs, Spleeter or UVR wrote there."),
}
_LEAD: options.Group = {
    "lead": options.value(str, "voice|instrument", "Which lead to take. Default: the voice, if there is one.")
}


def with_guides(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with each --guide gathered into the library's `guides`."""
    pairs = [word.partition("=") for word in arguments.pop("guide") or ()]
    if pairs and arguments["guides"]:
        raise BadParameter("give either --guide or --guides")
    if not all(name and path for name, _, path in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
        raise BadParameter("give each a name of its own and a file, such as voice=vocals.wav", param_hint="--guide")
    return arguments | {"guides": {name: Path(path).expanduser() for name, _, path in pairs} or arguments["guides"]}


def _gains(words: list[str]) -> dict[str | int, Any]:
    gains: dict[str | int, Any] = {}
    for word in words:
        name, _, setting = word.rpartition("=")
        level, _, times = setting.lower().partition("@")
        span = options.time_range(times) if times else (0, math.inf)
        try:
            if not name or span is None:
                raise ValueError
            gains.setdefault(name, []).append((level if level == "mute" else float(level.removesuffix("db")), *span))
        except ValueError:
            example = "lead=+6, lead=mute or lead=-3@10:25"
            raise BadParameter(f"{word!r} is not of the form {example}", param_hint="--gain") from None
    return gains


def _check_folder(output: str) -> None:
    """A name such as vocals.wav was surely meant for a file, unless it is a folder already or ends in a slash."""
    from ..io.audio.formats import FORMATS

    if (suffix := os.path.splitext(output)[1].lower()) in FORMATS and not os.path.isdir(output):
        raise BadParameter(
            f"each source gets a file of its own, so name a folder, such as -o stems --format {suffix[1:]}. "
            "For the lead alone in one file, use `additive remix --gain rest=mute`",
            param_hint="--output",
        )


def _summary(report: dict[str, Any]) -> str:
    from ..model.keys import note_of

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
    return (
        console.counted(notes, "note")
        + "\n"
        + console.table(["source", "range", "active", "level in the input"], rows, left=2)
        + "".join(_lead_line(source) for source in report["sources"] if source["kind"])
    )


def _lead_line(source: dict[str, Any]) -> str:
    times = ", ".join(
        "-".join(f"{round(time) // 60}:{round(time) % 60:02d}" for time in span) for span in source["passages"]
    )
    what, other = ("a voice", "instrument") if source["kind"] == "voice" else ("an instrument", "voice")
    return f"\nThe lead is {what}, at {times}. For the other, use --lead {other}."


@options.adding(_LEAD, NAMING, options.ENCODING, options.INPUT, options.BATCH)
def remix(
    inputs: options.Recordings,
    output: options.AudioOutput,
    gain: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=DB[@START:STOP]",
            help="Change a source's level, by name or number: lead=+6, rest=mute, or 2=-3@10:25 for seconds 10 to 25. "
            "Repeat it for more.",
        ),
    ] = None,
    edits: options.Edits = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Turn a voice or an instrument in a mix up or down.

    The sources are lead (the singer, or else the melody) and rest, unless --sources, --score or guides name others.

    Examples:
        Turn the singer up by 6 dB:
          additive remix song.flac -o louder.wav --gain lead=+6
        Mute the part that a score calls violin:
          additive remix duo.wav -o play-along.wav --score duo.mid --gain violin=mute
    """
    if not gain and not edits:
        raise BadParameter("say what to change, such as --gain lead=+6")
    jobs.run(
        Job.REMIX,
        inputs,
        output,
        {"gains": _gains(gain) if gain else None, "edits": edits, "plot": plot} | with_guides(shared),
        _summary,
        as_json,
    )


@options.adding(_LEAD, NAMING, options.ENCODING, options.INPUT, options.BATCH)
def separate(
    inputs: options.Recordings,
    output: Annotated[str, Option("--output", "-o", metavar="FOLDER", help="The folder to write the stems into.")],
    edits: options.Edits = None,
    midi: Annotated[Path | None, Option(metavar="FILE", help="Also write the notes that were found, as MIDI.")] = None,
    model: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the partials as a model, labelled by source.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Split a mix into stems: a file for each source, and the rest.

    The one source is lead (the singer, or else the melody), unless --sources, --score or guides name others.

    Examples:
        Write stems/lead.wav and stems/rest.wav:
          additive separate song.flac -o stems
        Split a quartet into four parts, as FLAC:
          additive separate quartet.wav -o parts --sources 4 --format flac
    """
    _check_folder(output)
    jobs.run(
        Job.SEPARATE,
        inputs,
        output,
        {"edits": edits, "midi": midi, "model": model, "plot": plot} | with_guides(shared),
        _summary,
        as_json,
    )
