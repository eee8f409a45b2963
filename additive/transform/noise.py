"""This module time-stretches the noise part.

The power that noise shows in one band and frame is partly random. Played slowly, those random swings would last long
enough to be heard as a warble. So they are smoothed by an edge-preserving diffusion, which keeps true changes of level.
Two neighbouring frames with powers a and b exchange power in proportion to

    (4 a b / (a + b)^2) ^ n

This is the likelihood ratio that two gamma-distributed powers, each the mean of n independent values, have the same
expectation. Compare the removal of speckle by Deledalle, Denis and Tupin, in "Iterative weighted maximum likelihood
denoising with probabilistic patch-based weights" (2009).
"""

import numpy as np

from ..model.noise_bands import NoiseBands, powers_at, with_frames_at, with_silence_before
from .timing import TimeMap

# This many iterations of the diffusion reach over about 5 frames.
_ITERATIONS = 8
# At most this share of the difference between two frames is exchanged in one iteration. Over 0.5 it would overshoot.
_MAX_DIFFUSION_RATE = 0.3
# A smaller slowdown is only the rounding error of the time map.
_MIN_SLOWDOWN = 1e-6


def stretch_noise(noise: NoiseBands, time_map: TimeMap) -> NoiseBands:
    """Move the noise's frames along a time map, and smooth them in proportion to how much they are slowed down."""
    times = time_map.forward(noise.times)
    old_hops, new_hops = np.diff(noise.times), np.diff(times)
    # The slowdown is 0 at the original speed or faster, and approaches 1 for a very long stretch.
    slowdown = (1 - old_hops / np.maximum(new_hops, 1e-300)).clip(0, 1) * (old_hops > 0)
    powers = _diffuse(noise, _MAX_DIFFUSION_RATE * slowdown) if (slowdown > _MIN_SLOWDOWN).any() else noise.powers
    coherence_times = time_map.forward(noise.coherence_times)
    return with_silence_before(noise._replace(times=times, powers=powers, coherence_times=coherence_times))


def settle_noise(noise: NoiseBands, times: np.ndarray) -> NoiseBands:
    """Return the noise with a frame at each of the rising `times`, from which the random swings are smoothed away.

    Such a frame can be held. A frame as it was measured would sound coloured.
    """
    noise = with_frames_at(noise, times)
    smoothed = noise._replace(powers=_diffuse(noise, np.full(len(noise.times) - 1, _MAX_DIFFUSION_RATE)))
    powers, is_held = noise.powers.copy(), np.isin(noise.times, times)
    powers[is_held] = powers_at(smoothed, noise.times[is_held])
    return noise._replace(powers=powers)


def _diffuse(noise: NoiseBands, rates: np.ndarray) -> np.ndarray:
    """Return the noise's powers, smoothed over time. `rates` has the diffusion rate between each two frames."""
    powers, hops = noise.powers.copy(), np.diff(noise.times)
    for band, bandwidth in enumerate(np.diff(noise.edges)):
        band_powers = powers[:, :, band]
        independent_values = np.maximum(bandwidth * hops, 1)
        for _ in range(_ITERATIONS):
            totals = band_powers.sum(axis=1, dtype=float) + 1e-100
            earlier, later = totals[:-1], totals[1:]
            likelihood_ratio = (4 * later * earlier / (later + earlier) ** 2) ** independent_values
            exchanged = (rates * likelihood_ratio)[:, None] * np.diff(band_powers, axis=0)
            band_powers[:-1] += exchanged
            band_powers[1:] -= exchanged
    return powers
