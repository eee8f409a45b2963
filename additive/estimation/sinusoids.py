"""Every estimator of this package returns its result as `Sinusoids`.

Inside the package, a `Sinusoids` is in internal units: frequencies are in radians a sample, amplitudes are those of the
frame scaled to a peak of 1, and there is always a channel axis. `to_user_units` converts it for the caller.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Steady sinusoids in one frame. If it has a channel axis, amplitudes and phases have one column a channel.

    Attributes:
        frequencies: In Hz.
        amplitudes: Linear peak amplitudes.
        phases: Radians at the frame's centre, sample `(len(frame) - 1) / 2`.
        frequency_errors, amplitude_errors, phase_errors: One standard error of each, in the same units.
        curvatures: From QIFFT only: each peak's curvature divided by that of the window's main lobe, both on a dB
            scale. It is near 1 for a steady tone, and less for one that glides or decays.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray
    frequency_errors: np.ndarray
    amplitude_errors: np.ndarray
    phase_errors: np.ndarray
    curvatures: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.frequencies)


def to_user_units(found: Sinusoids, order: np.ndarray, *, rate: float, scale: float, channel_axis: bool) -> Sinusoids:
    """Convert an estimate from the internal units to Hz and to the level of the caller's frame.

    Args:
        found: The estimate, in internal units.
        order: The indices of its sinusoids, in the order in which they are returned.
        rate: The sample rate, in Hz.
        scale: The factor by which the frame was divided.
        channel_axis: Whether to keep the channel axis. Without it, the only channel is returned.
    """
    hz_per_omega = rate / (2 * np.pi)
    channels = slice(None) if channel_axis else 0
    return Sinusoids(
        frequencies=found.frequencies[order] * hz_per_omega,
        amplitudes=found.amplitudes[order, channels] * scale,
        phases=found.phases[order, channels],
        frequency_errors=found.frequency_errors[order] * hz_per_omega,
        amplitude_errors=found.amplitude_errors[order, channels] * scale,
        phase_errors=found.phase_errors[order, channels],
        curvatures=None if found.curvatures is None else found.curvatures[order],
    )


def no_sinusoids(channels: int) -> Sinusoids:
    """Return an empty estimate, in internal units."""
    per_tone, per_channel = np.empty(0), np.empty((0, channels))
    return Sinusoids(
        frequencies=per_tone,
        amplitudes=per_channel,
        phases=per_channel,
        frequency_errors=per_tone,
        amplitude_errors=per_channel,
        phase_errors=per_channel,
    )
