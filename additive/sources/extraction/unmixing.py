"""The joint fit of all notes' harmonics to one block of a mix, at `WORK_RATE`.

The model of the mix is

    x = H a + noise.

H synthesises the harmonics along their notes' pitch curves, and a holds their complex amplitudes. Each harmonic has an
expected power p (see `levels.py`), of which the fraction d is *diffuse*, with a random phase. The remainder is
*coherent*: its amplitude is a Gaussian process along the note, with the covariance

    K(t, u) = (1 - d) * sqrt(p(t) p(u)) / 2 * exp(-|t - u| / coherence time).

The noise is Gaussian. Its covariance N is diagonal in the STFT, and holds the diffuse parts, the reverberation and the
background (see `spectra.py`). The most probable (MAP) amplitudes are then

    a = K H' C^-1 x,    where C = H K H' + N is the covariance of the mix, and H' is the adjoint of H.

`solver.py` computes them. Where two harmonics coincide, their different drift and vibrato tell them apart; failing
that, their sources' timbres do. The pitches, powers and background are then estimated again, and the fit is repeated.
Finally, soft masks share out the residual x - H a among the stems and the background.

After Li, Woodruff and Wang, "Monaural musical sound separation based on pitch and common amplitude modulation" (2009).
"""

import numpy as np

from ...dsp.masks import softmask
from ...dsp.stft import Stft
from ...model.note import FRAME_SECONDS
from ...pitch.grid import HIGHEST_HZ, LOWEST_HZ, WORK_RATE
from ...runtime.jit import F32
from ...synthesis.harmonic_bank import NUMBERS, Harmonics
from . import spectra
from .levels import NEGLIGIBLE_POWER, PowerModel
from .priors import Priors
from .solver import CovarianceProduct, solve
from .timbre import typical_shares

# The STFT window is the sine window raised to this exponent. A higher one would need an overlap of more than half.
_WINDOW_EXPONENT = 1.3
_DIFFUSE_WIDTH_HZ = 6.0  # This is the width of the spectral line of a harmonic's diffuse part.
_MAX_DIFFUSE_FRACTION = 0.7

# The first estimate of the powers
# A bin's *coverage*, from 0 to 1, says how much of it belongs to notes. The first coverage is S / (S + this power),
# where S is the spectrogram of harmonics that all have the amplitude 1. This is the mean power of a bin of the mix.
_HALF_COVERAGE_POWER = 1
_INITIAL_ROUNDS = 2  # The measured power is shared out this many times before the first fit.
_INITIAL_SMOOTHING_WINDOWS = 0.2  # Smoothing over this part of a window gives about the STFT's frequency resolution.
# Noise of power P in each bin gives an amplitude that is measured over N samples the variance 4 B P / N. B is the
# window's equivalent noise bandwidth, which is about 1.5 bins. This is the factor 4 B.
_NOISE_VARIANCE_FACTOR = 6

# Two notes' harmonics are confused within about these distances.
_INITIAL_OVERLAP_HZ = 12.0  # This holds before the first fit, when only their powers are known.
_COHERENT_OVERLAP_HZ = 8.0  # This holds for their coherent parts, which the fit has separated.
_DIFFUSE_OVERLAP_HZ = 20.0  # This holds for their diffuse parts.

# The fit
_MIN_NOISE_POWER = 1e-5  # This keeps the covariance well conditioned.
_PRECONDITIONER_NOTE_WEIGHT = 0.25  # The preconditioner divides each bin by the noise plus this much of the notes.
_MASK_EXPONENT = 0.8  # It is under 1, which is softer than a Wiener filter, since the spectrograms are only estimates.

# The new estimates between two fits
_OVERLAPPED_POWER_KEPT = 0.3  # A fully overlapped harmonic keeps this fraction of its expected power, whatever the fit.
_DIFFUSE_SMOOTHING_SECONDS = 0.012  # The amplitudes that are measured in the residual are smoothed over this time.
_PITCH_SMOOTHING_SECONDS = 0.01  # The corrections to the pitch are averaged over this time.
_PITCH_CORRECTION_GAIN = 1.3  # This makes up for the part of the phase advance that the fit has smoothed away.


