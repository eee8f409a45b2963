"""This module gives the editor's Restore tab its data: the waveform, the damage, the speed, and a summary."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..edits.mixdown import Mixdown
from ..noise.floor import level_db
from ..restoration.repairs import KINDS
from ..runtime.blocks import spans
from ..runtime.recording import Recording
from ..runtime.scratch import Arrays
from .cache import cached
from .edited_sound import edited_sound
from .views import parse_time_axis

_MAX_CHANNELS = 2  # The page draws only the first two.
_SEGMENT_SAMPLES = 512  # The coarse envelope of the recording has one minimum and one maximum for so many samples.
_READ_BLOCK_SAMPLES = 512 * _SEGMENT_SAMPLES  # So many are read at a time to compute it.
_MIN_SEGMENTS_PER_PIXEL = 4  # A view that is zoomed in further is drawn from the samples themselves.
_MAX_MARKS = 5000  # If more marks are in view, only the longest are sent.


def _min_max_envelope(minima: np.ndarray, maxima: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the minimum and the maximum in each pixel, with the shape (..., pixels, 2).

    `minima` and `maxima` have time as their last axis, and `edges` are the pixels' borders as indices into it. A pixel
    also includes the first value of the next one, so that the drawn line has no breaks.
    """
    edges = edges.astype(int).clip(0, minima.shape[-1] - 1)
    lowest = np.minimum.reduceat(minima, edges, axis=-1)[..., :-1]
    highest = np.maximum.reduceat(maxima, edges, axis=-1)[..., :-1]
    lowest = np.minimum(lowest, minima[..., edges[1:]])
    highest = np.maximum(highest, maxima[..., edges[1:]])
    return np.stack([lowest, highest], axis=-1)


def _segment_extremes(sound: Recording, first: int, stop: int) -> Arrays:
    """Return the minimum ("low") and the maximum ("high") in each of a range of segments, as (channels, segments)."""
    minima, maxima = [], []
    origin = first * _SEGMENT_SAMPLES
    for block_start, block_stop in spans((stop - first) * _SEGMENT_SAMPLES, _READ_BLOCK_SAMPLES):
        rows = sound.read_planar(origin + block_start, origin + block_stop)[:_MAX_CHANNELS]
        segments = rows.reshape(len(rows), -1, _SEGMENT_SAMPLES)
        minima.append(segments.min(axis=2))
        maxima.append(segments.max(axis=2))
    return {"low": np.concatenate(minima, axis=1), "high": np.concatenate(maxima, axis=1)}


class Waveform:
    """A callable that returns the min/max envelope by which the page draws a recording's waveform.

    `digest` is the recording's key in the cache.
    """

    def __init__(self, recording: Recording, digest: bytes) -> None:
        self._recording = recording
        self._digest = digest

    @cached_property
    def _coarse_envelope(self) -> Arrays:
        # One more segment holds the last samples, and a silent one lies beyond the end.
        segment_count = self._recording.length // _SEGMENT_SAMPLES + 2
        return cached(self._digest, "coarse envelope", lambda: _segment_extremes(self._recording, 0, segment_count))

    def __call__(self, mixdown: Mixdown, request: dict[str, Any]) -> bytes:
        """Return each pixel's minimum and maximum as recorded and as repaired, as float32 (2, channels, pixels, 2).

        In a view that is zoomed far out, the repaired waveform is only a copy of the recorded one. If the request has
        "edited", both are of the edited mix.
        """
        start, stop, width = parse_time_axis(request)
        edges = np.linspace(max(start, 0), max(stop, 0), width + 1) * self._recording.rate
        sound = edited_sound(mixdown) if request.get("edited") else self._recording
        first, last = math.floor(edges[0]), math.ceil(edges[-1]) + 1
        if edges[1] - edges[0] > _MIN_SEGMENTS_PER_PIXEL * _SEGMENT_SAMPLES:
            if sound is self._recording:
                coarse, first_segment = self._coarse_envelope, 0
            else:
                first_segment = first // _SEGMENT_SAMPLES
                coarse = _segment_extremes(sound, first_segment, last // _SEGMENT_SAMPLES + 1)
            envelope = _min_max_envelope(coarse["low"], coarse["high"], edges / _SEGMENT_SAMPLES - first_segment)
            return np.array([envelope, envelope], "<f4").tobytes()
        recorded = sound.read(first, last)
        repaired = recorded if request.get("edited") else recorded - mixdown.restoration.removed_damage(first, last)
        both = np.array([recorded.T[:_MAX_CHANNELS], repaired.T[:_MAX_CHANNELS]], "f4", order="C")
        return _min_max_envelope(both, both, edges - first).astype("<f4").tobytes()


def marks(mixdown: Mixdown, request: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the marks of the damage in view, in order of time, with their start and stop in seconds."""
    rate, known = mixdown.decomposition.recording.rate, mixdown.restoration.marks()
    start, stop, _ = parse_time_axis(request)
    in_view = known[(known["start"] <= stop * rate) & (known["stop"] >= start * rate)]
    lengths = in_view["stop"] - in_view["start"]
    longest = in_view[np.argsort(-lengths, kind="stable")[:_MAX_MARKS]]
    in_order = longest[np.argsort(longest["start"])]
    return [
        {"kind": KINDS[kind], "start": first / rate, "stop": last / rate, "channel": channel, "rejected": rejected}
        for kind, first, last, channel, rejected in in_order.tolist()
    ]


def speed(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Return each pixel's lowest and highest speed as float32 (pixels, 2), where 1 is the true speed.

    The answer is empty if the speed has not been measured, or could not be.
    """
    start, stop, width = parse_time_axis(request)
    wow = mixdown.restoration.wow
    if wow is None or wow.verdict == "too little evidence":
        return b""
    times, speeds = wow.speeds()
    edge_times = np.linspace(start, stop, width + 1)
    # The curve is straight between its points, so a pixel's extremes lie at those points or at the pixel's borders.
    all_times = np.union1d(edge_times, times[(times > start) & (times < stop)])
    all_speeds = np.interp(all_times, times, speeds)
    return _min_max_envelope(all_speeds, all_speeds, np.searchsorted(all_times, edge_times)).astype("<f4").tobytes()


def findings(mixdown: Mixdown) -> dict[str, Any]:
    """Return a summary of what each stage has found, with None for a stage that has not run."""
    restoration = mixdown.restoration
    kind_counts = np.bincount(restoration.marks()["kind"], minlength=len(KINDS))
    counts = dict(zip(KINDS, kind_counts.tolist(), strict=True))
    hum, hiss, wow = restoration.removed_power("hum"), restoration.removed_power("hiss"), restoration.wow
    return {
        "clicks": {"clicks": counts["click"], "dropouts": counts["dropout"]} if restoration.result("clicks") else None,
        "clipping": {"passages": counts["clipping"]} if restoration.result("clipping") else None,
        "wow": {"verdict": wow.verdict, "depth": wow.depth(), "rate_hz": wow.rate_hz()} if wow else None,
        "hum": None if hum is None else {"removed_db": level_db(hum)},
        "hiss": None if hiss is None else {"removed_db": level_db(hiss)},
    }
