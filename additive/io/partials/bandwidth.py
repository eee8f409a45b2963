"""The noise part as Loris keeps it: a share of each partial's power, which is played as noise around its frequency.

A breakpoint has the amplitude of both together, A, and the share k. Its sinusoid has A sqrt(1 - k), and its noise the
mean square k A^2 times NOISE_GAIN.
"""

import numpy as np

from ...errors import InputError
from ...model.breakpoints import Breakpoints
from ...model.noise_bands import NoiseBands, evenly_coherent, powers_at
from ...model.sampling import sample_partials
from ...runtime.blocks import spans

NOISE_GAIN = 0.74  # as measured on the sound that Loris makes of a partial that is all noise
_REACH_HZ = 500.0  # on each side of a partial, over which Loris spreads its noise
_HOP_SECONDS = 0.02  # between the moments at which the noise is shared out
_BLOCK_FRAMES = 1024
_MAX_VALUES = 50_000_000  # an hour of dense stereo


def _frames(points: Breakpoints) -> np.ndarray:
    """Return the nearest moment to each breakpoint."""
    return np.rint(points.times / _HOP_SECONDS).astype(np.int64).clip(0)


def noise_on_partials(points: Breakpoints, noise: NoiseBands) -> np.ndarray:
    """Return the noise's mean square that each breakpoint carries, as (breakpoints, channels).

    Each band is shared evenly among the partials in it. A band that has none is lost.
    """
    edges = np.arange(0, noise.edges[-1] + _REACH_HZ, _REACH_HZ)
    frames, bands = _frames(points), (points.frequencies // _REACH_HZ).astype(np.int64)
    carried, starts, ends = np.zeros(points.amplitudes.shape), points.starts(), points.ends()
    for first, stop in spans(int(frames.max(initial=0)) + 1, _BLOCK_FRAMES):
        times = np.arange(first, stop) * _HOP_SECONDS
        sampled = sample_partials(points.partials(np.flatnonzero((starts <= times[-1]) & (ends >= times[0]))), times)
        counts = np.histogram2d(sampled.frames, sampled.frequencies, (np.arange(len(times) + 1), edges))[0]
        shares = powers_at(noise, times, edges) / np.maximum(counts, 1)[:, None]
        rows = np.flatnonzero((frames >= first) & (frames < stop) & (bands < len(edges) - 1))
        carried[rows] = shares[frames[rows] - first, :, bands[rows]]
    return carried


def noise_from_partials(points: Breakpoints, carried: np.ndarray, rate: int) -> NoiseBands:
    """Undo `noise_on_partials`, as far as that can be done."""
    frames, edges = int(_frames(points).max()) + 2, np.arange(0, rate / 2 + _REACH_HZ, _REACH_HZ)
    sampled_size = np.sum(points.ends() - points.starts()) / _HOP_SECONDS
    if (frames * len(edges) + sampled_size) * carried.shape[1] > _MAX_VALUES:
        raise InputError(f"is damaged or too long: its noise would take over {_MAX_VALUES:,} values")
    times = np.arange(frames) * _HOP_SECONDS
    sampled, channels = sample_partials(points._replace(amplitudes=np.sqrt(carried)), times), carried.shape[1]
    powers = np.zeros((len(times), len(edges) - 1, channels), np.float32)
    bands = np.minimum(sampled.frequencies // _REACH_HZ, len(edges) - 2).astype(np.int64)
    np.add.at(powers, (sampled.frames, bands), sampled.amplitudes**2)
    return evenly_coherent(times, edges, powers.transpose(0, 2, 1), np.eye(channels))
