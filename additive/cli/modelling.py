"""The commands that make, use and inspect models: `resynth`, `analyze`, `synth`, `convert`, `plot` and `info`.

The docstring of each command is its help page.
"""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from ..limits import MAX_SEMITONES
from . import console, options, runner
from .transforming import TRANSFORMS, Transform, pop_transform

ENGINES = "vocoder", "partials"


def _model_summary(report: dict[str, Any]) -> str:
    """Return the line that sums up a model: its size and, after an analysis, its fit and the hiss left out."""
    phrases = [console.format_count(report["partials"], "partial")]
    # Only a compact model has transients. It does not try to fit the waveform, so its ratio is not shown.
    if report.get("transients") is not None:
        phrases.append(console.format_count(report["transients"], "transient"))
    elif report.get("signal_to_residual_db") is not None:
        phrases.append(f"signal to residual {report['signal_to_residual_db']:.1f} dB")
    if report.get("noise_db") is not None:
        phrases.append(f"noise at {report['noise_db']:.1f} dBFS left out")
    return ", ".join(phrases)


def _resynth_summary(report: dict[str, Any]) -> str:
    """Return the line that sums up a resynthesis, with the engine that made it."""
    if report["partials"] is None:
        # The phase vocoder processes the recording without analysing it, so there are no partials to count.
        return f"changed as a whole, engine: {report['engine']}"
    return f"{_model_summary(report)}, engine: {report['engine']}"


def _choose_engine(requested: str | None, transform: Transform | None, shared: dict[str, Any]) -> str:
    """Return the engine that `resynth` runs. By default it is the vocoder, wherever that can do the job."""
    if requested not in (None, *ENGINES):
        raise BadParameter(f"{requested!r} is not {' or '.join(ENGINES)}", param_hint="--engine")
    analysis_flags = [options.flag_of(name) for name in options.ANALYSIS if shared[name] is not None]
    if transform is None:
        obstacle = "needs --stretch or --transpose"
    elif analysis_flags:
        obstacle = f"finds no partials, so it takes no {analysis_flags[0]}"
    elif not transform.suits_vocoder:
        obstacle = f"only stretches, and transposes by up to {MAX_SEMITONES} semitones, with no hold and no curve"
    else:
        return requested or "vocoder"
    if requested == "vocoder":
        raise BadParameter(f"the vocoder {obstacle}", param_hint="--engine")
    return "partials"


