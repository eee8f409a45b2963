"""Steady sinusoids are fitted to a real or complex frame (samples, channels) by least squares.

A tone has an angular frequency `omega`, in radians a sample, and in each channel a phasor: its complex amplitude `c`.
It stands for `c exp(i omega t)`, or for the real part of that if the frame is real. Time 0 is the frame's centre.
Fitting the cosine and the sine together accounts for a real tone's image at the negative frequency.

The phasors enter linearly, so at given frequencies they have a closed form. The frequencies are then found by variable
projection: Levenberg-Marquardt steps in the frequencies alone, with the phasors solved again after each step.
"""

from typing import NamedTuple

import numpy as np

from .sinusoids import Sinusoids

_MAX_ITERATIONS = 60
# The Levenberg-Marquardt damping is divided by the factor after a step that succeeds, and multiplied by it otherwise.
_INITIAL_DAMPING = 1e-4
_DAMPING_FACTOR = 10
_MIN_DAMPING_AFTER_FAILURE = 1e-3
_MAX_DAMPING = 1e6  # Beyond this, a step is too short to be worth taking.
# A gain under this share of a full-scale frame's energy is rounding error. It ends the fit of a noiseless frame.
_ROUNDING_ENERGY_RATIO = 1e-26
# This share of a tone's energy is added to a Gram matrix's diagonal, so that equal frequencies leave it invertible.
DIAGONAL_LOADING = 1e-13


class Fit(NamedTuple):
    """A set of tones that was fitted to a frame, and what they leave of it."""

    omegas: np.ndarray  # (tones,), in radians a sample
    phasors: np.ndarray  # complex (tones, channels)
    residual: np.ndarray  # (samples, channels)
    cost: float  # the squared error, plus any ridge penalty on the phasors


def energy(values: np.ndarray) -> float:
    """Return the sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)


def observation_count(frame: np.ndarray) -> int:
    """Return how many real numbers the frame holds. A complex sample counts as two."""
    return frame.size * (2 if np.iscomplexobj(frame) else 1)


def centred_times(length: int) -> np.ndarray:
    """Return the time of each sample of a frame, in samples from its centre."""
    return np.arange(length) - (length - 1) / 2


def complex_sinusoids(omegas: np.ndarray, length: int) -> np.ndarray:
    """Return exp(i omega t) as (tones, samples), with t counted from the frame's centre.

    Each time is the start of a block plus an offset within it. The result is then the outer product of two tables
    of about sqrt(length) entries, which saves most of the exponentials.
    """
    block = int(np.sqrt(length)) + 1
    at_block_starts = np.exp(1j * np.outer(omegas, centred_times(length)[::block]))
    within_block = np.exp(1j * np.outer(omegas, np.arange(block)))
    products = at_block_starts[:, :, None] * within_block[:, None]
    return products.reshape(len(omegas), at_block_starts.shape[1] * block)[:, :length]


def gram_matrix(rows: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    """Return the inner products of the `rows` (functions, samples), with `ridge` added to the diagonal."""
    return rows.conj() @ rows.T + (ridge + DIAGONAL_LOADING * rows.shape[1]) * np.eye(len(rows))


def _basis(omegas: np.ndarray, length: int, real: bool) -> np.ndarray:
    """Return the basis functions as rows. A real frame has every tone's cosine, and then every tone's negated sine."""
    rows = complex_sinusoids(omegas, length)
    return np.concatenate([rows.real, -rows.imag]) if real else rows


def fit_phasors(frame: np.ndarray, omegas: np.ndarray, ridge: float = 0.0) -> Fit:
    """Fit the amplitudes and phases at known frequencies, minimising |residual|^2 + ridge |phasors|^2."""
    real, tones = not np.iscomplexobj(frame), len(omegas)
    basis = _basis(omegas, len(frame), real)
    coefficients = np.linalg.solve(gram_matrix(basis, ridge), basis.conj() @ frame)
    residual = frame - basis.T @ coefficients
    phasors = coefficients[:tones] + 1j * coefficients[tones:] if real else coefficients
    return Fit(omegas, phasors, residual, cost=energy(residual) + ridge * energy(phasors))


def fit_amplitudes(frame: np.ndarray, omegas: np.ndarray, phases: np.ndarray) -> Sinusoids:
    """Fit the amplitudes alone, at known frequencies and known `phases` (tones, channels).

    A tone whose phase is opposite to the given one gets a negative amplitude. The errors assume white noise.
    """
    amplitudes, errors = np.empty(phases.shape), np.empty(phases.shape)
    for channel, samples in enumerate(frame.T):
        basis = complex_sinusoids(omegas, len(frame)) * np.exp(1j * phases[:, channel, None])
        basis = basis if np.iscomplexobj(frame) else basis.real
        inverse_gram = np.linalg.inv(gram_matrix(basis).real)
        amplitudes[:, channel] = inverse_gram @ (basis.conj() @ samples).real
        residual = samples - amplitudes[:, channel] @ basis
        noise_variance = energy(residual) / (observation_count(samples) - len(omegas))
        errors[:, channel] = np.sqrt(noise_variance * np.diag(inverse_gram))
    return Sinusoids(
        omegas, amplitudes, phases, frequency_errors=0 * omegas, amplitude_errors=errors, phase_errors=0 * errors
    )


def _normal_equations(fit: Fit, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix H (tones, tones) and the vector g (tones,) of the Gauss-Newton step H^-1 g in the frequencies.

    Let J be the model's derivative by the frequencies, and P the projection onto the basis. In Kaufman's form of
    variable projection, H = J' (I - P) J and g = J' residual. Both are summed over the channels.
    """
    length, tones = len(fit.residual), len(fit.omegas)
    real = not np.iscomplexobj(fit.residual)
    basis = _basis(fit.omegas, length, real)
    gram = gram_matrix(basis, ridge)
    basis_times_t = basis * centred_times(length)
    hessian, gradient = np.zeros((tones, tones)), np.zeros(tones)
    for phasors, residual in zip(fit.phasors.T, fit.residual.T, strict=True):
        # The derivative of c exp(i omega t) by omega is (i c) t exp(i omega t).
        factors = 1j * phasors[:, None]
        if real:
            jacobian = factors.real * basis_times_t[:tones] + factors.imag * basis_times_t[tones:]
        else:
            jacobian = factors * basis_times_t
        overlap = basis.conj() @ jacobian.T
        hessian += (jacobian.conj() @ jacobian.T - overlap.conj().T @ np.linalg.solve(gram, overlap)).real
        gradient += (jacobian.conj() @ residual).real
    return hessian, gradient


