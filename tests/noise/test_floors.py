"""These tests check when a noise floor is found, and at what level."""

import numpy as np
import pytest
import soxr
from signals import DATA, RATE, band_db, clock, gain_from, hiss, level_db, noise, snr, tone, voice

from additive import AdditiveWarning, denoise, read_audio
from additive.noise import blind_floor, sampled_floor
from additive.noise.blind_floor import BlindFloor
from additive.runtime.recording import ArrayRecording


def levels_of(audio, rate=RATE):
    return BlindFloor(ArrayRecording(audio, rate)).channel_levels_db()


def cymbals(seconds=8):
    """Return broad noise that never dies away, but is never steady."""
    return 0.1 * np.diff(noise(seconds * RATE + 1)) * np.exp(-(clock(seconds) % 0.9) / 0.35)


@pytest.mark.parametrize("gain", [1e-4, 1, 1e3])
def test_the_level_of_hiss_under_a_voice(gain):
    clean = gain * voice(seconds=4)
    assert levels_of(clean + hiss(clean, 25)) == [pytest.approx(level_db(clean) - 25, abs=0.7)]


@pytest.mark.parametrize("clip", ["flute", "piano", "quartet", "song"])
def test_clean_music_is_left_alone(clip):
    clean, rate = read_audio(DATA / f"{clip}.flac")
    assert snr(clean, denoise(clean, rate)) > 45


@pytest.mark.parametrize("make", [cymbals, lambda: voice(seconds=5), lambda: np.zeros(RATE)])
def test_with_no_sign_of_noise_nothing_is_taken(make):
    sound = make()
    with pytest.warns(AdditiveWarning, match="no sign of hiss.*give a sample"):
        assert np.array_equal(denoise(sound, RATE), sound)


def test_a_clean_channel_beside_a_hissy_one_is_untouched():
    clean = np.column_stack([voice(seconds=3), 0.03 * voice(310, 3)])
    noisy = clean + hiss(clean, 15) * [1, 0]
    result = denoise(noisy, RATE)
    assert np.array_equal(result[:, 1], clean[:, 1])
    assert snr(clean[:, 0], result[:, 0]) > snr(clean[:, 0], noisy[:, 0]) + 8


def test_fades_do_not_hide_the_floor():
    clean, t, middle = voice(seconds=6), clock(6), slice(3 * RATE // 2, -3 * RATE // 2)
    faded = (clean + hiss(clean, 20)) * np.minimum(t, t[::-1]).clip(max=1)
    assert snr(clean[middle], denoise(faded, RATE)[middle]) > 28


def test_digital_silence_does_not_hide_the_floor():
    clean, silence = voice(seconds=3), np.zeros(5 * RATE)
    result = denoise(np.concatenate([silence, clean + hiss(clean, 15), silence]), RATE)
    assert snr(clean, result[5 * RATE : 8 * RATE]) > 23


def test_a_floor_that_rises_is_followed():
    clean = voice(seconds=24)
    rise = 10 ** (np.linspace(0, 15, len(clean)) / 20)
    noisy = clean + rise * hiss(clean, 30)
    result = denoise(noisy, RATE)
    for part in np.split(np.arange(len(clean)), 4):
        assert snr(clean[part], result[part]) > snr(clean[part], noisy[part]) + 7


@pytest.mark.parametrize("band_rate", [8000, 32000])
def test_hiss_under_a_cutoff_left_by_resampling(band_rate):
    clean = voice(seconds=3, rate=band_rate)
    clean, noisy = (soxr.resample(x, band_rate, RATE) for x in (clean, clean + hiss(clean, 15)))
    assert snr(clean, denoise(noisy, RATE)) > snr(clean, noisy) + (3 if band_rate == 8000 else 7)


@pytest.mark.parametrize("clip", ["flute", "quartet", "song"])
def test_a_sample_that_holds_music_gets_a_warning(clip, recwarn):
    clean, rate = read_audio(DATA / f"{clip}.flac")
    noisy = clean + hiss(clean, 25, coloured=True)
    denoise(noisy, rate, hiss(clean, 25, coloured=True, seed=1)[:rate])
    assert not recwarn.list
    with pytest.warns(AdditiveWarning, match="seems to hold music"):
        denoise(noisy, rate, (1, 1.5))


def test_the_hiss_goes_right_up_to_such_a_cutoff():
    clean = voice(seconds=3, rate=16000)
    noisy = soxr.resample(clean + hiss(clean, 15), 16000, RATE)
    assert gain_from(lambda: -band_db(denoise(noisy, RATE), 6500, 7800), blind_floor, CUTOFF_FALL_DB=np.inf) > 10
    assert gain_from(lambda: -band_db(denoise(noisy, RATE), 6500, 7800), blind_floor, MAX_OVER_LOW_BOUND_DB=0) > 1.5


def test_a_long_roll_is_music():
    sung, t = voice(seconds=70, rate=8000), clock(70, 8000)
    clean = sung + 0.03 * noise(len(t), 3) * np.clip(8 - np.abs(t - 35), 0, 1)
    for stage, least in (
        ({"MAX_EVENT_PASSAGES": 1}, 2),
        ({"smooth_over_passages": lambda levels, variances: levels}, 0.3),
    ):
        assert gain_from(lambda: snr(clean, denoise(clean + hiss(sung, 25), 8000)), blind_floor, **stage) > least


def test_the_floor_fades_out_with_the_recording():
    sung, fade, end = voice(seconds=70, rate=8000), np.clip((70 - clock(70, 8000)) / 4, 0, 1), slice(-16000, None)

    def closeness():
        return snr((fade * sung)[end], denoise(fade * (sung + hiss(sung, 25)), 8000)[end])

    assert gain_from(closeness, blind_floor, FADE_STANDARD_ERRORS=1e3) > 1


def test_tones_in_a_short_sample_stay_sharp():
    clean, whine = voice(seconds=3), 0.003 * noise(4 * RATE, 5) + sum(tone(hz, 4, 0.01) for hz in (1234, 3100, 5555))
    noisy, sample = clean + whine[: len(clean)], whine[-3 * RATE // 10 :]
    assert (
        gain_from(lambda: snr(clean, denoise(noisy, RATE, sample)), sampled_floor, TONE_THRESHOLD_DEVIATIONS=np.inf) > 4
    )


def test_a_noise_sample_that_is_mostly_exact_zeros():
    sample = np.zeros(RATE)
    sample[30::120], sample[90::120] = 2.0**-10, -(2.0**-10)
    sample = sample[: 120 * (RATE // 120)]  # Its mean is exactly 0, so the zeros survive the removal of DC.
    floor = sampled_floor.SampledFloor(ArrayRecording(sample, RATE), ArrayRecording(voice(), RATE))
    assert 10 * np.log10(floor.power(512, np.zeros(1)).mean()) == pytest.approx(level_db(sample), abs=1)
