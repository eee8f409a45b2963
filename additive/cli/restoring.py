"""The command denoise."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import console, options


def _summary(report: dict[str, Any]) -> str:
    return "no noise found" if report["noise_db"] is None else f"noise found at {report['noise_db']:.1f} dBFS"


def denoise(
    source: options.Recording,
    output: options.AudioOutput,
    noise: Annotated[
        str | None,
        Option(metavar="START:STOP|FILE", help="Seconds of IN, or a file, with the noise alone. Default: estimate it."),
    ] = None,
    reduction: Annotated[
        float | None, Option(metavar="DB", help="Lower the noise by at most this much. Default: 25.")
    ] = None,
    tonal_only: Annotated[bool, Option("--tonal-only", help="Keep only the partials, and nothing between.")] = False,
    hum: Annotated[bool, Option("--hum", help="Also remove 50 or 60 Hz mains hum.")] = False,
    removed: Annotated[Path | None, Option(metavar="FILE", help="Also write what was taken out.")] = None,
    bits: options.Bits = None,
    output_gain: options.OutputGain = 0.0,
    as_json: options.Json = False,
) -> None:
    """Remove hiss, with or without a sample of it."""
    chosen = options.given(locals(), ("tonal_only", "hum", "removed", "bits"))
    chosen |= {"noise": noise and (options.pair(noise) or noise), "reduction_db": reduction}
    from ..files import denoise_file

    console.run(lambda: denoise_file(source, output, output_gain_db=output_gain, **chosen), _summary, as_json)
