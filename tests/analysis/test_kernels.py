"""Each compiled kernel against what it is defined to find, on sinusoids whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from signals import noise, snr, wandering_peaks

from additive.analysis.adaptive import playback_errors
from additive.analysis.merging import merge
from additive.analysis.segments import segments_of
from additive.analysis.steady import NO_PEAK, UNREACHED_DISTANCE, SeedLimits, steady_chains
from additive.analysis.subtraction import SteadyPeaks, subtract
from additive.dsp.windows import Window
from additive.peaks.frame_peaks import FramePeaks
from additive.peaks.framing import framing

RATE, STEP, BIN_WIDTH = 8000, 0.02, 12.0
LIMITS = SeedLimits(lone_misfit=0.004, sideband_weight=6.0)
TIMES = STEP * np.arange(30)
SHORT = framing(Window("hann"), 255, RATE)
OFFSETS = np.arange(-127, 128) / RATE  # the seconds of that window's samples


def peaks_of(hz, values):
    """Peaks with these frequencies (frames, peaks) and complex amplitudes (frames, peaks, channels)."""
    peaks = FramePeaks.empty(*values.shape)
    peaks.counts[:], peaks.bin_widths[:], peaks.frequencies[:] = values.shape[1], BIN_WIDTH, hz
    peaks.amplitudes[:], peaks.phases[:] = np.abs(values), np.angle(values)
    return peaks


def tones(hz, times=TIMES, pan=(1, 0.5j)):
    """The complex amplitudes (times, tones, channels) of steady tones."""
    return np.exp(2j * np.pi * np.outer(times, hz))[..., None] * np.array(pan)


def is_steady(peaks):
    return (steady_chains(peaks, STEP, LIMITS).seed_distances < UNREACHED_DISTANCE).reshape(peaks.frequencies.shape)


@pytest.mark.parametrize("seed", range(3))
def test_peaks_are_linked_to_their_mutual_nearest_neighbours(seed):
    peaks = wandering_peaks(seed, cents=10, step=STEP, bin_width=BIN_WIDTH)
    chains, hz = steady_chains(peaks, STEP, LIMITS), peaks.frequencies.ravel()
    for f in range(len(peaks.counts) - 1):
        old, new = (peaks.slots * g + np.arange(peaks.counts[g]) for g in (f, f + 1))
        gaps = np.abs(hz[old, None] - hz[new])
        mutual = (gaps == gaps.min(axis=0)) & (gaps == gaps.min(axis=1, keepdims=True))
        linked = chains.after[old, None] == new
        assert (linked <= mutual).all() and (linked >= mutual & (gaps < BIN_WIDTH / 2)).all()
        assert not linked[gaps > BIN_WIDTH].any()
    here = np.flatnonzero(chains.after != NO_PEAK)
    assert (chains.before[chains.after[here]] == here).all()


def test_the_advance_of_phase_corrects_a_peaks_frequency():
    true = np.array([203.7, 911.2])
    chains = steady_chains(peaks_of(true + [0.2, -0.3], tones(true)), STEP, LIMITS)
    assert_allclose(chains.frequencies.reshape(-1, 2)[1:-1], np.tile(true, (28, 1)), atol=1e-3)


def test_the_misfit_of_a_chirp_is_its_squared_second_difference_of_phase():
    phases = 2 * np.pi * (400 * TIMES + 40 * TIMES**2)
    chains = steady_chains(peaks_of((400 + 80 * TIMES)[:, None], np.exp(1j * phases)[:, None, None]), STEP, LIMITS)
    assert_allclose(chains.misfits[1:-1], np.diff(phases, 2) ** 2, rtol=0.01)


def test_a_slight_waver_is_steady_only_beside_a_close_neighbour():
    waver = np.exp(0.04j * (-1) ** np.arange(len(TIMES)))[:, None, None]
    for hz, expected in (([400, 900], False), ([400, 425], True)):
        assert is_steady(peaks_of(hz, tones(hz))).all()
        assert (is_steady(peaks_of(hz, waver * tones(hz))) == expected).all()


def test_a_steady_partial_grows_a_little_way_into_its_attack():
    values = tones([400])
    values[:15] *= np.exp(2j * noise((15, 1, 1)))
    steady = is_steady(peaks_of(400, values))[:, 0]
    assert steady[14:].all() and not steady[:11].any()


def segments_of_tones(hz, values):
    peaks = peaks_of(hz, values)
    return segments_of(peaks, steady_chains(peaks, STEP, LIMITS), STEP)


def test_segments_give_the_tones_between_the_frames():
    hz = [203.7, 911.2]
    segments = segments_of_tones(hz, tones(hz))
    rows = slice(*segments.offsets[10:12])
    middle = segments.amplitudes[..., rows].mean(axis=1) * np.exp(2j * np.pi * segments.phases[..., rows].mean(axis=1))
    assert_allclose(middle.T, tones(hz, [10.5 * STEP])[0], atol=1e-3)


def test_a_partial_fades_over_the_segments_at_its_ends():
    peaks = peaks_of(400, tones([400]))
    peaks.counts[:5] = peaks.counts[20:] = 0
    segments = segments_of(peaks, steady_chains(peaks, STEP, LIMITS), STEP)
    assert np.flatnonzero(np.diff(segments.offsets)).tolist() == list(range(4, 20))
    assert_allclose(segments.amplitudes[0, :, :16], [[0] + [1] * 15, [1] * 15 + [0]], atol=1e-6)


def spectra_of(hz, time):
    return SHORT.spectra(np.float32(tones(hz, time + OFFSETS).sum(axis=1).real.T).copy(), np.array([127]))


@pytest.mark.parametrize("hz", [[40.3], [203.7, 228.0, 911.2], [3700.4]])
def test_subtraction_removes_the_steady_tones_and_leaves_another(hz):
    spectra, other = spectra_of([*hz, 2000], 10.3 * STEP), spectra_of([2000], 10.3 * STEP)
    found = subtract(spectra, SHORT, segments_of_tones(hz, tones(hz)), np.array([10.3])).peaks
    assert snr(other.view(np.float32), spectra.view(np.float32)) > 45
    values = (found.amplitudes * np.exp(1j * found.phases))[0, : found.counts[0]]
    assert_allclose(values, tones(hz, [10.3 * STEP])[0], atol=0.003)


def test_an_uncertain_partial_takes_what_the_short_window_sees():
    peaks = peaks_of(400, tones([400]))
    peaks.counts[:5] = 0  # it fades in from frame 4, though in truth it is already at its full level
    segments, spectra = segments_of(peaks, steady_chains(peaks, STEP, LIMITS), STEP), spectra_of([400], 4.5 * STEP)
    assert_allclose(subtract(spectra, SHORT, segments, np.array([4.5])).peaks.amplitudes[0, 0], [1, 0.5], atol=0.01)


def merged(steady, fresh, slots=10, floor=1e-9, variance=0.0):
    """The frequencies that are left of two lists of peaks, each given as {Hz: amplitude}."""
    steady, fresh = (peaks_of(list(each), np.reshape(list(each.values()), (1, -1, 1))) for each in (steady, fresh))
    out, variances = FramePeaks.empty(1, slots, 1), np.full((1, steady.slots), variance, np.float32)
    merge(SteadyPeaks(steady, variances), fresh, SHORT, floor, out, np.arange(1))
    return out.frequencies[0, : out.counts[0]].tolist()


def test_merging_keeps_both_lists_in_order():
    assert merged({200: 1, 1000: 0.5}, {600: 0.1, 1500: 0.2}) == [200, 600, 1000, 1500]
    assert merged({200: 1, 1000: 0.5}, {600: 0.1, 1500: 0.2}, slots=3) == [200, 1000, 1500]
    assert merged({200: 1, 1000: 0.01}, {600: 0.01, 1500: 0.2}, floor=0.001) == [200, 1500]


def test_merging_drops_what_could_be_the_error_of_a_subtraction():
    assert merged({1000: 1}, {1005: 0.1}) == [1000]
    assert merged({1000: 1}, {1005: 0.9}) == [1000, 1005]
    assert merged({1000: 1}, {1080: 0.15}) == [1000, 1080]
    assert merged({1000: 1}, {1080: 0.15}, variance=1) == [1000]


@pytest.mark.parametrize("reach", [45, 400])
def test_playback_errors(reach):
    peaks, sound = wandering_peaks(0), np.float32(noise((2, 1000)))
    centres, times = np.array([420, 550]), np.arange(-reach, reach)
    angles = peaks.phases[:2, ..., None] + 2 * np.pi * peaks.frequencies[:2, :, None, None] * times / RATE
    played = np.einsum("fjc,fjcn->cfn", peaks.amplitudes[:2], np.cos(angles))
    expected = np.sum((sound[:, centres[:, None] + times] - played) ** 2, axis=0) @ (reach - abs(times))
    assert_allclose(playback_errors(sound, centres, peaks, RATE, reach), expected, 1e-4)