def _move_frequencies(omegas: np.ndarray, step: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Add a step of at most half a bin to each frequency, and alias the result into the frame's range."""
    half_bin = np.pi / len(frame)
    wrapped = np.angle(np.exp(1j * (omegas + np.clip(step, -half_bin, half_bin))))
    return wrapped if np.iscomplexobj(frame) else np.abs(wrapped)


def fit_frequencies(
    frame: np.ndarray, omegas: np.ndarray, *, tolerance: float, max_iterations: int = _MAX_ITERATIONS
) -> Fit:
    """Fit the frequencies, amplitudes and phases by Levenberg-Marquardt, starting from `omegas`.

    The fit ends when a step would lower the cost by less than `tolerance` times the noise variance.

    The amplitudes have a Gaussian prior as wide as the frame's peak, which is a ridge penalty. It is negligible
    beside the noise, yet keeps two tones from merging and growing without bound to imitate a decay.
    """
    peak = np.abs(frame).max()
    rounding_energy = _ROUNDING_ENERGY_RATIO * len(frame) * peak**2
    fit = fit_phasors(frame, omegas)
    damping = _INITIAL_DAMPING
    for _ in range(max_iterations):
        noise_variance = energy(fit.residual) / observation_count(frame)
        ridge = noise_variance / peak**2
        cost = energy(fit.residual) + ridge * energy(fit.phasors)
        hessian, gradient = _normal_equations(fit, ridge)
        diagonal = np.diag(np.abs(np.diag(hessian)) + 1e-30)
        while True:
            step = np.linalg.lstsq(hessian + damping * diagonal, gradient, rcond=1e-15)[0]
            expected_gain = step @ gradient
            if expected_gain <= tolerance * noise_variance + rounding_energy or damping > _MAX_DAMPING:
                return fit._replace(cost=cost)
            trial = fit_phasors(frame, _move_frequencies(fit.omegas, step, frame), ridge)
            if trial.cost < cost:
                fit, damping = trial, damping / _DAMPING_FACTOR
                break
            damping = max(_DAMPING_FACTOR * damping, _MIN_DAMPING_AFTER_FAILURE)
    return fit
