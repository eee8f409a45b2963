"""The command `play`. The docstring of the command is its help page."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..jobs.tasks import Job
from . import console, options, runner
from .transforming import parse_numbers


def _summary(report: dict[str, Any]) -> str:
    """Return the line that says what was played, and on what kind of note."""
    kind = "struck" if report["struck"] else "held"
    notes = console.format_count(report["notes"], "note")
    return f"{notes} in {report['played_duration']:.1f} s, played on a {kind} note of {report['pitch']:.1f} Hz"


@options.with_options(options.ENCODING, options.INPUT, options.BATCH)
def play(
    inputs: Annotated[
        list[Path], options.path_argument("NOTE...", "A recording or a model of one note; or several, for a file each.")
    ],
    score: Annotated[Path, options.path_argument("SCORE", "The MIDI or MusicXML file to play.")],
    output: options.AudioOutput,
    select_time: Annotated[
        str | None, Option(metavar="FROM:TO", help="The seconds in which the note lies, if NOTE holds more.")
    ] = None,
    keep_formants: Annotated[
        bool, Option("--keep-formants", help="Keep a voice's character (its spectral envelope) at every pitch.")
    ] = False,
    struck: Annotated[
        bool | None, Option("--struck/--held", help="Let each note decay, or hold it. Default: as the recording does.")
    ] = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Play a score on one recorded note.

    A held note sustains for any length, and a struck one decays. For a sampler, save the note's model as .sfz instead.

    Examples:
        Play a quartet on one flute note:
          additive play flute.wav quartet.mid -o flutes.wav
        Play a tune on one sung note from a longer take:
          additive play take.wav tune.musicxml -o tune.wav --select-time 1.5:3 --keep-formants
    """
    time = None if select_time is None else parse_numbers("--select-time", select_time, pair=True)
    arguments = {"score": score, "time": time, "keep_formants": keep_formants, "struck": struck}
    runner.run(Job.PLAY, inputs, output, arguments | shared, _summary, as_json)
