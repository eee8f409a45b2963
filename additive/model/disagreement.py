"""Whether partials' phases go where their frequencies lead."""

import math

import numpy as np

from .breakpoints import Breakpoints

# Turns a hop by which phases may miss where their frequencies lead, as a mean by power. Random ones miss by 0.25.
MAX_DISAGREEMENT = 0.12
JUDGED_HOP = 0.0105  # seconds; over a longer hop, the true phases of noise or vibrato miss as far
_STEADY_TURNS = 0.1  # but not where the frequency's change, times the hop, stays under this for three hops
_MAX_LONG_DISAGREEMENT = 0.18  # the true phases of speech or an orchestra miss by 0.1 over 50 ms
_HARMLESS_HOP = 0.1  # seconds; over a longer one, no phase moves the mean frequency by more than 5 Hz
_LEAST_HOPS = 8  # fewer may miss by chance
_LEAST_SHARE = 0.1  # of the power, for the judged hops to speak for all
_MAX_STILL_DISAGREEMENT = 0.001  # phases that never move are true only if each hop is whole turns


def phases_disagree(points: Breakpoints) -> bool:
    """Judged for the whole of a model, by its first channel."""
    hops, hz, levels = np.diff(points.times), points.frequencies.astype(float), points.amplitudes[:, 0].astype(float)
    hops[points.offsets[1:-1] - 1] = 0
    moves, powers = np.diff(points.phases[:, 0].astype(float)) / math.tau, levels[1:] * levels[:-1]
    heard = (hops > 0) & (hops <= _HARMLESS_HOP) & (powers > 0) & ~np.isnan(moves)
    if heard.sum() < _LEAST_HOPS:
        return False
    slips = moves - hops * (hz[1:] + hz[:-1]) / 2
    misses, short = np.abs(slips - np.rint(slips)), hops < JUDGED_HOP
    if not moves[heard].any():
        return bool(np.average(misses[heard], weights=powers[heard]) > _MAX_STILL_DISAGREEMENT)
    unsteady = np.convolve(np.abs(np.diff(hz)) * hops > _STEADY_TURNS, np.ones(3, bool), "same")
    judged = heard & (short | ~unsteady)
    if judged.sum() < _LEAST_HOPS or powers[judged].sum() < _LEAST_SHARE * powers[heard].sum():
        return False
    excess = powers * (misses - np.where(short, MAX_DISAGREEMENT, _MAX_LONG_DISAGREEMENT))
    return bool(excess[judged].sum() > 0 and excess[heard].sum() > 0)
