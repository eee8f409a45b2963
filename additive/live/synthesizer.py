"""Playing peaks as they come, with one oscillator of the bank for each column."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, warn
from ..model.peaks import Peaks, check_peaks
from ..model.phase_consistency import MAX_PHASE_ERROR_CYCLES, MAX_SHORT_HOP_SECONDS
from ..runtime.jit import inlined, interleaved_kernel
from ..runtime.maths import CYCLES_PER_RADIAN
from ..runtime.recording import check_rate
from ..synthesis.oscillator import FADE_SECONDS, Point, add_segment, phase_error, silent_point

MAX_SECONDS_A_CALL = 3600
_AVERAGING_SECONDS = 0.1  # over which phases are judged against frequencies; an attack is much shorter

_STATE = np.dtype(
    [
        ("time", float),  # of the last frame, in samples
        ("had_phases", np.bool_),  # whether that frame came with phases
        ("disagreement", float),  # the running mean of the phase errors, in cycles
        ("contradicted", np.bool_),  # whether phases have ever been ignored because that mean was too high
    ],
    align=True,
)
# One column's oscillator at the last frame.
_OSCILLATOR = np.dtype(
    [
        ("frequency", float),  # in cycles a sample
        ("amplitude", float),
        ("phase", float),  # that it played, in cycles
        ("given_phase", float),  # that its peak had; the two differ while phases are being ignored
    ]
)


class _Frames(NamedTuple):
    """Peaks with a column for each oscillator."""

    times: np.ndarray  # (frames,), in samples
    frequencies: np.ndarray  # (frames, oscillators), in Hz
    amplitudes: np.ndarray  # (frames, oscillators)
    phases: np.ndarray  # (frames, oscillators), in radians
    has_phases: bool


class LiveSynthesizer:
    """Plays `Peaks` in order of time, with an oscillator for each column. They may come in groups of any size.

    It meets their phases, and integrates their frequencies where they have none. Making one may compile its
    code, which takes a while the first time. `play` never waits for that.

    Args:
        rate: The sample rate to play at, in Hz.

    Example:
        >>> listener, player = additive.LiveAnalyzer(8000), additive.LiveSynthesizer(8000)
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> sound = np.concatenate([player.play(listener.push(block)) for block in np.split(tone, 100)])
        >>> bool(np.allclose(sound[400:7000], tone[400:7000], atol=0.001))
        True
    """

    def __init__(self, rate: int) -> None:
        self._rate, self._state, self._oscillators = check_rate(rate), np.zeros(1, _STATE), np.zeros(0, _OSCILLATOR)
        self._last_time, self._played, self._warned = -math.inf, 0, False
        no_peaks = np.zeros((0, 0))
        self._play_until(0, _Frames(np.zeros(0), no_peaks, no_peaks, no_peaks, has_phases=False))  # compiles the kernel

    def play(self, peaks: Peaks) -> np.ndarray:
        """Take the next frames.

        Args:
            peaks: Later than all so far, by at most an hour. A column glides from frame to frame, and fades in or out
                beside a frame where its amplitude is 0.

        Returns:
            The samples up to the last frame's time. Joined, they begin at time 0.

        Example:
            >>> additive.LiveSynthesizer(8000).play(additive.Peaks([0, 0.5], [[440], [660]], [[0.5], [0.5]])).shape
            (4000,)
        """
        check_peaks(peaks)
        if not len(peaks.times):
            return np.zeros(0)
        first, last, columns = float(peaks.times[0]), float(peaks.times[-1]), peaks.frequencies.shape[1]
        if first <= self._last_time:
            raise InputError(
                f"times must rise, but these peaks begin at {first:g} s, after some at {self._last_time:g} s"
            )
        if last > max(self._last_time, 0) + MAX_SECONDS_A_CALL or first < -MAX_SECONDS_A_CALL:
            raise InputError(f"the peaks run from {first:g} to {last:g} s; play at most an hour at a time")
        if self._last_time == -math.inf:
            self._state["time"] = (first - FADE_SECONDS) * self._rate
        if columns > len(self._oscillators):
            self._oscillators = np.append(self._oscillators, np.zeros(columns - len(self._oscillators), _OSCILLATOR))
        tables = np.zeros((3, len(peaks.times), len(self._oscillators)))
        tables[0, :, :columns], tables[1, :, :columns] = peaks.frequencies, peaks.amplitudes
        if peaks.phases is not None:
            tables[2, :, :columns] = peaks.phases
        frames = _Frames(peaks.times * self._rate, tables[0], tables[1], tables[2], peaks.phases is not None)
        sound = self._play_until(max(math.ceil(last * self._rate - 1e-6), 0), frames)
        self._last_time = last
        if not self._warned and self._state["contradicted"][0]:
            self._warned = True
            # Changing frequencies with `Peaks.replace(frequencies=...)` drops the old phases, so none can contradict.
            warn("the peaks' phases contradict their frequencies, so the frequencies are played; use Peaks.replace")
        return sound

    def _play_until(self, stop: int, frames: _Frames) -> np.ndarray:
        """Return the samples from the last one that was played up to `stop`."""
        out = np.zeros(stop - self._played, np.float32)
        _play_frames(frames, float(self._rate), self._played, self._state, self._oscillators, out)
        self._played = stop
        return out.astype(float)


@inlined
def _peak_at(frames: _Frames, frame: int, column: int, rate: float) -> Point:
    """Return a peak in the oscillator's units."""
    frequency, phase = frames.frequencies[frame, column] / rate, frames.phases[frame, column] * CYCLES_PER_RADIAN
    return Point(frames.times[frame], frequency, frames.amplitudes[frame, column], phase)


