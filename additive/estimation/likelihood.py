"""Maximum likelihood estimates the sinusoids in Gaussian noise, white or autoregressive, and how many there are.

Tones are added one at a time, each at the highest peak of the residual, and each followed by a joint fit. The count is
the one with the greatest posterior probability, in the Laplace approximation; no tones at all is one of the hypotheses.
Frequencies are called `omegas`, and are in radians a sample.

Compare Djurić, "A model selection rule for sinusoids in white Gaussian noise" (1996).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from .cramer_rao import with_standard_errors
from .least_squares import Fit, complex_sinusoids, energy, fit_frequencies, fit_phasors, observation_count
from .sinusoids import Sinusoids
from .whitening import IDENTITY_WHITENER, frequency_response, whiten, whitener_from_noise, whitener_from_noise_floor

_SEARCH_PADDING = 4  # This zero padding puts a new tone's first guess within an eighth of a bin.
_NEIGHBOUR_BINS = 4  # Tones this close to a new one interact with it, and are fitted together with it.
_SPLIT_BINS = 1.5  # A tone this close to the new peak may really be two tones.
# A residual under this share of the frame's energy is rounding error, which more tones must not try to explain.
_ROUNDING_ENERGY_RATIO = 1e-22
# A peak of the residual is significant at this many times the highest power that noise is expected to reach.
_SIGNIFICANCE_FACTOR = 2

# A tone is cancelled if it has this many times the energy of the sum of all tones within this many bins of it.
_MAX_CANCELLED_RATIO = 1.5
_CANCELLING_BINS = 1.5
_MAX_AMPLITUDE_ERROR = 0.5  # An amplitude is sure if its standard error is under this share of it.
_CLEAR_TONE_POWER_RATIO = 300.0  # No peak of the noise lies this far above its median.
_NOISELESS_RATIO = 1e-14  # A residual with this share of a tone's energy is rounding error, however it is coloured.

# A fit ends when a step would gain less than its tolerance, in noise variances.
_FINAL_TOLERANCE = 1e-4  # This is for the fit that is returned.
_LOCAL_TOLERANCE = 0.05  # This is for a new tone and its neighbours.
_ROUGH_TOLERANCE = 0.5  # This is for a fit that only serves to compare counts.
_LOCAL_ITERATIONS = 30
_JOINT_ITERATIONS = 2
_PRUNING_ITERATIONS = 10


class _Hypothesis(NamedTuple):
    """One explanation of the frame, as a set of tones and a model of the noise."""

    negative_log_posterior: float  # up to a constant
    whitener: np.ndarray
    fit: Fit  # to the whitened frame


class _ResidualPeak(NamedTuple):
    """The frequency at which one more tone would explain the most of a residual."""

    omega: float
    power: float  # the squared amplitude of that tone, summed over the channels
    significant: bool  # whether it stands out of the noise


class _RealGrid(NamedTuple):
    """The terms of a real frame's periodogram that depend only on the FFT's frequencies."""

    omegas: np.ndarray  # without 0 and pi
    centring: np.ndarray  # the phase factor that moves time 0 to the frame's centre
    dirichlet: np.ndarray  # D = sin(N omega) / (N sin(omega)), for a frame of N samples


def maximum_likelihood(
    frame: np.ndarray, *, count: int | None, max_count: int, min_power_ratio: float, prewhiten: bool
) -> Sinusoids:
    """Return the maximum-likelihood tones of a frame, in internal units.

    Args:
        frame: Real or complex (samples, channels).
        count: The number of tones, or None for the most probable number.
        max_count: Without a count, the most tones that are tried.
        min_power_ratio: Without a count, the least power that a tone must have, over that of the strongest.
        prewhiten: Whether to try a model of coloured noise as well as one of white noise.
    """

    def search(whitener: np.ndarray) -> _Hypothesis:
        return _search(frame, whitener, count, max_count, min_power_ratio)

    best = search(IDENTITY_WHITENER)
    if prewhiten and (first_whitener := whitener_from_noise_floor(frame)) is not None:
        # The first whitener was shaped by the tones too. What their fit leaves is the noise alone.
        noise = frame - _fitted_signal(frame, first_whitener, search(first_whitener).fit.omegas)
        coloured = search(whitener_from_noise(noise))
        # With too low a count, the tones that are left over pass for coloured noise, and whitening would hide them.
        keeps_strongest = count is None or not _drops_clear_tone(frame, first_whitener, best.fit, coloured.fit)
        if keeps_strongest and coloured.negative_log_posterior < best.negative_log_posterior:
            best = coloured
    whitener, fit = best.whitener, best.fit
    if len(fit.omegas):
        fit = _final_fit(whiten(frame, whitener), fit.omegas)
    degrees_of_freedom = observation_count(fit.residual) - len(fit.omegas) - 2 * fit.phasors.size
    variance = energy(fit.residual) / max(degrees_of_freedom, 1)
    phasors = _phasors_before_whitening(fit, whitener)
    return with_standard_errors(fit.omegas, phasors, len(frame), variance, real=np.isrealobj(frame), whitener=whitener)


def _drops_clear_tone(frame: np.ndarray, floor_whitener: np.ndarray, old: Fit, new: Fit) -> bool:
    """Return whether a new fit lacks a tone of the old one that stands far above the noise floor."""
    whitened = whiten(frame, floor_whitener)
    powers = np.sum(np.abs(np.fft.fft(whitened * np.hanning(len(whitened))[:, None], axis=0)) ** 2, axis=1)
    bins_per_radian = len(powers) / (2 * np.pi)
    distances = np.abs(np.subtract.outer(old.omegas, new.omegas)).min(axis=1, initial=np.inf) * bins_per_radian
    dropped_bins = np.rint(old.omegas[distances > _NEIGHBOUR_BINS] * bins_per_radian).astype(int) % len(powers)
    return bool((powers[dropped_bins] > _CLEAR_TONE_POWER_RATIO * np.median(powers)).any())


def _final_fit(frame: np.ndarray, omegas: np.ndarray) -> Fit:
    """Fit the tones closely, and merge any that only cancel each other to imitate a change of level."""
    fit = fit_frequencies(frame, omegas, tolerance=_FINAL_TOLERANCE)
    while (false_tone := _cancelling_tone(fit)) is not None:
        fit = fit_frequencies(frame, np.delete(fit.omegas, false_tone), tolerance=_FINAL_TOLERANCE)
    return fit


def _cancelling_tone(fit: Fit) -> int | None:
    """Return the index of a tone whose amplitude is mostly cancelled by its neighbours', without good evidence.

    Two true tones may lie close and in opposite phase. But then they leave only noise, and their amplitudes are sure.
    """
    length, real = len(fit.residual), np.isrealobj(fit.residual)
    bins = np.subtract.outer(fit.omegas, fit.omegas) * length / (2 * np.pi)
    shared_energies = (np.sinc(bins) * (fit.phasors @ fit.phasors.conj().T)).real
    # Each tone's neighbourhood is the tones within _CANCELLING_BINS of it, and itself.
    is_near = (np.abs(bins) < _CANCELLING_BINS).astype(float)
    own_energies = np.diag(shared_energies)
    cancels = own_energies > _MAX_CANCELLED_RATIO * np.einsum("ij,jk,ik->i", is_near, shared_energies, is_near)
    if not cancels.any():
        return None
    if not _highest_peak(fit.residual).significant or fit.cost < _NOISELESS_RATIO * length * own_energies.max():
        variance = energy(fit.residual) / observation_count(fit.residual)
        errors = with_standard_errors(fit.omegas, fit.phasors, length, variance, real=real).amplitude_errors
        cancels &= ~(np.linalg.norm(errors, axis=1) < _MAX_AMPLITUDE_ERROR * np.sqrt(own_energies))
    return int(np.argmax(own_energies * cancels)) if cancels.any() else None


def _phasors_before_whitening(fit: Fit, whitener: np.ndarray) -> np.ndarray:
    """Return the phasors that the tones of a whitened frame had in the original, by undoing the filter's gain."""
    return fit.phasors / frequency_response(whitener, fit.omegas)[:, None]


