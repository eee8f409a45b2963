"""Formant preservation keeps the spectral envelope of transposed frames in place.

Each spectral peak gets the gain from transform/formants.py, and the gains are interpolated between the peaks. When a
lone partial starts abruptly, energy leaks to both sides of its peak. That leakage is then taken for the envelope, and
amplifying it makes a click. So the gains are weakened until the frame's summed magnitude, which bounds the peak of its
waveform, stays under a limit.
"""

from itertools import pairwise

import numpy as np

from ..dsp.onsets import running_maximum
from ..model.breakpoints import offsets_of
from ..peaks.qifft import fit_parabolas
from ..pitch.fundamental import frame_pitches
from ..transform.formants import envelope_gains
from .adaptive_frames import Frames

# A frame's summed magnitude may grow by this factor, which is what a voice's does when it goes an octave down.
_MAX_MAGNITUDE_GROWTH = 1.9
# In an attack, it may grow only by this factor.
_MAX_ATTACK_MAGNITUDE_GROWTH = 1.3
# A frame is in an attack if its summed magnitude is this many times the lowest of the frames just before it.
_ATTACK_RISE_FACTOR = 10.0
_ATTACK_MEMORY_FRAMES = 16
# The gains are raised to each of these powers in turn, until the frame meets its limit.
_GAIN_EXPONENTS = 1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1
# `fit_parabolas` fits the magnitudes raised to an exponent. This value makes it fit their logarithms instead.
_LOG_MAGNITUDE_EXPONENT = 0.0


def preserve_envelope(frames: Frames, hz: np.ndarray, distinct_bins: np.ndarray, ratio: float) -> None:
    """Scale `frames.spectra` in place, so that their envelope is kept when frequencies are later scaled by `ratio`.

    `hz` and `distinct_bins` are those of the `AdaptiveStft`. A frame that no exponent brings under its limit is left as
    it is.
    """
    peak_frames, peak_hz, peak_levels = _find_peaks(frames.levels[:, distinct_bins], hz[distinct_bins])
    offsets = offsets_of(np.bincount(peak_frames, minlength=len(frames.levels)))
    loudest_first = np.lexsort((-peak_levels, peak_frames))
    pitches = frame_pitches(peak_hz[loudest_first], peak_levels[loudest_first], offsets)
    gains = envelope_gains(peak_hz, peak_levels, offsets, pitches, np.full(len(pitches), float(ratio)))
    limits = _magnitude_limits(frames.levels.sum(axis=1))
    for frame, (start, stop) in enumerate(pairwise(offsets)):
        if start == stop:
            continue
        levels = peak_levels[start:stop]
        for exponent in _GAIN_EXPONENTS:
            peak_gains = gains[start:stop] ** exponent
            peak_gains *= np.linalg.norm(levels) / np.linalg.norm(peak_gains * levels)  # This keeps the power.
            bin_gains = np.interp(hz, peak_hz[start:stop], peak_gains).astype(np.float32)
            if bin_gains @ frames.levels[frame] <= limits[frame]:
                frames.spectra[frame] *= bin_gains
                break


def _find_peaks(levels: np.ndarray, hz: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the frame, the interpolated frequency and the level of each local maximum of `levels` (frames, bins)."""
    below, middle, above = levels[:, :-2], levels[:, 1:-1], levels[:, 2:]
    peaks = np.nonzero((middle > below) & (middle >= above))
    peak_frames, peak_bins = peaks[0], peaks[1] + 1
    bin_offsets, heights = np.empty((2, len(peak_bins)), np.float32)
    # The fit takes the powers of the two neighbours, relative to the peak's.
    power_below, power_above = (below[peaks] / middle[peaks]) ** 2, (above[peaks] / middle[peaks]) ** 2
    fit_parabolas(power_below, power_above, _LOG_MAGNITUDE_EXPONENT, bin_offsets, heights)
    peak_hz = np.interp(peak_bins + bin_offsets, np.arange(len(hz)), hz)
    return peak_frames, peak_hz, middle[peaks].astype(float)


def _magnitude_limits(totals: np.ndarray) -> np.ndarray:
    """Return the largest summed magnitude that each frame may have after scaling, given its `totals` before."""
    recent_minimum = -running_maximum(-totals, _ATTACK_MEMORY_FRAMES, 0)
    in_attack = totals > _ATTACK_RISE_FACTOR * recent_minimum
    return totals * np.where(in_attack, _MAX_ATTACK_MAGNITUDE_GROWTH, _MAX_MAGNITUDE_GROWTH)
