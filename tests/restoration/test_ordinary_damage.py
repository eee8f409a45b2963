"""Sounds that pass for damage, and damage that is disguised."""

import io

import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal
from signals import DATA, RATE, band_db, between, cents_from, clock, level_db, noise, snr, tone, voice

import additive
from additive import AdditiveWarning, denoise, repair
from additive.model.pitch_units import hz_of

pytestmark = pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
FLUTE = additive.read_audio(DATA / "flute.flac")[0]


def plucked(key, seconds, decay, rate):
    times = clock(seconds, rate)
    envelope = np.exp(-decay * times) * np.minimum(1, np.minimum(times / 0.008, (seconds - times) / 0.02))
    return 0.2 * envelope * sum(np.sin(2 * np.pi * n * hz_of(key) * times) / n for n in range(1, 9))


@pytest.mark.parametrize("key", [31, 34, 35, 43])
@pytest.mark.parametrize(("seconds", "decay"), [(0.25, 0), (0.3, 3), (0.5, 3), (1, 0)])
def test_a_bass_riff_near_the_mains_is_no_hum(key, seconds, decay, recwarn):
    steps = (0, 0, 3, 0, 0, -2, 0, 0) * round(1 / seconds)
    riff = np.concatenate([plucked(key + step, seconds, decay, 8000) for step in steps])
    assert snr(riff, denoise(riff, 8000, hum=True)) > 40
    denoise(riff, 8000)
    assert not [warning for warning in recwarn if "mains" in str(warning.message)]


@pytest.mark.parametrize("hz", [100.2, 119.8])
def test_one_faint_line_of_hum_under_a_piano_falls(hz):
    keys = np.random.default_rng(1).integers(38, 60, 20)
    music = np.concatenate([plucked(key, 0.4, 3, 8000) for key in keys]) + 0.02 * noise(64000)
    hum = tone(hz, 8, 0.004, rate=8000)
    left = denoise(music + hum, 8000, hum=True, reduction_db=40) - denoise(music, 8000, reduction_db=40)
    assert band_db(left, hz - 1, hz + 1, 8000) < band_db(hum, hz - 1, hz + 1, 8000) - 6


@pytest.mark.parametrize(("hz", "wavering"), [(310, 0), (1130, 0.003), (4400, 0.002)])
def test_a_sampled_whine_goes(hz, wavering, recwarn):
    sound = np.pad(FLUTE, (2 * RATE, 0))
    times = clock(5) + wavering * np.sin(4 * clock(5)) / 4
    whine = FLUTE.std() / 4 * sum(np.sin(2 * np.pi * hz * n * times) / n for n in (1, 2, 3))
    cleaned = denoise(sound + whine + whine.std() / 15 * noise(len(sound)), RATE, noise=(0, 1.5))
    assert snr(sound, cleaned) > snr(sound, sound + whine) + 14
    assert not recwarn


def test_a_hump_of_hiss_in_the_treble_is_not_left_in_patches():
    hz = np.fft.rfftfreq(len(FLUTE), 1 / RATE)
    gains = 1 + 0.6 * np.exp(-(((hz - 19500) / 1500) ** 2))
    noisy = FLUTE + 0.003 * np.fft.irfft(np.fft.rfft(noise(len(FLUTE))) * gains)
    assert band_db(denoise(noisy, RATE), 18500, 20500) < band_db(noisy, 18500, 20500) - 20


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize("peak", [0.1, 0.9])
@pytest.mark.parametrize("name", ["piano", "flute"])
def test_eight_bit_sound_has_no_clicks_but_those_put_there(name, peak, rate):
    sound, own_rate = additive.read_audio(DATA / f"{name}.flac")
    sound = soxr.resample(sound, own_rate, rate)
    coarse = np.round(128 * peak * sound / np.abs(sound).max() * np.linspace(1, 0, len(sound)) ** 4) / 128
    assert np.array_equal(repair(coarse, rate), coarse)
    assert np.abs(repair(coarse + 0.25 * np.eye(1, len(coarse), rate)[0], rate) - coarse).max() < 0.04


def blurred(sound, way):
    if way == "resampled":
        return soxr.resample(soxr.resample(sound, RATE, 32000), 32000, RATE)
    soundfile.write(file := io.BytesIO(), sound, RATE, format=way, compression_level=0.4)
    return soundfile.read(io.BytesIO(file.getvalue()))[0][: len(sound)]


