"""The command notes."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ..jobs.tasks import Job
from . import console, jobs, options

_MIDI: options.Group = {
    "bends": options.switch("--bends", "In the MIDI file, follow vibrato and slides with pitch bends."),
    "tempo": options.switch("--tempo", "Find the beats and bars, so that the MIDI file lines up in a sequencer."),
}
_BATCH = {name: option for name, option in options.BATCH.items() if name != "suffix"}


def _summary(report: dict[str, Any]) -> str:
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
    table = console.table(["start", "end", "note, cents", "Hz", "dBFS", "partials"], rows)
    cents, tempo = round(report["tuning_cents"]), report["tempo_bpm"]
    facts = [console.counted(len(rows), "note")]
    facts += [f"tuned to A4 = {440 * 2 ** (cents / 1200):.1f} Hz ({cents:+d} cents)"] if cents else []
    facts += [f"{tempo:.0f} beats a minute"] if tempo else []
    return ", ".join(facts) + f"\n{table}" * bool(rows)


@options.adding(_MIDI, options.HISS, options.INPUT, _BATCH)
def notes(
    inputs: Annotated[
        list[Path], Argument(metavar="FILE...", help="Models or recordings, or folders of recordings.", readable=False)
    ],
    midi: Annotated[
        str | None, Option(metavar="FILE", help="Also write the notes as a MIDI file; or a folder for many.")
    ] = None,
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
    shared["noise"] = options.noise_sample(shared["noise"])
    if midi is not None:
        return jobs.run(Job.NOTES, inputs, midi, {"plot": plot} | shared, _summary, as_json)
    if len(inputs) > 1 or inputs[0].is_dir() or shared["skip_existing"] or shared["scheduler"]:
        raise BadParameter("a batch writes a MIDI file for each input; give it a folder with --midi")
    jobs.run_one(
        Job.NOTES,
        inputs[0],
        None,
        options.given(plot=plot, **options.take(shared, _MIDI | options.HISS | options.INPUT)),
        _summary,
        as_json,
        jobs.cores_in(shared),
    )
