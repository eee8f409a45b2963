"""The harmonics of one voice, each as one track from the start of its pitch curve to the end.

Since the pitch is known, a harmonic needs to stand only a little above the noise, however it glides.
"""

import numpy as np

from ..model.breakpoints import Breakpoints
from .excitation import Excitation
from .harmonic_spectra import HarmonicSpectra, PitchCurve, harmonic_spectra

_MAX_HARMONICS = 100  # higher ones lie so close that the ear takes them for noise
_GUIDING_HARMONICS = 12  # that correct the pitch curve; the phase of a higher one may slip by a whole cycle
_MAX_CORRECTION = 0.05  # of the pitch
_MAX_MISTUNING = 0.04  # of the pitch, by which a partial may miss its harmonic and still be it

_NOISE_HOPS = 9  # over which the noise between two harmonics is averaged
_CHANCE_DB, _CLEAR_DB = 3.0, 15.0  # over that noise: the level that proves nothing, and the most that a frame counts
_NEEDED_DB = 16.0  # summed over the frames, for each window's length
_LEAST_RATIO = 0.3  # added to a harmonic's ratio to the noise, so that one deep null does not undo the evidence
_AUDIBLE_DB = -30.0  # against the excitation

_STEADY_CENTS = 6.0  # rms, by which a steady pitch wavers at most
_STEADY_SHARE, _WAVERING_SHARE = 0.95, 0.8  # of all power, that the harmonics of such a pitch must hold, and of another
# With no fundamental, nearly all harmonics must be present, from the lowest up to those that hold most of the power.
_MIN_FILLED, _MAIN_SHARE = 0.8, 0.97


def harmonics_along(curve: PitchCurve, rows: np.ndarray, rate: int, excitation: Excitation) -> Breakpoints | None:
    """Return a track for each harmonic that stands out of `rows`, or None if the curve is not a voice's pitch."""
    guides = harmonic_spectra(curve, rows, rate, _GUIDING_HARMONICS)
    if np.sum(guides.noise) > (1 - _WAVERING_SHARE) * np.sum(guides.powers):  # which spares most chords the full work
        return None
    curve = _corrected(curve, guides, rate)
    spectra, times = harmonic_spectra(curve, rows, rate, _MAX_HARMONICS), curve.samples() / rate
    numbers = 1 + np.arange(spectra.powers.shape[1])
    mistuning = np.angle(spectra.phase_gains().sum(axis=0)) * rate / (2 * np.pi * curve.hop)
    hz = curve.hz[:, None] * numbers + mistuning
    audible = np.where(hz < rate / 2, 10 ** (_AUDIBLE_DB / 10) * excitation.at(times[:, None], hz), np.inf)
    kept = _stand_out(spectra, audible) & (np.abs(mistuning) < _MAX_MISTUNING * curve.hz.mean())
    if not _is_one_voice(curve, spectra, kept):
        return None
    amplitudes = spectra.amplitudes[..., kept].T
    phases = np.angle(amplitudes) + 2 * np.pi * (np.outer(numbers[kept], spectra.cycles) % 1)[..., None]
    return Breakpoints(
        len(times) * np.arange(kept.sum() + 1),
        np.tile(times, kept.sum()),
        hz[:, kept].T.ravel().clip(0).astype(np.float32),
        np.ascontiguousarray(np.abs(amplitudes), np.float32).reshape(-1, len(rows)),
        np.ascontiguousarray(phases, np.float32).reshape(-1, len(rows)),
    )


def _corrected(curve: PitchCurve, spectra: HarmonicSpectra, rate: int) -> PitchCurve:
    """Move the pitch by the least-squares fit to the phase that the harmonics gain on it."""
    gains = spectra.phase_gains()
    numbers, weights = 1 + np.arange(gains.shape[1]), np.abs(gains)
    radians = np.sum(weights * numbers * np.angle(gains), axis=1) / (np.sum(weights * numbers**2, axis=1) + 1e-60)
    errors = np.convolve(np.pad(radians, 1, "edge"), [0.5, 0.5], "valid") * rate / (2 * np.pi * curve.hop)
    return curve._replace(hz=curve.hz + errors.clip(-_MAX_CORRECTION * curve.hz, _MAX_CORRECTION * curve.hz))


def _stand_out(spectra: HarmonicSpectra, audible: np.ndarray) -> np.ndarray:
    """Flag the harmonics that pass both the noise beside them and the `audible` power, over some stretch of time."""
    padded = np.pad(spectra.noise, ((_NOISE_HOPS // 2, _NOISE_HOPS // 2), (0, 0)), "edge")
    noise = sum(padded[shift : shift + len(audible)] for shift in range(_NOISE_HOPS)) / _NOISE_HOPS
    ratios_db = 10 * np.log10(spectra.powers / np.maximum(noise, audible) + _LEAST_RATIO)
    summed = np.cumsum(np.minimum(ratios_db, _CLEAR_DB) - _CHANCE_DB, axis=0) / spectra.window_hops
    return (summed - np.minimum(np.minimum.accumulate(summed), 0)).max(axis=0) > _NEEDED_DB


def _is_one_voice(curve: PitchCurve, spectra: HarmonicSpectra, kept: np.ndarray) -> bool:
    """Say whether the `kept` harmonics are those of one note, and not of a chord or a bell that has a common root.

    More is asked of a steady pitch, since long windows find its partials just as well, one by one.
    """
    cents, weights = 1200 * np.log2(curve.hz), spectra.totals
    wavering = np.average((cents - np.average(cents, weights=weights)) ** 2, weights=weights) ** 0.5
    held = np.cumsum(np.sum(spectra.powers - spectra.noise / 2, axis=0, dtype=float) * kept)
    if held[-1] <= (_WAVERING_SHARE if wavering > _STEADY_CENTS else _STEADY_SHARE) * spectra.totals.sum():
        return False
    return bool(kept[0] or kept[kept.argmax() : np.argmax(held > _MAIN_SHARE * held[-1]) + 1].mean() >= _MIN_FILLED)
