"""The harmonics along a pitch curve, measured where the pitch has been made constant.

The sound is resampled to the same number of samples in every period. Vibrato and glides then vanish, harmonic h lies
exactly on bin h P of a window of P periods, and the bins between the harmonics show the noise.

Compare Abe, Kobayashi and Imai, "The IF spectrogram" (1997), and Stylianou's harmonic plus noise model (1996).
"""

from typing import NamedTuple

import numpy as np

from ..dsp.resampling import SINC_REACH, read_between
from ..dsp.stft import short_time_spectra
from ..model.breakpoints import Breakpoints
from .excitation import Excitation

_MIN_PERIODS = 4  # in the window: the fewest for which Hann's main lobe leaves a bin between two harmonics
_WINDOW_HOPS = 4
_STEPS_A_HOP = 8  # at which the pitch is integrated
_GUIDING_HARMONICS = 12  # that correct the pitch curve; the phase of a higher one may slip by a whole cycle
_HANN_BANDWIDTH = 1.5  # bins, for noise

_MAX_MISTUNING = 0.04  # of the pitch, by which a partial may miss its harmonic and still be it
_NOISE_BINS = 3  # the farthest from a harmonic that its noise is read, or a narrow band of noise would pass for one
_NOISE_HOPS = 9  # over which the noise between two harmonics is averaged
_CHANCE_DB, _CLEAR_DB = 3.0, 15.0  # over that noise: the level that proves nothing, and the most that a frame counts
_NEEDED_DB = 16.0  # summed over the frames, for each window's length
_AUDIBLE_DB = -30.0  # against the excitation
_LEAST_RATIO = 0.3  # added to a harmonic's ratio to the noise, so that one deep null does not undo the evidence

_STRONG_SHARE = 0.03  # of the loudest harmonic's amplitude, for another to have a say in whether this is a voice
_MIN_PURITY = 0.6  # the share of their amplitude that must stand out of the noise
_MAIN_SHARE, _MIN_FILLED = 0.9, 0.8  # with no fundamental, the harmonics that hold the first must fill so many places
_STEADY_CENTS = 6.0  # rms, by which a steady pitch wavers at most
_STEADY_SHARE, _WAVERING_SHARE = 0.95, 0.8  # of all power, that the harmonics of such a pitch must hold, and of another


class PitchCurve(NamedTuple):
    """A pitch at every `hop` samples, from sample `start`."""

    start: int
    hop: int
    hz: np.ndarray

    def samples(self) -> np.ndarray:
        return self.start + self.hop * np.arange(len(self.hz))


class _Spectra(NamedTuple):
    """The harmonics at each point of a pitch curve."""

    amplitudes: np.ndarray  # complex (frames, harmonics, channels), against each one's multiple of `cycles`
    powers: np.ndarray  # (frames, harmonics), over all channels
    noise: np.ndarray  # likewise, between each and its neighbours
    totals: np.ndarray  # (frames,): all power above half the pitch
    cycles: np.ndarray  # (frames,): the phase of the fundamental
    window_hops: float


def harmonics_along(curve: PitchCurve, rows: np.ndarray, rate: int, excitation: Excitation) -> Breakpoints | None:
    """Return a partial for each harmonic that stands out of `rows`, or None if the curve is not a voice's pitch."""
    curve = _corrected(curve, _spectra(curve, rows, rate), rate)
    spectra, times = _spectra(curve, rows, rate), curve.samples() / rate
    numbers = 1 + np.arange(spectra.powers.shape[1])
    mistuning = np.angle(_turns(spectra.amplitudes).sum(axis=0)) * rate / (2 * np.pi * curve.hop)
    hz = curve.hz[:, None] * numbers + mistuning
    audible = np.where(hz < rate / 2, 10 ** (_AUDIBLE_DB / 10) * excitation.at(times[:, None], hz), np.inf)
    kept = _stand_out(spectra, audible) & (np.abs(mistuning) < _MAX_MISTUNING * curve.hz.mean())
    if not kept.any() or not _is_one_voice(curve, spectra, kept):
        return None
    amplitudes = spectra.amplitudes[:, kept].transpose(1, 0, 2)
    phases = np.angle(amplitudes) + 2 * np.pi * (np.outer(numbers[kept], spectra.cycles) % 1)[..., None]
    return Breakpoints(
        len(times) * np.arange(kept.sum() + 1),
        np.tile(times, kept.sum()),
        hz[:, kept].T.ravel().clip(0).astype(np.float32),
        np.ascontiguousarray(np.abs(amplitudes), np.float32).reshape(-1, len(rows)),
        np.ascontiguousarray(phases, np.float32).reshape(-1, len(rows)),
    )


def _stand_out(spectra: _Spectra, audible: np.ndarray) -> np.ndarray:
    """Flag the harmonics that pass both the noise beside them and the `audible` power, over some stretch of time."""
    ratios = spectra.powers / np.maximum(spectra.noise, audible)
    evidence = (10 * np.log10(ratios + _LEAST_RATIO)).clip(None, _CLEAR_DB) - _CHANCE_DB
    summed = np.cumsum(np.pad(evidence, ((1, 0), (0, 0))), axis=0) / spectra.window_hops
    return (summed - np.minimum.accumulate(summed)).max(axis=0) > _NEEDED_DB


