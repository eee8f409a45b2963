"""The command `notes`. The docstring of the command is its help page."""

from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, options, runner

_MIDI: options.Group = {
    "bends": options.switch_option("--bends", "In the MIDI file, follow vibrato and slides with pitch bends."),
    "tempo": options.switch_option(
        "--tempo", "Find the beats and bars, so that the MIDI file lines up in a sequencer."
    ),
}
# A batch of this command always writes MIDI files, so it has no --format.
_BATCH = {name: option for name, option in options.BATCH.items() if name != "suffix"}


def _summary(report: dict[str, Any]) -> str:
    """Return a line with the count of notes, their tuning and their tempo, and then a table of the notes."""
    rows = [
        [
            f"{note['start']:.3f}",
            f"{note['end']:.3f}",
            f"{note['note']} {round(note['cents']):+3d}",
            f"{note['pitch']:.1f}",
            "" if note["level_db"] is None else f"{note['level_db']:.1f}",
            str(len(note["partials"])),
        ]
        for note in report["notes"]
    ]
    phrases = [console.format_count(len(rows), "note")]
    if cents := round(report["tuning_cents"]):
        a4_hz = 440 * 2 ** (cents / 1200)
        phrases.append(f"tuned to A4 = {a4_hz:.1f} Hz ({cents:+d} cents)")
    if report["tempo_bpm"]:
        phrases.append(f"{report['tempo_bpm']:.0f} beats a minute")
    lines = [", ".join(phrases)]
    if rows:
        lines.append(console.table(["start", "end", "note, cents", "Hz", "dBFS", "partials"], rows))
    return "\n".join(lines)


@options.with_options(_MIDI, options.HISS, options.INPUT, _BATCH)
def notes(
    inputs: Annotated[list[Path], options.path_argument("FILE...", "Models or recordings, or folders of recordings.")],
    midi: Annotated[
        str | None, Option(metavar="FILE", help="Also write the notes as a MIDI file; or a folder for many.")
    ] = None,
    a4: options.A4 = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """List the notes in a recording or a model, or write them as MIDI.

    Examples:
        List the notes, with their times and tuning:
          additive notes piano.wav
        Write MIDI whose bars line up in a sequencer:
          additive notes piano.wav --midi piano.mid --tempo
    """
    shared["noise"] = options.parse_noise_sample(shared["noise"])
    if midi is not None:
        runner.run(Job.NOTES, inputs, midi, {"plot": plot, "a4": a4} | shared, _summary, as_json)
        return
    if len(inputs) > 1 or inputs[0].is_dir() or shared["skip_existing"] or shared["scheduler"]:
        raise BadParameter("a batch writes a MIDI file for each input; give it a folder with --midi")
    arguments = options.omit_unset(plot=plot, a4=a4) | options.pop_group(shared, _MIDI | options.HISS | options.INPUT)
    cores = runner.check_cores(shared["jobs"])
    runner.run_one(Job.NOTES, inputs[0], None, arguments, _summary, as_json, cores)
