import json

import numpy as np
import pytest
import soundfile
from scipy.signal import square
from signals import clock, noise, snr, string, tone, voice

from additive import AdditiveWarning, denoise, repair, repair_file
from additive.restoration.clipping import rebuilding
from additive.restoration.clipping.rails import find_rails
from additive.restoration.clipping.sparsity import choose_stft
from additive.runtime.recording import ArrayRecording

RATE = 16000
CHORD = sum(string(hz, 0.1 * n, 2, 2, 2e-4, rate=RATE) for n, hz in enumerate((147, 220, 277, 370)))
CHORD /= np.abs(CHORD).max()


def declip(audio):
    return repair(audio, RATE, clicks=False, clipping=True)


def rails_of(audio):
    return [sorted(rail.sign * rail.low for rail in rails) for rails in find_rails(ArrayRecording(audio, RATE))]


@pytest.mark.parametrize("level", [1, 0.003])
def test_only_clipped_samples_change_and_they_pass_their_own_rails(level):
    clean = level * np.column_stack([CHORD, CHORD[::-1], 0.5 * CHORD])
    clipped = clean.clip(level * np.array([-0.35, -9, -9]), level * np.array([0.5, 0.4, 9]))
    assert rails_of(clipped) == [pytest.approx(level * np.array(own)) for own in ([-0.35, 0.5], [0.4], [])]
    rebuilt = declip(clipped)
    assert np.array_equal(rebuilt[clipped == clean], clean[clipped == clean])
    assert (np.abs(rebuilt) >= np.abs(clipped)).all() and snr(clean, rebuilt) > snr(clean, clipped) + 15


@pytest.mark.parametrize("bits, dither", [(16, 1), (8, 0)])
def test_rails_are_found_after_turning_down_and_rounding(bits, dither):
    steps, clipped = 2 ** (bits - 1), 0.3 * CHORD.clip(-0.3, 0.3) * (1 + 9 * (bits == 8))
    shake = dither * np.random.default_rng(0).triangular(-1, 0, 1, len(CHORD))
    stored, clean = np.rint(steps * clipped + shake) / steps, CHORD * clipped.max() / 0.3
    assert snr(clean, declip(stored)) > snr(clean, stored) + 12


@pytest.mark.parametrize(
    "audio",
    [
        CHORD,
        np.rint(127 * CHORD) / 128,
        np.rint(3000 * tone(20, 2, rate=RATE)) / 32768,
        tone(1000, rate=RATE),
        noise(RATE),
        np.zeros(99),
    ],
    ids=["chord", "8 bits", "slow sine", "periodic sine", "noise", "silence"],
)
def test_unclipped_sound_is_left_and_that_is_said(audio):
    with pytest.warns(AdditiveWarning, match="no clipping was found"):
        assert np.array_equal(declip(audio), audio)


@pytest.mark.parametrize(
    "audio", [0.5 * square(2 * np.pi * 110 * clock(1, RATE), 0.2) * (clock(1, RATE) < 0.3), (99 * CHORD).clip(-1, 1)]
)
def test_square_waves_are_left(audio, recwarn):
    repair(audio, RATE, clicks=False)
    assert not recwarn
    with pytest.warns(AdditiveWarning, match="square wave, or too badly clipped"):
        assert np.array_equal(declip(audio), audio)


def test_heavy_clipping_gets_a_warning():
    clean = voice(rate=RATE)
    with pytest.warns(AdditiveWarning, match="too many to rebuild well"):
        assert snr(clean, declip(clean.clip(-0.08, 0.08))) > snr(clean, clean.clip(-0.08, 0.08))


def test_a_run_across_a_border_is_rebuilt_whole(monkeypatch):
    monkeypatch.setattr(rebuilding, "BLOCK_SECONDS", 1)
    clean = np.cos(2 * np.pi * 50 * clock(3, RATE)) * (1 - 0.1 * clock(3, RATE))
    assert np.abs(declip(clean.clip(-0.7, 0.7)) - clean)[RATE - 99 : 2 * RATE + 99].max() < 0.01


def test_the_level_falls_just_enough_unless_the_format_or_the_user_sees_to_it(cli):
    soundfile.write("hot.wav", (2 * CHORD).clip(-1, 1), RATE, "PCM_16")
    said = cli("repair", "hot.wav", "-o", "a.flac", "--clipping")
    lowered = soundfile.read("a.flac")[0]
    assert "level lowered by" in said.output and "warning" not in said.output and np.abs(lowered).max() > 0.995
    assert snr(CHORD, lowered) > 25
    report = json.loads(cli("repair", "hot.wav", "-o", "b.wav", "--clipping", "--bits", "float", "--json").stdout)
    assert report["clipping"]["gain_db"] == 0 and report["clipping"]["peak_db"] == pytest.approx(6, abs=0.4)
    assert (
        report["clipping"]["rails"] == [pytest.approx([-1, 1], abs=1e-4)] and report["repairs"][0]["kind"] == "clipping"
    )
    assert snr(2 * CHORD, soundfile.read("b.wav")[0]) > 25
    with pytest.warns(AdditiveWarning, match="samples clipped"):
        assert repair_file("hot.wav", "c.wav", clipping=True, output_gain_db=0)["clipping"]["gain_db"] == 0
    assert "no clipping found" in cli("repair", "take.wav", "-o", "d.wav", "--clipping").output


@pytest.mark.filterwarnings("ignore:no ")
@pytest.mark.parametrize("job", [repair, denoise])
def test_other_jobs_name_the_option(job):
    with pytest.warns(AdditiveWarning, match="--clipping"):
        job(CHORD.clip(-0.4, 0.4), RATE)


def test_short_frames_serve_strokes_unless_the_clipping_is_heavy():
    held = np.float32(np.sin(2 * np.pi * 440 * np.arange(88200) / 44100))
    strokes = held * np.float32(np.exp(-(np.arange(88200) % 22050) / 100))
    sizes = [choose_stft(sound, 44100, share).size for sound, share in ((strokes, 0.01), (strokes, 0.2), (held, 0.01))]
    assert sizes[0] < sizes[1] == sizes[2]
