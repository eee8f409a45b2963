import numpy as np
import pytest
from signals import DATA, RATE, clock, level_db, noise, same_breakpoints, snr, strongest, tone, voice

import additive
from additive.analysis import pipeline
from additive.runtime.blocks import run_with
from additive.runtime.recording import ArrayRecording


def resynthesize(audio, rate=RATE, **options):
    return additive.analyze(audio, rate, **options).synthesize()


@pytest.mark.parametrize("refine", [False, True])
def test_a_steady_tone_is_measured(refine):
    (partial,) = strongest(additive.analyze(tone(1234.5, amplitude=0.3, phase=1), RATE, refine=refine))
    middle = (partial.times > 0.1) & (partial.times < 0.4)
    assert partial.frequencies[middle] == pytest.approx(1234.5, abs=0.1)
    assert partial.amplitudes[middle] == pytest.approx(0.3, rel=0.003)
    assert np.abs(np.angle(np.exp(1j * (partial.phases - 2 * np.pi * 1234.5 * partial.times - 1))[middle])).max() < 0.01


@pytest.mark.parametrize(("clip", "least"), [("flute", 35), ("piano", 30), ("quartet", 25), ("song", 20)])
def test_music_is_rebuilt(clip, least):
    audio, rate = additive.read_audio(DATA / f"{clip}.flac")
    assert snr(audio, resynthesize(audio, rate)) > least


@pytest.mark.parametrize("rate", [8000, 22050, 96000, 192000])
def test_rates(rate):
    audio = voice(rate=rate, seconds=0.5)
    assert snr(audio, resynthesize(audio, rate)) > 35


@pytest.mark.parametrize("gains", [[1], [1, -1], [0, 1], [1, 0.5, -0.2, 0, 0.3, 1]])
@pytest.mark.parametrize("channels_first", [False, True])
def test_shape_and_image_are_kept(gains, channels_first):
    audio = voice(seconds=0.4)[:, None] * gains
    audio = audio.T if channels_first else audio
    model = additive.analyze(audio, RATE)
    assert snr(audio, model.synthesize()) > 35
    assert np.allclose(model.residual(audio) + model.synthesize(), audio)


def test_integers_are_pcm():
    audio = voice(seconds=0.3)
    assert snr(audio, resynthesize((audio * 32768).astype(np.int16))) > 35
    assert snr(audio, resynthesize((audio * 128 + 128.5).astype(np.uint8))) > 25


def test_a_quieter_copy_gives_the_same_partials():
    audio = voice() + 0.001 * noise(RATE)
    loud, quiet = additive.analyze(audio, RATE), additive.analyze(audio / 2**30, RATE)
    assert np.array_equal(loud.breakpoints.times, quiet.breakpoints.times)
    assert snr(loud.synthesize(), 2**30 * quiet.synthesize()) > 60


@pytest.mark.parametrize("length", [1, 2, 255, 256, 257, 441, 5000])
def test_short_clips_and_silence(length):
    audio = tone(440)[:length]
    assert snr(audio, resynthesize(audio)) > (25 if length > 1000 else -1e-6)
    silent = additive.analyze(0 * audio, RATE)
    assert len(silent.partials) == 0
    assert np.array_equal(silent.synthesize(), 0 * audio)


def test_block_borders_and_threads_leave_no_trace(monkeypatch):
    audio, rate = additive.read_audio(DATA / "song.flac")
    usual = additive.analyze(audio, rate, max_partials=30)
    with run_with(threads=1):
        assert same_breakpoints(usual, additive.analyze(audio, rate, max_partials=30))
    monkeypatch.setattr(pipeline, "BLOCK_FRAMES", 96)
    assert same_breakpoints(usual, additive.analyze(audio, rate, max_partials=30))
    blocks = pipeline.Analysis(ArrayRecording(audio, rate), pipeline.Settings(max_partials=30)).resynthesis()
    _, played, _, births = zip(*blocks, strict=True)
    assert snr(usual.synthesize(), np.concatenate(played)) > 90
    assert sum(births) == len(usual.partials)


def test_max_partials_holds_at_every_moment():
    points = additive.analyze(noise(RATE), RATE, max_partials=12).breakpoints
    assert np.unique(points.times[points.amplitudes[:, 0] > 0], return_counts=True)[1].max() == 12


def test_min_duration_and_floor():
    audio = tone(440, 1) + tone(3000, 1, 0.0005)
    assert min(p.duration for p in additive.analyze(noise(RATE), RATE, min_duration=0.05).partials) >= 0.05
    assert len(additive.analyze(audio, RATE, floor_db=-50, min_duration=0.5).partials) == 1
    assert len(additive.analyze(audio, RATE, floor_db=-70, min_duration=0.5).partials) == 2


def test_min_spacing_resolves_close_tones():
    pair = strongest(additive.analyze(tone(1000, 1.5) + tone(1012, 1.5), RATE, min_spacing=12), 2)
    assert [np.median(p.frequencies) for p in pair] == pytest.approx([1000, 1012], abs=0.1)


def test_the_window_follows_the_signal():
    low, fast = voice(55, vibrato_cents=0, harmonics=20), voice(900, vibrato_cents=200)
    audio = np.concatenate([low, fast])
    fixed = [snr(audio, resynthesize(audio, refine=False, window_duration=d)) for d in (0.0145, 0.058)]
    assert snr(audio, resynthesize(audio, refine=False)) > max(fixed) + 5


def test_a_struck_note_has_no_pre_echo():
    t = clock(1) - 0.4003
    audio = (t >= 0) * sum(0.2 * np.exp(-6 * t) * np.sin(2 * np.pi * hz * t) for hz in (310, 845, 1660, 2750))
    before, note = (t > -0.03) & (t < -0.006), level_db(audio[(t > 0) & (t < 0.05)])
    assert level_db(resynthesize(audio)[before]) < note - 35
    assert level_db(resynthesize(audio, window_duration=0.046)[before]) < note - 30


@pytest.mark.parametrize(
    ("audio", "rate", "options", "words"),
    [
        ([0.0, np.nan], RATE, {}, "sample 1 .* is nan"),
        ([], RATE, {}, "at least one sample"),
        ("take.wav", RATE, {}, "read_audio"),
        (np.zeros((2, 2, 2)), RATE, {}, "shape"),
        (np.zeros(9, complex), RATE, {}, "real"),
        ([0, 30000], RATE, {}, "no PCM format"),
        ([0.0], 0, {}, "sample rate is 0"),
        ([0.0], RATE, {"hop_duration": 256}, "hop_duration is 256.*seconds"),
        ([0.0], RATE, {"max_partials": 2.5}, "whole"),
        ([0.0], RATE, {"floor_db": 60}, "floor_db"),
        ([0.0], RATE, {"window": "nonesuch"}, "nonesuch"),
        ([0.0], RATE, {"window_duration": 2048}, "window_duration"),
        ([0.0], RATE, {"min_spacing": 0}, "min_spacing"),
        ([0.0], RATE, {"min_spacing": 50, "window_duration": 0.1}, "only one"),
        ([0.0], RATE, {"matcher": "greedy"}, "compiled, networkx"),
    ],
)
def test_bad_input_is_explained(audio, rate, options, words):
    with pytest.raises(additive.InputError, match=words):
        additive.analyze(audio, rate, **options)
