"""Attacks: where exactly each begins, and its first moment as a transient.

A transient holds only the bands and frames in which the residual rises well over what it was before the attack. The
background stays in the noise part. After Levine, "Audio representations for data compression and compressed domain
processing" (1998).
"""

import numpy as np

from ..analysis.residual_noise import rounded_powers
from ..dsp.fades import fades
from ..dsp.onsets import find_attacks, highest_near
from ..dsp.stft import size_near
from ..model.mdct import mdct
from ..model.noise_bands import NoiseBands
from ..model.quantization import TRANSIENT_STEP_DB, levels_of, values_of
from ..model.transient import BANDS, CodedSpectra, Transient, band_of_each
from ..runtime.recording import Recording

_SEARCH_SECONDS = 0.006  # on each side of a detected attack, in which its first sample is sought
_LEAD_SECONDS = 0.0005  # by which a transient starts early, fading in
_HOP_SECONDS = 0.0029  # of the MDCT
_HOPS, _FADING_HOPS = 12, 4  # in a transient, and at its end, where the noise part takes over
_HEAD_SECONDS = 0.012  # the first moment, whose power tells a sharp attack from a swell
_MIN_RISE = 2.0  # of that power, over the power before
_MAX_SWELL = 4.0  # of the power later in the transient, over it
_OVER_BACKGROUND = 4.0  # in power, for a band to belong to the attack
_EARLIER_FRAMES, _CHANCE_RISE = 2, 2.0  # of the noise before an attack; the rise over them that may be chance
_MISFIT_DB = -14.0  # against the partials around a band: this much of its residual may be their error
_RANGE_DB = 55.0  # under the loudest band, where a band is left out
_MIN_KEPT = 0.15  # the share of its first frames and bands that must belong to it; chance gives fewer
_STEP_OF_RMS = 1.0  # which leaves an error 11 dB under each band


def attack_samples(recording: Recording) -> np.ndarray:
    """Return the first sample of each attack."""
    return np.array([_first_sample(recording, near) for near in find_attacks(recording).samples.tolist()], np.int64)


def _treble_power(recording: Recording, start: int, stop: int) -> np.ndarray:
    """Return the squared difference of successive samples, in which an attack stands out of the tones under it."""
    return np.sum(np.diff(recording.read(start - 1, stop), axis=0) ** 2, axis=1, dtype=float) + 1e-100


def _first_sample(recording: Recording, near: int) -> int:
    """Return the likeliest place for one step up in variance: the least of n log(before) + (N - n) log(after)."""
    reach = round(_SEARCH_SECONDS * recording.rate)
    powers = _treble_power(recording, near - 2 * reach, near + 2 * reach)
    sums, counts = np.cumsum(powers + 1e-7 * powers.mean()), np.arange(reach, 3 * reach)
    before, after = sums[counts - 1] / counts, (sums[-1] - sums[counts - 1]) / (4 * reach - counts)
    costs = counts * np.log(before) + (4 * reach - counts) * np.log(after)
    return max(near - reach + int(np.argmin(np.where(after > before, costs, np.inf))), 0)


def transient_at(attack: int, sound: Recording, sines: Recording) -> Transient | None:
    """Return what the `sines` leave of the attack at that sample, or None if that is no sharp burst."""
    rate, bins = sound.rate, size_near(_HOP_SECONDS, sound.rate)
    size, lead = _HOPS * bins, min(round(_LEAD_SECONDS * rate), attack)
    if not _is_sharp(attack, sound, size):
        return None
    start = attack - lead
    # A recording may simply be cut at its start, so there the background is taken from after the attack.
    first, order = (start, slice(None, None, -1)) if start < size else (start - size, slice(None))
    played = sines.read_rows(first, first + 2 * size)
    background, burst = np.split(sound.read_rows(first, first + 2 * size) - played, 2, axis=1)[order]
    window = fades(size, lead, _FADING_HOPS * bins).astype(np.float32)
    spectra = mdct(burst * window, bins)
    powers = _band_powers(spectra)
    kept = _belongs_to_attack(
        powers.mean(axis=0),
        background=_band_powers(mdct(background, bins))[:, 1:-1].mean(axis=(0, 1)),
        partials=_band_powers(mdct(played[:, start - first :][:, :size] * window, bins)).mean(axis=0),
    )
    if kept[:_FADING_HOPS].mean() < _MIN_KEPT:
        return None
    steps = values_of(levels_of(_STEP_OF_RMS * np.sqrt(powers) * kept, TRANSIENT_STEP_DB), TRANSIENT_STEP_DB)
    each = steps[..., band_of_each(bins)]
    codes = np.rint(np.divide(spectra, each, np.zeros_like(spectra), where=each > 0)).astype(np.int8)
    return Transient(start / rate, rate, CodedSpectra(codes, steps))


def _is_sharp(attack: int, sound: Recording, size: int) -> bool:
    """Say whether the sound leaps at an attack, and does not go on swelling over the next `size` samples."""
    head = round(_HEAD_SECONDS * sound.rate)
    before, first, later = np.split(_treble_power(sound, attack - 2 * head, attack + size), (2 * head, 3 * head))
    return first.mean() >= max(_MIN_RISE * before.mean(), later.mean() / _MAX_SWELL)


def _belongs_to_attack(powers: np.ndarray, background: np.ndarray, partials: np.ndarray) -> np.ndarray:
    """Flag the (frames, bands) of a residual that pass both the background and what the partials may have missed."""
    misfit = 10 ** (_MISFIT_DB / 10) * highest_near(highest_near(partials, 1, 1).T, 1, 1).T
    return powers > _OVER_BACKGROUND * background + misfit + 10 ** (-_RANGE_DB / 10) * powers.max()


def _band_powers(spectra: np.ndarray) -> np.ndarray:
    """Return the mean power in each band of (channels, frames, bins)."""
    members = band_of_each(spectra.shape[2])[:, None] == np.arange(BANDS)
    return np.square(spectra, dtype=float) @ (members / np.maximum(members.sum(axis=0), 1))


def without_pre_echo(noise: NoiseBands, transients: tuple[Transient, ...]) -> NoiseBands:
    """Hold the noise, in place, to its earlier level in every frame that could sound ahead of a transient."""
    for transient in transients:
        after = int(np.searchsorted(noise.times, transient.time))
        first, stop = max(after - 1, 0), after + 2
        # At a recording's start there is nothing earlier, and the frames that follow stand in.
        around = (
            noise.powers[max(first - _EARLIER_FRAMES, 0) : first] if first else noise.powers[stop:][:_EARLIER_FRAMES]
        )
        if len(around):
            level, frames = rounded_powers(around.mean(axis=0, keepdims=True))[0], noise.powers[first:stop]
            frames[:] = np.where(frames.sum(axis=1, keepdims=True) > _CHANCE_RISE * level.sum(axis=0), level, frames)
    return noise
