"""Steady partials between the sparse frames of a long window, laid out so that they can be read at any time."""

import math
from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..runtime.jit import I64, inlined, kernel
from ..runtime.maths import CYCLES_PER_RADIAN, wrap
from .steady import NO_PEAK, UNREACHED_DISTANCE, Chains


class Segments(NamedTuple):
    """Partials from one frame to the next. Every value runs straight from one end of a segment to the other.

    Rows `offsets[i]` to `offsets[i + 1]` are the partials that sound after frame `i`, in rising frequency.
    """

    offsets: np.ndarray
    frequencies: np.ndarray  # (2 ends, rows), in Hz
    amplitude_errors: np.ndarray  # (2 ends, rows): the standard error of the complex amplitude
    amplitudes: np.ndarray  # (channels, 2 ends, rows)
    phases: np.ndarray  # (channels, 2 ends, rows), in cycles and unwrapped
    bin_widths: np.ndarray  # (rows,), of the window that found the partial
    max_partials: int  # no segment has more rows


def segments_of(peaks: FramePeaks, chains: Chains, step: float) -> Segments:
    """Return the segments of the steady peaks, in frames that lie `step` seconds apart.

    A partial that begins or ends fades over one segment, in which its amplitude is wholly uncertain.
    """
    frames, slots, channels = peaks.amplitudes.shape
    rows = 2 * np.count_nonzero(chains.seed_distances < UNREACHED_DISTANCE)  # a peak has at most a segment on each side
    hz, errors = np.empty((2, 2, rows), np.float32)
    amplitudes, phases = np.empty((2, channels, 2, rows), np.float32)
    segments = Segments(
        np.zeros(frames, np.int64), hz, errors, amplitudes, phases, np.empty(rows, np.float32), 2 * slots
    )
    _fill_segments(peaks, chains, step, segments)
    return segments


@inlined
def _is_steady(chains: Chains, peak: int) -> bool:
    return peak != NO_PEAK and chains.seed_distances[peak] < UNREACHED_DISTANCE


@inlined
def _begins_partial(chains: Chains, peak: int) -> bool:
    return _is_steady(chains, peak) and not _is_steady(chains, I64(chains.before[peak]))


@inlined
def _fill_row(
    peaks: FramePeaks, chains: Chains, step: float, left: int, right: int, segments: Segments, row: int
) -> None:
    """Fill in the segment between the peaks `left` and `right`. One of them is NO_PEAK if it is a fade."""
    fades_in, fades_out = left == NO_PEAK, right == NO_PEAK
    is_fade = fades_in or fades_out
    ends = (right if fades_in else left, left if fades_out else right)  # a fade holds the frequency of its one peak
    slots = peaks.frequencies.shape[1]
    (left_frame, left_slot), (right_frame, right_slot) = divmod(ends[0], slots), divmod(ends[1], slots)
    steady_bin_width = peaks.steady_bin_widths[left_frame, left_slot]  # 0 unless a longer window found the peak
    segments.bin_widths[row] = steady_bin_width if steady_bin_width else peaks.bin_widths[left_frame]
    for end in range(2):
        segments.frequencies[end, row] = chains.frequencies[ends[end]]
        segments.amplitude_errors[end, row] = (
            chains.levels[ends[end]] if is_fade else chains.amplitude_errors[ends[end]]
        )
    advance = math.pi * step * (segments.frequencies[0, row] + segments.frequencies[1, row])  # radians
    for c in range(peaks.amplitudes.shape[2]):
        segments.amplitudes[c, 0, row] = 0 if fades_in else peaks.amplitudes[left_frame, left_slot, c]
        segments.amplitudes[c, 1, row] = 0 if fades_out else peaks.amplitudes[right_frame, right_slot, c]
        start = wrap(peaks.phases[left_frame, left_slot, c] - (advance if fades_in else 0.0))
        error = 0.0 if is_fade else wrap(peaks.phases[right_frame, right_slot, c] - start - advance)
        segments.phases[c, 0, row] = start * CYCLES_PER_RADIAN
        segments.phases[c, 1, row] = (start + advance + error) * CYCLES_PER_RADIAN


@kernel
def _fill_segments(peaks: FramePeaks, chains: Chains, step: float, segments: Segments) -> None:
    """Fill in the segments after each frame, by merging its steady peaks with those that begin in the next frame."""
    slots, hz, row = peaks.frequencies.shape[1], chains.frequencies, 0
    for f in range(len(peaks.counts) - 1):
        here, there = f * slots, (f + 1) * slots  # the next peak to look at in this frame, and in the next frame
        here_stop, there_stop = here + peaks.counts[f], there + peaks.counts[f + 1]
        while here < here_stop or there < there_stop:
            if here < here_stop and not _is_steady(chains, here):
                here += 1
            elif there < there_stop and not _begins_partial(chains, there):
                there += 1
            else:  # both are wanted, so the lower one comes first
                if there == there_stop or (here < here_stop and hz[here] <= hz[there]):
                    after = I64(chains.after[here])
                    left, right = here, after if _is_steady(chains, after) else NO_PEAK
                    here += 1
                else:
                    left, right = NO_PEAK, there
                    there += 1
                _fill_row(peaks, chains, step, left, right, segments, row)
                row += 1
        segments.offsets[f + 1] = row
