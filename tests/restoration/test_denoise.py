import json

import numpy as np
import pytest
import soxr
from signals import DATA, RATE, band_db, clock, hiss, level_db, noise, snr, tone, voice

from additive import InputError, denoise, denoise_file, read_audio, write_audio
from additive.noise import wiener


@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.parametrize(("clip", "least"), [("flute", 8), ("quartet", 4), ("song", 3)])
def test_hiss_is_lowered_with_no_sample(clip, least, coloured):
    clean, rate = read_audio(DATA / f"{clip}.flac")
    assert snr(clean, denoise(clean + hiss(clean, 15, coloured), rate)) > 15 + least


@pytest.mark.parametrize("coloured", [False, True])
def test_pure_noise_has_no_warble(coloured):
    audio = hiss(np.ones(20 * RATE), 40, coloured)
    left = denoise(audio, RATE)
    assert -65 <= level_db(left) < -62
    spectra = np.abs(np.fft.rfft(left[: 400 * 2048].reshape(400, -1) * np.hanning(2048)))[:, 2:-2] ** 2
    assert np.mean(spectra > 15 * np.median(spectra, axis=0) / np.log(2)) < 1e-3  # stray tones would stand out


def test_what_is_left_of_a_swelling_hiss_is_steady():
    audio = 0.01 * noise(8 * RATE) * 10 ** (0.7 * np.sin(2 * np.pi * 0.6 * clock(8)) / 20)
    left = denoise(audio + voice(seconds=8, harmonics=4), RATE)
    assert np.ptp([band_db(part, 5000, 20000) for part in np.split(left, 32)[1:-1]]) < 4


@pytest.mark.parametrize("length", [1, 100, 3000])
@pytest.mark.parametrize("rate", [1000, 8000, 192000])
def test_short_clips(length, rate):
    assert level_db(denoise(noise(length), rate)) <= level_db(noise(length)) + 0.1


def test_a_burst_of_breath_is_kept():
    during, clean = np.abs(clock(2) - 1) < 0.015, voice(seconds=2, vibrato_cents=10)
    burst = 0.2 * noise(2 * RATE, 9) * during
    assert snr(burst[during], (denoise(clean + burst + hiss(clean, 25), RATE) - clean)[during]) > 15


def test_the_image_is_kept():
    clean = voice(seconds=2)[:, None] * [1, -0.3]
    left, right = denoise((clean + hiss(clean, 15)).T, RATE)
    assert left @ right / (left @ left) == pytest.approx(-0.3, abs=0.003)


def test_reduction_is_a_limit():
    audio = 0.01 * noise(3 * RATE)
    assert np.array_equal(denoise(audio, RATE, reduction_db=0), audio)
    assert level_db(denoise(audio, RATE, reduction_db=6)) == pytest.approx(-46, abs=0.2)


def test_blocks_leave_no_seams(monkeypatch):
    clean, rate = read_audio(DATA / "song.flac")
    noisy = clean + hiss(clean, 15)
    usual = denoise(noisy, rate)
    monkeypatch.setattr(wiener, "BLOCK_LENGTH_IN_MARGINS", 2)
    assert np.abs(usual - denoise(noisy, rate)).max() < 0.01 * np.std(noisy - clean)


def test_a_sample_at_another_rate_and_channel_count():
    clean = voice(seconds=2)[:, None] * [1, 1]
    sample = soxr.resample(hiss(clean, 15, seed=4)[:, 0], RATE, 96000)
    assert snr(clean, denoise(clean + hiss(clean, 15), RATE, sample, noise_rate=96000)) > 23


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ((0.5, 3), "within 0:1 s"),
        (np.zeros(RATE), "silent"),
        (noise(100), "at least 0.1 s"),
        ([np.nan], "noise sample"),
    ],
)
def test_bad_samples(sample, words):
    with pytest.raises(InputError, match=words):
        denoise(voice(), RATE, sample)


def test_the_command(cli):
    clean = np.concatenate([np.zeros(RATE), voice(seconds=2)])
    write_audio("tape.wav", clean + 0.01 * noise(len(clean)), RATE)
    write_audio("hiss.flac", 0.01 * noise((RATE, 2), 1), RATE)
    for words in ([], ["--noise", "0:0.9"], ["--noise", "0:00-0:00.9"], ["--noise", "hiss.flac"]):
        report = json.loads(cli("denoise", "tape.wav", "-o", "a.wav", "--removed", "b.wav", "--json", *words).stdout)
        assert report["noise_db"] == pytest.approx(-40, abs=0.5)
        tape, kept, removed = (read_audio(name)[0] for name in ("tape.wav", "a.wav", "b.wav"))
        assert snr(tape, kept + removed) > 100
        assert snr(clean, kept) > snr(clean, tape) + 8
    assert denoise_file("tape.wav", "a.wav", noise=[0, 0.9])["noise_db"] == pytest.approx(-40, abs=0.5)
    assert "tape.wav: the noise range" in cli("denoise", "tape.wav", "-o", "c.wav", "--noise", "2:9", status=1).stderr


def test_rumble_goes_and_the_bass_stays():
    bass = tone(55, 4, 0.2) * np.hanning(4 * RATE)
    assert snr(bass, denoise(bass + tone(12, 4, 0.3) + 0.1, RATE, rumble=30)) > 35
    with pytest.raises(InputError, match="rumble filter"):
        denoise(bass, RATE, rumble=500)


def test_sensitivity_needs_clicks():
    with pytest.raises(InputError, match="--clicks"):
        denoise(voice(), RATE, sensitivity=2)


def test_the_report_tells_what_was_done(cli):
    sound = voice(330, 4) + sum(tone(50 * h, 4, 0.01) for h in (1, 2, 3)) + 0.001 * noise(4 * RATE)
    sound[[30000, 90000]] += 0.4
    write_audio("in.wav", np.column_stack([sound, voice(330, 4)]), RATE)
    words = "denoise", "in.wav", "-o", "a.wav", "--hum", "--clicks", "--sensitivity", "1.2", "--rumble", "20"
    report = json.loads(cli(*words, "--json").stdout)
    assert report["channel_noise_db"] == [pytest.approx(-60, abs=1), None]
    assert report["noise_removed_db"] == pytest.approx(-64, abs=1.5)
    assert (report["hum_hz"], report["rumble_hz"]) == (50, 20)
    assert report["hum_removed_db"] == pytest.approx(-41.2, abs=1)
    assert [row["start"] * RATE for row in report["repairs"]] == pytest.approx([30000, 90000], abs=50)
    printed = cli(*words).stdout
    assert all(part in printed for part in ("none in channel 2", "50 Hz hum removed", "under 20 Hz", "2 clicks"))


@pytest.mark.parametrize("job", ["denoise", "repair"])
def test_what_was_removed_from_a_folder(cli, job):
    sound = voice() + 0.003 * noise(RATE) + 0.5 * np.eye(1, RATE, 20000)[0]
    for name in ("a.wav", "side/b.wav"):
        write_audio(f"in/{name}", sound, RATE)
    cli(job, "in", "-o", "out", "--removed", "taken")
    for name in ("a.wav", "side/b.wav"):
        kept, taken = (read_audio(f"{folder}/{name}")[0] for folder in ("out", "taken"))
        assert taken.any() and snr(sound, kept + taken) > 90
    assert "must name a folder" in cli(job, "in", "-o", "out", "--removed", "one.wav", status=1).stderr
    assert cli(job, "in", "-o", "out", "--removed", "in", status=1).stderr
