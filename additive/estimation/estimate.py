"""The public functions that measure the steady sinusoids in one frame are here, with the checks on their input.

The methods themselves are in frame_qifft.py, likelihood.py, least_squares.py and cramer_rao.py. They take angular
frequencies, called `omegas`, in radians a sample.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.windows import Window, WindowSpec
from ..errors import InputError, check_choice, check_number, check_whole, warn
from ..peaks.qifft import MAX_PADDING
from ..runtime.recording import MAX_RATE, MIN_RATE, ArrayRecording
from . import least_squares
from .cramer_rao import with_standard_errors
from .frame_qifft import PHASE_INTERPOLATIONS, qifft
from .likelihood import maximum_likelihood
from .sinusoids import Sinusoids, no_sinusoids, to_user_units

# A frame needs this many samples for each tone, which has three unknowns, and this many more to measure the noise.
_MIN_SAMPLES_PER_TONE = 4
# When method "ml" is given no count, it looks for at most this many tones, and for fewer in a short frame.
_MAX_SEARCHED_TONES = 48
_SAMPLES_PER_SEARCHED_TONE = 6
# These limits bound the time and the memory of a joint fit, whose matrices are (tones, tones) and (tones, samples).
_MAX_FITTED_TONES = 200
_MAX_TONES_TIMES_SAMPLES = 1 << 24
# If a method finds fewer tones than were asked for, the warning ends with this.
_REMEDIES = {
    "qifft": "method 'ml' can resolve tones that share a peak",
    "ml": "more would only cancel each other. For tones that decay, use estimate_modes or --modes",
}


class _Frame:
    """A frame from the caller, checked and normalised for the estimators.

    Attributes:
        samples: Real or complex, as (samples, channels), with a peak magnitude of 1.
        scale: The factor by which they were divided.
        rate: The sample rate, in Hz.
        channel_axis: Whether the caller's array had one.
        silent: Whether every sample is 0.
    """

    def __init__(self, frame: ArrayLike, rate: float) -> None:
        self.rate = _check_rate(rate)
        # ArrayRecording checks the samples, but accepts only real audio at an audio rate. A frame may have any rate,
        # so the check is given the nearest one that it accepts.
        audio_rate = max(round(min(rate, MAX_RATE)), MIN_RATE)
        parts = [np.real(frame), np.imag(frame)] if np.iscomplexobj(frame) else [frame]  # type: ignore[arg-type]
        real, *imaginary = (ArrayRecording(part, audio_rate) for part in parts)
        samples = real.samples.astype(float) + (1j * imaginary[0].samples if imaginary else 0)
        self.channel_axis = not real.layout.flat
        self.silent = not samples.any()
        self.scale = float(np.abs(samples).max()) or 1.0
        self.samples = samples / self.scale

    def check_count(self, count: int, *, joint_fit: bool) -> None:
        """Raise InputError if the frame is too short for `count` tones, or if their joint fit would be too large."""
        length = len(self.samples)
        needed = _MIN_SAMPLES_PER_TONE * (count + 1)
        if length < needed:
            max_count = length // _MIN_SAMPLES_PER_TONE - 1
            remedy = f", or ask for at most {max_count}" if max_count >= 1 else ""
            raise InputError(
                f"a frame of {length} samples is too short for {count} sinusoid(s); give at least {needed} "
                f"samples ({needed / self.rate:.3g} s){remedy}"
            )
        if joint_fit:
            _check_fit_size(count, length)

    def to_user_units(self, found: Sinusoids, order: np.ndarray) -> Sinusoids:
        """Convert an estimate from this frame to Hz and to the caller's level, with its tones in this `order`."""
        return to_user_units(found, order, rate=self.rate, scale=self.scale, channel_axis=self.channel_axis)


def _check_rate(rate: float) -> float:
    """Return the sample rate, which here may be any positive number."""
    return check_number("the sample rate", rate, 1e-9, unit="Hz")


