"""This module fills a long gap by joining the partials on its two sides, with their phase and vibrato.

Each side is analysed into partials, which are paired across the gap by frequency and level. A pair's mean frequency
glides from one side to the other, and its frequency modulation is continued by linear prediction. A partial with no
match fades out or in across the gap.

The method follows Lagrange, Marchand and Rault, "Long interpolation of audio signals using linear prediction in
sinusoidal modeling".
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..analyses import analyze
from ..dsp.linear_prediction import extrapolate, extrapolate_both_sides
from ..dsp.stft import periodogram
from ..model import Model, Partial

CONTEXT_SECONDS = 0.6  # This much of each side is analysed.
_EXTENSION_SECONDS = 0.12  # A side is predicted this far into the gap, so that no analysis window sees a cut.
_EXTENSION_CONTEXT_ORDERS = 6  # That prediction is fitted on so many times its order in samples.

_MIN_PARTIAL_SECONDS = 0.06  # A partial must have lasted this long to be continued.
_RECENT_SECONDS = 0.35  # A partial's mean frequency and its prominence are measured over this time before the gap.
_MIN_PROMINENCE = 12.0  # A partial's power must be so many times the floor's, or noise would turn into tones.
_FLOOR_MEDIAN_HZ = 900  # The floor is the spectrum's running median over this width.
_MAIN_LOBE_BINS = 5  # A partial's power is the highest within so many bins.
_MAX_PARTIALS = 150  # Only the loudest of each side are continued.

_MAX_MATCH_OCTAVES = 0.045  # This is about half a semitone. It is also the distance that costs 1 in the matching.
_LEVEL_COST_PER_NEPER = 0.5
_FORBIDDEN_COST = 1e3  # This marks a pair that is too far apart to be matched.

_STEP_SECONDS = 0.005  # Frequency curves are sampled at these steps.
_MODULATION_AR_ORDER = 12  # The frequency modulation is predicted from so many steps.


class _PartialEnd(NamedTuple):
    """A partial where it meets the gap. Time runs toward the gap, so it is reversed for the side after the gap."""

    octaves: np.ndarray  # This is log2 of its frequency in Hz, at each step up to the gap.
    amplitudes: np.ndarray  # This is its amplitude in each channel, at the gap's edge.
    phases: np.ndarray  # This is its phase in each channel, at the gap's edge.

    @property
    def mean_octave(self) -> float:
        """Return the recent mean of `octaves`, under a Hann window that smooths the vibrato away."""
        recent = self.octaves[-round(_RECENT_SECONDS / _STEP_SECONDS) :]
        return float(np.average(recent, weights=np.hanning(len(recent) + 2)[1:-1]))


def join_partials(before: np.ndarray, after: np.ndarray, count: int, rate: int, order: int) -> np.ndarray:
    """Return `count` samples to go between two sides. The sides and the result have the shape (samples, channels).

    `order` is that of the linear prediction that extends each side into the gap.
    """
    pairs = _match_ends(_find_ends(before, rate, order), _find_ends(after[::-1], rate, order))
    if not pairs:
        return np.zeros((count, before.shape[1]))
    # The times run from the last sample before the gap to the first one after it.
    times = np.linspace(-1, count, round(count / rate / _STEP_SECONDS) + 1) / rate
    has_both_sides = len(before) > 0 and len(after) > 0
    partials = [_bridge_partial(early, late, times, fade_unmatched=has_both_sides) for early, late in pairs]
    return Model.from_partials(partials, rate, count).synthesize().reshape(count, -1)


def _find_ends(side: np.ndarray, rate: int, order: int) -> list[_PartialEnd]:
    """Return the lasting and prominent partials at a side's last sample, the loudest first."""
    if len(side) < _MIN_PARTIAL_SECONDS * rate:
        return []
    fft_size = min(round(_RECENT_SECONDS * rate), len(side))
    is_prominent = _prominent_bins(side[-fft_size:], rate)
    context = side[-_EXTENSION_CONTEXT_ORDERS * order :]
    extension = np.column_stack(
        [extrapolate(channel, round(_EXTENSION_SECONDS * rate), order) for channel in context.T]
    )
    edge_time = (len(side) - 1) / rate
    ends = []
    for partial in analyze(np.concatenate([side, extension]), rate).partials:
        times = partial.times
        if times[0] < edge_time - _MIN_PARTIAL_SECONDS and times[-1] >= edge_time:
            edge_bin = round(np.interp(edge_time, times, partial.frequencies) * fft_size / rate)
            if edge_bin < len(is_prominent) and is_prominent[edge_bin]:
                ends.append(_end_of(partial, edge_time))
    return sorted(ends, key=lambda end: -end.amplitudes.max())[:_MAX_PARTIALS]


