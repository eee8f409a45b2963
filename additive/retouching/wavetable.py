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
from scipy import ndimage

from ..dsp.stft import short_time_spectra
from ..model.note import Note
from ..sources.extraction.single_notes import Clip

# A bend that is no larger than this at an end of the note fades to 0 just outside it. The sound then stays in phase
# with the recording, with which it would otherwise partly cancel, and a consonant is left as it is.
MAX_CLOSED_SEMITONES = 0.6
_CLOSING_SECONDS = 0.03
_CLIP_FADE_SECONDS = 0.02  # The bend must be over this long before the clip is.

_TABLES_PER_PERIOD = 2
# A table has this many times the samples of the longest period, which keeps interpolation within it accurate.
_OVERSAMPLING = 2
_RESAMPLING_SPLINE_ORDER = 5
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
    cycles = np.cumsum(hz) / rate  # the fundamental's phase at each sample
    bent_cycles = cycles + _added_cycles(hz, semitones, rate)

    table_size = _table_size(hz.min(), rate)
    # The grid reaches past both ends, so that the first window is centred on phase 0 and the last covers the end.
    phase_grid = np.arange(-table_size, (cycles[-1] + 2) * table_size) / table_size
    sample_positions = np.interp(phase_grid, cycles, np.arange(len(cycles)))

    difference = np.empty(clip.samples.shape)
    for channel, samples in enumerate(clip.samples.T):
        harmonics, table_cycles = _analyze_periods(samples, sample_positions, table_size)
        ratios = 2 ** (np.interp(table_cycles, cycles, semitones) / 12)
        bent_harmonics = _harmonics_at_new_pitch(harmonics, ratios, np.interp(table_cycles, cycles, hz), rate)
        original = _play_tables(harmonics, cycles, cycles, table_size)
        bent = _play_tables(bent_harmonics, cycles, bent_cycles, table_size)
        difference[:, channel] = bent - original
    return difference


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
    periodic = ndimage.map_coordinates(samples, [positions], order=_RESAMPLING_SPLINE_ORDER, mode="nearest")
    window = np.hanning(2 * table_size + 1)[:-1]
    spectra = short_time_spectra(periodic, slice(None, None, table_size // _TABLES_PER_PERIOD), window)
    # The window is two periods long, so harmonic k lies in bin 2k.
    harmonics = spectra[:, ::2]
    table_cycles = np.arange(len(harmonics))[:, None] / _TABLES_PER_PERIOD
    numbers = np.arange(harmonics.shape[1])
    # Each frame starts at another point of the period. Rotating them all to phase 0 lets tables be interpolated.
    return harmonics * np.exp(-2j * np.pi * table_cycles * numbers), table_cycles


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
    tables, numbers = np.indices(powers.shape)
    new_numbers = (numbers * ratios).clip(1)  # Under harmonic 1 lies only DC, which is no part of the envelope.
    new_powers = np.exp(ndimage.map_coordinates(np.log(powers), [tables, new_numbers], order=1, mode="nearest"))
    power_gains = np.where(numbers > 0, np.minimum(new_powers / powers, _MAX_FORMANT_GAIN**2), 1)
    power_before = powers.sum(axis=1, keepdims=True)
    power_after = np.sum(power_gains * powers, axis=1, keepdims=True)
    return np.sqrt(power_gains * power_before / power_after)


def _play_tables(harmonics: np.ndarray, cycles: np.ndarray, read_cycles: np.ndarray, table_size: int) -> np.ndarray:
    """Return one sample for each of `cycles`, which chooses the table; `read_cycles` is the phase read within it."""
    tables = scipy.fft.irfft(harmonics)
    coordinates = [cycles * _TABLES_PER_PERIOD, read_cycles % 1 * table_size]
    return ndimage.map_coordinates(tables, coordinates, mode="grid-wrap")
