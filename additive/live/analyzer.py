"""Peaks from blocks of sound, with the frames, the picker and the tracker of the analysis."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.settings import Settings
from ..dsp.windows import Window, WindowSpec
from ..errors import check_number
from ..model.peaks import Peaks, trusted_peaks
from ..peaks.framing import FramePeaks, framing
from ..runtime.jit import leaf
from ..runtime.recording import check_rate, mono_block
from ..tracking.links import LOOSE
from ..tracking.tracker import Tracker

WINDOW_DURATION = 0.035  # seconds; a longer one blurs attacks, and a shorter one loses the bass


class LiveAnalyzer:
    """Finds and tracks the peaks of one channel, in blocks of any size. The result does not depend on the blocks.

    It compiles when it is made, and never afterwards.

    Args:
        rate: The sample rate, in Hz.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds. Half of it is waited for.
        hop_duration: Seconds between frames, rounded to a sample. The first is centred on sample 0.
        max_partials: The most peaks in a frame. The most audible are kept.
        floor_db: Peaks this many dB under the strongest in their frame are ignored.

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
        self._hop, self._slots, self._floor = settings.hop(rate), int(max_partials), 10 ** (floor_db / 10)
        self._half = len(self._framing.taper) // 2
        self.latency = (self._half + self._hop) / rate
        self._reset()
        self.push(np.zeros(self._half + 1))  # one frame compiles every kernel
        self._reset()

    def _reset(self) -> None:
        self._tracker = Tracker(self._slots, self._hop / self._rate, "compiled", LOOSE)
        # With twice the peaks of a frame, some column is silent in both of any two frames, for a new track to take.
        self._owners, self._last_heard = np.full((2, 2 * self._slots), -2)
        self._held, self._frame, self._received = np.zeros(self._half, np.float32), 0, 0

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
        held, received = np.concatenate([self._held, samples], dtype=np.float32), self._received + len(samples)
        stop = max((received - 1 - self._half) // self._hop + 1, self._frame)
        frames, origin = np.arange(self._frame, stop), received - len(held)
        tables = np.zeros((3, len(frames), len(self._owners)))
        if len(frames):
            found, centres = FramePeaks.empty(len(frames), self._slots, 1), frames * self._hop - origin
            for f in range(len(frames)):  # one at a time, since the size of a batch could move a last bit
                self._framing.peaks_of(
                    self._framing.spectra(held[None], centres[f : f + 1]), self._floor, found.rows(f, f + 1)
                )
            ids = self._tracker.follow(found)
            _place_in_columns(*found[:4], ids, self._frame, self._owners, self._last_heard, tables)
        self._held, self._frame, self._received = held[stop * self._hop - self._half - origin :].copy(), stop, received
        times, duration = frames * (self._hop / self._rate), len(self._framing.taper) / self._rate
        return trusted_peaks(times, tables[0], tables[1], tables[2], self._rate, None, duration)


@leaf
def _place_in_columns(
    counts: np.ndarray,
    frequencies: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    ids: np.ndarray,
    first_frame: int,
    owners: np.ndarray,
    last_heard: np.ndarray,
    tables: np.ndarray,
) -> None:
    """A new track takes the column that has been silent longest, so one that waits for a peak mostly keeps its own."""
    for f in range(len(counts)):
        for newcomers in range(2):
            for j in range(counts[f]):
                column = -1
                for c in range(len(owners)):
                    column = max(column, c if owners[c] == ids[f, j] else -1)
                if column < 0 and newcomers:
                    column = 0
                    for c in range(len(owners)):
                        column = c if last_heard[c] < last_heard[column] else column
                if column >= 0:
                    owners[column], last_heard[column] = ids[f, j], first_frame + f
                    tables[0, f, column], tables[1, f, column] = frequencies[f, j], amplitudes[f, j, 0]
                    tables[2, f, column] = phases[f, j, 0]
