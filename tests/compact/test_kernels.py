"""The compiled loops of the compact analysis, against their definitions."""

import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline
from signals import RATE, clock, noise

from additive.analysis.between_partials import noise_between
from additive.compact.demodulation import demodulate
from additive.compact.evidence import STRONG_EVIDENCE_DB, WEAK_EVIDENCE_DB, measure_evidence
from additive.compact.knots import Target, sparse_fit
from additive.compact.spans import Spans
from additive.compact.splines import fit_linear, fit_quadratic
from additive.model.breakpoints import Breakpoints
from additive.model.mdct import inverse_mdct, mdct

KNOTS, CENTRES = np.array([0, 30, 50, 110, 160, 200]), np.arange(200) + 0.5
WEIGHTS = np.random.default_rng(0).uniform(0.2, 2, 200)


def least_squares(values, degree):
    knots = np.pad(KNOTS, degree, "edge").astype(float)
    return make_lsq_spline(CENTRES, values, knots, degree, np.sqrt(WEIGHTS))


def test_the_linear_spline_is_the_least_squares_one():
    values = np.sin(CENTRES / 30)[:, None] * [1, -2] + 0.1 * noise((200, 2))
    assert fit_linear(KNOTS, values, WEIGHTS, True, True) == pytest.approx(least_squares(values, 1)(KNOTS), abs=0.03)
    assert not fit_linear(KNOTS, values, WEIGHTS, False, False)[[0, -1]].any()


def test_the_quadratic_spline_is_the_least_squares_one():
    values, true_slopes = 40 * np.sin(CENTRES / 30) + noise(200), 4 / 3 * np.cos(CENTRES / 30)
    (heights, slopes), spline = fit_quadratic(KNOTS, values, WEIGHTS, true_slopes), least_squares(values, 2)
    assert heights == pytest.approx(spline(KNOTS), abs=0.01) and slopes == pytest.approx(spline(KNOTS, 1), abs=0.002)


def one_track(times, hz, amplitude=0.0):
    count = len(times)
    hz, zeros = np.broadcast_to(hz, count).astype(np.float32), np.zeros((count, 1), np.float32)
    return Breakpoints(np.array([0, count]), np.array(times, float), hz, zeros + np.float32(amplitude), zeros)


def test_demodulation_is_the_mean_product_with_the_carrier():
    sound, size = noise((1, 4096)).astype(np.float32), 128
    spans = Spans(np.array([0]), np.array([256]), np.array([3840]), np.array([False]), np.array([False]))
    cells = demodulate(one_track([0, 0.1], [1000, 3000]), spans, sound, RATE, size)
    times = np.arange(256, 3840) / RATE
    cycles = 1000 * times + 10000 * times**2
    expected = 2 * (sound[0, 256:3840] * np.exp(-2j * np.pi * (cycles - cycles[size // 2]))).reshape(-1, size).mean(
        axis=1
    )
    assert cells.envelopes[1:-1, 0] == pytest.approx(expected[1:-1], abs=1e-3)


def test_knots_go_to_the_corners_and_meet_the_allowed_error():
    levels, ones = np.interp(CENTRES, [0, 40, 130, 200], [0, 1, 1, 0.2]), np.ones(200)
    cycles = 2 * CENTRES + 1e-4 * (CENTRES - 90).clip(0) ** 2
    envelopes = (levels * np.exp(2j * np.pi * (cycles - 2 * CENTRES)))[:, None]
    target = Target(
        envelopes,
        carrier_cycles=2 * CENTRES,
        carrier_frequencies=2 * ones,
        phase_cycles=cycles,
        phase_weights=levels**2,
        envelope_weights=ones,
        radii=np.zeros(200, int),
        allowed_errors=0.03**2 * ones,
    )
    fit = sparse_fit(target, True, True)
    assert np.abs(np.interp(CENTRES, fit.knots, np.abs(fit.envelopes[:, 0])) - levels).max() < 0.035
    assert np.interp(CENTRES, fit.knots, fit.frequencies) == pytest.approx(np.gradient(cycles), abs=0.002)
    assert len(fit.knots) <= 9 and np.abs(fit.knots - 40).min() < 4


@pytest.mark.parametrize(
    ("amplitude", "low", "high"), [(0, -1, WEAK_EVIDENCE_DB + 8), (0.1, STRONG_EVIDENCE_DB, np.inf)]
)
def test_a_tone_gives_evidence_only_while_it_sounds(amplitude, low, high):
    times = clock(2)
    sound = amplitude * np.cos(2 * np.pi * 900 * times) * (np.abs(times - 1) < 0.3) + 0.02 * noise(len(times))
    evidence = measure_evidence(one_track(times[::256], 900, 0.1), sound[None].astype(np.float32), RATE, [0.046])
    assert low < evidence.db[0, 0] < high
    assert not amplitude or (evidence.starts[0, 0], evidence.ends[0, 0]) == pytest.approx((0.68, 1.32), abs=0.07)


def test_a_ridge_under_a_partial_is_levelled_and_any_other_is_kept():
    residual, partials = np.full((1, 5, 200), 1e-6, np.float32), np.zeros((5, 200), np.float32)
    residual[..., [50, 150]], partials[:, 50] = 1e-3, 1
    found = noise_between(residual, partials)[0, 2]
    assert found[50] == pytest.approx(1e-6, rel=1) and np.array_equal(found[100:], residual[0, 2, 100:])


@pytest.mark.parametrize("bins", [16, 128])
def test_the_mdct_keeps_the_energy_and_comes_back(bins):
    rows = noise((2, 6 * bins)).astype(np.float32)
    spectra = mdct(rows, bins)
    n, k = np.arange(2 * bins)[:, None] + 0.5, np.arange(bins) + 0.5
    basis = np.sqrt(2 / bins) * np.sin(np.pi * n / (2 * bins)) * np.cos(np.pi / bins * (n + bins / 2) * k)
    assert spectra[:, 1] == pytest.approx(rows[:, : 2 * bins] @ basis, abs=1e-5)
    assert np.sum(spectra**2) == pytest.approx(np.sum(rows**2), rel=1e-4)
    assert inverse_mdct(spectra) == pytest.approx(rows, abs=1e-5)
