"""What a long window is trusted with, and what a short one may add to it."""

import numpy as np
from signals import RATE

from additive.analysis.merging import merge
from additive.analysis.steady import SeedLimits, steady_chains
from additive.analysis.subtraction import SteadyPeaks
from additive.dsp.windows import Window
from additive.peaks.frame_peaks import FramePeaks
from additive.peaks.framing import framing

STEP = 0.046


def peaks_of(hz, amplitudes, frames=1):
    """Tones whose phases tremble a little."""
    peaks, counted = FramePeaks.empty(frames, len(hz), 1), np.arange(frames)[:, None]
    peaks.counts[:], peaks.bin_widths[:], peaks.frequencies[:], peaks.amplitudes[..., 0] = len(hz), 5.4, hz, amplitudes
    peaks.phases[..., 0] = (2 * np.pi * STEP * counted * hz + 0.03 * (-1) ** counted) % (2 * np.pi)
    return peaks


def test_a_tone_that_a_short_window_cannot_resolve_need_not_be_so_steady():
    chains = steady_chains(peaks_of([300, 320, 900], 1, frames=20), STEP, SeedLimits(0.004, 0.0))
    assert (chains.seed_distances.reshape(20, 3)[10] == 0).tolist() == [True, True, False]


def test_a_weak_peak_right_beside_a_steady_partial_is_only_what_subtraction_left():
    window, merged = framing(Window("hann"), 1023, RATE), FramePeaks.empty(1, 3, 1)
    steady = SteadyPeaks(peaks_of([1000], 1), np.zeros((1, 1), np.float32))
    merge(steady, peaks_of([1010, 1100], 0.3), window, 0.0, merged, np.arange(1))
    assert merged.frequencies[0, : merged.counts[0]].tolist() == [1000, 1100]
