import json
import warnings
from functools import cache

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread
from scipy.signal import butter, sosfiltfilt
from signals import clock, noise, snr, voice

from additive import AdditiveWarning, InputError, denoise, repair, repair_file
from additive.dsp.stft import Stft
from additive.restoration.wow import finding
from additive.restoration.wow.curve import FRAME_RATE, CurveFit, SpeedMeasurement, modulation_frequencies, speed_errors
from additive.runtime.recording import ArrayRecording

RATE, SECONDS = 11025, 10
TIME = clock(SECONDS, RATE)


def music(time, seed=0):
    """Return overlapping plucked notes, exactly as they sound at the given times."""
    rng, sound = np.random.default_rng(seed), np.zeros(len(time))
    for start in np.arange(-1, time[-1], 0.35):
        during = slice(*np.searchsorted(time, (start, start + 1.5)))
        age, hz = time[during] - start, 200 * 2 ** rng.uniform(0, 2)
        shape = np.minimum(age / 0.01, 1) * (1 - age / 1.5) ** 2
        sound[during] += 0.1 * shape * sum(np.sin(2 * np.pi * n * hz * age) / n for n in range(1, 6))
    return sound


def wobble(time, hz, depth):
    return depth / (2 * np.pi * hz) * np.sin(2 * np.pi * hz * time + 1)


@cache
def flutter():
    speed = sum(
        sosfiltfilt(butter(2, band, "band", fs=RATE, output="sos"), noise(len(TIME))) for band in ((7, 9), (26, 33))
    )
    return np.cumsum(0.003 * speed / speed.std()) / RATE


def closer_db(clean, before, after):
    true, old, new = (np.abs(Stft(1024).forward(np.atleast_2d(sound.T))) for sound in (clean, before, after))
    return snr(true, new) - snr(true, old)


def steady(audio, rate=RATE, **options):
    return repair(audio, rate, clicks=False, wow=True, **options)


@pytest.mark.parametrize("ahead", [lambda: wobble(TIME, 0.556, 0.008), lambda: wobble(TIME, 4.3, 0.003), flutter])
def test_wow_and_flutter_are_steadied(ahead):
    wavering = music(TIME + ahead())
    assert closer_db(music(TIME), wavering, steady(wavering)) > 10


def test_every_channel_follows_one_curve():
    wavering = music(TIME + wobble(TIME, 1.3, 0.006))[:, None] * [1, -1, 0.01]
    steadied = steady(wavering)
    assert snr(steadied[:, :1] * [1, -1, 0.01], steadied) > 100
    assert closer_db(music(TIME), wavering[:, 0], steadied[:, 0]) > 12


def test_a_singers_vibrato_stays_while_the_wow_goes():
    def song(time):
        phase = 2 * np.pi * 330 * (time + wobble(time, 5.7, 0.02))
        return music(time) + sum(0.15 / n * np.sin(n * phase) for n in range(1, 9))

    wavering = song(TIME + wobble(TIME, 0.75, 0.008))
    assert closer_db(song(TIME), wavering, steady(wavering)) > 10
    with pytest.warns(AdditiveWarning, match="no wow was found, so"):
        assert np.array_equal(steady(song(TIME)), song(TIME))


@pytest.mark.parametrize(
    "audio",
    [
        voice(220 * 2 ** (np.floor(TIME) % 4 / 6), SECONDS, RATE),
        noise(len(TIME)),
        noise(len(TIME)) * np.exp(-20 * (TIME % 0.5)),
        np.zeros(len(TIME)),
        music(TIME[: 2 * RATE] + wobble(TIME[: 2 * RATE], 2, 0.01)),
        np.ones(1),
    ],
    ids=["singer", "noise", "drums", "silence", "short", "one sample"],
)
def test_too_little_evidence_changes_nothing(audio):
    with pytest.warns(AdditiveWarning, match="cannot tell .* too little evidence"):
        assert np.array_equal(steady(audio), audio)


@pytest.mark.parametrize(
    "rate, hz, level, named", [(8000, 50, 0.02, None), (96000, 38000, 0.001, None), (8000, 3150, 0.01, 3130)]
)
def test_a_steady_tone_shows_the_speed_under_a_solo_voice(rate, hz, level, named):
    def tape(time):
        phase = 2 * np.pi * 277 * (time + wobble(time, 5.5, 0.02))
        sung = sum(0.2 / n * np.sin(n * phase) for n in range(1, 9)) * (time % 2 < 1.6)
        return sung + level * np.sin(2 * np.pi * hz * time) + 1e-4 * noise(len(time))

    time = clock(SECONDS, rate)
    wow = finding.find_wow(ArrayRecording(tape(time + wobble(time, 1.3, 0.005)), rate), named)
    assert wow.reference_hz == pytest.approx(hz, rel=0.005)
    times, speeds = wow.speeds()
    assert snr(0.005 * np.cos(2 * np.pi * 1.3 * times + 1), speeds - 1) > 12
    assert finding.find_wow(ArrayRecording(tape(time), rate), named).verdict == "steady"


