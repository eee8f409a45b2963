"""The harmonics of one voice become tracks that last from the start of its pitch curve to the end.

The curve is first corrected from the phases of the low harmonics. A harmonic is then kept if it stands out of the noise
beside it for long enough. Since the pitch is known, it needs to stand out only a little, however it glides.
"""

import numpy as np

from ..model.breakpoints import Breakpoints
from .excitation import Excitation
from .harmonic_spectra import HarmonicSpectra, PitchCurve, harmonic_spectra

_MAX_HARMONICS = 100  # Higher ones lie so close together that the ear takes them for noise.
_CORRECTING_HARMONICS = 12  # Only these correct the pitch, since the phase of a higher one may slip by a whole cycle.
_MAX_RELATIVE_CORRECTION = 0.05  # The pitch is corrected by at most this share of itself.
_MAX_RELATIVE_MISTUNING = 0.04  # A partial may lie this share of the pitch from an exact harmonic.

# A frame's evidence for a harmonic is its signal-to-noise ratio (SNR) in dB, less what noise reaches by chance.
_NOISE_AVERAGE_HOPS = 9
_MIN_NOISE_DB = -30.0  # The noise is raised to this level relative to the excitation, so a masked harmonic fails.
_SNR_OFFSET = 0.3  # This is added to the ratio of powers, so that one deep null does not undo the evidence.
_CHANCE_SNR_DB = 3.0
_MAX_SNR_DB = 15.0  # A higher SNR gives no more evidence, so that one frame never decides.
_MIN_EVIDENCE_DB = 16.0  # A harmonic is kept if some run of frames sums to this. Overlapping frames count as one.

# The harmonics of one voice must hold a share of all power, which depends on whether the pitch is steady.
_MAX_STEADY_RMS_CENTS = 6.0
_MIN_SHARE_IF_STEADY = 0.95
_MIN_SHARE_IF_MOVING = 0.8
# A harmonic's bin also holds noise, so this share of the noise beside it is subtracted from its power. Not all that
# lies beside a harmonic is noise: a harmonic whose level changes has sidebands there.
_SUBTRACTED_NOISE_SHARE = 0.5
# A curve is rejected early if the noise between its low harmonics has more than this ratio to their power. With so much
# noise, the harmonics could hardly hold the share that is required above.
_MAX_NOISE_TO_HARMONICS_RATIO = 1 - _MIN_SHARE_IF_MOVING

# The main harmonics start at the lowest one that is present, and go up until they hold this share of the voice's power.
_MAIN_POWER_SHARE = 0.97
_MIN_PRESENT_SHARE = 0.8  # If the fundamental is missing, this share of the main harmonics must be present.


def harmonic_tracks(curve: PitchCurve, audio: np.ndarray, rate: int, excitation: Excitation) -> Breakpoints | None:
    """Return a track for each harmonic that stands out of `audio`, or None if the curve is not one voice's pitch."""
    low_harmonics = harmonic_spectra(curve, audio, rate, _CORRECTING_HARMONICS)
    # This early test rejects most chords before all harmonics are measured.
    if np.sum(low_harmonics.noise) > _MAX_NOISE_TO_HARMONICS_RATIO * np.sum(low_harmonics.powers):
        return None
    curve = _correct_pitch(curve, low_harmonics, rate)
    spectra = harmonic_spectra(curve, audio, rate, _MAX_HARMONICS)

    times = curve.sample_positions() / rate
    numbers = 1 + np.arange(spectra.powers.shape[1])
    # Each harmonic's mean phase advance gives its constant offset from the exact multiple of the pitch.
    mistuning_hz = np.angle(spectra.cross_spectra().sum(axis=0)) * rate / (2 * np.pi * curve.hop)
    hz = curve.hz[:, None] * numbers + mistuning_hz
    min_noise = np.where(hz < rate / 2, 10 ** (_MIN_NOISE_DB / 10) * excitation.at(times[:, None], hz), np.inf)
    in_tune = np.abs(mistuning_hz) < _MAX_RELATIVE_MISTUNING * curve.hz.mean()
    kept = in_tune & (_evidence_db(spectra, min_noise) > _MIN_EVIDENCE_DB)
    if not _is_one_voice(curve, spectra, kept):
        return None

    track_count, channels = kept.sum(), len(audio)
    amplitudes = spectra.amplitudes[..., kept].T  # (tracks, frames, channels)
    expected_cycles = np.outer(numbers[kept], spectra.cycles) % 1
    phases = np.angle(amplitudes) + 2 * np.pi * expected_cycles[..., None]
    return Breakpoints(
        offsets=len(times) * np.arange(track_count + 1),
        times=np.tile(times, track_count),
        frequencies=hz[:, kept].T.ravel().clip(0).astype(np.float32),
        amplitudes=np.ascontiguousarray(np.abs(amplitudes), np.float32).reshape(-1, channels),
        phases=np.ascontiguousarray(phases, np.float32).reshape(-1, channels),
    )


