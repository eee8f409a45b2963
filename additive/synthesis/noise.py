"""Playing the noise part: white noise, shaped in each band and frame to the power that the model gives.

Noise that has the right power only on average sounds rough, since its own chance swings add to those that were
measured. So it is transformed and scaled again a few times, until each band meets its power.

After Goodwin, "Residual modeling in music analysis-synthesis" (1996).
"""

import numpy as np

from ..dsp.erb import first_bins
from ..dsp.stft import Stft, size_near
from ..model.noise_bands import NoiseBands, bands_at, nearest_coherence_frames, powers_at

_FRAME_SECONDS = 0.023  # short enough for a consonant
_BAND_ERBS = 0.5
# The noise is scaled this many times. Twice as many gain only 0.02 on the listening score of docs/benchmarks.md, which
# runs from 1 to 5.
_ROUNDS = 5
_MOMENTUM = 0.9  # the share of its last change that a round adds again, as in the fast Griffin-Lim algorithm
_CHUNK = 1 << 14  # samples of white noise from one seed, so that any stretch can be made alone


class NoiseGrid:
    """The frames and auditory bands in which noise at `rate` Hz is measured and played."""

    def __init__(self, rate: int) -> None:
        self.stft = Stft(size_near(_FRAME_SECONDS, rate), overlap=2, window_exponent=1)  # a sine window
        self.first_bins = first_bins(self.stft.size, rate, _BAND_ERBS)
        self.widths = np.diff(self.first_bins, append=self.stft.size // 2 + 1)  # in bins
        self.edges = np.append(np.maximum(self.first_bins - 0.5, 0), self.stft.size / 2) * rate / self.stft.size

    def band_powers(self, powers: np.ndarray) -> np.ndarray:
        """Turn the powers of bins, on the last axis, into the mean square that each band holds."""
        return np.add.reduceat(powers, self.first_bins, axis=-1) / (self.stft.size / 2)


def synthesize_noise(noise: NoiseBands, rate: int, start: int, stop: int, seed: int) -> np.ndarray:
    """Return samples `start` to `stop` as (channels, samples). They do not depend on where the stretch is cut."""
    grid = NoiseGrid(rate)
    stft, hop = grid.stft, grid.stft.hop
    margin = _ROUNDS + 1  # frames: each round carries the effect of an edge one further
    last_frame = stop // hop + 1  # the last that overlaps the wanted samples
    frames = np.arange(start // hop - margin, last_frame + margin + 1)
    origin, length, times = int(frames[0]) * hop, (len(frames) - 1) * hop, frames * hop / rate
    wanted = powers_at(noise, times, grid.edges).transpose(1, 0, 2).astype(np.float32)
    sound = scaled = _white_noise(len(wanted), origin, origin + length, seed)
    for round_number in range(_ROUNDS):
        spectra = stft.forward(sound)
        if round_number == 0 and len(spectra) > 1:
            _make_coherent(spectra, noise, times, stft.frequencies(rate))
        gains = np.sqrt(wanted) / (np.sqrt(grid.band_powers(np.abs(spectra) ** 2)) + np.float32(1e-20))
        previous = scaled
        scaled = stft.inverse(spectra * np.repeat(gains, grid.widths, axis=2), length)
        # The first round's change is the whole shaping of white noise, and the last round must end on the target.
        overshoots = 0 < round_number < _ROUNDS - 1
        sound = scaled + _MOMENTUM * (scaled - previous) if overshoots else scaled
    return sound[:, start - origin : stop - origin]


def _white_noise(channels: int, start: int, stop: int, seed: int) -> np.ndarray:
    """Return samples `start` to `stop` of the one endless white noise that a seed stands for."""
    chunks = range(start // _CHUNK, stop // _CHUNK + 1)
    generators = (np.random.default_rng([seed, chunk % (1 << 32)]) for chunk in chunks)
    white = np.hstack([generator.standard_normal((channels, _CHUNK), np.float32) for generator in generators])
    return white[:, start % _CHUNK :][:, : stop - start]


def _make_coherent(spectra: np.ndarray, noise: NoiseBands, times: np.ndarray, hz: np.ndarray) -> None:
    """Mix independent channels (channels, frames, bins) by the square root of each band's coherence matrix."""
    indices, bands = nearest_coherence_frames(noise, times), bands_at(noise, hz)
    for index in np.unique(indices):
        values, vectors = np.linalg.eigh(noise.coherences[index].astype(complex))
        # For each band, the root is V sqrt(values) V^H. `vectors` is (bands, channels, channels).
        roots = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.conj().transpose(0, 2, 1)
        frames = slice(*np.searchsorted(indices, (index, index + 1)))
        spectra[:, frames] = np.einsum("kcd,dfk->cfk", roots.astype(np.complex64)[bands], spectra[:, frames])
