"""Finding and tracking peaks in sound as it arrives.

It uses the same code as the analysis of a whole recording to cut frames, pick peaks and track them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.settings import Settings
from ..dsp.windows import Window, WindowSpec
from ..errors import check_number
from ..model.peaks import Peaks, unchecked_peaks
from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import framing
from ..runtime.jit import inlined, kernel
from ..runtime.recording import check_rate, mono_block
from ..tracking.links import LOOSE
from ..tracking.tracker import Tracker

WINDOW_DURATION = 0.035  # seconds; a longer one blurs attacks, and a shorter one loses the bass
_UNUSED = -1  # stands for both the track and the last frame of a column that has never had one


class LiveAnalyzer:
    """Finds and tracks the peaks of one channel, in blocks of any size. The result does not depend on the blocks.

    Making one may compile its code, which takes a while the first time. `push` never waits for that.

    Args:
        rate: The sample rate, in Hz.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds. Half of this adds to the latency.
        hop_duration: Seconds between frames, rounded to a sample. The first is centred on sample 0.
        max_partials: The most peaks in a frame. The most audible are kept.
        floor_db: Peaks under this level are ignored. It is in dB relative to the frame's strongest, so it is negative.

    Attributes:
        latency: The most seconds by which a `LiveSynthesizer`'s sound lags the input: half a window and a hop.

    Example:
        >>> listener = additive.LiveAnalyzer(8000)
        >>> len(listener.push(np.zeros(100)).times), len(listener.push(np.zeros(900)).times)
        (0, 19)
    """

    def __init__(
        self,
        rate: int,
        *,
        window: WindowSpec = Settings.window,
        window_duration: float = WINDOW_DURATION,
        hop_duration: float = Settings.hop_duration,
        max_partials: int = Settings.max_partials,
        floor_db: float = Settings.floor_db,
    ) -> None:
        settings = Settings(
            window=window,
            window_duration=check_number("window_duration", window_duration),
            hop_duration=hop_duration,
            max_partials=max_partials,
            floor_db=floor_db,
        )
        self._rate = rate = check_rate(rate)
        self._framing = framing(Window.parse(window), settings.window_lengths(rate)[0], rate)
        self._hop = settings.hop(rate)
        self._max_peaks = int(max_partials)
        self._floor_power_ratio = 10 ** (floor_db / 10)
        self._half_window = len(self._framing.taper) // 2
        self.latency = (self._half_window + self._hop) / rate
        self._reset()
        self.push(np.zeros(self._half_window + 1))  # one frame compiles every kernel
        self._reset()

    def _reset(self) -> None:
        self._tracker = Tracker(self._max_peaks, self._hop / self._rate, matcher="compiled", tolerance=LOOSE)
        # With twice as many columns as peaks, a new track always finds one that was silent in the frame before.
        self._track_of_column, self._last_frame_of_column = np.full((2, 2 * self._max_peaks), _UNUSED)
        self._buffer = np.zeros(self._half_window, np.float32)  # the samples that later frames still need
        self._next_frame, self._received = 0, 0

    def push(self, block: ArrayLike) -> Peaks:
        """Take the next samples. A block that is refused changes nothing.

        Args:
            block: Any number of samples, as (samples,) or (samples, 1).

        Returns:
            `Peaks` of the frames that are now complete, if any, in twice `max_partials` columns. A track keeps its
            column, and a column is silent for at least a frame between tracks.

        Example:
            >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(800) / 8000)
            >>> peaks = additive.LiveAnalyzer(8000, max_partials=1).push(tone)
            >>> peaks.frequencies[-1].round()
            array([440.,   0.])
        """
        samples = mono_block(block, self._rate, self._received)
        held = np.concatenate([self._buffer, samples], dtype=np.float32)
        received = self._received + len(samples)
        origin = received - len(held)  # the number in the stream of the first sample that is held
        last_centre = received - 1 - self._half_window  # a frame is complete once its whole window has arrived
        stop_frame = max(last_centre // self._hop + 1, self._next_frame)
        frames = np.arange(self._next_frame, stop_frame)
        tables = np.zeros((3, len(frames), 2 * self._max_peaks))
        if len(frames):
            found = FramePeaks.empty(len(frames), self._max_peaks, channels=1)
            centres = frames * self._hop - origin
            for f in range(len(frames)):  # one at a time, since a batch of FFTs rounds differently
                spectra = self._framing.spectra(held[None], centres[f : f + 1])
                self._framing.peaks_of(
                    spectra, self._floor_power_ratio, found.rows(f, f + 1) if len(frames) > 1 else found
                )
            ids = self._tracker.follow(found)
            _place_in_columns(found, ids, self._next_frame, self._track_of_column, self._last_frame_of_column, tables)
        first_needed = stop_frame * self._hop - self._half_window  # the first sample of the next frame's window
        self._buffer = held[first_needed - origin :].copy()
        self._next_frame, self._received = stop_frame, received
        times, duration = frames * (self._hop / self._rate), len(self._framing.taper) / self._rate
        return unchecked_peaks(times, tables[0], tables[1], tables[2], self._rate, None, duration)


@kernel
def _place_in_columns(
    peaks: FramePeaks,
    ids: np.ndarray,
    first_frame: int,
    track_of_column: np.ndarray,
    last_frame_of_column: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Write each peak into its track's column of `tables`, which holds frequencies, amplitudes and phases.

    A new track takes the column that has been silent longest. So a track that only misses a few frames usually finds
    its own column still free.
    """
    for f in range(len(ids)):
        frame, count = first_frame + f, peaks.counts[f]
        for j in range(count):  # old tracks claim their columns first, so that no new one takes a column in use
            column = _column_of(ids[f, j], track_of_column)
            if column != _UNUSED:
                last_frame_of_column[column] = frame
        for j in range(count):
            column = _column_of(ids[f, j], track_of_column)
            if column == _UNUSED:
                column = _longest_silent(last_frame_of_column)
                track_of_column[column], last_frame_of_column[column] = ids[f, j], frame
            tables[0, f, column] = peaks.frequencies[f, j]
            tables[1, f, column] = peaks.amplitudes[f, j, 0]
            tables[2, f, column] = peaks.phases[f, j, 0]


@inlined
def _column_of(track: int, track_of_column: np.ndarray) -> int:
    """Return a track's column, or _UNUSED. The loop has no early exit, so that it runs in vector registers."""
    found = _UNUSED
    for column in range(len(track_of_column)):
        found = max(found, column if track_of_column[column] == track else _UNUSED)
    return found


@inlined
def _longest_silent(last_frame_of_column: np.ndarray) -> int:
    """Return the first of the columns whose last peak lies furthest back."""
    best = 0
    for column in range(len(last_frame_of_column)):
        if last_frame_of_column[column] < last_frame_of_column[best]:
            best = column
    return best
