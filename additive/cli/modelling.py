"""The commands resynth, analyze, synth, convert, plot and info."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from ..jobs.tasks import Job
from . import console, jobs, options
from .transforming import TRANSFORMS, transform_of


def _summary(report: dict[str, Any]) -> str:
    if report["partials"] is None:
        return "changed as a whole"
    ratio, hiss = report.get("signal_to_residual_db"), report.get("noise_db")
    return (
        console.counted(report["partials"], "partial")
        + ("" if ratio is None else f", signal to residual {ratio:.1f} dB")
        + ("" if hiss is None else f", noise at {hiss:.1f} dBFS left out")
    )


@options.adding(TRANSFORMS, options.ANALYSIS, options.ENCODING, options.INPUT, options.BATCH)
def resynth(
    inputs: options.Recordings,
    output: options.AudioOutput,
    residual: Annotated[Path | None, Option(metavar="FILE", help="Also write what the partials leave out.")] = None,
    loop: Annotated[
        bool, Option("--loop", help="Keep the file a seamless loop when stretching or transposing.")
    ] = False,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Rebuild a recording from its partials, or stretch and transpose it.

    With an analysis option or another change, --stretch and --transpose act on the partials alone.
    """
    shared["noise"] = options.noise_sample(shared["noise"])
    transform, sides = transform_of(shared), {"residual": residual, "plot": plot}
    whole = transform and transform.of_whole_sound()
    if whole and all(shared[name] is None for name in options.ANALYSIS):
        jobs.run(
            Job.STRETCH, inputs, output, whole | sides | shared | {"measure": as_json, "loop": loop}, _summary, as_json
        )
    elif loop:
        raise BadParameter(
            "it needs --stretch or --transpose, and no analysis option or other change", param_hint="--loop"
        )
    else:
        jobs.run(Job.RESYNTH, inputs, output, {"transform": transform} | sides | shared, _summary, as_json)


@options.adding(options.ANALYSIS, options.INPUT, options.BATCH)
def analyze(
    inputs: options.Recordings,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="MODEL", help="A .npz, .sdif, .ats, .txt or .csv file; or a folder for many."),
    ],
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Find a recording's partials and save them."""
    shared["noise"] = options.noise_sample(shared["noise"])
    jobs.run(Job.ANALYZE, inputs, output, {"plot": plot} | shared, _summary, as_json)


@options.adding(TRANSFORMS, options.ENCODING)
def synth(
    source: options.ModelFile,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="The audio file to write.")],
    interpolation: Annotated[
        str, Option(metavar="cubic|linear", help="Match the stored phases, or integrate linear frequency.")
    ] = "cubic",
    rate: Annotated[int | None, Option(metavar="HZ", help="Sample rate. Default: the model's.")] = None,
    edits: options.Edits = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Play a model into an audio file."""
    own = {
        "transform": transform_of(shared),
        "interpolation": interpolation,
        "rate": rate,
        "edits": edits,
        "plot": plot,
    }
    jobs.run_one(Job.SYNTH, source, output, options.given(**own, **shared), _summary, as_json)


@options.adding(TRANSFORMS)
def convert(
    source: options.ModelFile,
    target: Annotated[Path | None, Argument(metavar="[OUT]", help="The model file to write.", readable=False)] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="OUT", help="The same, as an option.")] = None,
    edits: options.Edits = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Change a model's partials, or its format: .npz, SDIF, ATS, SPEAR text or CSV."""
    if (target is None) == (output is None):
        raise BadParameter("name one file to write, such as -o model.sdif")
    jobs.run_one(
        Job.CONVERT,
        source,
        target or output,
        options.given(edits=edits, transform=transform_of(shared)),
        _summary,
        as_json,
    )


def plot(
    source: options.ModelOrRecording,
    output: Annotated[Path, Option("--output", "-o", metavar="PICTURE", help="A .png, .jpg, .svg or .pdf file.")],
    audio: Annotated[Path | None, Option(metavar="FILE", help="The recording to draw a model over.")] = None,
    scale: Annotated[str, Option(metavar="log|linear", help="The frequency axis.")] = "log",
    color: Annotated[
        str | None, Option(metavar="level|source|note", help="Default: source, if the model has any.")
    ] = None,
    track: options.Track = None,
) -> None:
    """Draw partials over a spectrogram."""
    jobs.run_one(
        Job.PLOT, source, output, {"audio": audio, "scale": scale, "color": color, "track": track}, _summary, False
    )


def info(
    source: options.ModelOrRecording,
    track: options.Track = None,
    as_json: options.Json = False,
) -> None:
    """Describe a model or a recording."""
    from ..jobs.facts import describe

    with console.guarded():
        facts = describe(source, track)
    if as_json:
        print(json.dumps(facts))
    else:
        console.show_facts(facts)
