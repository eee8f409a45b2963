"""This module converts a model's noise part to and from the bandwidth-enhanced partials of the Loris library.

Loris has no separate noise. Each breakpoint has a total amplitude A and a noise share k, from 0 to 1. Its sinusoid has
the amplitude A sqrt(1 - k), and noise with the mean square NOISE_GAIN k A^2 is played around its frequency.
"""

import numpy as np

from ...errors import InputError
from ...model.breakpoints import Breakpoints
from ...model.noise_bands import NoiseBands, noise_with_constant_coherence, powers_at
from ...model.sampling import sample_partials
from ...runtime.blocks import spans

NOISE_GAIN = 0.74  # This was measured on the sound that Loris makes of a partial that is all noise.
_BAND_HZ = 500.0  # Loris spreads a partial's noise this far to each side, so noise is shared out in bands this wide.
_HOP_SECONDS = 0.02  # The noise is shared out at frames this far apart.
_BLOCK_FRAMES = 1024
_MAX_VALUES = 50_000_000  # This is enough for an hour of dense stereo.


def _nearest_frames(points: Breakpoints) -> np.ndarray:
    """Return the index of the nearest frame to each breakpoint."""
    return np.rint(points.times / _HOP_SECONDS).astype(np.int64).clip(0)


def noise_on_partials(points: Breakpoints, noise: NoiseBands) -> np.ndarray:
    """Return the noise's mean square that each breakpoint carries, as (breakpoints, channels).

    Each band is shared evenly among the partials in it. A band that has none is lost.
    """
    edges = np.arange(0, noise.edges[-1] + _BAND_HZ, _BAND_HZ)
    frames, bands = _nearest_frames(points), (points.frequencies // _BAND_HZ).astype(np.int64)
    noise_powers, starts, ends = np.zeros(points.amplitudes.shape), points.starts(), points.ends()
    for first, stop in spans(int(frames.max(initial=0)) + 1, _BLOCK_FRAMES):
        times = np.arange(first, stop) * _HOP_SECONDS
        in_block = np.flatnonzero((starts <= times[-1]) & (ends >= times[0]))
        sampled = sample_partials(points.select_partials(in_block), times)
        partials_per_band = np.histogram2d(sampled.frames, sampled.frequencies, (np.arange(len(times) + 1), edges))[0]
        power_per_partial = powers_at(noise, times, edges) / np.maximum(partials_per_band, 1)[:, None]
        rows = np.flatnonzero((frames >= first) & (frames < stop) & (bands < len(edges) - 1))
        noise_powers[rows] = power_per_partial[frames[rows] - first, :, bands[rows]]
    return noise_powers


def noise_from_partials(points: Breakpoints, noise_powers: np.ndarray, rate: int) -> NoiseBands:
    """Return the noise part that the breakpoints carry. This is the inverse of `noise_on_partials`.

    `noise_powers` is each breakpoint's noise as a mean square, shaped (breakpoints, channels). It is summed in each
    frame and band. The channels come back uncorrelated.
    """
    last_frame = int(_nearest_frames(points).max()) + 1  # The nearest frame may lie before the last breakpoint.
    frame_count = last_frame + 1
    edges = np.arange(0, rate / 2 + _BAND_HZ, _BAND_HZ)
    sampled_size = np.sum(points.ends() - points.starts()) / _HOP_SECONDS
    if (frame_count * len(edges) + sampled_size) * noise_powers.shape[1] > _MAX_VALUES:
        raise InputError(f"is damaged or too long: its noise would take over {_MAX_VALUES:,} values")
    times = np.arange(frame_count) * _HOP_SECONDS
    sampled, channels = sample_partials(points._replace(amplitudes=np.sqrt(noise_powers)), times), noise_powers.shape[1]
    powers = np.zeros((len(times), len(edges) - 1, channels), np.float32)
    bands = np.minimum(sampled.frequencies // _BAND_HZ, len(edges) - 2).astype(np.int64)
    np.add.at(powers, (sampled.frames, bands), sampled.amplitudes**2)
    return noise_with_constant_coherence(times, edges, powers.transpose(0, 2, 1), np.eye(channels))
