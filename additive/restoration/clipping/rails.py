"""This module finds the rails: the upper and the lower level at which each channel was clipped.

Clipping piles samples up at one level, so a rail is a spike at the end of the histogram of the samples. A spike is
accepted only if its samples come in runs, as the flat top of a clipped peak does.

The histogram's bins are nearly logarithmic. Positive floats are ordered like their bit patterns, so a sample's bin is
its float32 pattern without the lowest bits.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...dsp.runs import runs
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording

_BLOCK_SAMPLES = 1 << 18
_DROPPED_BITS = 12  # This leaves bins that are about 0.03% wide, at any level.
# A click may stand above the rail, by up to this factor. Samples that lie further under their block's peak are left
# out of the histogram.
_MAX_PEAK_TO_RAIL_RATIO = 8

# These settings are for finding a spike.
_SPIKE_WIDTHS_BINS = (1, 2, 4, 8, 16, 32)  # Dither or a later change of level can blur a rail over several bins.
_REFERENCE_WIDTHS = 4  # A spike is compared with the bins just below it, over so many times its width.
_MIN_REFERENCE_BINS = 4  # That range is widened to hold so many occupied bins, as sound with few bits has few.
_MIN_SPIKE_RATIO = 1.5  # A rail has so many times the samples of those bins. At an unclipped peak this ratio is 0.8.
_PSEUDO_COUNT = 3  # So many samples are added to those outside a spike, so that a few equal samples are no spike.
_MAX_ABOVE_RATIO = 0.25  # The samples above a rail may number at most this share of those on it.

# These settings are for confirming a spike.
_MIN_RUN_SAMPLES = 3
_MIN_EXACT_SHARE = 0.8  # If this share of a spike's samples have one value, only that value is clipped.
_MIN_BLURRED_SAMPLES = 64  # Any other rail needs so many samples. Fewer may be a peak that happens to be flat.

Span = tuple[int, int]


class Rail(NamedTuple):
    """A clipping level. A sample is clipped if `sign` times its value lies from `low` to `high`."""

    sign: int
    low: float
    high: float

    def contains(self, samples: np.ndarray) -> np.ndarray:
        """Return, for each sample, whether it lies on this rail."""
        levels = self.sign * samples.astype(np.float32)
        return (levels >= self.low) & (levels <= self.high)


class _Polarity(NamedTuple):
    """The positive (sign 1) or the negative (sign -1) half of one channel's wave."""

    channel: int
    sign: int


class _Histogram(NamedTuple):
    """The bins that hold any samples, in rising order, and the number of samples in each."""

    bins: np.ndarray
    counts: np.ndarray


@dataclass
class _SpikeStatistics:
    """What is known of the samples in one spike."""

    count: int = 0
    longest_run: int = 0
    modes: Counter[float] = field(default_factory=Counter)  # Each block adds the count of its most common value.


def find_rails(recording: Recording) -> list[list[Rail]]:
    """Return the rails of each channel: none, the upper, the lower, or both."""
    block_spans = spans(recording.length, _BLOCK_SAMPLES)
    polarities = [_Polarity(channel, sign) for channel in range(recording.channels) for sign in (1, -1)]

    def histograms_of(span: Span) -> list[_Histogram]:
        rows = recording.read_planar(*span)
        return [_histogram(sign * rows[channel]) for channel, sign in polarities]

    totals = [_Histogram(np.zeros(0, np.int64), np.zeros(0))] * len(polarities)
    for histograms in ordered_map(histograms_of, block_spans):
        totals = [_add_histograms(total, new) for total, new in zip(totals, histograms, strict=True)]
    spikes = {}
    for polarity, total in zip(polarities, totals, strict=True):
        if spike := _find_spike(total, polarity.sign):
            spikes[polarity] = spike
    rails: list[list[Rail]] = [[] for _ in range(recording.channels)]
    for polarity, statistics in _measure_spikes(recording, block_spans, spikes).items():
        if rail := _confirm_spike(spikes[polarity], statistics):
            rails[polarity.channel].append(rail)
    return rails


