"""The commands `measure` and `window`. The docstring of each command is its help page."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from . import console, options

if TYPE_CHECKING:
    from ..estimation.design import WindowDesign

_FRAME_SECONDS = 0.1


def measure(
    source: options.Recording,
    at: Annotated[
        str | None, Option(metavar="TIME", help="The frame's centre, as seconds or M:SS. Default: the file's middle.")
    ] = None,
    duration: Annotated[float | None, Option(metavar="SECONDS", help="The frame's length. Default: 0.1.")] = None,
    count: Annotated[
        int | None, Option(metavar="N", help="How many sinusoids to find. Default: all that stand out.")
    ] = None,
    method: Annotated[
        str,
        Option(
            metavar="qifft|ml",
            help="ml (maximum likelihood) is slower, and more exact for steady tones. Default: qifft.",
        ),
    ] = "qifft",
    floor_db: Annotated[
        float, Option(metavar="DB", help="Ignore what is under this level, taking the strongest as 0. Default: -60.")
    ] = -60.0,
    window: options.Window = None,
    modes: Annotated[
        bool,
        Option(
            "--modes",
            help="Measure a struck sound's modes and their decay times instead: from --at on, for --duration. "
            "Default: the whole file.",
        ),
    ] = False,
    model: Annotated[Path | None, Option(metavar="FILE", help="With --modes, also save them as a model.")] = None,
    track: options.Track = None,
    as_json: options.Json = False,
) -> None:
    """Measure the sinusoids at one moment, with standard errors; or the modes of a struck sound.

    Examples:
        Measure 0.3 s around 1:02.5:
          additive measure piano.wav --at 1:02.5 --duration 0.3
        Measure the modes of a bell, and their decay times:
          additive measure bell.wav --modes
    """
    centre = None if at is None else options.parse_time_option("--at", at)
    if modes and (count is not None or method != "qifft" or window is not None):
        raise BadParameter("it takes no --count, --method or --window", param_hint="--modes")
    if model is not None and not modes:
        raise BadParameter("it needs --modes", param_hint="--model")
    from ..jobs.measuring import measure_file, measure_modes_file

    with console.reporting_to_terminal():
        if modes:
            report = measure_modes_file(
                source, at=centre, duration=duration, floor_db=floor_db, track=track, model=model
            )
        else:
            report = measure_file(
                source,
                at=centre,
                duration=_FRAME_SECONDS if duration is None else duration,
                count=count,
                method=method,
                floor_db=floor_db,
                window="hann" if window is None else window,
                track=track,
            )
    if as_json:
        print(json.dumps(report))
    elif modes:
        _show_modes(report)
    else:
        _show_measurement(report)


def _show_modes(report: dict[str, Any]) -> None:
    """Print a table of a struck sound's modes."""
    rows = [
        [
            f"{mode['frequency']:.3f}",
            f"{mode['note']} {mode['cents']:+5.1f}",
            f"{mode['level_db']:.1f}",
            "steady" if mode["t60"] is None else f"{mode['t60']:.3g}",
        ]
        for mode in report["modes"]
    ]
    if rows:
        print(console.table(["Hz", "note, cents", "dB", "T60 (s)"], rows))
        print(f"Levels are at the strike, at {report['time']:.3f} s. T60 is the time to fall by 60 dB.")
    else:
        print("No modes.")


def _show_measurement(report: dict[str, Any]) -> None:
    """Print a table of the sinusoids in a frame, and then their fundamental."""
    from ..model.pitch_units import note_of

    if not report["sinusoids"]:
        print(f"No sinusoid stands out at {report['time']:.4f} s.")
        return
    rows = [
        [
            f"{sinusoid['frequency']:.4f}",
            f"{sinusoid['frequency_error']:.2g}",
            f"{sinusoid['note']} {sinusoid['cents']:+5.1f}" if sinusoid["note"] else "",
            f"{sinusoid['level_db']:.2f}",
            f"{sinusoid['level_error_db']:.2g}",
            f"{sinusoid['phase']:+.3f}",
            f"{sinusoid['phase_error']:.2g}",
            str(sinusoid["harmonic"] or ""),
        ]
        for sinusoid in report["sinusoids"]
    ]
    print(console.table(["Hz", "+-", "note, cents", "dB", "+-", "phase", "+-", "harmonic"], rows))
    print(f"Phases are in radians at {report['time']:.6f} s; +- is one standard error.")
    if fundamental := report["fundamental"]:
        note, cents = note_of(fundamental)
        print(f"Fundamental {fundamental:.3f} Hz ({note} {cents:+.1f}), inharmonicity {report['inharmonicity']:.2g}.")


def window(
    spacing: Annotated[
        float | None,
        Option(
            "--spacing", "--fundamental", metavar="HZ", help="How close the tones lie; for harmonics, the fundamental."
        ),
    ] = None,
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="Take this length, and design only the padding.")
    ] = None,
    rate: Annotated[int, Option(metavar="HZ", help="The sample rate. Default: 44100.")] = 44100,
    window: options.Window = None,
    rule: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The separation rule, by which two tones count as resolved: first-null, stationary-point, "
            "side-lobe-level, full-lobe or second-moment. Default: full-lobe, if the window has nulls.",
        ),
    ] = None,
    bias: Annotated[
        str,
        Option(
            metavar="0.1%|0.5Hz|inaudible", help="The worst frequency error to allow; % is of a bin. Default: 0.1%."
        ),
    ] = "0.1%",
    as_json: options.Json = False,
) -> None:
    """Choose an analysis window's length and zero padding.

    Give either --spacing or --duration.

    Examples:
        Find the length that resolves tones 50 Hz apart:
          additive window --spacing 50 --rate 48000
        Find the padding that keeps a 40 ms window's error under 0.5 Hz:
          additive window --duration 0.04 --window blackman --bias 0.5Hz
    """
    arguments = options.omit_unset(spacing=spacing, duration=duration, rate=rate, window=window, rule=rule, bias=bias)
    from ..estimation.design import design_window

    with console.reporting_to_terminal():
        design = design_window(**arguments)
    if as_json:
        print(json.dumps(asdict(design)))
    else:
        _show_design(design, rate)


def _show_design(design: "WindowDesign", rate: int) -> None:
    """Print a window's design, then its main lobe's width by each definition, and its resolution by each rule."""
    bin_hz = rate / design.length
    console.show_facts(
        {
            "window": design.window,
            "length": f"{design.length} samples, {1000 * design.duration:.2f} ms; a bin is {bin_hz:.4g} Hz",
            "side lobes": "none" if design.side_lobe_db is None else f"{design.side_lobe_db:.1f} dB",
            "bias": f"under {design.bias_hz:.3g} Hz, {design.bias_percent:.3g}% of a bin",
            "zero padding": f"{design.padding:.2f} (FFT size {design.fft_size})",
            # This padding is enough if a peak's parabola is fitted to magnitude ** exponent, and not to decibels.
            "if power-scaled": f"{design.power_scaled_padding:.2f}, with exponent {design.exponent:.4f}",
        }
    )
    tables = {"main-lobe width": design.main_lobe_widths, "separation rule": design.separations}
    for title, widths_in_bins in tables.items():
        rows = []
        for name, bins in sorted(widths_in_bins.items(), key=lambda item: item[1]):
            label = f"{name} (used)" if name == design.rule else name
            rows.append([label, f"{bins:.2f}", f"{bins * bin_hz:.4g}"])
        print("\n" + console.table([title, "bins", "Hz"], rows, left=1))
