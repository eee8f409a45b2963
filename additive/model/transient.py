"""A `Transient` is the waveform of one attack, stored as quantised MDCT coefficients."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .mdct import inverse_mdct

# A transient's spectrum is divided into this many bands, each with a quantiser step size of its own.
BANDS = 14
# In a spectrum of N bins, band b starts at the bin N (b / BANDS)^exponent + N b / divisor. The first term makes the
# bands wider toward the treble. The second adds the same width to each, or the lowest would have almost no bins.
_BAND_EDGE_EXPONENT = 2.5
_EXTRA_WIDTH_DIVISOR = 256


class CodedSpectra(NamedTuple):
    """Quantised MDCT spectra. Each coefficient is its code times the step size of its band and frame."""

    codes: np.ndarray  # int8 (channels, frames, bins)
    step_sizes: np.ndarray  # float32 (channels, frames, BANDS); 0 where the band is silent


@lru_cache(maxsize=8)
def band_of_each_bin(bin_count: int) -> np.ndarray:
    """Return the band of each bin. The bands widen toward the treble, and some are empty if the bins are few."""
    bands = np.arange(BANDS)
    power_law_starts = bin_count * (bands / BANDS) ** _BAND_EDGE_EXPONENT
    extra_widths_below = bands * bin_count // _EXTRA_WIDTH_DIVISOR
    starts = np.ceil(power_law_starts + extra_widths_below)
    return np.searchsorted(starts, np.arange(bin_count), "right") - 1


@dataclass(frozen=True, eq=False, repr=False)
class Transient:
    """The waveform left at an attack once the partials are subtracted. A stretch moves it, and does not lengthen it.

    Attributes:
        time: Its start, in seconds.
        duration: In seconds.
        samples: Its waveform, as (samples,) for mono and (samples, channels) otherwise.
        rate: Their sample rate, in Hz.
    """

    time: float
    rate: int
    _spectra: CodedSpectra

    @property
    def duration(self) -> float:
        _, frames, bins = self._spectra.codes.shape
        return (frames - 1) * bins / self.rate

    @property
    def samples(self) -> np.ndarray:
        waveform = decode_transient(self).astype(float)
        return waveform[0] if len(waveform) == 1 else waveform.T

    def __repr__(self) -> str:
        return f"<Transient at {self.time:.3f} s, {1000 * self.duration:.0f} ms, peak {np.abs(self.samples).max():.3g}>"


def spectra_of(transient: Transient) -> CodedSpectra:
    """Return the form in which a transient is stored."""
    return transient._spectra


def decode_transient(transient: Transient) -> np.ndarray:
    """Decode a transient's waveform, as float32 (channels, samples)."""
    codes, step_sizes = spectra_of(transient)
    return inverse_mdct(codes * step_sizes[..., band_of_each_bin(codes.shape[2])])


def band_frequencies(transient: Transient) -> np.ndarray:
    """Return the middle of each of a transient's bands, in Hz."""
    bins = spectra_of(transient).codes.shape[2]
    starts = np.searchsorted(band_of_each_bin(bins), np.arange(BANDS + 1))
    return (starts[1:] + starts[:-1]) / 2 * transient.rate / (2 * bins)


def scale_transient(transient: Transient, gains: np.ndarray | float) -> Transient:
    """Scale a transient, by one gain or by one for each band."""
    codes, step_sizes = spectra_of(transient)
    return Transient(transient.time, transient.rate, CodedSpectra(codes, (step_sizes * gains).astype(np.float32)))
