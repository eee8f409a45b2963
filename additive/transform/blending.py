"""This module blends two models that already have one time scale and one pitch.

With a share s of the second sound, two paired partials become one that has

    frequency = f1^(1 - s) * f2^s
    amplitude = ((1 - s) a1^(1/3) + s a2^(1/3))^3

Cube roots blend as loudness does, so a partial that only one sound has neither vanishes nor dominates. The amplitudes
are then scaled so that the overall level moves linearly from one sound's to the other's. The bands of the noise blend
in the same way, and the transients are cross-faded.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..model import Model
from ..model.breakpoints import Breakpoints, concatenate_partials, offsets_of
from ..model.noise_bands import NoiseBands, powers_at, scale_noise
from ..model.phases import integrated_phases, with_phases
from ..model.sampling import SPARSE_HOP_SECONDS, sample_partials, sampling_times, with_breakpoints_at
from ..model.transient import scale_transient
from ..synthesis.oscillator import FADE_SECONDS
from .combination import sum_noises
from .outline import partial_powers
from .pairing import Chain

SharesAtTimes = Callable[[np.ndarray], np.ndarray]  # It gives the second sound's share at some seconds.

# The gain that restores the level follows the peaks within this many frames, so that it does not jump at an attack.
_LEVEL_FRAMES = 9
# Two sounds with nothing in common need this much at the halfway point. More would only raise a faint share of one.
_MAX_LEVEL_GAIN = 4 * np.sqrt(2)
_MIN_HZ = 1e-3  # Frequencies blend by their logarithms.


class _Side(NamedTuple):
    """One half of a pair, at the times of both."""

    is_present: np.ndarray
    log_hz: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray


def blend(one: Model, other: Model, pairs: list[tuple[Chain, Chain]], shares_at: SharesAtTimes) -> Model:
    """Return the blend of two models with the same channels, whose partials are joined in these `pairs`."""
    first, second = with_phases(one.breakpoints), with_phases(other.breakpoints)
    grid = np.arange(0, one.duration, SPARSE_HOP_SECONDS)
    paired = [
        _blend_pair(first.select_partials(np.array(a)), second.select_partials(np.array(b)), grid, shares_at)
        for a, b in pairs
    ]
    unpaired = [
        _fade_unpaired(first, [chain for chain, _ in pairs], grid, lambda times: 1 - shares_at(times)),
        _fade_unpaired(second, [chain for _, chain in pairs], grid, shares_at),
    ]
    points = _restore_level(concatenate_partials(paired + unpaired), first, second, shares_at)
    transients = [
        scale_transient(transient, gain)
        for model, is_second in ((one, False), (other, True))
        for transient in model.transients
        if (gain := abs(float(shares_at(np.array(transient.time))) - (not is_second)))
    ]
    return replace(
        one,
        breakpoints=points,
        labels=None,
        noise=_blend_noises(one.noise, other.noise, one.channels, shares_at),
        transients=tuple(sorted(transients, key=lambda transient: transient.time)),
        compact=True,  # The blended partials share no frames.
    )


def _blend_amplitudes(first: np.ndarray, second: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return ((1 - shares) * np.cbrt(first) + shares * np.cbrt(second)) ** 3


def _level_gains(first: np.ndarray, second: np.ndarray, blended: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the gains that bring a blend to the level between those of two sounds, given the powers of all three."""
    wanted = (1 - shares) * np.sqrt(first) + shares * np.sqrt(second)
    return np.minimum(wanted / (np.sqrt(blended) + 1e-300), _MAX_LEVEL_GAIN)


