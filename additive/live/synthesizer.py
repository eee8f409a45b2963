"""Playing peaks as they come, with one oscillator of the bank for each column."""

from __future__ import annotations

import math

import numpy as np

from ..errors import InputError, warn
from ..model.disagreement import JUDGED_HOP, MAX_DISAGREEMENT
from ..model.peaks import Peaks, check_peaks
from ..runtime.jit import inlined, leaf
from ..runtime.lanes import LANES
from ..runtime.maths import TURNS
from ..runtime.recording import check_rate
from ..synthesis.oscillator import FADE_SECONDS, empty_queue, phase_slip, play_queue, queue_segment

MAX_SECONDS_A_CALL = 3600
_MEMORY_SECONDS = 0.1  # over which phases are judged against frequencies; an attack is much shorter

_STATE = np.dtype(
    [("at", float), ("disagreement", float), ("phased", np.bool_), ("contradicted", np.bool_)], align=True
)


class LiveSynthesizer:
    """Plays `Peaks` in order of time, with an oscillator for each column. The result does not depend on the blocks.

    It meets their phases, and integrates their frequencies where they have none. It compiles when it is made, and
    never afterwards.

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
        self._rate, self._queue = check_rate(rate), empty_queue()
        self._state, self._voices = np.zeros(1, _STATE), np.zeros((4, 0))
        self._last, self._played, self._warned = -math.inf, 0, False
        self._sound(np.zeros(0), np.zeros((3, 0, 0)), False, 0)  # compiles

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
        if first <= self._last:
            raise InputError(f"times must rise, but these peaks begin at {first:g} s, after some at {self._last:g} s")
        if last > max(self._last, 0) + MAX_SECONDS_A_CALL or first < -MAX_SECONDS_A_CALL:
            raise InputError(f"the peaks run from {first:g} to {last:g} s; play at most an hour at a time")
        if self._last == -math.inf:
            self._state["at"] = (first - FADE_SECONDS) * self._rate
        if columns > self._voices.shape[1]:
            self._voices = np.pad(self._voices, ((0, 0), (0, columns - self._voices.shape[1])))
        tables = np.zeros((3, len(peaks.times), self._voices.shape[1]))
        tables[0, :, :columns], tables[1, :, :columns] = peaks.frequencies, peaks.amplitudes
        if peaks.phases is not None:
            tables[2, :, :columns] = peaks.phases
        stop = max(math.ceil(last * self._rate - 1e-6), 0)
        sound = self._sound(peaks.times * self._rate, tables, peaks.phases is not None, stop)
        self._last, self._played = last, stop
        if not self._warned and self._state["contradicted"][0]:
            self._warned = True
            warn("the peaks' phases contradict their frequencies, so the frequencies are played; use Peaks.replace")
        return sound

    def _sound(self, positions: np.ndarray, tables: np.ndarray, phased: bool, stop: int) -> np.ndarray:
        out, rate = np.zeros(stop - self._played + LANES, np.float32), float(self._rate)
        _play_columns(positions, tables, phased, rate, self._played, self._state, self._voices, self._queue, out)
        return out[: stop - self._played].astype(float)


@inlined
def _phases_agree(to: float, frame: np.ndarray, rate: float, states: np.ndarray, voices: np.ndarray) -> bool:
    """Keep a running mean of how far the phases slip from where their frequencies lead, by power within a frame."""
    state, span, slips, powers = states[0], to - states[0].at, 0.0, 1e-300
    for c in range(voices.shape[1]):
        power = voices[1, c] * frame[1, c]
        slip = phase_slip(voices[3, c], voices[0, c] * span, frame[2, c] * TURNS, frame[0, c] / rate * span)
        slips, powers, voices[3, c] = slips + power * abs(slip), powers + power, frame[2, c] * TURNS
    if state.phased and span < JUDGED_HOP * rate:
        state.disagreement += (slips / powers - state.disagreement) * span / (_MEMORY_SECONDS * rate)
    return state.disagreement <= MAX_DISAGREEMENT


@leaf
def _play_columns(
    positions: np.ndarray,
    tables: np.ndarray,
    phased: bool,
    rate: float,
    origin: int,
    states: np.ndarray,
    voices: np.ndarray,
    queue: np.ndarray,
    out: np.ndarray,
) -> None:
    """`voices` holds each column's turns a sample, amplitude, phase in turns, and the phase that it was last given."""
    state, waiting = states[0], 0
    for f in range(len(positions)):
        at, to = state.at, positions[f]
        meet = phased and _phases_agree(to, tables[:, f], rate, states, voices)
        state.contradicted |= phased and not meet
        for c in range(voices.shape[1]):
            speed, level, turns = voices[0, c], voices[1, c], voices[2, c]
            end_speed, end_level, end_turns = tables[0, f, c] / rate, tables[1, f, c], tables[2, f, c] * TURNS
            if level == 0:
                speed, turns = end_speed, end_turns - end_speed * (to - at)
            elif end_level == 0 or not meet:
                end_speed = end_speed if end_level else speed
                end_turns = turns + 0.5 * (speed + end_speed) * (to - at)
            start, stop = (at, speed, level, turns), (to, end_speed, end_level, end_turns)
            waiting = queue_segment(start, stop, origin, FADE_SECONDS * rate, queue, waiting, out)
            voices[0, c], voices[1, c], voices[2, c] = end_speed, end_level, end_turns - np.rint(end_turns)
        state.at, state.phased = to, phased
    play_queue(queue, waiting, out)
