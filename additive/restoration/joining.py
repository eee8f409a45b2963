"""Joining the partials on both sides of a long gap, with their phase and vibrato.

After Lagrange, Marchand and Rault, "Long interpolation of audio signals using linear prediction in sinusoidal
modeling".
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..analyses import analyze
from ..dsp.linear_prediction import bridged, continued
from ..dsp.stft import periodogram
from ..model import Model, Partial

SIDE = 0.6  # seconds that are analysed
_OVERHANG = 0.12  # seconds by which a side is predicted into the gap, so that no window sees a cut
_STEP = 0.005
_SHORTEST, _RECENT = 0.06, 0.35  # seconds: of a partial that goes on; and over which its pitch and level are taken
_SAME_PITCH = 0.045  # octaves
_WAVER_ORDER = 12
_PROMINENT, _FLOOR_HZ = 12.0, 900  # in power, over the median within this width
_LOBE_BINS = 5  # over which a peak vouches for a partial
_CONTEXT_ORDERS = 6  # of a side, on which its overhang is predicted
_MAX_PARTIALS = 150


class _End(NamedTuple):
    """A partial where it meets the gap."""

    octaves: np.ndarray  # its log frequency, a step apart, up to the gap
    amplitudes: np.ndarray  # by channel
    phases: np.ndarray  # at the gap's edge, in the direction of the gap

    @property
    def centre(self) -> float:
        recent = self.octaves[-round(_RECENT / _STEP) :]
        return float(np.average(recent, weights=np.hanning(len(recent) + 2)[1:-1]))


def joined(before: np.ndarray, after: np.ndarray, count: int, rate: int, order: int) -> np.ndarray:
    """The `count` samples between two sides (samples, channels). A partial with no match fades across the gap."""
    lefts, rights = _ends(before, rate, order), _ends(after[::-1], rate, order)
    apart = np.abs(np.subtract.outer([end.centre for end in lefts], [end.centre for end in rights]))
    levels = [np.log([end.amplitudes.max() + 1e-30 for end in ends]) for ends in (lefts, rights)]
    costs = np.where(apart < _SAME_PITCH, apart / _SAME_PITCH + np.abs(np.subtract.outer(*levels)) / 2, 1e3)
    from scipy.optimize import linear_sum_assignment  # slow to import, and only a long gap needs it

    matches = {i: j for i, j in zip(*linear_sum_assignment(costs), strict=True) if costs[i, j] < 1e3}
    pairs = [(left, rights[matches[i]] if i in matches else None) for i, left in enumerate(lefts)]
    unmatched = [(None, right) for j, right in enumerate(rights) if j not in matches.values()]
    times = np.linspace(-1, count, round(count / rate / _STEP) + 1) / rate
    fading = bool(len(before) and len(after))
    partials = [_across(left, right, times, fading) for left, right in [*pairs, *unmatched]]
    if not partials:
        return np.zeros((count, before.shape[1]))
    return Model.from_partials(partials, rate, count).synthesize().reshape(count, -1)


def _ends(side: np.ndarray, rate: int, order: int) -> list[_End]:
    """The lasting partials at a side's last sample, the loudest first."""
    if len(side) < _SHORTEST * rate:
        return []
    edge, ends = (len(side) - 1) / rate, []
    size = min(round(_RECENT * rate), len(side))
    power = periodogram(side[-size:].T).sum(axis=0)
    floor = ndimage.median_filter(power, round(_FLOOR_HZ * size / rate) | 1, mode="mirror")
    stands_out = np.append(
        ndimage.maximum_filter1d(power, _LOBE_BINS) > _PROMINENT * floor, False
    )  # noise must not turn into tones
    overhang = np.column_stack(
        [continued(channel[-_CONTEXT_ORDERS * order :], round(_OVERHANG * rate), order) for channel in side.T]
    )
    for partial in analyze(np.concatenate([side, overhang]), rate).partials:
        times, hz = partial.times, partial.frequencies
        if (
            times[0] < edge - _SHORTEST
            and times[-1] >= edge
            and stands_out[round(np.interp(edge, times, hz) * size / rate)]
        ):
            assert partial.phases is not None
            nearest, steps = np.abs(times - edge).argmin(), np.arange(edge, times[0], -_STEP)[::-1]
            phases = np.ravel(partial.phases[nearest]) + 2 * np.pi * hz[nearest] * (edge - times[nearest])
            octaves = np.log2(np.interp(steps, times, hz).clip(1))
            ends.append(_End(octaves, np.ravel(partial.amplitudes[nearest]), phases))
    return sorted(ends, key=lambda end: -end.amplitudes.max())[:_MAX_PARTIALS]


def _across(left: _End | None, right: _End | None, times: np.ndarray, fading: bool) -> Partial:
    first, last, share = left or right, right or left, np.linspace(0, 1, len(times))
    assert first and last
    past, future = (end.octaves - end.centre if end else np.empty(0) for end in (left, right))
    inner = bridged(past, future[::-1], len(times) - 2, _WAVER_ORDER)
    widest = np.abs(np.concatenate([past, future])).max()
    waver = np.concatenate([past[-1:] if left else inner[:1], inner, future[-1:] if right else inner[-1:]])
    hz = 2 ** (first.centre + share * (last.centre - first.centre) + waver.clip(-widest, widest))
    turned = np.append(0, np.cumsum(np.pi * (hz[1:] + hz[:-1]) * np.diff(times)))[:, None]
    start = left.phases if left else -last.phases - turned[-1]  # the far side was analysed backward
    slip = np.angle(np.exp(1j * (-right.phases - start - turned[-1]))) if right else 0
    levels = [first.amplitudes * (bool(left) or not fading), last.amplitudes * (bool(right) or not fading)]
    amplitudes = np.sqrt(np.outer(1 - share, levels[0] ** 2) + np.outer(share, levels[1] ** 2))
    return Partial(times, hz, amplitudes, start + turned + share[:, None] * slip)