def _histogram(levels: np.ndarray) -> _Histogram:
    """Return the histogram of the highest positive values among the float32 `levels`."""
    highest = levels[levels > max(levels.max() / _MAX_PEAK_TO_RAIL_RATIO, 0)]
    bins = highest.view(np.int32) >> _DROPPED_BITS
    first_bin = int(bins.min()) if len(bins) else 0
    counts = np.bincount(bins - first_bin)
    return _Histogram(first_bin + np.flatnonzero(counts), counts[counts > 0])


def _add_histograms(one: _Histogram, other: _Histogram) -> _Histogram:
    bins, indices = np.unique(np.append(one.bins, other.bins), return_inverse=True)
    return _Histogram(bins, np.bincount(indices, weights=np.append(one.counts, other.counts)))


def _find_spike(histogram: _Histogram, sign: int) -> Rail | None:
    """Return the range of levels that stands out most as a spike at the histogram's end, or None if none does.

    Every bin is tried as the top of a spike of every width. The score is the number of samples in the spike, over the
    number just below it and anywhere above it.
    """
    bins = histogram.bins
    if not len(bins):
        return None
    cumulative = np.append(0, np.cumsum(histogram.counts))
    count_above = cumulative[-1] - cumulative[1:]
    best_score, best = 0.0, None
    for width in _SPIKE_WIDTHS_BINS:
        spike_starts = np.searchsorted(bins, bins - width, "right")
        reference_starts = np.searchsorted(bins, bins[spike_starts] - _REFERENCE_WIDTHS * width)
        reference_starts = np.minimum(reference_starts, spike_starts - _MIN_REFERENCE_BINS).clip(0)
        count_inside = cumulative[1:] - cumulative[spike_starts]
        count_below = cumulative[spike_starts] - cumulative[reference_starts]
        stands_out = count_inside > _MIN_SPIKE_RATIO * count_below + _PSEUDO_COUNT
        is_at_the_end = count_above <= _MAX_ABOVE_RATIO * count_inside
        scores = np.where(stands_out & is_at_the_end, count_inside / (count_below + count_above + _PSEUDO_COUNT), 0)
        top = scores.argmax()
        if scores[top] > best_score:
            best_score, best = scores[top], Rail(sign, *_levels_of_bins(bins[spike_starts[top]], bins[top]))
    return best


def _levels_of_bins(first_bin: int, last_bin: int) -> tuple[float, float]:
    """Return the lowest level in `first_bin` and the highest level in `last_bin`."""
    bit_patterns = np.array([first_bin << _DROPPED_BITS, ((last_bin + 1) << _DROPPED_BITS) - 1], np.int32)
    low, high = bit_patterns.view(np.float32).tolist()
    return low, high


def _measure_spikes(
    recording: Recording, block_spans: Sequence[Span], spikes: dict[_Polarity, Rail]
) -> dict[_Polarity, _SpikeStatistics]:
    """Read the recording again, if there are any spikes, and return the statistics of each one's samples."""
    if not spikes:
        return {}
    measured = {polarity: _SpikeStatistics() for polarity in spikes}
    for span in block_spans:
        rows = recording.read_planar(*span)
        for polarity, statistics in measured.items():
            samples = rows[polarity.channel]
            is_inside = spikes[polarity].contains(samples)
            if is_inside.any():
                values, counts = np.unique(samples[is_inside], return_counts=True)
                statistics.modes[abs(float(values[counts.argmax()]))] += int(counts.max())
                statistics.longest_run = max(statistics.longest_run, np.diff(runs(is_inside)).max())
                statistics.count += is_inside.sum()
    return measured


def _confirm_spike(spike: Rail, statistics: _SpikeStatistics) -> Rail | None:
    """Return the spike as a rail, narrowed to one value if nearly all its samples have it, or None if it is no rail."""
    if statistics.longest_run < _MIN_RUN_SAMPLES:
        return None
    mode, mode_count = statistics.modes.most_common(1)[0]
    if mode_count > _MIN_EXACT_SHARE * statistics.count:
        return Rail(spike.sign, mode, mode)
    return spike if statistics.count >= _MIN_BLURRED_SAMPLES else None
