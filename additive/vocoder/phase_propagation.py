"""Phase propagation, for frames that are played further apart, or closer, than they were taken.

A component must turn on by its own frequency over the time that was added. Each bin takes its turn from the loudest
way that leads to it: from itself in the frame before, or along this frame from a louder peak. So a partial's lobe
turns as one, a glide hands its turn on from bin to bin, and so does the whole width of an attack. The channels share
each turn, which keeps the image.

After Průša and Holighaus, "Phase Vocoder Done Right".
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined, leaf
from ..runtime.maths import TURNS, angle, cos_turns, wrap
from .phase_locking import ROOM, lock_harmonics

_BIRTH_RISE = 3.0  # a peak that grows this much in one frame is new, and starts with the phase that it had
_OWN_TONE_MEMORY = 0.3  # seconds over which a channel's drift from the others is summed
_OWN_TONE_DRIFT = 1.5  # radians of it that make another tone: a little under 1 Hz
_OWN_TONE_STEADINESS = 0.8  # and the share of its wandering that must go one way; in a room, little does
_OWN_TONE_LEVEL = 0.003  # of the loudest peak's; fainter ones are not worth following
_SPEED, _TURN, _CHANNELS = range(3)  # the columns of a track: radians a sample, radians, and then for each channel
_DRIFT, _WANDER, _OWN_TURN = range(3)  # how it drifts from the rest


class Bins(NamedTuple):
    own: np.ndarray  # the bins that decide, by rising frequency
    speeds: np.ndarray  # of the own bins, in radians a sample


class PhaseState(NamedTuple):
    """What is carried from one frame to the next. Only a peak has a track, which the bins that it leads share."""

    hop: int
    rate: int
    tracks: np.ndarray  # (2, bins, columns), for even and odd frames
    leaders: np.ndarray  # of each own bin, among the tracks
    carried: np.ndarray  # the pitch in Hz or 0, and the count of frames

    @classmethod
    def at_rest(cls, bins: Bins, channels: int, hop: int, rate: int) -> "PhaseState":
        tracks = np.zeros((2, len(bins.own), _CHANNELS + 3 * channels))
        tracks[..., _SPEED] = bins.speeds
        return cls(hop, rate, tracks, np.arange(len(bins.own), dtype=np.uint32), np.zeros(2))


class Rotations(NamedTuple):
    factors: np.ndarray  # (frames, channels, peaks)
    leaders: np.ndarray  # (frames, own bins): the peak whose factor each takes


def rotations(spectra: np.ndarray, levels: np.ndarray, steps: np.ndarray, bins: Bins, state: PhaseState) -> Rotations:
    """For frames that were taken `steps` samples apart.

    The first of `spectra` and `levels` is the last frame of the block before, and gets none.
    """
    count, channels = len(bins.own), spectra.shape[1]
    out = Rotations(np.empty((len(steps), channels, count), np.complex64), np.empty((len(steps), count), np.uint32))
    whole, narrow = np.empty((3, count + ROOM), np.uint32), np.empty((3, (channels + 1) * count + ROOM), np.float32)
    own_levels, wide = levels.take(bins.own, 1), np.empty((4, count + ROOM))
    parts, factors = spectra.view(np.float32), out.factors.view(np.float32)  # complex numbers are slow to compile
    _rotate(parts, own_levels, steps, *bins, state, factors, out.leaders, whole, narrow, wide)
    return out


@inlined
def _find_peaks(
    before: np.ndarray,
    level: np.ndarray,
    strength: np.ndarray,
    leaders: np.ndarray,
    peaks: np.ndarray,
    places: np.ndarray,
) -> int:
    """List the bins that lead themselves, and give each bin its leader's place in that list.

    A way starts from a bin of the frame `before`, and is as strong as its faintest bin.
    """
    way, leader, count = F32(0), np.uint32(0), 0
    for k in range(len(level)):
        leaders[k] = leader = leader if way > before[k] else np.uint32(k)
        strength[k] = way = max(way, before[k])
        way = min(way, level[k])
    way = F32(0)
    for n in range(len(level)):
        k = U64(len(level) - 1 - n)
        own = leaders[k]
        leaders[k] = leader = leader if way > strength[k] else own
        way = min(max(way, strength[k]), level[k])
    for k in range(len(level)):
        peaks[U64(count)], places[k] = k, count
        count += leaders[k] == np.uint32(k)
    for k in range(len(level)):
        leaders[k] = places[leaders[k]]
    return count


@inlined
def _measure_advances(
    spectra: np.ndarray, own: np.ndarray, peaks: np.ndarray, real: np.ndarray, imaginary: np.ndarray
) -> None:
    """Fill `real` with each peak's turn from the first of `spectra` to the second: together, and then by channel."""
    count, channels = len(peaks), spectra.shape[1]
    for i in range(count):
        k, all_x, all_y = U64(2 * own[peaks[i]]), F32(0), F32(0)
        for c in range(channels):
            a, b, u, v = spectra[0, c, k], spectra[0, c, k + U64(1)], spectra[1, c, k], spectra[1, c, k + U64(1)]
            x, y, at = u * a + v * b, v * a - u * b, U64((c + 1) * count + i)
            real[at], imaginary[at], all_x, all_y = x, y, all_x + x, all_y + y
        real[i], imaginary[i] = all_x, all_y
    for i in range(count * (channels + 1) if channels > 1 else count):
        scale = F32(1) / (abs(real[i]) + abs(imaginary[i]) + F32(1e-37))
        real[i] = angle(real[i] * scale, imaginary[i] * scale)


