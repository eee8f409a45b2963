"""The command `retouch`, with the parser of its --note option."""

import math
import re
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, options, runner
from .mixing import SOURCE_OPTIONS, source_arguments

# Each unit of a change on the command line maps to a field of `NoteEdit`, and the factor to that field's own unit.
_UNITS = {
    "": ("semitones", 1),
    "st": ("semitones", 1),
    "c": ("semitones", 0.01),
    "db": ("gain_db", 1),
    "ms": ("delay", 0.001),
    "s": ("delay", 1),
}


def _parse_note_edit(text: str, a4: float) -> dict[str, float]:
    """Return the fields of a `NoteEdit` from the value of --note, which is PITCH@TIME=CHANGE[,CHANGE...]."""
    try:
        place, changes = text.split("=")
        pitch, time = place.split("@")
        hz, key = _parse_pitch(pitch, a4)
        fields = {"time": options.parse_seconds(time), "pitch": hz}
        for change in changes.lower().replace(" ", "").split(","):
            field, value = _parse_change(change, key)
            fields[field] = fields.get(field, 0) + value
    except (ValueError, KeyError):
        examples = "F#4@2.5=G4, 370@1:02=-30c, A3@4=mute or A3@4=+2,-6dB,+40ms"
        raise BadParameter(f"{text!r} is not of the form {examples}", param_hint="--note") from None
    return fields


def _parse_pitch(text: str, a4: float) -> tuple[float, float]:
    """Return a pitch such as "F#4", "370" or "370Hz" in Hz and as a MIDI number, or raise `ValueError`."""
    from ..model.pitch_units import hz_of, midi_of, midi_of_name

    key = midi_of_name(text)
    hz = float(text.lower().removesuffix("hz")) if key is None else float(hz_of(key)) * a4 / 440
    if not hz > 0:
        raise ValueError
    return hz, float(midi_of(hz * 440 / a4)) if key is None else key


def _parse_change(text: str, key: float) -> tuple[str, float]:
    """Return the field of `NoteEdit` and its value for one change to the note with the MIDI number `key`.

    A change is a new note name, "mute", or a number with a unit. Anything else raises `ValueError` or `KeyError`.
    """
    from ..model.pitch_units import midi_of_name

    if (new_key := midi_of_name(text)) is not None:
        return "semitones", new_key - key
    if text == "mute":
        return "gain_db", -math.inf
    if match := re.fullmatch(r"(?P<number>[-+]?[\d.]+)(?P<unit>[a-z]*)", text):
        field, factor = _UNITS[match["unit"]]
        return field, float(match["number"]) * factor
    raise ValueError


def _summary(report: dict[str, Any]) -> str:
    """Return the text that is printed for a report: how many notes changed, and a table of them."""
    rows = [_table_row(note) for note in report["notes"]]
    heading = console.format_count(len(rows), "note") + " changed"
    if not rows:
        return heading
    return heading + "\n" + console.table(["note", "start", "end", "semitones", "dB", "ms"], rows, left=1)


def _table_row(note: dict[str, Any]) -> list[str]:
    """Return the cells for one changed note. What did not change is left blank."""
    semitones = f"{note['semitones']:+.2f}" if note["semitones"] else ""
    gain = f"{note['gain_db']:+.1f}" if note["gain_db"] else ""
    delay_ms = f"{1000 * note['delay']:+.0f}" if note["delay"] else ""
    times = f"{note['start']:.2f}", f"{note['end']:.2f}"
    return [note["note"], *times, semitones, "mute" if note["muted"] else gain, delay_ms]


@options.with_options(SOURCE_OPTIONS, options.ENCODING, options.INPUT, options.BATCH)
def retouch(
    inputs: options.Recordings,
    output: options.AudioOutput,
    note: Annotated[
        list[str] | None,
        Option(
            metavar="PITCH@TIME=CHANGE",
            help="Change the note of this name or Hz that sounds at this time: F#4@2.5=G4, A3@1:04=mute, or "
            "A3@4=-30c,+3dB,+40ms for cents, level and delay. Repeat it for more.",
        ),
    ] = None,
    tune: Annotated[bool, Option("--tune", help="Move every note to the nearest semitone.")] = False,
    a4: options.A4 = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Correct single notes, even inside a chord.

    `additive notes` lists the notes, with their pitches and times.

    Examples:
        Turn the F#4 that sounds at 2.5 s into a G4:
          additive retouch piano.wav -o fixed.wav --note F#4@2.5=G4
        Put every note in tune:
          additive retouch voice.wav -o tuned.wav --tune
    """
    if not note and not tune:
        raise BadParameter("say what to change, such as --note F#4@2.5=G4 or --tune")
    edit_fields = [_parse_note_edit(text, a4 if a4 and a4 > 0 else 440) for text in note or ()]
    with console.reporting_to_terminal(compiles=False):
        from ..retouching.note_edit import NoteEdit

        edits = [NoteEdit(**fields) for fields in edit_fields]
    runner.run(
        Job.RETOUCH,
        inputs,
        output,
        {"edits": edits, "tune": tune, "a4": a4, "plot": plot} | source_arguments(shared),
        _summary,
        as_json,
    )
