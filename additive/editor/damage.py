"""What the page shows of restoration: the waveform, the damage on it, the speed, and what was found in all."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..edits.mixdown import Mixdown
from ..edits.restoring import KINDS
from ..edits.scratch import Arrays
from ..noise.floor import level_db
from ..runtime.blocks import spans
from ..runtime.recording import Recording
from .cache import remembered
from .views import time_window

_CELL = 512  # samples in one point of the whole recording's outline
_MAX_MARKS = 5000  # the longest


def _extremes(low: np.ndarray, high: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(..., places, 2): the least and the most from each place to the next, which it includes so that they meet."""
    places = places.astype(int).clip(0, low.shape[-1] - 1)
    ends = ((np.minimum, low), (np.maximum, high))
    return np.stack([how(how.reduceat(each, places, -1)[..., :-1], each[..., places[1:]]) for how, each in ends], -1)


class Waveform:
    def __init__(self, recording: Recording, digest: bytes) -> None:
        self._recording, self._digest = recording, digest

    @cached_property
    def _outline(self) -> Arrays:
        return remembered(self._digest, "outline", self._traced)

    def _traced(self) -> Arrays:
        """The least and the most as (channels, cells), with a silent cell beyond the end."""
        cells = []
        for span in spans((self._recording.length // _CELL + 2) * _CELL, _CELL << 9):
            rows = self._recording.read_rows(*span)[:2]
            rows = rows.reshape(len(rows), -1, _CELL)
            cells.append([rows.min(axis=2), rows.max(axis=2)])
        return dict(zip(("low", "high"), np.concatenate(cells, axis=2), strict=True))

    def __call__(self, mixdown: Mixdown, request: dict[str, Any]) -> bytes:
        """Float32 (2, up to 2 channels, width, 2): the least and most sample, as recorded and as repaired.

        From afar the two are one.
        """
        start, stop, width = time_window(request)
        places = np.linspace(max(start, 0), max(stop, 0), width + 1) * self._recording.rate
        if places[1] - places[0] > 4 * _CELL:
            low, high = self._outline["low"], self._outline["high"]
            return np.array([_extremes(low, high, places / _CELL)] * 2, "<f4").tobytes()
        span = math.floor(places[0]), math.ceil(places[-1]) + 1
        recorded = self._recording.read(*span)
        both = np.array([recorded.T[:2], (recorded - mixdown.restoration.repaired(*span)).T[:2]], "f4", order="C")
        return _extremes(both, both, places - span[0]).astype("<f4").tobytes()


def marks(mixdown: Mixdown, request: dict[str, Any]) -> list[dict[str, Any]]:
    """The damage in view."""
    rate, found = mixdown.parts.recording.rate, mixdown.restoration.marks()
    start, stop, _ = time_window(request)
    found = found[(found[:, 1] <= stop * rate) & (found[:, 2] >= start * rate)]
    found = found[np.argsort(found[:, 1] - found[:, 2], kind="stable")[:_MAX_MARKS]]
    return [
        {"kind": KINDS[kind], "start": first / rate, "stop": last / rate, "channel": channel, "rejected": bool(no)}
        for kind, first, last, channel, no in found[np.argsort(found[:, 1])].tolist()
    ]


def speed(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Float32 (width, 2): the least and most speed, where 1 is true. Nothing unless it could be measured."""
    start, stop, width = time_window(request)
    if (wow := mixdown.restoration.wow) is None or wow.verdict == "too little evidence":
        return b""
    (times, speeds), edges = wow.speeds(), np.linspace(start, stop, width + 1)
    fine = np.union1d(edges, times[(times > start) & (times < stop)])
    curve = np.interp(fine, times, speeds)
    return _extremes(curve, curve, np.searchsorted(fine, edges)).astype("<f4").tobytes()


def findings(mixdown: Mixdown) -> dict[str, Any]:
    """What each stage found, or None where it has not run."""
    restoration, found = mixdown.restoration, mixdown.restoration.marks()
    counts = dict(zip(KINDS, np.bincount(found[:, 0], minlength=len(KINDS)).tolist(), strict=True))
    power, wow = restoration.removed_power, restoration.wow
    return {
        "clicks": restoration.result("clicks") and {"clicks": counts["click"], "dropouts": counts["dropout"]},
        "clipping": restoration.result("clipping") and {"passages": counts["clipping"]},
        "wow": wow and {"verdict": wow.verdict, "depth": wow.depth(), "rate_hz": wow.rate_hz()},
        "hiss": None if power is None else {"removed_db": level_db(power)},
    }
