import numpy as np
import pytest
from scipy.signal import lfilter
from signals import DATA, noise

from additive import AdditiveWarning, InputError, cramer_rao_bound, estimate_sinusoids, fit_sinusoids, read_audio

SIZE = RATE = 512  # so that a bin is 1 Hz


def wave(hz, amplitude=1.0, phase=0.0, size=SIZE):
    return amplitude * np.exp(1j * (2 * np.pi * hz * (np.arange(size) - (size - 1) / 2) / RATE + phase))


def coloured(seed):
    return lfilter([1], [1, -1.6, 0.7], noise(SIZE + 200, seed))[200:]


@pytest.mark.parametrize("size", [511, 512])
@pytest.mark.parametrize("interpolation", ["complex", "linear", "quadratic"])
def test_qifft_is_unbiased(size, interpolation):
    for hz in np.linspace(100, 101, 11):
        found = estimate_sinusoids(wave(hz, 0.3, 2, size).real, RATE, phase_interpolation=interpolation)
        assert found.frequencies == pytest.approx([hz], abs=1e-4)
        assert (*found.amplitudes, *found.phases, *found.curvatures) == pytest.approx((0.3, 2, 1), abs=1e-3)


def test_power_scaling_cuts_the_bias():
    frame = wave(100.3).real
    plain, scaled = (
        estimate_sinusoids(frame, RATE, 1, padding=1, power_scaled=p).frequencies[0] for p in (False, True)
    )
    assert 30 * abs(scaled - 100.3) < abs(plain - 100.3) < 0.017


def test_curvature_marks_a_glide():
    assert estimate_sinusoids(wave(100 + np.linspace(-3, 3, SIZE)).real, RATE, 1).curvatures[0] < 0.7


@pytest.mark.parametrize("method", ["qifft", "ml"])
@pytest.mark.parametrize("size", [511, 512])
def test_complex_frames(method, size):
    truth = [(-255.2, 0.5, 1), (-30.4, 0.2, -2), (0.3, 1, 0.5), (200.7, 0.1, 3)]
    found = estimate_sinusoids(sum(wave(*tone, size) for tone in truth), RATE, method=method)
    assert np.column_stack([found.frequencies, found.amplitudes, found.phases]) == pytest.approx(
        np.array(truth), abs=2e-3
    )


@pytest.mark.parametrize("method", ["qifft", "ml"])
def test_channels_share_frequencies(method):
    found = estimate_sinusoids(wave(77.7).real[:, None] * [1, -0.5], RATE, method=method)
    assert found.frequencies == pytest.approx([77.7], abs=1e-3)
    assert found.amplitudes * np.cos(found.phases) == pytest.approx(np.array([[1, -0.5]]), abs=1e-3)


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_least_squares_at_known_frequencies(part):
    frame = part(wave(10.3, 0.5, 1) + wave(0.4, 0.2, -2) + wave(10.6, 0.7, 0))
    both = fit_sinusoids(frame, RATE, [10.3, 0.4, 10.6])
    assert (*both.amplitudes, *both.phases) == pytest.approx((0.5, 0.2, 0.7, 1, -2, 0), abs=1e-8)
    assert fit_sinusoids(frame, RATE, [10.3, 0.4, 10.6], phases=[1, -2, 0]).amplitudes == pytest.approx([0.5, 0.2, 0.7])


@pytest.mark.parametrize("hz", [0.3, 0.8, 1.5, 254.6, 255.7])
@pytest.mark.parametrize("phase", [0.3, 1.5, 2.5])
def test_ml_near_zero_and_half_the_rate(hz, phase):
    found = estimate_sinusoids(wave(hz, 1, phase).real + 1e-4 * noise(SIZE), RATE, method="ml")
    assert (*found.frequencies, *found.amplitudes, *found.phases) == pytest.approx((hz, 1, phase), abs=5e-3)


def test_ml_resolves_and_counts_overlapping_tones():
    for phase in np.linspace(0, 6, 13):
        frame = (wave(100) + wave(100.5, 0.7, phase)).real + 1e-3 * noise(SIZE)
        assert estimate_sinusoids(frame, RATE, method="ml").frequencies == pytest.approx([100, 100.5], abs=0.02)


def test_ml_counts_dense_harmonics():
    frame = sum(wave(3.1 * n, 1, n * n).real for n in range(1, 21)) + 0.1 * noise(SIZE)
    assert estimate_sinusoids(frame, RATE, method="ml").frequencies == pytest.approx(3.1 * np.arange(1, 21), abs=0.05)


