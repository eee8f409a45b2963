"""The harmonics along a pitch curve are measured after time warping has made the pitch constant.

The sound is resampled to the same number of samples in every period. Vibrato and glides then vanish, harmonic h lies
exactly on bin h P of a window of P periods, and the bins between the harmonics show the noise.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.decimation import PASSBAND, halve_rate
from ..dsp.resampling import SINC_REACH, sinc_interpolate
from ..dsp.stft import fast_size, short_time_spectra, summed_power

# The window is about this many hops long, rounded to an even number of periods.
_WINDOW_HOPS = 4
_MIN_WINDOW_PERIODS = 4  # With fewer periods, Hann's main lobes would leave no free bin between two harmonics.
_INTEGRATION_STEPS_PER_HOP = 8  # The pitch is integrated to a phase on a grid that is this much finer than the hops.
# The noise is read at most this far from a harmonic, or else a narrow band of noise would look like a harmonic.
_MAX_NOISE_DISTANCE_BINS = 3
_HANN_NOISE_BANDWIDTH_BINS = 1.5


class PitchCurve(NamedTuple):
    """A pitch in Hz at every `hop` samples, from sample `start`."""

    start: int
    hop: int
    hz: np.ndarray

    def sample_positions(self) -> np.ndarray:
        """Return the position of each of the curve's values, in samples."""
        return self.start + self.hop * np.arange(len(self.hz))


class HarmonicSpectra(NamedTuple):
    """The harmonics in one frame for each value of a pitch curve. Powers are summed over the channels."""

    amplitudes: np.ndarray  # complex (channels, frames, harmonics); the phase of harmonic h is relative to h * `cycles`
    powers: np.ndarray  # (frames, harmonics)
    noise: np.ndarray  # (frames, harmonics): the mean power of two bins between the harmonic and its neighbours
    total_powers: np.ndarray  # (frames,): all power above half the pitch
    cycles: np.ndarray  # (frames,): the integral of the pitch curve, which is the fundamental's expected phase
    window_hops: float  # the window's length

    def cross_spectra(self) -> np.ndarray:
        """Return each frame's amplitudes times the conjugates of the frame before, as (frames - 1, harmonics).

        The angle is the phase by which a harmonic advances in one hop, beyond what the pitch curve predicts.
        """
        return np.sum(self.amplitudes[:, 1:] * self.amplitudes[:, :-1].conj(), axis=0)


class _WarpedSound(NamedTuple):
    """A sound that has been resampled to a constant pitch."""

    audio: np.ndarray  # (channels, samples)
    samples_per_period: int
    cycles: np.ndarray  # the periods from its first sample to each value of the pitch curve


def harmonic_spectra(curve: PitchCurve, audio: np.ndarray, rate: int, max_harmonics: int) -> HarmonicSpectra:
    """Measure the harmonics of float32 `audio` (channels, samples), in a frame around each value of the curve."""
    pitch = float(np.median(curve.hz))
    window_periods = max(2 * round(_WINDOW_HOPS * curve.hop * pitch / rate / 2), _MIN_WINDOW_PERIODS)
    warped, period, cycles = _warp_to_constant_pitch(curve, audio, rate, max_harmonics, window_periods)

    size = window_periods * period
    centres = np.rint(cycles * period).astype(int)
    # This Hann window is scaled so that a sinusoid's bin holds the sinusoid's amplitude.
    taper = (np.sin(np.pi * np.arange(size) / size) ** 2 * 4 / size).astype(np.float32)
    spectra = short_time_spectra(warped, centres - size // 2, taper)
    powers = summed_power(spectra)

    numbers = 1 + np.arange(min(max_harmonics, period // 2 - 1))
    bins = window_periods * numbers
    noise_distance = min(window_periods // 2, _MAX_NOISE_DISTANCE_BINS)
    # Harmonic h is expected to have the phase 2 pi h centre / period. These factors remove that phase.
    roots_of_unity = np.exp(-2j * np.pi * np.arange(period) / period).astype(np.complex64)
    return HarmonicSpectra(
        amplitudes=spectra[..., bins] * roots_of_unity[np.outer(centres, numbers) % period],
        powers=powers[:, bins],
        noise=(powers[:, bins - noise_distance] + powers[:, bins + noise_distance]) / 2,
        total_powers=powers[:, window_periods // 2 :].sum(axis=1).astype(float) / _HANN_NOISE_BANDWIDTH_BINS + 1e-100,
        cycles=cycles,
        window_hops=window_periods * rate / pitch / curve.hop,
    )


def _warp_to_constant_pitch(
    curve: PitchCurve, audio: np.ndarray, rate: int, max_harmonics: int, window_periods: int
) -> _WarpedSound:
    """Resample the sound at equal steps of the curve's phase, from half a window before the curve to as far after."""
    longest_period = rate / curve.hz.min()
    margin_hops = int(window_periods * longest_period / curve.hop / 2) + 2

    # The pitch is integrated by the midpoint rule. That gives the phase `cycles` at the sample `positions`.
    steps = _INTEGRATION_STEPS_PER_HOP
    hops = np.arange(-margin_hops * steps, (len(curve.hz) + margin_hops) * steps) / steps
    midpoint_hz = np.interp(hops - 0.5 / steps, np.arange(len(curve.hz)), curve.hz)
    cycles = np.cumsum(midpoint_hz) * (curve.hop / steps / rate)
    positions = curve.start + curve.hop * hops

    # The excerpt is decimated for as long as the highest wanted harmonic stays in the passband.
    origin = max(int(positions[0]) - SINC_REACH, 0)
    excerpt = np.ascontiguousarray(audio[:, origin : max(int(positions[-1]) + SINC_REACH, 0)])
    decimation = 1
    while PASSBAND * rate / (2 * decimation) > max_harmonics * curve.hz.max():
        excerpt, decimation = halve_rate(excerpt), 2 * decimation

    # Even the longest period gets at least as many samples as it had, so that nothing aliases.
    samples_per_period = 2 * fast_size(max(int(longest_period / decimation / 2) + 1, 2))
    wanted_cycles = np.arange(int(cycles[-1] * samples_per_period)) / samples_per_period
    read_positions = (np.interp(wanted_cycles, cycles, positions) - origin) / decimation
    cycles_at_hops = cycles[margin_hops * steps :: steps][: len(curve.hz)]
    return _WarpedSound(sinc_interpolate(excerpt, read_positions), samples_per_period, cycles_at_hops)
