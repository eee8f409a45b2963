"""The first 35 ms or so of a sharp attack are coded as a transient: a quantised MDCT of what the sines leave.

A transient holds only the bands and frames in which that residual rises well over what it was before the attack. The
background stays in the noise part. After Levine, "Audio representations for data compression and compressed domain
processing" (1998).
"""

import numpy as np

from ..analysis.residual_noise import rounded_powers
from ..dsp.fades import fades
from ..dsp.onsets import running_maximum
from ..dsp.stft import size_near
from ..model.mdct import mdct
from ..model.noise_bands import NoiseBands
from ..model.quantization import TRANSIENT_STEP_DB, amplitudes_of_db_codes, db_codes_of
from ..model.transient import BANDS, CodedSpectra, Transient, band_of_each_bin
from ..runtime.recording import Recording
from .attacks import is_sharp

_MDCT_HOP_SECONDS = 0.0029
_LENGTH_HOPS = 12  # A transient lasts this many hops of the MDCT.
_FADE_IN_SECONDS = 0.0005  # It starts this long before its attack.
_FADE_OUT_HOPS = 4  # Over its last hops, the noise part takes over.

# A band of a frame belongs to the attack if its power passes the sum of three terms.
_BACKGROUND_POWER_FACTOR = 4.0  # The first is this many times the background's power.
_SINE_ERROR_DB = -14.0  # The second is the error that the sines may leave, relative to their power around the band.
_DYNAMIC_RANGE_DB = 55.0  # The third lies this far under the transient's loudest band.
# In the first frames, this share of the bands must belong to the attack. Noise gives fewer by chance.
_OPENING_FRAMES = 4
_MIN_OPENING_SHARE = 0.15
# The quantiser's step is this many times each band's rms, which leaves an error 11 dB under the band.
_QUANTISER_STEP_PER_RMS = 1.0

# The noise at a transient is compared with its mean over this many earlier frames, and may rise by this power ratio.
_REFERENCE_NOISE_FRAMES = 2
_MAX_NOISE_RISE = 2.0


def code_transient(attack: int, sound: Recording, sines: Recording) -> Transient | None:
    """Return what the `sines` leave of the attack at the sample `attack`, or None if it is no sharp burst."""
    rate = sound.rate
    hop = size_near(_MDCT_HOP_SECONDS, rate)  # An MDCT has as many bins as its hop has samples.
    length = _LENGTH_HOPS * hop
    if not is_sharp(attack, sound, length):
        return None
    fade_in = min(round(_FADE_IN_SECONDS * rate), attack)
    start = attack - fade_in

    # The background is the residual just before the transient. If the recording starts too late for that, it is the
    # residual just after. Both are read at once.
    background_start = start - length if start >= length else start + length
    origin = min(start, background_start)
    played_sines = sines.read_planar(origin, origin + 2 * length)
    residual = sound.read_planar(origin, origin + 2 * length) - played_sines
    in_transient = slice(start - origin, start - origin + length)
    in_background = slice(background_start - origin, background_start - origin + length)

    window = fades(length, fade_in, _FADE_OUT_HOPS * hop).astype(np.float32)
    spectra = mdct(residual[:, in_transient] * window, hop)
    powers = _band_powers(spectra)
    # The background's first and last frame are left out, since they reach beyond its samples.
    background_powers = _band_powers(mdct(residual[:, in_background], hop))[:, 1:-1].mean(axis=(0, 1))
    sine_powers = _band_powers(mdct(played_sines[:, in_transient] * window, hop)).mean(axis=0)
    kept = _belongs_to_attack(powers.mean(axis=0), background_powers, sine_powers)
    if kept[:_OPENING_FRAMES].mean() < _MIN_OPENING_SHARE:
        return None
    return Transient(start / rate, rate, _quantise(spectra, powers, kept))


def _band_powers(spectra: np.ndarray) -> np.ndarray:
    """Return the mean power (channels, frames, bands) in each band of MDCT `spectra` (channels, frames, bins)."""
    bin_is_in_band = band_of_each_bin(spectra.shape[2])[:, None] == np.arange(BANDS)
    averaging = bin_is_in_band / np.maximum(bin_is_in_band.sum(axis=0), 1)
    return np.square(spectra, dtype=float) @ averaging


def _belongs_to_attack(powers: np.ndarray, background_powers: np.ndarray, sine_powers: np.ndarray) -> np.ndarray:
    """Return where the residual's `powers` (frames, bands) pass both the background and the error of the sines."""
    # The error of a sine spreads to the neighbouring frames and bands.
    over_frames = running_maximum(sine_powers, 1, 1)
    over_frames_and_bands = running_maximum(over_frames.T, 1, 1).T
    sine_errors = 10 ** (_SINE_ERROR_DB / 10) * over_frames_and_bands
    floor = 10 ** (-_DYNAMIC_RANGE_DB / 10) * powers.max()
    return powers > _BACKGROUND_POWER_FACTOR * background_powers + sine_errors + floor


def _quantise(spectra: np.ndarray, powers: np.ndarray, kept: np.ndarray) -> CodedSpectra:
    """Round MDCT `spectra` to whole steps that follow the `powers` of their bands. A band that is not `kept` is 0."""
    exact_steps = _QUANTISER_STEP_PER_RMS * np.sqrt(powers) * kept
    # The steps are themselves rounded in dB, as a file stores them.
    band_steps = amplitudes_of_db_codes(db_codes_of(exact_steps, TRANSIENT_STEP_DB), TRANSIENT_STEP_DB)
    bin_steps = band_steps[..., band_of_each_bin(spectra.shape[2])]
    codes = np.rint(np.divide(spectra, bin_steps, np.zeros_like(spectra), where=bin_steps > 0)).astype(np.int8)
    return CodedSpectra(codes, band_steps)


def limit_pre_echo(noise: NoiseBands, transients: tuple[Transient, ...]) -> None:
    """Hold the noise, in place, to its earlier level in every frame that could sound ahead of a transient."""
    for transient in transients:
        # The frames that overlap the transient's start are the one before it and the two after it.
        next_frame = int(np.searchsorted(noise.times, transient.time))
        first, stop = max(next_frame - 1, 0), next_frame + 2
        if first > 0:
            reference_frames = noise.powers[max(first - _REFERENCE_NOISE_FRAMES, 0) : first]
        else:  # At a recording's start there is nothing earlier, so the frames that follow are the reference.
            reference_frames = noise.powers[stop : stop + _REFERENCE_NOISE_FRAMES]
        if len(reference_frames):
            reference = rounded_powers(reference_frames.mean(axis=0, keepdims=True))[0]  # (channels, bands)
            frames = noise.powers[first:stop]
            too_loud = frames.sum(axis=1, keepdims=True) > _MAX_NOISE_RISE * reference.sum(axis=0)
            frames[:] = np.where(too_loud, reference, frames)
