"""Fit the network that tells clicks from music, and write additive/restoration/clicks/detection.npz.

Excerpts of the recordings, and synthetic oscillators and percussion, get synthetic crackle or are left clean.
"""

# The random ranges in this script only make the examples varied. A value `2 ** rng.uniform(a, b)` is log-uniform, and
# `10 ** rng.uniform(a, b)` is an amplitude from 20 a to 20 b dB.

import numpy as np
import torch
from networks import Recipe, excerpt, main, smooth_noise
from recordings import Stems
from scipy import signal

from additive.dsp.linear_prediction import prediction_error
from additive.dsp.network import Weights
from additive.restoration.clicks import detection
from additive.restoration.clicks.bands import Band, Sizes, analyse_bands, decimate_to_bands, sizes_at
from additive.restoration.clicks.candidates import CLEAR_PROMINENCE, MIN_PROMINENCE, Candidates, find_candidates

EXCERPT_HOPS = 96  # This is about 2 s.
CRACKLE_PROBABILITY = 0.55
MAX_CANDIDATES = 120  # About so many are kept from one excerpt, so that a buzzing sound does not outweigh the rest.
MIN_CLICK_SHARE = 0.4  # A candidate is labelled a click if the crackle causes more than this share of its peak.
FALSE_ALARM_COST = 3.0  # Taking music for a click costs so many times as much as missing an equally prominent click.
MAX_WEIGHTED_PROMINENCE = 8 * CLEAR_PROMINENCE  # A candidate's weight grows with its prominence, up to this.
WEIGHT_EXPONENT = 1.5
OVERSAMPLING = 4  # The oscillators run at so many times the sample rate, against aliasing.


def low_pass(sound: np.ndarray, hz: float, q: float, rate: int) -> np.ndarray:
    """Return the sound through a second-order low-pass filter with this cutoff and this Q."""
    omega = 2 * rate * np.tan(np.pi * min(hz / rate, 0.48))  # The cutoff is prewarped, and kept under Nyquist.
    return signal.lfilter(*signal.bilinear([omega**2], [1, omega / q, omega**2], rate), sound)


