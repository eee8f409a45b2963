"""This module measures the change of speed from one steady tone: mains hum, a tape's bias, a pilot or a test tone.

The tone is demodulated to 0 Hz and low-passed. Its phase, divided by its angular frequency, is then the timing error in
seconds. Other sound disturbs the tone's log amplitude as much as its phase, whereas wow moves only the phase. So the
log amplitude serves as a sample of the measurement's noise.

The method follows Czyzewski and others, "DSP techniques for determining 'wow' distortion".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soxr
from scipy import ndimage

from ...dsp.stft import short_time_spectra, size_near
from ...runtime.recording import Recording
from ..hum.detection import find_hum
from .curve import FRAME_RATE, SpeedMeasurement, modulation_frequencies

_MAX_RELATIVE_OFFSET = 0.02  # A tone may lie this share from its nominal frequency, or swing this far around its own.
_MAX_HUM_HARMONIC = 6  # Higher harmonics of a hum lie among the notes.
_MAX_CHANNELS = 2  # The tone is followed only in the first two.

# These settings are for finding a pilot or bias tone above the music.
_MIN_PILOT_HZ = 14_000  # No note is held at such a frequency.
_PILOT_GRID_SIZE = 200  # So many frequencies are tried, from there to the Nyquist frequency.
_EXCERPT_COUNT = 16
_EXCERPT_SECONDS = 0.05
_BACKGROUND_WIDTH = 0.06  # A tone is compared with the spectrum within this share of its frequency.
_MIN_PILOT_PROMINENCE = 100.0  # Its power must be so many times that of the spectrum there.
_LASTING_QUANTILE = 0.25  # It may be hidden in this share of the excerpts.

# A test tone lies above this frequency and has this share of the power. No instrument is so pure.
_MIN_TEST_TONE_HZ = 200
_MIN_TEST_TONE_SHARE = 0.99
_BLACKMAN_LOBE_BINS = 3

# These settings are for following a tone.
_BASEBAND_RATE_FACTOR = 3  # The demodulated tone is sampled at so many times its largest offset in Hz, or more.
_CENTROID_EXPONENT = 4  # Magnitudes are raised to it, so that the tone outweighs the noise in the spectral centroid.
# The widest of these low-pass filters that leaves the tone clean is used. For a high tone they are widened, because a
# filter must pass the whole swing of its frequency.
_CUTOFFS_HZ = (45.0, 15.0, 5.0, 2.0)
_FAST_CUTOFF_HZ = 110.0  # This one is tried first for a trusted tone that is no hum.
_MAX_CUTOFF_RATIO = 0.12  # The cutoff stays under this share of the frequency, or noise would look like deep flutter.
_STOP_BAND_RATIO = 3  # From so many times the cutoff on, the gain stays constant, or it would underflow to zero.
_MAX_CLEAN_NEPERS = 0.25  # The tone is clean where its log amplitude lies this close to its median.
_MIN_CLEAN_SHARE = 0.75  # It must be clean for this share of the time.
# The weights of the frames change only this slowly. Noise on the phase cancels from one frame's change to the next
# only if the two have about the same weight.
_WEIGHT_FADE_SECONDS = 0.1


class Tone(NamedTuple):
    """A steady tone that was followed through a passage."""

    hz: float
    measurement: SpeedMeasurement
    # This is frequency squared times bandwidth, over the variance of the log amplitude. That variance over the
    # bandwidth is the density of the phase noise, so the quality is one over the density of the timing noise.
    quality: float


class References(NamedTuple):
    """The frequencies near which a steady tone may be found."""

    hz: Sequence[float] = ()
    # A tone that the user gave, or that is alone, is used without a test, and is followed through faster flutter.
    is_trusted: bool = False


NO_REFERENCES = References()


def find_references(recording: Recording) -> References:
    """Return a lone test tone or a pilot tone above the music, or else the lowest harmonics of any hum."""
    size = size_near(_EXCERPT_SECONDS, recording.rate)
    starts = recording.excerpt_starts(_EXCERPT_COUNT, size)
    excerpts = np.array([recording.read_planar(start, start + size) for start in starts])
    spectra = short_time_spectra(excerpts, slice(1), np.blackman(size))[:, :, 0]  # Each excerpt is a single frame.
    power, hz = np.sum(np.abs(spectra) ** 2, axis=1), np.fft.rfftfreq(size, 1 / recording.rate)
    if tone_hz := _find_test_tone(power, hz):
        return References([tone_hz], is_trusted=True)
    if tone_hz := _find_pilot(power, hz):
        return References([tone_hz])
    hum = find_hum(recording)
    return References([float(hum.mains_hz * n) for n in hum.harmonics if n <= _MAX_HUM_HARMONIC] if hum else [])


def _find_pilot(power: np.ndarray, hz: np.ndarray) -> float | None:
    """Return the frequency of a single high tone that lasts throughout, or None. A bright note would give several."""
    if hz[-1] <= (1 + _BACKGROUND_WIDTH) * _MIN_PILOT_HZ:
        return None
    grid_hz = np.geomspace(_MIN_PILOT_HZ, hz[-1], _PILOT_GRID_SIZE)
    lines_hz = [centre for centre in grid_hz if _is_lasting_line(power, hz, centre)]
    is_single_tone = bool(lines_hz) and lines_hz[-1] / lines_hz[0] < 1 + 2 * _MAX_RELATIVE_OFFSET
    return float(np.median(lines_hz)) if is_single_tone else None


def _find_test_tone(power: np.ndarray, hz: np.ndarray) -> float | None:
    """Return the frequency of one pure tone that is nearly all of the sound, at one level throughout; or None."""
    tone_hz = float(np.median(hz[power.argmax(axis=1)]))
    is_near = np.abs(hz - tone_hz) < _MAX_RELATIVE_OFFSET * tone_hz + _BLACKMAN_LOBE_BINS * hz[1]
    tone_powers = power[:, is_near].sum(axis=1)
    is_pure = tone_powers > _MIN_TEST_TONE_SHARE * power.sum(axis=1)
    is_level = np.abs(np.log(tone_powers + 1e-30) - np.log(np.median(tone_powers) + 1e-30)) < _MAX_CLEAN_NEPERS
    if tone_hz < _MIN_TEST_TONE_HZ or np.mean(is_pure & is_level) < _MIN_CLEAN_SHARE:
        return None
    return float(np.average(hz[is_near], weights=power[:, is_near].sum(axis=0)))


def _is_lasting_line(power: np.ndarray, bin_hz: np.ndarray, line_hz: float) -> bool:
    """Return whether most spectra of `power` (excerpts, bins) have a prominent peak near `line_hz`."""
    offsets = bin_hz / line_hz - 1
    at_line = power[:, np.abs(offsets) < _MAX_RELATIVE_OFFSET / 2]
    if not at_line.size:
        return False
    above = power[:, (offsets > _MAX_RELATIVE_OFFSET) & (offsets < _BACKGROUND_WIDTH)]
    below = power[:, (offsets < -_MAX_RELATIVE_OFFSET) & (offsets > -_BACKGROUND_WIDTH)]
    background = np.max([np.median(side, axis=1) for side in (above, below) if side.size], axis=0)
    prominences = at_line.max(axis=1) / (background + 1e-30)
    return bool(np.quantile(prominences, _LASTING_QUANTILE) > _MIN_PILOT_PROMINENCE)


def follow_best_tone(rows: np.ndarray, rate: int, references: References, frame_count: int) -> Tone | None:
    """Return the best of the tones near the `references` in `rows` (channels, samples), or None if none is clean."""
    tones = [
        _follow_tone(row, rate, hz, frame_count, references.is_trusted)
        for hz in references.hz
        for row in rows[:_MAX_CHANNELS]
    ]
    return max((tone for tone in tones if tone), key=lambda tone: tone.quality, default=None)


def _follow_tone(samples: np.ndarray, rate: int, nominal_hz: float, frame_count: int, is_trusted: bool) -> Tone | None:
    """Return the tone near `nominal_hz` in one channel, or None if no filter leaves it clean."""
    # A high tone can swing further than the frame rate could represent, so the baseband has a multiple of that rate.
    oversampling = int(np.ceil(_BASEBAND_RATE_FACTOR * _MAX_RELATIVE_OFFSET * nominal_hz / FRAME_RATE))
    cutoffs_hz = _cutoffs_for(nominal_hz, is_trusted)
    if cutoffs_hz and cutoffs_hz[0] > max(_CUTOFFS_HZ):
        oversampling = max(oversampling, int(np.ceil(_BASEBAND_RATE_FACTOR * cutoffs_hz[0] / FRAME_RATE)))
    baseband = _demodulate(samples, rate, nominal_hz, oversampling * FRAME_RATE)
    spectrum = np.fft.fft(baseband, 2 * len(baseband))
    offsets_hz = np.fft.fftfreq(len(spectrum), 1 / (oversampling * FRAME_RATE))
    max_offset_hz = _MAX_RELATIVE_OFFSET * nominal_hz
    weights = np.where(np.abs(offsets_hz) < max_offset_hz, np.abs(spectrum) ** _CENTROID_EXPONENT, 0)
    if not weights.any():
        return None
    centre_hz = float(weights @ offsets_hz / (weights.sum() + 1e-300))

    for cutoff_hz in cutoffs_hz:
        tone = np.fft.ifft(spectrum * _low_pass_gain(offsets_hz - centre_hz, cutoff_hz))[: len(baseband)]
        log_amplitudes = np.log(np.abs(tone) + 1e-30)
        log_amplitudes -= np.median(log_amplitudes)
        is_clean = np.abs(log_amplitudes) < _MAX_CLEAN_NEPERS
        if np.mean(is_clean) > _MIN_CLEAN_SHARE:
            break
    else:
        return None

    hz = nominal_hz + centre_hz
    # The mean over each frame's samples lowers fast flutter too.
    modulation_hz = modulation_frequencies(frame_count)
    sample_cycles = modulation_hz / (oversampling * FRAME_RATE)
    averaged_cycles = sample_cycles * (oversampling | 1)
    measurement = SpeedMeasurement(
        changes=_speed_changes(np.unwrap(np.angle(tone)) / (2 * np.pi * hz), oversampling, frame_count),
        noise=_speed_changes(log_amplitudes / (2 * np.pi * hz), oversampling, frame_count),
        precisions=_frame_weights(is_clean[::oversampling], frame_count),
        response=_low_pass_gain(modulation_hz, cutoff_hz) * np.sinc(averaged_cycles) / np.sinc(sample_cycles),
    )
    return Tone(hz, measurement, quality=hz**2 * cutoff_hz / (float(np.median(log_amplitudes**2)) + 1e-20))


def _cutoffs_for(nominal_hz: float, is_trusted: bool) -> list[float]:
    """Return the cutoffs to try for a tone, in Hz and the widest first. None is under the tone's largest offset."""
    allowed = [cutoff for cutoff in _CUTOFFS_HZ if cutoff <= _MAX_CUTOFF_RATIO * nominal_hz]
    if is_trusted and nominal_hz >= _MIN_TEST_TONE_HZ:
        allowed.append(_FAST_CUTOFF_HZ)
    widened = {max(cutoff, _MAX_RELATIVE_OFFSET * nominal_hz) for cutoff in allowed}
    return sorted(widened, reverse=True)


