"""The sharing of the band above the fitted harmonics among the stems, at the recording's own sample rate.

Each note's power there is modelled as a comb, with a tooth on each harmonic:

    comb[k] = weight * height * tooth[k],    tooth[k] = 1 / (1 + (distance to the nearest harmonic / half width)^4)

The height is measured in each band, as the mean power on the teeth minus the mean power between them. Where the teeth
of two notes coincide, both measure the same power, so the height cannot tell whose it is. The weight decides that, in
favour of the note whose highest fitted harmonics are the strongest. A stem then takes this soft mask of the residual:

    mask = its notes' combs / (all combs + the noise between the teeth)
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.masks import softmask
from ...dsp.stft import Stft, size_near, summed_power
from ...model.note import FRAME_SECONDS
from ...pitch.stiff_string import partial_numbers
from ...runtime.jit import F32, kernel
from ...synthesis.harmonic_bank import HARMONICS, TOP_HZ, Harmonics
from .priors import Priors

_HIGHEST_HZ = 16000  # No stem takes anything above this.
_BAND_HZ = 1500  # A comb has one height in each band of this width, which holds several teeth even of a high note.

# The window should be short, to follow vibrato, but must still resolve the harmonics of a low note.
_WINDOW_PERIODS = 10  # It lasts this many periods of that note.
_MAX_WINDOW_RATIO = 0.6  # It lasts at most this fraction of the window in `Priors`.
_LOW_PITCH_QUANTILE = 0.1  # The low note is this quantile of the block's pitches.

# A tooth's half width is the sum of the window's own, a fraction of the tooth's frequency, and half of its glide.
_TOOTH_HALF_WIDTH_BINS = 1.2
_TOOTH_RELATIVE_HALF_WIDTH = 0.002
# The relative change of pitch in one hop is clipped to this, so that a jump to another note widens the teeth no more
# than a fast glide does.
_MAX_RELATIVE_GLIDE = 0.02

# A comb's weight is the power of its note's upper harmonics, over that of the strongest note, to this exponent.
_WEIGHT_EXPONENT = 0.5
_MAX_PEAK_TO_COMB_RATIO = 5  # A bin with up to this many times the combs' power is not counted as noise.


class Combs(NamedTuple):
    """A set of combs, each for one note in one STFT frame. Every array has a value for each comb."""

    stft_frames: np.ndarray
    pitch_bins: np.ndarray  # These are the fundamentals, in bins.
    glides: np.ndarray  # These are the relative changes of pitch in one hop.
    inharmonicities: np.ndarray
    weights: np.ndarray  # These lie between 0 and 1.

    def select(self, mask: np.ndarray) -> "Combs":
        return Combs(*(values[mask] for values in self))


def add_treble(
    stems: np.ndarray,
    mix: np.ndarray,
    rate: int,
    harmonics: Harmonics,
    powers: np.ndarray,
    stem_indices: np.ndarray,
    priors: Priors,
) -> None:
    """Add to each stem, in place, its share of the residual above the fitted harmonics.

    Args:
        stems: The stems so far, as (stems, channels, samples).
        mix: The mix, as (channels, samples).
        rate: Their sample rate, in Hz.
        harmonics: The notes' harmonics.
        powers: The powers of the fitted harmonics, as (rows, harmonics).
        stem_indices: Each note's stem.
        priors: The parameters of the model.
    """
    low_pitch_hz = np.quantile(harmonics.fundamentals, _LOW_PITCH_QUANTILE)
    window_seconds = min(_MAX_WINDOW_RATIO * priors.window_seconds, _WINDOW_PERIODS / low_pitch_hz)
    stft = Stft(size_near(window_seconds, rate), overlap=2, window_exponent=1)
    bin_hz = rate / stft.size
    hops_per_frame = FRAME_SECONDS * rate / stft.hop
    residual = stft.forward(mix - stems.sum(axis=0))
    power = np.ascontiguousarray(summed_power(residual)[:, : round(_HIGHEST_HZ / bin_hz)])

    # A note gets one comb in each STFT frame, from the row that is nearest to its centre.
    positions = harmonics.frames * hops_per_frame  # These are the rows' times, in hops.
    stft_frames = np.rint(positions).astype(int)
    is_nearest = np.abs(positions - stft_frames) <= hops_per_frame / 2
    is_used = is_nearest & (stft_frames < len(power))
    combs = Combs(
        stft_frames=stft_frames,
        pitch_bins=harmonics.fundamentals / bin_hz,
        glides=_glides(harmonics.fundamentals, hops_per_frame),
        inharmonicities=harmonics.inharmonicities[harmonics.notes],
        weights=_note_weights(harmonics, powers),
    )

    all_combs = comb_spectrogram(power, combs.select(is_used), bin_hz)
    noise = F32(priors.treble_background_weight) * _noise_between_teeth(power, all_combs, round(_BAND_HZ / bin_hz))
    for stem in np.unique(stem_indices):
        stem_combs = all_combs
        if len(stems) > 1:
            in_stem = stem_indices[harmonics.notes] == stem
            stem_combs = comb_spectrogram(power, combs.select(is_used & in_stem), bin_hz)
        mask = softmask(stem_combs, all_combs - stem_combs + noise, 1e-20)
        stems[stem] += stft.inverse(residual[..., : power.shape[1]] * mask, mix.shape[1])


def _glides(fundamentals: np.ndarray, hops_per_frame: float) -> np.ndarray:
    """Return each row's relative change of pitch in one hop."""
    if len(fundamentals) < 2:
        return np.zeros(len(fundamentals))
    return np.minimum(np.abs(np.gradient(np.log(fundamentals))) / hops_per_frame, _MAX_RELATIVE_GLIDE)


