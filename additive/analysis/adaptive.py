"""The default analysis: long windows for the steady partials, and a short window for the rest.

The short window's length is chosen for each group of GROUP_FRAMES frames. The group's middle frame is analysed at every
length, and its peaks are played back. The length that leaves the least error, there and in the groups on either side,
wins.

Compare Liuni and others, "Automatic adaptation of the time-frequency resolution for sound analysis and re-synthesis".
"""

import numpy as np

from ..dsp.windows import Window
from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import framing
from ..runtime.jit import F32, interleaved_kernel
from ..runtime.maths import CYCLES_PER_RADIAN
from ..runtime.recording import Recording
from ..synthesis.oscillator import Point, add_segment
from . import bands
from .search import Excerpt, SearchSettings, SteadySegments, find_peaks

DURATIONS = (0.0116, 0.0232, 0.0464)  # seconds of the short windows; at 44.1 kHz each just fills a fast FFT size
GROUP_FRAMES = 48
# The error is measured under a triangular window of this half-width. A narrower one would favour short windows that
# resolve nothing. With a long hop it is widened, so that it still reaches the frames on either side.
_ERROR_HALF_WIDTH_SECONDS = 0.0075
_MIN_ERROR_HALF_WIDTH_HOPS = 1.3


class ManyWindows:
    """Finds peaks with the long windows of bands.py, and with the best of several short ones."""

    def __init__(self, window: Window, lengths: list[int], rate: int, search: SearchSettings) -> None:
        self._framings, self._search = [framing(window, length, rate) for length in lengths], search
        self._bands = bands.bands_of(window, rate, search.hop)

    def peaks(self, recording: Recording, start: int, stop: int) -> FramePeaks:
        """Return the peaks of the frames from `start` up to `stop`. A group must begin at `start`."""
        search, frames = self._search, np.arange(start, stop)
        middles = np.arange(start - GROUP_FRAMES, stop + GROUP_FRAMES, GROUP_FRAMES) + GROUP_FRAMES // 2
        first, last = int(middles[0]), int(middles[-1])
        margin = max(len(self._framings[-1].taper), bands.margin_samples(self._bands, search.hop))
        decimation = 2 ** max((band.halvings for band in self._bands), default=0)
        origin = (first * search.hop - margin) // decimation * decimation
        sound = Excerpt(recording.read_planar(origin, last * search.hop + margin), origin)
        steady = bands.find_steady(self._bands, sound, first, last, search)
        choices = np.repeat(self._best_windows(sound, middles, steady), GROUP_FRAMES)[: len(frames)]
        found = FramePeaks.empty(len(frames), search.slots, recording.channels)
        for index, chosen in enumerate(self._framings):
            rows = np.flatnonzero(choices == index)
            find_peaks(chosen, sound, frames[rows], steady, search, found, rows)
        return found

    def _best_windows(self, sound: Excerpt, middles: np.ndarray, steady: SteadySegments | None) -> np.ndarray:
        """Return the index of the best short window for each group but the outer two, given their middle frames."""
        search, rate = self._search, self._framings[0].rate
        found = FramePeaks.empty(len(middles), search.slots, len(sound.samples))
        half_width = round(max(_ERROR_HALF_WIDTH_SECONDS * rate, _MIN_ERROR_HALF_WIDTH_HOPS * search.hop))
        errors = []
        for candidate in self._framings:
            find_peaks(candidate, sound, middles, steady, search, found, np.arange(len(middles)))
            errors.append(playback_errors(sound.samples, sound.centres(middles, search.hop), found, rate, half_width))
        log_errors = np.log(np.array(errors) + 1e-60)
        return (log_errors[:, :-2] + 2 * log_errors[:, 1:-1] + log_errors[:, 2:]).argmin(axis=0)


def playback_errors(
    sound: np.ndarray, centres: np.ndarray, peaks: FramePeaks, rate: float, half_width: int
) -> np.ndarray:
    """Return the squared error that each frame's peaks, played as steady sinusoids, leave in `sound`.

    The error is weighted by a triangle that spans `half_width` samples on each side of the frame's centre.
    """
    triangle = (half_width - np.abs(np.arange(-half_width, half_width))).astype(np.float32)
    errors = np.zeros(len(centres))
    _sum_playback_errors(sound, centres, peaks, float(rate), triangle, np.empty_like(triangle), errors)
    return errors


@interleaved_kernel
def _sum_playback_errors(
    sound: np.ndarray,
    centres: np.ndarray,
    peaks: FramePeaks,
    rate: float,
    weights: np.ndarray,
    played: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Add each frame's weighted error to `errors`. `played` is room for as many samples as there are `weights`."""
    half_width = len(weights) // 2
    for f in range(len(centres)):
        for c in range(len(sound)):
            for n in range(len(played)):
                played[n] = 0
            for j in range(peaks.counts[f]):
                frequency, amplitude = peaks.frequencies[f, j] / rate, np.float64(peaks.amplitudes[f, j, c])
                phase = peaks.phases[f, j, c] * CYCLES_PER_RADIAN
                start = Point(-float(half_width), frequency, amplitude, phase - frequency * half_width)
                stop = Point(float(half_width), frequency, amplitude, phase + frequency * half_width)
                add_segment(played, -half_width, start, stop, 0.0)
            original, error = sound[c, centres[f] - half_width :], F32(0)
            for n in range(len(played)):
                error += weights[n] * (original[n] - played[n]) ** 2
            errors[f] += error