def _blend_pair(first: Breakpoints, second: Breakpoints, grid: np.ndarray, shares_at: SharesAtTimes) -> Breakpoints:
    """Blend two chains into one partial that lasts while either does."""
    fades = [edges for each in (first, second) for edges in (each.starts() - FADE_SECONDS, each.ends() + FADE_SECONDS)]
    times = np.concatenate([first.times, second.times, *fades])
    times = np.union1d(times, grid[(grid > times.min()) & (grid < times.max())])
    a, b, shares = _side(first, times), _side(second, times), shares_at(times)

    # Where one is missing, it keeps the interval from the other that it had while both sounded.
    both = a.is_present & b.is_present
    intervals = np.interp(times, times[both], (b.log_hz - a.log_hz)[both]) if both.any() else 0
    first_log_hz = np.where(b.is_present & ~a.is_present, b.log_hz - intervals, a.log_hz)
    second_log_hz = np.where(a.is_present & ~b.is_present, a.log_hz + intervals, b.log_hz)
    hz = np.exp((1 - shares) * first_log_hz + shares * second_log_hz)

    # Each one's phase is the integral of its frequency plus an offset. Blending the offsets keeps the waveform of a
    # voice, and the stereo image.
    phases = integrated_phases(times, hz)[:, None]
    for side, log_hz, weights in ((a, first_log_hz, 1 - shares), (b, second_log_hz, shares)):
        offsets = (side.phases - integrated_phases(times, np.exp(log_hz))[:, None])[side.is_present]
        offsets = np.unwrap(np.angle(np.exp(1j * offsets)), axis=0)
        bridged = [np.interp(times, times[side.is_present], channel) for channel in offsets.T]
        phases = phases + weights[:, None] * np.transpose(bridged)
    amplitudes = _blend_amplitudes(a.amplitudes, b.amplitudes, shares[:, None])
    return Breakpoints(offsets_of([len(times)]), times, hz, amplitudes, phases % (2 * np.pi))


def _side(chain: Breakpoints, times: np.ndarray) -> _Side:
    """Sample a chain. In its gaps it is silent, and its frequency is bridged."""
    sampled = sample_partials(chain, times)
    is_present, (amplitudes, phases) = np.zeros(len(times), bool), np.zeros((2, len(times), chain.amplitudes.shape[1]))
    is_present[sampled.frames], amplitudes[sampled.frames], phases[sampled.frames] = (
        True,
        sampled.amplitudes,
        sampled.phases,
    )
    log_hz = np.interp(times, times[sampled.frames], np.log(np.maximum(sampled.frequencies, _MIN_HZ)))
    return _Side(is_present, log_hz, amplitudes, phases)


def _fade_unpaired(points: Breakpoints, paired: list[Chain], grid: np.ndarray, shares_at: SharesAtTimes) -> Breakpoints:
    """Return the partials that are in none of the `paired` chains, blended with silence."""
    unpaired = np.setdiff1d(np.arange(len(points.offsets) - 1), [partial for chain in paired for partial in chain])
    points = with_breakpoints_at(points.select_partials(unpaired), grid, min_hop=SPARSE_HOP_SECONDS)
    return points._replace(amplitudes=points.amplitudes * shares_at(points.times)[:, None] ** 3)


def _restore_level(
    points: Breakpoints, first: Breakpoints, second: Breakpoints, shares_at: SharesAtTimes
) -> Breakpoints:
    """Scale blended partials to the level between those of the `first` and the `second` sound's."""
    times = sampling_times(points)
    powers = [ndimage.maximum_filter1d(partial_powers(each, times), _LEVEL_FRAMES) for each in (first, second, points)]
    gains = _level_gains(powers[0], powers[1], powers[2], shares_at(times))
    gains = np.interp(points.times, times, ndimage.uniform_filter1d(gains, _LEVEL_FRAMES).clip(0))
    return points._replace(amplitudes=points.amplitudes * gains[:, None])


def _blend_noises(
    first: NoiseBands | None, second: NoiseBands | None, channels: int, shares_at: SharesAtTimes
) -> NoiseBands | None:
    """Blend two noise parts band by band. Their coherences are weighted by their shares of the sound."""
    scaled = [
        scale_noise(noise, np.abs(shares_at(noise.times) - (not is_second))[:, None, None])
        for noise, is_second in ((first, False), (second, True))
        if noise
    ]
    if (summed := sum_noises(scaled, channels)) is None:
        return None
    silence = np.zeros(summed.powers.shape)
    a, b = (silence + powers_at(noise, summed.times, summed.edges) if noise else silence for noise in (first, second))
    shares = shares_at(summed.times)
    powers = _blend_amplitudes(np.sqrt(a), np.sqrt(b), shares[:, None, None]) ** 2
    gains = _level_gains(a.sum(axis=(1, 2)), b.sum(axis=(1, 2)), powers.sum(axis=(1, 2)), shares)
    return summed._replace(powers=(powers * gains[:, None, None] ** 2).astype(np.float32))