def _synthesize(omegas: np.ndarray, phasors: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return the sum of the tones, with the shape of the frame `like`, and real if that is."""
    signal = complex_sinusoids(omegas, len(like)).T @ phasors
    return signal if np.iscomplexobj(like) else signal.real


def _fitted_signal(frame: np.ndarray, whitener: np.ndarray, omegas: np.ndarray) -> np.ndarray:
    """Return the part of the frame that tones at these frequencies explain, under this model of the noise."""
    fit = fit_phasors(whiten(frame, whitener), omegas)
    return _synthesize(omegas, _phasors_before_whitening(fit, whitener), like=frame)


def _search(
    frame: np.ndarray, whitener: np.ndarray, count: int | None, max_count: int, min_power_ratio: float
) -> _Hypothesis:
    """Add tones one by one under one model of the noise. Return `count` of them, or the most probable number."""
    length, channels = frame.shape
    whitened = whiten(frame, whitener)
    rounding_energy = _ROUNDING_ENERGY_RATIO * energy(whitened) + 1e-300
    # Each parameter costs the logarithm of the precision to which it is known. That is sqrt(length) for an amplitude,
    # a phase or a real coefficient of the whitener, and length**1.5 for a frequency.
    penalty_per_tone = channels + 1.5
    whitener_penalty = (len(whitener) - 1) * (0.5 if np.isrealobj(frame) else 1)

    def evaluate(fit: Fit) -> _Hypothesis:
        negative_log_likelihood = observation_count(frame) / 2 * np.log((fit.cost + rounding_energy) / len(whitened))
        order_penalty = (penalty_per_tone * len(fit.omegas) + whitener_penalty) * np.log(length)
        return _Hypothesis(negative_log_likelihood + order_penalty, whitener, fit)

    best = latest = evaluate(fit_phasors(whitened, np.empty(0)))
    while len(latest.fit.omegas) < (max_count if count is None else count):
        peak = _highest_peak(latest.fit.residual)
        if count is None:
            if _is_too_weak(peak, latest, min_power_ratio):
                break
            # With many tones of similar level, the posterior can worsen for some steps before it improves. So a step
            # that did not improve it ends the search only if no significant peak is left.
            has_improved = latest is best
            if not has_improved and not peak.significant:
                break
        latest = evaluate(_add_tone(whitened, latest.fit, peak.omega))
        if count is not None or latest.negative_log_posterior < best.negative_log_posterior:
            best = latest
    return _prune(best, whitened, evaluate) if count is None else best


def _is_too_weak(peak: _ResidualPeak, hypothesis: _Hypothesis, min_power_ratio: float) -> bool:
    """Return whether, before whitening, a peak has at most `min_power_ratio` of the strongest tone's power."""
    phasors = _phasors_before_whitening(hypothesis.fit, hypothesis.whitener)
    strongest_power = np.max(np.sum(np.abs(phasors) ** 2, axis=1), initial=0)
    whitener_gain = abs(frequency_response(hypothesis.whitener, np.array([peak.omega]))[0])
    return peak.power <= min_power_ratio * strongest_power * whitener_gain**2


def _prune(best: _Hypothesis, whitened: np.ndarray, evaluate: Callable[[Fit], _Hypothesis]) -> _Hypothesis:
    """Remove the weakest tone for as long as that makes the hypothesis more probable.

    A tone that was added early can become needless once its neighbours have their right frequencies.
    """
    while len(best.fit.omegas) > 1:
        weakest = np.argmin(np.sum(np.abs(best.fit.phasors) ** 2, axis=1))
        others = np.delete(best.fit.omegas, weakest)
        fewer = evaluate(
            fit_frequencies(whitened, others, tolerance=_ROUGH_TOLERANCE, max_iterations=_PRUNING_ITERATIONS)
        )
        if fewer.negative_log_posterior >= best.negative_log_posterior:
            break
        best = fewer
    return best


def _highest_peak(residual: np.ndarray) -> _ResidualPeak:
    """Return the highest peak in the zero-padded periodogram of `residual` (samples, channels)."""
    length = len(residual)
    fft_size = 2 * scipy.fft.next_fast_len(_SEARCH_PADDING * length // 2)
    if np.iscomplexobj(residual):
        omegas = 2 * np.pi * np.fft.fftfreq(fft_size)
        periodogram = np.sum(np.abs(scipy.fft.fft(residual.T, fft_size)) ** 2, axis=0)
    else:
        # A least-squares tone explains X_re^2 / E_cos + X_im^2 / E_sin of the energy. The cosine and the sine have the
        # energies N (1 + D) / 2 and N (1 - D) / 2, which differ near 0 and pi.
        omegas, centring, dirichlet = _real_grid(length, fft_size)
        spectrum = scipy.fft.rfft(residual.T, fft_size)[:, 1:-1] * centring
        one_sided = np.sum(spectrum.real**2 / (1 + dirichlet) + spectrum.imag**2 / (1 - dirichlet), axis=0)
        # A complex tone of amplitude A peaks at (A N)^2, but a real one at (A N / 2)^2. This gives both the same scale.
        periodogram = 4 * one_sided
    top = np.argmax(periodogram)
    # The power of noise in a bin is exponentially distributed. So its mean is its median over log(2), and the highest
    # of N bins is about log(N) times the mean.
    mean_noise = np.median(periodogram[::_SEARCH_PADDING]) / np.log(2)
    threshold = _SIGNIFICANCE_FACTOR * np.log(length) * mean_noise
    return _ResidualPeak(omegas[top], periodogram[top] / length**2, significant=bool(periodogram[top] > threshold))


@lru_cache(maxsize=4)
def _real_grid(length: int, fft_size: int) -> _RealGrid:
    """Return the grid for a real frame of `length` samples. Every tone of a search uses the same one."""
    omegas = 2 * np.pi / fft_size * np.arange(1, fft_size // 2)
    return _RealGrid(
        omegas,
        centring=np.exp(0.5j * (length - 1) * omegas),
        dirichlet=np.sin(length * omegas) / (length * np.sin(omegas)),
    )


def _add_tone(frame: np.ndarray, fit: Fit, new_omega: float) -> Fit:
    """Return the fit with one more tone, whose search starts at `new_omega`.

    The new tone is first fitted with its neighbours alone, which is cheap. Only then are all tones adjusted together.
    """
    distances_in_bins = np.abs(fit.omegas - new_omega) * len(frame) / (2 * np.pi)
    neighbours = np.argsort(distances_in_bins)[: np.count_nonzero(distances_in_bins < _NEIGHBOUR_BINS)]
    neighbour_omegas = fit.omegas[neighbours]
    without_distant_tones = fit.residual + _synthesize(neighbour_omegas, fit.phasors[neighbours], like=frame)

    guesses = [np.append(neighbour_omegas, new_omega)]
    if len(neighbours) and distances_in_bins[neighbours[0]] < _SPLIT_BINS:
        # The second guess replaces the nearest tone by two that lie half a bin apart.
        pair = neighbour_omegas[0] + np.array([-0.5, 0.5]) * np.pi / len(frame)
        guesses.append(np.append(neighbour_omegas[1:], pair))
    local_fits = [
        fit_frequencies(without_distant_tones, guess, tolerance=_LOCAL_TOLERANCE, max_iterations=_LOCAL_ITERATIONS)
        for guess in guesses
    ]
    best_local = min(local_fits, key=lambda local: local.cost)
    omegas = np.append(np.delete(fit.omegas, neighbours), best_local.omegas)
    return fit_frequencies(frame, omegas, tolerance=_ROUGH_TOLERANCE, max_iterations=_JOINT_ITERATIONS)
