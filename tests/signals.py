"""Signals with known truth, and measures of them."""

from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter
from scipy.signal.windows import tukey

import additive
from additive.peaks.frame_peaks import FramePeaks

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
FIXTURES = ROOT / "tests/fixtures"
RATE = 44100


def clock(seconds, rate=RATE):
    return np.arange(round(seconds * rate)) / rate


def tone(hz, seconds=0.5, amplitude=0.5, phase=0.0, rate=RATE):
    return amplitude * np.cos(2 * np.pi * hz * clock(seconds, rate) + phase)


def voice(pitch=220.0, seconds=1.0, rate=RATE, harmonics=10, vibrato_cents=50, slope=1.0):
    """A harmonic tone with vibrato and faded ends. `pitch` may be an array, one value a sample."""
    t = clock(seconds, rate)
    phase = 2 * np.pi * np.cumsum(pitch * 2 ** (vibrato_cents / 1200 * np.sin(2 * np.pi * 6 * t))) / rate
    fade = np.minimum(1, np.minimum(t, seconds - t) / 0.05)
    return fade * sum(0.2 / h**slope * np.cos(h * phase + h * h) for h in range(1, harmonics + 1))


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def compact(sound, rate=RATE):
    return additive.analyze(sound, rate, compact=True)


def snr(truth, estimate):
    assert np.shape(truth) == np.shape(estimate)
    return 10 * np.log10(np.sum(truth**2) / max(np.sum((truth - estimate) ** 2), 1e-300))


def level_db(signal):
    return 10 * np.log10(np.mean(signal**2) + 1e-300)


def band_db(signal, low, high, rate=RATE):
    power = np.abs(np.fft.rfft(signal * np.blackman(len(signal)))) ** 2
    hz = np.fft.rfftfreq(len(signal), 1 / rate)
    return 10 * np.log10(power[(hz >= low) & (hz < high)].sum() + 1e-300)


def between(signal, start, stop, rate=RATE):
    return signal[round(start * rate) : round(stop * rate)]


def cents_from(signal, hz, rate=RATE, width_hz=None):
    """The pitch of the partial near `hz` at each sample, in cents from it. A tenth at each end is left out."""
    offsets = np.fft.fftfreq(len(signal), 1 / rate) - hz
    band = np.exp(-((offsets / (width_hz or hz / 2)) ** 8))
    analytic = np.fft.ifft(np.fft.fft(signal * tukey(len(signal), 0.1)) * band)
    found = np.angle(analytic[1:] * analytic[:-1].conj()) * rate / (2 * np.pi)
    return 1200 * np.log2(found[len(found) // 10 : -len(found) // 10] / hz)


def strongest(model, count=1):
    """The strongest partials, lowest first."""
    top = sorted(model.partials, key=lambda p: -np.sum(p.amplitudes**2))[:count]
    return sorted(top, key=lambda p: np.median(p.frequencies))


def same_breakpoints(one, other):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one.breakpoints, other.breakpoints, strict=True))


def string(hz, start, stop, seconds, stiffness=0.0, harmonics=range(1, 9), decay=1.0, amplitude=0.2, rate=RATE):
    """A note that is struck at `start` and damped at `stop`."""
    age = clock(seconds, rate) - start
    shape = np.clip(age / 0.003, 0, 1) * np.clip((stop - start - age) / 0.02, 0, 1) * np.exp(-age.clip(0) / decay)
    modes = (np.sin(2 * np.pi * h * hz * np.sqrt(1 + stiffness * h * h) * age + h * h) / h for h in harmonics)
    return amplitude * shape * sum(modes)


def lasting(model, floor_db=-50):
    """The partials of 0.1 s or more that come within `floor_db` of the strongest."""
    least = max(p.amplitudes.max() for p in model.partials) * 10 ** (floor_db / 20)
    return [p for p in model.partials if p.duration >= 0.1 and p.amplitudes.max() > least]


def followed(model, times, hz, start, stop):
    """The rms error in cents of the one partial that best follows a curve from `start` to `stop`."""
    grid = np.arange(start, stop, 0.005)
    true = np.interp(grid, times, np.broadcast_to(hz, times.shape))
    whole = [p for p in model.partials if p.times[0] <= start and p.times[-1] >= stop]
    cents = [1200 * np.log2(np.interp(grid, p.times, p.frequencies).clip(1) / true) for p in whole]
    return min((np.sqrt(np.mean(errors**2)) for errors in cents), default=np.inf)


@cache
def wandering_peaks(seed, cents=3, frames=60, step=0.006, bin_width=20.0):
    """Stereo peaks of eight tones, of which some are steady and some not, and all are missed now and then."""
    rng, peaks = np.random.default_rng(seed), FramePeaks.empty(frames, 10, 2)
    waver = np.array([0, 0.05, 1, 0, 2, 0.1, 0, 1])
    hz = np.array([90, 200, 245, 400, 480, 800, 1100, 1500]) * 2 ** (
        cents * waver * rng.normal(size=(frames, 8)) / 1200
    )
    phases = 2 * np.pi * step * np.cumsum(hz, axis=0)[..., None] + waver[:, None] * rng.normal(0, 0.3, (frames, 8, 2))
    levels = rng.uniform(0.1, 1, (8, 2)) * (1 + 0.05 * rng.normal(size=(frames, 8, 2)))
    for values in peaks[1:4]:
        values[:] = 0
    for f, present in enumerate(rng.random((frames, 8)) > 0.07):
        peaks.counts[f], peaks.bin_widths[f] = present.sum(), bin_width
        for into, values in zip(peaks[1:4], (hz, levels, np.angle(np.exp(1j * phases))), strict=True):
            into[f, : present.sum()] = values[f, present]
    return peaks


def hiss(like, ratio_db, coloured=False, seed=0):
    """Noise in the shape of `like`, this many dB under it."""
    values = lfilter([1], [1, -0.8 * coloured], noise(like.shape, seed), axis=0)
    return values * 10 ** ((level_db(like) - level_db(values) - ratio_db) / 20)


def gain_from(measure, owner, **switched_off):
    """How much higher `measure()` is than with these attributes of a module or class."""
    with patch.multiple(owner, **switched_off):
        without = measure()
    return measure() - without
