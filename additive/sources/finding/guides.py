"""The alignment of a guide, which is a rough stem from another separator, to the mix in rate, delay, channels and gain.

All measurements use the stem's loudest excerpts.

- The delay is the peak of the cross-correlation with the phase transform (GCC-PHAT).
- The gain comes from the ratios mix / guide in the bins of the STFT, weighted by the guide's power. It is their mode.
  If the guide was made by a mask, the ratios are nearly real and are never below the gain, so a low quantile is used.
- A guide counts as made by a mask if it has the mix's phase, and correlates with the remainder of the mix.

The delay is found after Knapp and Carter, "The generalized correlation method for estimation of time delay" (1976).
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...dsp.resampling import Resampled
from ...dsp.stft import Stft, size_near
from ...errors import InputError
from ...runtime.blocks import spans
from ...runtime.recording import Recording, Rendered

_TINY = 1e-300  # This keeps divisions and logarithms finite in silence.

# The lengths of a stem and of the mix may differ by the larger of these two.
_LENGTH_TOLERANCE_SECONDS = 1.0
_RELATIVE_LENGTH_TOLERANCE = 0.05

_EXCERPT_SECONDS = 3
_EXCERPT_COUNT = 4
_WINDOW_SECONDS = 0.046  # This is near the STFT window of the usual separators.

# These two are ratios of a stem's energy to the mix's.
_SILENT_ENERGY_RATIO = 1e-5  # A quieter stem holds only its separator's noise, and is not aligned.
_FAINT_ENERGY_RATIO = 1e-3  # A quieter stem need not match the mix: it is that of an instrument which does not play.

# A stem matches the mix if it passes one of these two.
_MIN_PEAK_TO_RMS = 8.0  # This is for the peak of the cross-correlation. Unrelated sounds reach about 5.
_MIN_PHASE_AGREEMENT = 0.6  # This is a mean cosine of the phase difference. It serves steady tones, which give no peak.

_MAX_DELAY_SECONDS = 0.5  # Codecs add less than a tenth of this.
_EMPTY_BAND_RATIO = 1e-4  # Under this fraction of the mean cross-spectrum, a band counts as emptied by a codec.

_MIN_BIN_POWER_RATIO = 1e-4  # A bin counts toward the gain if it has this fraction of the guide's highest power.
_GAIN_TOLERANCE_DB = 0.7  # A smaller gain is within the error of measuring it, and is not applied.
_SPREAD_QUANTILE = 0.75  # The spread of the ratios is this quantile of their absolute deviations.
_MASK_SPREAD_RATIO = 2.0  # A mask's ratios spread this many times more in their real parts than in their imaginary.
_MASK_GAIN_QUANTILE = 0.1  # This fraction of a guide's power is taken to lie where its mask was at its maximum.
# A gain between 1 and this is not applied, since it may only mean that the mask never reached 1.
_MAX_IGNORED_MASK_GAIN = 1.25
_MEAN_SHIFT_BANDWIDTHS = (0.3, 0.2, 0.1, 0.05, 0.05)  # These are fractions of the gain, one for each iteration.
_MAX_KERNEL_EXPONENT = 200  # This keeps the mean shift's weights from all underflowing to zero.

# A guide counts as masked if its correlation with the remainder of the mix is high enough, and its quadrature ratio is
# low enough; see `_is_masked`.
_MIN_MASK_CORRELATION = 0.03
_MAX_QUADRATURE_RATIO = 0.16
# An unmasked guide into which the backing leaks also correlates strongly with the remainder, but it follows the mix's
# phase less closely than a masked one. So from this correlation up, a stricter limit on the ratio tells the two apart.
_HIGH_CORRELATION = 0.2
_MAX_QUADRATURE_RATIO_AT_HIGH_CORRELATION = 0.04


class _Delay(NamedTuple):
    samples: int  # The stem is this much later than the mix.
    peak_to_rms: float  # This says how clearly the cross-correlation peaks there.


class Guide(Recording):
    """A stem that is aligned to the `mix`, so that it can be subtracted from it.

    Attributes:
        is_masked: Whether the stem was made by masking the mix's STFT. The post-filter can improve such a stem.
    """

    def __init__(self, stem: Recording, mix: Recording) -> None:
        _check_length(stem, mix)
        self.rate, self.length, self.channels, self.layout = mix.rate, mix.length, mix.channels, mix.layout
        # The stem is used with no delay and no gain unless `_align` finds that it matches the mix.
        self._stem = Resampled(stem, mix.rate)
        self._gains = np.ones(mix.channels)
        self.is_masked = False
        self._align(stem, mix)

    def _align(self, stem: Recording, mix: Recording) -> None:
        """Measure the stem's delay and gains, and apply them. Raise `InputError` if a loud stem does not match."""
        excerpts = spans(stem.length, _EXCERPT_SECONDS * stem.rate)
        energies = [_energy(stem, excerpt) for excerpt in excerpts]
        loudest = [excerpts[index] for index in np.argsort(energies)[::-1][:_EXCERPT_COUNT]]
        mix_at_stem_rate = Resampled(mix, stem.rate)
        mix_energy = _energy(mix_at_stem_rate, loudest[0])
        if max(energies) <= _SILENT_ENERGY_RATIO * mix_energy:
            return

        delay = _estimate_delay(stem, mix_at_stem_rate, loudest)
        undelayed = Resampled(_advance(stem, delay.samples), mix.rate)
        unit_gains = np.ones(mix.channels)
        with_mix_channels = Rendered(mix, lambda start, stop: _match_channels(undelayed.read(start, stop), unit_gains))
        rate_ratio = mix.rate / stem.rate
        mix_excerpts = [(int(start * rate_ratio), int(stop * rate_ratio)) for start, stop in loudest]
        guide_spectra = _excerpt_spectra(with_mix_channels, mix_excerpts)
        mix_spectra = _excerpt_spectra(mix, mix_excerpts)
        gains = _estimate_channel_gains(guide_spectra, mix_spectra, stem.channels == mix.channels)
        guide_spectra *= gains[:, None, None]

        is_unrelated = (
            delay.peak_to_rms < _MIN_PEAK_TO_RMS and _phase_agreement(guide_spectra, mix_spectra) < _MIN_PHASE_AGREEMENT
        )
        if not is_unrelated:
            self._stem, self._gains = undelayed, gains
            self.is_masked = _is_masked(guide_spectra, mix_spectra)
        elif max(energies) > _FAINT_ENERGY_RATIO * mix_energy:
            raise InputError("does not seem to be a stem of this recording")

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        return _match_channels(self._stem.read(start, stop), self._gains)


