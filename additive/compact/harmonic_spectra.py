"""The spectra of a sound along a pitch curve, measured where the pitch has been made constant.

The sound is resampled to the same number of samples in every period. Vibrato and glides then vanish, harmonic h lies
exactly on bin h P of a window of P periods, and the bins between the harmonics show the noise.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.decimation import PASSBAND, halved
from ..dsp.resampling import SINC_REACH, read_between
from ..dsp.stft import fast_size, short_time_spectra, summed_power

_MIN_PERIODS = 4  # in the window: the fewest for which Hann's main lobe leaves a bin between two harmonics
_WINDOW_HOPS = 4  # its length, where that holds more periods
_STEPS_A_HOP = 8  # at which the pitch is integrated
_NOISE_BINS = 3  # the farthest from a harmonic that its noise is read, or a narrow band of noise would pass for one
_HANN_BANDWIDTH = 1.5  # bins, for noise


class PitchCurve(NamedTuple):
    """A pitch at every `hop` samples, from sample `start`."""

    start: int
    hop: int
    hz: np.ndarray

    def samples(self) -> np.ndarray:
        """Return the sample of each point."""
        return self.start + self.hop * np.arange(len(self.hz))


class HarmonicSpectra(NamedTuple):
    """The harmonics at each point of a pitch curve. Powers are summed over the channels."""

    amplitudes: np.ndarray  # complex (channels, frames, harmonics), against each one's multiple of `cycles`
    powers: np.ndarray  # (frames, harmonics)
    noise: np.ndarray  # (frames, harmonics): the power between each and its neighbours
    totals: np.ndarray  # (frames,): all power above half the pitch
    cycles: np.ndarray  # (frames,): the phase of the fundamental
    window_hops: float

    def phase_gains(self) -> np.ndarray:
        """Return (hops, harmonics) products whose angle is the phase that each harmonic gains on the pitch curve."""
        return np.sum(self.amplitudes[:, 1:] * self.amplitudes[:, :-1].conj(), axis=0)


def harmonic_spectra(curve: PitchCurve, rows: np.ndarray, rate: int, count: int) -> HarmonicSpectra:
    """Measure up to `count` harmonics of float32 (channels, samples), in a frame around each point of the curve."""
    pitch = float(np.median(curve.hz))
    periods = max(2 * round(_WINDOW_HOPS * curve.hop * pitch / rate / 2), _MIN_PERIODS)
    warped, samples_a_period, cycles = _warped(curve, rows, rate, count, periods)
    size, centres = periods * samples_a_period, np.rint(cycles * samples_a_period).astype(int)
    taper = (np.sin(np.pi * np.arange(size) / size) ** 2 * 4 / size).astype(np.float32)
    spectra = short_time_spectra(warped, centres - size // 2, taper)
    powers, numbers = summed_power(spectra), 1 + np.arange(min(count, samples_a_period // 2 - 1))
    rotations = np.exp(-2j * np.pi * np.arange(samples_a_period) / samples_a_period).astype(np.complex64)
    bins, aside = periods * numbers, min(periods // 2, _NOISE_BINS)
    return HarmonicSpectra(
        amplitudes=spectra[..., bins] * rotations[np.outer(centres, numbers) % samples_a_period],
        powers=powers[:, bins],
        noise=(powers[:, bins - aside] + powers[:, bins + aside]) / 2,
        totals=powers[:, periods // 2 :].sum(axis=1).astype(float) / _HANN_BANDWIDTH + 1e-100,
        cycles=cycles,
        window_hops=periods * rate / pitch / curve.hop,
    )


def _warped(
    curve: PitchCurve, rows: np.ndarray, rate: int, count: int, periods: int
) -> tuple[np.ndarray, int, np.ndarray]:
    """Resample the sound from half a window before the curve to as far after it, keeping `count` harmonics.

    Returns those samples, how many make a period, and the periods from the first of them to each point of the curve.
    """
    longest_period = rate / curve.hz.min()
    margin = int(periods * longest_period / curve.hop / 2) + 2
    hops = np.arange(-margin * _STEPS_A_HOP, (len(curve.hz) + margin) * _STEPS_A_HOP) / _STEPS_A_HOP
    hz = np.interp(hops - 0.5 / _STEPS_A_HOP, np.arange(len(curve.hz)), curve.hz)
    cycles, samples = np.cumsum(hz) * (curve.hop / _STEPS_A_HOP / rate), curve.start + curve.hop * hops

    origin, step = max(int(samples[0]) - SINC_REACH, 0), 1
    rows = np.ascontiguousarray(rows[:, origin : max(int(samples[-1]) + SINC_REACH, 0)])
    while PASSBAND * rate / (2 * step) > count * curve.hz.max():
        rows, step = halved(rows), 2 * step
    samples_a_period = 2 * fast_size(max(int(longest_period / step / 2) + 1, 2))
    places = np.interp(np.arange(int(cycles[-1] * samples_a_period)) / samples_a_period, cycles, samples)
    at_points = cycles[margin * _STEPS_A_HOP :: _STEPS_A_HOP][: len(curve.hz)]
    return read_between(rows, (places - origin) / step), samples_a_period, at_points