def test_a_hum_of_the_player_does_not_hide_the_wow():
    hum = 0.01 * np.sin(2 * np.pi * 50 * TIME)
    wavering = music(TIME + wobble(TIME, 1.3, 0.006)) + hum
    assert closer_db(music(TIME) + hum, wavering, steady(wavering)) > 10


def test_a_named_tone_that_is_not_there_is_said():
    with pytest.warns(AdditiveWarning, match="no clear tone was found within 2% of 5000 Hz"):
        steady(music(TIME + flutter()) + 1e-4 * noise(len(TIME)), wow_reference=5000)
    with pytest.raises(InputError, match="reference tone is 9000"):
        steady(TIME, wow_reference=9000)


def test_passages_join_and_only_those_that_waver_change(monkeypatch):
    monkeypatch.setattr(finding, "PASSAGE_FRAMES", 1600)
    time = clock(64, RATE)
    ahead = wobble(time, 2.1, 0.005) * np.clip(32 - time, 0, 1)
    wavering = music(time + ahead)
    steadied, early = steady(wavering), slice(0, 28 * RATE)
    assert closer_db(music(time)[early], wavering[early], steadied[early]) > 15
    assert np.array_equal(steadied[44 * RATE :], wavering[44 * RATE :])


@pytest.mark.filterwarnings("ignore:no ")
@pytest.mark.parametrize("job", [repair, denoise])
def test_other_jobs_name_the_option(job):
    with pytest.warns(AdditiveWarning, match="--wow"):
        job(music(TIME + flutter()), RATE)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*--wow")
        job(music(TIME), RATE)


def test_all_repairs_work_together_and_report(cli, folder):
    clean = music(TIME)
    damaged = music(TIME + wobble(TIME, 1.3, 0.006)).clip(-0.2, 0.22)
    damaged[5000::9001] += 0.6
    (folder / "in").mkdir()
    soundfile.write("in/tape.wav", damaged, RATE, "FLOAT")
    flags = "--wow", "--clipping", "--json", "--speed-curve", "speed.csv", "--plot", "a.png", "--removed", "taken.wav"
    report = json.loads(cli("repair", "in/tape.wav", "-o", "a.wav", *flags).stdout)
    mended = soundfile.read("a.wav")[0]
    assert closer_db(clean, damaged, mended) > 12 and {row["kind"] for row in report["repairs"]} == {
        "click",
        "clipping",
    }
    assert report["wow"]["rate_hz"] == pytest.approx(1.3, abs=0.03)
    assert report["wow"]["depth_percent"] == pytest.approx(0.6 / 2**0.5, rel=0.1)
    assert np.mean(soundfile.read("taken.wav")[0] != 0) < 0.05 and imread("a.png").shape[0] == 1100
    times, speeds = np.loadtxt("speed.csv", delimiter=",", skiprows=1).T
    assert snr(0.006 * np.cos(2 * np.pi * 1.3 * times + 1), speeds - 1) > 12
    assert "% rms steadied" in cli("repair", "in", "-o", "out/", "--wow", "--clipping", "--jobs", 1).output
    assert snr(mended, soundfile.read("out/tape.wav")[0]) > 60  # a worker's one BLAS thread rounds otherwise


def test_a_curve_that_cannot_be_written_is_refused_first(folder):
    for options, cause in (({"speed_curve": "a.csv"}, "--wow"), ({"speed_curve": "a.png", "wow": True}, "end in .csv")):
        with pytest.raises(InputError, match=cause):
            repair_file("take.wav", "a.wav", **options)


def test_an_expected_rate_is_found_in_more_noise():
    frames, rng = 4000, np.random.default_rng(0)
    true = wobble(np.arange(frames) / FRAME_RATE, 0.55, 0.008)
    changes = np.gradient(speed_errors(true)) + 0.002 * rng.normal(size=frames)
    flat_response = np.ones(len(modulation_frequencies(frames)))
    measured = SpeedMeasurement(changes, 0.002 * rng.normal(size=frames), np.ones(frames), flat_response)
    blind, told = CurveFit(frames), CurveFit(frames, 0.55)
    blind.update(measured), told.update(measured)
    assert snr(true, told.curve) > snr(true, blind.curve) + 2


def test_a_passage_that_shows_no_wow_among_others_that_do_is_looked_at_again(monkeypatch):
    monkeypatch.setattr(finding, "PASSAGE_FRAMES", 1600)
    accept_curves = finding.accept_curves

    def accept_all_but_the_second(*arguments):
        curves = accept_curves(*arguments)
        curves[1] = np.zeros_like(curves[1])
        return curves

    monkeypatch.setattr(finding, "accept_curves", accept_all_but_the_second)
    time, middle = clock(24, RATE), slice(10 * RATE, 14 * RATE)
    wavering = music(time + wobble(time, 2.1, 0.005))
    assert closer_db(music(time)[middle], wavering[middle], steady(wavering)[middle]) > 15
