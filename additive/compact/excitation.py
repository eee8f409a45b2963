"""The excitation pattern says how much sound reaches each auditory band at each time.

It is the power in each band, held for a while to model forward masking, and spread over the neighbouring bands to
model simultaneous masking. A partial or an error far under it is masked, and is not worth storing.
"""

import numpy as np

from ..dsp.erb import first_bins, masking_spread
from ..dsp.onsets import running_maximum
from ..dsp.stft import Stft, size_near, summed_power

_WINDOW_SECONDS = 0.023  # The frames are half a window apart.
# A masker keeps this share of its power for this many frames after it has ended, which is 80 ms.
_FORWARD_MASKING_RATIO = 0.3
_FORWARD_MASKING_FRAMES = 7
# Every band has a floor at this level, relative to the loudest frame within this many frames on each side.
_FLOOR_DB = -38.0
_FLOOR_RADIUS_FRAMES = 20


class Excitation:
    """The excitation pattern of `audio` (channels, samples), in the unit of a sinusoid's squared amplitude."""

    def __init__(self, audio: np.ndarray, rate: int, floor_db: float = _FLOOR_DB) -> None:
        stft = Stft(size_near(_WINDOW_SECONDS, rate), overlap=2)
        band_starts = first_bins(stft.size, rate)
        to_squared_amplitude = 4 / stft.size
        powers = np.add.reduceat(summed_power(stft.forward(audio)), band_starts, axis=1) * to_squared_amplitude
        powers = np.maximum(powers, _FORWARD_MASKING_RATIO * running_maximum(powers, _FORWARD_MASKING_FRAMES, 0))
        spread = np.einsum("fb,bc->fc", powers, masking_spread(band_starts * rate / stft.size))
        loudest_nearby = running_maximum(powers.sum(axis=1, keepdims=True), _FLOOR_RADIUS_FRAMES, _FLOOR_RADIUS_FRAMES)
        self._powers = spread + 10 ** (floor_db / 10) * loudest_nearby + 1e-30  # (frames, bands)
        self._band_of_bin = np.searchsorted(band_starts, np.arange(stft.size // 2 + 1), "right") - 1
        self._frames_per_second = rate / stft.hop
        self._bins_per_hz = stft.size / rate

    def at(self, times: np.ndarray, hz: np.ndarray) -> np.ndarray:
        """Return the excitation at each pair of a time in seconds and a frequency."""
        frames = np.rint(times * self._frames_per_second).astype(int).clip(0, len(self._powers) - 1)
        bands = self._band_of_bin.take(np.rint(hz * self._bins_per_hz).astype(int), mode="clip")
        return self._powers[frames, bands]
