"""This module estimates a timing curve from noisy measurements of the change of speed, with a Wiener filter.

A timing curve gives, for each frame of 5 ms, the seconds to add to its time in the recording to get its true time:

    true time = recorded time + curve

So the curve rises while the recording plays too fast. Its first derivative is the error of speed. Its second derivative
is the change of speed, which is what steady partials show.

The measured changes are filtered along time, so that only modulation that stands out of their noise is kept. They are
then integrated twice.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

FRAME_RATE = 200
_PASS_BAND_HZ = (0.35, 0.5, 36.0, 40.0)  # The gain is 0, 1, 1 and 0 at these frequencies. An LP turns at 0.55 Hz.
_FAST_PASS_BAND_HZ = (0.35, 0.5, 80.0, 90.0)  # A clean tone shows flutter nearly up to half the frame rate.
_PADDING_SECONDS = 6  # The curve is continued over this time, so that the lines of its spectrum stay sharp.
_EDGE_FRAMES = 5  # So many frames at each end are ignored, because their windows reach beyond the sound.
_HALF_WEIGHT_PRECISION_RATIO = 0.6  # A frame with this share of the median precision has a weight of a half.
_ITERATIONS = 8  # Each one fills the frames of low weight from the estimate so far.
_REGULARISATION = 0.15  # The inverse filter boosts most where the measurement's gain is about this, and less under it.

_NOISE_SMOOTHING_HZ = 1.0  # The noise's spectrum is averaged over this width.
_BROAD_SMOOTHING_HZ = 0.25  # The signal's spectrum is averaged over this width, to find its broad peaks.
# A modulation is kept if its power is over the noise's by one of these two factors. They are high because the
# measurement underrates its noise: the music's own changes of pitch are partly common to all notes, like wow.
_BROAD_PEAK_OVERSUBTRACTION = 4.0
_LINE_OVERSUBTRACTION = 12.0
# A line that a neighbouring passage has shown needs far less evidence, so its factor is low.
_EXPECTED_LINE_OVERSUBTRACTION = 0.5


class SpeedMeasurement(NamedTuple):
    """Noisy measurements of how the speed changes. The first three arrays have one value for each frame."""

    changes: np.ndarray  # These are the changes of the log of the speed, from one frame to the next.
    noise: np.ndarray  # This has the same spectrum as the noise in `changes`, but holds no wow.
    precisions: np.ndarray  # These say how far each frame can be trusted. Only their ratios matter.
    response: np.ndarray  # This is the measurement's gain at each of the `modulation_frequencies`.


def modulation_frequencies(frame_count: int) -> np.ndarray:
    """Return the frequencies in Hz of the bins in which a curve of so many frames is filtered."""
    return np.fft.rfftfreq(_fft_size(frame_count), 1 / FRAME_RATE)


def speed_errors(curve: np.ndarray) -> np.ndarray:
    """Return the relative error of speed in each frame of a timing curve: 0.01 is 1% too fast."""
    return np.gradient(curve) * FRAME_RATE


def speed_std(curve: np.ndarray) -> float:
    """Return the standard deviation of a timing curve's relative speed, over all its frames."""
    return float(speed_errors(curve).std())


def _fft_size(frame_count: int) -> int:
    """Return an even, fast FFT size that holds the frames and the padding."""
    return 2 * scipy.fft.next_fast_len((frame_count + _PADDING_SECONDS * FRAME_RATE) // 2 + 1, real=True)


class CurveFit:
    """An estimate of a timing curve, in `curve`, that starts at zero and improves with each `update`.

    `expected_hz` is a frequency at which wow is expected, so that less evidence is needed for it.
    """

    def __init__(
        self, frame_count: int, expected_hz: float | None = None, *, follows_fast_flutter: bool = False
    ) -> None:
        self.curve = np.zeros(frame_count)
        self._hz = modulation_frequencies(frame_count)
        self._changes = np.zeros(_fft_size(frame_count))  # These are the changes of speed, with the padding.
        self._pass_band = np.interp(
            self._hz, _FAST_PASS_BAND_HZ if follows_fast_flutter else _PASS_BAND_HZ, [0, 1, 1, 0]
        )
        self._line_oversubtraction = np.full(len(self._hz), _LINE_OVERSUBTRACTION)
        if expected_hz:
            resolution_hz = FRAME_RATE / frame_count
            self._line_oversubtraction[np.abs(self._hz - expected_hz) < resolution_hz] = _EXPECTED_LINE_OVERSUBTRACTION

    def update(self, measurement: SpeedMeasurement) -> None:
        """Improve the curve with a measurement of the wow that is left after the present curve has been applied."""
        size, precisions, response = len(self._changes), measurement.precisions, measurement.response
        weights = precisions / (precisions + _HALF_WEIGHT_PRECISION_RATIO * np.median(precisions) + 1e-30)
        weights[:_EDGE_FRAMES] = weights[-_EDGE_FRAMES:] = 0

        # A regularised inverse filter undoes the measurement's low-pass response. The regulariser vanishes where the
        # response is 1, so that slow wow keeps its full size.
        regulariser = _REGULARISATION * (1 - response)
        inverse_response = response / (response**2 + regulariser**2)
        weighted_new_changes = np.fft.irfft(np.fft.rfft(weights * measurement.changes, size) * inverse_response)
        noise_spectrum = np.fft.rfft(weights * measurement.noise, size) * inverse_response
        noise_power = self._smooth(np.abs(noise_spectrum) ** 2, _NOISE_SMOOTHING_HZ)

        # The whole wow is what was just measured plus what the curve already holds. Both are weighted here.
        weights = np.pad(weights, (0, size - len(weights)))
        weighted_measurement = weighted_new_changes + weights * self._changes
        for _ in range(_ITERATIONS):
            # As in expectation-maximisation, the weight that a frame lacks is made up from the estimate so far.
            imputed = weighted_measurement + (1 - weights) * self._changes
            spectrum = np.fft.rfft(imputed)
            spectrum *= self._wiener_gain(np.abs(spectrum) ** 2 + 1e-40, noise_power)
            self._changes = np.fft.irfft(spectrum)

        # The changes are FRAME_RATE times the curve's second difference. Dividing by that filter integrates twice.
        spectrum[1:] /= -4 * FRAME_RATE * np.sin(np.pi * self._hz[1:] / FRAME_RATE) ** 2
        self.curve = np.fft.irfft(spectrum)[: len(self.curve)]

    def _wiener_gain(self, power: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
        """Return the gain of each bin: the higher of those that it gets as a broad peak and as a single line."""
        broad_peak_gain = 1 - noise_power * (_BROAD_PEAK_OVERSUBTRACTION / self._smooth(power, _BROAD_SMOOTHING_HZ))
        line_gain = 1 - noise_power * (self._line_oversubtraction / power)
        return self._pass_band * np.maximum(np.maximum(broad_peak_gain, line_gain), 0)

    def _smooth(self, power: np.ndarray, width_hz: float) -> np.ndarray:
        bin_width_hz = self._hz[1]
        return ndimage.gaussian_filter1d(power, width_hz / bin_width_hz / 2, mode="mirror")
