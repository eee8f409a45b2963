"""Whether a voice lies in one channel alone, as on early stereo records and on karaoke tracks.

Such a voice is clearer in its channel than in the mix. Searching a channel takes time, so `lopsided_channels` first
says which are worth it. `lies_only_in` then compares the channels at the harmonics of the voice that was found.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...dsp.resampling import Resampled
from ...dsp.stft import Stft
from ...pitch.grid import STEP_SECONDS, WORK_RATE
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording
from .chunks import step_count

Result = TypeVar("Result")

_STFT = Stft(4 * round(STEP_SECONDS * WORK_RATE))  # Its hop is one step.
_BLOCK_STEPS = 1000
_VOICE_BINS = slice(10, None)  # These lie above 150 Hz, and so leave out the bass.
_HARMONIC_NUMBERS = np.arange(1, 9)

# A channel is lopsided if this share of its power lies in bins where it has this share of all channels' power.
_MIN_LOPSIDED_SHARE = 0.15
_ONE_SIDED_BIN_SHARE = 0.9

# At the voice's harmonics, another channel may typically have this much of the amplitude, since the band plays there.
_MAX_AMPLITUDE_RATIO = 0.6
_MAX_IN_PHASE_RATIO = 0.25  # Only this much of it may be in phase with the voice.


def lopsided_channels(recording: Recording) -> list[int]:
    """Return the channels of which a good share is hardly heard in the others."""
    if recording.channels == 1:
        return []

    def one_sided_and_whole_power(_: slice, spectra: np.ndarray) -> np.ndarray:
        powers = np.abs(spectra[..., _VOICE_BINS]).astype(float) ** 2
        is_one_sided = powers > _ONE_SIDED_BIN_SHARE * powers.sum(axis=0)
        return np.array([powers.sum(axis=(1, 2), where=is_one_sided), powers.sum(axis=(1, 2))])

    one_sided, whole = np.sum(_map_spectra(recording, one_sided_and_whole_power), axis=0)
    return np.flatnonzero(one_sided > _MIN_LOPSIDED_SHARE * whole).tolist()


def lies_only_in(channel: int, recording: Recording, hz: np.ndarray) -> bool:
    """Return whether a voice is absent from all other channels. `hz` is its pitch at each step, or 0 if unsure."""

    def at_harmonics(steps: slice, spectra: np.ndarray) -> np.ndarray:
        bins = np.rint(np.outer(hz[steps], _HARMONIC_NUMBERS) * _STFT.size / WORK_RATE).astype(int)
        rows, columns = np.nonzero((bins > 0) & (bins < spectra.shape[2]))
        return spectra[:, rows, bins[rows, columns]]

    harmonics = np.concatenate(_map_spectra(recording, at_harmonics), axis=1).astype(complex)
    harmonics = harmonics[:, harmonics[channel] != 0]
    if not harmonics.size:
        return False
    ratios = np.delete(harmonics, channel, axis=0) / harmonics[channel]

    def median(values: np.ndarray) -> np.ndarray:
        return np.quantile(values, 0.5, axis=1, weights=np.abs(harmonics[channel]) ** 2, method="inverted_cdf")

    is_faint = median(np.abs(ratios)) < _MAX_AMPLITUDE_RATIO
    return bool(np.all(is_faint & (np.abs(median(ratios.real)) < _MAX_IN_PHASE_RATIO)))


def _map_spectra(recording: Recording, function: Callable[[slice, np.ndarray], Result]) -> list[Result]:
    """Return `function(steps, spectra)` for each block of steps. The spectra are (channels, steps, bins)."""
    low_band = Resampled(recording, WORK_RATE)

    def process(span: tuple[int, int]) -> Result:
        first, stop = span
        samples = low_band.read_planar(first * _STFT.hop - _STFT.size // 2, (stop - 1) * _STFT.hop + _STFT.size // 2)
        return function(slice(first, stop), _STFT.forward_unpadded(samples))

    return list(ordered_map(process, spans(step_count(recording), _BLOCK_STEPS)))
