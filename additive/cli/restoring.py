"""The commands `denoise` and `repair`, and the summary line that each prints."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from ..jobs.tasks import Job
from . import console, options, runner

_Sensitivity = Annotated[
    float | None, Option(metavar="0.1..3", help="Higher finds fainter clicks, but may alter the music. Default: 1.")
]
_Removed = Annotated[Path | None, Option(metavar="FILE", help="Also write what was taken out; a folder for many.")]


def _describe_repairs(repairs: list[dict[str, Any]]) -> str:
    """Return the number of repairs of each kind, such as "3 clicks, 1 gap mended"."""
    if not repairs:
        return "nothing to mend"
    counts = Counter(repair["kind"] for repair in repairs)
    return ", ".join(console.format_count(count, kind) for kind, count in counts.items()) + " mended"


def _describe_clipping(clipping: dict[str, Any]) -> str:
    if not clipping["percent"]:
        levels_by_channel = clipping["rails"]  # These are the levels at which each channel is clipped, if it is.
        return "no peaks rebuilt" if any(levels_by_channel) else "no clipping found"
    text = f"{clipping['percent']:.2g}% of samples rebuilt, up to {clipping['peak_db']:+.1f} dBFS"
    if clipping["gain_db"]:
        text += f"; level lowered by {-clipping['gain_db']:g} dB to fit"
    return text


def _describe_wow(wow: dict[str, Any]) -> str:
    if wow["verdict"] != "steadied":
        return "no wow found" if wow["verdict"] == "steady" else "cannot tell whether there is wow"
    tone = f", by the tone at {wow['reference_hz']:.1f} Hz" if wow["reference_hz"] else ""
    return f"wow of {wow['depth_percent']:.2f}% rms steadied, strongest at {wow['rate_hz']:.2f} Hz{tone}"


def _repair_summary(report: dict[str, Any]) -> str:
    """Return the line that `repair` prints for one file's report."""
    clipping, wow = report["clipping"], report["wow"]
    clicks_and_gaps = [repair for repair in report["repairs"] if repair["kind"] != "clipping"]
    parts = []
    # "nothing to mend" is printed only if there is nothing to say about clipping or wow.
    if clicks_and_gaps or not (clipping or wow):
        parts.append(_describe_repairs(clicks_and_gaps))
    if clipping:
        parts.append(_describe_clipping(clipping))
    if wow:
        parts.append(_describe_wow(wow))
    return "; ".join(parts)


def _describe_noise(noise_db: float | None, channel_noise_db: list[float | None]) -> str:
    if noise_db is None:
        return "no noise found"
    text = f"noise found at {noise_db:.1f} dBFS"
    clean_channels = [str(number) for number, level in enumerate(channel_noise_db, 1) if level is None]
    if clean_channels:
        text += ", but none in channel " + " or ".join(clean_channels)
    return text


def _denoise_summary(report: dict[str, Any]) -> str:
    """Return the line that `denoise` prints for one file's report."""
    removed_db = report["noise_removed_db"]
    parts = [
        _describe_noise(report["noise_db"], report["channel_noise_db"]),
        "none removed" if removed_db is None else f"{removed_db:.1f} dBFS removed",
    ]
    if report["hum_hz"]:
        hum_db = report["hum_removed_db"]
        parts.append(f"{report['hum_hz']} Hz hum " + ("left in" if hum_db is None else f"removed at {hum_db:.1f} dBFS"))
    if report["rumble_hz"]:
        parts.append(f"rumble under {report['rumble_hz']:g} Hz removed")
    if report["repairs"] is not None:
        parts.append(_describe_repairs(report["repairs"]) if report["repairs"] else "no clicks found")
    return "; ".join(parts)


@options.with_options(options.ENCODING, options.INPUT, options.BATCH)
def denoise(
    inputs: options.Recordings,
    output: options.AudioOutput,
    noise: options.Noise = None,
    reduction: Annotated[
        float | None,
        Option(metavar="DB", help="Lower the noise by at most this much. Default: 25, or no limit with --tonal-only."),
    ] = None,
    tonal_only: Annotated[
        bool, Option("--tonal-only", help="Keep only the partials: for one clear instrument in heavy hiss.")
    ] = False,
    hum: Annotated[bool, Option("--hum", help="Also remove 50 or 60 Hz mains hum.")] = False,
    clicks: Annotated[bool, Option("--clicks", help="First remove clicks and dropouts, as repair does.")] = False,
    sensitivity: _Sensitivity = None,
    rumble: Annotated[
        float | None, Option(metavar="HZ", help="Also filter out rumble under this frequency, such as 30.")
    ] = None,
    removed: _Removed = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Remove hiss, hum and rumble.

    It needs no sample of the noise. Hum and rumble stay unless you add --hum and --rumble.

    Examples:
        Remove hiss and mains hum:
          additive denoise tape.wav -o clean.wav --hum
        Lower the noise by only 12 dB, and measure it in a second that has no music:
          additive denoise tape.wav -o clean.wav --noise 0:01-0:02 --reduction 12
    """
    keywords = {
        "noise": options.parse_noise_sample(noise),
        "reduction_db": reduction,
        "tonal_only": tonal_only,
        "hum": hum,
        "clicks": clicks,
        "sensitivity": sensitivity,
        "rumble": rumble,
        "removed": removed,
        "plot": plot,
    }
    runner.run(Job.DENOISE, inputs, output, keywords | shared, _denoise_summary, as_json)


@options.with_options(options.ENCODING, options.INPUT, options.BATCH)
def repair(
    inputs: options.Recordings,
    output: options.AudioOutput,
    gap: Annotated[
        list[str] | None,
        Option(
            metavar="START-STOP",
            help="Replace up to a second, such as 1:01.20-1:01.25, from the sound around it. Repeat it for more.",
        ),
    ] = None,
    clicks: Annotated[bool, Option(help="Find and repair clicks and digital dropouts. Default: on.")] = True,
    sensitivity: _Sensitivity = None,
    clipping: Annotated[bool, Option("--clipping", help="Also rebuild clipped peaks.")] = False,
    wow: Annotated[bool, Option("--wow", help="Also correct wow and flutter.")] = False,
    wow_reference: Annotated[
        float | None,
        Option(metavar="HZ", help="Correct wow by following a recorded hum or bias tone near this frequency."),
    ] = None,
    speed_curve: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the wow's speed over time, as .csv.")
    ] = None,
    removed: _Removed = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    **shared: Any,
) -> None:
    """Repair clicks, crackle, dropouts, gaps, clipping and wow.

    Clicks, crackle and dropouts are repaired by default. The others need --gap, --clipping or --wow.

    Examples:
        Remove clicks and crackle, and keep what was taken out to check it:
          additive repair record.flac -o repaired.wav --removed clicks.wav
        Replace a cough, and change nothing else:
          additive repair take.wav -o repaired.wav --gap 1:01.20-1:01.45 --no-clicks
    """
    gaps = [options.parse_time_range(word) for word in gap or ()]
    if None in gaps:
        raise BadParameter("give START-STOP, such as 1:01.20-1:01.25, or seconds as START:STOP", param_hint="--gap")
    keywords = {
        "gaps": gaps,
        "clicks": clicks,
        "sensitivity": sensitivity,
        "removed": removed,
        "plot": plot,
        "clipping": clipping,
        "wow": wow,
        "wow_reference": wow_reference,
        "speed_curve": speed_curve,
    }
    runner.run(Job.REPAIR, inputs, output, keywords | shared, _repair_summary, as_json)
