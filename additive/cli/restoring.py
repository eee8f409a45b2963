"""The command denoise."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import jobs, options


def _summary(report: dict[str, Any]) -> str:
    return "no noise found" if report["noise_db"] is None else f"noise found at {report['noise_db']:.1f} dBFS"


@options.adding(options.ENCODING, options.INPUT, options.BATCH)
def denoise(
    inputs: options.Recordings,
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
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Remove hiss, with or without a sample of it."""
    sample = noise and (options.pair(noise) or Path(noise))
    own = {
        "noise": sample,
        "reduction_db": reduction,
        "tonal_only": tonal_only,
        "hum": hum,
        "removed": removed,
        "plot": plot,
    }
    jobs.run("denoise", inputs, output, own | shared, _summary, as_json)
