"""The commands `remix` and `separate`, and the options that say which sources a mix has."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, options, runner

# The commands `retouch` and `edit` take these options too.
SOURCE_OPTIONS: options.Group = {
    "sources": options.value_option(
        str,
        "NAMES|N",
        "The sources to find: some of lead,bass,drums, or a number of single lines, up to 8, from the highest.",
    ),
    "score": options.value_option(Path, "FILE", "Take the parts from this MIDI or MusicXML score."),
    "align": options.switch_option(
        "--align/--no-align", "Align the score to the recording, or trust its times. Default: align."
    ),
    "pitch": options.value_option(
        Path, "FILE", "Take the lead's pitch from this file: rows of seconds and Hz, or Praat's."
    ),
    "guide": options.value_option(
        list[str], "NAME=FILE", "Find a source by a rough stem of it, such as voice=vocals.wav. Repeat it for more."
    ),
    "guides": options.value_option(
        Path, "FOLDER", "Take as guides all the stems that Demucs, Spleeter or UVR wrote there."
    ),
}
_LEAD_OPTION: options.Group = {
    "lead": options.value_option(str, "voice|instrument", "Which lead to take. Default: the voice, if there is one.")
}


def source_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments as the library takes them: a count of sources as a number, and all guides in `guides`."""
    with suppress(TypeError, ValueError):
        arguments["sources"] = int(arguments["sources"])
    texts = arguments.pop("guide") or ()
    if texts and arguments["guides"]:
        raise BadParameter("give either --guide or --guides")
    paths: dict[str, Path] = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not name or not path or name in paths:
            raise BadParameter("give each a name of its own and a file, such as voice=vocals.wav", param_hint="--guide")
        paths[name] = Path(path).expanduser()
    return arguments | {"guides": paths or arguments["guides"]}


def _parse_gains(texts: list[str]) -> dict[str | int, Any]:
    """Return the `gains` argument of `remix` from the values of --gain, each of which is NAME=DB[@START:STOP]."""
    gains: dict[str | int, Any] = {}
    for text in texts:
        name, _, setting = text.rpartition("=")
        amount, _, times = setting.lower().partition("@")
        span = options.parse_time_range(times) if times else (0, math.inf)
        try:
            if not name or span is None:
                raise ValueError
            gain_db = amount if amount == "mute" else float(amount.removesuffix("db"))
        except ValueError:
            example = "lead=+6, lead=mute or lead=-3@10:25"
            raise BadParameter(f"{text!r} is not of the form {example}", param_hint="--gain") from None
        gains.setdefault(name, []).append((gain_db, *span))
    return gains


def _check_folder(output: str) -> None:
    """Refuse a name such as vocals.wav for the output folder, unless it is a folder already or ends in a slash."""
    from ..io.audio.formats import FORMATS

    if (suffix := os.path.splitext(output)[1].lower()) in FORMATS and not os.path.isdir(output):
        raise BadParameter(
            f"each source gets a file of its own, so name a folder, such as -o stems --format {suffix[1:]}. "
            "For the lead alone in one file, use `additive remix --gain rest=mute`",
            param_hint="--output",
        )


def _summary(report: dict[str, Any]) -> str:
    """Return the text that is printed for a report: the count of notes, a table of sources, and what the lead is."""
    sources = report["sources"]
    note_count = sum(source["notes"] for source in sources)
    table = console.table(["source", "range", "active", "level in the input"], list(map(_table_row, sources)), left=2)
    lead_lines = [_describe_lead(source) for source in sources if source["kind"]]
    return "\n".join([console.format_count(note_count, "note"), table, *lead_lines])


def _table_row(source: dict[str, Any]) -> list[str]:
    """Return the cells for one source. A source without notes has no range."""
    from ..model.pitch_units import note_of

    level = "silent" if source["level_db"] is None else f"{source['level_db']:.1f} dBFS"
    active = f"{source['seconds_active']:.1f} s" if source["seconds_active"] else ""
    if not source["notes"]:
        return [source["name"], "", active, level]
    pitch_range = f"{note_of(source['lowest_hz'])[0]} to {note_of(source['highest_hz'])[0]}"
    return [source["name"], pitch_range, active, level]


def _describe_lead(source: dict[str, Any]) -> str:
    """Return a line that says whether the lead is a voice or an instrument, and when it sounds."""
    times = ", ".join(f"{_clock_time(start)}-{_clock_time(stop)}" for start, stop in source["passages"])
    kind, other_kind = ("a voice", "instrument") if source["kind"] == "voice" else ("an instrument", "voice")
    return f"The lead is {kind}, at {times}. For the other, use --lead {other_kind}."


def _clock_time(seconds: float) -> str:
    """Return a time as minutes and seconds, such as "1:05"."""
    minutes, remainder = divmod(round(seconds), 60)
    return f"{minutes}:{remainder:02d}"


@options.with_options(_LEAD_OPTION, SOURCE_OPTIONS, options.ENCODING, options.INPUT, options.BATCH)
def remix(
    inputs: options.Recordings,
    output: options.AudioOutput,
    gain: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=DB[@START:STOP]",
            help="Change a source's level, by name or number: lead=+6, drums=mute, or 2=-3@10:25 for seconds 10 to 25. "
            "Repeat it for more.",
        ),
    ] = None,
    edits: options.Edits = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Turn a voice or an instrument in a mix up or down.

    Name lead (the singer, or else the melody), bass, drums or rest. --sources, --score or guides give other sources.

    Examples:
        Turn the singer up by 6 dB, and the drums down by 2:
          additive remix song.flac -o louder.wav --gain lead=+6 --gain drums=-2
        Mute the part that a score calls violin:
          additive remix duo.wav -o play-along.wav --score duo.mid --gain violin=mute
    """
    if not gain and not edits:
        raise BadParameter("say what to change, such as --gain lead=+6")
    runner.run(
        Job.REMIX,
        inputs,
        output,
        {"gains": _parse_gains(gain) if gain else None, "edits": edits, "plot": plot} | source_arguments(shared),
        _summary,
        as_json,
    )


@options.with_options(_LEAD_OPTION, SOURCE_OPTIONS, options.ENCODING, options.INPUT, options.BATCH)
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
        Write lead.wav, bass.wav, drums.wav and rest.wav into the folder stems:
          additive separate song.flac -o stems --sources lead,bass,drums
        Split a quartet into four parts, as FLAC:
          additive separate quartet.wav -o parts --sources 4 --format flac
    """
    _check_folder(output)
    runner.run(
        Job.SEPARATE,
        inputs,
        output,
        {"edits": edits, "midi": midi, "model": model, "plot": plot} | source_arguments(shared),
        _summary,
        as_json,
    )
