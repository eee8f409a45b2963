"""Following a pure tone from the place that the user named to its two ends.

Its ridge is the best path through the spectrogram, by the Viterbi algorithm. It ends where the amplitude along that
ridge falls away.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..dsp.runs import merge_spans, runs
from ..dsp.stft import Stft, size_near, summed_power
from ..dsp.viterbi import best_path
from ..runtime.recording import Recording
from ..sources.finding.note_lookup import MAX_SEMITONES_OFF
from .demodulation import LEVEL_SECONDS, STEP_SECONDS, demodulate

_SEARCH_SECONDS = 4, 16, 64  # The search reaches this far on each side. It widens while the tone reaches its edge.
_WINDOW_SECONDS = 0.09, 0.023  # The shorter one is for a tone that wavers too fast for the longer.
_SEARCH_OCTAVES = 1.0  # The tone may glide this far from the named pitch.
_BACKGROUND_BINS = 25  # A bin's prominence is its level over the mean level of this many bins.
_MIN_PROMINENCE_DB = 12.0  # The tone must stand out this far around the named time.
_ANCHOR_SECONDS = 0.1  # That is judged over this time on each side.
# It must also have one of these shares of the power: of the whole sound, or of the third of an octave around it.
_MIN_SHARE_OF_SOUND, _MIN_SHARE_OF_BAND = 0.004, 0.7
_MAX_GLIDE_PER_SECOND = 2.0  # This is a share of the frequency, and allows a whistler's vibrato.
_STEP_COST_DB = 1.5  # The path pays this for each bin that it moves.
_LEVEL_COST = 0.7  # It pays this for each dB between its level and the level at the named time.
_LONG_WINDOW_EXPONENT = 0.15  # The short window's ridge must be a quarter stronger to win, since it follows music too.
_RIDGE_WINDOWS = 0.15  # The ridge is smoothed over this share of the window.

_EDGE_LEVEL = 0.2  # The tone ends where it falls to this fraction of its amplitude at the named time.
# Where the ridge moves far faster than at the named time, it may be leaping onto the music. So less of a fall ends it.
_EDGE_LEVEL_IN_A_LEAP = 0.65
_LEAP_SPEED_RATIO, _MIN_LEAP_HZ_PER_SECOND = 1.5, 60
_MAX_DIP_SECONDS = 0.02  # Music may cancel it for this long.
_MAX_GAP_SECONDS, _MAX_RESUMED_DEVIATION = 0.15, 0.005  # It may do so for longer, if the tone resumes at its frequency.
_MIN_SECONDS = 0.1


class TrackedTone(NamedTuple):
    """The stretch of a sound that a tone fills, and the tone's rough phase at each of its samples."""

    start: int
    samples: np.ndarray  # (channels, samples)
    phase: np.ndarray


def track_tone(sound: Recording, time: float, hz: float) -> TrackedTone | None:
    """Return the tone that stands out at this time and pitch, or None if none does."""
    rate = sound.rate
    for reach in _SEARCH_SECONDS:
        start, stop = max(round((time - reach) * rate), 0), min(round((time + reach) * rate), sound.length)
        samples = sound.read_planar(start, stop)
        anchor = min(round(time * rate), stop - 1) - start
        ridges = [ridge for seconds in _WINDOW_SECONDS if (ridge := _ridge(samples, rate, anchor, hz, seconds))]
        if not ridges:
            return None
        phase = max(ridges, key=lambda ridge: ridge.strength).phase
        span = _span_around(anchor, samples, phase, rate)
        tone_phase, margin = phase[span], max(_WINDOW_SECONDS) * rate
        if (start == 0 or span.start > margin) and (stop == sound.length or span.stop < stop - start - margin):
            break
    if span.stop - span.start < _MIN_SECONDS * rate:
        return None
    return TrackedTone(start + span.start, samples[:, span], tone_phase)


class _Ridge(NamedTuple):
    """A path through a spectrogram."""

    phase: np.ndarray  # This is in radians, at each sample.
    strength: float  # This is the squared amplitude that keeps that phase around the named time.


