"""This module removes the rumble of a turntable or a building with a zero-phase high-pass filter.

The filter is applied by FFT. Its gain is that of a Butterworth filter of order n run forward and backward:

    gain(f) = r / (1 + r),  with r = (f / corner) ** (2 n)
"""

import numpy as np
import scipy.fft

from ..runtime.recording import Recording, Rendered

_BUTTERWORTH_ORDER = 6  # It gives 72 dB an octave, and is flat within 0.1 dB from 1.5 times the corner frequency.
_RINGING_CYCLES = 10  # The impulse response has died away after so many cycles of the corner frequency.


def high_pass(source: Recording, corner_hz: float) -> Recording:
    """Return the recording without its lowest frequencies. The gain at `corner_hz` is -6 dB."""
    margin = round(_RINGING_CYCLES * source.rate / corner_hz)

    def render(start: int, stop: int) -> np.ndarray:
        first, last = max(start - margin, 0), min(stop + margin, source.length)
        # The sound is mirrored beyond the recording's ends, where a DC offset would otherwise become a step.
        padding = (first - (start - margin), (stop + margin) - last)
        samples = np.pad(source.read(first, last), (padding, (0, 0)), "reflect")
        fft_size = scipy.fft.next_fast_len(len(samples), real=True)
        hz = np.fft.rfftfreq(fft_size, 1 / source.rate)[:, None]
        ratios = (hz / corner_hz) ** (2 * _BUTTERWORTH_ORDER)
        spectrum = scipy.fft.rfft(samples, fft_size, axis=0) * (ratios / (1 + ratios))
        return scipy.fft.irfft(spectrum, fft_size, axis=0)[margin : margin + stop - start]

    return Rendered(source, render)
