"""The noise part has the level, the spectrum and the stereo image of the sound's own noise, at any stretch."""

import numpy as np
import pytest
from scipy.signal import butter, csd, lfilter, sosfilt, stft, welch
from signals import RATE, band_db, clock, compact, level_db, noise, voice

import additive
from additive.synthesis.noise import synthesize_noise

OCTAVES = [(low, 2 * low) for low in (250, 500, 1000, 2000, 4000, 8000)]


def octaves_db(sound):
    hz, power = welch(sound, RATE, nperseg=2048)
    return np.array([10 * np.log10(power[(hz >= low) & (hz < high)].sum()) for low, high in OCTAVES])


def flatness_db(sound, low, high):
    """It is -2.5 for steady noise, and lower for whistles and warbles."""
    hz, _, spectra = stft(sound, RATE, nperseg=4096)
    power = np.abs(spectra[(hz > low) & (hz < high), 2:-2]) ** 2
    return np.mean(10 * np.log10(power / power.mean(axis=1, keepdims=True)))


@pytest.mark.parametrize("pitch", [147, 440])
@pytest.mark.parametrize("factor", [0.5, 1, 8])
def test_breath_keeps_its_level_in_every_octave(pitch, factor):
    breath = 0.004 * lfilter([1], [1, -0.7], noise(2 * RATE))
    played = compact(voice(pitch, 2) + breath).stretch(factor).synthesize(sines=False)
    assert np.abs(octaves_db(played) - octaves_db(breath)).max() < 3


@pytest.mark.parametrize("band", [(150, 700), (6000, 12000)])
@pytest.mark.parametrize("factor", [8, 30])
def test_noise_stays_noise_when_stretched(band, factor):
    assert flatness_db(compact(0.1 * noise(RATE)).stretch(factor).synthesize(), *band) > -3.1


def test_a_stretch_keeps_true_changes_of_level():
    gated = 0.1 * noise(RATE) * np.where(clock(1) % 0.4 < 0.2, 1, 0.03)
    played = compact(gated).stretch(8).synthesize()
    loud, quiet = (level_db(played[round(8 * RATE * at) :][: round(0.8 * RATE)]) for at in (0.05, 0.25))
    assert loud == pytest.approx(-20, abs=1) and quiet == pytest.approx(-50.5, abs=2)


def test_a_transposed_partial_leaves_no_noise_behind():
    hiss = 1e-4 * noise(RATE)
    played = compact(voice(2000, harmonics=1) + hiss).transpose(7).synthesize()
    assert band_db(played, 1800, 2200) == pytest.approx(band_db(hiss, 1800, 2200), abs=4)


def image(sound):
    """The right channel's level against the left in dB, and their coherence, at 500 Hz and 7 kHz."""
    left, right, both = (csd(sound[:, a], sound[:, b], RATE)[1][[3, 40]] for a, b in ((0, 0), (1, 1), (0, 1)))
    return 10 * np.log10(right.real / left.real), both / np.sqrt(left * right)


WHITE = 0.05 * noise((2 * RATE, 2))
LOW, HIGH = (sosfilt(butter(6, 2000, kind, fs=RATE, output="sos"), WHITE[:, 0]) for kind in ("low", "high"))
IMAGES = {
    "panned": WHITE[:, :1] * [1, 0.3],
    "opposite": WHITE[:, :1] * [1, -1],
    "wide": WHITE,
    "split by band": np.column_stack([LOW + HIGH, LOW - HIGH / 2]),
    "delayed": np.column_stack([WHITE[:, 0], np.roll(WHITE[:, 0], 10)]),
}


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize("options", [{"compact": True}, {"noise_part": True, "min_duration": 10}], ids=str)
def test_noise_keeps_its_place_in_the_image(name, options):
    played = additive.analyze(IMAGES[name], RATE, **options).stretch(2).synthesize()
    (pan, coherence), (true_pan, true_coherence) = image(played), image(IMAGES[name])
    assert pan == pytest.approx(true_pan, abs=1) and coherence == pytest.approx(true_coherence, abs=0.15)


def test_moving_noise_keeps_its_path():
    angle = clock(2) * np.pi / 4
    played = compact(WHITE[:, :1] * np.column_stack([np.cos(angle), np.sin(angle)])).synthesize()
    early, late = (
        np.diff([level_db(side) for side in part.T])[0] for part in (played[: RATE // 2], played[-RATE // 2 :])
    )
    assert early == pytest.approx(-12.8, abs=1.5) and late == pytest.approx(12.8, abs=1.5)


def test_noise_does_not_depend_on_where_it_is_cut():
    bands = compact(WHITE).noise
    whole = synthesize_noise(bands, RATE, 0, 40000, seed=1)
    parts = [
        synthesize_noise(bands, RATE, start, stop, seed=1) for start, stop in ((0, 777), (777, 17000), (17000, 40000))
    ]
    assert np.allclose(np.hstack(parts), whole, atol=1e-6)
    assert not np.allclose(synthesize_noise(bands, RATE, 0, 40000, seed=2), whole, atol=1e-3)


def test_the_powers_can_be_read():
    bands = compact(WHITE).noise
    assert bands.powers.shape == (len(bands.times), 2, len(bands.edges) - 1)
    assert bands.powers[2:-2].sum(axis=2).mean() == pytest.approx(0.05**2, rel=0.06)
    with pytest.raises(ValueError, match="read-only"):
        bands.powers[0] = 0


@pytest.mark.parametrize("length", [30000, 30100, 30200])
def test_a_note_that_is_cut_off_ends_in_no_burst_of_noise(length):
    played = compact((voice() + 1e-3 * noise(RATE))[9000:][:length]).stretch(8).synthesize(sines=False)
    assert max(level_db(played[:4000]), level_db(played[-4000:])) < -55


def test_a_lopsided_hit_leaves_the_silence_after_it_silent():
    played = compact(np.pad(0.5 * np.hanning(2000), (2000, 2 * RATE))).synthesize()
    assert played[:8000].any() and not played[RATE:].any()


def test_hiss_goes_on_under_a_hit_at_the_very_start():
    hiss, low = 0.003 * noise(RATE // 2), sosfilt(butter(4, 3000, fs=RATE, output="sos"), noise(RATE // 2, 1))
    model = compact(hiss + 0.5 * low * np.exp(-clock(0.5) / 0.004))
    assert len(model.transients) == 1
    assert band_db(model.synthesize()[:900], 12000, 20000) == pytest.approx(band_db(hiss[:900], 12000, 20000), abs=2)


def test_a_time_is_selected_exactly_in_noise_that_is_stretched_far():
    played = compact(0.1 * noise(4000)).stretch(100).select(time=(3.6, 4.1)).synthesize()
    assert level_db(played[round(3.65 * RATE) : round(4.05 * RATE)]) == pytest.approx(-20, abs=1.5)
    assert not played[: round(3.55 * RATE)].any() and not played[round(4.15 * RATE) :].any()
