"""The split of a mix into four components, which a mask can weight one by one.

    mix = harmonic fit + sustained + percussive + remainder

One STFT cannot resolve both a bass note and the kick drum on top of it. So the sustained sound is taken out with a long
window, and the percussive sound then with a short one. This is the iterated harmonic-percussive separation of Driedger,
Müller and Disch, "Extending harmonic-percussive separation of audio signals" (2014), with means in place of medians.
"""

import numpy as np
from scipy import ndimage

from ...dsp.masks import softmask
from ...dsp.stft import Stft

RATE = 44100  # Every mix is resampled to this rate, so that the network always sees the same bins.
FIT, SUSTAINED, PERCUSSIVE, REMAINDER = COMPONENTS = range(4)

_LONG_STFT = Stft(16384)  # 372 ms
_SHORT_STFT = Stft(2048)  # 46 ms
# A bin is compared with its neighbours over this many frames, and over this many bins.
_LONG_EXTENT = 7, 25
_SHORT_EXTENT = 13, 5
_SUSTAINED_MARGIN = 2  # Sound counts as half sustained where its horizontal power is this many times its vertical.


def split_components(mix: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """Return the components (components, samples) of one axis of a mix, given its harmonic `fit`."""
    residual = (mix - fit)[None]

    spectra = _LONG_STFT.forward(residual)
    horizontal, vertical = _ridge_powers(spectra, *_LONG_EXTENT)
    sustained = _LONG_STFT.inverse(spectra * softmask(horizontal, _SUSTAINED_MARGIN * vertical), len(mix))
    residual = residual - sustained

    spectra = _SHORT_STFT.forward(residual)
    horizontal, vertical = _ridge_powers(spectra, *_SHORT_EXTENT)
    percussive = _SHORT_STFT.inverse(spectra * softmask(vertical, horizontal), len(mix))
    return np.concatenate([fit[None], sustained, percussive, residual - percussive])


def _ridge_powers(spectra: np.ndarray, frames: int, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the typical power around each bin along time (horizontal), and along frequency (vertical).

    The mean is taken of the magnitudes' square roots. Like a median, it is little raised by a ridge that crosses it.
    """
    roots = np.sqrt(np.abs(spectra))
    horizontal = ndimage.uniform_filter1d(roots, frames, axis=1)
    vertical = ndimage.uniform_filter1d(roots, bins, axis=2)
    return np.square(horizontal * horizontal), np.square(vertical * vertical)
