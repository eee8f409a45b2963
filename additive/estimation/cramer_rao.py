"""The Cramer-Rao bound gives the standard errors of steady sinusoids in Gaussian noise.

Let J hold the derivatives of the model by its parameters. In white noise of variance s^2, the covariance of an
efficient estimate is s^2 F^-1, where F = J' J is the Fisher information for unit variance.

Each channel has its own amplitudes and phases (index a), and all channels share the frequencies (index w). So F is
inverted by blocks, through the Schur complement:

    cov(w) = (sum over the channels of F_ww - F_wa F_aa^-1 F_aw)^-1
    cov(a) = F_aa^-1 + C cov(w) C',  where C = F_aa^-1 F_aw is the channel's coupling to the frequencies
"""

import numpy as np

from .least_squares import DIAGONAL_LOADING, centred_times, complex_sinusoids, gram_matrix
from .sinusoids import Sinusoids


def with_standard_errors(
    omegas: np.ndarray,
    phasors: np.ndarray,
    length: int,
    noise_variance: float,
    *,
    real: bool,
    frequencies_known: bool = False,
    whitener: np.ndarray | None = None,
) -> Sinusoids:
    """Return the tones as `Sinusoids` in internal units, with the Cramer-Rao bound as their errors.

    Args:
        omegas: The frequencies (tones,), in radians a sample.
        phasors: The complex amplitudes (tones, channels).
        length: The frame's length, in samples.
        noise_variance: The variance of each real number of the noise, after any whitening.
        real: Whether the frame is real.
        frequencies_known: Whether the frequencies were given, and so have no error.
        whitener: The FIR filter that makes the noise white, if it is coloured.
    """
    tones = len(omegas)
    amplitudes, phases = np.abs(phasors), np.angle(phasors)
    a, w = slice(2 * tones), slice(2 * tones, None)  # These are the blocks of the formulas above.
    schur_complement = np.zeros((tones, tones))
    variances_at_known_frequencies, couplings = [], []
    for channel in range(phasors.shape[1]):
        fisher = _fisher_information(omegas, amplitudes[:, channel], phases[:, channel], length, real, whitener)
        inverse_aa = np.linalg.inv(fisher[a, a])
        coupling = inverse_aa @ fisher[a, w]
        schur_complement += fisher[w, w] - fisher[w, a] @ coupling
        variances_at_known_frequencies.append(np.diag(inverse_aa))
        couplings.append(coupling)

    if frequencies_known:
        frequency_covariance: np.ndarray = np.zeros((tones, tones))
    else:
        frequency_covariance = np.linalg.inv(schur_complement + DIAGONAL_LOADING * np.eye(tones))
    added_variances = [np.sum((coupling @ frequency_covariance) * coupling, axis=1) for coupling in couplings]
    variances = np.add(variances_at_known_frequencies, added_variances).T
    errors = np.sqrt(noise_variance * np.abs(variances))
    return Sinusoids(
        omegas,
        amplitudes,
        phases,
        frequency_errors=np.sqrt(noise_variance * np.abs(np.diag(frequency_covariance))),
        amplitude_errors=errors[:tones],
        phase_errors=errors[tones:] / (amplitudes + 1e-300),
    )


def _fisher_information(
    omegas: np.ndarray, amplitudes: np.ndarray, phases: np.ndarray, length: int, real: bool, whitener: np.ndarray | None
) -> np.ndarray:
    """Return one channel's Fisher information (3 tones, 3 tones), for noise of unit variance.

    The parameters are all amplitudes, then all phases, then all frequencies. Each phase is multiplied by its
    amplitude, so that a silent tone does not make the matrix singular.
    """
    by_amplitude = complex_sinusoids(omegas, length) * np.exp(1j * phases[:, None])
    by_phase = 1j * by_amplitude
    by_frequency = by_phase * amplitudes[:, None] * centred_times(length)
    derivatives = np.concatenate([by_amplitude, by_phase, by_frequency])
    if real:
        derivatives = np.ascontiguousarray(derivatives.real)
    if whitener is not None and len(whitener) > 1 and len(omegas):
        derivatives = np.array([np.convolve(row, whitener, "valid") for row in derivatives])
    return gram_matrix(derivatives).real
