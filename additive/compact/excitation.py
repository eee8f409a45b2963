"""The excitation pattern: how much sound reaches each auditory band at each time.

A partial or an error far under it is masked, and is not worth storing.
"""

import numpy as np

from ..dsp.erb import first_bins, masking_spread
from ..dsp.onsets import highest_near
from ..dsp.stft import Stft, size_near, summed_power

_WINDOW_SECONDS = 0.023
_BROADBAND_DB = -38.0  # under the loudest moment nearby, where the excitation stops falling
_NEARBY_FRAMES = 20
_LINGERING_SHARE, _LINGERING_FRAMES = 0.3, 7  # of a masker that goes on masking after it, and for how long: 80 ms


class Excitation:
    """The excitation pattern of some (channels, samples), in the unit of a sinusoid's squared amplitude."""

    def __init__(self, rows: np.ndarray, rate: int, broadband_db: float = _BROADBAND_DB) -> None:
        stft = Stft(size_near(_WINDOW_SECONDS, rate), overlap=2)
        firsts = first_bins(stft.size, rate)
        powers = np.add.reduceat(summed_power(stft.forward(rows)), firsts, axis=1) * (4 / stft.size)
        spread = masking_spread(firsts * rate / stft.size)
        powers = np.maximum(powers, _LINGERING_SHARE * highest_near(powers, _LINGERING_FRAMES, 0))
        loudest = highest_near(powers.sum(axis=1, keepdims=True), _NEARBY_FRAMES, _NEARBY_FRAMES)
        self._powers = np.einsum("fb,bc->fc", powers, spread) + 10 ** (broadband_db / 10) * loudest + 1e-30
        self._band_of_bin = np.searchsorted(firsts, np.arange(stft.size // 2 + 1), "right") - 1
        self._frames_a_second, self._bins_a_hertz = rate / stft.hop, stft.size / rate

    def at(self, times: np.ndarray, hz: np.ndarray) -> np.ndarray:
        """Return the excitation at each pair of a time and a frequency."""
        frames = np.rint(times * self._frames_a_second).astype(int).clip(0, len(self._powers) - 1)
        return self._powers[frames, self._band_of_bin.take(np.rint(hz * self._bins_a_hertz).astype(int), mode="clip")]
