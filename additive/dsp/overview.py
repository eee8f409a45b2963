"""This module makes a spectrogram for display.

It takes one frame for each column of the picture, so its cost does not grow with the recording.
"""

import numpy as np

from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording
from .interpolation import interpolate_along
from .stft import short_time_spectra, size_near, summed_power

# A window of this length shows both the harmonics of a low voice and its syllables.
_WINDOW_SECONDS = 0.06
_BLOCK_COLUMNS = 64


def spectrogram_levels(recording: Recording, times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return levels as (times, bands), in dB of peak amplitude, at `times` in seconds and between `edges` in Hz.

    A band that is wider than a bin shows its highest bin. A narrower band is interpolated at its centre.
    """
    size = size_near(_WINDOW_SECONDS, recording.rate)
    fft_size = 2 * size
    # With this scale, a sinusoid of amplitude 1 has a peak of 1.
    window = (np.hanning(size) * 4 / size).astype(np.float32)
    edge_bins = np.clip(edges * fft_size / recording.rate, 0, size - 1)
    centre_bins = (edge_bins[1:] + edge_bins[:-1]) / 2
    frame_starts = np.rint(times * recording.rate).astype(int) - size // 2

    def band_powers(span: tuple[int, int]) -> np.ndarray:
        """Return the power in each band for one block of columns, as (columns, bands)."""
        starts = frame_starts[slice(*span)]
        frames_overlap = starts[-1] - starts[0] < len(starts) * size
        if frames_overlap:
            samples = recording.read_planar(starts[0], starts[-1] + size)
            offsets = starts - starts[0]
        else:
            samples = np.hstack([recording.read_planar(start, start + size) for start in starts])
            offsets = size * np.arange(len(starts))
        power = summed_power(short_time_spectra(samples, offsets, window, fft_size)) / recording.channels
        highest = np.maximum.reduceat(power, np.rint(edge_bins).astype(int), axis=1)[:, :-1]
        at_centres = interpolate_along(power, np.arange(size + 1), centre_bins, axis=1)
        return np.where(np.diff(edge_bins) > 1, highest, at_centres)

    powers = np.concatenate(list(ordered_map(band_powers, spans(len(times), _BLOCK_COLUMNS))))
    return 10 * np.log10(powers + 1e-30)
