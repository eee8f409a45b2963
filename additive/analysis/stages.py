"""The two halves of the analysis with one window: audio to peaks, and peaks to partials."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.windows import WindowSpec
from ..errors import InputError, check_number
from ..model import Model
from ..model.breakpoints import MAX_SECONDS
from ..model.model import checked_model
from ..model.peaks import WINDOW_DURATION, Peaks, check_peaks, unchecked_peaks
from ..runtime.recording import ArrayRecording, check_mono
from ..tracking.matchers import Matcher
from ..tracking.tables import track_table
from .pipeline import Analysis
from .settings import Settings


def find_peaks(
    audio: ArrayLike,
    rate: int,
    *,
    window: WindowSpec = Settings.window,
    window_duration: float = WINDOW_DURATION,
    hop_duration: float = Settings.hop_duration,
    max_partials: int = Settings.max_partials,
    floor_db: float = Settings.floor_db,
) -> Peaks:
    """Find the peaks of each frame's spectrum, by QIFFT, as `analyze` does with one window.

    Args:
        audio: The samples of one channel, with full scale at 1.
        rate: Their sample rate, in Hz.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds.
        hop_duration: Seconds between frames, rounded to a sample. The first is centred on sample 0.
        max_partials: The most peaks in a frame. The most audible are kept.
        floor_db: Peaks under this level are ignored. It is in dB relative to the frame's strongest, so it is negative.

    Returns:
        `Peaks`, with each frame's in rising frequency.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> additive.find_peaks(tone, 8000, max_partials=1).frequencies[50].round(1)
        array([440.])
    """
    settings = Settings(
        window=window,
        window_duration=check_number("window_duration", window_duration),
        hop_duration=hop_duration,
        max_partials=max_partials,
        floor_db=floor_db,
    )
    recording = ArrayRecording(audio, rate)
    check_mono(recording.channels)
    analysis, frame = Analysis(recording, settings), 0
    tables = np.zeros((3, analysis.frames, int(max_partials)))
    for found in analysis.peaks():
        used = np.arange(found.slots) < found.counts[:, None]
        measured = found.frequencies, found.amplitudes, found.phases
        for table, values in zip(tables[:, frame : frame + len(used)], measured, strict=True):
            np.copyto(table, values.reshape(used.shape), where=used)
        frame += len(used)
    times, duration = np.arange(frame) * analysis.hop_duration, settings.window_lengths(rate)[0] / recording.rate
    return unchecked_peaks(times, tables[0], tables[1], tables[2], recording.rate, recording.length, duration)


def track_peaks(
    peaks: Peaks, *, min_duration: float = Settings.min_duration, matcher: Matcher = Settings.matcher
) -> Model:
    """Link peaks into partials, as `analyze` does with one window and `refine=False`.

    Args:
        peaks: From `find_peaks`, or from anywhere, with at most 2,000 in a frame. Their columns do not matter.
        min_duration: Partials shorter than this many seconds, fades included, are dropped.
        matcher: "compiled", or the much slower "networkx", which gives the same partials. Or a function that takes each
            frame's networkx graph, and returns the edges that it matches. A node has `bipartite` 0 for a track or 1 for
            a peak, and a `frequency` and an `amplitude`. An edge has a `cost`, and a `weight`: what it saves.

    Returns:
        A `Model`, with phases if the peaks have them.

    Example:
        >>> peaks = additive.Peaks([0, 0.01, 0.02], [[440, 660], [661, 441], [442, 662]], np.full((3, 2), 0.2))
        >>> additive.track_peaks(peaks).partials[0].frequencies.tolist()
        [440.0, 441.0, 442.0]
    """
    check_peaks(peaks)
    settings = Settings(min_duration=min_duration, matcher=matcher)
    if (furthest := np.abs(peaks.times).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the peaks' times reach {furthest:g}; they must be seconds, within {MAX_SECONDS:g} of 0")
    bin_width = peaks.rate / max(round(peaks.window_duration * peaks.rate), 1)
    points = track_table(peaks, bin_width, settings.min_duration, settings.matcher)
    length = max(round(peaks.times.max(initial=0) * peaks.rate), 0) if peaks.length is None else peaks.length
    return checked_model(points, peaks.rate, length)
