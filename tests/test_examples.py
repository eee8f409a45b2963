"""Each example runs, and shows what it says it does."""

import runpy
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from signals import DATA, ROOT, band_db, snr, tone

from additive import analyze, read_audio
from additive.io.scores.formats import read_score
from additive.model.pitch_units import midi_of


@pytest.fixture
def run(checkout, monkeypatch):
    monkeypatch.setattr("sys.argv", ["example"])
    return lambda name: runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")


def sound(path):
    return read_audio(path)[0]


def test_resynthesis(run):
    run("resynthesis")
    many, some, few = (snr(sound(DATA / "flute.flac"), sound(f"out/resynthesis_{n}.wav")) for n in (40, 8, 2))
    assert many > 30
    assert many > some > few > 0


def test_compact(run):
    run("compact")
    sines, transients, rest = (sound(f"out/compact_{part}.wav") for part in ("sines", "transients", "noise"))
    assert snr(sound(DATA / "piano.flac"), sines + transients) > 15 and transients.any() and rest.any()
    assert len(sound("out/compact_slow.wav")) == 8 * len(sines)


def test_playing(run):
    run("playing")
    played = analyze(*read_audio("out/playing_quartet.wav")).notes()
    written = {round(key) for notes in read_score(DATA / "quartet.mid").values() for key in notes[:, 2]}
    assert len(written & {round(float(midi_of(note.pitch))) for note in played}) > 0.8 * len(written)
    assert "loop_continuous" in Path("out/playing_flute.sfz").read_text()


def test_bell(run):
    found = run("bell")
    assert found["modes"].frequencies == pytest.approx(found["hz"], abs=0.01)
    assert found["modes"].t60s == pytest.approx(found["t60s"], rel=0.02)
    assert band_db(sound("out/bell_low.wav"), 80, 85) > band_db(sound("out/bell_low.wav"), 650, 670) + 60


def test_denoising(run):
    run("denoising")
    clean, noisy = sound(DATA / "flute.flac"), sound(DATA / "hiss.flac")
    gentle, full = (sound(f"out/denoising_{db}.wav") for db in (10, 25))
    assert snr(clean, full) > snr(clean, gentle) > snr(clean, noisy) + 6
    assert snr(noisy, full + sound("out/denoising_25_removed.wav")) > 80


def test_remixing(run):
    run("remixing")
    mix, lead = sound(DATA / "song.flac"), sound(DATA / "stems/song_lead.flac")
    for name, gain in (("karaoke", 0), ("-6", 0.5), ("+3", 1.41)):
        assert snr((gain - 1) * lead, sound(f"out/remixing_{name}.wav") - mix) > 5


def test_live_runs_from_a_file_where_there_is_no_device(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    run("live")
    before, after = (np.abs(np.fft.rfft(sound(path))).argmax() for path in (DATA / "flute.flac", "out/live.wav"))
    assert after / before == pytest.approx(1.498, rel=0.01)
    assert "at worst" in capsys.readouterr().out


def test_live_fills_every_block_of_a_device(run, monkeypatch, capsys):
    played = np.zeros((100, 256, 1), np.float32)

    def stream(samplerate, blocksize, channels, latency, callback):
        assert latency == "low"
        for index, heard in enumerate(tone(400, 1, rate=samplerate)[:25600].reshape(100, blocksize, 1)):
            callback(heard, played[index], blocksize, None, index in (3, 50))
        return type("Stream", (nullcontext,), {"active": False, "latency": (0.004, 0.011)})()

    monkeypatch.setitem(sys.modules, "sounddevice", SimpleNamespace(Stream=stream))
    run("live")
    said = capsys.readouterr().out
    assert "4 ms in and 11 ms out" in said and "dropout: 2" in said
    sound = played.ravel()[5000:]
    assert band_db(sound, 590, 610, 48000) > band_db(sound, 700, 24000, 48000) + 60


def curves_drawn(run, name):
    figure = run(name)["figure"]
    published = imread(ROOT / f"docs/images/{name}.png").shape
    assert imread(f"out/{name}.png").shape == pytest.approx(published, abs=1)  # older matplotlib rounds a size down
    return {line.get_label(): np.asarray(line.get_ydata()) for line in figure.axes[-1].lines}


def test_bias(run):
    curves = curves_drawn(run, "bias")
    assert curves["hann, power-scaled"][0] < 0.1 < curves["hann"][0]


def test_cramer_rao(run):
    curves = curves_drawn(run, "cramer_rao")
    assert curves["ml"][2:] == pytest.approx(curves["Cramér-Rao bound"][2:], rel=0.25)


def test_resolution(run):
    assert curves_drawn(run, "resolution")["maximum likelihood"] == pytest.approx([1, 1], abs=1e-3)


def test_piano_string(run):
    found = run("piano_string")
    assert found["fundamental"] == pytest.approx(110, abs=0.5)
    fitted, measured = (line.get_ydata() for line in found["ax"].lines)
    assert np.median(np.abs(fitted - measured)) < 0.1 * fitted.max()