class Unmixing:
    """The fit of one block's harmonics, which runs when the object is made.

    Args:
        mix: The block, as (channels, samples), with an rms near 1.
        harmonics: The notes' harmonics. The fit retunes them in place.
        source_indices: Each note's source.
        presence: Each row's presence, from 0 to 1.
        is_struck: Whether each note's pitch is fixed, and so must not be retuned.
        priors: The parameters of the model.

    Attributes:
        amplitudes: The fitted complex amplitudes, as (rows, channels, harmonics).
        powers: The harmonics' expected squared amplitudes, in the same shape.
    """

    def __init__(
        self,
        mix: np.ndarray,
        harmonics: Harmonics,
        source_indices: np.ndarray,
        presence: np.ndarray,
        is_struck: np.ndarray,
        priors: Priors,
    ) -> None:
        self._mix = mix
        self._harmonics = harmonics
        self._is_struck = is_struck
        self._priors = priors
        self._stft = Stft(round(priors.window_seconds * WORK_RATE), overlap=2, window_exponent=_WINDOW_EXPONENT)
        self._hop_seconds = self._stft.hop / WORK_RATE
        self._mix_power = _power(self._stft.forward(mix))
        self._power_model = PowerModel(harmonics, source_indices, presence, priors.averaging_seconds)
        self._dual: np.ndarray | None = None  # This is C^-1 x from the last fit, where the next fit starts.

        # An error in the pitch moves a higher harmonic's phase further. So the model gives harmonic n a diffuse
        # fraction that is sqrt(n) times larger, and a coherence time that is sqrt(n) times shorter.
        diffuse_fractions = priors.diffuse_fraction * np.sqrt(NUMBERS)
        self._diffuse_fractions = np.minimum(diffuse_fractions, _MAX_DIFFUSE_FRACTION).astype(np.float32)
        self._coherence_times = priors.coherence_time / np.sqrt(NUMBERS)

        self._initialize_model(presence)
        for round_index, iterations in enumerate(priors.solver_iterations):
            if round_index > 0:
                self._update_model()
            self._fit_amplitudes(iterations)

    def stems(self, stem_indices: np.ndarray, stem_count: int) -> np.ndarray:
        """Return the stems (stems, channels, samples): their notes' harmonics, plus their shares of the residual.

        `stem_indices` gives the stem of each note.
        """
        harmonics, length = self._harmonics, self._mix.shape[1]
        stems = np.stack([harmonics.play(self.amplitudes, length, stem_indices == stem) for stem in range(stem_count)])
        residual = self._stft.forward(self._mix - stems.sum(axis=0))

        compressed_stems = {}
        for stem in np.unique(stem_indices):
            note_mask = stem_indices == stem
            direct = self._spectrogram(self.powers, note_mask=note_mask)
            compressed_stems[stem] = self._incoherent_spectrogram(direct, note_mask) ** F32(_MASK_EXPONENT)
        compressed_background = (self._priors.background_weight * self._background) ** F32(_MASK_EXPONENT)
        compressed_total = sum(compressed_stems.values()) + compressed_background
        for stem, compressed in compressed_stems.items():
            mask = softmask(compressed, compressed_total - compressed, NEGLIGIBLE_POWER)
            stems[stem] += self._stft.inverse(residual * mask, length)
        return stems

    def _initialize_model(self, presence: np.ndarray) -> None:
        """Make the first estimates of the background and of the harmonics' powers.

        The power at each harmonic's frequency is shared among the notes that overlap there: first by a typical
        spectrum, and then by the timbres that this suggests.
        """
        harmonics = self._harmonics
        smoothing_seconds = _INITIAL_SMOOTHING_WINDOWS * self._priors.window_seconds
        measured = _power(harmonics.smooth(harmonics.measure(self._mix), smoothing_seconds))
        unit_powers = presence[:, None, None] * harmonics.in_band[:, None]
        self.powers = unit_powers * typical_shares(harmonics.fundamentals).astype(np.float32)[:, None]
        coverage = softmask(self._spectrogram(unit_powers), _HALF_COVERAGE_POWER)
        self._background = spectra.estimate_background(self._mix_power, coverage, self._hop_seconds)

        noise = self._background_at_harmonics()
        above_noise = np.maximum(measured - noise, 0)
        signal_fraction = np.sum(above_noise, axis=1) / np.sum(above_noise + noise + NEGLIGIBLE_POWER**2, axis=1)
        for _ in range(_INITIAL_ROUNDS):
            gains = self._wiener_gains(self.powers.sum(axis=1), _INITIAL_OVERLAP_HZ)
            self._update_powers(above_noise * gains[:, None], gains * signal_fraction)

    def _fit_amplitudes(self, iterations: int) -> None:
        """Set `amplitudes` to the most probable ones, given the present pitches, powers and background."""
        harmonics, length = self._harmonics, self._mix.shape[1]
        # This is the prior standard deviation of an amplitude's real part, and of its imaginary part.
        prior_std = np.sqrt(self.powers / 2)
        # K is applied as a scaling, a smoothing and a second scaling. Its factor 1 - d is put into the second scaling.
        output_scale = prior_std * (1 - self._diffuse_fractions)
        self._note_power = self._spectrogram(self.powers)
        noise_power = self._incoherent_spectrogram(self._note_power) + self._background + F32(_MIN_NOISE_POWER)
        inverse_power = 1 / (noise_power + self._note_power * F32(_PRECONDITIONER_NOTE_WEIGHT))

        def multiply(signal: np.ndarray) -> CovarianceProduct:
            """Return C v = H (K H' v) + N v for the signal v, and the amplitudes K H' v."""
            amplitudes = output_scale * harmonics.exponential_sum(
                prior_std * harmonics.correlate(signal), self._coherence_times
            )
            product = harmonics.play(amplitudes, length) + self._filter(signal, noise_power)
            return CovarianceProduct(product, amplitudes)

        def precondition(signal: np.ndarray) -> np.ndarray:
            return self._filter(signal, inverse_power)

        self._dual, self.amplitudes = solve(
            self._mix, multiply, precondition, self.powers.shape, iterations, self._dual
        )

    def _update_model(self) -> None:
        """Estimate the background, the pitch curves and the expected powers again, from the last fit."""
        harmonics = self._harmonics
        powers = self.powers.sum(axis=1)
        noise = self._background_at_harmonics().sum(axis=1)
        coherent_gains = self._wiener_gains(powers, _COHERENT_OVERLAP_HZ, noise)
        diffuse_gains = self._wiener_gains(powers * self._diffuse_fractions, _DIFFUSE_OVERLAP_HZ, noise)

        # A harmonic's whole amplitude is its fitted part, plus its share of the residual at its frequency.
        residual = self._mix - harmonics.play(self.amplitudes, self._mix.shape[1])
        residual_amplitudes = harmonics.smooth(harmonics.measure(residual), _DIFFUSE_SMOOTHING_SECONDS)
        amplitudes = self.amplitudes + residual_amplitudes * diffuse_gains[:, None]

        coverage = softmask(self._note_power, self._background, NEGLIGIBLE_POWER)
        self._background = spectra.estimate_background(self._mix_power, coverage, self._hop_seconds)
        self._correct_pitches(amplitudes, coherent_gains)
        kept_powers = (_OVERLAPPED_POWER_KEPT * (1 - coherent_gains))[:, None] * self.powers
        self._update_powers(_power(amplitudes) + kept_powers, coherent_gains)

    def _correct_pitches(self, amplitudes: np.ndarray, wiener_gains: np.ndarray) -> None:
        """Correct each pitch curve by the rate at which the phases of its `amplitudes` advance.

        If the fundamental is too low by e Hz, the phase of harmonic n advances by n * e * 2 pi radians a second. With
        the measured advances q_n and the weights w_n, least squares gives sum(w_n n q_n) / sum(w_n n^2) for the advance
        of the fundamental.
        """
        harmonics, numbers = self._harmonics, NUMBERS.astype(np.float32)
        # The advance is taken from the row before to the row after, so a note's first and last rows have none.
        rotations = np.zeros(amplitudes.shape, np.complex64)
        rotations[1:-1] = amplitudes[2:] * amplitudes[:-2].conj()
        rotations[harmonics.offsets[:-1]] = 0
        rotations[harmonics.offsets[1:] - 1] = 0
        rotations = rotations.sum(axis=1)
        radians_per_hz = 2 * np.pi * (2 * FRAME_SECONDS)

        # The weights w_n favour isolated and loud harmonics. The squared gain falls quickly with any overlap, and
        # amplitude lets faint harmonics count for more than power would.
        isolation_weights = wiener_gains**2
        magnitudes = np.sqrt(np.abs(rotations))
        weights = isolation_weights * magnitudes
        numerator = harmonics.smooth((weights * np.angle(rotations)) @ numbers, _PITCH_SMOOTHING_SECONDS)
        denominator = harmonics.smooth(weights @ numbers**2, _PITCH_SMOOTHING_SECONDS)
        correction_hz = _PITCH_CORRECTION_GAIN * numerator / (denominator + NEGLIGIBLE_POWER) / radians_per_hz
        correction_hz[self._is_struck[harmonics.notes]] = 0
        harmonics.tune(np.clip(harmonics.fundamentals + correction_hz, LOWEST_HZ, HIGHEST_HZ))

    def _update_powers(self, observed: np.ndarray, wiener_gains: np.ndarray) -> None:
        self.powers = self._power_model.expected_powers(observed, wiener_gains, self.powers).astype(np.float32)

    def _wiener_gains(self, powers: np.ndarray, overlap_hz: float, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Return each harmonic's power over all the power within about `overlap_hz` of it, as (rows, harmonics)."""
        interference = self._harmonics.interference(powers, overlap_hz)
        return softmask(powers, interference + noise, NEGLIGIBLE_POWER**2)

    def _background_at_harmonics(self) -> np.ndarray:
        """Return what the background adds to each harmonic's measured power, as (rows, channels, harmonics)."""
        bin_powers = spectra.sample_at_harmonics(self._harmonics, self._background, self._stft)
        return bin_powers * F32(_NOISE_VARIANCE_FACTOR / self._stft.size)

    def _spectrogram(self, powers: np.ndarray, width_hz: float = 0, note_mask: np.ndarray | None = None) -> np.ndarray:
        """Return the spectrogram of harmonics with these powers, for all notes or for those in `note_mask`."""
        stft_frame_count = self._mix_power.shape[1]
        return spectra.line_spectrogram(self._harmonics, powers, self._stft, stft_frame_count, width_hz, note_mask)

    def _incoherent_spectrogram(self, direct: np.ndarray, note_mask: np.ndarray | None = None) -> np.ndarray:
        """Return the spectrogram of the notes' diffuse parts and reverberation, given that of their `direct` sound."""
        reverberation = spectra.reverberation_tail(direct, self._hop_seconds) * F32(self._priors.reverberation)
        return self._spectrogram(self.powers * self._diffuse_fractions, _DIFFUSE_WIDTH_HZ, note_mask) + reverberation

    def _filter(self, signal: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return `signal` with each bin of its STFT multiplied by a gain."""
        spectrum = self._stft.forward(signal)
        spectrum *= gains
        return self._stft.inverse(spectrum, self._mix.shape[1])


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
