"""Mending clicks, dropouts and named gaps. No other sample changes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ..dsp.runs import merged_spans, runs
from ..errors import InputError, check_number
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from .clicks.bandwidth import mended_within_band
from .clicks.detection import sizes_at
from .clicks.removal import MARGIN_HOPS, without_clicks
from .gaps import Gap, filling, find_dropouts, side_length

MAX_GAP = 1.0  # seconds
_TOO_CLOSE = 0.01  # seconds between gaps, which are then filled as one; or between changes that count as one click
_BLOCK_HOPS = 768
_SAMPLE_BYTES = 100  # that a block needs for each sample of each channel, as measured


class Repair(NamedTuple):
    kind: Literal["click", "dropout", "gap", "clipping"]
    start: int
    stop: int
    channel: int | None  # None for all


class Repairing:
    """Streams the mended recording. Afterwards, `repairs` lists what was mended."""

    def __init__(
        self,
        recording: Recording,
        *,
        clicks: bool = True,
        gaps: Iterable[tuple[float, float]] = (),
        sensitivity: float = 1.0,
    ) -> None:
        self._sensitivity, self._clicks = _checked_sensitivity(sensitivity), clicks
        named = _checked(gaps, recording)
        found = find_dropouts(recording) if clicks else []
        self.repairs = [Repair("gap", gap.start, gap.stop, None) for gap in named]
        for gap in found:
            channels = [None] if len(gap.channels) == recording.channels else gap.channels
            self.repairs += [Repair("dropout", gap.start, gap.stop, channel) for channel in channels]
        self._filled = _Filled(recording, named + found)

    def blocks(self) -> Iterator[np.ndarray]:
        size = _BLOCK_HOPS * sizes_at(self._filled.rate).hop
        blocks = spans(self._filled.length, size)
        mended = ordered_map(self._mended, blocks, footprint=size * self._filled.channels * _SAMPLE_BYTES)
        for (_, stop), (block, repairs) in zip(blocks, mended, strict=True):
            self.repairs += repairs
            report("repairing", stop, self._filled.length)
            yield block

    def _mended(self, span: tuple[int, int]) -> tuple[np.ndarray, list[Repair]]:
        if not self._clicks:
            return self._filled.read(*span), []
        sizes, (start, stop) = sizes_at(self._filled.rate), span
        margin, repairs = MARGIN_HOPS * sizes.hop, []
        origin, mend = start - margin, partial(without_clicks, sensitivity=self._sensitivity)
        samples = np.array(self._filled.read(origin, stop + margin), float)
        for channel in range(samples.shape[1]):
            mended = mended_within_band(samples[:, channel], self._filled.rate, origin, mend)
            found, samples[:, channel] = runs(mended != samples[:, channel]), mended
            clicks = merged_spans((found + origin).tolist(), _TOO_CLOSE * self._filled.rate)
            repairs += [Repair("click", a, b, channel) for a, b in clicks if start <= a < stop]
        return samples[margin : margin + stop - start], repairs


def check_repairs(
    recording: Recording, gaps: Iterable[tuple[float, float]], sensitivity: float
) -> list[tuple[float, float]]:
    """Refuse bad options before any slow work. Returns the gaps, which may have been an iterator."""
    _checked_sensitivity(sensitivity)
    return [(gap.start / recording.rate, gap.stop / recording.rate) for gap in _checked(gaps, recording)]


def _checked_sensitivity(sensitivity: float) -> float:
    return check_number("the sensitivity", sensitivity, 0.1, 3)


def _checked(gaps: Iterable[tuple[float, float]], recording: Recording) -> list[Gap]:
    """In order, with those that overlap made one."""
    rate, duration, merged = recording.rate, recording.length / recording.rate, list[Gap]()
    try:
        pairs = sorted(
            (check_number("a gap's start", start), check_number("a gap's stop", stop)) for start, stop in gaps
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"gaps is {gaps!r}; give a list of (start, stop) pairs of seconds") from None
    for start, stop in pairs:
        first, last = round(start * rate), min(round(stop * rate), recording.length)
        if start >= stop:
            raise InputError(f"the gap {start:g}:{stop:g} is reversed or empty; its stop must come after its start")
        if start < 0 or first >= recording.length or stop > duration + _TOO_CLOSE:
            raise InputError(f"the gap {start:g}:{stop:g} lies outside the recording, which lasts {duration:.3f} s")
        if merged and first <= merged[-1].stop:
            first, last = merged[-1].start, max(last, merged.pop().stop)
        if last - first > MAX_GAP * rate + 1:
            raise InputError(f"the gap {first / rate:g}:{last / rate:g} is too long; up to {MAX_GAP:g} s can be filled")
        if last - first == recording.length:
            raise InputError(f"the gap {start:g}:{stop:g} leaves nothing of the recording to fill it from")
        merged.append(Gap(first, max(last, first + 1), tuple(range(recording.channels))))
    return merged


class _Filled(Recording):
    def __init__(self, source: Recording, gaps: list[Gap]) -> None:
        self.rate, self.length, self.channels, self.layout = source.rate, source.length, source.channels, source.layout
        self._source, groups, ends = source, list[list[Gap]](), [0]
        for gap in sorted(gaps):
            close = groups and gap.start < ends[-1] + _TOO_CLOSE * self.rate
            if close and (gap.start < ends[-1] or gap.stop - groups[-1][0].start <= MAX_GAP * self.rate):
                groups[-1].append(gap)
                ends[-1] = max(ends[-1], gap.stop)
            else:
                groups.append([gap])
                ends.append(gap.stop)
        starts = [*(group[0].start for group in groups), self.length]
        self._fills = list(ordered_map(self._fill, zip(groups, ends, ends[1:], starts[1:], strict=False)))
        self._starts, self._stops = np.array(starts[:-1]), np.array(ends[1:])

    def _fill(self, place: tuple[list[Gap], int, int, int]) -> np.ndarray:
        """The samples over some close gaps, given where the sound before them begins, they end, and that after ends."""
        (group, earliest, stop, latest), read, side = place, self._source.read, side_length(self.rate)
        start, channels = group[0].start, sorted({channel for gap in group for channel in gap.channels})
        before, after = read(max(start - side, earliest), start), read(stop, min(stop + side, latest))
        before, after = before[:, channels].astype(float), after[:, channels].astype(float)
        fill = filling(before, after, stop - start, self.rate, start)
        samples = np.array(read(start, stop), float)
        for gap in group:
            own = slice(gap.start - start, gap.stop - start)
            samples[own, gap.channels] = fill[own, [channels.index(channel) for channel in gap.channels]]
        return samples

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        samples = np.array(self._source.read(start, stop), float)
        for index in np.flatnonzero((self._starts < stop) & (self._stops > start)):
            first, low, high = self._starts[index], max(self._starts[index], start), min(self._stops[index], stop)
            samples[low - start : high - start] = self._fills[index][low - first : high - first]
        return samples