def _is_one_voice(curve: PitchCurve, spectra: _Spectra, kept: np.ndarray) -> bool:
    """Say whether the `kept` harmonics are those of one note, and not of a chord or a bell that has a common root.

    More is asked of a steady pitch, since long windows find its partials just as well, one by one.
    """
    levels, loudness = np.sqrt(spectra.powers), np.sqrt(spectra.totals)
    strong = loudness[:, None] * (levels > _STRONG_SHARE * levels.max(axis=1, keepdims=True))
    standing_out = strong * kept * np.maximum(levels - np.sqrt(spectra.noise), 0)
    if standing_out.sum() <= _MIN_PURITY * np.sum(strong * levels):
        return False
    shares = np.cumsum(standing_out.sum(axis=0)) / standing_out.sum()
    if not kept[0] and kept[kept.argmax() : np.searchsorted(shares, _MAIN_SHARE) + 1].mean() < _MIN_FILLED:
        return False
    cents = 1200 * np.log2(curve.hz)
    wavering = np.average((cents - np.average(cents, weights=spectra.totals)) ** 2, weights=spectra.totals) ** 0.5
    needed = _WAVERING_SHARE if wavering > _STEADY_CENTS else _STEADY_SHARE
    return bool(spectra.powers[:, kept].sum() > needed * spectra.totals.sum())


def _spectra(curve: PitchCurve, rows: np.ndarray, rate: int) -> _Spectra:
    """Resample the sound to a constant pitch, and transform a frame around each point of the curve."""
    periods = max(2 * round(_WINDOW_HOPS * curve.hop * np.median(curve.hz) / rate / 2), _MIN_PERIODS)
    samples_a_period = 1 << int(np.ceil(np.log2(rate / curve.hz.min())))
    size, margin = periods * samples_a_period, int(periods * rate / curve.hz.min() / curve.hop / 2) + 2
    hops = np.arange(-margin * _STEPS_A_HOP, (len(curve.hz) + margin) * _STEPS_A_HOP) / _STEPS_A_HOP
    hz = np.interp(hops - 0.5 / _STEPS_A_HOP, np.arange(len(curve.hz)), curve.hz)
    cycles = np.cumsum(hz) * (curve.hop / _STEPS_A_HOP / rate)
    places = np.interp(np.arange(int(cycles[-1] * samples_a_period)) / samples_a_period, cycles, hops)
    places = curve.start + curve.hop * places
    first, last = max(int(places[0]) - SINC_REACH, 0), max(int(places[-1]) + SINC_REACH, 0)
    warped = read_between(rows[:, first:last], places - first)

    cycles = cycles[margin * _STEPS_A_HOP :: _STEPS_A_HOP][: len(curve.hz)]
    centres = np.rint(cycles * samples_a_period).astype(int)
    taper = (np.sin(np.pi * np.arange(size) / size) ** 2 * 4 / size).astype(np.float32)
    bins = short_time_spectra(warped, centres - size // 2, taper).transpose(1, 2, 0)
    numbers = np.arange(1, max(min(int(rate / 2 / curve.hz.min()), samples_a_period // 2 - 1), 1) + 1)
    turned_back = np.exp(-2j * np.pi * np.arange(samples_a_period) / samples_a_period).astype(np.complex64)
    amplitudes = bins[:, periods * numbers] * turned_back[np.outer(centres, numbers) % samples_a_period, None]
    powers = np.sum(np.square(bins.real, dtype=float) + np.square(bins.imag, dtype=float), axis=2)
    distance = min(periods // 2, _NOISE_BINS)
    between = (powers[:, periods * numbers - distance] + powers[:, periods * numbers + distance]) / 2
    return _Spectra(
        amplitudes,
        powers[:, periods * numbers],
        _averaged(between, _NOISE_HOPS),
        powers[:, periods // 2 :].sum(axis=1) / _HANN_BANDWIDTH + 1e-100,
        cycles,
        periods * rate / np.median(curve.hz) / curve.hop,
    )


def _turns(amplitudes: np.ndarray) -> np.ndarray:
    """Return the product whose angle is each harmonic's gain of phase over each hop."""
    return np.sum(amplitudes[1:] * amplitudes[:-1].conj(), axis=2, dtype=complex)


def _corrected(curve: PitchCurve, spectra: _Spectra, rate: int) -> PitchCurve:
    """Move the pitch by the least-squares fit to the phase that the lower harmonics gain against it."""
    turns = _turns(spectra.amplitudes[:, :_GUIDING_HARMONICS])
    numbers, weights = 1 + np.arange(turns.shape[1]), np.abs(turns)
    radians = np.sum(weights * numbers * np.angle(turns), axis=1) / (np.sum(weights * numbers**2, axis=1) + 1e-60)
    errors = np.convolve(np.pad(radians, 1, "edge"), [0.5, 0.5], "valid") * rate / (2 * np.pi * curve.hop)
    return curve._replace(hz=curve.hz + errors.clip(-curve.hz / 20, curve.hz / 20))


def _averaged(values: np.ndarray, count: int) -> np.ndarray:
    """Return the running mean of an odd `count` of rows."""
    padded = np.pad(values, ((count // 2, count // 2), (0, 0)), "edge")
    return sum((padded[shift : shift + len(values)] for shift in range(count)), np.zeros_like(values)) / count
