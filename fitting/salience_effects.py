"""The effects on a labelled stem, for the examples on which the salience network is fitted."""

from dataclasses import replace

import numpy as np
from effects import maybe_compress_and_distort, maybe_double
from labelled_stems import Stem
from synthetic_music import PITCH_POINT_SECONDS, RATE, SECONDS

import additive
from additive.pitch.grid import STEP_SECONDS

LENGTH = SECONDS * RATE  # Every stem has this many samples.

STRETCH_PROBABILITY = 0.2
STRETCH_FACTOR_RANGE = 1.5, 3
STRETCH_SPARE_SAMPLES = 9  # This much more is stretched, so that the result is never shorter than LENGTH.


def with_gain(stem: Stem, gain_db: float) -> Stem:
    return replace(stem, sound=stem.sound * 10 ** (gain_db / 20))


def with_lead_effects(stem: Stem, rng: np.random.Generator) -> Stem:
    """Return a melody that may be stretched, compressed, distorted or doubled.

    Voices and instruments both get these effects, so that the network cannot take an effect for a sign of a voice.
    """
    if rng.random() < STRETCH_PROBABILITY:
        stem = _stretch(stem, rng.uniform(*STRETCH_FACTOR_RANGE))
    return replace(stem, sound=maybe_double(maybe_compress_and_distort(stem.sound, RATE, rng), RATE, rng))


def _stretch(stem: Stem, factor: float) -> Stem:
    """Stretch a stem and its labels in time. Its onsets become unknown."""
    sound = additive.resynth(stem.sound[: round(LENGTH / factor) + STRETCH_SPARE_SAMPLES], RATE, stretch=factor)
    # Stretching spreads the labels apart, so each is repeated a little earlier and later to fill the gaps.
    pitches = np.concatenate([stem.pitches * [factor, 1] + [shift * PITCH_POINT_SECONDS, 0] for shift in (-1, 0, 1)])
    unlabelled_seconds = np.concatenate(
        [stem.unlabelled_seconds * factor + shift for shift in (-STEP_SECONDS, STEP_SECONDS)]
    )
    return Stem(sound[:LENGTH], pitches, None, unlabelled_seconds, stem.is_voice)
