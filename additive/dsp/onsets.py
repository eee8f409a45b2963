"""This module measures onset strength (spectral flux), and finds attacks with it.

An attack is a moment at which many bands at once rise above all that they held just before. Its strength is the rise in
dB, averaged over the bands.

See Bello and others, "A tutorial on onset detection in music signals" (2005).
"""

from typing import NamedTuple

import numpy as np

from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording
from .stft import Stft, fast_size, summed_power

# The window is short, to place an attack precisely. With four frames to a window, a frame is about 1.5 ms.
_WINDOW_SECONDS = 0.0058
_HOPS_PER_WINDOW = 4
_BAND_EDGES_HZ = np.geomspace(170, 19_000, 14)
# Power is summed over this many frames before levels are compared.
_SMOOTHING_FRAMES = 4
# An attack is placed this many frames after the peak of its rise.
_ATTACK_DELAY_FRAMES = 1
# A level is compared with the highest of this many earlier frames, or 22 ms. So a pulse of a low voice is compared with
# the pulse before it, and is not taken for an attack.
_MEMORY_FRAMES = 15
# Of two attacks closer than this, the weaker is part of the stronger.
_MIN_SEPARATION_FRAMES = 30
# A band under this share of the highest power nearby cannot be heard to rise.
_FLOOR_POWER_RATIO = 1e-6
# That highest power is taken over about one second, centred on the frame.
_FLOOR_FRAMES = 700
_BLOCK_FRAMES = 8192
# An attack must rise by this much, as a mean over the bands. Steady noise stays under it.
MIN_RISE_DB = 4.0


class Attacks(NamedTuple):
    """The attacks of a recording, in order of time."""

    samples: np.ndarray  # the sample at which each starts
    rises_db: np.ndarray  # the rise of each, averaged over the bands


def running_maximum(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Return the running maximum along the first axis, from `before` rows earlier to `after` rows later.

    scipy.ndimage has this too, but importing it would add an eighth to the time that time-stretching a minute of sound
    takes.
    """
    highest = values.take(np.arange(-before, len(values) + after), 0, mode="clip")
    # Each row holds the maximum of `width` rows. Combining two rows `step` apart widens that by up to a factor of two.
    width, full_width = 1, before + after + 1
    while step := min(width, full_width - width):
        highest = np.maximum(highest[:-step], highest[step:])
        width += step
    return highest


def onset_strength(levels: np.ndarray, before: int, after: int, memory: int = 1) -> np.ndarray:
    """Return by how much the `levels` (frames, ...) rise around each frame, or 0 where they fall.

    The later level is the one `after` frames later. The earlier level is the highest of the `memory` frames that end
    `before` frames earlier. Beyond the ends, the first and last levels are repeated.
    """
    past = running_maximum(levels, memory - 1, 0)
    frames = np.arange(len(levels))
    later = levels.take(frames + after, 0, mode="clip")
    earlier = past.take(frames - before, 0, mode="clip")
    return np.maximum(later - earlier, 0)


def find_attacks(recording: Recording) -> Attacks:
    """Find the attacks of a recording: the local maxima of the mean rise over the bands that exceed MIN_RISE_DB."""
    hop = fast_size(max(round(_WINDOW_SECONDS * recording.rate / _HOPS_PER_WINDOW), 2))
    stft = Stft(_HOPS_PER_WINDOW * hop, _HOPS_PER_WINDOW)
    edge_bins = np.unique(np.rint(_BAND_EDGES_HZ * stft.size / recording.rate).astype(int).clip(1, stft.size // 2))
    # A block is read with all the frames that can affect its own, so the result does not depend on the blocks.
    margin = _FLOOR_FRAMES // 2 + _MIN_SEPARATION_FRAMES + _MEMORY_FRAMES + 2 * _SMOOTHING_FRAMES

    def search_block(span: tuple[int, int]) -> Attacks:
        """Return the attacks in one block of frames."""
        start, stop = span
        first, last = start - margin, stop + margin
        samples = recording.read_planar(first * hop - stft.size // 2, last * hop + stft.size // 2)
        band_powers = np.add.reduceat(summed_power(stft.forward_unpadded(samples)), edge_bins, axis=1)[:, :-1]
        rises = _mean_rises_db(band_powers)
        is_maximum = rises == running_maximum(rises, _MIN_SEPARATION_FRAMES, _MIN_SEPARATION_FRAMES)
        frames = np.flatnonzero((rises > MIN_RISE_DB) & is_maximum)
        # Of several equal maxima that lie close together, keep the first.
        frames = frames[np.diff(frames, prepend=-margin) > _MIN_SEPARATION_FRAMES]
        # The rise looks up to _SMOOTHING_FRAMES ahead (see `_mean_rises_db`), so it peaks before its attack. The range
        # that a block reports is moved earlier by that much, or an attack on the very first sample would be missed.
        in_block = (first + frames >= start - _SMOOTHING_FRAMES) & (first + frames < stop - _SMOOTHING_FRAMES)
        frames = frames[in_block]
        attack_frames = first + frames + _ATTACK_DELAY_FRAMES
        return Attacks(attack_frames * hop, rises[frames])

    found = list(ordered_map(search_block, spans(recording.length // hop + 1, _BLOCK_FRAMES)))
    samples = np.concatenate([attacks.samples for attacks in found])
    rises_db = np.concatenate([attacks.rises_db for attacks in found])
    return Attacks(samples.clip(0, recording.length), rises_db)


def _mean_rises_db(powers: np.ndarray) -> np.ndarray:
    """Return each frame's onset strength in dB, averaged over the bands. `powers` is (frames, bands)."""
    loudest = running_maximum(powers.sum(axis=1, dtype=float), _FLOOR_FRAMES // 2, _FLOOR_FRAMES // 2 - 1)
    floored = powers + _FLOOR_POWER_RATIO * loudest[:, None] + 1e-60
    half = _SMOOTHING_FRAMES // 2
    padded = np.pad(floored, ((half, half), (0, 0)), "symmetric")
    levels_db = 10 * np.log10(sum(padded[start : start + len(powers)] for start in range(_SMOOTHING_FRAMES)))
    # Level f sums the frames from f - 2 to f + 1. So the later level, f + 2, sums the four frames that start at f. The
    # earlier levels, f - 3 and before, sum frames up to f - 2. The two sides of the comparison thus share no frame.
    return onset_strength(levels_db, before=_SMOOTHING_FRAMES - 1, after=half, memory=_MEMORY_FRAMES).mean(axis=1)
