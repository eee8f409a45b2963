"""Whether a track is a true sinusoid: it must stand out of the noise, and go on doing so.

Each frame shows the ratio of the track to the noise in two ways. One is its height over the valleys on both sides. The
other holds where partials crowd: a sinusoid that rings or decays has X[t]^2 = X[t - 1] X[t + 1] in its bin, and noise
does not. A frame's evidence is the better ratio in dB, less what noise reaches by chance. It is summed along the track,
as in Page's CUSUM test, and the best stretch is judged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.decimation import halved
from ..dsp.stft import Stft, size_near, summed_power
from ..model.breakpoints import Breakpoints
from ..runtime.jit import inlined, leaf

_NEAREST_BIN, _FARTHEST_BIN = 2, 7  # from a peak, between which a valley is sought; Hann's main lobe ends at 2
_UNSTEADINESS_OF_NOISE = 3.0  # over its power; with this, both ratios reach about the same by chance
_CHANCE_DB = 13.0  # that a track through noise stays under
_CLEAR_DB = 26.0  # over which a frame gives no more evidence, so that one frame never decides
_OWN_POWER = 2.0  # times the track's own power: the most of a bin that counts, or a neighbour's peak would
_MAX_WINDOW = 2048  # samples; a longer window works at a lower rate, since only low partials hold still for so long
_OVERHANG_FRAMES = 2  # by which a track is kept beyond its best stretch

SURE_DB = 36.0  # of evidence, which noise gives less than once in ten minutes
LIKELY_DB = 10.0  # which it gives to one track in fifteen


class Evidence(NamedTuple):
    """The best stretch of each track in each window. The arrays are (windows, tracks)."""

    db: np.ndarray
    starts: np.ndarray  # seconds
    ends: np.ndarray

    def rows(self, points: Breakpoints, needed_db: np.ndarray | float) -> np.ndarray:
        """Flag the breakpoints over which each track has the evidence that is needed of it."""
        enough, owners = self.db > needed_db, points.owners()
        starts, ends = self.starts.min(0, where=enough, initial=np.inf), self.ends.max(0, where=enough, initial=-np.inf)
        return (points.times >= starts[owners]) & (points.times <= ends[owners])


def evidence_of(points: Breakpoints, rows: np.ndarray, rate: int, windows: Sequence[float]) -> Evidence:
    """Weigh some tracks against the sound `rows`, in a window of each of these seconds, the shortest first."""
    powers, low_rate = points.powers(), float(rate)
    found = np.empty((len(windows), len(points.offsets) - 1, 3))
    for seconds, stretches in zip(windows, found, strict=True):
        while size_near(seconds, low_rate) > _MAX_WINDOW:
            rows, low_rate = halved(rows), low_rate / 2
        stft = Stft(size_near(seconds, low_rate), overlap=2)
        spectra, scale = stft.forward(rows), stft.taper.sum() ** 2 / 4
        frames, bins = points.times * (low_rate / stft.hop), points.frequencies.astype(float) * (stft.size / low_rate)
        _best_stretches(points.offsets, frames, bins, scale * powers, spectra, summed_power(spectra), stretches)
        stretches[:, 1:] = (stretches[:, 1:] + (-_OVERHANG_FRAMES, _OVERHANG_FRAMES)) * stft.hop / low_rate
    return Evidence(*found.transpose(2, 0, 1))


@inlined
def _valley(spectrum: np.ndarray, peak: int, side: int) -> float:
    """Return the mean of the two lowest powers on one side of a peak. The spectrum is mirrored at its ends."""
    lowest, second, top = np.inf, np.inf, len(spectrum) - 1
    for distance in range(_NEAREST_BIN, _FARTHEST_BIN + 1):
        power = spectrum[abs(top - abs(top - abs(peak + side * distance)))]
        lowest, second = min(lowest, power), min(second, max(lowest, power))
    return (lowest + second) / 2


@inlined
def _unsteadiness(spectra: np.ndarray, frame: int, peak: int) -> float:
    """Return |X[t]^2 - X[t - 1] X[t + 1]|^2 / |X[t]|^2 over the channels, which is a multiple of the noise's power."""
    if not 0 < frame < spectra.shape[1] - 1 or not 1 < peak < spectra.shape[2] - 2:  # at 0 Hz the phase cannot turn
        return np.inf
    summed = 0.0
    for c in range(len(spectra)):
        now = np.complex128(spectra[c, frame, peak])
        error = now * now - np.complex128(spectra[c, frame - 1, peak]) * spectra[c, frame + 1, peak]
        summed += (error.real**2 + error.imag**2) / (now.real**2 + now.imag**2 + 1e-300)
    return summed


@leaf
def _best_stretches(
    offsets: np.ndarray,
    frames: np.ndarray,
    bins: np.ndarray,
    powers: np.ndarray,
    spectra: np.ndarray,
    spectrogram: np.ndarray,
    stretches: np.ndarray,
) -> None:
    """Fill each track's row of `stretches` with its most evidence, and the first and last frame that give it."""
    for track in range(len(stretches)):
        row, last_row = offsets[track], offsets[track + 1] - 1
        first = max(int(np.ceil(frames[row])), 0)
        evidence, best = 0.0, stretches[track]
        best[0] = best[1] = best[2] = 0.0
        for frame in range(first, min(int(frames[last_row]) + 1, len(spectrogram))):
            while row < last_row and frames[row] + frames[row + 1] < 2 * frame:
                row += 1
            spectrum = spectrogram[frame]
            peak = int(bins[row] + 0.5)
            if peak >= len(spectrum):
                break
            valleys = max(_valley(spectrum, peak, -1), _valley(spectrum, peak, 1))
            noise = min(valleys, _unsteadiness(spectra, frame, peak) / _UNSTEADINESS_OF_NOISE) + 1e-60
            ratio_db = 10 * np.log10(min(spectrum[peak], _OWN_POWER * powers[row]) / noise + 1)
            evidence += min(ratio_db, _CLEAR_DB) - _CHANCE_DB
            if evidence <= 0:
                evidence, first = 0.0, frame + 1
            elif evidence > best[0]:
                best[0], best[1], best[2] = evidence, first, frame
