"""This module measures the noise floor from a sample of the noise alone.

The floor is the sample's mean periodogram (Welch's method). A short sample gives a rough one, so it is also smoothed
over frequency, except at the tones in the noise, which must stay sharp.
"""

import numpy as np
from scipy import ndimage

from ..dsp.stft import Stft, size_near, summed_power
from ..errors import InputError
from ..runtime.recording import Recording
from .floor import MIN_POWER, NoiseFloor, silent_frames

_MIN_SAMPLE_SECONDS = 0.1
_MAX_SAMPLE_SECONDS = 30.0  # Only the start of a longer sample is used.
_SILENCE_FRAME_SECONDS = 0.02  # A channel needs one frame of this length that is free of digital silence.
_MIN_FRAME_SAMPLES = 16  # Frames this short are used even if all of them touch digital silence.

# The spectrum is smoothed by a moving average across bins, which leaves out tones. A running median finds the tones.
_TARGET_AVERAGES = 200  # A mean of so many independent values has an error of 0.3 dB.
_MAX_SMOOTHING_SHARE = 1 / 512  # The moving average spans at most this share of the FFT's size: 86 Hz at 44.1 kHz.
# The median spans twice the moving average's width plus this margin, so that a tone cannot fill half of it.
_MEDIAN_MARGIN_BINS = 5
TONE_THRESHOLD_DEVIATIONS = 4  # A bin is a tone if it lies so many standard deviations over that median.

# These settings are for detecting music in the sample.
_MUSIC_FRAME_SECONDS = 0.046
_MIN_MUSIC_HZ = 80  # Lower frequencies are ignored, because rumble also comes and goes.
_PEAK_MEDIAN_BINS = 21  # The tonal power is the spectrum minus its running median across so many bins.
_MAX_TONAL_SHARE = 0.9  # A sample with a higher share of tonal power is a held note,
_MAX_TONAL_SHARE_OF_RECORDING = 0.5  # if it also has this share of the recording's power.
_EXCERPT_COUNT = 64  # The sample is compared with so many excerpts of the recording.
_EXCERPT_FRAMES = 12
_QUIET_QUANTILE = 0.2  # In each bin, this quantile of the excerpts' power stands for the recording's quiet moments.
_MAX_NOISE_TO_QUIET_RATIO = 4.0  # Steady noise can have so many times that power by chance.
_MAX_EXCESS_SHARE = 0.2  # If more of the sample's power lies above that limit, the sample holds music.


