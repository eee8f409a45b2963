"""This module repairs a recording's gaps, dropouts and clicks, block by block. No other sample changes.

The gaps that the user names and the dropouts that are found are filled first. The clicks are then removed from the
filled sound, one channel at a time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..dsp.runs import merge_spans, runs
from ..errors import InputError, check_number
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from .clicks.bands import sizes_at
from .clicks.bandwidth import declick_at_original_rate
from .clicks.removal import MARGIN_HOPS, declick
from .dropouts import Gap, find_dropouts
from .gaps import fill_gap
from .joining import CONTEXT_SECONDS
from .repairs import Repair

MAX_GAP_SECONDS = 1.0
BLOCK_HOPS = 768  # A block is so many hops of the click detector, which is about 18 s.
_WORKING_BYTES_PER_SAMPLE = 100  # A block needs this much memory for each sample of each channel.
_MIN_SENSITIVITY = 0.1
_MAX_SENSITIVITY = 3
_MIN_GAP_SPACING_SECONDS = 0.01  # Gaps that lie closer together are filled as one.
_MIN_CLICK_SPACING_SECONDS = 0.01  # Changed samples that lie closer together are reported as one click.
# A resampler rings far from a dropout, faintly, and at frequencies where the music is silent. That would mislead the
# predictors, so they see the sound with this much white noise.
_DITHER_RATIO = 0.003
_END_TOLERANCE_SECONDS = 0.01  # A gap that the user names may reach this far beyond the end of the recording.


class Repairer:
    """A stream of a recording with its `gaps` filled and, if `clicks` is set, without its dropouts and clicks.

    `gaps` are (start, stop) pairs of seconds. After the last block, `repairs` lists all that was repaired.
    """

    def __init__(
        self,
        recording: Recording,
        *,
        clicks: bool = True,
        gaps: Iterable[tuple[float, float]] = (),
        sensitivity: float = 1.0,
    ) -> None:
        self._sensitivity = _check_sensitivity(sensitivity)
        self._removes_clicks = clicks
        named_gaps = _check_gaps(gaps, recording)
        dropouts = find_dropouts(recording) if clicks else []
        self.repairs = [Repair("gap", gap.start, gap.stop, None) for gap in named_gaps]
        for dropout in dropouts:
            channels = [None] if len(dropout.channels) == recording.channels else dropout.channels
            self.repairs += [Repair("dropout", dropout.start, dropout.stop, channel) for channel in channels]
        self._filled = _FilledRecording(recording, named_gaps + dropouts)

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the repaired sound as consecutive blocks of shape (samples, channels)."""
        block_size = BLOCK_HOPS * sizes_at(self._filled.rate).hop
        block_spans = spans(self._filled.length, block_size)
        footprint = block_size * self._filled.channels * _WORKING_BYTES_PER_SAMPLE
        results = ordered_map(self._repair_block, block_spans, footprint=footprint)
        for (_, stop), (block, repairs) in zip(block_spans, results, strict=True):
            self.repairs += repairs
            report("repairing", stop, self._filled.length)
            yield block

    def _repair_block(self, span: tuple[int, int]) -> tuple[np.ndarray, list[Repair]]:
        """Return the repaired samples of one block, and the clicks that begin in it."""
        start, stop = span
        if not self._removes_clicks:
            return self._filled.read(start, stop), []
        rate = self._filled.rate
        margin = MARGIN_HOPS * sizes_at(rate).hop
        origin = start - margin
        samples = np.array(self._filled.read(origin, stop + margin), float)
        declick_channel = partial(declick, sensitivity=self._sensitivity)
        repairs = []
        for channel in range(samples.shape[1]):
            repaired = declick_at_original_rate(samples[:, channel], rate, origin, declick_channel)
            changed = origin + runs(repaired != samples[:, channel])
            samples[:, channel] = repaired
            clicks = merge_spans(changed.tolist(), _MIN_CLICK_SPACING_SECONDS * rate)
            repairs += [Repair("click", first, last, channel) for first, last in clicks if start <= first < stop]
        return samples[margin : margin + stop - start], repairs


def check_repairs(
    recording: Recording, gaps: Iterable[tuple[float, float]], sensitivity: float
) -> list[tuple[float, float]]:
    """Raise `InputError` for bad gaps or a bad sensitivity, and return the gaps in seconds, sorted and merged."""
    _check_sensitivity(sensitivity)
    return [(gap.start / recording.rate, gap.stop / recording.rate) for gap in _check_gaps(gaps, recording)]


def _check_sensitivity(sensitivity: float) -> float:
    return check_number("the sensitivity", sensitivity, _MIN_SENSITIVITY, _MAX_SENSITIVITY)