def _prominent_bins(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return, for each bin of the samples' periodogram, whether a peak there stands out of the noise."""
    power = periodogram(samples.T).sum(axis=0)
    odd_width = round(_FLOOR_MEDIAN_HZ * len(samples) / rate) | 1
    floor = ndimage.median_filter(power, odd_width, mode="mirror")
    return ndimage.maximum_filter1d(power, _MAIN_LOBE_BINS) > _MIN_PROMINENCE * floor


def _end_of(partial: Partial, edge_time: float) -> _PartialEnd:
    """Return a partial's state at `edge_time` seconds, with its frequency curve up to then."""
    assert partial.phases is not None
    times, hz = partial.times, partial.frequencies
    nearest = np.abs(times - edge_time).argmin()
    phases = np.ravel(partial.phases[nearest]) + 2 * np.pi * hz[nearest] * (edge_time - times[nearest])
    step_times = np.arange(edge_time, times[0], -_STEP_SECONDS)[::-1]
    octaves = np.log2(np.interp(step_times, times, hz).clip(1))
    return _PartialEnd(octaves, np.ravel(partial.amplitudes[nearest]), phases)


def _match_ends(
    early: list[_PartialEnd], late: list[_PartialEnd]
) -> list[tuple[_PartialEnd | None, _PartialEnd | None]]:
    """Pair the partials before the gap with those after it at the least total cost. None stands for no match."""
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and only a long gap needs it.

    octaves_apart = np.abs(np.subtract.outer([end.mean_octave for end in early], [end.mean_octave for end in late]))
    early_levels, late_levels = (np.log([end.amplitudes.max() + 1e-30 for end in ends]) for ends in (early, late))
    nepers_apart = np.abs(np.subtract.outer(early_levels, late_levels))
    costs = octaves_apart / _MAX_MATCH_OCTAVES + _LEVEL_COST_PER_NEPER * nepers_apart
    costs = np.where(octaves_apart < _MAX_MATCH_OCTAVES, costs, _FORBIDDEN_COST)
    matches = {i: j for i, j in zip(*linear_sum_assignment(costs), strict=True) if costs[i, j] < _FORBIDDEN_COST}
    from_early = [(end, late[matches[i]] if i in matches else None) for i, end in enumerate(early)]
    only_late = [(None, end) for j, end in enumerate(late) if j not in matches.values()]
    return [*from_early, *only_late]


def _bridge_partial(
    early: _PartialEnd | None, late: _PartialEnd | None, times: np.ndarray, *, fade_unmatched: bool
) -> Partial:
    """Return the partial that leads from `early` to `late` at the `times` of the gap, in seconds.

    One of the two may be None. The partial is then silent at that end if `fade_unmatched` is set, and otherwise it
    keeps its level.
    """
    first, last = early or late, late or early
    assert first and last
    progress = np.linspace(0, 1, len(times))
    mean_octaves = first.mean_octave + progress * (last.mean_octave - first.mean_octave)
    hz = 2 ** (mean_octaves + _bridge_modulation(early, late, len(times)))

    # The phase is the integral of the frequency. Its error at the far end is spread evenly over the gap.
    # The side after the gap was analysed in reversed time, which negates its phases.
    phase_advance = np.append(0, np.cumsum(np.pi * (hz[1:] + hz[:-1]) * np.diff(times)))[:, None]
    start_phases = early.phases if early else -last.phases - phase_advance[-1]
    phase_error = np.angle(np.exp(1j * (-late.phases - start_phases - phase_advance[-1]))) if late else 0
    phases = start_phases + phase_advance + progress[:, None] * phase_error

    silence = np.zeros_like(first.amplitudes)
    start_amplitudes = silence if fade_unmatched and not early else first.amplitudes
    end_amplitudes = silence if fade_unmatched and not late else last.amplitudes
    powers = np.outer(1 - progress, start_amplitudes**2) + np.outer(progress, end_amplitudes**2)
    return Partial(times, hz, np.sqrt(powers), phases)


def _bridge_modulation(early: _PartialEnd | None, late: _PartialEnd | None, count: int) -> np.ndarray:
    """Return a partial's deviation from its mean frequency, in octaves, at `count` steps from edge to edge.

    It is predicted from the modulation on both sides, and is limited to the largest deviation there.
    """
    before, after_reversed = (end.octaves - end.mean_octave if end else np.empty(0) for end in (early, late))
    inner = extrapolate_both_sides(before, after_reversed[::-1], count - 2, _MODULATION_AR_ORDER)
    at_start = before[-1:] if early else inner[:1]
    at_end = after_reversed[-1:] if late else inner[-1:]
    largest = np.abs(np.concatenate([before, after_reversed])).max()
    return np.concatenate([at_start, inner, at_end]).clip(-largest, largest)