@pytest.mark.parametrize("method", ["qifft", "ml"])
def test_noise_alone_has_no_tones(method):
    assert sum(len(estimate_sinusoids(noise(SIZE, seed), RATE, method=method)) > 0 for seed in range(40)) <= 3
    assert len(estimate_sinusoids(np.zeros(SIZE), RATE, method=method)) == 0


def test_prewhitening_finds_the_weak_tone_and_not_the_loud_noise():
    frames = [coloured(seed) + wave(200.3, 0.4).real for seed in range(8)]
    found = [estimate_sinusoids(frame, RATE, method="ml").frequencies for frame in frames]
    assert sum(len(hz) == 1 and abs(hz[0] - 200.3) < 0.2 for hz in found) >= 7
    assert estimate_sinusoids(frames[0], RATE, 1, "ml", prewhiten=False).frequencies[0] < 50


@pytest.mark.parametrize(("method", "colour"), [("ml", False), ("ml", True), ("qifft", False)])
def test_intervals_cover_the_truth(method, colour):
    scores = []
    for seed in range(300):
        hz = 120 + seed / 300
        found = estimate_sinusoids(
            wave(hz, 2, 1).real + (coloured(seed) if colour else noise(SIZE, seed)), RATE, 1, method
        )
        misses = found.frequencies - hz, found.amplitudes - 2, found.phases - 1
        scores.append(np.divide(misses, (found.frequency_errors, found.amplitude_errors, found.phase_errors)))
    assert np.mean(np.abs(scores) < 1.96, axis=0).ravel() == pytest.approx([0.95] * 3, abs=0.035)


def test_the_bound_matches_the_closed_forms_and_ml_reaches_it():
    closed = np.sqrt(24 * 0.25 / (SIZE * (SIZE**2 - 1))) * RATE / (2 * np.pi)
    options = {"length": SIZE, "rate": RATE, "noise_rms": 0.5}
    assert cramer_rao_bound([128], [1], **options).frequency_errors == pytest.approx([closed], rel=0.01)
    assert cramer_rao_bound([-9], [1], **options, complex_valued=True).frequency_errors == pytest.approx([closed / 2])
    assert cramer_rao_bound([128, 128.3], [1, 1], **options).frequency_errors.min() > 3 * closed
    found = [estimate_sinusoids(wave(128.3).real + 0.5 * noise(SIZE, n), RATE, 1, "ml").frequencies for n in range(300)]
    assert np.sqrt(np.mean((np.array(found) - 128.3) ** 2)) == pytest.approx(closed, rel=0.12)


def test_a_bad_sample_is_reported_at_its_time_at_a_high_rate():
    frame = np.zeros(4000)
    frame[3840] = np.nan
    with pytest.raises(InputError, match=r"sample 3840 \(at 0.010 s\)"):
        estimate_sinusoids(frame, 384_000)


def test_bad_input_says_what_would_work():
    with pytest.raises(InputError, match="at least 44 samples .* at most 4"):
        estimate_sinusoids(np.ones(20), RATE, 10)
    with pytest.raises(InputError, match="too large"):
        estimate_sinusoids(np.ones(4000), RATE, 500, "ml")
    with pytest.raises(InputError, match="from 0 to 256"):
        fit_sinusoids(np.ones(20), RATE, [300])
    with pytest.warns(AdditiveWarning, match="only 1 of 2"):
        estimate_sinusoids(wave(100).real, RATE, 2)


def test_known_phases_must_have_one_row_a_tone():
    hz, phases = [10, 20, 30], np.array([[0.1, 0.2], [1.0, -1.0], [2.0, 3.0]])
    frame = np.column_stack([sum(map(wave, hz, [1, 1, 1], column)).real for column in phases.T])
    assert fit_sinusoids(frame, RATE, hz, phases=phases).amplitudes == pytest.approx(np.ones((3, 2)))
    with pytest.raises(InputError, match=r"shape \(2, 3\); give \(3, 2\)"):
        fit_sinusoids(frame, RATE, hz, phases=phases.T)


def test_too_low_a_count_still_gives_the_strongest_tones():
    audio, rate = read_audio(DATA / "piano.flac")
    frame = audio[round(0.55 * rate) : round(0.65 * rate)]
    quick, exact = (estimate_sinusoids(frame, rate, 3, method) for method in ("qifft", "ml"))
    assert np.sort(exact.frequencies) == pytest.approx(np.sort(quick.frequencies), abs=2)
