"""Random studio effects vary the examples on which the networks are fitted.

Every sound is (samples, channels), and has an rms of about 1. A constant that is a pair is the range of a uniform
distribution.
"""

import numpy as np
from ensembles import room_response
from scipy import fft, ndimage
from scipy.signal import fftconvolve

COMPRESSION_PROBABILITY = 0.4
COMPRESSION_EXPONENTS = 0.1, 0.35  # The gain is the smoothed power raised to minus this exponent.
COMPRESSION_WINDOW_SECONDS = 0.05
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


def maybe_compress_and_distort(sound: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sound that may have gone through a compressor, and through an overdriven amplifier."""
    if rng.random() < COMPRESSION_PROBABILITY:
        power = ndimage.uniform_filter1d(sound**2, int(COMPRESSION_WINDOW_SECONDS * rate), axis=0).clip(0)
        sound = sound * (power + COMPRESSION_POWER_FLOOR) ** -rng.uniform(*COMPRESSION_EXPONENTS)
    if rng.random() < DISTORTION_PROBABILITY:
        sound = np.tanh(sound * rng.uniform(*DISTORTION_INPUT_GAINS)) * DISTORTION_OUTPUT_GAIN
    return sound


def maybe_double(sound: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return the sound, or else a stereo one with a copy of its first channel added at a slowly varying delay."""
    if rng.random() >= DOUBLING_PROBABILITY:
        return sound
    samples = np.arange(len(sound))
    delay_seconds = rng.uniform(*DOUBLING_DELAY_SECONDS, DOUBLING_DELAY_POINTS)
    delays = rate * np.interp(samples, np.linspace(0, len(sound), DOUBLING_DELAY_POINTS), delay_seconds)
    copy = ndimage.map_coordinates(sound[:, 0], [samples - delays], order=2)[:, None]
    gains = rng.uniform(*DOUBLING_GAINS) * np.array([1, rng.uniform(*DOUBLING_RIGHT_GAINS)], sound.dtype)
    return sound + copy * gains


def equalise(sound: np.ndarray, rate: int, deviation_db: float, rng: np.random.Generator) -> np.ndarray:
    """Filter a sound with a smooth random curve, whose gains have this standard deviation."""
    gains = 10 ** (rng.normal(0, deviation_db, len(EQUALISER_HZ)) / 20)
    return filter_by(sound, np.interp(fft.rfftfreq(len(sound), 1 / rate), EQUALISER_HZ, gains))


def vary_bass_tone(sound: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return a bass as it is, or dull, or with a weak fundamental, or overdriven."""
    hz, choice = fft.rfftfreq(len(sound), 1 / rate), rng.random()
    if choice < 0.2:
        return filter_by(sound, 1 / (1 + (hz / (120 * 2 ** rng.uniform(0, 3.5))) ** 2))
    if choice < 0.35:
        return filter_by(sound, 1 - 1 / (1 + (hz / rng.uniform(60, 160)) ** 2))
    if choice < 0.45:
        driven = np.tanh(sound * np.float32(rng.uniform(2, 6) / (sound.std() + 1e-9)) + np.float32(rng.uniform(0, 1)))
        return driven - driven.mean(axis=0)
    return sound


def raise_lows(sound: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return a sound with up to 12 dB more under about 100 Hz, as a produced kick drum has."""
    shelf = 1 / (1 + (fft.rfftfreq(len(sound), 1 / rate) / rng.uniform(70, 140)) ** 4)
    return filter_by(sound, 1 + rng.uniform(0.5, 3) * shelf)


def recording_noise(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return stereo hiss of a random colour, which may have a record's crackle or mains hum in it."""
    sound = rng.standard_normal((length, 2))
    if rng.random() < 0.35:
        clicks = rng.integers(length, size=round(2 ** rng.uniform(2, 8) * length / rate))
        sound[clicks] += 2 ** rng.uniform(3, 7) * rng.laplace(size=(len(clicks), 1))
    sound = filter_by(sound, (1 + fft.rfftfreq(length, 1 / rate) / 100) ** -rng.uniform(0, 1))
    if rng.random() < 0.25:
        numbers = np.arange(1, 9)
        phases = 2 * np.pi * rng.choice([50, 60]) * np.outer(np.arange(length) / rate, numbers)
        sound += 2 ** rng.uniform(0, 3) * sound.std() * np.sin(phases) @ (rng.laplace(size=8) / numbers)[:, None]
    return sound.astype(np.float32)


def filter_by(sound: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return a sound whose spectrum is multiplied by this frequency response."""
    return fft.irfft(fft.rfft(sound.T) * response.astype(sound.dtype), len(sound)).T


def place_in_mix(
    sound: np.ndarray,
    rate: int,
    channels: int,
    pan_probability: float,
    rng: np.random.Generator,
    reverb_probability: float = REVERB_PROBABILITY,
) -> np.ndarray:
    """Return a sound in one or two `channels`, with a random equaliser, and perhaps with panning and reverberation."""
    channel_order = rng.choice([1, -1])  # Left and right are swapped half of the time.
    sound = sound.mean(axis=1, keepdims=True) if channels == 1 else sound[:, ::channel_order]
    sound = equalise(sound, rate, rng.uniform(*EQUALISER_DEVIATIONS_DB), rng)
    reverb = 0.0
    if rng.random() < reverb_probability:
        response = room_response(rate, channels, rng).astype(sound.dtype)
        reverb = fftconvolve(sound, response, axes=0)[: len(sound)] * 10 ** (rng.uniform(*REVERB_LEVELS_DB) / 20)
    # The panning keeps the power constant, and an angle of pi / 4 is the centre.
    angle = rng.uniform(0, np.pi / 2) if rng.random() < pan_probability else np.pi / 4
    pan_gains = np.sqrt(2) * np.array([np.cos(angle), np.sin(angle)]) if channels == 2 else np.ones(1)
    return sound * pan_gains.astype(sound.dtype) + reverb
