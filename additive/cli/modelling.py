"""The commands resynth, analyze, synth and info."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import console, options


def _summary(report: dict[str, Any]) -> str:
    ratio = report.get("signal_to_residual_db")
    return f"{report['partials']:,} partials" + ("" if ratio is None else f", signal to residual {ratio:.1f} dB")


def resynth(
    source: options.Recording,
    output: options.AudioOutput,
    residual: Annotated[Path | None, Option(metavar="FILE", help="Also write what the partials leave out.")] = None,
    window: options.Window = None,
    window_duration: options.WindowDuration = None,
    min_spacing: options.MinSpacing = None,
    hop_duration: options.HopDuration = None,
    max_partials: options.MaxPartials = None,
    floor_db: options.FloorDb = None,
    min_duration: options.MinDuration = None,
    matcher: options.Matcher = None,
    refine: options.Refine = True,
    bits: options.Bits = None,
    output_gain: options.OutputGain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Rebuild a recording from its partials."""
    chosen = options.given(locals(), (*options.SETTINGS, "residual", "bits"))
    from ..files import resynth_file

    console.run(lambda: resynth_file(source, output, output_gain_db=output_gain, **chosen), _summary, as_json)


def analyze(
    source: options.Recording,
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    window: options.Window = None,
    window_duration: options.WindowDuration = None,
    min_spacing: options.MinSpacing = None,
    hop_duration: options.HopDuration = None,
    max_partials: options.MaxPartials = None,
    floor_db: options.FloorDb = None,
    min_duration: options.MinDuration = None,
    matcher: options.Matcher = None,
    refine: options.Refine = True,
    as_json: options.Json = False,
) -> None:
    """Find a recording's partials and save them."""
    chosen = options.given(locals(), options.SETTINGS)
    from ..files import analyze_file

    console.run(lambda: analyze_file(source, output, **chosen), _summary, as_json)


def synth(
    source: options.ModelFile,
    output: options.AudioOutput,
    interpolation: Annotated[
        str, Option(metavar="cubic|linear", help="Match the stored phases, or integrate linear frequency.")
    ] = "cubic",
    rate: Annotated[int | None, Option(metavar="HZ", help="Sample rate. Default: the model's.")] = None,
    bits: options.Bits = None,
    output_gain: options.OutputGain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Play a model into an audio file."""
    chosen = options.given(locals(), ("interpolation", "rate", "bits"))
    from ..files import synth_file

    console.run(lambda: synth_file(source, output, output_gain_db=output_gain, **chosen), _summary, as_json)


def info(
    source: Annotated[Path, Argument(metavar="FILE", help="A model or an audio file.", readable=False)],
    as_json: options.Json = False,
) -> None:
    """Describe a model or a recording."""
    from ..io.facts import describe

    with console.guarded():
        facts = describe(source)
    if as_json:
        print(json.dumps(facts))
    else:
        console.show_facts(facts)