@options.with_options(TRANSFORMS, options.ANALYSIS, options.ENCODING, options.INPUT, options.BATCH)
def resynth(
    inputs: options.Recordings,
    output: options.AudioOutput,
    residual: Annotated[Path | None, Option(metavar="FILE", help="Also write what the partials leave out.")] = None,
    loop: Annotated[
        bool, Option("--loop", help="Keep the file a seamless loop when stretching or transposing.")
    ] = False,
    engine: Annotated[
        str | None,
        Option(
            metavar="|".join(ENGINES),
            help="What stretches and transposes: the phase vocoder, or the model. Default: the vocoder, if it can.",
        ),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Stretch or transpose a recording, or rebuild it from its partials.

    On their own, --stretch and --transpose use the phase vocoder. They act on the partials instead if you add --engine
    partials, an option of the analysis (such as --window or --denoise), or another change (such as --shift or --morph).
    The result names the engine. Use --compact for one voice or instrument, and to stretch far.

    Examples:
        Make a song half as long again, at the same pitch:
          additive resynth song.flac -o slow.wav --stretch 1.5
        Make a voice eight times as long and two semitones lower:
          additive resynth voice.wav -o low.wav --compact --stretch 8 --transpose -2 --keep-formants
    """
    shared["noise"] = options.parse_noise_sample(shared["noise"])
    transform = pop_transform(shared)
    arguments = {"residual": residual, "plot": plot, **shared}
    if _choose_engine(engine, transform, shared) == "vocoder":
        assert transform is not None
        vocoder_arguments = {
            "stretch": transform.stretch,
            "transpose": transform.transpose,
            "keep_formants": transform.keep_formants,
            "loop": loop,
            # The JSON holds the count and the fit of the partials whichever engine runs, so it needs an analysis.
            "report_partials": as_json,
        }
        runner.run(Job.STRETCH, inputs, output, vocoder_arguments | arguments, _resynth_summary, as_json)
    elif loop:
        raise BadParameter(
            "it needs the vocoder: --stretch or --transpose, and no analysis option or other change",
            param_hint="--loop",
        )
    else:
        runner.run(Job.RESYNTH, inputs, output, {"transform": transform} | arguments, _resynth_summary, as_json)


@options.with_options(options.ANALYSIS, options.INPUT, options.BATCH)
def analyze(
    inputs: options.Recordings,
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="MODEL",
            help="A .npz, .sdif, .ats, .txt, .csv or .sfz file; or a folder for many.",
        ),
    ],
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Find a recording's partials, and save them as a model.

    Examples:
        Save the partials for SPEAR or another program:
          additive analyze flute.wav -o flute.sdif
        Save a small model of the harmonics, attacks and breath:
          additive analyze flute.wav -o flute.npz --compact
    """
    shared["noise"] = options.parse_noise_sample(shared["noise"])
    runner.run(Job.ANALYZE, inputs, output, {"plot": plot} | shared, _model_summary, as_json)


@options.with_options(TRANSFORMS, options.ENCODING)
def synth(
    source: options.ModelFile,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT", help="The audio file to write.")],
    interpolation: Annotated[
        str,
        Option(
            metavar="cubic|linear",
            help="cubic matches the stored phases; linear follows the frequencies alone. Default: cubic.",
        ),
    ] = "cubic",
    rate: Annotated[int | None, Option(metavar="HZ", help="Sample rate. Default: the model's.")] = None,
    edits: options.Edits = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Turn a model into an audio file.

    Examples:
        Turn a model into sound:
          additive synth flute.sdif -o flute-again.wav
        Make it twice as long and an octave lower:
          additive synth flute.sdif -o low.wav --stretch 2 --transpose -12
    """
    transform = pop_transform(shared)
    arguments = options.omit_unset(
        transform=transform, interpolation=interpolation, rate=rate, edits=edits, plot=plot, **shared
    )
    runner.run_one(Job.SYNTH, source, output, arguments, _model_summary, as_json)


@options.with_options(TRANSFORMS)
def convert(
    source: options.ModelFile,
    target: Annotated[Path | None, options.path_argument("[OUT]", "The model file to write.", is_output=True)] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="OUT", help="Another way to give OUT.")] = None,
    edits: options.Edits = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Change a model's format, or its partials.

    The suffix names the format: .npz, .sdif, .ats, .txt (SPEAR) or .csv; or .sfz, which makes one note an
    instrument for a sampler. It does not convert audio files.

    Examples:
        Turn SDIF into SPEAR's text:
          additive convert piano.sdif -o piano.txt
        Keep only partials of 0.1 s or more:
          additive convert piano.sdif -o long.sdif --select-duration 0.1:
    """
    if (target is None) == (output is None):
        raise BadParameter("name one file to write, such as -o model.sdif")
    arguments = options.omit_unset(edits=edits, transform=pop_transform(shared))
    runner.run_one(Job.CONVERT, source, target or output, arguments, _model_summary, as_json)


def plot(
    source: options.ModelOrRecording,
    output: Annotated[Path, Option("--output", "-o", metavar="PICTURE", help="A .png, .jpg, .svg or .pdf file.")],
    audio: Annotated[Path | None, Option(metavar="FILE", help="The recording to draw a model over.")] = None,
    scale: Annotated[str, Option(metavar="log|linear", help="The frequency axis. Default: log.")] = "log",
    color: Annotated[
        str | None,
        Option(
            metavar="level|source|note",
            help="What the colours show. Default: source if the model has any, or else level.",
        ),
    ] = None,
    track: options.Track = None,
) -> None:
    """Draw partials over a spectrogram.

    Examples:
        Draw a recording:
          additive plot flute.wav -o flute.png
        Draw a model over its recording, a colour for each note:
          additive plot piano.sdif -o piano.pdf --audio piano.wav --color note
    """
    arguments = {"audio": audio, "scale": scale, "color": color, "track": track}
    runner.run_one(Job.PLOT, source, output, arguments, _model_summary, as_json=False)


def info(
    source: options.ModelOrRecording,
    track: options.Track = None,
    as_json: options.Json = False,
) -> None:
    """Describe a model or a recording.

    Examples:
        See a video's rate, length and sound tracks:
          additive info concert.mkv
        Describe a model, for a script:
          additive info piano.sdif --json
    """
    from ..jobs.facts import describe

    with console.reporting_to_terminal():
        facts = describe(source, track)
    if as_json:
        print(json.dumps(facts))
    else:
        console.show_facts(facts)
