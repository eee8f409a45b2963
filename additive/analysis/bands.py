"""Long windows on the lower bands. Each hands its steady partials on to the next shorter one.

A band is analysed at a lowered sample rate, and with frames that lie several hops apart, so long windows are cheap.
The time between a band's frames is its "step". Its "stride" is the same time, counted in hops of the analysis.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.decimation import PASSBAND, REACH, halve_rate
from ..dsp.windows import Window
from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import Framing, framing, odd_length
from .search import Excerpt, SearchSettings, SteadySegments, find_peaks
from .segments import segments_of
from .steady import CONTEXT, SeedLimits, steady_chains


class _LongWindow(NamedTuple):
    seconds: float  # the window's length, chosen to just fill an FFT of 1,024 samples when 44.1 kHz is decimated
    max_hz: float  # above it, few partials hold still within a bin
    seed_limits: SeedLimits


_LONG_WINDOWS = (
    _LongWindow(0.1857, 2200.0, SeedLimits(lone_misfit=0.004, sideband_weight=6.0)),  # resolves the harmonics of 20 Hz
    _LongWindow(0.0928, 4400.0, SeedLimits(lone_misfit=0.05, sideband_weight=0.0)),
)
_OVERLAP = 4  # frames in a window's length
# The step is rounded to whole hops. If that lengthens it by more than this factor, phases cannot be followed.
_MAX_STEP_RATIO = 1.5
_MIN_SLOTS = 40  # a peak is judged beside its neighbours, however few partials were asked for


class Band(NamedTuple):
    """The frequencies from 0 Hz up to some limit, and the long window that searches them at a lowered sample rate."""

    framing: Framing
    seed_limits: SeedLimits
    halvings: int  # of the sample rate
    stride: int  # hops between its frames


def bands_of(window: Window, rate: int, hop: int) -> list[Band]:
    """Return the bands, with the longest window first. One is left out if the hop is too long to follow its phases."""
    bands = []
    for seconds, max_hz, seed_limits in _LONG_WINDOWS:
        ideal_step_samples = seconds * rate / _OVERLAP
        stride = round(ideal_step_samples / hop)
        if not 0 < stride * hop <= _MAX_STEP_RATIO * ideal_step_samples:
            continue
        halvings = _halvings_for(max_hz, rate, stride * hop)
        low_rate = rate / 2**halvings
        own = framing(window, odd_length(seconds * low_rate), low_rate, min(max_hz, PASSBAND * low_rate))
        bands.append(Band(own, seed_limits, halvings, stride))
    return bands


def _halvings_for(max_hz: float, rate: int, step_samples: int) -> int:
    """Return how often the rate can be halved while it holds `max_hz`, and the band's frames still lie on samples."""
    halvings = 0
    while PASSBAND * rate / 2 ** (halvings + 1) >= max_hz and step_samples % 2 ** (halvings + 1) == 0:
        halvings += 1
    return halvings


def _margin_frames(bands: list[Band]) -> int:
    """Return the frames on each side of the wanted ones that the first of `bands` must analyse."""
    return sum((CONTEXT + 1) * band.stride for band in bands)


def margin_samples(bands: list[Band], hop: int) -> int:
    """Return the samples that `find_steady` needs on each side of its frames."""
    half_windows = ((len(band.framing.taper) // 2 + 2 * REACH) * 2**band.halvings for band in bands)
    return _margin_frames(bands) * hop + max(half_windows, default=0)


def find_steady(
    bands: list[Band], sound: Excerpt, first: int, last: int, search: SearchSettings
) -> SteadySegments | None:
    """Return the steady partials from frame `first` to frame `last`, or None if there are no bands.

    `sound` must start on a sample that every band's rate has.
    """
    search = search._replace(slots=max(search.slots, _MIN_SLOTS))
    pyramid = [sound]  # the sound after 0, 1, 2 and more halvings of its rate
    steady = None
    for index, band in enumerate(bands):
        while len(pyramid) <= band.halvings:
            pyramid.append(Excerpt(halve_rate(pyramid[-1].samples), sound.start, len(pyramid)))
        margin, excerpt = _margin_frames(bands[index:]), pyramid[band.halvings]
        earliest = ((first - margin) // band.stride + 1) * band.stride  # this band's frames are multiples of its stride
        frames = np.arange(earliest, last + margin + 1, band.stride)
        found = FramePeaks.empty(len(frames), search.slots, len(sound.samples))
        if steady is None:
            band.framing.find_peaks(excerpt.samples, excerpt.centres(frames, search.hop), search.floor, found)
        else:
            find_peaks(band.framing, excerpt, frames, steady, search, found, np.arange(len(frames)))
        step_seconds = band.stride * search.hop / (band.framing.rate * 2**band.halvings)
        chains = steady_chains(found, step_seconds, band.seed_limits)
        steady = SteadySegments(segments_of(found, chains, step_seconds), int(frames[0]), band.stride)
    return steady