def _check_length(stem: Recording, mix: Recording) -> None:
    stem_seconds, mix_seconds = stem.length / stem.rate, mix.length / mix.rate
    if abs(stem_seconds - mix_seconds) > max(_LENGTH_TOLERANCE_SECONDS, _RELATIVE_LENGTH_TOLERANCE * mix_seconds):
        raise InputError(
            f"lasts {stem_seconds:.1f} s but the recording {mix_seconds:.1f} s; give a stem of this recording"
        )


def _energy(sound: Recording, excerpt: tuple[int, int]) -> float:
    return np.square(sound.read(*excerpt), dtype=float).sum()


def _advance(sound: Recording, samples: int) -> Recording:
    """Return the sound, earlier by this many samples."""
    return Rendered(sound, lambda start, stop: sound.read(start + samples, stop + samples), sound.length - samples)


def _match_channels(samples: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Apply a gain to each channel. Samples with another number of channels are first mixed down to mono."""
    if samples.shape[1] != len(gains):
        samples = samples.mean(axis=1, keepdims=True)
    return samples * gains


def _excerpt_spectra(sound: Recording, excerpts: list[tuple[int, int]]) -> np.ndarray:
    """Return the STFTs of the excerpts, one after the other, as (channels, STFT frames, bins)."""
    stft = Stft(size_near(_WINDOW_SECONDS, sound.rate), overlap=2)
    spectra = [stft.forward(sound.read_planar(start, stop)) for start, stop in excerpts]
    return np.concatenate(spectra, axis=1).astype(complex)


def _estimate_delay(stem: Recording, mix: Recording, excerpts: list[tuple[int, int]]) -> _Delay:
    """Return the stem's delay by GCC-PHAT over these excerpts. The `mix` must have the stem's sample rate."""
    max_lag = round(_MAX_DELAY_SECONDS * stem.rate)
    size = scipy.fft.next_fast_len(_EXCERPT_SECONDS * stem.rate + 2 * max_lag, real=True)
    cross_spectrum = np.zeros(size // 2 + 1, complex)
    for start, stop in excerpts:
        stem_samples = stem.read(start, stop)
        mix_samples = mix.read(start - max_lag, stop + max_lag)
        if stem.channels != mix.channels:
            stem_samples = stem_samples.mean(axis=1, keepdims=True)
            mix_samples = mix_samples.mean(axis=1, keepdims=True)
        products = scipy.fft.rfft(mix_samples, size, axis=0) * scipy.fft.rfft(stem_samples, size, axis=0).conj()
        cross_spectrum += products.sum(axis=1)
    # Whitening sharpens the peak. The floor keeps it from raising the noise in bands that a codec has emptied.
    magnitudes = np.abs(cross_spectrum)
    whitened = cross_spectrum / (magnitudes + _EMPTY_BAND_RATIO * magnitudes.mean() + _TINY)
    correlation = np.abs(scipy.fft.irfft(whitened, size)[: 2 * max_lag + 1])
    rms = np.sqrt(np.mean(correlation**2))
    return _Delay(max_lag - int(correlation.argmax()), float(correlation.max() / (rms + _TINY)))


def _estimate_channel_gains(guide: np.ndarray, mix: np.ndarray, same_channels: bool) -> np.ndarray:
    """Return the gain that each channel of the guide has in the mix, from spectra (channels, STFT frames, bins)."""
    panning = np.ones(len(mix))
    if not same_channels:
        # The guide is mono, and its panning is its correlation with each channel. The mix is projected onto that
        # direction, so that one signal is compared with one.
        panning = np.einsum("ctf,ctf->c", mix, guide.conj()).real
        panning /= np.abs(panning).max() + _TINY
        guide = guide[0]
        mix = np.einsum("c,ctf->tf", panning, mix) / (panning @ panning + _TINY)
    powers = np.abs(guide) ** 2
    is_counted = powers > _MIN_BIN_POWER_RATIO * powers.max()
    if not is_counted.any():
        return panning
    gain = _estimate_gain(mix[is_counted] / guide[is_counted], powers[is_counted], same_channels)
    if same_channels and abs(20 * np.log10(abs(gain) + _TINY)) < _GAIN_TOLERANCE_DB:
        gain = np.sign(gain)
    return panning * gain


def _estimate_gain(ratios: np.ndarray, weights: np.ndarray, same_channels: bool) -> float:
    """Return the real gain, which may be negative, that these weighted complex ratios of mix to guide point to."""

    def quantile(values: np.ndarray, fraction: float) -> float:
        return float(np.quantile(values, fraction, weights=weights, method="inverted_cdf"))

    median = quantile(ratios.real, 0.5)
    real_spread = quantile(np.abs(ratios.real - median), _SPREAD_QUANTILE)
    imaginary_spread = quantile(np.abs(ratios.imag), _SPREAD_QUANTILE)
    if real_spread > _MASK_SPREAD_RATIO * imaginary_spread:
        gain = np.sign(median) * quantile(np.abs(ratios), _MASK_GAIN_QUANTILE)
        return 1.0 if same_channels and 1 < gain < _MAX_IGNORED_MASK_GAIN else gain
    if median == 0:
        return median
    # The mode is found by mean shift from the median, with a Gaussian kernel that narrows.
    mode = median
    for bandwidth in _MEAN_SHIFT_BANDWIDTHS:
        exponents = np.minimum(np.abs(ratios / mode - 1) ** 2 / bandwidth**2, _MAX_KERNEL_EXPONENT)
        mode = float(np.average(ratios.real, weights=weights * np.exp(-exponents)))
    return mode


def _phase_agreement(guide: np.ndarray, mix: np.ndarray) -> float:
    """Return the mean cosine of the phase difference between two spectra, weighted by the product of their sizes."""
    return np.vdot(guide, mix).real / (np.vdot(np.abs(guide), np.abs(mix)) + _TINY)


def _is_masked(guide: np.ndarray, mix: np.ndarray) -> bool:
    """Return whether the guide's spectra G look like the mix's, X, times a real mask m.

    If G = m X, its inner product with the remainder X - G is the sum of m (1 - m) |X|^2, which is positive, whereas a
    true stem is uncorrelated with the other sources. Also, G then has no part in quadrature to X. The *quadrature
    ratio* is the energy of that part, Im(X conj(G)) / |X|, over the inner product.
    """
    remainder = mix - guide
    products = remainder * guide.conj()  # These have the same imaginary parts as X conj(G).
    inner_product = products.real.sum()
    correlation = inner_product / (np.linalg.norm(remainder) * np.linalg.norm(guide) + _TINY)
    quadrature_energy = np.sum((products.imag / (np.abs(mix) + _TINY**0.5)) ** 2)
    max_ratio = _MAX_QUADRATURE_RATIO if correlation < _HIGH_CORRELATION else _MAX_QUADRATURE_RATIO_AT_HIGH_CORRELATION
    return bool(correlation > _MIN_MASK_CORRELATION and quadrature_energy < max_ratio * inner_product)