def _note_weights(harmonics: Harmonics, powers: np.ndarray) -> np.ndarray:
    """Return the weight of each row's comb, from the mean power in the top octave of its fitted harmonics."""
    top_hz = np.minimum(harmonics.hz[:, -1:], TOP_HZ)
    in_top_octave = harmonics.in_band & (harmonics.hz > top_hz / 2)
    upper_power = np.sum(powers * in_top_octave, axis=1) / np.maximum(in_top_octave.sum(axis=1), 1) + 1e-20
    strongest_in_frame = np.zeros(harmonics.frames.max() + 1)
    np.maximum.at(strongest_in_frame, harmonics.frames, upper_power)
    return (upper_power / strongest_in_frame[harmonics.frames]) ** _WEIGHT_EXPONENT


def _noise_between_teeth(power: np.ndarray, comb_power: np.ndarray, band_bins: int) -> np.ndarray:
    """Return the power (STFT frames, bins) that the combs do not explain, averaged over a band around each bin."""
    unexplained = np.maximum(power - _MAX_PEAK_TO_COMB_RATIO * comb_power, 0)
    return ndimage.uniform_filter1d(unexplained, band_bins).clip(0)


def comb_spectrogram(power: np.ndarray, combs: Combs, bin_hz: float) -> np.ndarray:
    """Return the sum of the `combs`, with heights that are measured in `power` (STFT frames, bins `bin_hz` apart)."""
    total = np.zeros_like(power)
    _add_combs(power, *combs, bin_hz, np.empty(power.shape[1], np.float32), total)
    return total


@kernel
def _add_combs(
    power: np.ndarray,
    stft_frames: np.ndarray,
    pitch_bins: np.ndarray,
    glides: np.ndarray,
    inharmonicities: np.ndarray,
    weights: np.ndarray,
    bin_hz: float,
    teeth: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each comb to `out`, from its last fitted harmonic upward. `teeth` is scratch space for one spectrum."""
    band_bins = int(_BAND_HZ / bin_hz)
    for comb in range(len(stft_frames)):
        spectrum = power[stft_frames[comb]]
        pitch = F32(pitch_bins[comb])
        inharmonicity = F32(inharmonicities[comb])
        relative_half_width = F32(_TOOTH_RELATIVE_HALF_WIDTH + 0.5 * glides[comb])
        first_bin = int(min(TOP_HZ / bin_hz, (HARMONICS + 0.5) * pitch))
        for low in range(first_bin, len(spectrum), band_bins):
            high = min(low + band_bins, len(spectrum))
            tooth_sum, gap_sum, bins_in_teeth = F32(0), F32(0), F32(0)
            for k in range(low, high):
                number = partial_numbers(F32(k) / pitch, inharmonicity)
                half_width = F32(_TOOTH_HALF_WIDTH_BINS) + relative_half_width * F32(k)
                squared_distance = ((number - np.rint(number)) * pitch / half_width) ** 2
                teeth[k] = F32(1) / (F32(1) + squared_distance * squared_distance)
                tooth_sum += teeth[k] * spectrum[k]
                gap_sum += (F32(1) - teeth[k]) * spectrum[k]
                bins_in_teeth += teeth[k]
            tooth_mean = tooth_sum / (bins_in_teeth + F32(1e-3))
            gap_mean = gap_sum / (F32(high - low) - bins_in_teeth + F32(1e-3))
            height = max(tooth_mean - gap_mean, F32(0))
            for k in range(low, high):
                out[stft_frames[comb], k] += F32(weights[comb]) * height * teeth[k]
