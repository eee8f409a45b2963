"""A pure tone, such as a whistle, feedback or a beep, is found and extracted at any pitch up to half the sample rate.

It has no harmonics, so fitting it as a note would only take music along. Instead:

1. Its ridge is followed through the spectrogram, from the place that the user named (`tone_tracking.py`).
2. The sound is demodulated along that ridge, which turns the tone into a slowly changing complex amplitude.
3. That amplitude's phase corrects the ridge.
4. It is smoothed as far as the tone's own changes allow, and is modulated back.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model.note import FRAME_SECONDS, Note
from ..runtime.recording import Recording
from ..sources.extraction.single_notes import Clip
from .demodulation import LEVEL_SECONDS, STEP_SECONDS, Amplitudes, demodulate
from .tone_tracking import track_tone

# These times are the standard deviations of Gaussian smoothing.
_REFINING_SECONDS = 0.012, 0.025  # Each round corrects the phase by the amplitude under one of these.
# These are pairs of smoothing, of the frequency and of the amplitude. The first that leaves nothing behind is used.
_FITS = (0.2, 0.04), (0.05, 0.04), (0.005, 0.04), (0.005, 0.02), (0.005, 0.01), (0.005, 0.005)
_MAX_LEFTOVER_RATIO = 3.0  # Something is left if the spectrum beside the tone is this far above its surroundings.
_NEAR_HZ, _FAR_HZ = 15, 80
_MIN_FITTED_SHARE = 0.85  # A fit must also hold this share of the power on the ridge.

_HARMONICS = 2, 3
_HARMONIC_SECONDS = 0.1
_MAX_HARMONIC_RATIO = 0.04  # A pure tone's harmonics lie at least 28 dB under it.
_MAX_DECAY = 3.0  # A sound whose first third is this many times stronger than its last was struck.


class Tone(NamedTuple):
    """A tone's pitch curve and sound. It is plain if it has no harmonics, and was not struck."""

    note: Note
    clip: Clip
    is_plain: bool


def find_tone(sound: Recording, time: float, hz: float) -> Tone | None:
    """Return the tone that stands out at this time and pitch, or None if none does."""
    if not (tracked := track_tone(sound, time, hz)):
        return None
    start, samples, phase = tracked
    length, rate = len(phase), sound.rate
    for seconds in _REFINING_SECONDS:
        amplitudes = demodulate(samples, phase, rate)
        smoothed = amplitudes.smoothed(seconds)
        advances = np.angle(np.sum(smoothed[:, 1:] * smoothed[:, :-1].conj(), axis=0))
        phase = phase + amplitudes.at_samples(np.cumsum(np.append(0, advances)), length)

    phase, amplitudes, smoothed = _smoothest_fit(samples, phase, rate)
    tone = np.column_stack([(amplitudes.at_samples(row, length) * np.exp(1j * phase)).real for row in smoothed])
    first_frame = round(start / rate / FRAME_SECONDS)
    frames = np.arange(first_frame, round((start + length) / rate / FRAME_SECONDS))
    hz = np.interp(frames * FRAME_SECONDS * rate - start, np.arange(length), np.gradient(phase) * rate / (2 * np.pi))
    return Tone(Note(first_frame, hz.clip(1)), Clip(start, tone), _is_plain(samples, phase, smoothed, rate))


def _smoothest_fit(samples: np.ndarray, phase: np.ndarray, rate: int) -> tuple[np.ndarray, Amplitudes, np.ndarray]:
    """Return the phase, its amplitudes and those smoothed, for the smoothest fit that leaves no spectral hump."""
    most_power = np.mean(np.abs(demodulate(samples, phase, rate).smoothed(LEVEL_SECONDS)) ** 2)
    for frequency_seconds, amplitude_seconds in _FITS:
        smooth_phase = _smoothed_phase(phase, frequency_seconds, rate)
        amplitudes = demodulate(samples, smooth_phase, rate)
        smoothed = amplitudes.smoothed(amplitude_seconds)
        leftover = np.sum(np.abs(np.fft.fft(amplitudes.values - smoothed)) ** 2, axis=0)
        hz = np.abs(np.fft.fftfreq(len(leftover), amplitudes.step / rate))
        near, far = leftover[hz < _NEAR_HZ].mean(), leftover[(hz >= _NEAR_HZ) & (hz < _FAR_HZ)].mean()
        if near < _MAX_LEFTOVER_RATIO * far and np.mean(np.abs(smoothed) ** 2) > _MIN_FITTED_SHARE * most_power:
            break
    return smooth_phase, amplitudes, smoothed


def _smoothed_phase(phase: np.ndarray, seconds: float, rate: int) -> np.ndarray:
    """Return the phase after Gaussian smoothing. Its cubic trend is set aside, so that a glide keeps its ends."""
    indices = np.arange(len(phase))
    knots = indices[:: max(round(STEP_SECONDS * rate), 1)]
    trend = np.polynomial.Polynomial.fit(knots, phase[knots], 3)
    wavering = ndimage.gaussian_filter1d(phase[knots] - trend(knots), seconds / STEP_SECONDS)
    return np.asarray(trend(indices) + np.interp(indices, knots, wavering))


def _is_plain(samples: np.ndarray, phase: np.ndarray, amplitudes: np.ndarray, rate: int) -> bool:
    """Return whether a tone has no harmonics that keep in phase with it, and does not decay as a struck sound does."""
    levels = np.linalg.norm(amplitudes, axis=0)
    early, _, late = map(np.mean, np.array_split(levels, 3))
    highest_number = np.pi / np.median(np.diff(phase))
    harmonics = [
        demodulate(samples, n * phase, rate).smoothed(_HARMONIC_SECONDS) for n in _HARMONICS if n < highest_number
    ]
    strongest = max((np.median(np.linalg.norm(each, axis=0)) for each in harmonics), default=0)
    return bool(early < _MAX_DECAY * late and strongest < _MAX_HARMONIC_RATIO * np.median(levels))