def oscillators(rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return notes or chords of a waveform with sharp edges, from perfectly steady to as jittery as a low voice."""
    sound, high_rate = np.zeros(OVERSAMPLING * length), OVERSAMPLING * rate
    times = np.arange(len(sound)) / high_rate
    waveform = ("sawtooth", "square", "pulse", "impulses")[rng.integers(4)]
    jitter_octaves = rng.choice([0, 0.003, 0.02])
    note_seconds = 2 ** rng.uniform(-3, 2)
    for _ in range(rng.choice([1, 1, 2, 3, 4, 6])):
        note_octaves = rng.uniform(4.7, 9.3) + rng.integers(-3, 8, int(times[-1] / note_seconds) + 1) / 12
        jitter = np.interp(times, np.linspace(0, times[-1], 400), smooth_noise(400, rng.uniform(1, 10), rng))
        hz = 2 ** (note_octaves[(times / note_seconds).astype(int)] + jitter_octaves * jitter)
        cycles = (np.cumsum(hz) / high_rate + rng.random()) % 1
        duty_cycle = rng.uniform(0.02, 0.3)
        waves = {
            "sawtooth": cycles - 0.5,
            "square": np.where(cycles < 0.5, 0.5, -0.5),
            "pulse": np.where(cycles < duty_cycle, 1.0, 0.0),
            "impulses": np.diff(cycles, prepend=0),
        }
        age = times % note_seconds
        held_seconds = (1 - rng.choice([0, 0.3])) * note_seconds
        ramp_seconds = rng.uniform(0.002, 0.03)
        gate = np.clip(np.minimum(age, held_seconds - age) / ramp_seconds, 0, 1)
        sound += waves[waveform] * gate * np.exp(-age * rng.choice([0, 3, 10]))
    sound = signal.resample_poly(sound, 1, OVERSAMPLING)
    sound = low_pass(sound, 2 ** rng.uniform(9.5, 14.5), rng.uniform(0.5, 3), rate)
    formant_count = rng.choice([0, 0, 1, 3])
    for _ in range(formant_count):
        sound = sound + 3 * low_pass(sound, 2 ** rng.uniform(8.5, 11.7), rng.uniform(3, 10), rate)
    return sound


def percussion(rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return strokes like those of drums, bars and wood blocks: decaying modes, decaying noise, and a short tick."""
    sound, age = np.zeros(length), np.arange(rate // 2) / rate
    for start in rng.integers(length, size=rng.integers(3, 20)):
        decay_seconds, lowest_hz = 2 ** rng.uniform(-8, -1), 2 ** rng.uniform(5.5, 11.5)
        modes_hz = (lowest_hz * 2 ** rng.uniform(0, 3, (rng.integers(1, 8), 1))).clip(max=0.45 * rate)
        amplitudes, phase = rng.random(modes_hz.shape), rng.choice([0, 1.5])
        stroke = np.sum(amplitudes * np.sin(2 * np.pi * modes_hz * age + phase), axis=0)
        stroke *= np.exp(-age / decay_seconds)
        noise_level, noise_seconds = 10 ** rng.uniform(-2.5, 0.3), decay_seconds * rng.uniform(0.2, 1)
        tick_level, tick_seconds = 10 ** rng.uniform(-2, 0.3), 3e-4
        for level, seconds in ((noise_level, noise_seconds), (tick_level, tick_seconds)):
            noise = rng.standard_normal(len(age)) * np.exp(-age / seconds)
            stroke += level * low_pass(noise, 2 ** rng.uniform(11, 14.5), 0.7, rate)
        stroke *= 1 - age / age[-1]  # It fades out, so that its end is no click.
        sound[start : start + len(stroke)] += rng.lognormal(0, 0.7) * stroke[: length - start]
    return sound


def crackle(rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return impulses and bursts of very unequal size, filtered as by a pickup and its equaliser, with an rms of 1."""
    sound = np.zeros(length)
    clicks_per_second, height_sigma = 2 ** rng.uniform(-2, 7.5), rng.uniform(0.5, 1.5)
    layer_count = 3 if clicks_per_second > 1 else 1  # Each layer has its own tone colour.
    for _ in range(layer_count):
        layer, count = np.zeros(length), rng.poisson(clicks_per_second * length / rate / 3) + 1
        starts, heights = rng.integers(length // 20, length, size=count), rng.lognormal(0, height_sigma, count)
        for start, height in zip(starts, heights, strict=True):
            size = 1 if rng.random() < 0.5 else int(2 ** rng.uniform(-14, -7.7) * rate) + 2
            noise = rng.standard_normal(size) ** rng.choice([1, 3])  # Cubing turns noise into a cluster of spikes.
            burst = noise * np.exp(-np.arange(size) / size * rng.uniform(0, 3))
            layer[start : start + size] += height * (burst / np.linalg.norm(burst))[: length - start]
        if rng.random() < 0.85:  # A resonant low-pass is followed, at times, by a bass boost and a high-pass.
            layer = low_pass(layer, 2 ** rng.uniform(9.7, 14.5), rng.uniform(0.5, 2.5), rate)
            layer += rng.choice([0, 1, 4]) * low_pass(layer, 2 ** rng.uniform(8, 11), 0.5, rate)
            layer -= rng.integers(2) * low_pass(layer, 2 ** rng.uniform(6.5, 9.5), 0.6, rate)
        sound += layer / layer.std() * rng.uniform(0.2, 1)
    return sound / sound.std()


def music_and_clicks(stems: Stems, rate: int, length: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return an excerpt of real or synthetic music with some hiss, and the clicks to add to it, which may be none."""
    synthesize = rng.choice([None, oscillators, percussion], p=[0.72, 0.16, 0.12])
    music = excerpt(stems, rate, length, rng).astype(float)
    if synthesize:
        synthetic = synthesize(rate, length, rng)
        music = synthetic / synthetic.std() + rng.choice([0, 0.03, 0.3, 1]) * music
    if rng.random() < 0.3:  # The spectrum is tilted.
        music = signal.lfilter([1, rng.uniform(-0.9, 0.5)], 1, music)
    hiss = signal.lfilter([1], [1, -rng.choice([0, 0.5, 0.95])], rng.standard_normal(length))
    music += hiss / hiss.std() * 10 ** rng.uniform(-4.5, -1.5)
    clicks = crackle(rate, length, rng) * 10 ** rng.uniform(-2.3, -0.3)
    if rng.random() >= CRACKLE_PROBABILITY:
        clicks = np.zeros(length)
    if rng.random() < 0.15:  # The bandwidth is limited, as on an old disc or by a codec.
        band_limit = signal.butter(rng.integers(3, 12), rng.uniform(0.2, 0.95), output="sos")
        music, clicks = signal.sosfilt(band_limit, [music, clicks])
        music += 10 ** rng.uniform(-4.5, -3) * rng.standard_normal(length)
    return music, clicks


def click_shares(candidates: Candidates, bands: list[Band], clicks: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Return the share of each candidate's prediction error that the `clicks` cause."""
    shares = np.empty(len(candidates.positions))
    for index, (band, band_clicks) in enumerate(zip(bands, decimate_to_bands(clicks, sizes), strict=True)):
        in_band = candidates.bands == index
        peaks = candidates.positions[in_band] // band.decimation
        shares[in_band] = prediction_error(band_clicks, band.filters)[peaks] / band.error[peaks]
    return shares


def examples(stems: Stems, rate: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the features of one excerpt's candidates, and their targets: a label (1 for a click) and a weight."""
    sizes = sizes_at(rate)
    music, clicks = music_and_clicks(stems, rate, EXCERPT_HOPS * sizes.hop, rng)
    bands = analyse_bands(music + clicks, sizes)
    candidates = find_candidates(bands, sizes, np.full(EXCERPT_HOPS, MIN_PROMINENCE))
    is_click = click_shares(candidates, bands, clicks, sizes) > MIN_CLICK_SHARE
    weights = (candidates.prominences.clip(max=MAX_WEIGHTED_PROMINENCE) / CLEAR_PROMINENCE) ** WEIGHT_EXPONENT
    # Of too many candidates, a sample is drawn by weight. Those that are kept partly make up for the others.
    keep_probabilities = np.ones(len(weights))
    if len(weights) > MAX_CANDIDATES:
        keep_probabilities = (MAX_CANDIDATES * weights / weights.sum()).clip(max=1)
    is_kept = rng.random(len(weights)) < keep_probabilities
    targets = np.column_stack([is_click, weights / np.sqrt(keep_probabilities)]).astype(np.float32)
    return detection.candidate_features(bands, candidates, sizes)[is_kept], targets[is_kept]


def loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """Return the weighted cross-entropy of the network's log odds."""
    labels, weights = targets.T
    costs = weights * torch.where(labels > 0, 1, FALSE_ALARM_COST)
    return torch.nn.functional.binary_cross_entropy_with_logits(outputs[:, 0], labels, costs)


def judge(weights: Weights, features: np.ndarray, targets: np.ndarray) -> str:
    """Return a line that gives the network's rates of hits and of false alarms."""
    labels, example_weights = targets.T
    is_detected, is_click = detection.click_log_odds(features, weights) > 0, labels > 0
    hits, false_alarms = (
        np.average(is_detected[rows], weights=example_weights[rows]) for rows in (is_click, ~is_click)
    )
    return f"by weight, {hits:.1%} of the clicks are taken, and {false_alarms:.2%} of the other candidates"


RECIPE = Recipe(
    examples,
    loss,
    judge,
    detection.WEIGHTS,
    excerpts=5000,
    dilations=detection.DILATIONS,
    width=64,
    outputs=1,
    epochs=30,
    batch=512,
)

if __name__ == "__main__":
    main(RECIPE, __doc__)
