"""This module measures the change of speed as the change of log frequency that all partials have in common.

The frequency of each spectral peak is measured as in a phase vocoder, and the peaks' changes are averaged by their
precision. Other sound disturbs a partial's amplitude as much as its phase, whereas wow moves only its phase. So a peak
whose amplitude fluctuates gets a low precision.

The average is taken over two groups: the harmonics of the loudest note, and all other partials. Wow moves both groups,
and a vibrato only one. So their mean is the measurement, and their difference is a sample of its noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.stft import short_time_spectra
from ...pitch.fundamental import MAX_PITCH_PEAKS, frame_pitches
from .curve import FRAME_RATE, SpeedMeasurement, modulation_frequencies

ANALYSIS_RATE = 8000  # The partials that this sample rate loses are too few and too weak to add much.
_HOP_SAMPLES = ANALYSIS_RATE // FRAME_RATE
_HZ_PER_RADIAN = FRAME_RATE / 2 / np.pi  # It converts a change of phase over one hop into a frequency.
_LOWEST_BIN = 4  # Lower partials hardly move, and they overlap their own images at negative frequencies.
_SMOOTHING_FRAMES = 1.5  # This is the standard deviation of the Gaussian that smooths each bin's phase advance.
_HANN_MAIN_LOBE_BINS = 2  # The response of the Hann window has its first zero here.

_AMPLITUDE_VARIANCE_WEIGHT = 2.0  # The fluctuation of a peak's amplitude counts so many times that of its frequency.
_VARIANCE_SMOOTHING_FRAMES = (21, 11)  # The variance is smoothed by two running means of these lengths.
_MIN_VARIANCE = 1e-11

# A peak's tonality is its precision over that of a peak of white noise, which was measured to be
#     _NOISE_PRECISION_FACTOR_HZ * frequency ** 2 / bin width ** 3
# with both in Hz. The factor must be measured again if the frame rate, the smoothing or the variance's weight changes.
_NOISE_PRECISION_FACTOR_HZ = 942.0
_HALF_WEIGHT_TONALITY = 3.0  # The precision of a peak with this tonality is halved, and that of a noisier one more.

_MAX_HARMONIC_DEVIATION = 0.15  # A peak is a harmonic if it lies within this share of the pitch from a multiple of it.
_STRONG_PEAK_RATIO = 0.03  # A peak with this share of the highest amplitude helps to tell a chord from a note.
_MAX_NOTE_WEIGHT_RATIO = 3.0  # The loudest note counts at most so many times as much as all other partials.

# These settings decide whether a sound is polyphonic.
_MIN_NOTE_TONALITY = 4.0  # Each group must have a peak with this tonality.
_MIN_NOTE_HZ = 190  # A lower peak may be a hum, which is tonal but too imprecise to contradict a singer's vibrato.
_MIN_POLYPHONIC_FRAME_SHARE = 0.2


class GroupEstimate(NamedTuple):
    """What one group of partials shows. Each array has one value for each frame."""

    changes: np.ndarray  # This is the weighted mean change of log frequency.
    precisions: np.ndarray  # This is the sum of the peaks' precisions.
    best_tonality: np.ndarray  # This is the tonality of the group's most tonal peak.


class FrequencyChanges(NamedTuple):
    """Two independent estimates of the change of speed, made with a window of `window_size` samples."""

    loudest_note: GroupEstimate
    other_partials: GroupEstimate
    window_size: int

    def combine(self) -> SpeedMeasurement:
        """Return the weighted mean of the two estimates, with their difference as the sample of its noise."""
        note, others = self.loudest_note, self.other_partials
        note_weights = np.minimum(note.precisions, _MAX_NOTE_WEIGHT_RATIO * others.precisions)
        total_weights = note_weights + others.precisions
        return SpeedMeasurement(
            changes=(note_weights * note.changes + others.precisions * others.changes) / total_weights,
            # This scale gives the difference the same variance as the error of the mean.
            noise=(note.changes - others.changes) * np.sqrt(note_weights * others.precisions) / total_weights,
            # This is the precision of the difference. It is high only where each group can check the other.
            precisions=note_weights * others.precisions / total_weights,
            response=_modulation_response(modulation_frequencies(len(note.changes)), self.window_size),
        )

    def is_polyphonic(self) -> bool:
        """Return whether both groups hold a clear partial often enough for one to check the other."""
        weaker_tonality = np.minimum(self.loudest_note.best_tonality, self.other_partials.best_tonality)
        return bool(np.mean(weaker_tonality > _MIN_NOTE_TONALITY) > _MIN_POLYPHONIC_FRAME_SHARE)


def _modulation_response(hz: np.ndarray, window_size: int) -> np.ndarray:
    """Return the gain with which a modulation at `hz` passes the Hann window and the Gaussian smoothing."""
    bins = np.minimum(hz * window_size / ANALYSIS_RATE, _HANN_MAIN_LOBE_BINS)
    hann_response = np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2
    gaussian_response = np.exp(-2 * (np.pi * hz * _SMOOTHING_FRAMES / FRAME_RATE) ** 2)
    return hann_response * gaussian_response


def estimate_frequency_changes(sound: np.ndarray, window_size: int) -> FrequencyChanges:
    """Return how the partials move in each frame of one channel at `ANALYSIS_RATE`. The window is in samples."""
    hz, amplitudes = _measure_bins(sound, window_size)
    changes = np.diff(np.log(hz), axis=0)
    # A change of log amplitude is the counterpart of a change of phase. So its second difference, scaled like the
    # changes of log frequency, shows how much other sound disturbs them.
    log_amplitudes = np.log(amplitudes)
    hz, amplitudes = hz[1:], amplitudes[1:]
    disturbances = np.diff(log_amplitudes, 2, axis=0, prepend=log_amplitudes[:1]) * _HZ_PER_RADIAN / hz
    # A peak's own changes count as noise too. Wow adds the same to every peak, but a vibrato or a glide adds more to
    # the peaks of its note, which so get less weight.
    variances = _AMPLITUDE_VARIANCE_WEIGHT * disturbances**2 + changes**2
    for length in _VARIANCE_SMOOTHING_FRAMES:
        variances = ndimage.uniform_filter1d(variances, length, axis=0)

    is_peak = (amplitudes >= np.roll(amplitudes, 1, axis=1)) & (amplitudes > np.roll(amplitudes, -1, axis=1))
    precisions = is_peak / np.maximum(variances, _MIN_VARIANCE)  # A bin that is no peak has a precision of 0.
    bin_width_hz = ANALYSIS_RATE / window_size
    tonality = precisions / hz**2 * (bin_width_hz**3 / _NOISE_PRECISION_FACTOR_HZ)
    # This share is near 1 for a peak of noise, and falls smoothly to 0 for a clear partial.
    noise_share = _HALF_WEIGHT_TONALITY**2 / (tonality**2 + _HALF_WEIGHT_TONALITY**2)
    precisions *= 1 - noise_share

    def average_over(in_group: np.ndarray) -> GroupEstimate:
        total_precision = np.einsum("fk,fk->f", precisions, in_group).astype(float) + 1e-9
        weighted_sum = np.einsum("fk,fk->f", precisions * changes, in_group)
        best_tonality = np.where(in_group & (hz > _MIN_NOTE_HZ), tonality, 0).max(axis=1)
        return GroupEstimate(weighted_sum / total_precision, total_precision, best_tonality)

    is_harmonic = _harmonics_of_loudest_note(hz, np.where(is_peak, amplitudes, 0))
    return FrequencyChanges(average_over(is_harmonic), average_over(~is_harmonic), window_size)


def _measure_bins(sound: np.ndarray, window_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's instantaneous frequency in Hz and its amplitude, as (frames + 1, bins).

    They are measured halfway between the frames, so that their differences belong to the frames themselves.
    """
    frame_count = len(sound) // _HOP_SAMPLES + 1
    window = np.hanning(window_size + 2)[1:-1].astype(np.float32)
    normalised = sound / (np.abs(sound).max() + np.float32(1e-30))
    padded = np.pad(normalised, (window_size // 2 + _HOP_SAMPLES, window_size // 2 + 2 * _HOP_SAMPLES))
    spectra = short_time_spectra(padded, slice(None, None, _HOP_SAMPLES), window)[: frame_count + 2, _LOWEST_BIN:]
    bin_hz = np.arange(_LOWEST_BIN, window_size // 2 + 1, dtype=np.float32) * (ANALYSIS_RATE / window_size)
    # The angle of the cross spectrum is the phase advance over one hop, minus that of the bin's own frequency.
    cross_spectra = spectra[1:] * spectra[:-1].conj() * np.exp(-2j * np.pi / FRAME_RATE * bin_hz).astype(np.complex64)
    cross_spectra = ndimage.gaussian_filter1d(cross_spectra, _SMOOTHING_FRAMES, axis=0)
    hz = np.maximum(bin_hz + np.angle(cross_spectra) * _HZ_PER_RADIAN, 1)
    return hz, np.sqrt(np.abs(cross_spectra) + 1e-20)


def _harmonics_of_loudest_note(hz: np.ndarray, peak_amplitudes: np.ndarray) -> np.ndarray:
    """Return, for each of the (frames, bins), whether its frequency is a harmonic of its frame's pitch.

    In a frame that has no pitch, the loudest peak is taken as the fundamental.
    """
    loudest_bins = np.argsort(-peak_amplitudes, axis=1)[:, :MAX_PITCH_PEAKS]
    loudest_hz = np.take_along_axis(hz, loudest_bins, axis=1).astype(float)
    loudest_amplitudes = np.take_along_axis(peak_amplitudes, loudest_bins, axis=1).astype(float)
    pitches = frame_pitches(loudest_hz.ravel(), loudest_amplitudes.ravel(), np.arange(len(hz) + 1) * MAX_PITCH_PEAKS)
    is_strong = loudest_amplitudes > _STRONG_PEAK_RATIO * loudest_amplitudes[:, :1]
    is_chord = _is_chord(np.rint(loudest_hz / np.maximum(pitches, 1)[:, None]) * is_strong)
    fundamentals = np.where((pitches > 0) & ~is_chord, pitches, loudest_hz[:, 0]).astype(np.float32)
    harmonic_numbers = hz / fundamentals[:, None]
    return np.abs(harmonic_numbers - np.rint(harmonic_numbers)) < _MAX_HARMONIC_DEVIATION


def _is_chord(harmonics: np.ndarray) -> np.ndarray:
    """Flag the frames whose pitch is only the common root of several notes, given their strong peaks' numbers.

    The notes of a triad are the harmonics 4, 5 and 6 of a pitch that is not there, and their overtones are multiples of
    those. A single note has its first harmonic, or its second and third, or one whose number is a higher prime.
    """

    def has(*numbers: int) -> np.ndarray:
        return np.asarray(np.isin(harmonics, numbers).any(axis=1))

    return ~(has(1) | (has(2) & has(3)) | has(7, 11, 13))