@leaf
def _rotate(
    spectra: np.ndarray,
    levels: np.ndarray,
    steps: np.ndarray,
    own: np.ndarray,
    bin_speeds: np.ndarray,
    state: PhaseState,
    factors: np.ndarray,
    leaders: np.ndarray,
    whole: np.ndarray,
    narrow: np.ndarray,
    wide: np.ndarray,
) -> None:
    """Real and imaginary parts come in turn, in `spectra` and `factors`. The last three are room to work in."""
    hop, rate, tracks, led_by, carried = state
    peaks, advances, hz, peak_levels, turns, channels = whole[0], narrow[0], wide[0], wide[1], wide[2], spectra.shape[1]
    for f in range(len(steps)):
        before, level, step, loudest = levels[f], levels[f + 1], steps[f], F32(0)
        old, new = tracks[int(carried[1]) & 1], tracks[1 - (int(carried[1]) & 1)]
        count = _find_peaks(before, level, narrow[0], leaders[f], peaks, whole[1])
        _measure_advances(spectra[f:], own, peaks[:count], advances, narrow[1])
        for i in range(count):
            loudest = max(loudest, level[peaks[i]])
        per_step, kept = 1 / max(step, 1), max(1 - step / (_OWN_TONE_MEMORY * rate), 0.0) if step else 1.0
        for i in range(count):
            k = peaks[i]
            j, lives = led_by[k], level[k] < F32(_BIRTH_RISE) * before[k]
            speed = bin_speeds[k] + wrap(advances[i] - bin_speeds[k] * step) * per_step if step else old[j, _SPEED]
            new[i, _SPEED], hz[i], peak_levels[i] = speed, speed * TURNS * rate, level[k]
            turns[i] = wrap(old[j, _TURN] + speed * (hop - step)) * lives
            heard = level[k] > F32(_OWN_TONE_LEVEL) * loudest
            # A channel whose phase slips steadily from the others' holds a tone of its own, and turns further.
            for c in range(channels if channels > 1 else 0):
                at = U64(_CHANNELS + 3 * c)
                drift, wander, turn = old[j, at + U64(_DRIFT)], old[j, at + U64(_WANDER)], old[j, at + U64(_OWN_TURN)]
                if heard and step:
                    slip = wrap(advances[U64((c + 1) * count + i)] - advances[i])
                    drift, wander = kept * drift + slip, kept * wander + abs(slip)
                    apart = abs(drift) > max(_OWN_TONE_DRIFT, _OWN_TONE_STEADINESS * wander)
                    turn = wrap(turn + slip * per_step * (hop - step)) if apart else turn * kept
                new[i, at + U64(_DRIFT)], new[i, at + U64(_WANDER)] = drift * (heard & lives), wander
                new[i, at + U64(_OWN_TURN)] = turn * (heard & lives)
        carried[0] = lock_harmonics(hz[:count], peak_levels, turns, carried[0], whole[2], narrow[2], wide[3])
        carried[1] += 1
        for c in range(channels):
            out = factors[f, c]
            for i in range(count):
                new[i, _TURN], advances[i] = turns[i], (turns[i] + new[i, U64(_CHANNELS + 3 * c + _OWN_TURN)]) * TURNS
            for i in range(count):
                out[2 * i], out[2 * i + 1] = cos_turns(advances[i]), cos_turns(advances[i] - F32(0.25))
        for k in range(len(led_by)):
            led_by[k] = leaders[f, k]
