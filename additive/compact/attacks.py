"""Attacks are placed to the sample here, and sharp ones are told from swells.

Both use the power of the signal's first difference. That is a high-pass filter, which lets an attack stand out of the
tones under it.
"""

import numpy as np

from ..dsp.onsets import find_attacks
from ..runtime.recording import Recording

_SEARCH_RADIUS_SECONDS = 0.006  # An attack's first sample is sought this far on each side of where it was detected.
# This share of the mean power is added to each sample's, so that the end of digital silence does not always win.
_POWER_FLOOR_RATIO = 1e-7
_ONSET_SECONDS = 0.012  # An attack's onset is this long, from its first sample.
# An attack is sharp if its onset has this many times the power that came before it.
_MIN_ONSET_POWER_RATIO = 2.0
_MAX_SWELL_POWER_RATIO = 4.0  # The sound that follows may have at most this many times the onset's power.


def attack_samples(recording: Recording) -> np.ndarray:
    """Return the first sample of each attack."""
    detected = find_attacks(recording).samples.tolist()
    return np.array([_locate_change_point(recording, sample) for sample in detected], np.int64)


def is_sharp(attack: int, recording: Recording, length: int) -> bool:
    """Return whether the power jumps at the sample `attack`, and does not go on swelling for `length` samples."""
    onset_length = round(_ONSET_SECONDS * recording.rate)
    before_length = 2 * onset_length
    powers = _high_pass_powers(recording, attack - before_length, attack + length)
    before, onset, rest = np.split(powers, (before_length, before_length + onset_length))
    return onset.mean() >= max(_MIN_ONSET_POWER_RATIO * before.mean(), rest.mean() / _MAX_SWELL_POWER_RATIO)


def _high_pass_powers(recording: Recording, start: int, stop: int) -> np.ndarray:
    """Return the squared first difference at each of these samples, summed over the channels."""
    return np.sum(np.diff(recording.read(start - 1, stop), axis=0) ** 2, axis=1, dtype=float) + 1e-100


def _locate_change_point(recording: Recording, detected: int) -> int:
    """Return the most likely sample, near `detected`, at which the variance steps up.

    If N samples are split after n of them, the negative log-likelihood is n log(v1) + (N - n) log(v2), where v1 and v2
    are the variances of the two parts. The split is tried throughout the middle half of the N samples.
    """
    radius = round(_SEARCH_RADIUS_SECONDS * recording.rate)
    powers = _high_pass_powers(recording, detected - 2 * radius, detected + 2 * radius)
    energies = np.cumsum(powers + _POWER_FLOOR_RATIO * powers.mean())
    counts_before = np.arange(radius, 3 * radius)
    counts_after = 4 * radius - counts_before
    variances_before = energies[counts_before - 1] / counts_before
    variances_after = (energies[-1] - energies[counts_before - 1]) / counts_after
    costs = counts_before * np.log(variances_before) + counts_after * np.log(variances_after)
    best = int(np.argmin(np.where(variances_after > variances_before, costs, np.inf)))
    return max(detected - radius + best, 0)
