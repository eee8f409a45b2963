"""Tracks are cut into spans, which are the intervals of time over which partials are fitted.

An attack restarts a track if the track is much louder after it than before. A new span then starts at the attack, so
that the partial does not sound ahead of it. An end of a span is abrupt if it lies at such an attack or at an end of
the sound. There the partial may have its full level; at any other end, it fades to 0.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints
from ..model.quantization import samples_per_tick
from ..synthesis.oscillator import FADE_SECONDS

# A span reaches this far beyond each end of its track, since the tracker loses a partial that is still fading.
_MARGIN_SECONDS = 0.012
# A long window shows a partial up to this long before its attack. That pre-echo gets no span of its own.
_MAX_PRE_ECHO_SECONDS = 0.17
_MAX_LATE_START_SECONDS = 0.06  # A track that starts this soon after an attack is extended back to the attack.
# A track's mean amplitudes are compared between these two intervals around an attack. They avoid the attack's burst.
_BEFORE_ATTACK_SECONDS = -0.08, -0.03
_AFTER_ATTACK_SECONDS = 0.02, 0.07
_MIN_AMPLITUDE_RISE = 2.0  # The attack restarts the track if the later mean is over this many times the earlier.
# An attack before this time has no room for the earlier interval, so the amplitude before it is read from the waveform.
_EARLY_ATTACK_SECONDS = 0.05
_MIN_OPENING_SECONDS = 0.005  # An attack before this time is the start of the sound itself, and restarts every track.


class Spans(NamedTuple):
    """The spans of some tracks. Each array has one entry a span, and each span becomes one partial."""

    tracks: np.ndarray  # the index of its track
    starts: np.ndarray  # in samples, on ticks
    stops: np.ndarray
    abrupt_starts: np.ndarray
    abrupt_stops: np.ndarray


class _Span(NamedTuple):
    """One span, with its times in seconds and not yet rounded to ticks."""

    track: int
    start: float
    stop: float
    abrupt_start: bool
    abrupt_stop: bool


def cut_at_attacks(tracks: Breakpoints, attacks: np.ndarray, audio: np.ndarray, rate: int) -> Spans:
    """Cut the tracks of `audio` (channels, samples) at each attack that restarts them. `attacks` are in samples."""
    length = audio.shape[1]
    tick, duration = samples_per_tick(rate), length / rate
    spans = list(_spans_in_seconds(tracks, attacks / rate, audio, rate))
    start_times, stop_times = np.array([span.start for span in spans]), np.array([span.stop for span in spans])
    start_ticks = np.rint(start_times * rate / tick)
    # A stop is rounded down, to stay short of an attack. At the end of the sound it is rounded up, to cover the end.
    stop_ticks = np.where(stop_times == duration, math.ceil(length / tick), stop_times * rate // tick)
    stop_ticks = np.maximum(stop_ticks, start_ticks)  # An attack at the very end leaves its span no time.
    return Spans(
        tracks=np.array([span.track for span in spans], np.int64),
        starts=(tick * start_ticks).astype(np.int64),
        stops=(tick * stop_ticks).astype(np.int64),
        abrupt_starts=np.array([span.abrupt_start for span in spans], bool),
        abrupt_stops=np.array([span.abrupt_stop for span in spans], bool),
    )


def _spans_in_seconds(tracks: Breakpoints, attack_times: np.ndarray, audio: np.ndarray, rate: int) -> Iterator[_Span]:
    """Yield the spans of each track in order."""
    duration = audio.shape[1] / rate
    amplitudes, offsets = tracks.rms_amplitudes(), tracks.offsets.tolist()
    first_attacks = np.searchsorted(attack_times, tracks.starts() - _MAX_LATE_START_SECONDS).tolist()
    stop_attacks = np.searchsorted(attack_times, tracks.ends() - _MARGIN_SECONDS).tolist()
    for track, (first_attack, stop_attack) in enumerate(zip(first_attacks, stop_attacks, strict=True)):
        breakpoints = slice(offsets[track], offsets[track + 1])
        times = tracks.times[breakpoints]
        start = max(float(times[0]) - _MARGIN_SECONDS, 0)
        stop = min(float(times[-1]) + _MARGIN_SECONDS, duration)
        was_restarted = False
        for attack in attack_times[first_attack:stop_attack].tolist():
            if _restarts_track(attack, times, tracks.frequencies[breakpoints], amplitudes[breakpoints], audio, rate):
                only_pre_echo = not was_restarted and times[0] >= attack - _MAX_PRE_ECHO_SECONDS
                if not only_pre_echo:
                    yield _Span(track, start, attack, abrupt_start=was_restarted or start == 0, abrupt_stop=True)
                # The oscillator adds a fade before an abrupt start. That fade must begin at the attack, and no sooner.
                start, was_restarted = attack + FADE_SECONDS, True
        yield _Span(track, start, stop, abrupt_start=was_restarted or start == 0, abrupt_stop=stop == duration)


def _restarts_track(
    attack: float, times: np.ndarray, hz: np.ndarray, amplitudes: np.ndarray, audio: np.ndarray, rate: int
) -> bool:
    """Return whether a track is much louder after an attack than before it, or did not exist before it.

    `times`, `hz` and `amplitudes` are the track's breakpoints, and `attack` is in seconds.
    """
    borders = attack + np.array([*_BEFORE_ATTACK_SECONDS, *_AFTER_ATTACK_SECONDS])
    before_start, before_stop, after_start, after_stop = np.searchsorted(times, borders)
    before, after = amplitudes[before_start:before_stop], amplitudes[after_start:after_stop]
    if _MIN_OPENING_SECONDS < attack < _EARLY_ATTACK_SECONDS and times[0] < attack and len(after):
        # So near the attack, the track's own amplitudes cannot tell a tone from a window's pre-echo.
        opening = audio[:, : round(attack * rate)]
        before = np.array([_amplitude_at(float(hz[after_start:after_stop].mean()), opening, rate)])
    if not len(before):
        return True
    return len(after) > 0 and after.mean() > _MIN_AMPLITUDE_RISE * before.mean()


def _amplitude_at(hz: float, audio: np.ndarray, rate: int) -> float:
    """Return the amplitude at one frequency of `audio` (channels, samples), as the rms over the channels."""
    window = np.hanning(audio.shape[1])
    carrier = np.exp(-2j * np.pi * hz / rate * np.arange(len(window)))
    phasors = 2 * (audio @ (window * carrier)) / window.sum()
    return float(np.sqrt(np.mean(np.abs(phasors) ** 2)))


def silence_pre_echo(tracks: Breakpoints, spans: Spans, rate: int) -> Breakpoints:
    """Silence each track before its first span, where it holds only a window's pre-echo of its attack."""
    first_times = np.full(len(tracks.offsets) - 1, np.inf)
    np.minimum.at(first_times, spans.tracks, spans.starts / rate - FADE_SECONDS)
    sounding = tracks.times >= first_times[tracks.owners()]
    return tracks._replace(amplitudes=tracks.amplitudes * sounding[:, None])
