"""This module makes symmetric windows and their Fourier transforms.

A bin here is the sample rate divided by the length of the window.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # SciPy loads its FFT on first use. That takes a quarter of a second, and some jobs never need it.

from ..errors import InputError

WindowSpec = str | tuple[Any, ...]

# A window's transform is tabulated at this many steps in each bin.
STEPS_PER_BIN = 256
# A window of this many samples is long enough to stand for the continuous window.
_REFERENCE_LENGTH = 512
# A window is tried at this length, to see whether its name and parameters work.
_TRIAL_LENGTH = 65
_MAX_RESPONSE_BINS = 16
# A width of 1 or more would be read as samples, so a relative width is kept under this.
_MAX_RELATIVE_WIDTH = 0.999
# A dip of the transform ends the main lobe only if it is below this share of the peak.
_MAX_LOBE_EDGE_MAGNITUDE = 0.5

# The minimax fit of a Blackman-Harris window looks at the side lobes on a grid. The grid has this many steps in a bin,
# and it ends at _FIT_BINS plus _FIT_BINS_PER_TERM for each cosine term.
_FIT_STEPS_PER_BIN = 128
_FIT_BINS = 60
_FIT_BINS_PER_TERM = 10
# Side lobes follow |sin(pi bins)|. Points where that is smaller lie near a null, and cannot be a lobe's maximum.
_FIT_MIN_LOBE_HEIGHT = 0.3
_FIT_ITERATIONS = 300

# These windows are computed here, because importing scipy.signal takes longer than analysing a short clip.
_COSINE_SUMS = {
    "rectangular": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
}
_ALIASES = {
    "boxcar": "rectangular",
    "rect": "rectangular",
    "hanning": "hann",
    "blackman_harris": "blackmanharris",
    "chebyshev": "chebwin",
    "gauss": "gaussian",
    "generalised_hamming": "general_hamming",
    "generalized_hamming": "general_hamming",
}
_DEFAULTS = {"kaiser": (8.6,), "chebwin": (80.0,), "gaussian": (0.125,), "hann_poisson": (2.0,)}
# SciPy reads the last parameter of these windows as a width in samples.
_WIDTH_IN_SAMPLES = {"gaussian", "general_gaussian", "exponential"}


@dataclass(frozen=True)
class Window:
    """The shape of a window, given by a name and parameters, from which samples of any length can be made."""

    name: str
    parameters: tuple[Any, ...] = ()

    @classmethod
    def parse(cls, spec: WindowSpec) -> "Window":
        """Read "hann", ("kaiser", 8.6) or "kaiser,8.6"."""
        try:
            if isinstance(spec, str):
                name, *words = spec.split(",")
                parameters: tuple[Any, ...] = tuple(map(float, words))
            else:
                name, parameters = spec[0], tuple(tuple(p) if np.ndim(p) else p for p in spec[1:])
            name = name.strip().lower().replace("-", "_")
            name = _ALIASES.get(name, name)
            window = cls(name, parameters or _DEFAULTS.get(name, ()))
            samples = window.samples(_TRIAL_LENGTH)
            if not np.isfinite(samples).all() or samples.sum() <= 0:
                raise ValueError("its samples do not add up to a positive number")
        except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"window {spec!r} cannot be used ({str(error).rstrip('.')}); give a name that "
                "scipy.signal.get_window knows, such as 'hann', or a name with parameters, such as 'kaiser,8.6'"
            ) from None
        return window

    @property
    def depends_on_length(self) -> bool:
        """Return whether the window's width is given in samples, so that its shape changes with its length.

        A width of 1 or more is in samples, as in SciPy. A smaller one is a share of the length.
        """
        return self.name in _WIDTH_IN_SAMPLES and bool(self.parameters) and self.parameters[-1] >= 1

    def at_length(self, length: int) -> "Window":
        """Return the shape that this window has at `length` samples, with any width as a share of the length."""
        if not self.depends_on_length:
            return self
        return Window(self.name, (*self.parameters[:-1], min(self.parameters[-1] / length, _MAX_RELATIVE_WIDTH)))

    def samples(self, length: int) -> np.ndarray:
        """Return the symmetric window of `length` samples."""
        position = (np.arange(length) - (length - 1) / 2) / length
        name, parameters = self.name, self.parameters
        if name in _COSINE_SUMS and not parameters:
            return _cosine_sum(_COSINE_SUMS[name], position)
        if name == "general_hamming":
            (alpha,) = parameters
            return _cosine_sum((alpha, 1 - alpha), position)
        if name == "blackmanharris" and parameters:
            return _cosine_sum(_blackman_harris_terms(*parameters), position)
        if name == "hann_poisson":
            (alpha,) = parameters
            return _cosine_sum(_COSINE_SUMS["hann"], position) * np.exp(-2 * alpha * np.abs(position))
        if name in _WIDTH_IN_SAMPLES and parameters and not self.depends_on_length:
            parameters = (*parameters[:-1], parameters[-1] * length)
        from scipy.signal import get_window

        return get_window((name, *parameters) if parameters else name, length, fftbins=False)

    def __str__(self) -> str:
        return ",".join([self.name, *(f"{p:g}" if isinstance(p, float) else str(p) for p in self.parameters)])


def _cosine_sum(terms: tuple[float, ...], position: np.ndarray) -> np.ndarray:
    """Return the sum of terms[k] cos(2 pi k position), where `position` runs from -0.5 to 0.5."""
    return np.cos(2 * np.pi * np.outer(position, np.arange(len(terms)))) @ np.array(terms)


@lru_cache
def _blackman_harris_terms(count: float) -> tuple[float, ...]:
    """Return the coefficients of the window of `count` cosine terms whose highest side lobe is lowest.

    The first term is fixed at 1, and the rest are fitted by Lawson's algorithm: a least-squares fit is repeated, and
    each time the weight of each point is multiplied by its error.
    """
    if count not in range(1, 8):
        raise ValueError("a Blackman-Harris window has from 1 to 7 terms")
    if count == 1:
        return (1.0,)
    orders = np.arange(int(count))
    # The main lobe ends `count` bins from the centre.
    bins = np.arange(count, _FIT_BINS + _FIT_BINS_PER_TERM * count, 1 / _FIT_STEPS_PER_BIN)[1:, None]
    bins = bins[np.abs(np.sin(np.pi * bins[:, 0])) > _FIT_MIN_LOBE_HEIGHT]
    term_transforms = (np.sinc(bins - orders) + np.sinc(bins + orders)) / 2
    weights, terms = np.ones(len(bins)), np.ones(len(orders))
    for _ in range(_FIT_ITERATIONS):
        root = np.sqrt(weights)
        weighted = term_transforms * root[:, None]
        terms[1:] = np.linalg.lstsq(weighted[:, 1:], -weighted[:, 0], rcond=None)[0]
        weights = weights * np.abs(term_transforms @ terms)
        weights = np.maximum(weights / weights.max(), 1e-12)
    return tuple(terms / terms.sum())


@lru_cache(maxsize=32)
def transform(window: Window) -> np.ndarray:
    """Return the magnitude of the window's Fourier transform, at STEPS_PER_BIN steps a bin and 1 at its centre."""
    magnitude = np.abs(scipy.fft.rfft(window.samples(_REFERENCE_LENGTH), _REFERENCE_LENGTH * STEPS_PER_BIN))
    return magnitude / magnitude[0]


def response(window: Window, bins: np.ndarray) -> np.ndarray:
    """Return the magnitude of the window's transform at distances of up to 16 `bins` from its centre."""
    table = transform(window)[: _MAX_RESPONSE_BINS * STEPS_PER_BIN]
    return np.interp(np.abs(bins) * STEPS_PER_BIN, np.arange(len(table)), table)


def main_lobe_edge(window: Window) -> int:
    """Return the step of the window's transform at which the main lobe ends, or 0 if it never stops falling."""
    magnitude = transform(window)
    minima = np.flatnonzero((np.diff(magnitude) > 0) & (magnitude[:-1] < _MAX_LOBE_EDGE_MAGNITUDE))
    return int(minima[0]) if len(minima) else 0


def side_lobe_envelope(window: Window) -> np.ndarray:
    """Return, for each step of the window's transform, the highest side lobe at that step or further out."""
    magnitude, edge = transform(window).copy(), main_lobe_edge(window)
    if not edge:  # The window has no side lobes.
        return np.zeros_like(magnitude)
    magnitude[:edge] = 0
    return np.maximum.accumulate(magnitude[::-1])[::-1]
