"""A multi-resolution STFT chooses its window length for each frequency and each frame. This module also inverts it.

Analysis: each frame is transformed with windows of 23 to 186 ms that share one centre. The spectra are blended, and the
window whose spectrum is locally the sparsest gets the most weight (see sparsity.py).

Synthesis: near its centre, a blended frame still holds the waveform. So a short synthesis window takes that part from
each frame for overlap-add.

The spectrum is split into three bands. The longer windows are used only in the lower bands, which are analysed at
reduced sample rates. A blended frame holds the bins of all bands end to end. Neighbouring bands overlap at their
crossover, so some frequencies occur twice; the "distinct bins" are those that remain when each frequency is counted
once.

Compare Ottosen and Dörfler, "A Phase Vocoder based on Nonstationary Gabor Frames".
"""

from typing import NamedTuple

import numpy as np

from ..dsp.decimation import PASSBAND, REACH, halve_rate
from ..dsp.fades import raised_cosine
from ..dsp.stft import fast_size, overlap_add, short_time_spectra
from ..runtime.jit import F32, U64, kernel
from ..runtime.recording import Recording
from .phase_propagation import Rotations
from .sparsity import MARGIN_FRAMES, blend, window_weights

# The base hop is about this long. It sets the window lengths, and it is the synthesis hop unless the sound is sped up.
_BASE_HOP_SECONDS = 0.0058
# The synthesis window and the shortest analysis window are this many base hops long. Each further window is twice as
# long as the one before.
_SHORTEST_WINDOW_HOPS = 4
# When a sound is sped up, the synthesis hop is halved until the analysis frames lie at most this many base hops apart.
# The shortest windows then overlap by half, so no sound is skipped.
_MAX_ANALYSIS_HOPS = 2
# A hop is a multiple of at least this many samples, so that window lengths suit the vector lanes of dsp/fft.py.
_MIN_HOP_MULTIPLE = 8
# The analysis windows are this power of the sine window. Side lobes must stay under faint partials between loud ones.
_WINDOW_EXPONENT = 3
# These give the lower edge of each band, and the number of window lengths that it uses.
_BAND_BOTTOMS_HZ = (0.0, 1400.0, 4000.0)
_BAND_WINDOW_COUNTS = (4, 3, 2)
# One band fades into the next over this width.
_CROSSOVER_HZ = 300.0
# Each halving of the sample rate has a low-pass filter, which reads some samples on each side. Counted at a band's own
# rate, all of that band's filters together read fewer than this many.
_DECIMATION_CONTEXT_SAMPLES = 2 * REACH
# The magnitudes of each window, shortest first, are multiplied by this before their sparsity is compared. In noise all
# windows tie, and then the short ones should win, because they smear less.
WINDOW_PENALTIES = (1.0, 1.0, 1.12, 1.3)


class _Band(NamedTuple):
    """One frequency band, with its windows at its own sample rate."""

    halvings: int  # how many times the sample rate is halved for this band
    analysis_windows: np.ndarray  # (windows, FFT size), scaled so that overlap-add restores the sound
    synthesis_window: np.ndarray
    fft_bins: slice  # the bins of its FFT that lie within the band
    crossover_gains: np.ndarray  # one gain for each of `fft_bins`
    frame_bins: slice  # where `fft_bins` lie in a blended frame


class Frames(NamedTuple):
    """Consecutive blended frames."""

    spectra: np.ndarray  # complex (frames, channels, bins of all bands)
    levels: np.ndarray  # (frames, bins): magnitudes over all channels, scaled to a sinusoid's amplitude