def _check_gaps(gaps: Iterable[tuple[float, float]], recording: Recording) -> list[Gap]:
    """Check (start, stop) pairs of seconds, and return them in samples, sorted, with overlapping ones merged."""
    try:
        pairs = sorted(
            (check_number("a gap's start", start), check_number("a gap's stop", stop)) for start, stop in gaps
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"gaps is {gaps!r}; give a list of (start, stop) pairs of seconds") from None
    rate, duration = recording.rate, recording.length / recording.rate
    merged: list[Gap] = []
    for start, stop in pairs:
        first, last = round(start * rate), min(round(stop * rate), recording.length)
        if start >= stop:
            raise InputError(f"the gap {start:g}:{stop:g} is reversed or empty; its stop must come after its start")
        if start < 0 or first >= recording.length or stop > duration + _END_TOLERANCE_SECONDS:
            raise InputError(f"the gap {start:g}:{stop:g} lies outside the recording, which lasts {duration:.3f} s")
        if merged and first <= merged[-1].stop:
            previous = merged.pop()
            first, last = previous.start, max(last, previous.stop)
        if last - first > MAX_GAP_SECONDS * rate + 1:  # Rounding can add one sample.
            raise InputError(
                f"the gap {first / rate:g}:{last / rate:g} is too long; up to {MAX_GAP_SECONDS:g} s can be filled"
            )
        if last - first == recording.length:
            raise InputError(f"the gap {start:g}:{stop:g} leaves nothing of the recording to fill it from")
        merged.append(Gap(first, max(last, first + 1), tuple(range(recording.channels))))
    return merged


class _GapGroup(NamedTuple):
    """Gaps that lie so close together that they are filled as one, from sample `start` up to sample `stop`."""

    gaps: list[Gap]
    start: int
    stop: int


def _group_gaps(gaps: list[Gap], rate: int) -> list[_GapGroup]:
    """Group the gaps that overlap, and those that lie close together and span no more than the longest gap."""
    groups: list[_GapGroup] = []
    for gap in sorted(gaps):
        if groups:
            last = groups[-1]
            overlaps = gap.start < last.stop
            is_close = gap.start < last.stop + _MIN_GAP_SPACING_SECONDS * rate
            if overlaps or (is_close and gap.stop - last.start <= MAX_GAP_SECONDS * rate):
                last.gaps.append(gap)
                groups[-1] = last._replace(stop=max(last.stop, gap.stop))
                continue
        groups.append(_GapGroup([gap], gap.start, gap.stop))
    return groups


class _FilledRecording(Recording):
    """A recording with its gaps filled. The fills are computed at once, and are put in place when it is read."""

    def __init__(self, source: Recording, gaps: list[Gap]) -> None:
        self.rate, self.length, self.channels, self.layout = source.rate, source.length, source.channels, source.layout
        self._source = source
        self._groups = _group_gaps(gaps, self.rate)
        self._starts = np.array([group.start for group in self._groups])
        self._stops = np.array([group.stop for group in self._groups])
        self._fills = list(ordered_map(self._fill_group, range(len(self._groups))))

    def _fill_group(self, index: int) -> np.ndarray:
        """Return the samples of one group with its gaps filled. The context stops at the neighbouring groups."""
        gaps, start, stop = self._groups[index]
        previous_stop = self._groups[index - 1].stop if index > 0 else 0
        next_start = self._groups[index + 1].start if index + 1 < len(self._groups) else self.length
        context = round(CONTEXT_SECONDS * self.rate)
        channels = sorted({channel for gap in gaps for channel in gap.channels})
        before = self._source.read(max(start - context, previous_stop), start)[:, channels].astype(float)
        after = self._source.read(stop, min(stop + context, next_start))[:, channels].astype(float)
        if any(gap.is_blurred for gap in gaps):
            rng = np.random.default_rng(start)
            before, after = (
                side + _DITHER_RATIO * side.std() * rng.standard_normal(side.shape) for side in (before, after)
            )
        fill = fill_gap(before, after, stop - start, self.rate, seed=start)
        samples = np.array(self._source.read(start, stop), float)
        for gap in gaps:
            rows = slice(gap.start - start, gap.stop - start)
            columns = [channels.index(channel) for channel in gap.channels]
            samples[rows, gap.channels] = fill[rows, columns]
        return samples

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        samples = np.array(self._source.read(start, stop), float)
        for index in np.flatnonzero((self._starts < stop) & (self._stops > start)):
            group = self._groups[index]
            first, last = max(group.start, start), min(group.stop, stop)
            samples[first - start : last - start] = self._fills[index][first - group.start : last - group.start]
        return samples
