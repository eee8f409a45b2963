"""The preconditioned conjugate residual method, as `unmixing.py` uses it to fit the harmonics' amplitudes.

It solves C y = x, where x is the mix and C is its covariance under the signal model. The solution y = C^-1 x is called
the dual signal. The most probable amplitudes are a linear function of y, and they are a by-product of multiplying by C.
So they are accumulated together with y, at no further cost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.jit import F32


class CovarianceProduct(NamedTuple):
    """The result of multiplying a signal v by the covariance C."""

    signal: np.ndarray  # This is C v, as (channels, samples).
    amplitudes: np.ndarray  # These would be the most probable amplitudes if v were the dual signal.


class Solution(NamedTuple):
    """The dual signal (channels, samples), and the complex amplitudes (rows, channels, harmonics) that it gives."""

    dual: np.ndarray
    amplitudes: np.ndarray


def solve(
    mix: np.ndarray,
    multiply: Callable[[np.ndarray], CovarianceProduct],
    precondition: Callable[[np.ndarray], np.ndarray],
    amplitude_shape: tuple[int, ...],
    iterations: int,
    previous_dual: np.ndarray | None,
) -> Solution:
    """Return an approximate solution of C y = `mix`.

    Args:
        mix: The right-hand side, as (channels, samples).
        multiply: The function that multiplies a signal by C.
        precondition: A cheap approximation to multiplying a signal by the inverse of C.
        amplitude_shape: The shape of the amplitudes.
        iterations: The number of iterations.
        previous_dual: The solution for a similar C to start from, or None to start from zero.
    """
    dual = np.zeros_like(mix)
    amplitudes = np.zeros(amplitude_shape, np.complex64)
    residual = precondition(mix)  # This is kept equal to precondition(mix - C dual).

    if previous_dual is not None:
        # The warm start is the multiple of the previous solution that leaves the least residual.
        product = multiply(previous_dual)
        residual_step = precondition(product.signal)
        alpha = _ratio(np.vdot(residual, product.signal), np.vdot(residual_step, product.signal))
        amplitudes = alpha * product.amplitudes
        dual = alpha * previous_dual
        residual = residual - alpha * residual_step

    # The search direction's product with C, and its amplitudes, follow the same recurrence as the direction itself.
    direction = direction_signal = direction_amplitudes = np.zeros((), np.float32)
    previous_rho = np.inf  # This makes the first beta 0.
    for _ in range(iterations):
        product = multiply(residual)
        rho = np.vdot(residual, product.signal)
        beta = _ratio(rho, previous_rho)
        previous_rho = rho
        direction = residual + beta * direction
        direction_signal = product.signal + beta * direction_signal
        direction_amplitudes = product.amplitudes + beta * direction_amplitudes

        residual_step = precondition(direction_signal)
        alpha = _ratio(rho, np.vdot(direction_signal, residual_step))
        amplitudes += alpha * direction_amplitudes
        dual += alpha * direction
        residual = residual - alpha * residual_step
    return Solution(dual, amplitudes)


def _ratio(numerator: float, denominator: float) -> float:
    """Divide in double precision, so that 0 / 0 gives 0, and return a float32."""
    return F32(float(numerator) / (float(denominator) + 1e-30))