def _check_fit_size(count: int, length: int) -> None:
    """Raise InputError if a joint fit of `count` tones to `length` samples is over the limits."""
    if count > _MAX_FITTED_TONES or count * length > _MAX_TONES_TIMES_SAMPLES:
        raise InputError(
            f"a joint fit of {count} sinusoid(s) to {length} samples is too large; the limits are {_MAX_FITTED_TONES} "
            f"sinusoids and {_MAX_TONES_TIMES_SAMPLES:,} sinusoids times samples. Shorten the frame, or use method "
            "'qifft'"
        )


def _check_array(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return the argument called `name` as finite floats of this `shape` (by default, flat), or raise InputError."""
    try:
        given = np.atleast_1d(np.asarray(values, float))
        array = given.reshape(shape or given.size)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, one for each frequency and channel") from None
    # Reshaping one table into another would mix up rows and columns. A single row or column is not a table.
    is_table = given.squeeze().ndim > 1
    wants_table = bool(shape and min(shape) > 1)
    if is_table and wants_table and given.squeeze().shape != shape:
        raise InputError(f"{name} have the shape {given.shape}; give {shape}, a row for each frequency")
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, at least one")
    return array


def _check_frequencies(frequencies: ArrayLike, rate: float, real: bool) -> np.ndarray:
    """Check frequencies in Hz, and return them in radians a sample. They may be negative unless the frame is real."""
    hz = _check_array("frequencies", frequencies)
    for value in hz:
        check_number("a frequency", value, 0 if real else -rate / 2, rate / 2, "Hz")
    if len(set(hz)) < len(hz):
        raise InputError("a frequency is given twice; each must differ from the others")
    return 2 * np.pi * hz / rate


def estimate_sinusoids(
    frame: ArrayLike,
    rate: float,
    count: int | None = None,
    method: str = "qifft",
    *,
    floor_db: float = -90.0,
    window: WindowSpec = "hann",
    padding: float | None = None,
    power_scaled: bool = True,
    phase_interpolation: str = "complex",
    prewhiten: bool = True,
) -> Sinusoids:
    """Measure the steady sinusoids in one frame.

    Args:
        frame: Samples, real or complex, as (samples,) or (samples, channels).
        rate: Their sample rate, in Hz.
        count: How many. By default, all that stand out of the noise.
        method: "qifft" interpolates FFT peaks. "ml" is a joint maximum-likelihood fit, which reaches the Cramer-Rao
            bound and resolves overlapping main lobes, but needs tones that are truly steady.
        floor_db: Whatever lies this many dB under the strongest is ignored, unless "ml" is given a count.
        window: For "qifft": any window of `scipy.signal.get_window`.
        padding: For "qifft": the FFT's size over the frame's. By default enough for a bias under 0.1% of a bin.
        power_scaled: For "qifft": whether to fit the parabola to a power of the magnitude, or else to dB.
        phase_interpolation: For "qifft": "complex", "linear" or "quadratic".
        prewhiten: For "ml": whether to allow for coloured noise where the frame shows it.

    Returns:
        `Sinusoids`, in rising frequency.

    Example:
        >>> frame = 0.5 * np.cos(2 * np.pi * 440.5 * np.arange(1000) / 8000)
        >>> additive.estimate_sinusoids(frame, 8000, method="ml").frequencies.round(6)
        array([440.5])

    References:
        J. O. Smith, Spectral Audio Signal Processing, "Sinusoidal Peak Interpolation".
    """
    checked = _Frame(frame, rate)
    samples = checked.samples
    check_choice("method", method, ("qifft", "ml"))
    check_choice("phase_interpolation", phase_interpolation, PHASE_INTERPOLATIONS)
    min_power_ratio = 10 ** (check_number("floor_db", floor_db, -200, 0, "dB") / 10)
    count = None if count is None else check_whole("count", count, 0)
    checked.check_count(count or 1, joint_fit=method == "ml")
    length, channels = samples.shape
    if checked.silent or count == 0:
        found = no_sinusoids(channels)
    elif method == "ml":
        limit = min(_MAX_SEARCHED_TONES, length // _SAMPLES_PER_SEARCHED_TONE, _MAX_TONES_TIMES_SAMPLES // length)
        found = maximum_likelihood(
            samples, count=count, max_count=limit, min_power_ratio=min_power_ratio, prewhiten=prewhiten
        )
        if count is None and len(found) == limit:
            warn(f"stopped looking at {limit} sinusoids; the sound may not be steady. Give a count to choose how many")
    else:
        padding = None if padding is None else check_number("padding", padding, 1, MAX_PADDING)
        found = qifft(
            samples,
            count=count,
            min_power_ratio=min_power_ratio,
            window=Window.parse(window),
            padding=padding,
            power_scaled=power_scaled,
            phase_interpolation=phase_interpolation,
        )
    if count and len(found) < count:
        remedy = "it is silent" if checked.silent else _REMEDIES[method]
        warn(f"the frame shows only {len(found)} of {count} sinusoids; {remedy}")
    return checked.to_user_units(found, np.argsort(found.frequencies))


def fit_sinusoids(
    frame: ArrayLike, rate: float, frequencies: ArrayLike, *, phases: ArrayLike | None = None
) -> Sinusoids:
    """Measure sinusoids at known frequencies, by least squares.

    Args:
        frame: Samples, real or complex, as (samples,) or (samples, channels).
        rate: Their sample rate, in Hz.
        frequencies: In Hz.
        phases: Radians at the frame's centre, if they are known too. Only the amplitudes are then fitted.

    Returns:
        `Sinusoids`, in the order of `frequencies`. Their errors assume white noise.

    Example:
        >>> frame = 0.5 * np.cos(2 * np.pi * 3 * np.arange(1000) / 8000 + 1)
        >>> additive.fit_sinusoids(frame, 8000, [3]).amplitudes.round(6)
        array([0.5])
    """
    checked = _Frame(frame, rate)
    samples, real = checked.samples, np.isrealobj(checked.samples)
    omegas = _check_frequencies(frequencies, checked.rate, real)
    checked.check_count(len(omegas), joint_fit=True)
    if phases is None:
        fit = least_squares.fit_phasors(samples, omegas)
        degrees_of_freedom = least_squares.observation_count(samples) - 2 * fit.phasors.size
        variance = fit.cost / degrees_of_freedom
        found = with_standard_errors(omegas, fit.phasors, len(samples), variance, real=real, frequencies_known=True)
    else:
        known_phases = _check_array("phases", phases, (len(omegas), samples.shape[1]))
        found = least_squares.fit_amplitudes(samples, omegas, known_phases)
    return checked.to_user_units(found, np.arange(len(omegas)))


def cramer_rao_bound(
    frequencies: ArrayLike,
    amplitudes: ArrayLike,
    phases: ArrayLike | None = None,
    *,
    length: int,
    rate: float,
    noise_rms: float,
    complex_valued: bool = False,
) -> Sinusoids:
    """The least standard errors that any unbiased estimate of some tones can have, in white noise.

    Args:
        frequencies: In Hz.
        amplitudes: Linear peak amplitudes.
        phases: Radians, 0 by default. They matter only for tones close to each other, to 0 Hz or to half the rate.
        length: The frame's, in samples.
        rate: The sample rate, in Hz.
        noise_rms: On the scale of the amplitudes.
        complex_valued: Whether the tones and the noise are complex.

    Returns:
        `Sinusoids` with the given tones, and the bounds as their errors.

    Example:
        >>> additive.cramer_rao_bound([1000], [1], length=1024, rate=44100, noise_rms=0.1).frequency_errors.round(2)
        array([0.11])
    """
    rate, length = _check_rate(rate), check_whole("length", length, 4, unit="samples")
    omegas = _check_frequencies(frequencies, rate, real=not complex_valued)
    _check_fit_size(len(omegas), length)
    peak_amplitudes = _check_array("amplitudes", amplitudes, (len(omegas), 1))
    scale = check_number("the least amplitude", peak_amplitudes.min(), 1e-100)
    radians = 0 if phases is None else _check_array("phases", phases, peak_amplitudes.shape)
    phasors = peak_amplitudes / scale * np.exp(1j * radians)
    # Complex noise divides its power between the real and the imaginary part.
    variance = (check_number("noise_rms", noise_rms, 0) / scale) ** 2 / (2 if complex_valued else 1)
    found = with_standard_errors(omegas, phasors, length, variance, real=not complex_valued)
    return to_user_units(found, np.arange(len(omegas)), rate=rate, scale=scale, channel_axis=False)
