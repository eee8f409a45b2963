"""Fit the network that reads a noise floor from a recording's cells, and write additive/noise/blind_floor.npz.

Excerpts of the recordings are remixed, transposed and equalised, and get synthetic noise, whose floor is then known.
"""

# The random ranges in this script only make the examples varied. A value `2 ** rng.uniform(a, b)` is log-uniform.

import numpy as np
import torch
from networks import Recipe, excerpt, main, smooth_noise
from recordings import Stems

from additive.dsp.network import Weights
from additive.noise import blind_floor
from additive.noise.blind_floor import MAX_PASSAGE_CELLS, MIN_PASSAGE_CELLS
from additive.noise.cells import CELL_FRAMES, DB_PER_LOG_POWER, CellGrid
from additive.noise.features import band_features

NOISES_PER_EXCERPT = 8
MAX_DEPTH_DB = 30  # A floor that lies further under a band's reference level is as good as none.

# These levels are for the report, and are relative to a band's reference level.
EXPOSED_DB = -2  # A true floor over this is exposed.
HARMFUL_DB = -6  # An estimate over this can harm the music.
MAX_OVERESTIMATE_DB = 3  # It does so if it also lies this far over the true floor.


def chance(probability: float, rng: np.random.Generator) -> float:
    """Return 1 with this probability, and otherwise 0. It switches a term of a sum on or off."""
    return float(rng.random() < probability)


def ripple_db(hz: np.ndarray, depth_db: float, rng: np.random.Generator) -> np.ndarray:
    """Return a random equaliser curve that is smooth over log frequency, with a standard deviation of `depth_db`."""
    return depth_db * np.interp(np.log2(hz), np.linspace(4, 16, 96), smooth_noise(96, rng.uniform(3, 12), rng))


def low_pass_db(hz: np.ndarray, corner_hz: float, order: float) -> np.ndarray:
    """Return the gain of a Butterworth low-pass filter, down to about -109 dB."""
    return -DB_PER_LOG_POWER * np.logaddexp(0, 2 * order * np.log(hz / corner_hz)).clip(0, 25)


def high_pass_db(hz: np.ndarray, corner_hz: float, order: float) -> np.ndarray:
    """Return the gain of a Butterworth high-pass filter, down to about -109 dB."""
    return low_pass_db(1 / hz, 1 / corner_hz, order)


