"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import find_peaks
from signals import noise, tone

from additive.dsp.windows import Window
from additive.peaks.frame_peaks import FramePeaks
from additive.peaks.framing import framing
from additive.peaks.picking import Weights, keep_best, pick_peaks
from additive.peaks.qifft import fit_parabolas

RATE = 8000
CENTRES = np.array([300, 411, 700])


def parabola(magnitudes, exponent):
    """The top's offset and height, through three magnitudes."""
    curve = np.polyfit([-1, 0, 1], magnitudes**exponent if exponent else np.log(magnitudes), 2)
    offset = -curve[1] / (2 * curve[0])
    top = np.polyval(curve, offset)
    return offset, top ** (1 / exponent) if exponent else np.exp(top)


def test_frames_are_zero_phase():
    chosen, rows = framing(Window("hann"), 255, RATE), np.float32(noise((2, 1000)))
    times = np.arange(-127, 128)
    basis = np.exp(-2j * np.pi * np.outer(times, np.arange(chosen.fft_size // 2 + 1)) / chosen.fft_size)
    expected = (rows[:, CENTRES[:, None] + times] * chosen.taper).transpose(1, 0, 2) @ basis
    assert_allclose(chosen.spectra(rows, CENTRES), expected, atol=1e-6)


@pytest.mark.parametrize("exponent", [0.0, 0.23, 1.0])
def test_parabolas(exponent):
    below, above = np.float32(np.random.default_rng(0).uniform(0.01, 0.95, (2, 50)))
    found = np.empty((2, 50), np.float32)
    fit_parabolas(below, above, exponent, *found)
    assert_allclose(
        found.T, [parabola(np.sqrt([b, 1, a]), exponent) for b, a in zip(below, above, strict=True)], atol=1e-4
    )


def picked(power, slots=100, floor=0.0, side_lobes=0.0, audibility=1.0, masking=1.0):
    weights = Weights(
        *(np.float32(np.broadcast_to(each, len(power))).copy() for each in (side_lobes, audibility, masking))
    )
    counts, bins = pick_peaks(np.float32([power]), weights, floor, slots)
    return bins[0, : counts[0]].tolist()


@pytest.mark.parametrize("slots", [1, 7, 100])
@pytest.mark.parametrize("level", [1e-25, 1, 1e25])
def test_the_most_audible_maxima_over_the_floor_are_picked(slots, level):
    power, audibility = level * noise(200, slots) ** 2, np.linspace(0.5, 2, 200)
    power[0] = 0
    maxima = find_peaks(power, height=0.02 * power.max())[0]
    best = maxima[np.argsort(-(power * audibility)[maxima])[:slots]]
    assert picked(power, slots, floor=0.02, audibility=audibility) == sorted(best)


def test_a_peak_beside_a_stronger_one_gives_way_to_a_fainter_one_far_off():
    power = np.zeros(100)
    power[[20, 24, 70]] = 1, 0.5, 0.1
    assert picked(power, slots=2) == [20, 24]
    assert picked(power, slots=2, masking=np.where(np.arange(100) < 10, 0.01, 1)) == [20, 70]


@pytest.mark.parametrize("slots", [2, 50])
def test_side_lobes_are_no_peaks_and_hide_none(slots):
    rows = np.float32([tone(1003, rate=RATE) + tone(3500, amplitude=1e-4, rate=RATE)])
    chosen, found = framing(Window("hann"), 255, RATE), FramePeaks.empty(3, slots, 1)
    assert len(find_peaks(np.abs(chosen.spectra(rows, CENTRES)[0, 0]))[0]) > 5
    chosen.find_peaks(rows, CENTRES, 1e-10, found)
    assert found.counts.tolist() == [2, 2, 2]
    assert_allclose(found.frequencies[:, :2], [[1003, 3500]] * 3, atol=1)


def test_ties_neither_overfill_the_slots_nor_push_out_a_higher_score():
    scores, peaks = np.float32([1, 2, 2, 0, 2, 9]), np.arange(6, dtype=np.uint32)
    assert peaks[: keep_best(scores, peaks, 6, 3, 3)].tolist() == [1, 2, 5]


@pytest.mark.parametrize("channels", [1, 2])
def test_peaks_are_read_at_their_parabolas_tops(channels):
    rows = np.float32(
        [tone(503, phase=c, rate=RATE) + tone(1777, amplitude=0.1 + c, rate=RATE) for c in range(channels)]
    )
    chosen, found = framing(Window("hann"), 255, RATE), FramePeaks.empty(3, 2, channels)
    spectra = chosen.spectra(rows, CENTRES)
    chosen.peaks_of(spectra, 1e-6, found)
    for f, j in np.ndindex(3, 2):
        k = round((503, 1777)[j] / chosen.spacing)
        around = spectra[f, :, k - 1 : k + 2]
        offset, level = parabola(np.linalg.norm(around, axis=0), chosen.exponent)
        values = np.array([np.interp(offset, [-1, 0, 1], channel) for channel in around])
        assert found.frequencies[f, j] == pytest.approx((k + offset) * chosen.spacing, abs=0.005)
        measured = found.amplitudes[f, j] * np.exp(1j * found.phases[f, j])
        assert_allclose(measured, level * values / np.linalg.norm(values), atol=1e-4)
