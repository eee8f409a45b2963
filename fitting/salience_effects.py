"""Random studio effects vary the examples on which the salience network is fitted.

Every sound is (samples, channels), lasts LENGTH samples, and has an rms of about 1. A constant that is a pair is the
range of a uniform distribution.
"""

from dataclasses import replace

import numpy as np
from ensembles import room_response
from labelled_stems import Stem
from scipy import ndimage
from scipy.signal import fftconvolve
from synthetic_music import PITCH_POINT_SECONDS, RATE, SECONDS

import additive
from additive.pitch.grid import STEP_SECONDS

LENGTH = SECONDS * RATE

STRETCH_PROBABILITY = 0.2
STRETCH_FACTORS = 1.5, 3
STRETCH_SPARE_SAMPLES = 9  # This much more is stretched, so that the result is never shorter than LENGTH.

COMPRESSION_PROBABILITY = 0.4
COMPRESSION_EXPONENTS = 0.1, 0.35  # The gain is the smoothed power raised to minus this exponent.
COMPRESSION_WINDOW_SAMPLES = RATE // 20
COMPRESSION_POWER_FLOOR = 0.02  # This limits the gain in a pause.

DISTORTION_PROBABILITY = 0.2
DISTORTION_INPUT_GAINS = 0.3, 1.2
DISTORTION_OUTPUT_GAIN = 1.5

DOUBLING_PROBABILITY = 0.25
DOUBLING_DELAY_SECONDS = 0.005, 0.014
DOUBLING_DELAY_POINTS = 16  # The delay glides between this many random values.
DOUBLING_GAINS = 0.3, 1
DOUBLING_RIGHT_GAINS = -0.3, 1  # The copy's gain on the right is relative to that on the left.

EQUALISER_HZ = np.geomspace(50, 8000, 7)
EQUALISER_DEVIATIONS_DB = 0, 5
REVERB_PROBABILITY = 0.45
REVERB_LEVELS_DB = -18, -2


def with_gain(stem: Stem, gain_db: float) -> Stem:
    return replace(stem, sound=stem.sound * 10 ** (gain_db / 20))


def with_lead_effects(stem: Stem, rng: np.random.Generator) -> Stem:
    """Return a melody that may be stretched, compressed, distorted or doubled.

    Voices and instruments both get these effects, so that the network cannot take an effect for a sign of a voice.
    """
    if rng.random() < STRETCH_PROBABILITY:
        stem = _stretch(stem, rng.uniform(*STRETCH_FACTORS))
    sound = stem.sound
    if rng.random() < COMPRESSION_PROBABILITY:
        power = ndimage.uniform_filter1d(sound**2, COMPRESSION_WINDOW_SAMPLES, axis=0).clip(0)
        sound = sound * (power + COMPRESSION_POWER_FLOOR) ** -rng.uniform(*COMPRESSION_EXPONENTS)
    if rng.random() < DISTORTION_PROBABILITY:
        sound = np.tanh(sound * rng.uniform(*DISTORTION_INPUT_GAINS)) * DISTORTION_OUTPUT_GAIN
    if rng.random() < DOUBLING_PROBABILITY:
        sound = _double(sound, rng)
    return replace(stem, sound=sound)


def _stretch(stem: Stem, factor: float) -> Stem:
    """Stretch a stem and its labels in time. Its onsets become unknown."""
    sound = additive.resynth(stem.sound[: round(LENGTH / factor) + STRETCH_SPARE_SAMPLES], RATE, stretch=factor)
    # Stretching spreads the labels apart, so each is repeated a little earlier and later to fill the gaps.
    pitches = np.concatenate([stem.pitches * [factor, 1] + [shift * PITCH_POINT_SECONDS, 0] for shift in (-1, 0, 1)])
    unlabelled_seconds = np.concatenate(
        [stem.unlabelled_seconds * factor + shift for shift in (-STEP_SECONDS, STEP_SECONDS)]
    )
    return Stem(sound[:LENGTH], pitches, None, unlabelled_seconds, stem.is_voice)


def _double(sound: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the sound in stereo, with a copy of its first channel added at a slowly varying delay."""
    delay_seconds = rng.uniform(*DOUBLING_DELAY_SECONDS, DOUBLING_DELAY_POINTS)
    delays = RATE * np.interp(np.arange(LENGTH), np.linspace(0, LENGTH, DOUBLING_DELAY_POINTS), delay_seconds)
    copy = ndimage.map_coordinates(sound[:, 0], [np.arange(LENGTH) - delays], order=2)[:, None]
    return sound + copy * rng.uniform(*DOUBLING_GAINS) * np.array([1, rng.uniform(*DOUBLING_RIGHT_GAINS)])


def equalise(audio: np.ndarray, deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """Filter a sound with a smooth random curve, whose gains have this standard deviation."""
    gains_db = rng.normal(0, deviation_db, len(EQUALISER_HZ))
    response = 10 ** (np.interp(np.fft.rfftfreq(LENGTH, 1 / RATE), EQUALISER_HZ, gains_db) / 20)
    return np.fft.irfft(np.fft.rfft(audio.T) * response).T


def place_in_mix(sound: np.ndarray, channels: int, pan_probability: float, rng: np.random.Generator) -> np.ndarray:
    """Return a sound in one or two `channels`, with a random equaliser, and perhaps with panning and reverberation."""
    if channels == 1:
        sound = sound.mean(axis=1, keepdims=True)
    else:
        channel_order = rng.choice([1, -1])  # Left and right are swapped half of the time.
        sound = sound[:, ::channel_order] * np.ones(2)
    sound = equalise(sound, rng.uniform(*EQUALISER_DEVIATIONS_DB), rng)
    reverb = 0.0
    if rng.random() < REVERB_PROBABILITY:
        reverb = fftconvolve(sound, room_response(RATE, channels, rng), axes=0)[:LENGTH]
        reverb = reverb * 10 ** (rng.uniform(*REVERB_LEVELS_DB) / 20)
    # The panning keeps the power constant, and an angle of pi / 4 is the centre.
    angle = rng.uniform(0, np.pi / 2) if rng.random() < pan_probability else np.pi / 4
    pan_gains = np.sqrt(2) * np.array([np.cos(angle), np.sin(angle)]) if channels == 2 else 1
    return sound * pan_gains + reverb