def _ridge(samples: np.ndarray, rate: int, anchor: int, hz: float, window_seconds: float) -> _Ridge | None:
    """Return the ridge of the spectrogram that passes near `hz` at sample `anchor`, if it is prominent."""
    stft = Stft(size_near(window_seconds, rate))
    bin_hz = rate / stft.size
    low = max(int(hz * 2**-_SEARCH_OCTAVES / bin_hz) - _BACKGROUND_BINS, 0)
    all_power = summed_power(stft.forward(samples))
    power = all_power[:, low : int(hz * 2**_SEARCH_OCTAVES / bin_hz) + _BACKGROUND_BINS]
    levels = 10 * np.log10(power + 1e-9 * power.max(initial=0) + 1e-35)
    prominence = levels - ndimage.uniform_filter1d(levels, _BACKGROUND_BINS)

    frame = min(round(anchor / stft.hop), len(levels) - 1)
    bins_off = np.abs(low + np.arange(levels.shape[1]) - hz / bin_hz)
    is_near = bins_off < max((2 ** (MAX_SEMITONES_OFF / 12) - 1) * hz / bin_hz, 1)
    peak = np.argmax(np.where(is_near, levels[frame], -np.inf))
    scores = prominence.clip(max=2 * _MIN_PROMINENCE_DB) - _LEVEL_COST * np.abs(levels - levels[frame, peak])
    scores[frame, np.arange(levels.shape[1]) != peak] = -1e6
    frames = np.arange(len(levels))
    near = frames[np.abs(frames - frame) * stft.hop <= _ANCHOR_SECONDS * rate]
    # Elsewhere it may move little faster than it does here, so that it cannot leap onto the music where the tone ends.
    max_steps = max(round(_MAX_GLIDE_PER_SECOND * hz / bin_hz * stft.hop / rate), 1)
    local_path = best_path(scores[near], step_cost=_STEP_COST_DB, max_steps=max_steps)
    max_steps = 1 + int(np.abs(np.diff(local_path)).max(initial=0))
    path = best_path(scores, step_cost=_STEP_COST_DB, max_steps=max_steps).clip(1, levels.shape[1] - 2)
    if np.median(prominence[near, path[near]]) < _MIN_PROMINENCE_DB or not _is_heard(all_power[near], low + path[near]):
        return None

    below, middle, above = (levels[frames, path + offset] for offset in (-1, 0, 1))
    offsets = ((above - below) / (2 * np.maximum(2 * middle - below - above, 1e-9))).clip(-0.5, 0.5)
    ridge_hz = ndimage.gaussian_filter1d(bin_hz * (low + path + offsets), _RIDGE_WINDOWS * stft.overlap)
    phase = 2 * np.pi / rate * np.cumsum(np.interp(np.arange(samples.shape[1]) / stft.hop, frames, ridge_hz))
    around = slice(max(anchor - round(_ANCHOR_SECONDS * rate), 0), anchor + round(_ANCHOR_SECONDS * rate))
    amplitudes = demodulate(samples[:, around], phase[around], rate).smoothed(LEVEL_SECONDS)
    return _Ridge(phase, float(np.mean(np.abs(amplitudes) ** 2)) * window_seconds**_LONG_WINDOW_EXPONENT)


def _is_heard(power: np.ndarray, ridge_bins: np.ndarray) -> bool:
    """Return whether a ridge is strong enough in these spectra to be heard as a tone, and not as part of a timbre."""
    distances = np.abs(np.arange(power.shape[1]) - ridge_bins[:, None])
    on_ridge, in_band = distances <= 2, distances <= np.maximum((2 ** (1 / 6) - 1) * ridge_bins[:, None], 6)
    return bool(
        power[on_ridge].sum() > min(_MIN_SHARE_OF_SOUND * power.sum(), _MIN_SHARE_OF_BAND * power[in_band].sum())
    )


def _span_around(anchor: int, samples: np.ndarray, phase: np.ndarray, rate: int) -> slice:
    """Return the samples around `anchor` in which the tone sounds. The slice is empty if it does not sound there."""
    amplitudes = demodulate(samples, phase, rate)
    levels = np.linalg.norm(amplitudes.smoothed(LEVEL_SECONDS), axis=0)
    middle, reach = anchor // amplitudes.step, round(_ANCHOR_SECONDS / STEP_SECONDS)
    around = slice(max(middle - reach, 0), middle + reach)
    levels /= np.median(levels[around]) + 1e-300
    hz = np.gradient(phase[:: amplitudes.step]) * rate / amplitudes.step / (2 * np.pi)
    speeds = np.abs(ndimage.gaussian_filter1d(hz, LEVEL_SECONDS / STEP_SECONDS, order=1))
    is_leaping = speeds > _LEAP_SPEED_RATIO * speeds[around].max() + _MIN_LEAP_HZ_PER_SECOND * STEP_SECONDS
    is_sounding = levels > np.where(is_leaping, _EDGE_LEVEL_IN_A_LEAP, _EDGE_LEVEL)
    sounding = merge_spans(runs(is_sounding).tolist(), round(_MAX_DIP_SECONDS / STEP_SECONDS))
    for first, stop in _join_resumed(sounding, hz, levels):
        if first <= middle < stop:
            # A tone that fades in or out goes on for as long as its level keeps falling.
            first -= _steps_of_fall(levels[first::-1][:reach])
            stop += _steps_of_fall(levels[stop - 1 :][:reach])
            return slice(first * amplitudes.step, min(stop * amplitudes.step, len(phase)))
    return slice(0, 0)


def _join_resumed(spans: list[tuple[int, int]], hz: np.ndarray, levels: np.ndarray) -> list[tuple[int, int]]:
    """Join each span of steps to the one before it, if both hold one frequency at full level around a short gap."""
    reach = round(_MAX_GAP_SECONDS / STEP_SECONDS)
    joined = spans[:1]
    for first, stop in spans[1:]:
        earlier_first, earlier_stop = joined[-1]
        sides = slice(max(earlier_first, earlier_stop - reach), earlier_stop), slice(first, min(stop, first + reach))
        is_level = min(np.median(levels[side]) for side in sides) > _EDGE_LEVEL_IN_A_LEAP
        before, after = (np.median(hz[side]) for side in sides)
        if first - earlier_stop <= reach and is_level and abs(after / before - 1) < _MAX_RESUMED_DEVIATION:
            joined[-1] = earlier_first, stop
        else:
            joined.append((first, stop))
    return joined


def _steps_of_fall(levels: np.ndarray) -> int:
    """Return for how many steps the levels fall, as far as half of the level at an edge."""
    return int(np.argmax(np.append((np.diff(levels) >= 0) | (levels[:-1] < _EDGE_LEVEL / 2), True)))