class SampledFloor(NoiseFloor):
    """A noise floor that is the steady spectrum of a sample, which must have the recording's sample rate.

    If the sample has as many channels as the recording, each channel gets its own floor. Otherwise all get the mean.
    """

    def __init__(self, sample: Recording, recording: Recording) -> None:
        if sample.length < _MIN_SAMPLE_SECONDS * sample.rate - 1:  # Rounding can take one sample away.
            seconds = sample.length / sample.rate
            raise InputError(
                f"the noise sample lasts {seconds:.3g} s; give at least {_MIN_SAMPLE_SECONDS} s, and 1 s if you can"
            )
        audio = sample.read_planar(0, min(sample.length, round(_MAX_SAMPLE_SECONDS * sample.rate)))
        self._audio = audio - audio.mean(axis=1, keepdims=True)
        self._recording = recording
        is_all_silence = silent_frames(audio, Stft(size_near(_SILENCE_FRAME_SECONDS, sample.rate))).all(axis=1)
        self._has_sound = self._audio.any(axis=1) & ~is_all_silence
        if not self._has_sound.any():
            raise InputError("the noise sample is silent; choose a stretch that holds the noise and nothing else")
        self.noisy = self._has_sound if sample.channels == recording.channels else np.ones(recording.channels, bool)
        self.duration = recording.length / recording.rate
        self._spectra_by_size: dict[int, np.ndarray] = {}

    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        """Return the noise power with the shape (channels, 1, bins), because it is the same at all times."""
        if size not in self._spectra_by_size:
            spectra = np.full((len(self.noisy), 1, size // 2 + 1), MIN_POWER, np.float32)
            measured = np.array([_noise_spectrum(channel, size) for channel in self._audio[self._has_sound]])
            channels_match = len(self._audio) == len(spectra)
            spectra[self.noisy, 0] += measured if channels_match else measured.mean(axis=0)
            self._spectra_by_size[size] = spectra
        return self._spectra_by_size[size]

    def holds_music(self) -> bool:
        """Return whether the sample is a held note, or holds sound that other parts of the recording lack."""
        stft = Stft(size_near(_MUSIC_FRAME_SECONDS, self._recording.rate), overlap=2)
        is_judged = stft.frequencies(self._recording.rate) > _MIN_MUSIC_HZ
        power = self.power(stft.size, np.zeros(1)).sum(axis=(0, 1))
        tonal_power = power - ndimage.median_filter(power, _PEAK_MEDIAN_BINS, mode="mirror")
        is_tonal = bool(tonal_power[is_judged].sum() > _MAX_TONAL_SHARE * power.sum())
        excerpt_powers = _excerpt_spectra(self._recording, stft)
        if not excerpt_powers:
            return is_tonal
        # A motor's whine is as tonal as a held note, but the recording holds louder sound besides.
        if is_tonal and power.sum() > _MAX_TONAL_SHARE_OF_RECORDING * np.sum(excerpt_powers, axis=1).mean():
            return True
        excess = power - _MAX_NOISE_TO_QUIET_RATIO * np.quantile(excerpt_powers, _QUIET_QUANTILE, axis=0)
        return bool(excess[is_judged].clip(0).sum() > _MAX_EXCESS_SHARE * power[is_judged].sum())


def _excerpt_spectra(recording: Recording, stft: Stft) -> list[np.ndarray]:
    """Return the mean power spectra of excerpts from all over the recording, without those in digital silence."""
    length = (_EXCERPT_FRAMES - 1) * stft.hop + stft.size
    if recording.length <= length:
        return []
    spectra = []
    for start in recording.excerpt_starts(_EXCERPT_COUNT, length):
        audio = recording.read_planar(start, start + length)
        silent_in_all_channels = silent_frames(audio, stft).all(axis=0)
        if not silent_in_all_channels.any():
            spectra.append(summed_power(stft.forward_unpadded(audio)).mean(axis=0))
    return spectra


def _noise_spectrum(samples: np.ndarray, size: int) -> np.ndarray:
    """Return the smoothed power spectrum of one channel, in the bins of a frame of `size` samples.

    If the sound, or each part of it between digital silences, is too short for such frames, the spectrum is
    interpolated from frames of half the size.
    """
    stft = Stft(size)
    if len(samples) >= 2 * size:
        is_silent = silent_frames(samples[None], stft)[0]
        if is_silent.all() and size <= _MIN_FRAME_SAMPLES:
            is_silent = np.zeros_like(is_silent)
        if not is_silent.all():
            return _smooth_except_tones(summed_power(stft.forward_unpadded(samples[None]))[~is_silent], size)
    coarse = _noise_spectrum(samples, size // 2)
    return np.interp(np.arange(size // 2 + 1) / 2, np.arange(len(coarse)), coarse)


def _smooth_except_tones(power: np.ndarray, size: int) -> np.ndarray:
    """Return the mean of `power` (frames, bins), averaged over enough bins to be steady, except where it has a tone."""
    mean = power.mean(axis=0)
    # The frames overlap, so the first one counts fully and each further one as about half an independent value.
    averages = len(power) / 2 + 0.5
    wanted_bins, max_bins = _TARGET_AVERAGES / averages, size * _MAX_SMOOTHING_SHARE
    width_bins = int(np.clip(wanted_bins, 1, max_bins))
    if width_bins % 2 == 0:  # An odd width centres the filters on a bin.
        width_bins += 1
    median = ndimage.median_filter(mean, 2 * width_bins + _MEDIAN_MARGIN_BINS, mode="mirror")
    is_tone = mean > median * (1 + TONE_THRESHOLD_DEVIATIONS / np.sqrt(averages))
    smoothed = ndimage.uniform_filter1d(np.where(is_tone, median, mean), width_bins, mode="mirror")
    return np.where(is_tone, mean, smoothed)