@inlined
def _update_disagreement(frames: _Frames, frame: int, rate: float, state: Any, oscillators: np.ndarray) -> None:
    """Add a frame's mean phase error, weighted by power, to the running mean, and remember its phases."""
    weighted_errors, weights = 0.0, 1e-300
    for column in range(len(oscillators)):
        oscillator, peak = oscillators[column], _peak_at(frames, frame, column, rate)
        given = Point(state.time, oscillator.frequency, oscillator.amplitude, oscillator.given_phase)
        power = given.amplitude * peak.amplitude
        weighted_errors += power * abs(phase_error(given, peak))
        weights += power
        oscillator.given_phase = peak.phase
    hop = frames.times[frame] - state.time
    if state.had_phases and hop < MAX_SHORT_HOP_SECONDS * rate:
        state.disagreement += (weighted_errors / weights - state.disagreement) * hop / (_AVERAGING_SECONDS * rate)


@interleaved_kernel
def _play_frames(
    frames: _Frames, rate: float, origin: int, states: np.ndarray, oscillators: np.ndarray, out: np.ndarray
) -> None:
    """Add each oscillator's segments up to these frames to `out`, whose first sample is number `origin`."""
    state = states[0]
    for frame in range(len(frames.times)):
        hop, follows_phases = frames.times[frame] - state.time, False
        if frames.has_phases:
            _update_disagreement(frames, frame, rate, state, oscillators)
            follows_phases = state.disagreement <= MAX_PHASE_ERROR_CYCLES
            state.contradicted |= not follows_phases
        for column in range(len(oscillators)):
            oscillator, stop = oscillators[column], _peak_at(frames, frame, column, rate)
            start = Point(state.time, oscillator.frequency, oscillator.amplitude, oscillator.phase)
            if start.amplitude == 0:  # it fades in
                start = silent_point(stop, -hop)
            elif stop.amplitude == 0:  # it fades out
                stop = silent_point(start, hop)
            elif not follows_phases:
                integrated = start.phase + 0.5 * (start.frequency + stop.frequency) * hop
                stop = Point(stop.time, stop.frequency, stop.amplitude, integrated)
            add_segment(out, origin, start, stop, FADE_SECONDS * rate)
            oscillator.frequency, oscillator.amplitude = stop.frequency, stop.amplitude
            oscillator.phase = stop.phase - np.rint(stop.phase)
        state.time, state.had_phases = frames.times[frame], frames.has_phases
