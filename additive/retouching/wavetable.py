"""Changing the pitch of one extracted voice by an amount that varies in time, with pitch-synchronous wavetables.

1. The sound is resampled along its own phase, so that every period has the same number of samples.
2. A Hann window two periods long gives the harmonics at regular steps. Each set of harmonics is one wavetable.
3. The harmonics are scaled so that the formants stay in place at the new pitch.
4. The tables are played twice: along the original phase, and along the phase of the new pitch.

The result is the difference of the two playbacks. So whatever the tables miss stays in the recording, and nothing is
added where the pitch does not change.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..model.note import Note
from ..runtime.jit import inlined, kernel
from ..sources.extraction.single_notes import Clip

# A bend that is no larger than this at an end of the note fades to 0 just outside it. The sound then stays in phase
# with the recording, with which it would otherwise partly cancel, and a consonant is left as it is.
MAX_CLOSED_SEMITONES = 0.6
_CLOSING_SECONDS = 0.03
_CLIP_FADE_SECONDS = 0.02  # The bend must reach 0 this long before the clip ends.

_TABLES_PER_PERIOD = 2  # `_analyze_periods` relies on this.
# A table has this many times the samples of the longest period, which keeps interpolation within it accurate.
_OVERSAMPLING = 2
_SPLINE_TAPS = 6  # The sound is resampled by a quintic spline.
_MARGIN_PERIODS = 4  # The windows and the envelope reach this far.
# The spectral envelope is the harmonics' power, averaged over this many consecutive tables.
_ENVELOPE_TABLES = 9
# Keeping the formants multiplies a harmonic's amplitude by at most this, before the total power is restored.
_MAX_FORMANT_GAIN = 4.0
_POWER_FLOOR = 1e-30


def bend_difference(clip: Clip, note: Note, bend: np.ndarray, rate: int) -> np.ndarray:
    """Return the bent samples minus those of `clip`, which is the sound of `note`. `bend` is semitones by frame."""
    times = (clip.start + np.arange(len(clip.samples))) / rate
    hz = np.interp(times, note.times, note.frequencies)
    semitones = np.interp(times, note.times, bend)
    if abs(bend[0]) <= MAX_CLOSED_SEMITONES:
        semitones *= (1 + (times - note.start) / _CLOSING_SECONDS).clip(0, 1)
    if abs(bend[-1]) <= MAX_CLOSED_SEMITONES:
        closed = min(note.end + _CLOSING_SECONDS, times[-1] - _CLIP_FADE_SECONDS)
        semitones *= ((closed - times) / _CLOSING_SECONDS).clip(0, 1)
    difference = np.zeros(clip.samples.shape)
    if not semitones.any():
        return difference
    # A clip has a long tail, in which a bend that has closed changes nothing.
    first, last = np.flatnonzero(semitones)[[0, -1]]
    margin = round(_MARGIN_PERIODS * rate / hz.min())
    bent = slice(max(first - margin, 0), last + 1 + margin)
    difference[bent] = _difference(clip.samples[bent], hz[bent], semitones[bent], rate)
    return difference


def _difference(samples: np.ndarray, hz: np.ndarray, semitones: np.ndarray, rate: int) -> np.ndarray:
    """Return the bent `samples` minus the original ones, given the fundamental and the bend at each."""
    cycles = np.cumsum(hz) / rate  # the fundamental's phase at each sample
    bent_cycles = cycles + _added_cycles(hz, semitones, rate)

    table_size = _table_size(hz.min(), rate)
    # The grid reaches past both ends, so that the first window is centred on phase 0 and the last covers the end.
    phase_grid = np.arange(-table_size, (cycles[-1] + 2) * table_size) / table_size
    sample_positions = np.interp(phase_grid, cycles, np.arange(len(cycles)))

    difference = np.zeros((samples.shape[1], len(samples)))
    for channel, channel_samples in enumerate(samples.T):
        harmonics, table_cycles = _analyze_periods(channel_samples, sample_positions, table_size)
        ratios = 2 ** (np.interp(table_cycles, cycles, semitones) / 12)
        bent_harmonics = _harmonics_at_new_pitch(harmonics, ratios, np.interp(table_cycles, cycles, hz), rate)
        for sign, played, read_cycles in ((1.0, bent_harmonics, bent_cycles), (-1.0, harmonics, cycles)):
            _add_tables(_spline_tables(sign * played, table_size), cycles, read_cycles, difference[channel])
    return difference.T


def _table_size(lowest_hz: float, rate: int) -> int:
    """Return the number of samples in a table. It is a fast FFT size, and a whole number of hops between tables."""
    longest_period = rate / lowest_hz
    hop = scipy.fft.next_fast_len(math.ceil(longest_period / _TABLES_PER_PERIOD), real=True)
    return _OVERSAMPLING * _TABLES_PER_PERIOD * hop


def _added_cycles(hz: np.ndarray, semitones: np.ndarray, rate: int) -> np.ndarray:
    """Return how many cycles the bent fundamental is ahead of the original one, at each sample.

    Where a bend ends, the voice must be in phase with the recording again. So that number is rounded to whole cycles
    there. That correction, of at most half a cycle, is made where the bend glides, so that held pitches stay exact.
    """
    added = np.cumsum(hz * (2 ** (semitones / 12) - 1)) / rate
    unbent = semitones == 0
    bend_ends = 1 + np.flatnonzero(~unbent[:-1] & unbent[1:])
    anchors = np.append(0, bend_ends)
    corrections = np.rint(added[anchors]) - added[anchors]
    total_glide = np.cumsum(np.abs(np.diff(semitones, prepend=semitones[0])))
    return added + np.interp(total_glide, total_glide[anchors], corrections)


def _analyze_periods(samples: np.ndarray, positions: np.ndarray, table_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the complex harmonics as (tables, harmonics), and the phase of each table in cycles, as (tables, 1).

    `positions` are the fractional indices into `samples` that give `table_size` samples for every period.
    """
    periodic = np.empty(len(positions), np.float32)
    coefficients = ndimage.spline_filter1d(np.pad(samples, _SPLINE_TAPS, "edge"), _SPLINE_TAPS - 1)
    _read_quintic_spline(coefficients, positions + _SPLINE_TAPS, periodic)
    window = np.hanning(2 * table_size + 1)[:-1].astype(np.float32)
    frames = sliding_window_view(periodic, len(window))[:: table_size // _TABLES_PER_PERIOD] * window
    # Folding the two periods onto each other keeps only the harmonics.
    folded = frames[:, :table_size] + frames[:, table_size:]
    # Every second frame starts half a period later. Rotating those to phase 0 lets tables be interpolated.
    folded[1::2] = np.roll(folded[1::2], table_size // 2, axis=1)
    harmonics = scipy.fft.rfft(folded)[:, : table_size // (2 * _OVERSAMPLING) + 1]
    return harmonics, np.arange(len(harmonics))[:, None] / _TABLES_PER_PERIOD


@kernel
def _read_quintic_spline(coefficients: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to the values of a quintic B-spline at `positions`, which lie at least 3 from its ends."""
    for i in range(len(positions)):
        index = int(positions[i])
        t = positions[i] - index
        c = coefficients[index - 2 :]
        out[i] = (_quintic_half(c[2], c[1], c[0], t) + _quintic_half(c[3], c[4], c[5], 1 - t)) / 120


@inlined
def _quintic_half(near: float, middle: float, far: float, t: float) -> float:
    """Return 120 times the sum of three B-splines whose centres lie at the distances t, 1 + t and 2 + t."""
    near_weight = 66 + t * t * (-60 + t * t * (30 - 10 * t))
    middle_weight = 26 + t * (-50 + t * (20 + t * (20 + t * (-20 + 5 * t))))
    return near * near_weight + middle * middle_weight + far * (1 - t) ** 5


def _harmonics_at_new_pitch(harmonics: np.ndarray, ratios: np.ndarray, hz: np.ndarray, rate: int) -> np.ndarray:
    """Return the harmonics scaled to keep the formants, without those that would alias.

    `ratios` and `hz` are (tables, 1): each table's ratio of new to old pitch, and its old fundamental.
    """
    numbers = np.arange(harmonics.shape[1])
    below_nyquist = numbers * np.maximum(ratios, 1) * hz < rate / 2
    gains = _formant_gains(harmonics, ratios) * below_nyquist
    return np.where(ratios == 1, 1, gains) * harmonics


def _formant_gains(harmonics: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return each harmonic's gain: the spectral envelope at its new frequency, over the envelope at its old one.

    The gains of each table are then scaled together, so that the table keeps its power.
    """
    powers = ndimage.uniform_filter1d(np.abs(harmonics) ** 2, _ENVELOPE_TABLES, axis=0).clip(0) + _POWER_FLOOR
    numbers = np.arange(powers.shape[1])
    # Under harmonic 1 lies only DC, which is no part of the envelope.
    new_numbers = (numbers * ratios).clip(1, numbers[-1]).astype(np.float32)
    below = np.minimum(new_numbers.astype(np.int32), numbers[-1] - 1)
    lower, upper = (np.take_along_axis(np.log(powers), below + side, axis=1) for side in (0, 1))
    new_powers = np.exp(lower + (new_numbers - below.astype(np.float32)) * (upper - lower))
    power_gains = np.where(numbers > 0, np.minimum(new_powers / powers, _MAX_FORMANT_GAIN**2), 1)
    power_before = powers.sum(axis=1, keepdims=True)
    power_after = np.sum(power_gains * powers, axis=1, keepdims=True)
    return np.sqrt(power_gains * power_before / power_after)


def _spline_tables(harmonics: np.ndarray, table_size: int) -> np.ndarray:
    """Return the coefficients of a periodic cubic B-spline for each table, wrapped by one before and two after."""
    responses = (2 + np.cos(2 * np.pi * np.arange(harmonics.shape[1]) / table_size)) / 3
    tables = scipy.fft.irfft((harmonics / responses.astype(np.float32)).astype(np.complex64), table_size)
    return np.concatenate([tables[:, -1:], tables, tables[:, :2]], axis=1)


@kernel
def _add_tables(tables: np.ndarray, cycles: np.ndarray, read_cycles: np.ndarray, out: np.ndarray) -> None:
    """Add one sample for each of `cycles`, which chooses the tables; `read_cycles` is the phase read within them."""
    table_size, last_table = tables.shape[1] - 3, len(tables) - 1
    for i in range(len(out)):
        position = (read_cycles[i] - np.floor(read_cycles[i])) * table_size
        index = min(int(position), table_size - 1)
        t, u = position - index, 1 - position + index
        weights = u**3, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t**3

        # Neighbouring tables are blended by a Catmull-Rom spline, so that a changing sound leaves no steps.
        table = int(cycles[i] * _TABLES_PER_PERIOD)
        t = cycles[i] * _TABLES_PER_PERIOD - table
        u = 1 - t
        blend = -t * u * u, 2 + t * t * (3 * t - 5), 2 + u * u * (3 * u - 5), -u * t * t
        total = 0.0
        for step in range(4):
            c = tables[min(max(table - 1 + step, 0), last_table), index:]
            total += blend[step] * (weights[0] * c[0] + weights[1] * c[1] + weights[2] * c[2] + weights[3] * c[3])
        out[i] += total / 12
