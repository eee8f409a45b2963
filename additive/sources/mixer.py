"""The mixer applies gains over time to the sources of a mix. `remix` and the editor both use it.

    output(t) = mix(t) + sum over the sources s of (gain_s(t) - 1) * stem_s(t)

Only the change is added to the mix. So gains of 1 return it exactly, however imperfect the stems are.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..dsp.fades import raised_cosine
from ..errors import check_number
from ..limits import MAX_GAIN_DB

# A gain fades in and out over this time, centred on each end of its range.
_FADE_SECONDS = 0.03


class SourceGain(NamedTuple):
    """A linear gain for one source, from `start` to `stop` in seconds. By default it holds throughout."""

    source: int  # the index of its stem
    gain: float
    start: float = 0.0
    stop: float = math.inf


def linear_gain(gain_db: object) -> float:
    """Return the amplitude factor for a gain that a user gave in dB or as "mute", or raise `InputError`."""
    if gain_db in ("mute", -math.inf):
        return 0.0
    return 10 ** (check_number("a gain", gain_db, high=MAX_GAIN_DB, unit="dB, or 'mute'") / 20)


def apply_gains(
    mix: np.ndarray, stems: Iterable[np.ndarray], gains: Sequence[SourceGain], start: int, rate: int
) -> np.ndarray:
    """Return a block of the mix with its sources at new gains.

    Args:
        mix: The block, as (samples, channels).
        stems: Each source's sound in that block, in the same shape.
        gains: The gains to apply. Those of one source multiply where they overlap in time.
        start: The index of the block's first sample in the recording.
        rate: The sample rate, in Hz.
    """
    times = (start + np.arange(len(mix))) / rate
    output = mix
    for source, stem in enumerate(stems):
        source_gains = [gain for gain in gains if gain.source == source]
        if source_gains:
            output = output + (_gain_curve(source_gains, times) - 1)[:, None] * stem
    return output


def _gain_curve(gains: list[SourceGain], times: np.ndarray) -> np.ndarray:
    """Return one source's factor at each time: the product of the gains that hold then, with smooth changes.

    The gains' starts and stops cut the recording into sections, each with a constant factor. Every section is
    crossfaded into the next, so two ranges that adjoin go straight from one gain to the other.
    """
    # The recording's own start and end are not borders, so they get no fade.
    borders = sorted({time for gain in gains for time in (gain.start, gain.stop) if 0 < time < math.inf})
    curve = np.zeros(len(times))
    fade_at_start = np.ones(len(times))
    for start, stop in pairwise([0.0, *borders, math.inf]):
        factor = math.prod(gain.gain for gain in gains if gain.start <= start < gain.stop)
        fade_at_stop = raised_cosine(0.5 + (times - stop) / _FADE_SECONDS)  # This rises from 0 to 1 around `stop`.
        curve += factor * (fade_at_start - fade_at_stop)
        fade_at_start = fade_at_stop
    return curve