def cymbals(rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return bright noise that is struck again before it has died away, either evenly or as by hand."""
    times = np.arange(length) / rate
    period, irregularity = 2 ** rng.uniform(-3, 1), rng.choice([0, 0.1, 0.3])
    # The strokes begin before the excerpt, and there are more than enough to outlast it.
    intervals = period * rng.lognormal(0, irregularity, int(2 * times[-1] / period) + 9)
    stroke_times = np.cumsum(intervals) - 4 * period
    strokes_so_far = np.searchsorted(stroke_times, times)
    age_periods = (times - stroke_times[strokes_so_far - 1]).clip(0) / period
    heights = rng.lognormal(0, irregularity, len(stroke_times) + 1)
    envelope = heights[strokes_so_far] * 10 ** (-age_periods * rng.uniform(8, 40) / 20)
    hz = np.fft.rfftfreq(length, 1 / rate).clip(1)
    colour_db = high_pass_db(hz, 2 ** rng.uniform(9, 13), rng.uniform(0.5, 2)) + ripple_db(hz, rng.uniform(0, 3), rng)
    sound = envelope * np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * 10 ** (colour_db / 20), length)
    return sound / sound.std()


def dense_excerpt(stems: Stems, rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return an excerpt that is at times made more like noise: by more layers, cymbals, distortion or reverberation."""
    music = excerpt(stems, rate, length, rng)
    for _ in range(rng.choice(4, p=[0.65, 0.2, 0.1, 0.05])):
        music += rng.uniform(0.3, 1) * excerpt(stems, rate, length, rng)
    if rng.random() < 0.12:
        music += 10 ** rng.uniform(-1.7, 0.7) * cymbals(rate, length, rng)
    if rng.random() < 0.15:
        music = np.tanh(music * 10 ** rng.uniform(-0.7, 0.5))
    if rng.random() < 0.15:
        response = rng.standard_normal(length) * np.exp(-np.arange(length) / rate / rng.uniform(0.05, 0.4))
        reverberation = np.fft.irfft(np.fft.rfft(music) * np.fft.rfft(response / np.linalg.norm(response)), length)
        music = music + rng.uniform(0.2, 2) * reverberation
    return music.astype(np.float32)


def hiss_spectrum_db(hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a white, pink or other slope, at times with ripples and roll-offs as tapes, discs and rooms have."""
    db_per_octave = rng.choice([0, -3, rng.uniform(-5, 1)], p=[0.3, 0.3, 0.4])
    spectrum = db_per_octave * np.log2(hz.clip(rng.uniform(20, 80)))
    if rng.random() < 0.45:
        spectrum += ripple_db(hz, rng.uniform(0.5, 4), rng)
        # Subtracting a high-pass boosts the bass, as rumble does.
        spectrum -= chance(0.4, rng) * high_pass_db(hz, 2 ** rng.uniform(4.5, 8.5), rng.uniform(0.5, 2))
        spectrum += chance(0.4, rng) * low_pass_db(hz, 2 ** rng.uniform(9, 14.5), rng.uniform(0.5, 2))
    return spectrum


def fade_gains(frame_count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a gain for each frame, with a fade or a quiet leader at either end."""
    gains = np.ones(frame_count)
    for from_one_end in (gains, gains[::-1]):
        count = int(rng.uniform(0.03, 0.23) * frame_count)
        if rng.random() >= 0.75:
            count = 0
        if rng.random() < 0.7:
            from_one_end[:count] = np.linspace(0.02, 1, count) ** rng.uniform(0.5, 2)
        else:
            from_one_end[:count] = rng.uniform(0, 0.3)
    return gains


def equalise(music: np.ndarray, hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the spectra (frames, bins) of the music through a random equaliser, scaled to a mean power of 1."""
    gain_db = ripple_db(hz, rng.uniform(0, 5), rng) + rng.normal(0.3, 1.2) * np.log2(hz)
    if rng.random() < 0.3:  # The music came through a codec, which cut off its treble.
        gain_db += low_pass_db(hz, rng.uniform(10000, 20000), 100)
    music = music * 10 ** (gain_db / 20).astype(np.float32)
    music /= np.sqrt(np.mean(np.abs(music) ** 2)) + 1e-12
    return music


def make_noise(floor: np.ndarray, white: np.ndarray, frame_count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the spectra (frames, bins) of noise with this `floor`, which at times drifts in level or crackles."""
    drift_db = chance(0.35, rng) * rng.uniform(0, 0.8) * smooth_noise(frame_count, rng.uniform(1, 8), rng)
    drift_db += chance(0.1, rng) * rng.uniform(-3, 3) * np.linspace(-1, 1, frame_count) * frame_count / len(white)
    noise = white[:frame_count] * np.outer(10 ** (drift_db / 20), np.sqrt(floor)).astype(np.float32)
    if rng.random() < 0.2:
        heights = rng.lognormal(rng.uniform(-2.5, -0.5), 1, frame_count)
        has_click = rng.random(frame_count) < rng.uniform(0.1, 1)
        other_white = white[::-1][:frame_count]
        noise += other_white * np.outer(np.where(has_click, heights, 0), np.sqrt(floor)).astype(np.float32)
    return noise


def channel_response_db(hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the response of whatever both the music and the noise went through, which is at times a low-pass."""
    if rng.random() >= 0.3:
        return np.zeros(len(hz))
    nyquist_hz = hz[-1]
    if rng.random() < 0.5:
        corner_hz = rng.uniform(min(2500, 0.6 * nyquist_hz), nyquist_hz)
    else:
        corner_hz = nyquist_hz * rng.uniform(0.7, 1)
    return low_pass_db(hz, corner_hz, rng.choice([rng.uniform(3, 15), 100]))


def add_noise(
    music: np.ndarray, white: np.ndarray, hz: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the power spectrogram of the music with noise, and the true floor in each bin.

    `music` and `white`, which is white noise, are complex spectra with the shape (frames, bins).
    """
    frame_count = len(music)
    hiss_power = 10 ** (hiss_spectrum_db(hz, rng) / 10)
    music = equalise(music, hz, rng)
    # The noise is audible, or negligible, or now and then nearly alone.
    snr_db = rng.choice([rng.uniform(0, 45), rng.uniform(45, 90), -40], p=[0.68, 0.29, 0.03])
    floor = hiss_power / np.mean(hiss_power) * 10 ** (-snr_db / 10)
    noise = make_noise(floor, white, frame_count, rng)
    response_db = channel_response_db(hz, rng)
    gains = fade_gains(frame_count, rng) if rng.random() < 0.2 else np.ones(frame_count)
    sound = (music + noise) * np.outer(gains, 10 ** (response_db / 20)).astype(np.float32)
    dither_power = 10 ** (-rng.uniform(65, 100) / 10) * (1 + floor.mean())
    sound += np.float32(np.sqrt(dither_power)) * white[:frame_count, ::-1]
    return np.abs(sound) ** 2, floor * 10 ** (response_db / 10) + dither_power


def examples(stems: Stems, rate: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's features and its true floor in dB over its reference, for one excerpt in several noises."""
    grid = CellGrid(rate)
    length, hz = MAX_PASSAGE_CELLS * grid.cell_samples + grid.stft.hop, grid.stft.frequencies(rate).clip(1)
    rows = np.stack([dense_excerpt(stems, rate, length, rng), rng.standard_normal(length, np.float32)])
    music, white = grid.stft.forward_unpadded(rows)
    all_features, floors = [], []
    for _ in range(NOISES_PER_EXCERPT):
        # The range reaches past the maximum, so that passages of full length are the most common.
        cell_count = int(min(rng.uniform(MIN_PASSAGE_CELLS, 1.4 * MAX_PASSAGE_CELLS), MAX_PASSAGE_CELLS))
        first_cell = rng.integers(MAX_PASSAGE_CELLS - cell_count + 1)
        other_white = np.roll(white, rng.integers(len(hz)), axis=1)
        passage = music[CELL_FRAMES * first_cell : CELL_FRAMES * (first_cell + cell_count)]
        power, floor = add_noise(passage, other_white, hz, rng)
        reference, features = band_features(grid.measure(power), grid)
        floor_db = np.add.reduceat(DB_PER_LOG_POWER * np.log(floor[:-1]), grid.band_edges[:-1]) / grid.band_widths
        all_features.append(features)
        floors.append(floor_db - reference)
    return np.array(all_features), np.array(floors, np.float32).clip(-MAX_DEPTH_DB)


def loss(outputs: torch.Tensor, floors: torch.Tensor) -> torch.Tensor:
    """Return the loss of quantile regression, on a scale that is fine near the reference and coarse far under it."""
    errors = torch.asinh(floors / blind_floor.OUTPUT_SCALE_DB)[..., None] - outputs
    quantiles = torch.tensor(blind_floor.QUANTILES)
    return torch.maximum(quantiles * errors, (quantiles - 1) * errors).mean()


def judge(weights: Weights, features: np.ndarray, floors: np.ndarray) -> str:
    """Return a line that gives the low bound's error where the floor is exposed, and how often it harms the music."""
    low_bounds = np.concatenate([blind_floor.bounds_db(part, weights)[..., 0] for part in np.array_split(features, 16)])
    error_db = np.abs(low_bounds - floors)[floors > EXPOSED_DB].mean()
    harmful = np.mean((low_bounds > floors + MAX_OVERESTIMATE_DB) & (low_bounds > HARMFUL_DB))
    return f"a floor in view is missed by {error_db:.2f} dB; music is taken for the floor in {harmful:.2%} of bands"


RECIPE = Recipe(
    examples,
    loss,
    judge,
    blind_floor.WEIGHTS,
    excerpts=6000,
    dilations=blind_floor.DILATIONS,
    width=32,
    outputs=len(blind_floor.QUANTILES),
    epochs=24,
    batch=128,
)

if __name__ == "__main__":
    main(RECIPE, __doc__)
