"""This module tests whether the phases of some partials contradict their frequencies.

Over a hop of T seconds, the frequencies predict a phase advance of T (f0 + f1) / 2 cycles. The phase error of the hop
is the distance from that to the stored advance, modulo one cycle. It lies from 0 to 0.5 cycles, and random phases give
a mean of 0.25.
"""

import math

import numpy as np

from .breakpoints import Breakpoints

# Over short hops, the mean phase error may be this many cycles. The mean is weighted by power.
MAX_PHASE_ERROR_CYCLES = 0.12
# A hop under this many seconds is short. Over a longer one, the true phases of noise or vibrato exceed that limit too.
MAX_SHORT_HOP_SECONDS = 0.0105
# A long hop is tested only where the partial is steady: the change of frequency times the duration must be at most
# this, in that hop and in both its neighbours.
_MAX_STEADY_CHANGE_CYCLES = 0.1
# Long hops are allowed a larger error, because the true phases of speech or an orchestra have one of 0.1 over 50 ms.
_MAX_LONG_HOP_ERROR_CYCLES = 0.18
# Still longer hops are ignored, because a wrong phase does little harm there: the largest error, half a cycle, spread
# over 0.1 s changes the mean frequency by only 5 Hz.
_MAX_HOP_SECONDS = 0.1
# Fewer hops than this may have a large error by chance.
_MIN_HOPS = 8
# The tested hops must hold this share of the power, to stand for all the hops.
_MIN_TESTED_POWER_SHARE = 0.1
# Phases that never change are true only if every hop is a whole number of cycles, so they are allowed almost no error.
_MAX_CONSTANT_PHASE_ERROR_CYCLES = 0.001


def phases_disagree(points: Breakpoints) -> bool:
    """Return whether the mean phase error of all the partials is too large for their phases to be true.

    Only the first channel is tested. With too little evidence, the answer is False.
    """
    hz, amplitudes = points.frequencies.astype(float), points.amplitudes[:, 0].astype(float)
    durations = np.diff(points.times)
    durations[points.offsets[1:-1] - 1] = 0  # There is no hop from one partial to the next.
    advances = np.diff(points.phases[:, 0].astype(float)) / math.tau
    powers = amplitudes[1:] * amplitudes[:-1]
    usable = (durations > 0) & (durations <= _MAX_HOP_SECONDS) & (powers > 0) & ~np.isnan(advances)
    if usable.sum() < _MIN_HOPS:
        return False

    differences = advances - durations * (hz[1:] + hz[:-1]) / 2
    errors = np.abs(differences - np.rint(differences))
    if not advances[usable].any():
        return bool(np.average(errors[usable], weights=powers[usable]) > _MAX_CONSTANT_PHASE_ERROR_CYCLES)

    is_short = durations < MAX_SHORT_HOP_SECONDS
    changes_fast = np.abs(np.diff(hz)) * durations > _MAX_STEADY_CHANGE_CYCLES
    is_steady = ~np.convolve(changes_fast, np.ones(3, bool), "same")
    tested = usable & (is_short | is_steady)
    if tested.sum() < _MIN_HOPS or powers[tested].sum() < _MIN_TESTED_POWER_SHARE * powers[usable].sum():
        return False
    excess = powers * (errors - np.where(is_short, MAX_PHASE_ERROR_CYCLES, _MAX_LONG_HOP_ERROR_CYCLES))
    # A large error in the untested hops proves nothing, but a small one shows that the phases are true. So the limit
    # must be exceeded both without those hops and with them.
    return bool(excess[tested].sum() > 0 and excess[usable].sum() > 0)