class AdaptiveStft:
    """The analysis and synthesis filter bank of the phase vocoder.

    Args:
        rate: The sample rate, in Hz.
        max_speed: The largest factor by which the sound is sped up anywhere.

    Attributes:
        hop: The samples between synthesis frames.
        synthesis_length: The length of the synthesis window, in samples.
        centre_multiple: Analysis frames must be centred on multiples of this, where every band's rate has a sample.
        hz: The frequency of each bin of a blended frame.
        distinct_bins: The indices of the distinct bins, by rising frequency.
    """

    def __init__(self, rate: int, max_speed: float) -> None:
        bottoms = [hz for hz in _BAND_BOTTOMS_HZ if hz == 0 or hz + _CROSSOVER_HZ < PASSBAND * rate]
        tops = [*bottoms[1:], np.inf]
        band_halvings = [_max_halvings(rate, top + _CROSSOVER_HZ) for top in tops]
        self.centre_multiple = 1 << band_halvings[0]

        hop_multiple = max(self.centre_multiple, _MIN_HOP_MULTIPLE)
        base_hop = hop_multiple * fast_size(max(round(_BASE_HOP_SECONDS * rate / hop_multiple), 1))
        self.synthesis_length = _SHORTEST_WINDOW_HOPS * base_hop
        self.hop = base_hop
        while self.hop * max_speed > _MAX_ANALYSIS_HOPS * base_hop and self.hop % (2 * hop_multiple) == 0:
            self.hop //= 2

        self._bands: list[_Band] = []
        self.hz = np.empty(0)
        # This becomes the number of samples that a frame needs on each side, for its windows and for decimation.
        self._context = 0
        is_distinct = []
        for bottom, top, halvings, count in zip(bottoms, tops, band_halvings, _BAND_WINDOW_COUNTS, strict=False):
            analysis, synthesis = _make_windows(self.synthesis_length >> halvings, count, self.hop / 2**halvings)
            fft_size = analysis.shape[1]
            fft_hz = np.fft.rfftfreq(fft_size, 2**halvings / rate)
            gains = (_crossover_gains(fft_hz, bottom) if bottom else 1) * (1 - _crossover_gains(fft_hz, top))
            passed = np.flatnonzero(gains)
            fft_bins = slice(passed[0], passed[-1] + 1)
            band_hz = fft_hz[fft_bins]
            frame_bins = slice(len(self.hz), len(self.hz) + len(band_hz))
            self._bands.append(
                _Band(halvings, analysis, synthesis, fft_bins, gains[fft_bins].astype(np.float32), frame_bins)
            )
            self.hz = np.concatenate([self.hz, band_hz])
            is_distinct.append((band_hz >= bottom) & (band_hz < top))
            self._context = max(self._context, (fft_size // 2 + _DECIMATION_CONTEXT_SAMPLES) << halvings)

        self.distinct_bins = np.flatnonzero(np.concatenate(is_distinct))
        positions = np.interp(self.hz, self.hz[self.distinct_bins], np.arange(len(self.distinct_bins)))
        self._nearest_distinct = np.rint(positions).astype(np.int64)

    def analyze(self, recording: Recording, centres: np.ndarray) -> Frames:
        """Return the blended frames at the `centres`, which are in samples.

        The first and last MARGIN_FRAMES centres only serve to judge sparsity, and give no frames.
        """
        context_multiples = (self._context + self.centre_multiple - 1) // self.centre_multiple
        origin = int(centres.min()) - context_multiples * self.centre_multiple
        # Item n is the signal after its sample rate has been halved n times.
        decimated = [recording.read_planar(origin, int(centres.max()) + self._context + self.centre_multiple)]
        count, bins = len(centres) - 2 * MARGIN_FRAMES, len(self.hz)
        frames = Frames(np.empty((count, recording.channels, bins), np.complex64), np.empty((count, bins), np.float32))
        for band in reversed(self._bands):
            while len(decimated) <= band.halvings:
                decimated.append(halve_rate(decimated[-1]))
            windows = band.analysis_windows
            starts = ((centres - origin) >> band.halvings) - windows.shape[1] // 2
            spectra = short_time_spectra(decimated[band.halvings], starts, windows)
            first_bin, bin_count = band.fft_bins.start, len(band.crossover_gains)
            noise_gains, tone_gains = np.sum(windows**2, axis=1), windows.sum(axis=1) / 2
            # The windows are compared by power * penalty^2 / noise gain. The noise gain puts them on one scale, and
            # the penalty is squared because it is a factor on magnitude.
            power_divisors = noise_gains / F32(WINDOW_PENALTIES[: len(windows)]) ** 2
            weights = window_weights(spectra, first_bin, bin_count, power_divisors)
            blend(
                spectra, first_bin, bin_count, weights, tone_gains, band.frame_bins.start, frames.spectra, frames.levels
            )
        return frames

    def synthesize(self, spectra: np.ndarray, rotations: Rotations) -> np.ndarray:
        """Rotate the phases of blended `spectra`, and overlap-add them one hop apart.

        The result is (channels, samples). It starts half a synthesis window before the centre of the first frame.
        """
        count, channels = spectra.shape[:2]
        length = self.synthesis_length
        full_rate_sounds = []
        upsampled_spectra = np.zeros((channels, count, length // 2 + 1), np.complex64)
        for band in self._bands:
            fft_size = band.analysis_windows.shape[1]
            rotated = np.empty((channels, count, fft_size // 2 + 1), np.complex64)
            rotated[..., : band.fft_bins.start] = rotated[..., band.fft_bins.stop :] = 0
            _rotate_band(
                spectra,
                band.frame_bins.start,
                rotations.factors,
                rotations.seed_of_bin,
                self._nearest_distinct,
                band.crossover_gains,
                band.fft_bins.start,
                rotated,
            )
            if band.halvings:
                short_spectra = _synthesis_spectra(rotated, band)
                upsampled_spectra[..., : short_spectra.shape[2]] += short_spectra
            else:
                full_rate_sounds.append(overlap_add(rotated, fft_size, band.synthesis_window, self.hop))
        lower_bands = overlap_add(upsampled_spectra, length, np.ones(length, np.float32), self.hop)
        return sum(full_rate_sounds, lower_bands)


def _max_halvings(rate: int, highest_hz: float) -> int:
    """Return how many times a sample rate can be halved, if `highest_hz` must stay within the decimator's passband."""
    max_decimation_factor = max(PASSBAND * rate / highest_hz, 1)
    return int(np.log2(max_decimation_factor))


def _synthesis_spectra(spectra: np.ndarray, band: _Band) -> np.ndarray:
    """Return the spectrum of each frame of a decimated band, after the short synthesis window is applied to it.

    Padding these spectra with zeros brings the frames back to the full sample rate.
    """
    fft_size, length = band.analysis_windows.shape[1], len(band.synthesis_window)
    upsampling_gain = 2**band.halvings
    # With a hop of one whole window, overlap-add lays the windowed frames end to end.
    end_to_end = overlap_add(spectra, fft_size, band.synthesis_window * upsampling_gain, length)
    return short_time_spectra(end_to_end, slice(None, None, length), np.ones(length, np.float32))


def _crossover_gains(hz: np.ndarray, edge_hz: float) -> np.ndarray:
    """Return gains that rise from 0 to 1 across the crossover that is centred on `edge_hz`."""
    return raised_cosine(0.5 + (hz - edge_hz) / _CROSSOVER_HZ)


def _make_windows(shortest: int, count: int, hop: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` analysis windows, padded to the length of the longest, and a Hann synthesis window.

    The first analysis window and the synthesis window are `shortest` samples long.
    """
    lengths = shortest << np.arange(count)
    size = shortest << (count - 1)
    offsets = np.arange(size) - size // 2
    analysis = np.cos(np.pi * np.clip(offsets / lengths[:, None], -0.5, 0.5)) ** _WINDOW_EXPONENT
    middle = slice((size - shortest) // 2, (size + shortest) // 2)
    synthesis = np.cos(np.pi * offsets[middle] / shortest) ** 2
    # Scale each analysis window so that its products with the synthesis window, a hop apart, add up to 1.
    analysis *= hop / (analysis[:, middle] @ synthesis)[:, None]
    # The cosine is not exactly zero at its ends, so the padding must be cleared.
    return np.where(analysis > 1e-20, analysis, 0).astype(np.float32), synthesis.astype(np.float32)


@kernel
def _rotate_band(
    spectra: np.ndarray,
    first_frame_bin: int,
    factors: np.ndarray,
    seed_of_bin: np.ndarray,
    nearest_distinct: np.ndarray,
    crossover_gains: np.ndarray,
    first_fft_bin: int,
    out: np.ndarray,
) -> None:
    """Copy one band of the blended `spectra` to `out` (channels, frames, FFT bins), rotated and with its crossovers.

    Each bin is multiplied by the factor of the region in which its nearest distinct bin lies. `factors` and
    `seed_of_bin` are the fields of `Rotations`.
    """
    nearest = nearest_distinct[first_frame_bin:]
    for f in range(len(spectra)):
        for c in range(len(out)):
            source, target = spectra[f, c, first_frame_bin:], out[c, f, first_fft_bin:]
            seed_factors = factors[f, c]
            for k in range(len(crossover_gains)):
                seed = seed_of_bin[f, U64(nearest[k])]
                value = source[k] * seed_factors[seed]
                target[k] = complex(crossover_gains[k] * value.real, crossover_gains[k] * value.imag)
