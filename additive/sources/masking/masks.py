"""The network's masks, applied to one block of a mix.

    part = sum over the axes and the components of mask * component

`fitting/masks.py` makes the weights, and `weights.txt` says from which recordings, and under what terms.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from scipy import ndimage
from scipy.special import expit, softmax

from .axes import principal_axes
from .bands import HOP_SECONDS, STFT, at_frames, masked_sum
from .components import RATE, split_components
from .features import NO_SEARCH, Context, axis_features, context_of
from .network import FRAME_MULTIPLE, VOICE, NamedWeights, run_network

WEIGHTS = Path(__file__).with_name("weights.npz")
BYTES_PER_SECOND = 12 << 20  # This is the measured peak of memory use for each second of a block.

_SILENCE_RMS = 1e-15  # A quieter block cannot be normalised in float32.
_MIN_AXIS_RMS = 1e-4  # An axis with less of the mix, such as the side of two equal channels, is left in the rest.

# A part is silent unless it is this probable at some time within this reach. So a passage without it stays as it is.
_MIN_PRESENCE = 0.1
_MIN_PRESENCE_OF_MISSED_VOICE = 0.4  # This must hold throughout that reach, where no phrase was found.
_PRESENCE_REACH_FRAMES = round(0.5 / HOP_SECONDS)
_GATE_FADE_FRAMES = 9


class Voice(NamedTuple):
    """What is known of the voice in a block, before the network runs."""

    fit: np.ndarray  # These are its fitted harmonics, as (channels, samples).
    probabilities: np.ndarray  # This is the probability that it sounds, at each step of the whole recording.
    start_seconds: float  # The block begins at this time.


def no_voice(mix: np.ndarray) -> Voice:
    """Return the `Voice` of a block in which none was looked for."""
    return Voice(np.zeros_like(mix), np.array([NO_SEARCH]), 0)


class _AxisMasks(NamedTuple):
    """The network's results for one axis."""

    components: np.ndarray  # These are the spectra, as (components, frames, bins).
    masks: np.ndarray  # (parts and the rest, components, frames, bands)
    presence: np.ndarray  # This is the probability that each part plays, as (parts, frames).


@cache
def read_weights(path: Path) -> NamedWeights:
    """Return the network's weights. The file holds 16-bit floats."""
    with np.load(path) as file:
        return {name: values.astype(np.float32) for name, values in file.items()}


def mask_parts(mix: np.ndarray, rate: int, voice: Voice, parts: list[int]) -> np.ndarray:
    """Return the sounds (parts, channels, samples) of these `parts` of a mix (channels, samples)."""
    sounds = np.zeros((len(parts), *mix.shape), np.float32)
    rms = np.float32(mix.std(dtype=float))
    if rms < _SILENCE_RMS:
        return sounds
    rotation = principal_axes(mix, voice.fit)
    axes, fit = (_resample(_rotate(rotation / rms, sound), rate, RATE) for sound in (mix, voice.fit))
    context = context_of(axes, fit, at_frames(voice.probabilities, voice.start_seconds, _frame_count(axes)))

    gates = None
    for index in np.flatnonzero(axes.std(axis=1) > _MIN_AXIS_RMS).tolist():
        components, masks, presence = _run_on_axis(axes[index], fit[index], context, is_side_axis=index > 0)
        gates = _gates(presence, context.voice_probabilities) if gates is None else gates
        masks = masks[:-1] * gates[:, None, :, None]
        for sound, part in zip(sounds, parts, strict=True):
            masked = STFT.inverse(masked_sum(components, masks[part])[None], axes.shape[1])
            on_axis = _resample(masked, RATE, rate)[0, : mix.shape[1]]
            sound[:, : len(on_axis)] += (rms * rotation[index, :, None]) * on_axis
    return sounds


def part_presence(mix: np.ndarray, rate: int) -> np.ndarray:
    """Return the probability (parts, frames) that each part plays in a mix (channels, samples). No voice is fitted."""
    rms = np.float32(max(mix.std(dtype=float), _SILENCE_RMS))
    no_fit = np.zeros_like(mix)
    axes = _resample(_rotate(principal_axes(mix, no_fit) / rms, mix), rate, RATE)
    no_fit = np.zeros_like(axes[:1])
    context = context_of(axes, no_fit, np.full(_frame_count(axes), NO_SEARCH))
    presence = _run_on_axis(axes[0], no_fit[0], context, is_side_axis=False).presence
    return presence * (context.total_power.sum(axis=1) > 0)


def _run_on_axis(mix: np.ndarray, fit: np.ndarray, context: Context, is_side_axis: bool) -> _AxisMasks:
    components = STFT.forward(split_components(mix, fit))
    features = axis_features(components, context, is_side_axis)
    frames = len(features)
    padded = np.pad(features, ((0, -frames % FRAME_MULTIPLE), (0, 0), (0, 0)), "edge")
    outputs = run_network(read_weights(WEIGHTS), padded[None])
    logits = np.ascontiguousarray(outputs.masks[0, :frames].transpose(3, 2, 0, 1))
    presence = np.repeat(expit(outputs.presence[0].T), FRAME_MULTIPLE, axis=1)[:, :frames]
    return _AxisMasks(components, softmax(logits, axis=0), presence)


def _gates(presence: np.ndarray, voice_probabilities: np.ndarray) -> np.ndarray:
    """Return a gain (parts, frames) that is 1 wherever a part may play, and fades to 0 elsewhere."""
    plays = presence > _MIN_PRESENCE
    width = 2 * _PRESENCE_REACH_FRAMES + 1
    is_missed_voice = ndimage.minimum_filter1d(presence[VOICE], width) > _MIN_PRESENCE_OF_MISSED_VOICE
    plays[VOICE] &= (voice_probabilities > 0) | is_missed_voice
    is_open = ndimage.maximum_filter1d(plays, width)
    return ndimage.convolve1d(is_open.astype(np.float32), np.full(_GATE_FADE_FRAMES, 1 / _GATE_FADE_FRAMES))


def _frame_count(sound: np.ndarray) -> int:
    return sound.shape[1] // STFT.hop + 1


def _rotate(matrix: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Return `matrix @ sound`, without the BLAS, which would take the cores that other blocks are using."""
    return np.einsum("ac,cs->as", matrix, sound)


def _resample(sound: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    """Return a sound (channels, samples) at another rate."""
    return sound if rate == new_rate else np.array([soxr.resample(channel, rate, new_rate) for channel in sound])
