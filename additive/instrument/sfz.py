"""This module writes an instrument for a sampler: an SFZ file, and a folder of WAV samples at many keys.

A held note's loop has no seam, because its length is a whole number of samples in which every partial runs through a
whole number of cycles. Its noise is cross-faded at equal power.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..io.audio.description import Description
from ..io.audio.production_chunks import sampler_chunk
from ..io.audio.writing import SampleEncoding, create_audio
from ..io.paths import FilePath, as_path, atomic_output, safe_names
from ..model import Model
from ..model.breakpoints import MAX_SECONDS
from ..model.phases import integrated_phases
from ..model.pitch_units import hz_of
from ..runtime.blocks import ordered_map
from ..synthesis.playback import synthesize_span
from .frames import times_of
from .instrument import Instrument
from .performance import noise_of
from .voice import DAMPING_SECONDS, Played, Voice, partials_of

_KEY_STEP = 3  # A sampler then moves each sample by a semitone at most, which changes its vibrato's rate by 6%.
_KEY_REACH = 24  # Samples are made this many semitones each side of the note. The outermost serve the keys beyond.
_HIGHEST_KEY = 127
_MAX_PITCH_SHARE_OF_RATE = 0.45
_TAIL_FRAMES = 3  # A looped sample goes on this long after its loop, since a sampler interpolates across the end.
_NOISE_FADE_SECONDS = 0.05
_RELEASE_POWER_RATIO = 1e-4  # A release is timed to 40 dB down,
_RELEASE_TIME_FACTOR = 2  # and a sampler's falls about twice as far in the time that it is given.
_MAX_PEAK = 0.99


class _Sample(NamedTuple):
    """One sample's sound as (samples, channels), and the start and the stop of any loop, in samples."""

    sound: np.ndarray
    loop: tuple[int, int] | None


def write_sfz(model: Model, path: FilePath) -> None:
    """Write the SFZ file `path`, and its samples into a folder beside it."""
    instrument, path = Instrument.of(model), as_path(path)
    home = round(instrument.key)
    near = range(home - _KEY_REACH, home + _KEY_REACH + 1, _KEY_STEP)
    keys = [key for key in near if 0 <= key <= _HIGHEST_KEY and hz_of(key) < _MAX_PITCH_SHARE_OF_RATE * model.rate]
    (name,) = safe_names([path.stem.replace("#", "s")])  # To an SFZ player, "#" starts a directive.
    lines = [f"<global> ampeg_release={_release_seconds(instrument):.3f}"]
    for key, sample in zip(keys, ordered_map(lambda key: _sample(instrument, key), keys), strict=True):
        file = Path(f"{name}_samples", f"{name}_{key:03}.wav")
        gain = 1 / max(np.abs(sample.sound).max() / _MAX_PEAK, 1)
        description = Description(
            model.rate, model.channels, "PCM_24", chunks=(sampler_chunk(model.rate, key, sample.loop),)
        )
        with create_audio(path.parent / file, description, len(sample.sound), SampleEncoding()) as writer:
            writer.write(sample.sound * gain)
        low = key - _KEY_STEP // 2 if key > keys[0] else 0
        high = key + _KEY_STEP // 2 if key < keys[-1] else _HIGHEST_KEY
        opcodes = f"lokey={low} hikey={high} pitch_keycenter={key} volume={20 * np.log10(1 / gain):.2f}"
        looping = "no_loop"
        if sample.loop:  # SFZ counts the loop's last sample as part of it.
            looping = f"loop_continuous loop_start={sample.loop[0]} loop_end={sample.loop[1] - 1}"
        lines.append(f"<region> {opcodes} loop_mode={looping} sample={file.as_posix()}")
    with atomic_output(path) as output:
        output.write("\n".join([*lines, ""]).encode())


def _release_seconds(instrument: Instrument) -> float:
    """Return the time for a sampler's release that comes nearest to the recorded one."""
    if instrument.loop is None:
        return DAMPING_SECONDS
    release = instrument.loop.release
    powers = instrument.frames.powers().sum(axis=1)[release:]
    quiet = release + int(np.argmax(powers <= _RELEASE_POWER_RATIO * powers[0]))
    return _RELEASE_TIME_FACTOR * float(times_of(quiet) - times_of(release))


def _sample(instrument: Instrument, key: int) -> _Sample:
    """Play the instrument at one key: a struck note to its end, and a held one through its loop."""
    voice, loop, rate = Voice(instrument, Played(0, MAX_SECONDS, key)), instrument.loop, instrument.model.rate
    indices = np.arange(loop.stop + _TAIL_FRAMES if loop else voice.frame_count)
    times, frames, loop_samples = times_of(indices), voice.frames(indices), None
    if loop:
        looped = slice(loop.start, loop.stop + 1)
        # Time is scaled a little, so that the loop holds whole periods of the pitch. Then no harmonic need move far.
        period = rate / float(hz_of(key))
        seconds = times[loop.stop] - times[loop.start]
        length = round(max(round(seconds * rate / period), 1) * period)
        times = times * length / (seconds * rate)
        cycles = integrated_phases(times[looped], frames.hz[looped].T)[:, -1] / (2 * np.pi)
        frames = frames._replace(hz=np.maximum(frames.hz + (np.rint(cycles) - cycles) * rate / length, 0))
        first = int(np.ceil(times[loop.start] * rate))
        loop_samples = first, first + length
    points = partials_of(times, frames, integrated_phases(times, frames.hz.T), instrument)
    sines = replace(instrument.model, breakpoints=points, transients=instrument.transients, noise=None)
    noise = noise_of(instrument, times, frames.noise_powers)
    count = int(times[-1] * rate)
    breath = synthesize_span(
        replace(sines, breakpoints=points.select_partials(np.arange(0)), transients=(), noise=noise), 0, count
    )
    if loop_samples:
        _close_noise_loop(breath, *loop_samples, fade=round(_NOISE_FADE_SECONDS * rate))
    return _Sample(synthesize_span(sines, 0, count) + breath, loop_samples)


def _close_noise_loop(noise: np.ndarray, start: int, stop: int, fade: int) -> None:
    """Change noise in place, so that what lies around `stop` is what lies around `start`."""
    fade = min(fade, start, stop - start)
    angles = np.linspace(0, np.pi / 2, fade)[:, None]
    noise[stop - fade : stop] = (
        np.cos(angles) * noise[stop - fade : stop] + np.sin(angles) * noise[start - fade : start]
    )
    noise[stop:] = noise[start : start + len(noise) - stop]
