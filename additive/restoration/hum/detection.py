"""This module finds mains hum under music, and follows the drift of its frequency.

The sound is downsampled to 8 kHz and cut into segments of 2 s. In each, whatever comes and goes is turned down. A
harmonic's prominence is then its power over the median of the spectrum around it, and a fundamental's salience is a
weighted sum over its harmonics. Hum is a fundamental near 50 or 60 Hz whose harmonics are nearly always prominent.

Compare Brandt and Bitzer, "Detection of hum in audio signals".
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.resampling import Resampled
from ...dsp.stft import Stft, apply_spectral_gains, periodogram, summed_power
from ...dsp.viterbi import best_path
from ...runtime.blocks import ordered_map, report
from ...runtime.recording import Recording

ANALYSIS_RATE = 8000  # The hum is measured at this sample rate.
MAX_HARMONIC_HZ = 3000  # Even a buzz has little power above this.
_MAINS_HZ = (50, 60)
_DRIFTS = np.linspace(0.988, 1.012, 241)  # These ratios to the mains are tried. A tape's speed adds to the drift.

_SEGMENT_SAMPLES = 2 * ANALYSIS_RATE  # This length resolves a harmonic from a note 1 Hz away.
_MAX_SEGMENTS = 12  # So many are enough to decide whether there is hum.
_TRACKING_HOP_SAMPLES = ANALYSIS_RATE // 2  # To follow the drift, a segment begins at each of these steps.
_FFT_SIZE = 4 * _SEGMENT_SAMPLES
_BINS_PER_HZ = _FFT_SIZE // ANALYSIS_RATE

# These settings are for turning the notes down.
_NOTE_FRAME_SAMPLES = 1024
_NOTE_SMOOTHING_FRAMES = 3
_QUIET_QUANTILE = 0.2  # A bin's quiet power is this quantile of its power over the segment.
_MAX_QUIET_RATIO = 2  # A bin is turned down where it has more than so many times its quiet power.

# These settings are for the prominence, which is a ratio of powers.
_BACKGROUND_HZ = 20  # The median is taken within this distance of a harmonic.
_MIN_BACKGROUND_RATIO = 1e-9  # This share of the spectrum's highest power is added to that median.
# Each bin is multiplied by its ratio to the running maximum, raised to this exponent. Otherwise the flank of a strong
# harmonic would count nearly as much as its top, and notes could pull the estimate of the drift aside.
_SHARPENING_EXPONENT = 6
_RUNNING_MAXIMUM_BINS = _BINS_PER_HZ + 1  # This spans 1 Hz, which is the resolution of a segment.
_MIN_PROMINENCE = 8.0  # A harmonic over this is present.
_MIN_LONE_PROMINENCE = 10.0  # If only one harmonic is present, it must reach this to be hum.
_MAX_PROMINENCE = 1e4  # No harmonic adds more to the salience than it would at this prominence.

_LASTING_QUANTILE = 0.25  # Music may hide a harmonic in this share of the segments.
_MAX_LOWEST_HARMONIC = 3  # Hum has at least one of its first three harmonics.
_MAX_LONE_HARMONIC = 2  # If only one harmonic is present, it must be the first or the second.
# A rectifier's hum has only even harmonics. But if all the numbers share a higher factor, they belong to a held note.
_MAX_HARMONIC_SPACING = 2
_MAX_DRIFT_STEPS = 40  # Hum moves at most so many steps of `_DRIFTS` between segments, whereas notes can jump.
_DRIFT_STEP_COST = 0.02  # Each such step costs this much salience.


class Hum(NamedTuple):
    """The hum that was found in a recording."""

    mains_hz: int
    harmonics: np.ndarray  # These are the numbers of the harmonics that are present, from 1.


def find_hum(recording: Recording) -> Hum | None:
    """Return the recording's hum, judged from a few segments, or None if it has none or lasts under a second."""
    downsampled = Resampled(recording, ANALYSIS_RATE)
    if downsampled.length < ANALYSIS_RATE:
        return None
    segment_count = int(np.clip(2 * downsampled.length // _SEGMENT_SAMPLES, 1, _MAX_SEGMENTS))
    starts = downsampled.excerpt_starts(segment_count, _SEGMENT_SAMPLES)
    spectra = list(ordered_map(lambda start: _segment_spectrum(downsampled, start), starts))
    best, best_salience = None, 0.0
    for mains_hz in _MAINS_HZ:
        tables = [_prominences(power, mains_hz) for power in spectra]
        tables = [table for table in tables if table.any()]  # A silent segment says nothing.
        if not tables:
            return None
        prominences = _lasting_prominences(tables)
        harmonics = 1 + np.flatnonzero(prominences > _MIN_PROMINENCE)
        salience = _salience(prominences[None])[0]
        if _is_hum(harmonics, prominences) and salience > best_salience:
            best, best_salience = Hum(mains_hz, harmonics), salience
    return best


def _lasting_prominences(tables: list[np.ndarray]) -> np.ndarray:
    """Return the prominence that each harmonic keeps in most segments, given each segment's `_prominences`.

    Each segment has its own drift, but pays for its distance from a central drift that all segments share.
    """
    saliences = np.array([_salience(table) for table in tables])
    steps = np.arange(len(_DRIFTS))
    costs = _DRIFT_STEP_COST * np.abs(steps[:, None] - steps)
    scores = saliences[:, None] - costs  # The axes are the segment, the central drift and the segment's drift.
    central_drift = scores.max(axis=2).sum(axis=0).argmax()
    segment_drifts = scores[:, central_drift].argmax(axis=1)
    by_segment = [table[drift] for table, drift in zip(tables, segment_drifts, strict=True)]
    return np.quantile(by_segment, _LASTING_QUANTILE, axis=0)


def _is_hum(harmonics: np.ndarray, prominences: np.ndarray) -> bool:
    """Return whether the `harmonics` that are present look like hum, given the `prominences` of all harmonics."""
    if len(harmonics) == 0:
        return False
    if len(harmonics) == 1:
        number = harmonics[0]
        return bool(number <= _MAX_LONE_HARMONIC and prominences[number - 1] > _MIN_LONE_PROMINENCE)
    return bool(harmonics[0] <= _MAX_LOWEST_HARMONIC and np.gcd.reduce(harmonics) <= _MAX_HARMONIC_SPACING)


def track_fundamental(downsampled: Recording, hum: Hum, times: np.ndarray) -> np.ndarray:
    """Return the hum's fundamental in Hz at `times` in seconds, in a recording at `ANALYSIS_RATE`.

    It is the most salient path through the segments that does not jump, as the Viterbi algorithm finds it.
    """

    def salience_at(start: int) -> np.ndarray:
        return _salience(_prominences(_segment_spectrum(downsampled, start), hum.mains_hz)).astype(np.float32)

    starts = range(0, max(downsampled.length - _SEGMENT_SAMPLES, 0) + 1, _TRACKING_HOP_SAMPLES)
    saliences = []
    for salience in ordered_map(salience_at, starts):
        saliences.append(salience)
        report("following the hum", len(saliences), len(starts))
    path = best_path(np.array(saliences), step_cost=_DRIFT_STEP_COST, max_steps=_MAX_DRIFT_STEPS)
    centre_times = (np.array(starts) + _SEGMENT_SAMPLES / 2) / ANALYSIS_RATE
    return hum.mains_hz * np.interp(times, centre_times, _DRIFTS[path])


def suppress_notes(rows: np.ndarray) -> np.ndarray:
    """Return (channels, samples) with all that comes and goes turned down, so that the hum shows between the notes."""
    stft = Stft(_NOTE_FRAME_SAMPLES)
    spectra = stft.forward(rows)
    power = ndimage.uniform_filter1d(summed_power(spectra), _NOTE_SMOOTHING_FRAMES, axis=0).clip(1e-30)
    limit = _MAX_QUIET_RATIO * np.quantile(power, _QUIET_QUANTILE, axis=0)
    # The ratio of powers scales the amplitude. So a bin that is 10 dB over the limit ends 10 dB under it.
    gains = np.minimum(limit / power, 1)
    return stft.inverse(apply_spectral_gains(spectra, gains), rows.shape[1])


def _segment_spectrum(downsampled: Recording, start: int) -> np.ndarray:
    """Return the power spectrum of the segment at sample `start`, without its notes and summed over the channels."""
    rows = suppress_notes(downsampled.read_planar(start, start + min(_SEGMENT_SAMPLES, downsampled.length)))
    return periodogram(rows, _FFT_SIZE).sum(axis=0)


def _prominences(power: np.ndarray, mains_hz: int) -> np.ndarray:
    """Return each harmonic's prominence in a segment's spectrum at each drift, as (drifts, harmonics)."""
    numbers = np.arange(1, MAX_HARMONIC_HZ // mains_hz + 1)
    nominal_bins = numbers * mains_hz * _BINS_PER_HZ
    # The FFT is zero-padded, so every second bin is enough for the median.
    offsets = np.arange(-_BACKGROUND_HZ * _BINS_PER_HZ, _BACKGROUND_HZ * _BINS_PER_HZ, 2)
    backgrounds = np.median(power[nominal_bins[:, None] + offsets], axis=1)
    running_maximum = ndimage.maximum_filter1d(power, _RUNNING_MAXIMUM_BINS) + 1e-60
    sharpened = power * (power / running_maximum) ** _SHARPENING_EXPONENT
    drifted_bins = np.rint(np.outer(_DRIFTS, numbers) * mains_hz * _BINS_PER_HZ).astype(int)
    return sharpened[drifted_bins] / (backgrounds + _MIN_BACKGROUND_RATIO * sharpened.max() + 1e-60)


def _salience(prominences: np.ndarray) -> np.ndarray:
    """Return the salience of each row of (drifts, harmonics): the sum of log prominences, with harmonic n at 1 / n."""
    harmonic_weights = 1 / (1 + np.arange(prominences.shape[1]))
    return np.log1p(np.minimum(prominences, _MAX_PROMINENCE) / _MIN_PROMINENCE) @ harmonic_weights