@pytest.mark.parametrize("way", ["resampled", "OGG", "MP3"])
@pytest.mark.parametrize("pitch", [140, 523])
def test_blurred_dropouts_are_filled_and_rests_are_not(way, pitch):
    sound = voice(pitch, 2, vibrato_cents=10) + 1e-4 * noise(2 * RATE)
    holed, gated = sound.copy(), sound.copy()
    for start, length in ((20011, 220), (40040, 900), (60123, 3000)):
        holed[start : start + length] = 0
        gated[start - 200 : start + length + 200] *= 1 - signal.windows.tukey(length + 400, 400 / (length + 400))
    holed, gated = blurred(holed, way), blurred(gated, way)
    assert snr(sound, repair(holed, RATE)) > snr(sound, holed) + 6
    assert snr(gated, repair(gated, RATE)) > 35


@pytest.mark.parametrize(("peak", "later_gain"), [(1.05, 1), (1.4, 1), (2.5, 1), (1.4, 0.4)])
def test_wrapped_peaks_are_unwrapped(peak, later_gain):
    sound = np.column_stack([peak * FLUTE / np.abs(FLUTE).max(), 0.5 * FLUTE])
    wrapped = later_gain * ((sound + 1) % 2 - 1)
    assert snr(later_gain * sound, repair(wrapped, RATE, clipping=True)) > 55
    with pytest.warns(AdditiveWarning, match="--clipping"):
        repair(wrapped, RATE)


@pytest.mark.parametrize(
    "sound",
    [signal.square(700 * clock(1)), signal.sawtooth(700 * clock(1)), np.random.default_rng(0).uniform(-1, 1, RATE)],
    ids=["square", "sawtooth", "noise"],
)
def test_waves_that_jump_by_nature_are_not_unwrapped(sound):
    assert np.array_equal(repair(sound, RATE, clipping=True, clicks=False), sound)


def wavering_chord(keys, harmonics, wow_hz, depth, rate=8000):
    times = clock(10, rate)
    times = times + depth / (2 * np.pi * wow_hz) * np.sin(2 * np.pi * wow_hz * times)
    tones = (
        0.1 / n * np.sin(2 * np.pi * hz_of(key) * n * times + key) for key in keys for n in range(1, harmonics + 1)
    )
    return sum(tones) + 1e-4 * noise(len(times))


@pytest.mark.parametrize(
    ("keys", "harmonics"), [((60, 64, 67), 1), ((60, 64, 67), 3), ((57, 60, 64), 1), ((48, 60, 64, 67), 6)]
)
@pytest.mark.parametrize(("wow_hz", "depth"), [(0.56, 0.008), (4.3, 0.004)])
@pytest.mark.parametrize("crackles", [False, True])
def test_wow_on_a_held_triad(keys, harmonics, wow_hz, depth, crackles):
    sound = wavering_chord(keys, harmonics, wow_hz, depth)
    sound += crackles * 0.1 * noise(len(sound), 1) * (np.random.default_rng(2).random(len(sound)) < 0.003)
    before, after = (
        cents_from(x, hz_of(keys[-1]), 8000, 25).std() for x in (sound, repair(sound, 8000, wow=True, clicks=False))
    )
    assert after < before / 3


def test_one_note_with_vibrato_cannot_tell_and_names_the_remedy(cli):
    additive.write_audio("note.wav", wavering_chord([57], 8, 5.5, 0.01), 8000)
    result = cli("repair", "note.wav", "-o", "out.wav", "--wow")
    assert "cannot tell" in result.stdout and "--wow-reference" in result.stderr


@pytest.mark.parametrize("hz", [315, 1000, 3150])
@pytest.mark.parametrize(("flutter_hz", "is_named"), [(42, True), (65, True), (25, False)])
def test_a_test_tone_shows_fast_flutter(hz, flutter_hz, is_named):
    speed = 1 + 0.006 * np.sin(2 * np.pi * 6 * clock(5)) + 0.002 * np.sin(2 * np.pi * flutter_hz * clock(5))
    sound = 0.3 * np.sin(2 * np.pi * hz * np.cumsum(speed) / RATE) + 3e-4 * noise(5 * RATE)
    steadied = repair(sound, RATE, wow=True, wow_reference=hz if is_named else None)
    assert cents_from(between(steadied, 0.3, 4.7), hz, width_hz=120).std() < 0.6  # The flutter alone has 2.4.
    assert level_db(steadied) == pytest.approx(level_db(sound), abs=0.1)
