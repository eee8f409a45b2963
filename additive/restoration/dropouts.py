"""This module finds digital dropouts: runs of zeros that cut abruptly into a sound, which goes on after them.

A rest or a noise gate also leaves zeros, but there the sound fades before them, or a different sound follows.
blurred_dropouts.py finds those whose zeros are no longer exact.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.runs import runs
from ..dsp.stft import periodogram
from ..runtime.blocks import spans
from ..runtime.recording import Recording
from .blurred_dropouts import find_holes

_BLOCK_SAMPLES = 1 << 20

_MIN_DROPOUT_SECONDS = 0.0004
_MIN_DROPOUT_SAMPLES = 6  # This limit takes over at a low sample rate.
_MAX_DROPOUT_SECONDS = 0.25  # A longer silence is taken for a pause.

# A side is the sound just before or after the zeros. Its edge is the part that is nearest to them.
_SIDE_SECONDS = 0.04
_EDGE_SECONDS = 0.002
_MIN_EDGE_SAMPLES = 4  # This limit takes over at a very low sample rate.
_MIN_NONZERO_SHARE = 0.8  # This share of the edge's samples must not be zero.
_MIN_EDGE_LEVEL_RATIO = 0.3  # The edge's rms over the side's must reach this. A note that ends has faded further.
_MIN_QUANTISATION_STEPS = 16  # The edge's rms must reach so many steps, because fainter sound rounds to zero.
# A gate ramps down, however fast, and a dropout does not. So the sample next to a dropout, or its slope, has at least
# this share of its rms over the side.
_MIN_JUMP_RATIO = 0.1

_MIN_SPECTRAL_SIMILARITY = 0.5  # This is the cosine between the spectra of the two sides.
_COMPRESSION_EXPONENT = 0.25  # The powers are raised to it, so that the loudest partial does not decide alone.


class Gap(NamedTuple):
    """A stretch that is to be filled in some channels, from sample `start` up to sample `stop`."""

    start: int
    stop: int
    channels: tuple[int, ...]
    is_blurred: bool = False  # The sound around it may ring with it.


def find_dropouts(recording: Recording) -> list[Gap]:
    """Return the recording's dropouts in order. Channels that drop out over the same samples share one gap."""
    rate = recording.rate
    side = round(_SIDE_SECONDS * rate)
    shortest = max(round(_MIN_DROPOUT_SECONDS * rate), _MIN_DROPOUT_SAMPLES)
    longest = round(_MAX_DROPOUT_SECONDS * rate)
    channels_by_span: dict[tuple[int, int, bool], list[int]] = {}
    for block_start, block_stop in spans(recording.length, _BLOCK_SAMPLES):
        origin = block_start - 2 * side
        for channel, samples in enumerate(recording.read(origin, block_stop + longest + 2 * side).T):
            zeros = runs(samples == 0)
            lengths = zeros[:, 1] - zeros[:, 0]
            found = [
                (start, stop)
                for start, stop in zeros[(lengths >= shortest) & (lengths <= longest) & (zeros[:, 0] >= side)].tolist()
                if _is_dropout(samples[start - side : start], samples[stop : stop + side], rate)
            ]
            blurred = [
                (start, stop)
                for start, stop in find_holes(samples, rate, longest)
                if not any(start < end and first < stop for first, end in found)
                and _is_blurred_dropout(samples[max(start - side, 0) : start], samples[stop : stop + side], side)
            ]
            for start, stop in found + blurred:
                if block_start <= origin + start < block_stop:
                    span = origin + start, origin + stop, (start, stop) in blurred
                    channels_by_span.setdefault(span, []).append(channel)
    return [
        Gap(start, stop, tuple(channels), blurred)
        for (start, stop, blurred), channels in sorted(channels_by_span.items())
    ]


def _is_dropout(before: np.ndarray, after: np.ndarray, rate: int) -> bool:
    """Return whether the zeros between two sides of one channel interrupt a single sound abruptly."""
    if len(after) < len(before) or not (_is_cut_off(before[::-1], rate) and _is_cut_off(after, rate)):
        return False
    # One cut can fall on a zero crossing by chance. If both do, they were probably made on purpose.
    if _begins_near_zero(before[::-1]) and _begins_near_zero(after):
        return False
    return _are_one_sound(before, after)


def _is_blurred_dropout(before: np.ndarray, after: np.ndarray, side: int) -> bool:
    """Return whether a hole has two whole sides of one sound, which is too loud to have merely rounded to zero."""
    if min(len(before), len(after)) < side:
        return False
    return bool(before.std() > _rounding_level(before)) and _are_one_sound(before, after)


def _rounding_level(side: np.ndarray) -> float:
    """Return the rms under which a side may reach zero merely by being rounded. Its smallest sample is the step."""
    return float(_MIN_QUANTISATION_STEPS * np.abs(side[side != 0]).min())


def _are_one_sound(before: np.ndarray, after: np.ndarray) -> bool:
    """Return whether two sides of equal length have much the same spectrum."""
    spectrum_before, spectrum_after = (periodogram(side) ** _COMPRESSION_EXPONENT for side in (before, after))
    threshold = _MIN_SPECTRAL_SIMILARITY * np.linalg.norm(spectrum_before) * np.linalg.norm(spectrum_after)
    return bool(spectrum_before @ spectrum_after > threshold)


def _is_cut_off(side: np.ndarray, rate: int) -> bool:
    """Return whether a side, whose first sample is next to the zeros, keeps its level right up to them."""
    edge = side[: max(round(_EDGE_SECONDS * rate), _MIN_EDGE_SAMPLES)]
    if np.count_nonzero(edge) < _MIN_NONZERO_SHARE * len(edge):
        return False
    edge_rms = np.sqrt(np.mean(np.square(edge, dtype=float)))
    if edge_rms < _MIN_EDGE_LEVEL_RATIO * side.std() or edge_rms < _rounding_level(side):
        return False
    is_ramp = _begins_near_zero(side) and _begins_near_zero(np.diff(side))
    return not is_ramp


def _begins_near_zero(values: np.ndarray) -> bool:
    """Return whether the first value is small against the rms of all."""
    return bool(abs(values[0]) < _MIN_JUMP_RATIO * values.std())
