"""Training mixes that are made from an ensemble's stems, either dry or in a simulated room."""

from pathlib import Path

import numpy as np
from recordings import read_stems
from scipy.signal import fftconvolve

from additive.model import Note
from additive.runtime.recording import ArrayRecording
from additive.sources.finding.note_features import note_features

RESPONSE_SECONDS = 1.5
# Each room draws its values uniformly from these ranges.
DECAY_SECONDS_RANGE = (0.04, 0.3)  # The reverberation's amplitude falls by a factor e in this time.
PRE_DELAY_SECONDS_RANGE = (0.005, 0.04)
WET_DB_RANGE = (-15, -3)
PAN_RADIANS_RANGE = (0.3, np.pi / 2 - 0.3)  # An angle of 0 is hard left, and pi / 2 is hard right.


def read_parts(folder: Path, seconds: float) -> tuple[np.ndarray, int]:
    """Return the first `seconds` of the stems in a folder, in mono as (parts, samples, 1), and their sample rate."""
    stems = read_stems(folder)
    _, rate = stems[0]
    length = min(round(seconds * rate), *(len(sound) for sound, _ in stems))
    return np.array([sound[:length].mean(axis=1, keepdims=True) for sound, _ in stems]), rate


def room_response(rate: int, channels: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random impulse response (samples, channels): decaying noise of unit energy, with no direct sound."""
    times = np.arange(round(RESPONSE_SECONDS * rate))[:, None] / rate
    response = rng.normal(size=(len(times), channels)) * np.exp(-times / rng.uniform(*DECAY_SECONDS_RANGE))
    response *= times > rng.uniform(*PRE_DELAY_SECONDS_RANGE)
    return response / np.linalg.norm(response[:, 0])


def place_in_room(parts: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return mono parts in stereo, as (parts, samples, 2), each with a random panning and reverberation."""
    wet_gain = 10 ** (rng.uniform(*WET_DB_RANGE) / 20)
    stereo_parts = []
    for part, angle in zip(parts, rng.uniform(*PAN_RADIANS_RANGE, len(parts)), strict=True):
        direct = part * np.sqrt(2) * [np.cos(angle), np.sin(angle)]
        reverberation = fftconvolve(part, room_response(rate, 2, rng), axes=0)[: len(part)]
        stereo_parts.append(direct + wet_gain * reverberation)
    return np.array(stereo_parts, np.float32)


def loudest_parts(notes: list[Note], parts: np.ndarray, rate: int) -> np.ndarray:
    """Return, for each note, the index of the part in which its harmonics are loudest."""
    mean_levels = [note_features(ArrayRecording(part, rate), notes).levels.mean(axis=1) for part in parts]
    return np.argmax(mean_levels, axis=0)
