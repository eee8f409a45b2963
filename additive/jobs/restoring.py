"""The jobs that run `denoise` and `repair` from file to file, and build their reports."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..io.audio.multiple_outputs import create_audio_files
from ..io.audio.reading import open_audio
from ..io.audio.writing import SampleEncoding, stores_floats
from ..io.paths import FilePath
from ..io.speed_curve import check_curve_name, write_speed_curve
from ..noise.floor import level_db
from ..restoration.chain import Block, repair_chain
from ..restoration.denoise import denoise_chain
from ..runtime.blocks import BLOCK, spans
from ..runtime.recording import Recording, Spooled
from .reports import ClippingReport, DenoiseReport, RepairReport, RepairRow, WowReport
from .shared import base_report, check_comparison, check_output_paths, draw_comparison, noise_file, open_noise_sample

if TYPE_CHECKING:
    from ..restoration.clipping.rails import Rail
    from ..restoration.clipping.rebuilding import Declipper
    from ..restoration.repairs import Repair
    from ..restoration.wow.finding import Wow

_GAIN_STEPS_PER_DB = 100  # The gain that makes room for rebuilt peaks is a whole number of these steps.


def denoise_file(
    source: FilePath,
    output: FilePath,
    *,
    noise: FilePath | tuple[float, float] | None = None,
    reduction_db: float | None = None,
    tonal_only: bool = False,
    hum: bool = False,
    clicks: bool = False,
    sensitivity: float = 1.0,
    rumble: float | None = None,
    removed: FilePath | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> DenoiseReport:
    """Run `denoise` from file to file, in bounded memory.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        noise: An audio file of the noise alone, or a (start, stop) tuple of seconds in `source` that holds nothing
            else. By default it is estimated from the whole.
        reduction_db: How far the noise may be lowered, in dB; 0 leaves it all in. By default 25, or no limit with
            `tonal_only`.
        tonal_only: Whether to synthesise the music's partials, as `analyze(denoise=True)` finds them, and not filter.
        hum: Whether to subtract 50 or 60 Hz mains hum too.
        clicks: Whether to repair clicks and dropouts first, as `repair` does.
        sensitivity: The sensitivity of the click detector, from 0.1 to 3.
        rumble: A frequency from 10 to 200 Hz, under which everything is first filtered out.
        removed: An audio file for what was taken out.
        plot: A .png, .jpg, .svg or .pdf file, for spectrograms before and after.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        A `DenoiseReport`.

    Example:
        >>> additive.denoise_file("data/hiss.flac", "out/clean.wav")["noise_db"] > -60
        True
    """
    check_output_paths([output, removed], [source, noise_file(noise)], plot)
    encoding = SampleEncoding(bits, output_gain_db)
    check_comparison(output, plot)
    with open_audio(source, track) as file:
        with create_audio_files([output, removed], file.description, file.length, encoding) as write:
            with open_noise_sample(noise, source) as sample:
                chain = denoise_chain(
                    file,
                    sample,
                    reduction_db=reduction_db,
                    tonal_only=tonal_only,
                    hum=hum,
                    clicks=clicks,
                    sensitivity=sensitivity,
                    rumble=rumble,
                )
            for block in chain.blocks():
                write(block.restored, block.removed)
        draw_comparison(file, output, plot)
    state, sample_count = chain.state, file.length * file.channels
    assert state.floor is not None
    return {
        **base_report(source, output, file),
        "noise_db": state.floor.level_db(),
        "channel_noise_db": state.floor.channel_levels_db(),
        "noise_removed_db": level_db(state.hiss_energy / sample_count),
        "hum_hz": state.hum.mains_hz if state.hum else None,
        "hum_removed_db": level_db(state.hum_energy / sample_count),
        "rumble_hz": rumble,
        "repairs": _repair_rows(state.repairs, file.rate) if clicks else None,
    }


def repair_file(
    source: FilePath,
    output: FilePath,
    *,
    clicks: bool = True,
    gaps: Iterable[tuple[float, float]] = (),
    sensitivity: float = 1.0,
    clipping: bool = False,
    wow: bool = False,
    wow_reference: float | None = None,
    speed_curve: FilePath | None = None,
    removed: FilePath | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float | None = None,
    track: int | None = None,
) -> RepairReport:
    """Run `repair` from file to file, in bounded memory.

    Args:
        source: The audio or video file to read, or "-" for standard input.
        output: The audio file to write, in the format that its suffix names, or "-" for standard output.
        clicks: Whether to find clicks and dropouts.
        gaps: (start, stop) pairs of seconds to fill from both sides, each up to a second long.
        sensitivity: The sensitivity of the click detector, from 0.1 to 3. A higher value finds fainter clicks, but may
            remove some of the music.
        clipping: Whether to rebuild clipped peaks.
        wow: Whether to correct wow and flutter, the variations of speed. The length stays the same.
        wow_reference: The frequency in Hz of a steady tone that was recorded with the sound. It implies `wow`.
        speed_curve: A .csv file for the speed that was found, every 5 ms.
        removed: An audio file for what was taken out, before the speed was corrected.
        plot: A .png, .jpg, .svg or .pdf file, for spectrograms before and after, and the speed.
        bits: 16, 24, 32 or "float". By default the input's depth, or else 24.
        output_gain_db: A change of level for all that is written, in dB. By default none, or just enough for the
            format to hold rebuilt peaks.
        track: Which sound track to read, from 1. By default the file's own choice.

    Returns:
        A `RepairReport`.

    Example:
        >>> additive.repair_file("data/record.flac", "out/mended.wav")["repairs"][0]["kind"]
        'click'
    """
    check_output_paths([output, removed, speed_curve], [source], plot)
    check_comparison(output, plot)
    if speed_curve is not None:
        check_curve_name(speed_curve)
        if not wow and wow_reference is None:
            raise InputError("the speed curve is measured by --wow (wow=True); add that")
    encoding = SampleEncoding(bits, output_gain_db or 0.0)
    with open_audio(source, track) as file:
        with create_audio_files([output, removed], file.description, file.length, encoding) as write:
            chain = repair_chain(
                file,
                clicks=clicks,
                gaps=gaps,
                sensitivity=sensitivity,
                clipping=clipping,
                wow=wow,
                wow_reference=wow_reference,
            )
            state, blocks, gain_db = chain.state, chain.blocks(), 0.0
            has_rebuilt_peaks = state.declipper is not None and state.declipper.rebuilt_count > 0
            if has_rebuilt_peaks and output_gain_db is None and not stores_floats(output, file.description, bits):
                blocks, gain_db = _lower_to_full_scale(blocks, file)
            for block in blocks:
                write(block.restored, block.removed)
        if state.wow and speed_curve is not None:
            write_speed_curve(speed_curve, *state.wow.speeds())
        draw_comparison(file, output, plot, state.wow.speeds() if state.wow else None)
    return {
        **base_report(source, output, file),
        "repairs": _repair_rows(state.repairs, file.rate),
        "clipping": _clipping_report(state.declipper, file, gain_db) if state.declipper else None,
        "wow": _wow_report(state.wow) if state.wow else None,
    }


def _lower_to_full_scale(blocks: Iterator[Block], source: Recording) -> tuple[Iterator[Block], float]:
    """Return the blocks lowered just enough to stay within full scale, and the gain in dB that does so.

    The peak is measured on the chain's final output, because the stages after declipping can raise it further. The
    blocks wait in a temporary file until it is known.
    """
    channels, peak = source.channels, 1.0

    def measure_peak() -> Iterator[np.ndarray]:
        nonlocal peak
        for block in blocks:
            peak = max(peak, float(np.abs(block.restored).max()))
            yield np.hstack([block.restored, block.removed])

    side_by_side = Spooled(measure_peak(), source, channels=2 * channels)
    peak_db = 20 * math.log10(peak)
    gain_db = -math.ceil(peak_db * _GAIN_STEPS_PER_DB) / _GAIN_STEPS_PER_DB
    lowered = (side_by_side.read(*span) * 10 ** (gain_db / 20) for span in spans(source.length, BLOCK))
    return (Block(both[:, :channels], both[:, channels:]) for both in lowered), gain_db


def _clipping_level(rail: Rail) -> float:
    """Return a rail's level as one signed number.

    A rail is a level at which a channel is clipped. It has a `sign`, and the clipped samples' magnitudes lie from `low`
    to `high`. The middle of that range is returned.
    """
    return rail.sign * (rail.low + rail.high) / 2


def _clipping_report(declipper: Declipper, file: Recording, gain_db: float) -> ClippingReport:
    return {
        "percent": 100 * declipper.rebuilt_count / (file.length * file.channels),
        "rails": [sorted(map(_clipping_level, channel_rails)) for channel_rails in declipper.rails],
        "peak_db": 20 * math.log10(declipper.peak) if declipper.rebuilt_count else None,
        "gain_db": gain_db,
    }


def _wow_report(wow: Wow) -> WowReport:
    depth = wow.depth()
    return {
        "verdict": wow.verdict,
        "depth_percent": 100 * depth if depth else None,
        "rate_hz": wow.rate_hz(),
        "reference_hz": wow.reference_hz,
    }


def _repair_rows(repairs: list[Repair], rate: int) -> list[RepairRow]:
    """Return the repairs for a report: in order of time, in seconds, and with channels that count from 1."""
    return [
        {
            "kind": kind,
            "start": start / rate,
            "stop": stop / rate,
            "channel": None if channel is None else channel + 1,
        }
        for kind, start, stop, channel in sorted(repairs, key=lambda repair: repair.start)
    ]
