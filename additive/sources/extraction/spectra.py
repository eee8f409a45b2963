"""The power spectrograms of the signal model: the notes' harmonics, their reverberation, and the background.

A harmonic of power P at bin c is drawn as a squared Lorentzian line, whose area is P:

    S[k] = P * (2 / pi) / w / (1 + ((k - c) / w)^2)^2,    where w is the line's width in bins.

Reverberation is that spectrogram through a one-pole low-pass filter along time. The background is a local mean of the
mix's spectrogram, in which the bins that notes cover get little weight.

All spectrograms are at `WORK_RATE`, and have the shape (channels, STFT frames, bins).
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.stft import Stft
from ...model.note import FRAME_SECONDS
from ...pitch.grid import WORK_RATE
from ...runtime.jit import F32, kernel
from ...synthesis.harmonic_bank import Harmonics

# Reverberation loses a factor e of its power in this time, as in a hall. The value does little harm in a dry room,
# where the residual holds little for a mask to take.
REVERB_DECAY_SECONDS = 0.2

_ROW_STRIDE = 2  # STFT frames lie several rows apart, so it is enough to draw every second row.
_LINE_EXTENT_WIDTHS = 6  # A line is drawn this far on each side, where it has fallen by 31 dB.
_LINE_HEIGHT = 0.64  # This is 2 / pi, which gives 1 / (1 + x^2)^2 an area of 1.
_DENORMAL_GUARD = 1e-20  # This keeps a decaying tail out of the slow, denormal range of float32.
_UNCOVERED_EXPONENT = 2  # It is over 1, so that a bin that notes cover in part counts little toward the background.

# A Gaussian blur of at least this standard deviation is approximated by two box filters, which cost less.
_MIN_BOX_SIGMA_HOPS = 1.5
_BOX_WIDTH_SIGMAS = 2.45  # Two boxes that are each sqrt(6) wide have a standard deviation of 1.
_GAUSSIAN_EXTENT_SIGMAS = 2.5


class _SmoothingScale(NamedTuple):
    """One resolution at which the background is averaged."""

    sigma_seconds: float  # This is the standard deviation of the blur along time.
    width_bins: int  # This is the width of the blur along frequency, or 0 for none.
    coarser_weight: float  # The estimate from the scale before has this weight, where an uncovered bin has 1.


_SCALES_COARSE_TO_FINE = (
    _SmoothingScale(sigma_seconds=0.5, width_bins=9, coarser_weight=1e-4),
    _SmoothingScale(sigma_seconds=0.15, width_bins=0, coarser_weight=0.1),
    _SmoothingScale(sigma_seconds=0.025, width_bins=0, coarser_weight=0.3),
)


def line_spectrogram(
    harmonics: Harmonics,
    powers: np.ndarray,
    stft: Stft,
    stft_frame_count: int,
    width_hz: float,
    note_mask: np.ndarray | None = None,
) -> np.ndarray:
    """Return the power spectrogram that the harmonics would have.

    Args:
        harmonics: The harmonics' times and frequencies.
        powers: Their squared amplitudes, as (rows, channels, harmonics).
        stft: The transform whose hop, bins and scale the result has.
        stft_frame_count: The number of STFT frames.
        width_hz: The width of each line, apart from the width that the window gives it.
        note_mask: Whether to draw each note. By default all are drawn.
    """
    rows = np.arange(0, len(powers), _ROW_STRIDE)
    if note_mask is not None:
        rows = rows[note_mask[harmonics.notes[rows]]]
    hops_per_frame = FRAME_SECONDS * WORK_RATE / stft.hop
    bin_hz = WORK_RATE / stft.size

    # The rows that fall within one hop are averaged, so each has this weight.
    row_weight = _ROW_STRIDE * hops_per_frame
    # A sinusoid of amplitude A has the mean square A^2 / 2. In `Stft`, the bins of a signal's power spectrum add up to
    # size / 2 times its mean square. So the line's area is A^2 * size / 4.
    areas = (powers[rows] * (row_weight * stft.size / 4)).astype(np.float32)

    positions = harmonics.frames[rows] * hops_per_frame  # These are the rows' times, in hops.
    centre_bins = harmonics.hz[rows] / F32(bin_hz)
    spectrogram = np.zeros((powers.shape[1], stft_frame_count, stft.size // 2 + 1), np.float32)
    _add_lines(positions, centre_bins, areas, width_hz / bin_hz, spectrogram)
    return spectrogram


@kernel
def _add_lines(
    positions: np.ndarray, centre_bins: np.ndarray, areas: np.ndarray, width_bins: float, out: np.ndarray
) -> None:
    """Add each harmonic's line to `out`, shared linearly between the two STFT frames around its row's position."""
    width = np.sqrt(1 + width_bins**2)  # The window itself makes a line about one bin wide.
    for row in range(len(positions)):
        stft_frame = int(positions[row])
        later_weight = F32(positions[row] - stft_frame)
        if positions[row] < 0 or stft_frame + 1 >= out.shape[1]:
            continue
        for channel in range(len(out)):
            for harmonic in range(centre_bins.shape[1]):
                if areas[row, channel, harmonic] <= 0:
                    continue
                centre = centre_bins[row, harmonic]
                low = max(int(centre - _LINE_EXTENT_WIDTHS * width), 0)
                high = min(int(centre + _LINE_EXTENT_WIDTHS * width) + 2, out.shape[2])
                height = F32(areas[row, channel, harmonic] * _LINE_HEIGHT / width)
                inverse_width = F32(1 / width)
                earlier_spectrum = out[channel, stft_frame, low:high]
                later_spectrum = out[channel, stft_frame + 1, low:high]
                centre_in_slice = F32(centre - low)
                for k in range(high - low):
                    denominator = F32(1) + ((F32(k) - centre_in_slice) * inverse_width) ** 2
                    value = height / (denominator * denominator)
                    earlier_spectrum[k] += value * (F32(1) - later_weight)
                    later_spectrum[k] += value * later_weight


def reverberation_tail(power: np.ndarray, hop_seconds: float) -> np.ndarray:
    """Return the spectrogram of the reverberation that follows a direct sound with the spectrogram `power`.

    The tail is T[t] = a T[t - 1] + (1 - a) power[t - 1], with a = exp(-hop_seconds / REVERB_DECAY_SECONDS). Only its
    excess over the direct sound is returned, so the result is zero unless that sound decays. Reverberation comes partly
    from all directions, so half of each channel's input is the mean of all channels.
    """
    scattered = power if len(power) == 1 else (power + power.mean(axis=0)) / 2
    decay = F32(np.exp(-hop_seconds / REVERB_DECAY_SECONDS))
    tail = np.zeros_like(power)
    _excess_tail(scattered, decay, tail)
    return tail


@kernel
def _excess_tail(power: np.ndarray, decay: float, out: np.ndarray) -> None:
    """Write to `out`, which holds zeros, by how much the one-pole average of `power` exceeds `power`."""
    for channel in range(len(power)):
        for t in range(1, power.shape[1]):
            for k in range(power.shape[2]):
                out[channel, t, k] = (
                    decay * out[channel, t - 1, k] + (F32(1) - decay) * power[channel, t - 1, k] + F32(_DENORMAL_GUARD)
                )
        for t in range(power.shape[1]):
            for k in range(power.shape[2]):
                out[channel, t, k] = max(out[channel, t, k] - power[channel, t, k], F32(0))


def estimate_background(power: np.ndarray, coverage: np.ndarray, hop_seconds: float) -> np.ndarray:
    """Return the spectrogram of everything in the mix but its notes.

    `power` is the mix's spectrogram, and `coverage` says from 0 to 1 how much of each bin belongs to notes. Each scale
    takes a weighted local mean of the uncovered bins. Where it finds none, the coarser scale's estimate remains.
    """
    weights = (1 - coverage) ** _UNCOVERED_EXPONENT
    estimate = np.zeros_like(power)
    for scale in _SCALES_COARSE_TO_FINE:
        sigma_hops = scale.sigma_seconds / hop_seconds
        weighted_power = _blur(weights * power, sigma_hops, scale.width_bins)
        total_weight = _blur(weights, sigma_hops, scale.width_bins)
        estimate = (weighted_power + scale.coarser_weight * estimate) / (total_weight + scale.coarser_weight)
    return estimate


def _blur(values: np.ndarray, sigma_hops: float, width_bins: int) -> np.ndarray:
    """Smooth a spectrogram with a Gaussian along time, and with a box along frequency."""
    if sigma_hops < _MIN_BOX_SIGMA_HOPS:
        values = ndimage.gaussian_filter1d(values, sigma_hops, axis=1, truncate=_GAUSSIAN_EXTENT_SIGMAS)
    else:
        odd_width = int(_BOX_WIDTH_SIGMAS * sigma_hops) // 2 * 2 + 1
        for _ in range(2):
            values = ndimage.uniform_filter1d(values, odd_width, axis=1)
    if width_bins:
        values = ndimage.uniform_filter1d(values, width_bins, axis=2)
    return np.abs(values)  # Rounding in a running sum can leave values just under zero.


def sample_at_harmonics(harmonics: Harmonics, spectrogram: np.ndarray, stft: Stft) -> np.ndarray:
    """Return the spectrogram's value in the bin nearest to each harmonic, as (rows, channels, harmonics)."""
    stft_frames = np.rint(harmonics.frames * FRAME_SECONDS * WORK_RATE / stft.hop).astype(int)
    stft_frames = np.clip(stft_frames, 0, spectrogram.shape[1] - 1)
    bins = (harmonics.hz * (stft.size / WORK_RATE) + 0.5).astype(int)
    bins = np.minimum(bins, stft.size // 2)
    return spectrogram[:, stft_frames[:, None], bins].transpose(1, 0, 2)