def _correct_pitch(curve: PitchCurve, spectra: HarmonicSpectra, rate: int) -> PitchCurve:
    """Correct the pitch curve from the phases by which its harmonics run ahead of it.

    If the fundamental runs ahead by d radians in a hop, harmonic n does so by a_n = n d. Weighted least squares
    gives d = sum(w n a_n) / sum(w n^2).
    """
    cross_spectra = spectra.cross_spectra()
    numbers = 1 + np.arange(cross_spectra.shape[1])
    weights, advances = np.abs(cross_spectra), np.angle(cross_spectra)
    between_frames = np.sum(weights * numbers * advances, axis=1) / (np.sum(weights * numbers**2, axis=1) + 1e-60)
    at_frames = np.convolve(np.pad(between_frames, 1, "edge"), [0.5, 0.5], "valid")
    errors_hz = at_frames * rate / (2 * np.pi * curve.hop)
    limits_hz = _MAX_RELATIVE_CORRECTION * curve.hz
    return curve._replace(hz=curve.hz + errors_hz.clip(-limits_hz, limits_hz))


def _evidence_db(spectra: HarmonicSpectra, min_noise: np.ndarray) -> np.ndarray:
    """Return each harmonic's highest sum of evidence over any run of frames, as in Page's CUSUM test.

    A harmonic's SNR is measured against the noise beside it, or against `min_noise` (frames, harmonics) if higher.
    """
    frame_count, radius = len(min_noise), _NOISE_AVERAGE_HOPS // 2
    padded = np.pad(spectra.noise, ((radius, radius), (0, 0)), "edge")
    noise = sum(padded[shift : shift + frame_count] for shift in range(_NOISE_AVERAGE_HOPS)) / _NOISE_AVERAGE_HOPS
    snr_db = 10 * np.log10(spectra.powers / np.maximum(noise, min_noise) + _SNR_OFFSET)
    cumulative = np.cumsum(np.minimum(snr_db, _MAX_SNR_DB) - _CHANCE_SNR_DB, axis=0) / spectra.window_hops
    # The best run that ends at a frame begins where the cumulative sum was lowest.
    lowest_so_far = np.minimum(np.minimum.accumulate(cumulative), 0)
    return (cumulative - lowest_so_far).max(axis=0)


def _is_one_voice(curve: PitchCurve, spectra: HarmonicSpectra, kept: np.ndarray) -> bool:
    """Return whether the `kept` harmonics are those of one note, and not of a chord or a bell with a common root.

    More is asked of a steady pitch, since long windows find its partials just as well, one by one.
    """
    cents = 1200 * np.log2(curve.hz)
    mean_cents = np.average(cents, weights=spectra.total_powers)
    rms_cents = np.average((cents - mean_cents) ** 2, weights=spectra.total_powers) ** 0.5
    min_share = _MIN_SHARE_IF_MOVING if rms_cents > _MAX_STEADY_RMS_CENTS else _MIN_SHARE_IF_STEADY

    harmonic_powers = np.sum(spectra.powers - _SUBTRACTED_NOISE_SHARE * spectra.noise, axis=0, dtype=float)
    cumulative_power = np.cumsum(harmonic_powers * kept)
    kept_power = cumulative_power[-1]
    if kept_power <= min_share * spectra.total_powers.sum():
        return False
    if kept[0]:  # The fundamental is present.
        return True
    lowest_main = kept.argmax()
    highest_main = np.argmax(cumulative_power > _MAIN_POWER_SHARE * kept_power)
    return bool(kept[lowest_main : highest_main + 1].mean() >= _MIN_PRESENT_SHARE)
