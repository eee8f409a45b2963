"""Harmonic alignment keeps the harmonics of a voice in step, so that it keeps its pulses (shape invariance).

If harmonic h is rotated by h times one angle, a periodic waveform only moves in time, and keeps its shape. So each
frame's rotations are fitted with such an angle, and are moved toward the fit. They are moved further, the faster the
pitch glides. The pitch of a voice always moves; that of a held chord which merely looks harmonic does not, so the chord
keeps its own tuning.

Compare Röbel, "Shape-invariant speech transformation with the phase vocoder" (2010).
"""

import math

import numpy as np

from ..pitch.fundamental import MAX_PITCH_PEAKS, frame_pitch
from ..runtime.jit import F32, inlined
from ..runtime.maths import CYCLES_PER_RADIAN, cos_cycles, wrap

# A frame is aligned only if one pitch explains this share of the power of its loudest peaks.
_MIN_HARMONIC_SHARE = 0.85
# A glide is the relative change of pitch from one frame to the next. From this glide up, alignment has full strength.
_FULL_STRENGTH_GLIDE = 0.004
# A larger glide is the start of another note, and is not aligned.
_MAX_GLIDE = 0.06
# At full strength, one frame removes this share of a harmonic's phase error.
_MAX_STRENGTH = 0.6
# A peak is a harmonic if its frequency over the pitch lies this close to a whole number.
_HARMONIC_TOLERANCE = 0.25
# The search for the fundamental's rotation tries this many angles around the circle.
_SEARCH_ANGLES = 64
# Each scratch array of `align_harmonics` needs this length.
SCRATCH_LENGTH = max(_SEARCH_ANGLES, 2 * MAX_PITCH_PEAKS)


@inlined
def align_harmonics(
    hz: np.ndarray,
    levels: np.ndarray,
    rotations: np.ndarray,
    previous_pitch: float,
    index_scratch: np.ndarray,
    float32_scratch: np.ndarray,
    float64_scratch: np.ndarray,
) -> float:
    """Move the `rotations` of one frame's harmonics toward multiples of one angle, in place.

    `hz`, `levels` and `rotations` (in radians) have one entry for each spectral peak; phase_propagation.py passes its
    seeds as the peaks. The result is the frame's pitch in Hz, or 0 if it has none; pass it as `previous_pitch` for the
    next frame.
    """
    count = _find_loudest(hz, levels, index_scratch)
    loudest = index_scratch[:count]
    loudest_hz, loudest_powers = float64_scratch[:count], float64_scratch[MAX_PITCH_PEAKS:]
    for n in range(count):
        loudest_hz[n] = hz[loudest[n]]
        loudest_powers[n] = levels[loudest[n]] ** 2
    # The peaks are weighted by power instead of amplitude, because _MIN_HARMONIC_SHARE is a share of the power.
    pitch = frame_pitch(loudest_hz, loudest_powers, _MIN_HARMONIC_SHARE)
    if not pitch or abs(pitch - previous_pitch) > _MAX_GLIDE * pitch:
        return pitch

    fundamental_rotation = _fit_fundamental_rotation(hz, levels, rotations, pitch, loudest, float32_scratch)
    strength = _MAX_STRENGTH * min(abs(pitch - previous_pitch) / (_FULL_STRENGTH_GLIDE * pitch), 1.0) ** 2
    for i in range(len(hz)):
        harmonic = np.rint(hz[i] / pitch)
        if harmonic >= 1 and abs(hz[i] / pitch - harmonic) < _HARMONIC_TOLERANCE:
            rotations[i] += strength * wrap(harmonic * fundamental_rotation - rotations[i])
    return pitch


@inlined
def _find_loudest(hz: np.ndarray, levels: np.ndarray, loudest: np.ndarray) -> int:
    """Fill `loudest` with the indices of up to MAX_PITCH_PEAKS peaks, loudest first, and return their number."""
    count = 0
    for i in range(len(hz)):
        if count < MAX_PITCH_PEAKS or levels[i] > levels[loudest[count - 1]]:
            count = min(count + 1, MAX_PITCH_PEAKS)
            rank = count - 1
            while rank and levels[loudest[rank - 1]] < levels[i]:
                loudest[rank] = loudest[rank - 1]
                rank -= 1
            loudest[rank] = i
    return count


@inlined
def _fit_fundamental_rotation(
    hz: np.ndarray, levels: np.ndarray, rotations: np.ndarray, pitch: float, loudest: np.ndarray, scores: np.ndarray
) -> float:
    """Return the angle a, in radians, for which h a best fits the rotation of each harmonic h among `loudest`.

    `scores` is scratch space.
    """
    # A grid search maximises the sum of level * cos(rotation - h a). It works in cycles.
    for j in range(_SEARCH_ANGLES):
        scores[j] = 0
    for n in range(len(loudest)):
        i = loudest[n]
        level, cycles = F32(levels[i]), F32(rotations[i] * CYCLES_PER_RADIAN)
        cycles_per_step = F32(np.rint(hz[i] / pitch) / _SEARCH_ANGLES)
        for j in range(_SEARCH_ANGLES):
            scores[j] += level * cos_cycles(cycles - cycles_per_step * F32(j))
    best = 0
    for j in range(_SEARCH_ANGLES):
        best = j if scores[j] > scores[best] else best
    coarse = 2 * math.pi * best / _SEARCH_ANGLES

    # A weighted least-squares fit to the remaining errors refines the angle.
    numerator, denominator = 0.0, 1e-300
    for n in range(len(loudest)):
        i = loudest[n]
        harmonic = np.rint(hz[i] / pitch)
        numerator += levels[i] * harmonic * wrap(rotations[i] - harmonic * coarse)
        denominator += levels[i] * harmonic**2
    return coarse + numerator / denominator