def _demodulate(samples: np.ndarray, rate: int, hz: float, baseband_rate: int) -> np.ndarray:
    """Return one channel shifted down by `hz`, as complex samples at `baseband_rate`."""
    angles = 2 * np.pi * (hz / rate * np.arange(len(samples)) % 1).astype(np.float32)
    real_and_imaginary = np.column_stack([samples * np.cos(angles), -samples * np.sin(angles)])
    return soxr.resample(real_and_imaginary, rate, baseband_rate) @ [1, 1j]


def _low_pass_gain(hz: np.ndarray, cutoff_hz: float) -> np.ndarray:
    """Return exp(-(hz / cutoff) ** 4), which is the gain of a low-pass filter with a flat top and smooth edges."""
    return np.exp(-(np.minimum(np.abs(hz) / cutoff_hz, _STOP_BAND_RATIO) ** 4))


def _speed_changes(timing_seconds: np.ndarray, oversampling: int, frame_count: int) -> np.ndarray:
    """Return the change of speed in each frame, from the second difference of an oversampled timing error."""
    odd_length = oversampling | 1
    by_frame = ndimage.uniform_filter1d(timing_seconds, odd_length)[::oversampling]
    # A second difference belongs to the middle one of its three frames, so the first frame has none.
    changes = np.append(0.0, np.diff(by_frame, 2) * FRAME_RATE)
    return _fit_length(changes, frame_count)


def _fit_length(values: np.ndarray, length: int) -> np.ndarray:
    """Return `values` cut to `length`, or padded to it with zeros."""
    return np.pad(values[:length], (0, max(length - len(values), 0)))


def _frame_weights(is_clean: np.ndarray, frame_count: int) -> np.ndarray:
    """Return smooth weights that are 1 where the tone is clean. Brief faults are ignored, and long ones faded out."""
    fade_frames = round(_WEIGHT_FADE_SECONDS * FRAME_RATE)
    is_clean = _fit_length(is_clean, frame_count)
    without_brief_faults = ndimage.binary_closing(is_clean, iterations=fade_frames)
    far_from_faults = ndimage.binary_erosion(without_brief_faults, iterations=fade_frames)
    return ndimage.gaussian_filter1d(far_from_faults.astype(float), fade_frames / 2, mode="constant") ** 2
