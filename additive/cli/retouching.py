"""The command retouch."""

import math
import re
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, jobs, options
from .mixing import NAMING, with_guides

_UNITS = {"": ("semitones", 1), "st": ("semitones", 1), "c": ("semitones", 0.01), "db": ("gain_db", 1)}
_UNITS |= {"ms": ("delay", 0.001), "s": ("delay", 1)}


def _edit(word: str) -> dict[str, float]:
    """The fields of a NoteEdit, from PITCH@TIME=CHANGE[,CHANGE...]."""
    from ..model.keys import hz_of, key_named, midi_of

    try:
        place, changes = word.split("=")
        name, time = place.split("@")
        key = key_named(name)
        pitch = float(name.lower().removesuffix("hz")) if key is None else float(hz_of(key))
        if not pitch > 0:
            raise ValueError
        fields = {"time": options.seconds(time), "pitch": pitch}
        for change in changes.lower().replace(" ", "").split(","):
            if (target := key_named(change)) is not None:
                field, value = "semitones", target - (float(midi_of(pitch)) if key is None else key)
            elif change == "mute":
                field, value = "gain_db", -math.inf
            elif amount := re.fullmatch(r"([-+]?[\d.]+)([a-z]*)", change):
                field, scale = _UNITS[amount[2]]
                value = float(amount[1]) * scale
            else:
                raise ValueError
            fields[field] = fields.get(field, 0) + value
    except (ValueError, KeyError):
        examples = "F#4@2.5=G4, 370@1:02=-30c, A3@4=mute or A3@4=+2,-6dB,+40ms"
        raise BadParameter(f"{word!r} is not of the form {examples}", param_hint="--note") from None
    return fields


def _summary(report: dict[str, Any]) -> str:
    rows = [
        [
            note["note"],
            f"{note['start']:.2f}",
            f"{note['end']:.2f}",
            f"{note['semitones']:+.2f}" * bool(note["semitones"]),
            "mute" if note["muted"] else f"{note['gain_db']:+.1f}" * bool(note["gain_db"]),
            f"{1000 * note['delay']:+.0f}" * bool(note["delay"]),
        ]
        for note in report["notes"]
    ]
    table = console.table(["note", "start", "end", "semitones", "dB", "ms"], rows, left=1)
    return console.counted(len(rows), "note") + " changed" + f"\n{table}" * bool(rows)


@options.adding(NAMING, options.ENCODING, options.INPUT, options.BATCH)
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
    tune: Annotated[
        bool, Option("--tune", help="Move every note to the nearest semitone of the recording's own tuning.")
    ] = False,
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
    asked = [_edit(word) for word in note or ()]
    with console.guarded(compiles=False):
        from ..retouching.note_edit import NoteEdit

        edits = [NoteEdit(**fields) for fields in asked]
    jobs.run(
        Job.RETOUCH,
        inputs,
        output,
        {"edits": edits, "tune": tune, "plot": plot} | with_guides(shared),
        _summary,
        as_json,
    )
